"""The plot of an effect curve."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epimodels.report.plots import bands, style
from epimodels.report.plots.forest_rows import axis_range
from epimodels.report.plots.style import Axes

_STRIP = 0.12  # the histogram's share of the height


def dose_curve(
    table: pd.DataFrame,
    name: str,
    reference: float,
    spread: pd.Series,
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
) -> Axes:
    """A curve for each value of the columns before `value`. `spread` is indexed by bars' edges."""
    ax, keys = style.get_axes(ax), list(table.columns[: list(table.columns).index("value")])
    if "outcome" in table:  # it names the reference level too
        keys = ["outcome" if key == "predictor" else key for key in keys]
    measure = ", ".join(table["measure"].unique()).capitalize()
    log, curves = measure.endswith("atio"), list(style.split_series(table, keys))
    say = style.wording(labels, [name, measure, *keys, *(label for label, _ in curves)])
    null, earlier = float(log), style.series_drawn(ax)
    low, high = axis_range(table[["estimate", "lower", "upper"]].to_numpy(), log, null)
    below = 1.2 * _STRIP
    if log:
        style.log_axis(ax, "y", low * (low / high) ** below, high)
    else:
        style.span(ax, "y", low - below * (high - low), high)
    style.span(ax, "x", spread.index[0], spread.index[-1])
    ax.axhline(null, color=style.GUIDE, linewidth=0.8)
    if not earlier and spread.any():
        heights, strip = _STRIP * spread / spread.max(), ax.get_xaxis_transform()
        bars: dict[str, Any] = {"color": style.GUIDE, "alpha": 0.4, "lw": 0, "step": "post"}
        ax.fill_between(spread.index, 0, heights, transform=strip, **bars)
    for number, (label, rows) in enumerate(curves, earlier):
        look, rows = style.line_style(number, ax), rows.sort_values("value")
        text = style.series_label(ax, say(label))
        ax.plot(rows["value"], rows["estimate"], label=text, linewidth=2, **look)
        bands.shade(ax, rows["value"], rows, look["color"], len(curves))
    ax.plot([reference], [null], "o", color=style.ink(ax), mec=style.paper(ax), zorder=3)
    style.name_axes(ax, say(name), f"{say(measure)}, against {reference:g}")
    style.add_legend(ax, title=", ".join(map(say, keys)))
    return ax

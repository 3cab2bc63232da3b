"""Standardized curves over time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epimodels.report.plots import bands, style
from epimodels.report.plots.forest_rows import axis_range
from epimodels.report.plots.style import Axes


def adjusted_curves(
    table: pd.DataFrame,
    name: str,
    null: float | None,
    reference: str,
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
) -> Axes:
    """From a table indexed by series and time. With a `null`, they are set against `reference`."""
    by, time = str(table.index.names[0]), str(table.index.names[1])
    time = "Time" if time == "time" else time
    series = dict(list(table.groupby(level=0, sort=False)))
    say = style.wording(labels, [time, name, by, reference, *series])
    ax, times = style.get_axes(ax), table.index.get_level_values(1)
    style.span(ax, "x", times.min(), times.max())
    low, high = axis_range(table[["estimate", "lower", "upper"]].to_numpy(), null == 1, null)
    if null == 1:
        style.log_axis(ax, "y", low, high)
    else:
        style.span(ax, "y", low if null == 0 else max(low, 0), high)
    earlier = style.series_drawn(ax)
    if null is not None:
        ax.axhline(null, color=style.GUIDE, linewidth=0.8)
    for number, (label, rows) in enumerate(series.items(), earlier):
        look, at = style.line_style(number, ax), rows.index.get_level_values(1)
        bands.shade(ax, at, rows, look["color"], len(series))
        ax.plot(at, rows["estimate"], label=style.series_label(ax, say(label)), **look)
    style.name_axes(ax, say(time), say(name))
    style.add_legend(ax, title=say(by) + f", against {say(reference)}" * (null is not None))
    return ax

"""Standardized curves over time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epimodels.report.plots import style
from epimodels.report.plots.style import Axes


def adjusted_curves(
    table: pd.DataFrame,
    name: str,
    null: float | None,
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
) -> Axes:
    """From a table indexed by series and time. A `null` of 1 makes the axis logarithmic."""
    by, time = str(table.index.names[0]), str(table.index.names[1])
    time = "Time" if time == "time" else time
    series = dict(list(table.groupby(level=0, sort=False)))
    say = style.wording(labels, [time, name, by, *series])
    ax, times = style.get_axes(ax), table.index.get_level_values(1)
    style.span(ax, "x", times.min(), times.max())
    values = table[["estimate", "lower", "upper"]].to_numpy().ravel().tolist()
    low, high = style.padded(values + ([] if null is None else [null]), log=null == 1)
    if null == 1:
        style.log_axis(ax, "y", low, high)
    else:
        style.span(ax, "y", low if null == 0 else max(low, 0), high)
    earlier = style.series_drawn(ax)
    if null is not None:
        ax.axhline(null, color=style.GUIDE, linewidth=0.8)
    shade = 0.2 / max(1, len(series) / 2) ** 0.6
    for number, (label, rows) in enumerate(series.items(), earlier):
        look, at = style.line_style(number, ax), rows.index.get_level_values(1)
        ax.fill_between(at, rows["lower"], rows["upper"], color=look["color"], alpha=shade, lw=0)
        ax.plot(at, rows["estimate"], label=style.series_label(ax, say(label)), **look)
    style.name_axes(ax, say(time), say(name))
    style.add_legend(ax, title=say(by))
    return ax

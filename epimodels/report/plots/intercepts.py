"""The clusters' predicted effects, in order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epimodels.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40


def caterpillar(table: pd.DataFrame, measure: str, *, ax: Axes | None = None) -> Axes:
    """Each cluster's `estimate`, `lower` and `upper`. Few clusters are named, and many ranked."""
    table, count = table.sort_values("estimate"), len(table)
    is_few, is_ratio, ranks = count <= _MOST_LABELS, measure.endswith("ratio"), np.arange(count) + 1
    ax = style.get_axes(ax, height=1.3 + 0.2 * count if is_few else 4.2)
    if is_ratio:
        style.log_axis(ax, "x", *style.padded(table[["lower", "upper"]].to_numpy(), log=True))
    colour = style.line_style(0, ax)["color"]
    ax.axvline(float(is_ratio), color=style.GUIDE, linewidth=0.8)
    if is_few:
        ax.hlines(ranks, table["lower"], table["upper"], color=colour, linewidth=1)
        ax.set_yticks(ranks, [style.plain(label, 30) for label in table.index])
    else:
        limits = table["lower"], table["upper"]
        ax.fill_betweenx(ranks, *limits, step="mid", color=colour, alpha=0.25, linewidth=0)
    ax.plot(table["estimate"], ranks, "o" if is_few else "-", color=colour, markersize=4)
    name = f"{table.index.name}{'' if is_few else ', by rank'}"
    style.name_axes(ax, f"{measure.capitalize()} against the median cluster", name)
    return ax

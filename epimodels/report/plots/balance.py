"""Plots that check weights or matching: the covariates' balance and the scores' overlap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.report.plots import forest_rows, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_LIMIT = 0.1


def balance(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Standardized differences `before` and `after`, the largest before at the top."""
    style.require_columns(table, ["before", "after"], "a sample whose formula has covariates")
    table = table.sort_values("before", key=np.abs, ascending=False)
    ax = style.get_axes(ax, 4, 1)
    rows, _ = forest_rows.place_rows(ax, forest_rows.completed(table))
    ax.axvline(0, color=style.GUIDE, linewidth=0.8)
    for limit in (-_USUAL_LIMIT, _USUAL_LIMIT):
        ax.axvline(limit, color=style.GUIDE, linewidth=0.8, linestyle="dotted")
    ax.hlines(rows, table["before"], table["after"], color=style.GUIDE, alpha=0.3, linewidth=1)
    ax.plot(table["before"], rows, "o", color=style.GUIDE, mfc=style.paper(ax), label="Before")
    ax.plot(table["after"], rows, "o", color=style.line_style(0, ax)["color"], label="After")
    ax.locator_params(axis="x", nbins=6 if style.letters(ax) > style.NARROW else 4)
    ax.set_xlabel(style.plain("Standardized mean difference", style.letters(ax) // 2))
    style.add_legend(ax, outside=True, below=True)
    return ax


def overlap(
    scores: Any, groups: Mapping[str, tuple[Any, ...]], name: str, *, ax: Axes | None = None
) -> Axes:
    """Mirrored histograms of the scores. Each of two groups has weights before and after."""
    ax = style.get_axes(ax)
    edges = np.histogram_bin_edges(scores, int(np.clip(np.sqrt(len(scores)), 10, 40)))
    for series, (group, weights) in enumerate(groups.items()):
        colour, sign = style.line_style(series, ax)["color"], -1 if series else 1
        before, after = (np.histogram(scores, edges, weights=w / w.sum())[0] for w in weights)
        label = style.plain(group)
        shaded: dict[str, Any] = {"fill": True, "color": colour, "alpha": 0.3, "linewidth": 0}
        ax.stairs(100 * sign * before, edges, label=f"{label}, before", **shaded)
        ax.stairs(
            100 * sign * after, edges, label=f"{label}, after", **style.line_style(series, ax)
        )
    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    reach = max(map(abs, ax.get_ylim()))
    ax.set(xlabel=name, ylabel="Percent of the group", ylim=(-reach, reach))
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    style.add_legend(ax, outside=True)
    return ax

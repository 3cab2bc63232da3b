"""Plots of which values are missing, and of the chains that fill them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATTERNS = 15


def patterns(table: pd.DataFrame, labels: Mapping[Any, str] | None, ax: Axes | None) -> Axes:
    """A line for each pattern. The last column of `table` counts its rows."""
    gaps, counts = table.iloc[:, :-1].to_numpy(bool), table.iloc[:, -1].to_numpy()
    words, shares = style.wording(labels, table.columns[:-1]), counts @ gaps / counts.sum()
    order, shown = np.argsort(-shares, kind="stable"), min(len(table), _MOST_PATTERNS)
    ax = style.get_axes(ax, max(6.4, 2 + 0.3 * len(order)), 2.2 + 0.24 * shown)
    colour = style.line_style(0, ax)["color"]
    for is_gap, name, face in ((True, "Missing", colour), (False, "Observed", "0.88")):
        rows, columns = np.nonzero(gaps[:shown, order] == is_gap)
        ax.barh(rows, 0.94, 0.86, columns - 0.47, color=face, label=name)
    names = [style.plain(f"{words(table.columns[k])} ({shares[k]:.1%})", 30) for k in order]
    ax.set_xticks(range(len(order)), names, rotation=40, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(shown), [f"{count:,}" for count in counts[:shown]])
    ax.set(xlim=(-0.5, len(order) - 0.5), ylim=(shown - 0.5, -0.5), ylabel="Rows")
    if rest := len(table) - shown:
        ax.set_xlabel(f"Not shown: {counts[shown:].sum():,} rows in {rest:,} rarer patterns")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    depth = max(style.points_of(name)[1] for name in ax.get_xticklabels())
    style.memory(ax)["depth"] = depth + (1 + 2 * bool(rest)) * style.font_points()
    style.add_legend(ax, outside=True)
    return ax


def chains(
    table: pd.DataFrame, levels: Mapping[str, str], labels: Mapping[Any, str] | None, axes: Any
) -> Any:
    """A panel for each column, with a line for each imputation. A factor has one of `levels`."""
    words, count = style.wording(labels, table.columns), table.shape[1]
    if axes is None:
        across = count if count < 4 else 2 if count == 4 else 3
        down = -(-count // across)
        first = style.get_axes(None, max(4.2, 3.0 * across), 0.4 + 2.1 * down)
        figure: Any = first.figure
        first.remove()
        grid = figure.add_gridspec(down, across)
        axes = [figure.add_subplot(grid[k]) for k in range(count)]
    if len(axes := np.ravel(axes)) < count:
        raise ValueError(f"ax= needs {count} Axes, one for each imputed column.")
    for ax, name in zip(axes, table.columns, strict=False):
        for number, trace in table[name].unstack("imputation").items():
            ax.plot(trace, color=style.line_style(number, ax)["color"], linewidth=0.9, alpha=0.8)
        ax.set_title(style.plain(words(name), 30), fontsize="medium")
        what = f"Share imputed as {levels[name]}" if name in levels else "Mean imputed"
        ax.set(xlabel="Iteration", ylabel=style.plain(what, 22))
        ax.locator_params(axis="x", integer=True)
        ax.spines[["top", "right"]].set_visible(False)
    return axes

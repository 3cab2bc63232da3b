"""Plots that check a linear model by its residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.estimate import FloatArray
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

KINDS = ("residuals", "qq", "scale", "leverage")
_LABELLED = 3
_GROUPS = 12  # at most, for the line of means


def draw(rows: pd.DataFrame, kind: str, ax: Axes | None) -> Axes:
    """`rows` has `fitted`, `residual`, `standardized`, `leverage` and `cooks_distance`."""
    rows = rows if kind == "residuals" else rows.dropna(subset="standardized")
    if rows.empty:
        raise ValueError("The fit passes through every row, so it has no residuals to check.")
    ax, standardized = style.get_axes(ax), rows["standardized"].to_numpy()
    x, y = rows["fitted"].to_numpy(), standardized
    names, extremity = ["Fitted value", "Standardized residual"], np.abs(standardized)
    if kind == "residuals":
        y, names[1] = rows["residual"].to_numpy(), "Residual"
        extremity = np.abs(y)
    elif kind == "scale":
        y, names[1] = np.sqrt(extremity), "Root of absolute standardized residual"
    elif kind == "qq":
        x, names[0] = _normal_quantiles(y), "Normal quantile"
    else:
        x, names[0] = rows["leverage"].to_numpy(), "Leverage"
        extremity = rows["cooks_distance"].to_numpy()
    ax.plot(x, y, "o", ms=3, mew=0, color=style.GUIDE, alpha=0.7, rasterized=len(x) > 5000)
    look = style.line_style(0, ax)
    if kind == "qq":
        (low, high), quartile = np.quantile(y, [0.25, 0.75]), special.ndtri(0.75)
        ax.axline((0, (low + high) / 2), slope=(high - low) / (2 * quartile), **look)
    elif kind != "leverage":
        ax.plot(*_group_means(x, y), linewidth=2, **look)
    if kind in ("residuals", "leverage"):
        ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    # From the top down, a label keeps a line's height below the one before it.
    extreme, size, free = np.argsort(-extremity)[:_LABELLED], style.font_points("small"), np.inf
    heights = y * 0.7 * style.panel_points(ax)[1] / (np.ptp(y) or 1)
    for k in extreme[np.argsort(-y[extreme])].tolist():
        side, free = -1 if x[k] > (x.min() + x.max()) / 2 else 1, min(heights[k], free - 1.1 * size)
        place: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": size}
        place |= {"xytext": (4 * side, free - heights[k]), "ha": "left" if side > 0 else "right"}
        ax.annotate(style.plain(str(rows.index[k]), 20), (x[k], y[k]), **place)
    style.name_axes(ax, *names)
    return ax


def _normal_quantiles(values: FloatArray) -> FloatArray:
    """Where each value would lie if all were normal, as in R's qqnorm."""
    count, ranks = len(values), np.argsort(np.argsort(values)) + 1
    shift = 3 / 8 if count <= 10 else 1 / 2
    return np.asarray(special.ndtri((ranks - shift) / (count + 1 - 2 * shift)))


def _group_means(x: FloatArray, y: FloatArray) -> FloatArray:
    """The means of both in runs of about equally many rows. Equal values of x stay together."""
    count = int(np.clip(len(x) // 8, 2, _GROUPS))
    groups = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    return np.asarray(pd.DataFrame({"x": x, "y": y}).groupby(groups).mean().to_numpy().T)

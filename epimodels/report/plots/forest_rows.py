"""Drawing a forest plot: one labelled row for each estimate and its interval."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_WRAP = 36
_INK = style.line_style(0)["color"]


def draw(
    rows: pd.DataFrame, *, measure: str, log: bool, null: float | None, ax: Axes | None
) -> Axes:
    """Draw `rows`, which are indexed by label and have `estimate`, `lower` and `upper`.

    `pooled` marks rows drawn as diamonds. An optional `weight` sets the area of a square.
    """
    names = [style.join_label(key) for key in rows.index]
    labels = [style.plain(name, _WRAP) for name in names]
    values = rows[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    pooled = rows["pooled"].to_numpy(dtype=bool)
    heights = np.array([1 + 0.65 * label.count("\n") for label in labels])
    y = np.cumsum(heights) - heights / 2 + 0.5 * np.maximum.accumulate(pooled)
    depth = y[-1] + heights[-1] / 2
    ax = style.get_axes(ax, 6.2 + style.label_inches(names, _WRAP), min(1 + 0.28 * depth, 100))

    left, right = _axis_range(values, log, null)
    if log:
        style.log_axis(ax, "x", left, right)
    else:
        ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    ax.set(xlim=(left, right), ylim=(depth + 0.2, -0.2), xlabel=style.plain(measure))
    ax.set_yticks(y, labels)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.set_ylabel(style.plain(", ".join(str(name) for name in rows.index.names if name), 30))
    ax.spines["left"].set_visible(False)
    if null is not None:
        ax.axvline(null, color=style.GUIDE, linewidth=0.8, zorder=0)

    estimate, lower, upper = values.T
    centre, low, high = np.clip(values, left, right).T
    diamond = pooled & (left <= lower) & (upper <= right) & np.isfinite(estimate)
    # With one limit unknown, the line covers the side that is known.
    low, high = np.where(np.isnan(low), centre, low), np.where(np.isnan(high), centre, high)
    ax.hlines(y[~diamond], low[~diamond], high[~diamond], color=_INK, linewidth=1.2)
    square = ~diamond & (estimate == centre)
    ax.scatter(estimate[square], y[square], _areas(rows)[square], _INK, marker="s", linewidths=0)
    for edge, arrow, beyond in [
        (left, "<", np.fmin(lower, estimate) < left),
        (right, ">", np.fmax(upper, estimate) > right),
    ]:
        if beyond.any():
            ax.plot([edge] * beyond.sum(), y[beyond], arrow, color=_INK, ms=5, clip_on=False)
    for (middle, start, end), level in zip(values[diamond], y[diamond], strict=True):
        ax.fill([start, middle, end, middle], level + np.array([0, 0.3, 0, -0.3]), color="black")

    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": "small"}
    for row, level in zip(values, y, strict=True):
        ax.annotate(_describe(*row), (1, level), (10, 0), ax.get_yaxis_transform(), **beside)
    style.make_room(ax)
    return ax


def _axis_range(values: Any, log: bool, null: float | None) -> tuple[float, float]:
    """Wide enough for every row, except those whose size would squeeze the others into a point."""
    if log:
        with np.errstate(all="ignore"):
            bounded = values[:, 2] / values[:, 1] < 1e6
        values = values[bounded[:, None] | ((values > 1e-3) & (values < 1e3))]
    return style.padded(np.append(values, [] if null is None else null), log=log)


def _areas(rows: pd.DataFrame) -> Any:
    """In square points. The smallest stays visible."""
    if "weight" not in rows:
        return np.full(len(rows), 36.0)
    weights = rows["weight"].mask(rows["pooled"])
    return (130 * weights / weights.max()).fillna(36).clip(lower=6).to_numpy()


def _describe(estimate: float, lower: float, upper: float) -> str:
    if np.isnan([estimate, lower, upper]).all():
        return "not estimable"
    return f"{_number(estimate)} ({_number(lower)} to {_number(upper)})"


def _number(value: float) -> str:
    """Three significant digits, with their trailing zeros."""
    if not np.isfinite(value) or value == 0:
        return {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}.get(str(value), "0")
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"

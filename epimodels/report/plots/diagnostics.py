"""Plots that check a fit: scaled Schoenfeld residuals and the profile likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.plots import style
from epimodels.report.plots.style import Axes


def schoenfeld(
    residuals: pd.Series,
    estimate: float,
    smooth: pd.DataFrame | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """One coefficient over time. In R: ``plot(cox.zph(fit, transform="identity"))``.

    `residuals` are scaled Schoenfeld residuals with the coefficient added, as R scales them,
    indexed by event time and named after the coefficient. `smooth` has columns `time`, `estimate`,
    `lower` and `upper`. Under proportional hazards it stays level, at `estimate`.

    Examples
    --------
    >>> import epimodels as em
    >>> residuals = pd.Series([0.4, -1.1, 0.9], index=[5, 11, 12], name="sex")
    >>> em.plots.schoenfeld(residuals, 0.07).get_ylabel()
    'Coefficient of sex'
    """
    if not isinstance(residuals, pd.Series):
        raise TypeError("residuals must be a pandas Series, whose index has the event times.")
    ax = style.get_axes(ax)
    time, values = residuals.index.to_numpy(dtype=float), residuals.to_numpy(float, na_value=np.nan)
    band = [] if smooth is None else smooth[["lower", "upper"]].to_numpy().ravel()
    bottom, top = style.padded(np.concatenate([values, band, [estimate]]))
    narrow = style.letters(ax) < style.NARROW
    # Points may lie anywhere, so the legend gets a strip of its own above them.
    style.span(ax, "y", bottom, top + (0 if narrow else 0.08) * (top - bottom))
    earlier = 2 * style.series_drawn(ax)
    ax.plot(time, values, "o", ms=2.5, mew=0, color=style.GUIDE, alpha=0.7)
    if smooth is not None:
        look, smooth = style.line_style(earlier, ax), smooth.sort_values("time")
        ax.plot(smooth["time"], smooth["estimate"], label="Smoothed", linewidth=2, **look)
        ax.fill_between(
            smooth["time"], smooth["lower"], smooth["upper"], color=look["color"], alpha=0.2, lw=0
        )
    ax.axhline(estimate, label="Constant coefficient", **style.line_style(earlier + 1, ax))
    of = "" if residuals.name is None else f" of {residuals.name}"
    style.name_axes(ax, "Time", f"Coefficient{of}")
    style.add_legend(ax, outside=narrow, loc="upper center", ncols=2)
    return ax


def profile(
    table: pd.DataFrame,
    name: str,
    estimate: float,
    limits: Sequence[float],
    wald_limits: Sequence[float],
    cutoff: float,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The likelihood-ratio statistic of one parameter, beside the parabola that Wald assumes.

    `table` has columns `value`, `statistic` and `wald`. Each curve crosses `cutoff` at its limits.
    A fit's ``plot_profile(name)`` works these out and calls this. In R: ``plot(profile(fit))``.
    """
    style.require_columns(table, ["value", "statistic", "wald"], "the result of profile()")
    ax = style.get_axes(ax)
    table = table.sort_values("value")
    value = table["value"].to_numpy(dtype=float)
    # Under separation the estimate and Wald's limits lie far beyond what was profiled.
    limits, wald_limits = _in_order(limits), _in_order(wald_limits)
    left, right = style.span(ax, "x", *style.padded(np.append(value, limits)))
    style.span(ax, "y", 0, 2.2 * cutoff)
    ax.axhline(cutoff, color=style.GUIDE, linewidth=0.8)
    curves = [("Profile likelihood", "statistic", limits), ("Wald", "wald", wald_limits)]
    for number, (method, column, (lower, upper)) in enumerate(curves, style.series_drawn(ax)):
        look = style.line_style(number, ax)
        label = f"{method}: {lower:.4g} to {upper:.4g}".replace("nan", "NA").replace("inf", "Inf")
        statistic = table[column].to_numpy(dtype=float)
        ax.plot(
            value,
            statistic,
            label=style.plain(label, max(int(0.8 * style.letters(ax)), 24)),
            **look,
        )
        shown = [limit for limit in (lower, upper) if left <= limit <= right]
        ax.vlines(shown, 0, cutoff, color=look["color"], linestyle=look["linestyle"], lw=0.8)
        ax.plot(shown, [cutoff] * len(shown), style.marker(number), color=look["color"], ms=5)
    if left <= estimate <= right:
        ax.plot([estimate], [0], "^", color=style.ink(ax), clip_on=False, zorder=3)
    style.name_axes(ax, name, "Likelihood-ratio statistic")
    over_curves: dict[str, Any] = {"frameon": True, "framealpha": 1, "edgecolor": "none"}
    style.add_legend(
        ax, outside=style.letters(ax) < style.NARROW, loc="upper center", **over_curves
    )
    return ax


def _in_order(limits: Any) -> list[float]:
    """Lower and upper, by their labels if they have them."""
    is_labelled = hasattr(limits, "keys") and {"lower", "upper"} <= set(limits.keys())
    return [limits["lower"], limits["upper"]] if is_labelled else list(limits)

"""Plots that check a fit: scaled Schoenfeld residuals and the profile likelihood."""

from collections.abc import Sequence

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
    ax = style.get_axes(ax)
    time = residuals.index.to_numpy(dtype=float)
    ax.plot(time, residuals.to_numpy(), "o", ms=2.5, mew=0, color=style.GUIDE, alpha=0.7)
    if smooth is not None:
        look = style.line_style(0)
        ax.plot(smooth["time"], smooth["estimate"], label="Smoothed", linewidth=2, **look)
        ax.fill_between(
            smooth["time"], smooth["lower"], smooth["upper"], color=look["color"], alpha=0.2, lw=0
        )
    ax.axhline(estimate, label="Constant coefficient", **style.line_style(1))
    of = "" if residuals.name is None else f" of {residuals.name}"
    ax.set(xlabel="Time", ylabel=style.plain(f"Coefficient{of}", 40))
    bottom, top = ax.get_ylim()  # points may lie anywhere, so the legend gets a strip above them
    ax.set_ylim(bottom, top + 0.08 * (top - bottom))
    style.add_legend(ax, loc="upper center", ncols=2)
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
    left, right = style.padded(np.append(value, limits))
    ax.set(xlim=(left, right), ylim=(0, 2.2 * cutoff))
    ax.axhline(cutoff, color=style.GUIDE, linewidth=0.8)
    curves = [("Profile likelihood", "statistic", limits), ("Wald", "wald", wald_limits)]
    for number, (method, column, (lower, upper)) in enumerate(curves):
        look = style.line_style(number)
        label = f"{method}: {lower:.4g} to {upper:.4g}".replace("nan", "NA").replace("inf", "Inf")
        statistic = table[column].to_numpy(dtype=float)
        ax.plot(value, statistic, label=label, **look)
        shown = [limit for limit in (lower, upper) if left <= limit <= right]
        ax.vlines(shown, 0, cutoff, color=look["color"], linestyle=look["linestyle"], lw=0.8)
        ax.plot(shown, [cutoff] * len(shown), style.marker(number), color=look["color"], ms=5)
    if left <= estimate <= right:
        ax.plot([estimate], [0], "^", color="black", clip_on=False, zorder=3)
    ax.set(xlabel=style.plain(name), ylabel="Likelihood-ratio statistic")
    style.add_legend(ax, loc="upper center", frameon=True, framealpha=1, edgecolor="none")
    return ax

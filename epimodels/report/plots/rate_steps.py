"""Rates in intervals of time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import check_option
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_COLUMNS = ["start", "stop", "estimate", "lower", "upper"]


def rates(
    table: pd.DataFrame,
    *,
    log: bool = False,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the rate in each interval of time, with its limits. In R: ``Epi::matshade``.

    Parameters
    ----------
    table : DataFrame
        Columns `start`, `stop`, `estimate`, `lower`, `upper` and optionally `group`, as from
        ``person_time(..., breaks=)``. An interval without an end is drawn with an arrow.
    log : bool
        Put the rates on a log axis, where a constant ratio is a constant gap. A rate of zero is
        then a triangle at the foot of the axis.
    labels : dict, optional
        Your words for any name that the plot shows, such as ``{"Time": "Years"}``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> table = em.person_time('Surv(tox, xst == "Dead") ~ grade', brca, breaks=[2, 5, 10])
    >>> em.plots.rates(table, log=True).get_yscale()
    'log'
    """
    check_option("log", log, (True, False))
    style.require_columns(table, _COLUMNS, "the result of person_time(..., breaks=)")
    if "interval" in table:
        table = table[table["interval"] != "Total"]
    series = list(style.split_series(table, ["group"]))
    say = style.wording(labels, ["Time", "Rate", *(label for label, _ in series)])
    ax = style.get_axes(ax)
    first, last = _time_range(table)
    left, right = sorted(style.span(ax, "x", first, last))
    low, high = style.padded(table[_COLUMNS[2:]].to_numpy(dtype=float), log=log)
    if log:
        bottom, top = sorted(style.log_axis(ax, "y", low, high))
    else:
        bottom, top = sorted(style.span(ax, "y", low if (table["estimate"] < 0).any() else 0, high))

    earlier = style.series_drawn(ax)
    for number, (label, rows) in enumerate(series):
        start, stop, rate, lower, upper = rows.sort_values("start")[_COLUMNS].to_numpy(float).T
        open_start, open_end = np.isinf(start), np.isinf(stop)
        start, stop = np.maximum(start, first), np.minimum(stop, last)
        below, above, rate = rate < bottom, rate > top, np.clip(rate, bottom, top)
        inside = ~below & ~above
        # Groups stand side by side within an interval, so that their limits do not hide each other.
        share = 0.2 + 0.6 * (number + 0.5) / len(series) + 0.06 * (earlier % 3)
        x = start + (stop - start) * share
        look, marker = style.line_style(earlier + number, ax), style.marker(earlier + number)
        colour = look["color"]
        ax.hlines(rate[inside], start[inside], stop[inside], **look)
        ax.vlines(x, np.clip(lower, bottom, top), np.clip(upper, bottom, top), color=colour, lw=0.9)
        for shape, where, at_x, at_y in [
            (marker, inside, x, rate),
            ("v", below, x, rate),
            ("<", open_start & inside, start, rate),
            (">", open_end & inside, stop, rate),
            ("^", above | (upper > top), x, np.full(len(x), top)),
        ]:
            if (where := where & (left <= at_x) & (at_x <= right)).any():
                ax.plot(at_x[where], at_y[where], shape, color=colour, ms=4.5, clip_on=False)
        ax.plot([], [], marker=marker, ms=4.5, label=style.series_label(ax, say(label)), **look)
    style.name_axes(ax, say("Time"), say("Rate"))
    style.add_legend(ax, outside=style.letters(ax) < style.NARROW)
    style.make_room(ax)
    return ax


def _time_range(table: pd.DataFrame) -> tuple[float, float]:
    """The finite edges, and room for an interval that has no start or no end."""
    edges = np.unique(table[["start", "stop"]].to_numpy(dtype=float))
    finite = edges[np.isfinite(edges)] if np.isfinite(edges).any() else np.zeros(1)
    room = max(np.diff(finite)[-1], np.ptp(finite) / 5) if len(finite) > 1 else 1
    return finite[0] - room * np.isinf(edges[0]), finite[-1] + room * np.isinf(edges[-1])

"""Rates in intervals of time."""

import numpy as np
import pandas as pd

from epimodels.errors import check_option
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_COLUMNS = ["start", "stop", "estimate", "lower", "upper"]


def rates(table: pd.DataFrame, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Plot the rate in each interval of time, with its limits. In R: ``Epi::matshade``.

    Parameters
    ----------
    table : DataFrame
        Columns `start`, `stop`, `estimate`, `lower`, `upper` and optionally `group`, as from
        ``person_time(..., breaks=)``. An interval without an end is drawn with an arrow.
    log : bool
        Put the rates on a log axis, where a constant ratio is a constant gap. A rate of zero is
        then a triangle at the foot of the axis.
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
    ax = style.get_axes(ax, 6.4 + style.legend_inches([label for label, _ in series]))

    edges = np.unique(table[["start", "stop"]].to_numpy(dtype=float))
    edges = edges[np.isfinite(edges)]
    end = edges[-1]
    if np.isinf(table["stop"]).any():
        end += max(np.diff(edges)[-1], np.ptp(edges) / 5) if len(edges) > 1 else 1
    bottom, top = style.padded(table[_COLUMNS[2:]].to_numpy(dtype=float), log=log)
    if log:
        style.log_axis(ax, "y", bottom, top)
    else:
        bottom = bottom if (table["estimate"] < 0).any() else 0
        ax.set_ylim(bottom, top)

    for number, (label, rows) in enumerate(series):
        start, stop, rate, lower, upper = rows.sort_values("start")[_COLUMNS].to_numpy(float).T
        endless, stop = np.isinf(stop), np.minimum(stop, end)
        below, rate = rate < bottom, np.clip(rate, bottom, top)
        # Groups stand side by side within an interval, so that their limits do not hide each other.
        x = start + (stop - start) * (0.2 + 0.6 * (number + 0.5) / len(series))
        look, marker = style.line_style(number), style.marker(number)
        colour = look["color"]
        ax.hlines(rate[~below], start[~below], stop[~below], **look)
        ax.vlines(x, np.clip(lower, bottom, top), np.clip(upper, bottom, top), color=colour, lw=0.9)
        for shape, where, at_x, at_y in [
            (marker, ~below, x, rate),
            ("v", below, x, rate),
            (">", endless & ~below, stop, rate),
            ("^", upper > top, x, np.full(len(x), top)),
        ]:
            if where.any():
                ax.plot(at_x[where], at_y[where], shape, color=colour, ms=4.5, clip_on=False)
        ax.plot([], [], marker=marker, ms=4.5, label=style.plain(label, 24) or None, **look)
    ax.set(xlim=(edges[0], end), xlabel="Time", ylabel="Rate")
    style.add_legend(ax)
    return ax

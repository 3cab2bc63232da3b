"""People, events, person-time and rates, by group and by interval of follow-up."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.data.intervals import ROUNDING, Intervals
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators import rate
from epimodels.estimators.survival.cohort import (
    Groups,
    cohort_of,
    read_follow_up,
)
from epimodels.estimators.survival.risk_sets import FollowUp

_TOTAL = "Total"


def person_time(
    formula: str,
    data: Any,
    *,
    horizon: float | None = None,
    breaks: ArrayLike | None = None,
    total: bool = False,
    per: float = 1,
    method: str = "wald",
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Count people, events and person-time, and give the rates.

    In R: ``pyears(Surv(time, status) ~ group, data, scale=1)``.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ group``, or ``Surv(start, stop, event)`` for late entry.
    data : DataFrame
    horizon : float, optional
        Ends everybody's follow-up at this time. An event at the horizon counts.
    breaks : list of float, optional
        Cuts follow-up into intervals, which are closed on the right.
    total : bool
        Adds rows labelled "Total", over the groups and over the intervals.
    per, method, alpha
        As for `rate`.
    weights : column name, expression or array-like, optional
        The whole number of people that each row stands for.
    subset : column name, expression or array-like, optional
    missing : {"drop", "raise"}

    Returns
    -------
    DataFrame
        `group` (if there are groups); `interval`, `start` and `stop` (with `breaks`); `n`, the rows
        that are at risk there; `events`; `time`; and the rate as `estimate`, `se` (of its log),
        `lower` and `upper`. The rate is NaN where there is no person-time.

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> rates = em.person_time('Surv(tox, xst == "Dead") ~ grade', brca, horizon=10, per=1000)
    >>> rates[["group", "n", "events", "time", "estimate"]].round(1)
      group     n  events     time  estimate
    0     2   794     231   5852.5      39.5
    1     3  2188     940  14149.9      66.4
    """
    if horizon is not None and not (isinstance(horizon, Real) and horizon > 0):
        raise ValueError(f"horizon={horizon!r} must be a positive number.")
    check_option("total", total, (True, False))
    intervals = Intervals.from_breaks([] if breaks is None else breaks, end=horizon or np.inf)
    if breaks is not None and (np.asarray(breaks) < 0).any():
        raise ValueError(f"breaks={breaks!r} must not be negative: follow-up starts at 0.")
    frame = read_follow_up(
        formula, data, ["strata"], weights=weights, subset=subset, missing=missing
    )
    cohort = cohort_of(frame)
    rows, groups = cohort.rows, cohort.groups
    if cohort.sampling.fractional:
        raise DataError(
            "weights must be whole numbers of people, or the Poisson limits would be wrong. For "
            "sampling weights, fit a Poisson model with cov_type='HC0'."
        )

    counts = _tabulate(rows, groups, intervals)
    group_labels, interval_labels = list(groups.labels), intervals.labels
    starts, stops = intervals.edges[:-1], intervals.edges[1:]
    if total and breaks is not None:
        whole = _tabulate(rows, groups, Intervals(intervals.edges[[0, -1]]))
        counts, interval_labels = np.append(counts, whole, axis=2), [*interval_labels, _TOTAL]
        starts, stops = np.append(starts, starts[0]), np.append(stops, stops[-1])
    if total and groups.names:
        if _TOTAL in group_labels:
            raise DataError(f"A group is already called {_TOTAL!r}. Rename it, or use total=False.")
        counts = np.append(counts, counts.sum(axis=1, keepdims=True), axis=1)
        group_labels.append(_TOTAL)

    n, events, time = counts.reshape(3, -1)
    group, interval = np.divmod(np.arange(len(n)), len(interval_labels))
    columns: dict[str, Any] = {}
    if groups.names:
        columns["group"] = pd.Categorical.from_codes(group, group_labels)
    if breaks is not None:
        columns["interval"] = pd.Categorical.from_codes(interval, interval_labels)
        columns |= {"start": starts[interval], "stop": stops[interval]}
    columns |= {"n": n.astype(np.int64), "events": events.astype(np.int64), "time": time}
    followed = time > 0
    if not followed.any():
        raise DataError(f"{cohort.name} has no person-time. Check the times and the horizon.")
    rates = rate(events[followed], time[followed], per=per, method=method, alpha=alpha).to_frame()
    return pd.DataFrame(columns).join(rates.set_axis(np.flatnonzero(followed)))


def _tabulate(rows: FollowUp, groups: Groups, intervals: Intervals) -> FloatArray:
    """Rows at risk, events and time, shape (3, groups, intervals), without splitting any row."""
    edges, end = intervals.edges, intervals.edges[-1]
    start = np.zeros(len(rows.stop)) if rows.start is None else rows.start
    weight = (start < end * (1 - ROUNDING)) * rows.weight
    failed = (rows.outcome > 0) & (rows.stop <= end * (1 + ROUNDING))
    stop = np.minimum(rows.stop, end)
    first, last = intervals.span(start, stop, stop)
    shape = (len(groups.labels), len(edges) - 1)

    def total(interval: IntArray, values: FloatArray) -> FloatArray:
        cell = groups.codes * shape[1] + interval
        return np.bincount(cell, values, shape[0] * shape[1]).astype(float).reshape(shape)

    # A row's time is a part of its first interval, a part of its last, and all of those between.
    entering, leaving = total(first, weight), total(last, weight)
    at_risk = np.cumsum(entering - leaving, axis=1) + leaving
    crosses = first < last
    in_first = np.where(crosses, edges[first + 1], stop) - start
    time = total(first, weight * in_first) + total(last, weight * crosses * (stop - edges[last]))
    throughout = at_risk - entering - total(last, weight * crosses)
    time[:, :-1] += throughout[:, :-1] * np.diff(edges[:-1])
    return np.array([at_risk, total(last, weight * failed), time])

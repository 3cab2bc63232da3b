"""People, events, person-time and rates, by group and by interval of follow-up."""

from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.data.intervals import ROUNDING, Intervals
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import BoolArray, FloatArray, IntArray, wald_estimate
from epimodels.estimators import rate
from epimodels.estimators.inputs import check_per
from epimodels.estimators.survival.cohort import (
    Cohort,
    Groups,
    cohort_of,
    read_follow_up,
)
from epimodels.estimators.survival.curves import check_times
from epimodels.estimators.survival.risk_sets import FollowUp
from epimodels.sampling.curves import is_one_unit
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.influences import StoredInfluences
from epimodels.sampling.sample import Sample, SampleFrame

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
    data : DataFrame or sample
        With a sample the counts are weighted, and the limits allow for how it was drawn.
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
    check_option("total", total, (True, False))
    specials = ["strata", "cluster"] if isinstance(data, Sample) else ["strata"]
    options = {"weights": weights, "subset": subset, "missing": missing}
    frame = read_follow_up(formula, data, specials, False, negative_times="with_start", **options)
    cohort = cohort_of(frame)
    rows, groups = cohort.rows, cohort.groups
    intervals = _intervals(cohort, breaks, horizon)
    is_sample = isinstance(frame, SampleFrame)
    if cohort.sampling.fractional and not is_sample:
        raise DataError(
            "weights must be whole numbers of people, or the Poisson limits would be wrong. For "
            "sampling weights, give em.Survey(data, weights=...) in place of the data."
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
    if not is_sample:  # a whole weight may carry rounding error, as 0.29 * 100 does
        n, events = np.rint([n, events]).astype(np.int64)
    columns |= {"n": n, "events": events, "time": time}
    followed = time > 0
    if not followed.any():
        raise DataError(f"{cohort.name} has no person-time. Check the times and the horizon.")
    if idle := np.flatnonzero(counts[2].sum(axis=1) == 0).tolist():
        warn(
            f"There is no person-time{groups.where(idle)}, so the rate is NaN. Check the times and "
            "the horizon.",
            DataWarning,
        )
    if isinstance(frame, SampleFrame):
        check_option("method", method, ["wald"])
        check_per(per)
        se, df = _sample_errors(frame.sampling(), cohort, intervals, counts).reshape(2, -1)
        value = per * events[followed] / time[followed]
        rates = wald_estimate(value, se[followed], scale="log", alpha=alpha, df=df[followed])
    else:
        rates = rate(events[followed], time[followed], per=per, method=method, alpha=alpha)
    return pd.DataFrame(columns).join(rates.to_frame().set_axis(np.flatnonzero(followed)))


def _intervals(cohort: Cohort, breaks: ArrayLike | None, horizon: float | None) -> Intervals:
    """They start at 0, unless somebody enters before that."""
    begin = -np.inf if cohort.rows.has_negative_times else 0
    if horizon is not None and not (isinstance(horizon, Real) and horizon > begin):
        raise ValueError(f"horizon={horizon!r} must be a positive number.")
    end = np.inf if horizon is None or np.isinf(horizon) else check_times(horizon)[0]
    intervals = Intervals.from_breaks([] if breaks is None else breaks, lowest=begin, end=end)
    if breaks is not None and (np.asarray(breaks) < begin).any():
        raise ValueError(f"breaks={breaks!r} must not be negative: follow-up starts at 0.")
    return intervals


def _sample_errors(
    sampling: Drawn, cohort: Cohort, intervals: Intervals, counts: FloatArray
) -> FloatArray:
    """The log rates' standard errors and degrees of freedom, for each cell of `counts`.

    A row's influence on a log rate is its share of the events less its share of the time.
    """
    rows, edges = cohort.rows, intervals.edges
    se, df = errors = np.full((2, *counts.shape[1:]), np.nan)
    bounds = [*pairwise(edges), (edges[0], edges[-1])]
    for group, part in zip(range(len(se)), [*cohort.groups.split(rows), rows], strict=False):
        start, stop, weight, failed = _until(part, edges[-1])
        last = intervals.span(start, stop, np.maximum(-start, stop))[1]
        domain = sampling.domain(part.positions)
        df[group] = domain.df
        for k in np.flatnonzero(counts[1, group] * counts[2, group]):
            events = failed & ((last == k) | (k == len(edges) - 1))
            time = np.maximum(np.minimum(stop, bounds[k][1]) - np.maximum(start, bounds[k][0]), 0)
            influence = weight * (events / counts[1, group, k] - time / counts[2, group, k])
            if not is_one_unit(sampling, part.positions[events | (time > 0)]):
                se[group, k] = np.sqrt(domain.variances(StoredInfluences(influence[:, None]))[0])
    if np.isnan(errors[:, counts[2] > 0]).any():
        warn(
            "Some rates have no events, or rest on too few of the sample's units, so their limits "
            "are NaN. Merge groups or intervals.",
            DataWarning,
        )
    return errors


def _until(rows: FollowUp, end: float) -> tuple[FloatArray, FloatArray, Any, BoolArray]:
    """The start, stop, weight and event of each row, when follow-up ends at `end`."""
    start = np.zeros(len(rows.stop)) if rows.start is None else rows.start
    slack = ROUNDING * abs(end) if np.isfinite(end) else 0
    failed = (rows.outcome > 0) & (rows.stop <= end + slack)
    return start, np.minimum(rows.stop, end), (start < end - slack) * rows.weight, failed


def _tabulate(rows: FollowUp, groups: Groups, intervals: Intervals) -> FloatArray:
    """Rows at risk, events and time, shape (3, groups, intervals), without splitting any row."""
    edges = intervals.edges
    start, stop, weight, failed = _until(rows, edges[-1])
    first, last = intervals.span(start, stop, np.maximum(-start, stop))
    shape = (len(groups.labels), len(edges) - 1)

    def total(interval: IntArray, values: FloatArray) -> FloatArray:
        cell = groups.codes * shape[1] + interval
        return np.bincount(cell, values, shape[0] * shape[1]).astype(float).reshape(shape)

    # A row's time is a part of its first interval, a part of its last, and all of those between.
    entering, leaving = total(first, weight), total(last, weight)
    at_risk = np.cumsum(entering - leaving, axis=1) + leaving
    at_risk[at_risk < ROUNDING * np.cumsum(entering, axis=1)] = 0  # what sums of weights leave
    crosses = first < last
    in_first = np.where(crosses, edges[first + 1], stop) - start
    in_last = np.where(crosses, stop - edges[last], 0)
    time = total(first, weight * in_first) + total(last, weight * in_last)
    throughout = at_risk - entering - total(last, weight * crosses)
    time[:, 1:-1] += throughout[:, 1:-1] * np.diff(edges[1:-1])
    return np.array([at_risk, total(last, weight * failed), time * (at_risk > 0)])

"""Risks over time from a model of the risk in each period, as in pooled logistic regression."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.population import Average, Means, Standard
from epimodels.answers.regression import RegressionResults
from epimodels.answers.row_means import RowMeans
from epimodels.answers.settings import Setting
from epimodels.answers.survival import read_times
from epimodels.data.levels import level_label, show_values
from epimodels.design import ModelFrame
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.constraints import unknown_name


def over_periods(results: RegressionResults, means: RowMeans, time: Mapping[str, Any]) -> Standard:
    """The risk by the end of a period is 1 less the product of 1 - risk over the periods so far."""
    if len(time) != 1:
        raise ValueError('time= takes one column of periods, as in time={"month": [6, 12]}.')
    ((name, given),) = time.items()
    data = results.model._in_memory("A curve from person-periods").data
    if name not in data:
        raise unknown_name(name, "variable", list(data.columns))
    if not pd.api.types.is_numeric_dtype(data[name]):
        raise DataError(f"{name} must number the periods. For a step in each, use factor({name}).")
    periods, times = np.unique(data[name]), np.unique(read_times(given, signed=True))
    steps = np.diff(periods)
    if len(steps) and not np.allclose(steps, steps[0]):
        raise DataError(
            f"The periods in {name} are not evenly spaced ({show_values(periods.tolist())}), so "
            "some may have no rows. Number them 1, 2, 3 and so on, with a row for each at risk."
        )
    if not len(times) or times[-1] > periods[-1]:
        raise DataError(f"Choose times up to the last period, which is {name} = {periods[-1]:g}.")
    counts = np.searchsorted(periods, times, "right")
    values = tuple(periods[: max(counts[-1], 1)].tolist())
    period = Setting(name, values, tuple(map(level_label, values)), frozenset([name]))
    work = partial(_means, results, means, period, counts)
    axis = pd.Index(times, name=name) if np.ndim(given) else None
    when = f" by the end of {name} {times[0]:g}" if axis is None else ""
    sizes = ("weights", "response")
    return Standard("risk", ("offset",), sizes, results._row_sizes, work, when, axis, period)


def _means(
    results: RegressionResults,
    means: RowMeans,
    period: Setting,
    counts: IntArray,
    frames: list[ModelFrame],
    shares: FloatArray,
) -> Means:
    return results._delta_method([_risks(means, period, counts, f, shares) for f in frames])


def _risks(
    means: RowMeans, period: Setting, counts: IntArray, frame: ModelFrame, shares: FloatArray
) -> Average:
    risk, slopes = np.zeros(frame.n), np.zeros((frame.n, len(means.params)), order="F")
    each, by_time = np.zeros((frame.n, len(counts))), np.zeros((len(counts), len(means.params)))
    for k in range(counts[-1]):
        rows = period.applied(frame, k)
        design = rows.design()
        if not means.estimability.holds(design).all():
            raise DataError(
                f"The risk in {period.name} {period.labels[k]} cannot be estimated for everyone, "
                "as it needs an aliased coefficient. Use a smooth term for time, or earlier times."
            )
        inputs = means._inputs(design, rows.offset, slice(None))
        means._within_limits(inputs[0])
        hazard, first = means._means(inputs, with_slopes=True)
        slopes *= (1 - hazard)[:, None]
        slopes += means._gradient([(1 - risk) * part for part in first], design)
        risk += (1 - risk) * hazard
        if (now := counts == k + 1).any():
            each[:, now], by_time[now] = risk[:, None], shares @ slopes
    return Average(shares @ each, by_time, each)

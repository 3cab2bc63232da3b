"""The cumulative hazard of one person whose covariates change."""

from typing import Any

import numpy as np

from epimodels.design import ModelFrame
from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.fit import Fit
from epimodels.models.risk_sets.prediction import Predictions, until
from epimodels.models.risk_sets.robust import _joint_covariance
from epimodels.models.risk_sets.sums import RiskSets

_AT_ONCE = 64  # times


def read_path(frame: ModelFrame, data: Any, names: list[str]) -> FloatArray:
    """The start and the stop of each row, (2, n). The rows may come in any order."""
    try:
        ends = np.array([np.asarray(data[name], dtype=float) for name in names])
    except Exception as error:  # each kind of data frame has its own
        raise DataError(
            f"A path needs columns of numbers for each row's start and stop, and {names[0]!r} and "
            f"{names[1]!r} are not such. Name them with start= and stop=."
        ) from error
    if not frame.n or frame.n_missing or np.isnan(ends).any():
        raise DataError(
            "The path has no rows, or a missing value. Fill it in, or end the path there."
        )
    order = np.argsort(ends[0], kind="stable")
    (start, stop), wrong = ends[:, order], np.zeros(frame.n, dtype=bool)
    wrong[order] = (stop <= start) | ~np.isclose(start, np.append(start[0], stop[:-1]), 1e-12, 0)
    if wrong.any():
        raise DataError(
            f"The path has a gap, an overlap or no length at {frame.describe_rows(wrong)}. Give "
            "the rows of one person, each starting where the one before it stops."
        )
    return ends


def along_path(
    predictions: Predictions,
    frame: ModelFrame,
    ends: FloatArray,
    times: FloatArray,
    robust: tuple[Fit, RiskSets] | None,
) -> FloatArray:
    """The cumulative hazard from the path's start to each time, and its standard error: (2, t)."""
    found, unknown = np.empty((2, len(times))), predictions.unknown(frame)
    for first in range(0, len(times), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        found[:, some] = _summed(predictions, frame, ends, times[some], robust)
    last = min(ends[1].max(), ends[0, unknown].min(initial=np.inf))
    return np.where((times < ends[0].min()) | (times > last), np.nan, found)


def _summed(
    predictions: Predictions,
    frame: ModelFrame,
    ends: FloatArray,
    times: FloatArray,
    robust: tuple[Fit, RiskSets] | None,
) -> FloatArray:
    which, rows = np.nonzero(times[:, None] > ends[0])
    pairs, start = frame.take(rows), ends[0, rows]
    spans = until(pairs, np.minimum(ends[1, rows], times[which]))._replace(start=start)
    design = predictions.basis(pairs.design())
    hazard = predictions.baseline.over(spans, design)

    def by_time(values: FloatArray) -> FloatArray:
        total = np.zeros((len(times), *values.shape[1:]))
        np.add.at(total, which, values)
        return total

    value, slopes = by_time(hazard.value), np.nan_to_num(by_time(hazard.gradient))
    errors = predictions.uncertainty.errors(slopes)
    if robust is None or not len(rows):
        return np.array([value, np.sqrt(errors**2 + by_time(hazard.baseline_error**2))])
    # A row's hazard is a difference of the baseline at its two ends, whose logarithms vary.
    before = np.nan_to_num(predictions.baseline.over(until(pairs, start), design).value)
    points = np.column_stack([np.tile(spans.codes, 2), np.append(start, spans.stop)])
    points, position = np.unique(points, axis=0, return_inverse=True)
    by_ends = np.zeros((len(times), len(points)))
    np.add.at(
        by_ends, (np.tile(which, 2), position.ravel()), np.append(-before, before + hazard.value)
    )
    slopes = np.hstack([slopes, by_ends])
    joint = _joint_covariance(*robust, points[:, 0].astype(np.intp), points[:, 1])
    variances = np.maximum(np.sum(slopes @ joint * slopes, axis=1), 0.0)
    return np.array([value, np.where(np.isinf(errors), np.inf, np.sqrt(variances))])

"""The cumulative hazard of any rows, with the uncertainty of coefficients and baseline alike."""

from typing import NamedTuple

import numpy as np

from epimodels.design.blocks import Block
from epimodels.estimate import FloatArray
from epimodels.models.risk_sets.sums import RiskSets
from epimodels.models.risk_sets.timeline import FollowUp


class CumulativeHazard(NamedTuple):
    """Each row's `value` (m,) and its `gradient` (m, r) in the working parameters.

    `baseline_error` (m,) is the standard error that it would have if those were known.
    """

    value: FloatArray
    gradient: FloatArray
    baseline_error: FloatArray


class Baseline:
    """Breslow's estimator, with Efron's steps at tied times if the fit has them.

    Over the steps in a row's (start, stop], each with hazard h, denominator D and mean of x,

        value = exp(eta) sum h,   gradient = exp(eta) sum h (x - mean),
        baseline_error^2 = exp(2 eta) sum h / D.

    That is the variance of Tsiatis (1981) which R's ``survfit.coxph`` uses. All are NaN outside
    the `ends` of follow-up in each stratum.
    """

    def __init__(self, sets: RiskSets, ends: FloatArray) -> None:
        self._sums, self._predictor, self._ends = sets.sums, sets.predictor, ends
        self._means = sets.sums.tabulate(np.vstack([sets.hazard, sets.moments(sets.means)]))
        self._variance = sets.sums.squared().tabulate(variances(sets))

    def over(self, rows: FollowUp, design: FloatArray) -> CumulativeHazard:
        """For rows with this working design (m, r). Only fitted rows may have events."""
        spans = self._sums.timeline.place(rows._replace(weight=None))
        design, eta = self._predictor.of(spans, design)
        with np.errstate(over="ignore", invalid="ignore"):
            met = self._sums.by_row(spans, eta, self._means)
            error = np.sqrt(self._sums.squared().by_row(spans, 2 * eta, self._variance)[0])
            begins, ends = -self._ends[0, rows.codes], self._ends[1, rows.codes]
            beyond = (rows.stop > ends) | ((rows.stop <= begins) & (begins > 0))
            met[:, beyond] = error[beyond] = np.nan
            gradient = design.T * met[0] - met[1:]
            # Beside an infinite coefficient, what is left where the fit stopped is no dependence.
            gradient[:, np.abs(gradient).max(axis=0, initial=0.0) < 1e-10 * met[0]] = 0.0
            return CumulativeHazard(met[0], gradient.T, error)


def variances(sets: RiskSets) -> FloatArray:
    """Each slot's sum of h / D, as (1, slots)."""
    return np.asarray(sets.moments(np.ones((1, len(sets.timeline)))) / sets.total)


def follow_up_ends(strata: int, block: Block[FollowUp]) -> FloatArray:
    """Minus the time at which follow-up begins in each stratum, and the time at which it ends."""
    rows, ends = block.outcome, np.full((2, strata), -np.inf)
    begins = np.minimum(rows.stop, 0.0) if rows.start is None else rows.start
    for end, times in zip(ends, (-begins, rows.stop), strict=True):
        np.maximum.at(end, rows.codes, np.where(rows.counted, times, -np.inf))
    return ends

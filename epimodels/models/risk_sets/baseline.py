"""The cumulative hazard of any rows, with the uncertainty of coefficients and baseline alike."""

from functools import partial
from typing import NamedTuple

import numpy as np

from epimodels.design.blocks import Block
from epimodels.estimate import FloatArray
from epimodels.models.risk_sets.ranges import RunningSums, TreeSums
from epimodels.models.risk_sets.residuals import OfBlock, score_residuals
from epimodels.models.risk_sets.sums import Predictor, RiskSets
from epimodels.models.risk_sets.timeline import FollowUp, Spans
from epimodels.sampling.influences import BlockInfluences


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

    That is the variance of Tsiatis (1981) which R's ``survfit.coxph`` uses. All are NaN after the
    `ends` of follow-up in each stratum.
    """

    def __init__(self, sets: RiskSets, ends: FloatArray) -> None:
        self._sums, self._predictor, self._ends = sets.sums, sets.predictor, ends
        self._means = sets.sums.tabulate(np.vstack([sets.hazard, sets.moments(sets.means)]))
        self._variance = sets.sums.squared().tabulate(_variances(sets))

    def over(self, rows: FollowUp, design: FloatArray) -> CumulativeHazard:
        """For rows with this working design (m, r). Only fitted rows may have events."""
        spans = self._sums.timeline.place(rows._replace(weight=None))
        design, eta = self._predictor.of(spans, design)
        with np.errstate(over="ignore", invalid="ignore"):
            met = self._sums.by_row(spans, eta, self._means)
            error = np.sqrt(self._sums.squared().by_row(spans, 2 * eta, self._variance)[0])
            beyond = rows.stop > self._ends[rows.codes]
            met[:, beyond] = error[beyond] = np.nan
            return CumulativeHazard(met[0], (design.T * met[0] - met[1:]).T, error)


def _variances(sets: RiskSets) -> FloatArray:
    """Each slot's sum of h / D, as (1, slots)."""
    return np.asarray(sets.moments(np.ones((1, len(sets.timeline)))) / sets.total)


def influences(
    sets: RiskSets, time: float, by_scores: FloatArray, by_baseline: FloatArray
) -> BlockInfluences:
    """What each fitted row adds to k quantities, for their robust covariance.

    The quantities move with the score by `by_scores` (r, k), and with the log of each stratum's
    cumulative hazard at `time` by `by_baseline` (strata, k).
    """
    line = sets.timeline
    shift = np.where(line.time <= time, sets.sums.shift, np.inf)
    least = line.spread(np.minimum.reduceat(shift, line.firsts))
    scale = np.exp(np.nan_to_num(least, posinf=0.0) - shift)
    steps = sets.hazard * scale
    whole = line.spread(np.add.reduceat(steps, line.firsts))
    whole[whole == 0] = np.inf
    steps[line.tied] += steps[line.tied + 1]
    if_event = np.append(steps / whole / np.where(line.weight > 0, line.weight, np.inf), 0.0)
    if_at_risk = sets.sums.tabulate(_variances(sets) * scale / whole)
    baseline = partial(_on_baseline, sets.sums, sets.predictor, if_event, if_at_risk)
    scores = score_residuals(sets, weighted=True)
    return BlockInfluences(sets.rows, partial(_influence, scores, by_scores, baseline, by_baseline))


def _on_baseline(
    sums: RunningSums | TreeSums,
    predictor: Predictor,
    if_event: FloatArray,
    if_at_risk: FloatArray,
    block: Block[Spans],
) -> FloatArray:
    spans = block.outcome
    diluted = sums.by_row(spans, predictor(block)[1], if_at_risk)[0]
    return spans.weighted(spans.event * if_event[spans.last] - diluted)


def _influence(
    scores: OfBlock,
    by_scores: FloatArray,
    baseline: OfBlock,
    by_baseline: FloatArray,
    block: Block[Spans],
) -> FloatArray:
    own = by_baseline[0 if block.outcome.stratum is None else block.outcome.stratum]
    return np.asarray(scores(block) @ by_scores + baseline(block)[:, None] * own)


def last_stops(strata: int, block: Block[FollowUp]) -> FloatArray:
    """When follow-up ends in each stratum."""
    rows, ends = block.outcome, np.full(strata, -np.inf)
    np.maximum.at(ends, rows.codes, np.where(rows.counted, rows.stop, -np.inf))
    return ends

"""Errors of the cumulative hazard from the rows' influences on coefficients and baseline alike."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch

import numpy as np

from epimodels.design.blocks import Block
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.fit import Fit
from epimodels.models.risk_sets.baseline import variances
from epimodels.models.risk_sets.ranges import RunningSums, TreeSums
from epimodels.models.risk_sets.residuals import OfBlock, score_residuals
from epimodels.models.risk_sets.sums import Predictor, RiskSets
from epimodels.models.risk_sets.timeline import Spans
from epimodels.sampling.influences import BlockInfluences

_AT_ONCE = 64  # distinct stretches of follow-up


def _joint_covariance(fit: Fit, sets: RiskSets, strata: IntArray, times: FloatArray) -> FloatArray:
    """Of the working parameters, and of each stratum's log baseline at its time given those."""
    assert fit.sandwich is not None
    distinct, which = np.unique(times, return_inverse=True)
    baselines = [_on_baseline(sets, time) for time in distinct]
    scores = score_residuals(sets, weighted=True)
    work = partial(_side_by_side, scores, fit.bread, baselines, which, strata)
    return fit.sandwich.covariance(BlockInfluences(sets.rows, work))


def hazard_errors(
    fit: Fit, sets: RiskSets, spans: FloatArray, gradient: Callable[[IntArray], FloatArray]
) -> FloatArray:
    """Standard errors of cumulative hazards over `spans`, whose rows are (stratum, start, stop).

    `gradient` gives, for some of them, the derivatives by the working parameters and then by the
    log of the baseline at the start and at the stop.
    """
    distinct, which = np.unique(spans, axis=0, return_inverse=True)
    which, errors, size = which.ravel(), np.empty(len(spans)), len(fit.theta)
    for first in range(0, len(distinct), _AT_ONCE):
        some = distinct[first : first + _AT_ONCE]
        joint = _joint_covariance(fit, sets, some[:, 0].astype(int).repeat(2), some[:, 1:].ravel())
        chosen = np.flatnonzero((which >= first) & (which < first + _AT_ONCE))
        slopes = gradient(chosen)
        ends = size + 2 * (which[chosen, None] - first) + np.arange(2)
        by_theta, by_ends = slopes[:, :size], slopes[:, size:]
        variance = np.einsum("ij,ij->i", by_theta @ joint[:size, :size], by_theta)
        variance += 2 * np.einsum("ij,ik,ikj->i", by_theta, by_ends, joint[ends, :size])
        variance += np.einsum(
            "ij,ik,ijk->i", by_ends, by_ends, joint[ends[:, :, None], ends[:, None]]
        )
        infinite = fit.infinite(np.nan_to_num(by_theta))
        errors[chosen] = np.where(infinite, np.inf, np.sqrt(np.maximum(variance, 0.0)))
    return errors


def _on_baseline(sets: RiskSets, time: float) -> OfBlock:
    """Each row's influence on the log of its stratum's cumulative hazard at `time`."""
    line = sets.timeline
    shift = np.where(line.time <= time, sets.sums.shift, np.inf)
    least = line.spread(np.minimum.reduceat(shift, line.firsts))
    scale = np.exp(np.nan_to_num(least, posinf=0.0) - shift)
    steps = sets.hazard * scale
    whole = line.spread(np.add.reduceat(steps, line.firsts))
    whole[whole == 0] = np.inf
    return on_steps(sets, (scale / whole)[None])


@singledispatch
def on_steps(sets: RiskSets, by_step: FloatArray) -> OfBlock:
    """Each row's influence, at known coefficients, on ``by_step @ sets.hazard``: (m, c)."""
    line, steps = sets.timeline, by_step * sets.hazard
    steps[:, line.tied] += steps[:, line.tied + 1]
    if_event = np.pad(steps / np.where(line.weight > 0, line.weight, np.inf), [(0, 0), (0, 1)])
    if_at_risk = sets.sums.tabulate(by_step * variances(sets))
    return partial(_of_block, sets.sums, sets.predictor, if_event, if_at_risk)


def _of_block(
    sums: RunningSums | TreeSums,
    predictor: Predictor,
    if_event: FloatArray,
    if_at_risk: FloatArray,
    block: Block[Spans],
) -> FloatArray:
    spans = block.outcome
    diluted = sums.by_row(spans, predictor(block)[1], if_at_risk)
    return spans.weighted(spans.event * if_event[:, spans.last] - diluted).T


def _side_by_side(
    scores: OfBlock,
    bread: FloatArray,
    baselines: Sequence[OfBlock],
    which: IntArray,
    strata: IntArray,
    block: Block[Spans],
) -> FloatArray:
    on_baselines = np.column_stack([baseline(block) for baseline in baselines])[:, which]
    if block.outcome.stratum is not None:
        on_baselines *= block.outcome.stratum[:, None] == strata
    return np.hstack([scores(block) @ bread, on_baselines])

"""Firth's penalty on the partial likelihood, log det(information) / 2 (Heinze and Schemper 2001).

With V the inverse information, its gradient is half the sum over steps of w E[(x - m) |x - m|^2].
There E and m are means over the step's risk set, and |x|^2 is x' V x. With q = |x|^2, that is

    E[x q] - m E[q] - 2 E[x x'] V m + 2 m |m|^2,

whose first three parts are sums over rows.
"""

from functools import partial

import numpy as np

from epimodels.design.blocks import Block
from epimodels.estimate import FloatArray
from epimodels.likelihood.kernel import Evaluation, Information, Kernel
from epimodels.models.risk_sets.kernel import PartialLikelihood
from epimodels.models.risk_sets.ranges import RunningSums, TreeSums
from epimodels.models.risk_sets.sums import Predictor, RiskSets
from epimodels.models.risk_sets.timed import TimedLikelihood
from epimodels.models.risk_sets.timeline import Spans
from epimodels.sampling.influences import Influences

_WELL_KNOWN = 20.0  # an information beside which the penalty's curvature is small
_STEP = 1e-5


class PenalizedPartial(Kernel):
    """`basis` spans the parameters that are not aliased."""

    expected_is_observed = False

    def __init__(self, plain: PartialLikelihood, basis: FloatArray) -> None:
        self.plain, self.basis, self.size, self.weight = plain, basis, plain.size, plain.weight

    def start(self) -> FloatArray:
        return self.plain.start()

    def evaluate(self, theta: FloatArray) -> Evaluation:
        """The penalty's curvature only guides the steps, so it is found just where it matters."""
        at = self.plain.evaluate(theta)
        values, vectors = self._spectrum(at)
        if not np.all(values > 0):
            return Evaluation.invalid(self.size)
        gradient, weak = self._gradient(theta, at), vectors[:, values < _WELL_KNOWN]
        moved = [self._gradient(near, self.plain.evaluate(near)) for near in theta + _STEP * weak.T]
        bend = (np.reshape(moved, weak.T.shape) - gradient).T / _STEP
        half = (bend - weak @ (weak.T @ bend) / 2) @ weak.T
        penalized = at.loglike + np.log(values).sum() / 2
        return Evaluation(penalized, at.score + gradient, at.information - half - half.T)

    def penalty(self, theta: FloatArray) -> float:
        return float(np.log(self._spectrum(self.plain.evaluate(theta))[0]).sum() / 2)

    def information(self, theta: FloatArray) -> Information:
        return self.plain.information(theta)

    def scores(self, theta: FloatArray) -> Influences:
        return self.plain.scores(theta)

    def _spectrum(self, at: Evaluation) -> tuple[FloatArray, FloatArray]:
        inner = self.basis.T @ (at.information * at.valid) @ self.basis
        values, vectors = np.linalg.eigh(np.nan_to_num(inner))
        return values, self.basis @ vectors

    def _gradient(self, theta: FloatArray, at: Evaluation) -> FloatArray:
        (values, vectors), plain = self._spectrum(at), self.plain
        pieces = (
            (part for _, part in plain.pieces()) if isinstance(plain, TimedLikelihood) else [plain]
        )
        inverse = vectors / values @ vectors.T
        return np.asarray(sum(_skew(piece.risk_sets(theta), inverse) for piece in pieces) / 2)


def _skew(sets: RiskSets, inverse: FloatArray) -> FloatArray:
    table = sets.sums.tabulate(np.vstack([sets.hazard, sets.moments(sets.means)]))
    of_rows = sets.rows.total(partial(_of_rows, sets.sums, sets.predictor, table, inverse))
    weights, means = _steps(sets)
    return np.asarray(of_rows + 2 * means @ (weights * np.sum(inverse @ means * means, axis=0)))


def _of_rows(
    sums: RunningSums | TreeSums,
    predictor: Predictor,
    table: FloatArray,
    inverse: FloatArray,
    block: Block[Spans],
) -> FloatArray:
    design, eta = predictor(block)
    x, met = np.asarray(design).T, block.outcome.weighted(sums.by_row(block.outcome, eta, table))
    scaled = inverse @ x
    q, with_mean = np.sum(scaled * x, axis=0), np.sum(scaled * met[1:], axis=0)
    return np.asarray(x @ (met[0] * q - 2 * with_mean) - met[1:] @ q)


def _steps(sets: RiskSets) -> tuple[FloatArray, FloatArray]:
    """The weight (steps,) and the mean of x (r, steps) of every step, as `sums` defines them."""
    line, tied = sets.timeline, sets.timeline.tied
    weights, number = line.weight.copy(), line.number[tied]
    weights[tied] = 0.0
    surviving = (line.weight[tied] - sets.share[tied]) / sets.share[tied + 1]  # a + b R0 / S0 = 1
    slot = tied.repeat(number)
    f = (np.arange(len(slot)) - (np.cumsum(number) - number).repeat(number)) / line.number[slot]
    u = 1 - f * (1 - surviving).repeat(number)
    means = ((1 - f) * sets.means[:, slot] + f * sets.means[:, slot + 1]) / u
    return np.append(weights, line.weight[slot] / line.number[slot]), np.hstack([sets.means, means])

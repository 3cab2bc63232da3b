"""The likelihood of a Poisson or binomial model, as sums over blocks of rows.

With working design X (m, r), eta = X theta + offset, and a family's derivatives by eta, the score
is X' slope and the observed information is X' diag(curvature) X.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from epimodels.design.blocks import Block, Rows, weighted_crossproduct
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.glm.families import Family, Tally
from epimodels.likelihood.kernel import (
    DIRECTION_TOLERANCE,
    EDGE_TOLERANCE,
    Cuts,
    Evaluation,
    Information,
    Kernel,
    worst,
)
from epimodels.sampling.influences import BlockInfluences, Influences

_NEAR = 10 * EDGE_TOLERANCE  # a row this close to the edge is on it, but for rounding
_PILOT_FROM = 150_000  # rows
_PILOT_ROWS = 30_000


@dataclass(frozen=True)
class Predictor:
    """A family, and the `unit` in which its linear predictor's distance to an edge is measured."""

    family: Family
    unit: float

    def eta(self, theta: FloatArray, block: Block[Tally]) -> FloatArray:
        eta, offset = block.design @ theta, block.outcome.offset
        return eta if offset is None else eta + offset

    def edges(self, eta: FloatArray, tally: Tally) -> list[tuple[float, FloatArray, BoolArray]]:
        """For each edge: its side, how far each row is past it, and which rows may not touch it."""
        family, found = self.family, []
        if np.isfinite(family.lower):
            found.append((-1.0, (family.lower - eta) / self.unit, tally.events > 0))
        if np.isfinite(family.upper):
            found.append((1.0, (eta - family.upper) / self.unit, tally.rest > 0))
        return found

    def evaluate(self, theta: FloatArray, block: Block[Tally]) -> Evaluation:
        eta, tally, design = self.eta(theta, block), block.outcome, block.design
        for _, past, strict in self.edges(eta, tally):
            furthest = past.max(initial=-1.0)
            if furthest > EDGE_TOLERANCE or (furthest > -_NEAR and strict[past > -_NEAR].any()):
                return Evaluation.invalid(len(theta))
        loglike, slope, curvature = self.family.terms(eta, tally.events, tally.rest)
        return Evaluation(loglike, slope @ design, weighted_crossproduct(design, curvature))

    def weights(self, theta: FloatArray, block: Block[Tally]) -> tuple[FloatArray, BoolArray]:
        """Each row's expected information, and whether it is on the edge, where that is zeroed."""
        eta, tally = self.eta(theta, block), block.outcome
        on_edge = np.zeros(len(eta), dtype=bool)
        for _, past, strict in self.edges(eta, tally):
            on_edge |= (past > -_NEAR) & ~strict
        return np.where(on_edge, 0.0, self.family.expected_weights(eta, tally)), on_edge

    def information(self, theta: FloatArray, block: Block[Tally]) -> Information:
        weights, on_edge = self.weights(theta, block)
        edge = block.design[on_edge] / self.unit
        return Information(weighted_crossproduct(block.design, weights), edge.T @ edge)

    def cuts(self, theta: FloatArray, margin: float, block: Block[Tally]) -> Cuts:
        found = Cuts.none(len(theta))
        for side, past, strict in self.edges(self.eta(theta, block), block.outcome):
            excess = past + margin * strict
            for kind in (strict, ~strict):
                rows = worst(np.where(kind, excess, 0.0), EDGE_TOLERANCE / 100, len(theta))
                normals = side * block.design[rows] / self.unit
                edge = self.family.upper if side > 0 else self.family.lower
                offset = block.outcome.offset
                room = np.full(len(rows), edge) - (0.0 if offset is None else offset[rows])
                found += Cuts(normals, side * room / self.unit, strict[rows])
        return found

    def obstacles(self, direction: FloatArray, block: Block[Tally]) -> Cuts:
        change, tally = block.design @ direction, block.outcome
        harmless = np.where(change > 0, self.family.may_rise(tally), tally.events == 0)
        rows = worst(np.abs(change) * ~harmless, DIRECTION_TOLERANCE, len(direction))
        return Cuts.through_origin(np.sign(change[rows, None]) * block.design[rows])

    def scores(self, theta: FloatArray, block: Block[Tally]) -> FloatArray:
        tally = block.outcome
        slope = self.family.terms(self.eta(theta, block), tally.events, tally.rest)[1]
        return block.design * slope[:, None]

    def leverages(self, theta: FloatArray, bread: FloatArray, block: Block[Tally]) -> FloatArray:
        variances = np.einsum("ij,ij->i", block.design @ bread, block.design)
        return np.asarray(self.weights(theta, block)[0] * variances)

    def constant(self, block: Block[Tally]) -> float:
        return self.family.constant(block.outcome)

    def deviance(self, theta: FloatArray, block: Block[Tally]) -> float:
        moments = self.family.moments(self.eta(theta, block))
        return float(self.family.deviances(block.outcome, *moments).sum())

    def pearson(self, theta: FloatArray, block: Block[Tally]) -> float:
        return float(
            np.sum(pearson_residuals(self.family, self.eta(theta, block), block.outcome) ** 2)
        )


def pearson_residuals(family: Family, eta: FloatArray, tally: Tally) -> FloatArray:
    (mean, complement), size = family.moments(eta), family.size(tally)
    spread = np.sqrt(size * family.variance(mean, complement))
    return (tally.events - size * mean) / np.where(spread > 0, spread, np.inf)


@dataclass(eq=False)
class GlmKernel(Kernel):
    """`rows` are those of the data, and `patterns` the fewest that give the same sums."""

    predictor: Predictor
    rows: Rows[Tally]
    patterns: Rows[Tally]
    first: FloatArray
    weight: float = 1.0

    def __post_init__(self) -> None:
        self.size = len(self.first)
        self.expected_is_observed = self.predictor.family.canonical

    def start(self) -> FloatArray:
        return self.first

    def evaluate(self, theta: FloatArray) -> Evaluation:
        return self.patterns.products(partial(self.predictor.evaluate, theta))

    def constant(self) -> float:
        return self._constant

    @cached_property
    def _constant(self) -> float:
        return self.rows.total(self.predictor.constant)

    def information(self, theta: FloatArray) -> Information:
        return self.patterns.total(partial(self.predictor.information, theta))

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        family = self.predictor.family
        if np.isinf(family.lower) and np.isinf(family.upper):
            return Cuts.none(self.size)
        return self.patterns.total(partial(self.predictor.cuts, theta, margin))

    def obstacles(self, direction: FloatArray) -> Cuts | None:
        if np.isfinite(self.predictor.family.lower):  # an identity link's maximum is finite
            return None
        return self.patterns.total(partial(self.predictor.obstacles, direction))

    def pilot(self) -> "GlmKernel | None":
        if self.patterns.n < _PILOT_FROM:
            return None
        sample = self.patterns.sample(_PILOT_ROWS)
        weight = self.weight * sample.n / self.patterns.n
        return replace(self, rows=sample, patterns=sample, weight=weight)

    def scores(self, theta: FloatArray) -> Influences:
        return BlockInfluences(self.rows, partial(self.predictor.scores, theta))

    def leverages(self, theta: FloatArray, covariance: FloatArray) -> FloatArray:
        return self.rows.stack(partial(self.predictor.leverages, theta, covariance))

    def deviance(self, theta: FloatArray) -> float:
        return self.rows.total(partial(self.predictor.deviance, theta))

    def pearson(self, theta: FloatArray) -> float:
        return self.rows.total(partial(self.predictor.pearson, theta))

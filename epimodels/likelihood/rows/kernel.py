"""The likelihood of any row model, as sums over blocks of rows.

The working parameters are the slopes of each linear predictor on the working design X (m, r), and
then the auxiliary parameters. With a row's derivatives f by its inputs, and with X standing for a
column of ones if an input is auxiliary, the score is X' f[a], and the information is
-X' diag(f[a][b]) X.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from epimodels.design.blocks import Block, Rows, Table
from epimodels.design.products import quadratic_forms, side_by_side, weighted_crossproduct
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.kernel import (
    DIRECTION_TOLERANCE,
    EDGE_TOLERANCE,
    Cuts,
    Evaluation,
    Information,
    Kernel,
    worst,
)
from epimodels.likelihood.rows.derivatives import Inputs, RowFunctions, Triangle
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.sampling.influences import BlockInfluences, Influences

_NEAR = 10 * EDGE_TOLERANCE  # a row this close to the edge is on it, but for rounding
_PILOT_FROM = 150_000  # rows
_PILOT_ROWS = 30_000  # at least


@dataclass(frozen=True)
class BlockSums(RowFunctions):
    """What one block adds to each of the kernel's sums."""

    def split(self, theta: FloatArray, design: Any) -> Inputs:
        """Each predictor without its offset, and then each auxiliary parameter."""
        count, width = len(self.likelihood.predictors), design.shape[1]
        slopes = theta[: count * width].reshape(count, width)
        return [*(design @ part for part in slopes), *theta[count * width :]]

    def inputs(self, theta: FloatArray, block: Block[RowData]) -> Inputs:
        inputs, auxiliary = self.split(theta, block.design), self.likelihood.auxiliary
        if block.outcome.offset is not None:
            inputs[0] += block.outcome.offset
        for a, parameter in enumerate(auxiliary, len(inputs) - len(auxiliary)):
            inputs[a] = np.clip(inputs[a], *parameter._limits)  # passed by rounding at most
        return inputs

    def edges(self, inputs: Inputs, data: RowData) -> Iterator[tuple[float, float, Any, BoolArray]]:
        """Each edge: its side, its place, how far each row is past it, and who may not touch it."""
        for side, edge in zip((-1.0, 1.0), self.likelihood.valid, strict=True):
            if np.isfinite(edge):
                past = side / self.unit * (inputs[0] - edge)
                yield side, edge, past, self.obstacles(data.y, inputs)[side,]

    def evaluate(self, theta: FloatArray, block: Block[RowData]) -> Evaluation:
        inputs, data, design = self.inputs(theta, block), block.outcome, block.design
        for _, _, past, strict in self.edges(inputs, data):
            furthest = past.max(initial=-1.0)
            if furthest > EDGE_TOLERANCE or (furthest > -_NEAR and strict[past > -_NEAR].any()):
                return Evaluation.invalid(len(theta))
        values, first, second = self.derivatives(data.y, inputs)
        score = [self._sum(a, _weighted(part, block), design) for a, part in enumerate(first)]
        loglike = float(_weighted(values, block).sum())
        information = self._matrix(second, block)
        information *= -1  # in place, as it may be large
        return Evaluation(loglike, np.concatenate(score), information)

    def expected(self, theta: FloatArray, block: Block[RowData]) -> tuple[Triangle, BoolArray]:
        """Each row's information, and whether it is on the edge, where that is zeroed."""
        model, inputs, data = self.likelihood, self.inputs(theta, block), block.outcome
        on_edge = np.zeros(len(inputs[0]), dtype=bool)
        for _, _, past, strict in self.edges(inputs, data):
            on_edge |= (past > -_NEAR) & ~strict
        if model._writes("row_information"):
            found = self.on_scales(self.call(model.row_information, inputs, data.y), inputs)
        else:
            found = [[-part for part in row] for row in self.derivatives(data.y, inputs).second]
        if on_edge.any():
            found = [[np.where(on_edge, 0.0, part) for part in row] for row in found]
        return found, on_edge

    def information(self, theta: FloatArray, block: Block[RowData]) -> Information:
        found, on_edge = self.expected(theta, block)
        edge = _widened(block.design[on_edge] / self.unit, len(theta))
        return Information(self._matrix(found, block), edge.T @ edge)

    def cuts(self, theta: FloatArray, margin: float, block: Block[RowData]) -> Cuts:
        found, offset = Cuts.none(len(theta)), block.outcome.offset
        for side, edge, past, strict in self.edges(self.inputs(theta, block), block.outcome):
            excess = past + margin * strict
            for kind in (strict, ~strict):
                rows = worst(np.where(kind, excess, 0.0), EDGE_TOLERANCE / 100, len(theta))
                normals = _widened(side * block.design[rows] / self.unit, len(theta))
                room = np.full(len(rows), edge) - (0.0 if offset is None else offset[rows])
                found += Cuts(normals, side * room / self.unit, strict[rows])
        return found

    def hindrances(self, at: FloatArray, direction: FloatArray, block: Block[RowData]) -> Cuts:
        """The rows that `direction` harms most. An auxiliary in no obstacle is held where it is."""
        design, found = block.design, Cuts.none(len(direction))
        changes, count = self.split(direction, design), len(self.likelihood.predictors)
        held = np.arange(len(changes)) >= count
        obstacles = self.obstacles(block.outcome.y, self.inputs(at, block))
        if np.isfinite(self.likelihood.valid[1]):
            obstacles[1.0,] = np.ones(len(design), dtype=bool)
        for short, rows in obstacles.items():
            combination = np.pad(np.array(short, float), (0, len(changes) - len(short)))
            held &= combination == 0
            change: Any = sum(combination[a] * changes[a] for a in np.flatnonzero(combination))
            harmed = worst(change * rows, DIRECTION_TOLERANCE, len(direction))
            slopes = [weight * design[harmed] for weight in combination[:count]]
            normals = np.hstack([*slopes, np.tile(combination[count:], (len(harmed), 1))])
            found += Cuts.through_origin(normals)
        for j in (np.flatnonzero(held) + len(direction) - len(changes)).tolist():
            if abs(direction[j]) > DIRECTION_TOLERANCE:
                found += Cuts.through_origin(np.sign(direction[j]) * np.eye(1, len(direction), j))
        return found

    def scores(self, theta: FloatArray, block: Block[RowData]) -> FloatArray:
        first = self.derivatives(block.outcome.y, self.inputs(theta, block)).first
        columns = [_weighted(part, block)[:, None] for part in first]
        for a in range(len(self.likelihood.predictors)):
            columns[a] = block.design * columns[a]
        return side_by_side(columns)

    def leverages(self, theta: FloatArray, bread: FloatArray, block: Block[RowData]) -> FloatArray:
        width = block.design.shape[1]
        variances = quadratic_forms(block.design, bread[:width, :width])
        return np.asarray(_weighted(self.expected(theta, block)[0][0][0], block) * variances)

    def constant(self, block: Block[RowData]) -> float:
        return self.likelihood._constant(block.outcome)

    def _sum(self, a: int, values: FloatArray, design: Any) -> FloatArray:
        """X' values, for the X of input `a`."""
        is_predictor = a < len(self.likelihood.predictors)
        return np.asarray(values @ design if is_predictor else values.sum(keepdims=True))

    def _matrix(self, second: Triangle, block: Block[RowData]) -> FloatArray:
        design, count = block.design, len(self.likelihood.predictors)
        if len(second) == 1:
            return weighted_crossproduct(design, _weighted(second[0][0], block))
        ends = np.cumsum([0] + [design.shape[1]] * count + [1] * (len(second) - count))
        matrix = np.zeros((ends[-1], ends[-1]))
        for a, row in enumerate(second):
            for b, values in enumerate(row):
                if np.ndim(values) == 0 and values == 0:
                    continue
                rows, columns = slice(*ends[a : a + 2]), slice(*ends[b : b + 2])
                if a < count:
                    matrix[rows, columns] = weighted_crossproduct(design, _weighted(values, block))
                else:
                    matrix[rows, columns] = self._sum(b, _weighted(values, block), design)
                matrix[columns, rows] = matrix[rows, columns].T
        return matrix


def _weighted(values: Any, block: Block[RowData]) -> FloatArray:
    weights = block.outcome.weights
    if weights is not None:
        return np.asarray(values * weights)
    return np.asarray(values) if np.ndim(values) else np.full(len(block.design), float(values))


def _widened(normals: FloatArray, size: int) -> FloatArray:
    """Rows for the first predictor's slopes, as rows for all the parameters."""
    return np.pad(normals, [(0, 0), (0, size - normals.shape[1])])


@dataclass(eq=False)
class RowKernel(Kernel):
    """`rows` are those of the data, and `patterns` the fewest that give the same sums."""

    sums: BlockSums
    rows: Rows[RowData]
    patterns: Rows[RowData]
    first: FloatArray
    weight: float = 1.0

    def __post_init__(self) -> None:
        self.size, model = len(self.first), self.sums.likelihood
        limits = np.reshape([parameter._limits for parameter in model.auxiliary], (-1, 2))
        normals = np.eye(len(limits), self.size, self.size - len(limits))
        signed = np.r_[-limits[:, 0], limits[:, 1]]
        both = Cuts(np.vstack([-normals, normals]), signed, np.zeros(len(signed), dtype=bool))
        self.bounds = both[np.isfinite(signed)]
        self._has_edges = bool(np.isfinite(model.valid).any())
        is_limited = self._has_edges or len(self.bounds)
        self.expected_is_observed = not (model._has_own_information or is_limited)
        if model._has_cut_points:
            gaps = np.diff(normals, axis=0)
            self.bounds += Cuts(-gaps, np.zeros(len(gaps)), np.ones(len(gaps), dtype=bool))

    def start(self) -> FloatArray:
        return self.first

    def sums_at(self, theta: FloatArray) -> BlockSums:
        """`sums`, with the best values for `theta` of any parameters that were eliminated."""
        return self.sums

    def evaluate(self, theta: FloatArray) -> Evaluation:
        if len(self.bounds) and self.bounds.slack(theta).min() < -EDGE_TOLERANCE:
            return Evaluation.invalid(self.size)
        return self.patterns.products(partial(self.sums.evaluate, theta))

    def constant(self) -> float:
        return self._constant

    @cached_property
    def _constant(self) -> float:
        return (
            self.rows.total(self.sums.constant)
            if self.sums.likelihood._writes("_constant")
            else 0.0
        )

    def information(self, theta: FloatArray) -> Information:
        finite, edge = self.patterns.products(partial(self.sums.information, theta))
        reached = self.bounds.normals[self.bounds.slack(theta) < _NEAR]
        return Information(finite, edge + reached.T @ reached)

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        found = self.bounds[self.bounds.slack(theta, margin) < -EDGE_TOLERANCE / 100]
        if not self._has_edges:
            return found
        return found + self.patterns.total(partial(self.sums.cuts, theta, margin))

    def obstacles(self, direction: FloatArray) -> Cuts | None:
        if np.isfinite(self.sums.likelihood.valid[0]):  # an identity link's maximum is finite
            return None
        return self.patterns.total(partial(self.sums.hindrances, self.first, direction))

    def pilot(self) -> "RowKernel | None":
        if self.patterns.n < _PILOT_FROM:
            return None
        sample = self.patterns.sample(max(_PILOT_ROWS, self.patterns.n // 16))
        weight = self.weight * sample.n / self.patterns.n
        return replace(self, rows=sample, patterns=sample, weight=weight)

    def scores(self, theta: FloatArray) -> Influences:
        return BlockInfluences(self.rows, partial(self.sums.scores, theta), coded=True)

    def leverages(self, theta: FloatArray, covariance: FloatArray) -> FloatArray:
        model = self.sums.likelihood
        if len(model.predictors) > 1 or not model._writes("row_information"):
            return super().leverages(theta, covariance)
        return self.rows.stack(partial(self.sums.leverages, theta, covariance))

    def check(self, theta: FloatArray) -> None:
        """Try the model's written derivatives on some of the rows."""
        sample: Table[RowData] = self.rows.sample(500)
        block = Block(sample, slice(0, min(sample.n, 500)))
        with np.errstate(all="ignore"):
            self.sums.check(block.outcome.y, self.sums.inputs(theta, block))

"""The piecewise-exponential likelihood, as sums over blocks of unsplit rows.

Row i has the hazard exp(a[c] + eta[i]) in cell c, where it spends time t[i, c], and
eta = X b + offset. With mu[i, c] = w[i] t[i, c] exp(a[c] + eta[i]), the log-likelihood is

    sum(w d (a[last] + eta)) - sum(mu)

Its derivatives need only the sums of mu over cells and over rows, so t is never formed.
The working parameters are `a` of the cells that have person-time, and then `b`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from epimodels.design.blocks import Block, Rows, Table, Transform, row_blocks, select
from epimodels.design.products import ungrouped, weighted_crossproduct
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.follow_up import inner
from epimodels.likelihood.kernel import DIRECTION_TOLERANCE, Cuts, Evaluation, Kernel, worst
from epimodels.likelihood.piecewise.cells import Cells, Passage, Totals
from epimodels.sampling.influences import Influences

# The log-likelihood, the slopes' score and information, and `Cells.sums` of the relative rates.
Sums = tuple[float, FloatArray, FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Hazards:
    """Working parameters without the data. A cell that is not `followed` has a rate of 0."""

    cells: Cells
    followed: IntArray
    theta: FloatArray

    @cached_property
    def levels(self) -> FloatArray:
        levels = np.full(self.cells.count, -np.inf)
        levels[self.followed] = self.theta[: len(self.followed)]
        return levels

    @property
    def slopes(self) -> FloatArray:
        return self.theta[len(self.followed) :]

    def relative(self, way: Passage, design: FloatArray) -> tuple[FloatArray, FloatArray]:
        """eta, and the weight times its exponential."""
        eta = design @ self.slopes
        eta += 0.0 if way.offset is None else way.offset
        return eta, np.exp(eta) if way.weights is None else np.exp(eta) * way.weights

    def sums(self, block: Block[Passage]) -> Sums:
        way, design = block.outcome, block.design
        eta, relative = self.relative(way, design)
        expected = relative * self.cells.integral(way, np.exp(self.levels))
        return (
            inner(way.events, eta) - float(expected.sum()),
            (way.events - expected) @ design,
            weighted_crossproduct(design, expected),
            self.cells.sums(way, relative, ungrouped(design)),
        )

    def scores(self, way: Passage, design: FloatArray) -> FloatArray:
        gaps = self.cells.times(way) * -np.exp(self.levels)
        gaps *= self.relative(way, design)[1][:, None]
        gaps[np.arange(len(gaps)), way.last] += way.events
        return np.hstack([gaps[:, self.followed], design * gaps.sum(axis=1, keepdims=True)])

    def obstacles(self, highest: IntArray, block: Block[Passage]) -> Cuts:
        """With theta as a direction: hazards that rise while at risk, or fall at an event."""
        way, change, size = block.outcome, block.design @ self.slopes, len(self.theta)
        found = Cuts.none(size)
        for side, cell, counts in (
            (1.0, highest[way.first, way.last % self.cells.width], way.tail > 0),
            (-1.0, way.last, way.events > 0),
        ):
            harm = np.where(counts, side * (self.levels[cell] + change), 0.0)
            rows = worst(harm, DIRECTION_TOLERANCE, size)
            normals = np.hstack([cell[rows, None] == self.followed, block.design[rows]])
            found += Cuts.through_origin(side * normals)
        return found


@dataclass(frozen=True, eq=False)
class Scores(Influences):
    """Each row's score. That has a column a cell, so only a few rows' exist at a time."""

    rows: Rows[Passage]
    hazards: Hazards
    basis: Transform

    def crossproduct(self) -> FloatArray:
        return self.rows.total(partial(_crossproduct, self.hazards))

    def stack(self) -> FloatArray:
        return self.rows.stack(self.function)

    @property
    def function(self) -> Callable[[Block[Passage]], FloatArray]:
        return partial(_scores, self.hazards)

    def crossproduct_of_sums(self, groups: IntArray) -> FloatArray:
        return np.asarray(sum(part.T @ part for part in self._cluster_sums(groups)))

    def _cluster_sums(self, clusters: IntArray) -> Iterator[FloatArray]:
        assert isinstance(self.rows, Table)
        order, size = np.argsort(clusters, kind="stable"), len(self.hazards.theta)
        # The last cluster of a block may go on in the next, so its sum is carried over.
        carried, carried_code = np.zeros((1, size)), clusters[order[:1]]
        for block in row_blocks(len(order), self.hazards.cells.count + size):
            rows = order[block]
            design = self.basis(self.rows.frame.design(rows))
            scores = self.hazards.scores(select(self.rows.outcome, rows), design)
            codes = np.append(carried_code, clusters[rows])
            starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
            sums = np.add.reduceat(np.vstack([carried, scores]), starts)
            carried, carried_code = sums[-1:], codes[-1:]
            yield sums[:-1]
        yield carried


def _scores(hazards: Hazards, block: Block[Passage]) -> FloatArray:
    return hazards.scores(block.outcome, block.design)


def _crossproduct(hazards: Hazards, block: Block[Passage]) -> FloatArray:
    way, design = block.outcome, block.design
    parts = row_blocks(len(design), hazards.cells.count + design.shape[1])
    scores = (hazards.scores(select(way, part), design[part]) for part in parts)
    return np.asarray(sum(part.T @ part for part in scores))


class PiecewiseKernel(Kernel):
    """`rows` have the working design that `basis` makes, with `slopes` columns."""

    def __init__(
        self, cells: Cells, rows: Rows[Passage], basis: Transform, slopes: int, totals: Totals
    ) -> None:
        self.cells, self.rows, self.basis, self.totals = cells, rows, basis, totals
        self.followed = np.flatnonzero(totals.passing > 0)
        self.size, self.weight = len(self.followed) + slopes, float(totals.events.sum())
        self._events = totals.events[self.followed]
        some = np.where(self._events > 0, self._events, self._events[self._events > 0].min() / 2)
        with np.errstate(all="ignore"):  # the model refuses a start that is not finite
            self._start = np.append(np.log(some / totals.exposure[self.followed]), np.zeros(slopes))

    def start(self) -> FloatArray:
        return self._start

    @cached_property
    def at_start(self) -> Evaluation:
        """It shows which coefficients are aliased, and the solver then need not repeat it."""
        with np.errstate(all="ignore"):
            return self._evaluate(self._start)

    def evaluate(self, theta: FloatArray) -> Evaluation:
        return self.at_start if np.array_equal(theta, self._start) else self._evaluate(theta)

    def obstacles(self, direction: FloatArray) -> Cuts:
        change = Hazards(self.cells, self.followed, direction)
        return self.rows.total(partial(change.obstacles, self.cells.highest(change.levels)))

    def scores(self, theta: FloatArray) -> Scores:
        return Scores(self.rows, Hazards(self.cells, self.followed, theta), self.basis)

    def _evaluate(self, theta: FloatArray) -> Evaluation:
        hazards, levels = Hazards(self.cells, self.followed, theta), theta[: len(self.followed)]
        loglike, score, information, sums = self.rows.products(hazards.sums)
        sums = sums[:, self.followed] * np.exp(levels)
        expected, cross = sums[0], sums[1:]
        return Evaluation(
            loglike + float(self._events @ levels),
            np.r_[self._events - expected, score],
            np.block([[np.diag(expected), cross.T], [cross, information]]),
        )

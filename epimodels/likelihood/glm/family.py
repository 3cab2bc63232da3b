"""What the Poisson and binomial likelihoods share: both are linear in two tallies of each row."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Rows, Table
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import Obstacles, Outcome, RowData, RowLikelihood, Sizes
from epimodels.likelihood.rows.links import LINKS
from epimodels.likelihood.rows.response import Response

TINY = 1e-150  # stands for a mean of 0 on the edge; its square is still a number

Derivatives = tuple[FloatArray, FloatArray, FloatArray]


class Tally(NamedTuple):
    """The `events`, and the `rest`: the non-cases, or for rates the person-time.

    Weights are multiplied into both. `repeats` says how many like observations a row then stands
    for, and None means one.
    """

    events: FloatArray
    rest: FloatArray
    repeats: FloatArray | None = None


class Family(RowLikelihood):
    """A distribution of tallies. A subclass gives `outcome`, `row_loglike` and the five below."""

    _family: str  # R's name
    _canonical_link: str

    def row_information(self, y: Tally, eta: FloatArray, *auxiliary: float) -> FloatArray:
        slope = LINKS[self.link].slope(eta)
        variance = np.maximum(self._variance(*self._moments(eta)), 1e-300)
        return np.asarray(self._size(y) * slope * (slope / variance))

    def obstacles(self, y: Tally) -> Obstacles:
        return {(1,): y.rest > 0, (-1,): y.events > 0}

    def _size(self, y: Tally) -> FloatArray:
        """What the mean is a mean over: person-time or trials."""
        raise NotImplementedError

    def _variance(self, mean: Any, complement: Any) -> Any:
        raise NotImplementedError

    def _deviances(self, y: Tally, mean: FloatArray, complement: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _first_guess(self, y: Tally) -> FloatArray:
        """Each row's own mean, moved off the edge as R's glm does at its start."""
        raise NotImplementedError

    def _weighted(self, frame: ModelFrame) -> tuple[Tally, FloatArray | None]:
        """The tallies with their weights, and the offset that is left."""
        raise NotImplementedError

    @property
    def _has_own_information(self) -> bool:
        return self.link != self._canonical_link

    def _moments(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and its complement, without the rounding error that can pass the edge."""
        link, inside = LINKS[self.link], np.clip(eta, *self.valid)
        return link.mean(inside), link.complement(inside)

    def _pearson_residuals(self, y: Tally, eta: FloatArray) -> FloatArray:
        (mean, complement), size = self._moments(eta), self._size(y)
        spread = np.sqrt(size * self._variance(mean, complement))
        return np.asarray((y.events - size * mean) / np.where(spread > 0, spread, np.inf))

    def _deviance_residuals(self, y: Tally, eta: FloatArray) -> FloatArray:
        mean, complement = self._moments(eta)
        roots = np.sqrt(self._deviances(y, mean, complement))
        return np.asarray(np.copysign(roots, y.events - self._size(y) * mean))

    def _row_data(self, frame: ModelFrame) -> tuple[RowData, BoolArray | None]:
        tally, offset = self._weighted(frame)
        if offset is not None:
            cause = f"The offset {frame.labels['offset']} is infinite"
            Response(frame).refuse(np.isinf(offset), cause, "Drop those rows")
        return RowData(Outcome(tally), None, offset), self._size(tally) > 0

    def _collapsed(self, rows: Table[RowData]) -> Table[RowData]:
        """One row for each covariate pattern, if those are few."""
        found = rows.frame.patterns() if rows.outcome.offset is None and rows.n else None
        if found is None:
            return rows
        patterns, first = found
        sums: list[Any] = [np.bincount(patterns, part, len(first)) for part in rows.outcome.y[:2]]
        return Table(rows.frame.take(first), RowData(Outcome(Tally(*sums)), None, None))

    def _sizes(self, rows: Rows[RowData]) -> Sizes:
        count, events, size, offset = rows.total(self._totals)
        if not count:
            return Sizes(0, 0.0, 1.0, 0.0)
        mean = events / size
        if self._variance(mean, 1 - mean) == 0:
            mean = abs(mean - 0.5 / max(size, 1.0))
        level = float(LINKS[self.link].predictor(np.asarray(mean))) - offset / size
        unit = mean if self.link == "identity" else 1.0
        return Sizes(count, level, unit, size * self._variance(mean, 1 - mean))

    def _totals(self, block: Block[RowData]) -> tuple[int, float, float, float]:
        tally, offset = block.outcome.y, block.outcome.offset
        size = self._size(tally)
        return (
            len(size),
            tally.events.sum(),
            size.sum(),
            0.0 if offset is None else np.sum(size * offset),
        )


def divergence(observed: FloatArray, expected: FloatArray) -> FloatArray:
    """o log(o / e) - o + e, which keeps its digits where the two are close."""
    gap = observed - expected
    excess = np.maximum(gap / np.maximum(expected, 1e-300), 1e-16 - 1)
    return np.asarray(np.maximum(special.xlog1py(observed, excess) - gap, 0.0))


def family_of(kernel: RowKernel) -> Family:
    assert isinstance(kernel.sums.likelihood, Family)
    return kernel.sums.likelihood


def sum_of_squares(kernel: RowKernel, kind: str, theta: FloatArray) -> float:
    """Of the "deviance" or "pearson" residuals."""
    return kernel.rows.total(
        partial(_squares, kernel.sums_at(theta), family_of(kernel), kind, theta)
    )


def _squares(
    sums: BlockSums, family: Family, kind: str, theta: FloatArray, block: Block[RowData]
) -> float:
    y, eta = block.outcome.y, sums.inputs(theta, block)[0]
    if kind == "pearson":
        return float(np.sum(family._pearson_residuals(y, eta) ** 2))
    return float(family._deviances(y, *family._moments(eta)).sum())

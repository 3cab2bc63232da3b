"""The Poisson likelihood with an intercept for each stratum, at its best value for the slopes.

That value makes a stratum's expected events add up to its observed ones, Y. What is left is the
likelihood given Y, which is multinomial. With M the mean of X in each stratum, by the expected
counts mu, the score is X' (y - mu), and the information is X' diag(mu) X - M' diag(Y) M.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from epimodels.design.blocks import Block, PartitionedTable, Rows, Table, add
from epimodels.design.products import add_by, quadratic_forms, weighted_crossproduct
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.kernel import DIRECTION_TOLERANCE, Cuts, Evaluation, worst
from epimodels.likelihood.rows.derivatives import Inputs
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.sampling.influences import BlockInfluences, Influences

T = TypeVar("T")
_BLOCK_CELLS = 2**19  # in long blocks, the sums of one column stay in cache


@dataclass(frozen=True, kw_only=True)
class StrataSums(BlockSums):
    intercepts: FloatArray

    def inputs(self, theta: FloatArray, block: Block[RowData]) -> Inputs:
        (eta,) = super().inputs(theta, block)
        return [eta + self.intercepts.take(_codes(block._table)[block.rows])]

    def expected_counts(self, theta: FloatArray, block: Block[RowData]) -> FloatArray:
        return np.asarray(block.outcome.y.rest * np.exp(self.inputs(theta, block)[0]))


@dataclass(eq=False, kw_only=True)
class StrataKernel(RowKernel):
    """`events` has each stratum's. One with none has no rows here. The design lost `centre`."""

    events: FloatArray
    centre: FloatArray

    def sums_at(self, theta: FloatArray) -> StrataSums:
        work = partial(_log_totals, self.sums, theta, len(self.events))
        with np.errstate(all="ignore"):
            intercepts = np.log(self.events) - _over_tables(self.rows, work, np.logaddexp)
        intercepts[self.events == 0] = -np.inf
        return StrataSums(self.sums.likelihood, intercepts=intercepts)

    def evaluate(self, theta: FloatArray) -> Evaluation:
        return (self._evaluated(theta) if theta.any() else self._at_zero)[0]

    def identify(self, coordinates: Coordinates) -> Coordinates:
        """Alias the columns that never vary within a stratum."""
        at, gross = self._at_zero
        return coordinates.identified_by(at.information, gross) if self.size else coordinates

    def obstacles(self, direction: FloatArray) -> Cuts:
        """The likelihood falls in the end if any row outruns one of its stratum that has events."""
        work = partial(_extremes, direction, len(self.events))
        values, design = _over_tables(self.rows, work, _more_extreme)
        strata = worst(values.sum(axis=0), DIRECTION_TOLERANCE, self.size)
        return Cuts.through_origin(design[0, strata] - design[1, strata])

    def pilot(self) -> None:
        """A sample of the rows would leave most small strata with one."""

    def scores(self, theta: FloatArray) -> Influences:
        sums, _, means = self._pass(theta)
        return BlockInfluences(self.rows, partial(_scores, sums, theta, means))

    def leverages(self, theta: FloatArray, covariance: FloatArray) -> FloatArray:
        sums, _, means = self._pass(theta)

        def of_block(block: Block[RowData]) -> FloatArray:
            codes = _codes(block._table)[block.rows]
            forms = quadratic_forms(np.asarray(block.design) - means[codes], covariance)
            return sums.expected_counts(theta, block) * (forms + 1 / self.events[codes])

        return self.rows.stack(of_block)

    @cached_property
    def _at_zero(self) -> tuple[Evaluation, FloatArray]:
        return self._evaluated(np.zeros(self.size))

    def _evaluated(self, theta: FloatArray) -> tuple[Evaluation, FloatArray]:
        """With the size of the information's diagonal before any cancellation."""
        _, at, means = self._pass(theta)
        information = at.information - weighted_crossproduct(means, self.events)
        return at._replace(information=information), np.diag(at.information)

    def _pass(self, theta: FloatArray) -> tuple[StrataSums, Evaluation, FloatArray]:
        """The intercepts, the evaluation were they known, and M, (strata, r)."""
        sums = self.sums_at(theta)
        at, totals = _over_tables(self.rows, partial(_products, sums, theta), add)
        return sums, at, (totals[1:] / np.where(self.events > 0, self.events, 1.0)).T


def _over_tables(
    rows: Rows[RowData], function: Callable[[Table[RowData]], T], combine: Callable[[T, T], T]
) -> T:
    """An array with a value for each stratum is too large to make for every block."""
    if isinstance(rows, PartitionedTable):
        return rows._pass(function, combine)
    assert isinstance(rows, Table)
    return function(rows)


def _codes(table: Table[RowData]) -> IntArray:
    assert table.frame.strata is not None
    return table.frame.strata.codes


def _log_totals(sums: BlockSums, theta: FloatArray, count: int, table: Table[RowData]) -> Any:
    """The logarithm of each stratum's expected events without its intercept."""
    eta, codes = table.stack(lambda block: sums.inputs(theta, block)[0]), _codes(table)
    top = np.full(count, -np.inf)
    np.maximum.at(top, codes, eta)
    eta -= top.take(codes)
    with np.errstate(divide="ignore"):
        return top + np.log(np.bincount(codes, table.outcome.y.rest * np.exp(eta, out=eta), count))


def _products(
    sums: StrataSums, theta: FloatArray, table: Table[RowData]
) -> tuple[Evaluation, FloatArray]:
    totals, codes = np.zeros((1 + len(theta), len(sums.intercepts))), _codes(table)

    def of_block(block: Block[RowData]) -> Evaluation:
        design, (eta,) = block.design, sums.inputs(theta, block)
        values, first, second = sums.likelihood.row_loglike(block.outcome.y, eta)
        add_by(totals, codes[block.rows], -second, design)
        return Evaluation(values.sum(), first @ design, weighted_crossproduct(design, -second))

    return table.total(of_block, min_rows=_BLOCK_CELLS // (1 + len(theta))), totals


def _scores(
    sums: StrataSums, theta: FloatArray, means: FloatArray, block: Block[RowData]
) -> FloatArray:
    """A row moves its stratum's intercept too, so only its distance from the mean counts."""
    residuals = block.outcome.y.events - sums.expected_counts(theta, block)
    centred = np.asarray(block.design) - means[_codes(block._table)[block.rows]]
    return np.asarray(centred * residuals[:, None])


def _extremes(direction: FloatArray, count: int, table: Table[RowData]) -> Any:
    """In each stratum, the row that rises most, and that with events which falls most.

    Their rise and fall are (2, strata), and their rows of the design (2, strata, r).
    """
    change, codes = table.stack(lambda block: block.design @ direction), _codes(table)
    values, design = np.full((2, count), -np.inf), np.zeros((2, count, len(direction)))
    for k, own in enumerate([change, np.where(table.outcome.y.events > 0, -change, -np.inf)]):
        np.maximum.at(values[k], codes, own)
        rows = np.flatnonzero(own == values[k].take(codes))
        strata, first = np.unique(codes[rows], return_index=True)
        design[k, strata] = table.take(rows[first]).design(slice(0, None))
    return values, design


def _more_extreme(first: Any, second: Any) -> Any:
    wins = first[0] >= second[0]
    return np.where(wins, first[0], second[0]), np.where(wins[..., None], first[1], second[1])

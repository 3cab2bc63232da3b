"""What each row adds to some estimates, to first order.

Row i's influence is the derivative of the estimates by the logarithm of its weight. The (n, k)
array of them may be too large to hold, so it is known by the sums that a variance needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from epimodels.design.blocks import Block, Rows, Table
from epimodels.design.products import Coded, Compact, add_by, sums_by, weighted_crossproduct
from epimodels.estimate import FloatArray, IntArray

_MANY_SUMS = 2**23


class Influences(ABC):
    """The influences of n rows on k estimates."""

    @abstractmethod
    def stack(self) -> FloatArray:
        """All of them, (n, k)."""

    def scaled(self, factors: FloatArray) -> "Influences":
        """Each row's, times its factor (n,)."""
        return StoredInfluences(self.stack() * factors[:, None])

    def crossproduct(self) -> FloatArray:
        """The sum of their outer products, (k, k)."""
        return _crossproduct(self.stack())

    def sums(self, groups: IntArray) -> FloatArray:
        """Their sums within groups that are numbered from 0, (groups, k)."""
        return sums_by(groups, int(groups.max()) + 1, np.ones(len(groups)), self.stack())[1:].T

    def crossproduct_of_sums(self, groups: IntArray) -> FloatArray:
        return _crossproduct(self.sums(groups))


@dataclass(frozen=True)
class StoredInfluences(Influences):
    values: FloatArray

    def stack(self) -> FloatArray:
        return self.values


@dataclass(frozen=True)
class BlockInfluences(Influences):
    """Influences that `function` computes for one block of the rows at a time.

    If `coded`, they are `Coded` whenever the design is, so that the blocks can be long.
    """

    rows: Rows[Any]
    function: Callable[[Block[Any]], FloatArray]
    coded: bool = False

    def stack(self) -> FloatArray:
        return self.rows.stack(self.function)

    def scaled(self, factors: FloatArray) -> Influences:
        return replace(self, function=lambda b: self.function(b) * factors[b.rows, None])

    def crossproduct(self) -> FloatArray:
        work = partial(_block_crossproduct, self.function)
        return self.rows.products(work) if self.coded else self.rows.total(work)

    def sums(self, groups: IntArray) -> FloatArray:
        def add_block(block: Block[Any], sums: FloatArray) -> None:
            values = self.function(block)
            add_by(sums, groups[block.rows], np.ones(len(values)), values)

        assert isinstance(self.rows, Table)
        width = self.function(Block(self.rows, slice(0, 1))).shape[1]
        return self.rows.accumulate(add_block, (1 + width, int(groups.max()) + 1))[1:].T

    def crossproduct_of_sums(self, groups: IntArray) -> FloatArray:
        assert isinstance(self.rows, Table)
        first, count = self.function(Block(self.rows, slice(0, 1))), int(groups.max()) + 1
        if not isinstance(first, Coded) or count * first.width < _MANY_SUMS:
            return super().crossproduct_of_sums(groups)
        # A small group has few of a wide factor's levels, so the sums are sparse.
        parts = self.rows.total(lambda block: [cast(Coded, self.function(block)).sparse()])
        members = sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
        sums = members.T.tocsr() @ sparse.vstack(parts)
        return np.asarray((sums.T @ sums).toarray())


def _block_crossproduct(
    function: Callable[[Block[Any]], FloatArray], block: Block[Any]
) -> FloatArray:
    return _crossproduct(function(block))


def _crossproduct(values: FloatArray) -> FloatArray:
    if isinstance(values, Compact):
        return weighted_crossproduct(values, np.ones(len(values)))
    return values.T @ values

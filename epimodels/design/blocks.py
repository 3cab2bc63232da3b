"""Sums over blocks of rows: in cache, and over the partitions of a Dask frame.

The design is filled afresh for each block, so that memory does not grow with its size. Blocks
run in turn: their NumPy calls are so short that threads lose more to the GIL than they gain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import methodcaller
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from epimodels.design.frame import ModelFrame
from epimodels.design.grouping import Grouping
from epimodels.design.partitioned import PartitionedFrame
from epimodels.design.products import Coded
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray

Outcome = TypeVar("Outcome", bound=tuple[Any, ...])  # a NamedTuple of per-row arrays or None
T = TypeVar("T")
Transform = Callable[[FloatArray], FloatArray]

BLOCK_ROWS = 16_384
_BLOCK_CELLS = 2**22  # wide designs get shorter blocks
_CACHED_CELLS = 2**22  # a design this small is kept between passes
_GROUPED_FROM = 50_000  # rows


def add(left: Any, right: Any) -> Any:
    """Add results part by part."""
    if not isinstance(left, tuple):
        return left + right
    parts = map(add, left, right)
    return left._make(parts) if hasattr(left, "_make") else tuple(parts)


def select(outcome: Outcome, rows: slice | IntArray) -> Outcome:
    make: Callable[..., Outcome] = type(outcome)
    return make(*(None if values is None else values[rows] for values in outcome))


class Block(Generic[Outcome]):
    """Some rows of a table: their outcome, and their working design (m, r) on demand.

    The design is `Coded` if a term is wide.
    """

    def __init__(self, table: "Table[Outcome]", rows: slice, grouped: bool = False) -> None:
        self._table, self.rows, self._grouped = table, rows, grouped
        self.outcome: Outcome = select(table.outcome, rows)
        self._design: FloatArray | None = None

    @property
    def design(self) -> FloatArray:
        if self._design is None:  # in Python 3.11, cached_property would make Dask's threads queue
            self._design = self._table.design(self.rows, self._grouped)
        return self._design


Adder = Callable[[Block[Outcome], FloatArray], None]


class Rows(Protocol[Outcome]):
    """The rows of a model, wherever they are."""

    @property
    def n(self) -> int: ...

    def transformed(self, transform: Transform) -> "Rows[Outcome]":
        """The same rows, with `transform` applied to each block's design."""

    def sample(self, size: int) -> "Table[Outcome]":
        """About `size` rows from all over the data, or all of them if there are few."""

    def total(
        self,
        function: Callable[[Block[Outcome]], T],
        combine: Callable[[T, T], T] = add,
        min_rows: int = 0,
    ) -> T:
        """`function` of every block, combined. Blocks have `min_rows` rows at least."""

    def products(self, function: Callable[[Block[Outcome]], T]) -> T:
        """`total`, if `function` never expands its design, which can be long and `Compact`."""

    def accumulate(self, function: Adder[Outcome], shape: tuple[int, int]) -> FloatArray:
        """A total too large to make for every block: `function` adds each block's part in place."""

    def stack(self, function: Callable[[Block[Outcome]], FloatArray]) -> FloatArray:
        """`function` of every block, one below the other."""


class Table(Generic[Outcome]):
    """Rows in memory. See `Rows`."""

    def __init__(
        self, frame: ModelFrame, outcome: Outcome, transform: Transform | None = None
    ) -> None:
        self.frame, self.outcome, self.n = frame, outcome, frame.n
        self._transform = transform
        self._width = max(len(frame.recipe.names), 1)
        self._designs: dict[tuple[int, int, bool], FloatArray] = {}
        self._grouping: Grouping | None = None
        self._long_block = 0  # the first call of `products` settles both

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_designs": {}, "_grouping": None, "_long_block": 0}

    def design(self, rows: slice, grouped: bool = False) -> FloatArray:
        design = self._designs.get((rows.start, rows.stop, grouped))
        if design is None:
            grouping = self._grouping if grouped else None
            design = self.frame.block(rows, grouping.terms if grouping else None)
            design = design if self._transform is None else self._transform(design)
            if self.n * _stored_width(design) <= _CACHED_CELLS:
                (design.dense if isinstance(design, Coded) else design).flags.writeable = False
                self._designs[rows.start, rows.stop, grouped] = design
        if grouped and self._grouping:
            return self._grouping.joined(design, rows, partial(self.design, rows))
        return design

    def transformed(self, transform: Transform) -> "Table[Outcome]":
        return Table(self.frame, self.outcome, transform)

    def sample(self, size: int) -> "Table[Outcome]":
        if self.n <= size:
            return self
        # One row at random from each stretch, so that a periodic order does no harm.
        stride = self.n // size
        rows = np.arange(size) * self.n // size + np.random.default_rng(0).integers(0, stride, size)
        return self.take(rows)

    def take(self, rows: IntArray) -> "Table[Outcome]":
        return Table(self.frame.take(rows), select(self.outcome, rows), self._transform)

    def reordered(self, order: IntArray) -> "Table[Outcome]":
        """As `take`, but it copies only what the design is made from."""
        index = pd.RangeIndex(len(order))
        variables = {label: part.take(order) for label, part in self.frame.variables.items()}
        frame = ModelFrame(self.frame.recipe, index, index, 0, None, variables)
        return Table(frame, select(self.outcome, order), self._transform)

    def total(
        self,
        function: Callable[[Block[Outcome]], T],
        combine: Callable[[T, T], T] = add,
        min_rows: int = 0,
    ) -> T:
        blocks = row_blocks(self.n, self._width, min_rows)
        with np.errstate(all="ignore"):  # callers check the result
            return reduce(combine, (function(Block(self, rows)) for rows in blocks))

    def products(self, function: Callable[[Block[Outcome]], T]) -> T:
        if not self._long_block:
            self._prepare_products()
        blocks, grouped = row_blocks(self.n, self._width, self._long_block), bool(self._grouping)
        with np.errstate(all="ignore"):
            return reduce(add, (function(Block(self, rows, grouped)) for rows in blocks))

    def _prepare_products(self) -> None:
        length = BLOCK_ROWS
        if self._width**2 > 4 * length:
            # Each block gives a square matrix, which must not cost more than the block's rows do.
            fitting = _BLOCK_CELLS // _stored_width(self.design(slice(0, 0)))
            length = min(self._width**2 // 4, fitting)
        if self.n >= _GROUPED_FROM and self._transform is not None:
            self._grouping = Grouping.of(self.frame, self._transform, length // 8)
        self._long_block = max(length, 2 * BLOCK_ROWS) if self._grouping else length

    def accumulate(self, function: Adder[Outcome], shape: tuple[int, int]) -> FloatArray:
        total = np.zeros(shape)
        with np.errstate(all="ignore"):
            for rows in row_blocks(self.n, self._width):
                function(Block(self, rows), total)
        return total

    def stack(self, function: Callable[[Block[Outcome]], FloatArray]) -> FloatArray:
        head, *rest = row_blocks(self.n, self._width)
        with np.errstate(all="ignore"):
            first = function(Block(self, head))
            stacked = np.empty((self.n, *first.shape[1:]), order="F")
            stacked[head] = first
            for rows in rest:
                stacked[rows] = function(Block(self, rows))
        return stacked


def _stored_width(design: FloatArray) -> int:
    if isinstance(design, Coded):
        return max(len(design.places) + 2 * len(design.columns), 1)
    return max(int(design.shape[1]), 1)


def row_blocks(n: int, width: int, min_rows: int = 0) -> list[slice]:
    """Slices of `n` rows, one at least, each short enough for its design to stay in cache."""
    size = max(min(BLOCK_ROWS, _BLOCK_CELLS // max(width, 1)), min_rows)
    return [slice(i, min(i + size, n)) for i in range(0, max(n, 1), size)]


@dataclass(frozen=True)
class PartitionedTable(Generic[Outcome]):
    """Rows in a Dask frame: each pass makes a `Table` of each partition. See `Rows`."""

    frame: "PartitionedFrame"
    read: Callable[[ModelFrame], Table[Outcome]]
    transform: Transform | None = None

    @property
    def n(self) -> int:
        return self.frame.n

    def transformed(self, transform: Transform) -> "PartitionedTable[Outcome]":
        return PartitionedTable(self.frame, self.read, transform)

    def sample(self, size: int) -> Table[Outcome]:
        return self.reader(self.frame.sample)

    @property
    def reader(self) -> Callable[[ModelFrame], Table[Outcome]]:
        """Makes the table of one partition. It does not hold the data."""
        return partial(_table, self.read, self.transform)

    def total(
        self,
        function: Callable[[Block[Outcome]], T],
        combine: Callable[[T, T], T] = add,
        min_rows: int = 0,
    ) -> T:
        return self._pass(methodcaller("total", function, combine, min_rows), combine)

    def products(self, function: Callable[[Block[Outcome]], T]) -> T:
        total: T = self._pass(methodcaller("products", function), add)
        return total

    def accumulate(self, function: Adder[Outcome], shape: tuple[int, int]) -> FloatArray:
        total: FloatArray = self._pass(methodcaller("accumulate", function, shape), add)
        return total

    def _pass(self, method: Callable[[Table[Outcome]], T], combine: Callable[[T, T], T]) -> T:
        work = partial(_of_partition, self.read, self.transform, method)
        return self.frame.reduce(work, combine, description="Pass over the data")

    def stack(self, function: Callable[[Block[Outcome]], FloatArray]) -> FloatArray:
        raise needs_memory("A value for every row")


def _table(
    read: Callable[[ModelFrame], Table[Outcome]], transform: Transform | None, frame: ModelFrame
) -> Table[Outcome]:
    return read(frame) if transform is None else read(frame).transformed(transform)


def _of_partition(
    read: Callable[[ModelFrame], Table[Outcome]],
    transform: Transform | None,
    method: Callable[[Table[Outcome]], T],
    frame: ModelFrame,
) -> T:
    return method(_table(read, transform, frame))


def rows_of(
    frame: "ModelFrame | PartitionedFrame", read: Callable[[ModelFrame], Table[Outcome]]
) -> Rows[Outcome]:
    return read(frame) if isinstance(frame, ModelFrame) else PartitionedTable(frame, read)


def needs_memory(what: str) -> DataError:
    return DataError(
        f"{what} needs all rows in memory, but the data are a Dask DataFrame. "
        "Call .compute() on the data, or on a part of it, and fit that."
    )

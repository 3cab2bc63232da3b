"""Sums over blocks of rows: in cache, on threads, and over the partitions of a Dask frame.

The design is filled afresh for each block, so that memory does not grow with its size.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray
from epimodels.formula import ModelFrame, PartitionedFrame

Outcome = TypeVar("Outcome", bound=tuple[Any, ...])  # a NamedTuple of per-row arrays or None
T = TypeVar("T")
Transform = Callable[[FloatArray], FloatArray]

BLOCK_ROWS = 16_384
_BLOCK_CELLS = 2**22  # wide designs get shorter blocks
_CACHED_CELLS = 2**22  # a design this small is kept between passes
_MAX_THREADS = 8
_SMALL_PRODUCT = 900_000  # multiplications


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
    """Some rows of a table: their outcome, and their working design (m, r) on demand."""

    def __init__(self, table: "Table[Outcome]", rows: slice) -> None:
        self._table, self._rows = table, rows
        self.outcome: Outcome = select(table.outcome, rows)

    @cached_property
    def design(self) -> FloatArray:
        return self._table.design(self._rows)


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
        self._designs: dict[tuple[int, int], FloatArray] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_designs": {}}

    def design(self, rows: slice) -> FloatArray:
        design = self._designs.get((rows.start, rows.stop))
        if design is None:
            design = self.frame.design(rows)
            design = design if self._transform is None else self._transform(design)
            if self.n * self._width <= _CACHED_CELLS:
                design.flags.writeable = False
                self._designs[rows.start, rows.stop] = design
        return design

    def transformed(self, transform: Transform) -> "Table[Outcome]":
        return Table(self.frame, self.outcome, transform)

    def sample(self, size: int) -> "Table[Outcome]":
        if self.n <= size:
            return self
        # One row at random from each stretch, so that a periodic order does no harm.
        stride = self.n // size
        rows = np.arange(size) * self.n // size + np.random.default_rng(0).integers(0, stride, size)
        return Table(self.frame.take(rows), select(self.outcome, rows), self._transform)

    def total(
        self,
        function: Callable[[Block[Outcome]], T],
        combine: Callable[[T, T], T] = add,
        min_rows: int = 0,
        threads: bool = True,
    ) -> T:
        def run(blocks: Sequence[slice]) -> T:
            with np.errstate(all="ignore"):  # threads do not inherit it; callers check the result
                return reduce(combine, (function(Block(self, rows)) for rows in blocks))

        blocks = row_blocks(self.n, self._width, min_rows)
        return reduce(combine, _in_parallel(run, blocks)) if threads else run(blocks)

    def stack(self, function: Callable[[Block[Outcome]], FloatArray]) -> FloatArray:
        def run(blocks: Sequence[slice]) -> None:
            with np.errstate(all="ignore"):
                for rows in blocks:
                    stacked[rows] = function(Block(self, rows))

        head, *rest = row_blocks(self.n, self._width)
        with np.errstate(all="ignore"):
            first = function(Block(self, head))
        stacked = np.empty((self.n, *first.shape[1:]), order="F")
        stacked[head] = first
        _in_parallel(run, rest)
        return stacked


def row_blocks(n: int, width: int, min_rows: int = 0) -> list[slice]:
    """Slices of `n` rows, one at least, each short enough for its design to stay in cache."""
    size = max(min(BLOCK_ROWS, _BLOCK_CELLS // max(width, 1)), min_rows)
    return [slice(i, min(i + size, n)) for i in range(0, max(n, 1), size)]


def _in_parallel(run: Callable[[Sequence[slice]], T], blocks: Sequence[slice]) -> Iterable[T]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(cores or 1, _MAX_THREADS, len(blocks) // 2)
    if count < 2:
        return [run(blocks)]
    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(run, blocks[k::count]) for k in range(1, count)]
        return [run(blocks[::count]), *(other.result() for other in others)]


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
        return _table(self.read, self.transform, self.frame.sample)

    def total(
        self,
        function: Callable[[Block[Outcome]], T],
        combine: Callable[[T, T], T] = add,
        min_rows: int = 0,
    ) -> T:
        work = partial(_partition_total, self.read, self.transform, function, combine, min_rows)
        return self.frame.reduce(work, combine, description="Pass over the data")

    def stack(self, function: Callable[[Block[Outcome]], FloatArray]) -> FloatArray:
        raise needs_memory("A value for every row")


def _table(
    read: Callable[[ModelFrame], Table[Outcome]], transform: Transform | None, frame: ModelFrame
) -> Table[Outcome]:
    return read(frame) if transform is None else read(frame).transformed(transform)


def _partition_total(
    read: Callable[[ModelFrame], Table[Outcome]],
    transform: Transform | None,
    function: Callable[[Block[Outcome]], T],
    combine: Callable[[T, T], T],
    min_rows: int,
    frame: ModelFrame,
) -> T:
    return _table(read, transform, frame).total(function, combine, min_rows, threads=False)


def rows_of(
    frame: "ModelFrame | PartitionedFrame", read: Callable[[ModelFrame], Table[Outcome]]
) -> Rows[Outcome]:
    return read(frame) if isinstance(frame, ModelFrame) else PartitionedTable(frame, read)


def needs_memory(what: str) -> DataError:
    return DataError(
        f"{what} needs all rows in memory, but the data are a Dask DataFrame. "
        "Call .compute() on the data, or on a part of it, and fit that."
    )


@dataclass(frozen=True)
class BlockValues(Generic[Outcome]):
    """`RowValues` that are computed block by block."""

    rows: Rows[Outcome]
    function: Callable[[Block[Outcome]], FloatArray]

    def total(self, reduce: Transform) -> FloatArray:
        return self.rows.total(partial(_reduced, reduce, self.function))

    def stack(self) -> FloatArray:
        return self.rows.stack(self.function)


def _reduced(
    reduce: Transform, function: Callable[[Block[Outcome]], FloatArray], block: Block[Outcome]
) -> FloatArray:
    return reduce(function(block))


@dataclass(frozen=True)
class ArrayValues:
    """`RowValues` that are already in memory."""

    values: FloatArray

    def total(self, reduce: Transform) -> FloatArray:
        return reduce(self.values)

    def stack(self) -> FloatArray:
        return self.values


def weighted_crossproduct(design: FloatArray, weights: FloatArray) -> FloatArray:
    """``design.T @ diag(weights) @ design``, for weights of either sign."""
    rows, width = design.shape
    step = _SMALL_PRODUCT // max(width**2, 1)
    if rows <= step or step < 800:
        return np.asarray((design.T * weights) @ design)
    # Short runs stay in cache, and BLAS starts no threads for them, which would fight with ours.
    runs = [slice(first, first + step) for first in range(0, rows, step)]
    return np.asarray(sum((design[run].T * weights[run]) @ design[run] for run in runs))


def sums_by(groups: IntArray, count: int, weights: FloatArray, design: FloatArray) -> FloatArray:
    """Sums in each group of `weights` and of each column times `weights`: (1 + r, count)."""
    groups = groups.astype(np.intp, copy=False)
    sums = np.empty((1 + design.shape[1], count))
    sums[0] = np.bincount(groups, weights, count)
    for j, column in enumerate(design.T, start=1):
        sums[j] = np.bincount(groups, column * weights, count)
    return sums

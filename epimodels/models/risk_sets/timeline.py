"""The risk sets, laid out on one line so that each row is at risk over a range of it.

The line has a *slot* for each distinct stratum and event time, in that order. Under Efron's method
a time with tied events has a second slot, which holds only those who survive that time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Rows, Table
from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray, IntArray

MAX_PARTITIONED_TIMES = 250_000  # each partition sends back a sum for each time and column
_FEW_STRATA = 50


class FollowUp(NamedTuple):
    """Each row is followed over (start, stop]. What the model does not have is None."""

    start: FloatArray | None
    stop: FloatArray
    event: BoolArray
    stratum: IntArray | None
    weight: FloatArray | None
    offset: FloatArray | None

    @classmethod
    def of(
        cls, frame: ModelFrame, start: FloatArray | None, stop: FloatArray, event: BoolArray
    ) -> Self:
        stratum = None if frame.strata is None else frame.strata.codes
        event = event if frame.weights is None else event & (frame.weights > 0)
        return cls(start, stop, event, stratum, frame.weights, frame.offset)

    @property
    def codes(self) -> IntArray:
        """Each row's stratum, which is 0 if there are none."""
        none = self.stratum is None
        return np.zeros(len(self.stop), np.intp) if none else np.asarray(self.stratum, np.intp)

    @property
    def counted(self) -> BoolArray:
        return np.ones(len(self.stop), dtype=bool) if self.weight is None else self.weight > 0


Reader = Callable[[ModelFrame], FollowUp]


class Spans(NamedTuple):
    """Each row is at risk in the slots after `before`, up to and including `last`.

    One past the final slot stands for "none": as `before`, at risk from the start of the stratum,
    and as `last`, never at risk. An event happens in its row's `last` slot.
    """

    before: IntArray | None
    last: IntArray
    event: BoolArray
    stratum: IntArray | None
    weight: FloatArray | None
    offset: FloatArray | None

    def weighted(self, values: FloatArray | BoolArray) -> FloatArray:
        return np.asarray(values if self.weight is None else values * self.weight, dtype=float)


class Tally(NamedTuple):
    """The number and weight of some rows at each distinct stratum and time, in that order."""

    stratum: IntArray
    time: FloatArray
    number: IntArray
    weight: FloatArray

    def distinct(self) -> "Tally":
        times, rank = np.unique(self.time, return_inverse=True)
        width = max(len(times), 1)
        keys = np.arange(len(times))
        if self.stratum.any():
            keys, rank = np.unique(self.stratum * width + rank, return_inverse=True)
        number = np.bincount(rank, self.number).astype(np.intp)
        weight = np.bincount(rank, self.weight).astype(float)
        return Tally(keys // width, times[keys % width], number, weight)

    def take(self, chosen: BoolArray | IntArray) -> "Tally":
        return Tally(
            self.stratum[chosen], self.time[chosen], self.number[chosen], self.weight[chosen]
        )


def tally_stops(rows: Rows[FollowUp], *, events_only: bool) -> Tally:
    """Where the events happen, or where any row with weight stops."""
    limit = np.inf if isinstance(rows, Table) else MAX_PARTITIONED_TIMES
    tally: Tally = rows.total(partial(_tally, events_only, limit), partial(_merged, limit), rows.n)
    return tally


def _tally(events_only: bool, limit: float, block: Block[FollowUp]) -> Tally:
    rows = block.outcome
    chosen = np.flatnonzero(rows.event if events_only else rows.counted)
    ones = np.ones(len(chosen), dtype=np.intp)
    weight = ones.astype(float) if rows.weight is None else rows.weight[chosen]
    return _merged(limit, Tally(rows.codes[chosen], rows.stop[chosen], ones, weight))


def _merged(limit: float, *parts: Tally) -> Tally:
    tally = Tally._make(map(np.concatenate, zip(*parts, strict=True))).distinct()
    check_times(len(tally.time), limit)
    return tally


def check_times(count: int, limit: float = MAX_PARTITIONED_TIMES) -> None:
    if count > limit:
        raise DataError(
            f"The data have more than {limit:,} distinct times, counting each stratum's apart, "
            "which is the limit for a Dask DataFrame. Round the times, as to whole days, or call "
            ".compute() on the data and fit that."
        )


@dataclass(frozen=True)
class Timeline:
    """The `stratum`, `time`, and the `number` and `weight` of the events, of each slot.

    Each of the `tied` slots is followed by one for its survivors, which has no events.
    """

    stratum: IntArray
    time: FloatArray
    number: IntArray
    weight: FloatArray
    tied: IntArray

    @classmethod
    def of(cls, events: Tally, *, split_ties: bool) -> Self:
        copies = 1 + ((events.number > 1) & split_ties)
        slots = events.take(np.arange(len(copies)).repeat(copies))
        survivors = np.cumsum(copies)[copies == 2] - 1
        slots.number[survivors] = slots.weight[survivors] = 0
        return cls(*slots, survivors - 1)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def firsts(self) -> IntArray:
        """The first slot of each stratum that has any."""
        return np.flatnonzero(np.diff(self.stratum, prepend=-1))

    def spread(self, by_stratum: Any) -> Any:
        """A value for each of `firsts`, repeated over the slots of its stratum."""
        return by_stratum.repeat(np.diff(self.firsts, append=len(self)))

    @cached_property
    def _keys(self) -> tuple[FloatArray, IntArray]:
        """The distinct times, and for each slot an integer that orders strata and then times."""
        times, rank = np.unique(self.time, return_inverse=True)
        return times, self.stratum * (len(times) + 1) + rank + 1

    def slot_at(self, stratum: IntArray | None, time: FloatArray) -> IntArray:
        """The last slot of each stratum at or before each time, or "none"."""
        times, keys = self._keys
        wanted = count_up_to(times, time)
        if stratum is None:
            return np.append(len(self), np.flatnonzero(np.diff(keys, append=-1)))[wanted]
        slot = count_up_to(keys, stratum.astype(np.intp) * (len(times) + 1) + wanted) - 1
        return np.where(np.append(self.stratum, -1)[slot] == stratum, slot, len(self))

    def place(self, rows: FollowUp) -> Spans:
        none = len(self)
        last = self.slot_at(rows.stratum, rows.stop)
        if len(self.tied):
            last -= rows.event & np.append(self.number == 0, False)[last]
        before = None if rows.start is None else self.slot_at(rows.stratum, rows.start)
        if before is not None or rows.weight is not None:
            absent = ~rows.counted if before is None else ~rows.counted | (before == last)
            last[absent] = none
            before = None if before is None else np.where(absent, none, before)
        return Spans(before, last, rows.event, rows.stratum, rows.weight, rows.offset)

    def ranges(self, spans: Spans) -> tuple[IntArray, IntArray]:
        """Each row's slots as ``first:end``."""
        first = np.append(self.spread(self.firsts), len(self) + 1)[spans.last]
        if spans.before is not None:
            first = np.where(spans.before < len(self), spans.before + 1, first)
        return first, spans.last + 1

    def accumulate(self, values: FloatArray, *, backwards: bool = False) -> None:
        """Turn (c, slots) values into running sums, which start afresh in each stratum."""
        order = slice(None, None, -1 if backwards else 1)
        if len(self.firsts) <= _FEW_STRATA:
            for part in np.split(values, self.firsts[1:], axis=1):
                np.cumsum(part[:, order], axis=1, out=part[:, order])
        elif len(self.firsts) < len(self):
            strata = pd.Categorical.from_codes(self.stratum[order], range(self.stratum[-1] + 1))
            for part in np.array_split(values, -(-len(values) // 4)):  # since pandas copies it
                groups = pd.DataFrame(part.T[order], copy=False).groupby(strata, observed=False)
                part[:, order] = groups.cumsum(skipna=False).to_numpy().T


def count_up_to(ordered: FloatArray | IntArray, values: FloatArray | IntArray) -> IntArray:
    """How many of `ordered` are at most each value.

    A binary search for values in random order is several times slower than either way here.
    """
    if len(values) < 2_000:
        return np.searchsorted(ordered, values, "right")
    if len(pd.unique(values[:20_000])) < 0.7 * min(len(values), 20_000):
        codes, distinct = pd.factorize(values)
        return np.asarray(np.searchsorted(ordered, distinct, "right")[codes])
    order = np.argsort(values)
    counts = np.empty(len(values), dtype=np.intp)
    counts[order] = np.searchsorted(ordered, values[order], "right")
    return counts

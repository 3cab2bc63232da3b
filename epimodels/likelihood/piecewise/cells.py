"""The cells (stratum, interval) that a row passes through, without splitting the row.

A row's time is a `head` in its first cell, all of each cell between, and a `tail` in its last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epimodels.data.intervals import Intervals
from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Table
from epimodels.design.products import sums_by
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.follow_up import weighted_events, weighted_rows


class Passage(NamedTuple):
    """Each row's way through the cells. Without late entry there is no head."""

    first: IntArray
    last: IntArray
    head: FloatArray | None
    tail: FloatArray
    events: FloatArray  # times the weight
    weights: FloatArray | None
    offset: FloatArray | None

    @property
    def whole_from(self) -> IntArray:
        """The cells from this one, up to but not including `last`, are passed in full."""
        return self.first if self.head is None else np.minimum(self.first + 1, self.last)


class Totals(NamedTuple):
    """Sums in each cell. `passing` has no weights, so that it is exactly 0 in an empty cell."""

    rows: int
    events: FloatArray
    time: FloatArray
    exposure: FloatArray  # the time, multiplied by exp(offset)
    passing: FloatArray


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell ``s * width + k`` is interval k of stratum s."""

    intervals: Intervals
    strata: int

    @property
    def width(self) -> int:
        return len(self.intervals.edges) - 1

    @property
    def count(self) -> int:
        return self.strata * self.width

    @property
    def lengths(self) -> FloatArray:
        """Of the intervals, with 0 for the last, which nobody passes in full."""
        return np.append(np.diff(self.intervals.edges[:-1]), 0.0)

    def passage(self, start: FloatArray | None, stop: FloatArray, stratum: IntArray) -> Passage:
        """The way of rows without events, weights or offset."""
        edges = self.intervals.edges
        entry = np.zeros(len(stop)) if start is None else start
        first, last = self.intervals.span(entry, stop, stop)
        crosses = first < last
        head = None if start is None else np.where(crosses, edges[first + 1] - start, 0.0)
        tail = stop - np.where(crosses, edges[last], entry)
        base = stratum.astype(np.intp) * self.width
        return Passage(base + first, base + last, head, tail, np.zeros(len(stop)), None, None)

    def read(self, frame: ModelFrame) -> Table[Passage]:
        frame = weighted_rows(frame)
        surv, weights = frame.surv(), frame.weights
        stratum = np.zeros(frame.n, np.intp) if frame.strata is None else frame.strata.codes
        way = self.passage(surv.start, surv.stop, stratum)
        events = weighted_events(frame)
        return Table(frame, way._replace(events=events, weights=weights, offset=frame.offset))

    def integral(self, way: Passage, rates: FloatArray) -> FloatArray:
        """Each row's time in each cell times that cell's rate, summed over the cells: (m,)."""
        whole = rates.reshape(self.strata, self.width) * self.lengths
        before = np.zeros_like(whole)
        before[:, 1:] = np.cumsum(whole[:, :-1], axis=1)
        total = before.take(way.last)
        if way.head is not None:
            total -= before.take(way.whole_from)
            total += way.head * rates[way.first]
        return np.asarray(total + way.tail * rates[way.last])

    def sums(self, way: Passage, values: FloatArray, design: FloatArray) -> FloatArray:
        """In each cell, the sum of time x `values`, and of that x each column: (1 + r, count)."""
        count = self.count
        passing = values * (way.whole_from < way.last)
        parts = sums_by(way.last, count, values * way.tail, design)
        leaving = sums_by(way.last, count, passing, design)
        if way.head is not None:
            parts += sums_by(way.first, count, values * way.head, design)
            leaving -= sums_by(way.whole_from, count, passing, design)
        # Those who pass a cell in full leave after it, and did not enter after it.
        leaving = leaving.reshape(-1, self.strata, self.width)
        through = np.zeros_like(leaving)
        through[..., :-1] = np.cumsum(leaving[..., :0:-1], axis=2)[..., ::-1]
        return parts + (through * self.lengths).reshape(-1, count)

    def times(self, way: Passage) -> FloatArray:
        """Each row's time in each cell, (m, count). It is for a block of rows at a time."""
        cells, rows = np.arange(self.count), np.arange(len(way.last))
        whole = (cells >= way.whole_from[:, None]) & (cells < way.last[:, None])
        times = np.where(whole, np.tile(self.lengths, self.strata), 0.0)
        times[rows, way.last] = way.tail
        if way.head is not None:
            times[rows, way.first] += way.head
        return times

    def highest(self, values: FloatArray) -> IntArray:
        """The cell of highest value from any cell to any later interval: (count, width)."""
        steps = np.arange(self.width)
        later = np.where(steps >= steps[:, None], values.reshape(-1, 1, self.width), -np.inf)
        is_record = later == np.maximum.accumulate(later, axis=2)
        best = np.maximum.accumulate(np.where(is_record, steps, 0), axis=2)
        best += np.arange(0, self.count, self.width)[:, None, None]
        return best.reshape(self.count, self.width)

    def totals(self, block: Block[Passage]) -> Totals:
        way = block.outcome
        ones, nothing = np.ones(len(way.last)), np.empty((len(way.last), 0))
        passing = self.sums(way, ones, nothing)[0]
        weights = ones if way.weights is None else way.weights
        time = passing if way.weights is None else self.sums(way, weights, nothing)[0]
        exposure = time
        if way.offset is not None:
            exposure = self.sums(way, weights * np.exp(way.offset), nothing)[0]
        events = np.bincount(way.last, way.events, self.count).astype(float)
        return Totals(len(ones), events, time, exposure, passing)

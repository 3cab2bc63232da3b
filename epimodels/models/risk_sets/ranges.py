"""Sums over the rows at risk in each slot, and over the slots in which each row is at risk.

Both are products with the matrix ``A[s, i] = exp(eta[i] - shift[s])`` if row i is at risk in slot
s, and 0 if not. `RunningSums` is fast, and knows when it has lost digits. `TreeSums` costs
log(slots) times as much, but neither subtracts nor overflows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epimodels.design.products import add_by, take_rows
from epimodels.estimate import FloatArray, IntArray
from epimodels.models.risk_sets.timeline import Spans, Timeline

_MEAN_CANCELLATION = 1e3  # leaves about 13 digits of the likelihood
_LARGEST = 1e100


@dataclass(frozen=True)
class RunningSums:
    """Backwards in time, a row is added where it leaves and taken out where it enters."""

    timeline: Timeline
    shift: float = 0.0

    def shape(self, columns: int) -> tuple[int, int]:
        """Of the cells. Their last row is the weight that enters late."""
        return 2 + columns, len(self.timeline) + 1

    def scatter(self, spans: Spans, eta: FloatArray, design: FloatArray, cells: FloatArray) -> None:
        """Add a block's part of the sums to the `cells`."""
        risk = spans.weighted(np.exp(eta))
        add_by(cells[:-1], spans.last, risk, design)
        if spans.before is not None:
            add_by(cells[:-1], spans.before, -risk, design)
            np.add.at(cells[-1], spans.before, risk)

    def by_slot(self, cells: FloatArray) -> FloatArray | None:
        """``A @ (weight * [1, design])`` as (1 + columns, slots), or None if digits were lost."""
        line, sums = self.timeline, cells[:, :-1]
        line.accumulate(sums, backwards=True)
        used = line.weight > 0
        total = sums[0, used]
        if not np.all((total > 1 / _LARGEST) & (total < _LARGEST)):
            return None
        if sums[-1].any() and used.any():
            peak = line.spread(np.maximum.reduceat(sums[0], line.firsts))
            cancelled = np.minimum(peak, sums[-1])[used]
            if not np.mean(cancelled / total) < _MEAN_CANCELLATION:
                return None
        return sums[:-1]

    def squared(self) -> "RunningSums":
        """The sums for twice the linear predictor."""
        return self

    def tabulate(self, values: FloatArray) -> FloatArray:
        """Prepare (c, slots) values for `by_row`."""
        table = np.pad(values, [(0, 0), (0, 1)])
        self.timeline.accumulate(table[:, :-1])
        return table

    def by_row(self, spans: Spans, eta: FloatArray, table: FloatArray) -> FloatArray:
        """``values @ A`` for a block, as (c, rows)."""
        sums = table.take(spans.last, axis=1)
        if spans.before is not None:
            sums -= table.take(spans.before, axis=1)
        sums *= np.exp(eta, out=np.zeros(len(eta)), where=spans.last < len(self.timeline))
        return sums


@dataclass(frozen=True)
class TreeSums:
    """A segment tree: node j has the children 2j and 2j + 1, and slot s is node slots + s.

    A row belongs to the few nodes that make up its range. Each node is scaled by the least
    `shift` below it, which no eta in it exceeds.
    """

    timeline: Timeline
    scales: FloatArray

    @classmethod
    def of(cls, timeline: Timeline, shift: FloatArray) -> "TreeSums":
        scales = np.append(np.zeros(len(shift)), shift)
        for parents in reversed(_levels(len(shift))):
            scales[parents] = np.minimum(scales[2 * parents], scales[2 * parents + 1])
        return cls(timeline, scales)

    @property
    def shift(self) -> FloatArray:
        return self.scales[len(self.timeline) :]

    def shape(self, columns: int) -> tuple[int, int]:
        return 1 + columns, len(self.scales)

    def scatter(self, spans: Spans, eta: FloatArray, design: FloatArray, cells: FloatArray) -> None:
        for rows, nodes in _cover(self.timeline, spans):
            risk = np.exp(eta[rows] - self.scales[nodes])
            risk *= 1.0 if spans.weight is None else spans.weight[rows]
            add_by(cells, nodes, risk, take_rows(design, rows))

    def by_slot(self, cells: FloatArray) -> FloatArray:
        for parents in _levels(len(self.timeline)):
            for children in (2 * parents, 2 * parents + 1):
                cells[:, children] += cells[:, parents] * self._ratio(children)
        return cells[:, len(self.timeline) :]

    def squared(self) -> "TreeSums":
        return TreeSums(self.timeline, 2 * self.scales)

    def tabulate(self, values: FloatArray) -> FloatArray:
        table = np.pad(values, [(0, 0), (len(self.timeline), 0)])
        for parents in reversed(_levels(len(self.timeline))):
            for children in (2 * parents, 2 * parents + 1):
                table[:, parents] += table[:, children] * self._ratio(children)
        return table

    def by_row(self, spans: Spans, eta: FloatArray, table: FloatArray) -> FloatArray:
        sums = np.zeros((len(table), len(eta)))
        for rows, nodes in _cover(self.timeline, spans):
            sums[:, rows] += table.take(nodes, axis=1) * np.exp(eta[rows] - self.scales[nodes])
        return sums

    def _ratio(self, children: IntArray) -> FloatArray:
        return np.exp(self.scales[children // 2] - self.scales[children])


def highest_at_risk(timeline: Timeline, spans: Spans, values: FloatArray) -> FloatArray:
    """The largest of `values` among the rows at risk in each slot."""
    highest = np.full(2 * len(timeline), -np.inf)
    for rows, nodes in _cover(timeline, spans):
        np.maximum.at(highest, nodes, values[rows])
    for parents in _levels(len(timeline)):
        for children in (2 * parents, 2 * parents + 1):
            highest[children] = np.maximum(highest[children], highest[parents])
    return highest[len(timeline) :]


def larger(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.maximum(left, right)


def _levels(slots: int) -> list[IntArray]:
    """The nodes that have children, from the root down."""
    depths = range(max(slots - 1, 0).bit_length())
    return [np.arange(2**depth, min(2 ** (depth + 1), slots)) for depth in depths]


def _cover(timeline: Timeline, spans: Spans) -> Iterator[tuple[IntArray, IntArray]]:
    """Rows and a node of each, until every row's range is covered once."""
    first, end = timeline.ranges(spans)
    rows, first, end = np.arange(len(first)), first + len(timeline), end + len(timeline)
    while (unfinished := first < end).any():
        rows, first, end = rows[unfinished], first[unfinished], end[unfinished]
        for bound, nodes in ((first, first), (end, end - 1)):
            if len(odd := np.flatnonzero(bound & 1)):
                yield rows[odd], nodes[odd]
        first, end = (first + 1) >> 1, end >> 1

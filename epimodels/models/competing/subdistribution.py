"""Fine and Gray's likelihood, which is Breslow's with those of a competing event still at risk.

After a competing event at T a row has the weight G(t-) / G(T-). That is a factor of the time and
one of the row, so its part of each risk set is a running sum forwards, and no row is repeated.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Rows, Table, Transform
from epimodels.design.products import add_by
from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.likelihood.kernel import Cuts
from epimodels.models.competing.censoring import Censoring
from epimodels.models.risk_sets.kernel import PartialLikelihood
from epimodels.models.risk_sets.monotone import outranked_events
from epimodels.models.risk_sets.ranges import RunningSums, TreeSums
from epimodels.models.risk_sets.residuals import OfBlock, score_residuals
from epimodels.models.risk_sets.robust import on_steps
from epimodels.models.risk_sets.sums import Predictor, RiskSets
from epimodels.models.risk_sets.timeline import Reader, Spans, Tally, Timeline


class LongSpans(NamedTuple):
    """`Spans`, with the slot from which a row is `carried` on, and its `inverse` 1 / G(T-)."""

    before: IntArray | None
    last: IntArray
    event: BoolArray
    stratum: IntArray | None
    weight: FloatArray | None
    offset: FloatArray | None
    carried: IntArray
    inverse: FloatArray

    def weighted(self, values: FloatArray | BoolArray) -> FloatArray:
        return Spans.weighted(cast(Spans, self), values)

    def carried_risk(self, eta: FloatArray) -> FloatArray:
        return np.asarray(self.inverse * np.exp(np.where(self.inverse > 0, eta, 0.0)))


class SubdistributionLikelihood(PartialLikelihood):
    def __init__(
        self,
        frame: ModelFrame,
        read: Reader,
        events: Tally,
        basis: Transform,
        size: int,
        failed: Callable[[ModelFrame], BoolArray],
    ) -> None:
        """`failed` marks the rows that end in any cause."""
        self._frame, self._failed, rows = frame, failed, read(frame)
        self.competing = failed(frame) & ~rows.event
        self.censoring = Censoring(rows, self.competing)
        self.event_slots = self.censoring.line.slot_at(events.stratum, events.time)
        super().__init__(frame, read, events, basis, size, efron=False)

    def _placed(self, timeline: Timeline, read: Reader) -> Rows[Spans]:
        rows, censoring = read(self._frame), self.censoring
        following = np.searchsorted(self.event_slots, np.arange(len(censoring.line)), "right")
        has_more = np.append(timeline.stratum, -1)[following] == censoring.line.stratum
        is_carried = self.competing & has_more[censoring.leaves]
        carried = np.where(is_carried, following[censoring.leaves], len(timeline))
        inverse = is_carried / censoring.curve[censoring.leaves]
        spans = cast(Spans, LongSpans(*timeline.place(rows), carried, inverse))
        return Table(self._frame, spans, self.basis)

    def risk_sets(self, theta: FloatArray) -> RiskSets:
        with np.errstate(all="ignore"):
            return SubdistributionSets(self, Predictor(theta, self.centres))

    @cached_property
    def _to_the_end(self) -> Table[Spans]:
        rows = self.read(self._frame)
        rows = rows._replace(stop=np.where(self.competing, self.timeline.time.max(), rows.stop))
        if rows.start is not None:
            rows = rows._replace(stop=np.maximum(rows.start, rows.stop))
        return Table(self._frame, self.timeline.place(rows), self.basis)

    def obstacles(self, direction: FloatArray) -> Cuts:
        return outranked_events(self._to_the_end, self.timeline, direction)

    def pilot(self) -> PartialLikelihood | None:
        return self._pilot

    @cached_property
    def _pilot(self) -> PartialLikelihood | None:
        if (plain := super().pilot()) is None or not isinstance(plain.frame, ModelFrame):
            return None
        parts = plain.frame, self.read, plain.events, self.basis, self.size, self._failed
        with suppress(DataError):  # under late entry, a sample's risk set may empty
            return SubdistributionLikelihood(*parts)
        return None


@dataclass(frozen=True)
class CarriedSums:
    """The `plain` sums over the slots in which a row is at risk, and those after it competes.

    `scale` is G(t-) / exp(shift) in each slot.
    """

    plain: RunningSums | TreeSums
    scale: FloatArray

    @property
    def timeline(self) -> Timeline:
        return self.plain.timeline

    @property
    def shift(self) -> float | FloatArray:
        return self.plain.shift

    def squared(self) -> RunningSums | TreeSums:
        return self.plain.squared()

    def tabulate(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        later = np.pad(values * self.scale, [(0, 0), (0, 1)])
        self.timeline.accumulate(later[:, :-1], backwards=True)
        return self.plain.tabulate(values), later

    def by_row(
        self, spans: Spans | LongSpans, eta: FloatArray, tables: tuple[FloatArray, FloatArray]
    ) -> FloatArray:
        """New rows have plain `Spans`."""
        sums = self.plain.by_row(cast(Spans, spans), eta, tables[0])
        if isinstance(spans, LongSpans):
            sums += tables[1].take(spans.carried, axis=1) * spans.carried_risk(eta)
        return sums


class SubdistributionSets(RiskSets):
    def __init__(self, kernel: SubdistributionLikelihood, predictor: Predictor) -> None:
        self.censoring, self._event_slots = kernel.censoring, kernel.event_slots
        super().__init__(kernel.rows, kernel.timeline, predictor, kernel._ordered)

    def _sum(self) -> FloatArray | None:
        if (found := super()._sum()) is None:
            return None
        self._scale = self.censoring.curve[self._event_slots] * np.exp(-self.sums.shift)
        self.sums = cast(RunningSums, CarriedSums(self.sums, self._scale))
        add = partial(_add_carried, self.predictor, None)
        carried = self._summed.accumulate(add, (len(found), len(self.timeline) + 1))[:, :-1]
        self.timeline.accumulate(carried)
        return np.asarray(found + self._scale * carried)

    @cached_property
    def held(self) -> FloatArray:
        """By slot of `censoring`, the sums of weight * exp(eta) * (1, x) / G(T-) before it."""
        add = partial(_add_carried, self.predictor, self.censoring.leaves)
        shape = 1 + len(self.means), len(self.censoring.line)
        return self.censoring.before(self.rows.accumulate(add, shape))

    def ahead(self, values: FloatArray) -> FloatArray:
        """By slot of `censoring`, the sums of G(t-) * `values` (c, slots) over later events."""
        spread = np.zeros((len(values), len(self.censoring.line)))
        spread[:, self._event_slots] = values * self._scale
        return self.censoring.after(spread)


def _add_carried(
    predictor: Predictor, slots: IntArray | None, block: Block[Any], cells: FloatArray
) -> None:
    spans, (design, eta) = block.outcome, predictor(block)
    where = spans.carried if slots is None else slots[block.rows]
    add_by(cells, where, spans.weighted(spans.carried_risk(eta)), design)


@score_residuals.register
def _scores(sets: SubdistributionSets, *, weighted: bool, by: FloatArray | None = None) -> OfBlock:
    """With what a row does to the score through G: Fine and Gray's eta + psi."""
    steps = np.vstack([sets.hazard, sets.moments(sets.means)])
    ahead = sets.ahead(steps if by is None else steps * by)
    through = sets.censoring.influences(sets.held[1:] * ahead[0] - sets.held[0] * ahead[1:])
    own = score_residuals.dispatch(RiskSets)(sets, weighted=weighted, by=by)
    return lambda b: own(b) + (b.outcome.weighted(through(b).T).T if weighted else through(b))


@on_steps.register
def _on_steps(sets: SubdistributionSets, by_step: FloatArray) -> OfBlock:
    ahead = sets.ahead(by_step * sets.hazard / sets.total)
    through = sets.censoring.influences(sets.held[0] * ahead)
    own = on_steps.dispatch(RiskSets)(sets, by_step)
    return lambda block: own(block) + block.outcome.weighted(through(block).T).T

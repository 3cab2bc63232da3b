"""The partial likelihood, under each way of treating tied events."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from epimodels.design import ModelFrame, PartitionedFrame
from epimodels.design.blocks import Block, Rows, Table, Transform, add, rows_of
from epimodels.design.products import Coded, add_by
from epimodels.design.smooths import roughness
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.kernel import Cuts, Evaluation, Kernel
from epimodels.models.risk_sets.exact import evaluate_batch, tied_batches
from epimodels.models.risk_sets.monotone import outranked_events
from epimodels.models.risk_sets.residuals import score_residuals
from epimodels.models.risk_sets.sums import Centres, Predictor, RiskSets
from epimodels.models.risk_sets.timeline import (
    FollowUp,
    Reader,
    Spans,
    Tally,
    Timeline,
    tally_stops,
)
from epimodels.sampling.influences import BlockInfluences, Influences

_PILOT_ROWS = 32_768
_CACHED_SLOTS = 50_000


def follow_up_table(read: Reader, frame: ModelFrame) -> Table[FollowUp]:
    return Table(frame, read(frame))


def _span_table(read: Reader, timeline: Timeline, frame: ModelFrame) -> Table[Spans]:
    return Table(frame, timeline.place(read(frame)))


class PartialLikelihood(Kernel):
    """Efron's or Breslow's partial likelihood. With the notation of the module `sums`,

        loglike     = sum over events of weight * eta - sum over steps of w log(u S0),
        score       = X' weight (event - expected),
        information = X' diag(weight * expected) X - sum over steps of w mean mean',

    where a row's `expected` is exp(eta) times the hazard of the slots in which it is at risk.
    """

    def __init__(
        self,
        frame: ModelFrame | PartitionedFrame,
        read: Reader,
        events: Tally,
        basis: Transform,
        size: int,
        *,
        efron: bool,
    ) -> None:
        self.frame, self.read, self.events, self.basis = frame, read, events, basis
        self.size, self.efron = size, efron
        self.weight = float(events.weight.sum())
        self.timeline = Timeline.of(events, split_ties=efron)
        self.rows = self._placed(self.timeline, read)
        self.strata = len(frame.strata_levels or [""])
        self.follow_up = rows_of(frame, partial(follow_up_table, read))

    def _placed(self, timeline: Timeline, read: Reader) -> Rows[Spans]:
        return rows_of(self.frame, partial(_span_table, read, timeline)).transformed(self.basis)

    @cached_property
    def _ordered(self) -> Table[Spans] | None:
        """The rows by slot, if sums by slot outgrow the cache. Sorting costs more otherwise."""
        if not isinstance(self.rows, Table) or len(self.timeline) < _CACHED_SLOTS:
            return None
        return self.rows.reordered(_order(self.rows.outcome.last))

    @cached_property
    def centres(self) -> Centres:
        """The means over each stratum's events."""
        if self.strata == 1 and not self.frame.has("offset"):
            return Centres()
        shape = (2 + self.size * (self.strata > 1), self.strata)
        sums = (self._ordered or self.rows).accumulate(_add_events, shape)
        means = sums[1:] / np.where(sums[0] > 0, sums[0], 1.0)
        return Centres(means[1:] if self.strata > 1 else None, means[0])

    def risk_sets(self, theta: FloatArray) -> RiskSets:
        with np.errstate(all="ignore"):  # running sums may overflow before the tree takes over
            return RiskSets(self.rows, self.timeline, Predictor(theta, self.centres), self._ordered)

    def start(self) -> FloatArray:
        return np.zeros(self.size)

    def evaluate(self, theta: FloatArray) -> Evaluation:
        return self._evaluate(theta) if theta.any() else self._at_zero[0]

    def _evaluate(self, theta: FloatArray) -> Evaluation:
        return _evaluation(self.risk_sets(theta))

    def identify(self, coordinates: Coordinates) -> Coordinates:
        """Alias the columns that never vary within a risk set."""
        if not self.size:
            return coordinates
        if (pilot := self.pilot()) is not None and pilot.identify(coordinates) is coordinates:
            return coordinates
        at, gross = self._at_zero
        return coordinates.identified_by(at.information, gross, roughness(self.frame.recipe))

    @cached_property
    def _at_zero(self) -> tuple[Evaluation, FloatArray]:
        """The null model, and the size of its information's diagonal before any cancellation."""
        sets = self.risk_sets(self.start())
        at = _evaluation(sets)
        return at, _gross(sets, at)

    def obstacles(self, direction: FloatArray) -> Cuts:
        return outranked_events(self.rows, self.timeline, direction)

    def pilot(self) -> "PartialLikelihood | None":
        return self._on_sample

    @cached_property
    def _on_sample(self) -> "PartialLikelihood | None":
        share = _PILOT_ROWS / self.rows.n
        # A sample breaks up small strata, and says little if it has few events.
        enough = share * self.events.number.sum() > 10 * self.size
        if share > 1 / 5 or self.strata > _PILOT_ROWS / 50 or not enough:
            return None
        sample = self.rows.sample(_PILOT_ROWS).frame
        events = tally_stops(follow_up_table(self.read, sample), events_only=True)
        if not len(events.time):
            return None
        return PartialLikelihood(sample, self.read, events, self.basis, self.size, efron=self.efron)

    def scores(self, theta: FloatArray) -> Influences:
        return BlockInfluences(self.rows, score_residuals(self.risk_sets(theta), weighted=True))


class ExactLikelihood(PartialLikelihood):
    """The exact partial likelihood of rows in memory, some of whose events are tied.

    Times with one event go through Breslow's sums, as do the baseline and martingale residuals.
    """

    def __init__(
        self, frame: ModelFrame, read: Reader, events: Tally, basis: Transform, size: int
    ) -> None:
        super().__init__(frame, read, events, basis, size, efron=False)
        assert isinstance(self.rows, Table)
        spans = self.rows.outcome
        self._batches = tied_batches(self.timeline, spans)
        self._table = self.rows
        alone = spans.event & (np.append(self.timeline.number, 0)[spans.last] == 1)
        self._untied = Timeline.of(events.take(events.number == 1), split_ties=False)
        placed = self._untied.place(read(frame)._replace(event=alone))
        self._untied_rows = Table(frame, placed, basis)

    def _evaluate(self, theta: FloatArray) -> Evaluation:
        predictor = Predictor(theta, self.centres)
        found = Evaluation(0.0, np.zeros(self.size), np.zeros((self.size, self.size)))
        if len(self._untied):
            found = _evaluation(RiskSets(self._untied_rows, self._untied, predictor))
        design, eta = predictor(Block(self._table, slice(0, self._table.n)))
        design = np.asarray(design)
        for batch in self._batches:
            found = add(found, evaluate_batch(batch, design, eta))
        return found

    @cached_property
    def _at_zero(self) -> tuple[Evaluation, FloatArray]:
        with np.errstate(all="ignore"):
            at = self._evaluate(self.start())
        return at, _gross(self.risk_sets(self.start()), at)

    @cached_property
    def _with_survivors(self) -> tuple[Rows[Spans], Timeline]:
        timeline = Timeline.of(self.events, split_ties=True)
        return self._placed(timeline, self.read), timeline

    def obstacles(self, direction: FloatArray) -> Cuts:
        return outranked_events(*self._with_survivors, direction, among_survivors=True)

    def pilot(self) -> None:
        return None

    def scores(self, theta: FloatArray) -> Influences:
        raise not_with_exact_ties("A robust covariance")


def not_with_exact_ties(what: str) -> DataError:
    return DataError(
        f"{what} is not available with ties='exact' when events are tied, as that likelihood is "
        "not a sum over single events. Use ties='efron'."
    )


def _evaluation(sets: RiskSets) -> Evaluation:
    numerator, score, information = sets.derivatives()
    return Evaluation(numerator - sets.log_denominator, score, information)


def _gross(sets: RiskSets, at: Evaluation) -> FloatArray:
    cancelled = np.einsum("js,js,s->j", sets.means, sets.means, sets.square)
    # Centring leaves rounding error of a column that is constant in each stratum.
    return np.asarray(np.diag(at.information) + cancelled + 1e-9 * sets.timeline.weight.sum())


def _add_events(block: Block[Spans], sums: FloatArray) -> None:
    """By stratum, the number of events and their sums of the offset and, with strata, of x."""
    spans, failed = block.outcome, np.flatnonzero(block.outcome.event)
    columns = np.zeros((len(failed), 1)) if spans.offset is None else spans.offset[failed, None]
    if len(sums) > 2:
        design = block.design
        if isinstance(design, Coded):
            design = replace(
                design, columns=design.columns[:0], values=design.values[:0]
            ).as_array()
        columns = np.column_stack([columns, design[failed]])
    stratum = 0 * failed if spans.stratum is None else spans.stratum[failed]
    add_by(sums, stratum, np.ones(len(failed)), columns)


def _order(slots: IntArray) -> IntArray:
    """An argsort, by way of sorting whole numbers, which is several times faster."""
    return np.sort(slots * len(slots) + np.arange(len(slots))) % len(slots)

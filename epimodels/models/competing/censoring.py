"""The chance of still being observed, which weights those who had a competing event.

G(t-) is the product over times u < t of 1 - c / Y. Y is the weight at risk at u, those who fail
then included, and c the weight that is censored at u less the weight that enters. So a row that
only goes on with another changes nothing, and late entry gives the weights of Geskus (2011).
"""

from typing import Any

import numpy as np

from epimodels.design.blocks import Block
from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray
from epimodels.models.risk_sets.residuals import OfBlock
from epimodels.models.risk_sets.timeline import FollowUp, Tally, Timeline


class Censoring:
    """`line` has a slot for each time at which a row starts or stops, in each stratum.

    `curve` is G(t-) in each slot. Each row is observed after the slot `enters`, up to `leaves`.
    """

    def __init__(self, rows: FollowUp, competing: BoolArray) -> None:
        times = [rows.stop] if rows.start is None else [rows.stop, rows.start]
        ones = np.ones(len(times) * len(rows.stop), dtype=np.intp)
        ends = Tally(
            np.tile(rows.codes, len(times)), np.concatenate(times), ones, np.ones(len(ones))
        )
        self.line = line = Timeline.of(ends.distinct(), split_ties=False)
        self.leaves = line.slot_at(rows.stratum, rows.stop)
        self.enters = None if rows.start is None else line.slot_at(rows.stratum, rows.start)
        self.censored = ~(rows.event | competing)
        self.weight = np.ones(len(rows.stop)) if rows.weight is None else rows.weight

        kinds = (self.weight, 1.0 * rows.counted, 1.0 * rows.event, 1.0 * competing)
        sums = np.array([np.bincount(self.leaves, kind, len(line)) for kind in kinds], float)
        net = np.bincount(self.leaves, self.weight * self.censored, len(line))
        if self.enters is not None:
            entering = np.array([np.bincount(self.enters, k, len(line)) for k in kinds[:2]])
            sums[:2] -= entering
            net -= entering[0]
        line.accumulate(sums[:3], backwards=True)
        line.accumulate(sums[3:])
        at_risk, rows_at_risk, events_to_come, competed = sums
        # Only the times from the first competing event to the last event bear on a weight.
        matters = (competed > 0) & (events_to_come > 0)
        if (empty := matters & (rows_at_risk == 0)).any():
            raise DataError(
                f"Nobody is at risk just before time {line.time[empty.argmax()]:g}, between a "
                "competing event and later events, so the risk is not identified from there on. "
                "Raise the entry times to a time from which people are always at risk, merge "
                "strata, or use CauseSpecificCox for the hazard ratios."
            )
        at_risk = np.where(matters, at_risk, np.inf)
        self._hazard = net / at_risk
        # Where rows are lost the variance has the form of cmprsk's, which is of first order in
        # c / Y. Many may enter at once, so there it has the exact derivative.
        self._gains = self._hazard < -1e-9
        self._divisor = at_risk - net * self._gains
        steps = np.log1p(-np.where(self._hazard < 1, self._hazard, 0.0))
        logs = steps[None].copy()
        line.accumulate(logs)
        self.curve = np.exp(logs[0] - steps)

    def before(self, values: FloatArray) -> FloatArray:
        """Sums of (c, slots) values over the competing events that each slot bears on."""
        sums = values.copy()
        self.line.accumulate(sums)
        return np.asarray(sums - values * ~self._gains)

    def after(self, values: FloatArray) -> FloatArray:
        """Sums of (c, slots) values over the event times that each slot bears on."""
        sums = values.copy()
        self.line.accumulate(sums, backwards=True)
        return np.asarray(sums - values * self._gains)

    def influences(self, slopes: FloatArray) -> OfBlock:
        """Per unit of weight, on k things that fall by `slopes` (k, slots) with each log factor."""
        if_lost = slopes / self._divisor
        expected = if_lost * self._hazard
        self.line.accumulate(expected)

        def of_block(block: Block[Any]) -> FloatArray:
            last = self.leaves[block.rows]
            found = if_lost.take(last, axis=1) * self.censored[block.rows]
            found -= expected.take(last, axis=1)
            if self.enters is not None:
                first = self.enters[block.rows]
                found -= if_lost.take(first, axis=1) - expected.take(first, axis=1)
            return np.asarray(found.T)

        return of_block

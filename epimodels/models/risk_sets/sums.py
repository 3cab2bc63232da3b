"""The risk sets at given coefficients, from which likelihood, residuals and baseline all follow.

At a time with d events of mean weight w, let (S0, S1) be the sums of weight * exp(eta) * (1, x)
over those at risk, and (R0, R1) the same over those who survive it. Efron's method takes d steps,
with f = 0, 1/d, ..., (d - 1)/d, each against the risk set (1 - f) S + f R. Breslow's has f = 0.
With u = 1 - f + f R0 / S0, a step's hazard is w (a + b) / S0 and its mean of x is
(a S1 + b R1) / S0, where a = (1 - f) / u and b = f / u. So only the sums over the steps of w a,
w b, w a^2, w b^2 and w a b are needed. Those of a go to the time's first slot, and of b to its
second.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from epimodels.design.blocks import Block, Rows
from epimodels.design.products import Coded, ungrouped, weighted_crossproduct
from epimodels.estimate import FloatArray
from epimodels.models.risk_sets.ranges import RunningSums, TreeSums, highest_at_risk, larger
from epimodels.models.risk_sets.timeline import FollowUp, Spans, Timeline


@dataclass(frozen=True)
class Centres:
    """What is taken from the working `design` (r, strata) and the `offset` in each stratum.

    It changes no result, but keeps differences between strata from costing digits. Nothing is
    taken from the columns of a `Coded` design's wide terms.
    """

    design: FloatArray | None = None
    offset: FloatArray | None = None


@dataclass(frozen=True)
class Predictor:
    """Gives a block's centred design (m, r) and linear predictor (m,)."""

    theta: FloatArray
    centres: Centres

    def __call__(self, block: Block[Spans]) -> tuple[FloatArray, FloatArray]:
        return self.of(block.outcome, block.design)

    def of(self, spans: Spans | FollowUp, design: FloatArray) -> tuple[FloatArray, FloatArray]:
        stratum = np.intp(0) if spans.stratum is None else spans.stratum.astype(np.intp)
        design = design if self.centres.design is None else ungrouped(design)
        if self.centres.design is not None and isinstance(design, Coded):
            centres = self.centres.design[design.places].take(stratum, axis=1).T
            design = replace(design, dense=design.dense - centres).as_array()
        elif self.centres.design is not None:
            centres = self.centres.design.take(stratum, axis=1).T
            design = np.subtract(design, centres, out=centres)
        eta = design @ self.theta
        if spans.offset is not None and self.centres.offset is not None:
            eta += spans.offset - self.centres.offset[stratum]
        return design, eta


class RiskSets:
    """One pass over the rows, and what it gives for each slot.

    Attributes
    ----------
    total : (slots,)
        S0 of the slot's time, over exp(`sums.shift`).
    means : (r, slots)
        S1 / S0 or R1 / S0.
    share, square : (slots,)
        The sums of w a and w a^2, or of w b and w b^2.
    cross : (tied,)
        The sum of w a b.
    log_denominator : float
        The sum over all steps of w log(u S0).
    """

    def __init__(
        self,
        rows: Rows[Spans],
        timeline: Timeline,
        predictor: Predictor,
        ordered: Rows[Spans] | None = None,
    ) -> None:
        """Sums are taken over the `ordered` rows, if there are such: the same rows, by slot."""
        self.rows, self.timeline, self.predictor = rows, timeline, predictor
        self._summed = ordered or rows
        self.sums: RunningSums | TreeSums = RunningSums(timeline)
        tied = timeline.tied
        found = self._sum()
        if found is None:
            shift = rows.total(partial(_highest, timeline, predictor), larger, len(timeline))
            shift[tied + 1] = shift[tied]
            self.sums = TreeSums.of(timeline, shift)
            found = self._sum()
            assert found is not None
        self.total, self.means = found[0], found[1:]
        surviving = np.clip(self.total[tied + 1] / self.total[tied], 0, 1)
        self.total[tied + 1] = self.total[tied]
        self.means /= self.total
        self.log_denominator = np.sum(timeline.weight * (np.log(self.total) + self.sums.shift))
        self.share, self.square = timeline.weight.copy(), timeline.weight.copy()
        self.cross = np.empty(0)
        if len(tied):
            self._take_efron_steps(surviving)

    def _sum(self) -> FloatArray | None:
        scatter = partial(_scatter, self.sums, self.predictor)
        shape = self.sums.shape(len(self.predictor.theta))
        return self.sums.by_slot(self._summed.accumulate(scatter, shape))

    def _take_efron_steps(self, surviving: FloatArray) -> None:
        tied = self.timeline.tied
        number = self.timeline.number[tied]
        firsts, mean_weight = np.cumsum(number) - number, self.timeline.weight[tied] / number

        def summed(steps: FloatArray) -> FloatArray:
            return np.asarray(mean_weight * np.add.reduceat(steps, firsts))

        f = (np.arange(number.sum()) - firsts.repeat(number)) / number.repeat(number)
        u = 1 - f * (1 - surviving).repeat(number)
        a, b = (1 - f) / u, f / u
        self.share[tied], self.square[tied] = summed(a), summed(a * a)
        self.share[tied + 1], self.square[tied + 1] = summed(b), summed(b * b)
        self.cross = summed(a * b)
        self.log_denominator += summed(np.log(u)).sum()

    @cached_property
    def hazard(self) -> FloatArray:
        """The baseline hazard that a row meets in each slot, times exp(`sums.shift`)."""
        return np.asarray(self.share / self.total)

    def moments(self, values: FloatArray) -> FloatArray:
        """The sum over steps of hazard * (a v_first + b v_second), for `values` (c, slots).

        With `means` as the values, that is each slot's hazard times the mean of x.
        """
        tied = self.timeline.tied
        moments: FloatArray = values * self.square
        moments[:, tied] += self.cross * values[:, tied + 1]
        moments[:, tied + 1] += self.cross * values[:, tied]
        moments /= self.total
        return moments

    def event_means(self) -> FloatArray:
        """The mean of x that the events of each slot are compared with: (r, slots + 1)."""
        line = self.timeline
        means = np.pad(self.means * self.share, [(0, 0), (0, 1)])
        means[:, line.tied] += means[:, line.tied + 1]
        means[:, :-1] /= np.where(line.weight > 0, line.weight, np.inf)
        return means

    def derivatives(self, by: FloatArray | None = None) -> tuple[float, FloatArray, FloatArray]:
        """A second pass: the events' sum of eta, the score, and the information.

        Each time's part of the last two is multiplied by its value in `by` (slots,).
        """
        factor = np.ones(len(self.timeline)) if by is None else by
        table = self.sums.tabulate((self.hazard * factor)[None])
        by_event = None if by is None else np.append(by, 0.0)
        work = partial(_derivatives, self.sums, self.predictor, table, by_event)
        numerator, score, products = self._summed.products(work)
        tied, means, square = self.timeline.tied, self.means, self.square
        if len(tied):  # completing the square of a tied time's two means removes their cross term
            means, square, ratio = means.copy(), square.copy(), self.cross / square[tied]
            means[:, tied] += ratio * means[:, tied + 1]
            square[tied + 1] = np.maximum(square[tied + 1] - ratio * self.cross, 0.0)
        return numerator, score, products - weighted_crossproduct(means.T, square * factor)


def _highest(timeline: Timeline, predictor: Predictor, block: Block[Spans]) -> FloatArray:
    return highest_at_risk(timeline, block.outcome, predictor(block)[1])


def _scatter(
    sums: RunningSums | TreeSums, predictor: Predictor, block: Block[Spans], cells: FloatArray
) -> None:
    design, eta = predictor(block)
    sums.scatter(block.outcome, eta, design, cells)


def _derivatives(
    sums: RunningSums | TreeSums,
    predictor: Predictor,
    table: FloatArray,
    by_event: FloatArray | None,
    block: Block[Spans],
) -> tuple[float, FloatArray, FloatArray]:
    spans = block.outcome
    design, eta = predictor(block)
    expected = spans.weighted(sums.by_row(spans, eta, table)[0])
    observed = spans.weighted(
        spans.event if by_event is None else spans.event * by_event[spans.last]
    )
    numerator = float(np.einsum("i,i", observed, eta))
    return numerator, (observed - expected) @ design, weighted_crossproduct(design, expected)

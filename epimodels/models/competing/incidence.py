"""Cumulative incidence from a Cox fit of each cause, with each fitted row's influence on it.

At time t a person fails of cause k with chance p_k = exp(eta_k) h_k(t), where h_k is Breslow's
step. With p their sum and S the product of 1 - p, the risk is F = sum of S(t-) p_1. Its derivative
by log h_k(t) is p_k [S(t-) if k is 1, less (F - F(t)) / (1 - p)]. Where the model makes p more
than 1, all who are left fail, of each cause in proportion.
"""

from collections.abc import Sequence

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Table
from epimodels.estimate import FloatArray, IntArray
from epimodels.models.risk_sets.prediction import until
from epimodels.models.risk_sets.residuals import OfBlock, score_residuals
from epimodels.models.risk_sets.results import PartialResults
from epimodels.models.risk_sets.timeline import Spans
from epimodels.sampling.influences import BlockInfluences

_CELLS = 2**15  # people times event times, at once


class _Cause:
    """The fit of one cause, and how the estimates move with its log steps and its parameters."""

    def __init__(self, fit: PartialResults, shape: tuple[int, int]) -> None:
        self.fit, self.sets, self.line = fit, fit._sets, fit._sets.timeline
        self.steps = self.line.weight / self.sets.total * np.exp(-self.sets.sums.shift)
        self.by_step = np.zeros((*shape, len(self.line)))
        self.by_theta = np.zeros((*shape, len(fit._fit.theta)))

    def predictors(self, frame: ModelFrame) -> tuple[FloatArray, FloatArray]:
        spans = self.line.place(until(frame, 0.0))
        return self.sets.predictor.of(spans, self.fit._kernel.basis(frame.block()))

    def slots(self, stratum: int, end: float) -> IntArray:
        slots = np.arange(*np.searchsorted(self.line.stratum, [stratum, stratum + 1]))
        return slots[(self.line.time[slots] <= end) & (self.line.weight[slots] > 0)]

    def influences(self) -> OfBlock:
        sets, scores = self.sets, score_residuals(self.sets, weighted=True)
        by_step, by_theta = np.concatenate(self.by_step), np.concatenate(self.by_theta)
        by_score = self.fit._maximum.bread @ (by_theta - by_step @ sets.means.T).T
        weight = np.where(self.line.weight > 0, self.line.weight, np.inf)
        if_event = np.pad(by_step / weight, [(0, 0), (0, 1)])
        if_at_risk = sets.sums.tabulate(by_step / sets.total)

        def of_block(same_rows: Block[Spans]) -> FloatArray:
            assert isinstance(sets.rows, Table)
            block = Block(sets.rows, same_rows.rows)
            spans = block.outcome
            diluted = sets.sums.by_row(spans, sets.predictor(block)[1], if_at_risk)
            own = spans.weighted(spans.event * if_event.take(spans.last, axis=1) - diluted)
            return np.asarray(scores(block) @ by_score + own.T)

        return of_block


class Incidence:
    """`count` sums over people of the first fit's risk by each of `times`.

    If `restricted`, they are of the area under the risk from time 0: the time lost to the cause.
    """

    def __init__(
        self, fits: Sequence[PartialResults], count: int, times: FloatArray, restricted: bool
    ) -> None:
        self._causes = [_Cause(fit, (count, len(times))) for fit in fits]
        self._times, self._restricted = times, restricted

    def add(self, frame: ModelFrame, shares: FloatArray) -> FloatArray:
        """Add rows to the sums by their `shares` (count, m), and give their own values (m, t)."""
        designs, etas = zip(*(cause.predictors(frame) for cause in self._causes), strict=True)
        keys = np.column_stack([until(frame, 0.0).codes, *etas])
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        kind = kind.ravel()
        summed = np.array([np.bincount(kind, share) for share in shares], float)
        found = np.zeros((1 + len(etas), len(kinds), len(self._times)))
        strata, firsts = np.unique(kinds[:, 0].astype(int), return_index=True)
        for stratum, first, end in zip(strata, firsts, [*firsts[1:], len(kinds)], strict=True):
            part = slice(first, end)
            self._add_stratum(stratum, np.exp(kinds[part, 1:].T), summed[:, part], found[:, part])
        for cause, design, by_eta in zip(self._causes, designs, found[1:], strict=True):
            for k in np.flatnonzero(shares.any(axis=1)):
                cause.by_theta[k] += [(shares[k] * own[kind]) @ design for own in by_eta.T]
        return np.asarray(found[0, kind])

    def influences(self) -> BlockInfluences:
        """On the sums, by sum and then time."""
        first, *others = (cause.influences() for cause in self._causes)
        return BlockInfluences(
            self._causes[0].sets.rows, lambda b: sum((part(b) for part in others), first(b))
        )

    def _add_stratum(
        self, stratum: int, ratios: FloatArray, shares: FloatArray, found: FloatArray
    ) -> None:
        """Fill `found` with the values, and then their derivatives by each cause's eta."""
        causes, times = self._causes, self._times
        slots = [cause.slots(stratum, times.max()) for cause in causes]
        own_times = [cause.line.time[own] for cause, own in zip(causes, slots, strict=True)]
        grid = np.unique(np.concatenate(own_times))
        places = [np.searchsorted(grid, own) for own in own_times]
        steps = np.zeros((len(causes), len(grid)))
        for k, cause in enumerate(causes):
            steps[k, places[k]] = cause.steps[slots[k]]
        # An event at time u adds a sum of terms a(u) b(t) to the value at each later time t.
        reached = 1.0 * (grid[:, None] <= times)
        payoffs = [(np.ones(len(grid)), reached * (times if self._restricted else 1.0))]
        payoffs += [(-np.maximum(grid, 0.0), reached)] * self._restricted
        size = max(_CELLS // max(len(grid), 1), 16)
        for rows in (slice(first, first + size) for first in range(0, ratios.shape[1], size)):
            ratio = ratios[:, rows]
            failing = ratio.T @ steps
            cap, left = np.maximum(failing, 1.0), np.maximum(1 - failing, 0.0)
            free = np.ones_like(left)
            np.cumprod(left[:, :-1], axis=1, out=free[:, 1:])
            gained = free / cap * ratio[0, :, None] * steps[0]
            found[0, rows] = values = sum(gained @ (a[:, None] * b) for a, b in payoffs)
            inverse = np.divide(1, left, out=np.zeros_like(left), where=left > 1e-12)
            # The derivative by a cause's log step is its chance times the sum of x(u) y(t) b(t).
            ones, capped = np.ones_like(values), gained / cap * (failing > 1)
            terms = [(inverse, -values, reached)]
            terms += [
                (inverse * np.cumsum(gained * a, axis=1) - capped * a, ones, b) for a, b in payoffs
            ]
            direct = [(free / cap * a, ones, b) for a, b in payoffs]
            for k, cause in enumerate(causes):
                for x, y, b in terms + direct * (k == 0):
                    moved, scaled = steps[k, :, None] * b, ratio[k, :, None] * y
                    found[1 + k, rows] += scaled * (x @ moved)
                    by_step = (shares[:, None, rows] * scaled.T) @ x * moved.T
                    cause.by_step[:, :, slots[k]] += by_step[:, :, places[k]]

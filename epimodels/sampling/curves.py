"""The variance of a whole curve, in time proportional to rows plus times.

Holding each row's influence U(t) at every time would take n x m numbers. But U is a combination of
a few curves that all rows share, U(t) = sum_a coefficient[a] * basis[a](t), and a row's
coefficients change only when it enters and when it leaves. So it is enough to keep running sums
of the products of the coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimodels.estimate import FloatArray, IntArray
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.influences import StoredInfluences
from epimodels.sampling.stages import Stage
from epimodels.sampling.variance import Clusters, Merged, Sampling


class Change(NamedTuple):
    """From the time numbered `when` on, the coefficients of `rows` are larger by `amounts`."""

    rows: IntArray | slice
    when: IntArray
    amounts: FloatArray  # (q, rows)


@dataclass(frozen=True, eq=False)
class CurveInfluences:
    """The influences on a curve of n rows, which stand at `positions` among a sampling's rows.

    `basis` is (q, m), or (q, curves, m) if several curves share the `initial` (q, n) coefficients
    and their `changes`. A row is at most once in each change, and its changes come in order.
    """

    positions: IntArray
    basis: FloatArray
    initial: FloatArray
    changes: Sequence[Change] = ()

    def on_sums(self, weights: FloatArray) -> FloatArray:
        """The influences (k, n) on k weighted sums of the curve's values. `weights` is (k, m)."""
        total = np.zeros((len(weights), len(self.positions)))
        for a, curve in enumerate(self.basis):
            from_then_on = np.cumsum((weights * curve)[:, ::-1], axis=1)[:, ::-1]
            total += from_then_on[:, :1] * self.initial[a]
            for rows, when, amounts in self.changes:
                total[:, rows] += from_then_on[:, when] * amounts[a]
        return total

    def totals(self, factors: FloatArray) -> FloatArray:
        """The sums over the rows of U times each of `factors` (n, p), as (p, *basis.shape[1:])."""
        totals, m = np.zeros((factors.shape[1], *self.basis.shape[1:])), self.basis.shape[-1]
        for k, factor in enumerate(factors.T):
            for a, curve in enumerate(self.basis):
                steps = np.zeros(m)
                for rows, when, amounts in self.changes:
                    steps += np.bincount(when, amounts[a] * factor[rows], m)
                totals[k] += curve * (self.initial[a] @ factor + np.cumsum(steps))
        return totals

    def scaled(self, factors: FloatArray) -> "CurveInfluences":
        """Each row's influence times its factor."""
        changes = [Change(rows, when, by * factors[rows]) for rows, when, by in self.changes]
        return replace(self, initial=self.initial * factors, changes=changes)

    def squares(self, groups: IntArray | None = None) -> FloatArray:
        """At each time, the sum of U^2 over the rows, or over their sums within `groups` (n,)."""
        initial, moves = self._by_row() if groups is None else self._by_group(groups)
        products, m = initial @ initial.T, self.basis.shape[-1]
        variance, magnitude = np.zeros((2, *self.basis.shape[1:]))
        for a, b in combinations_with_replacement(range(len(self.basis)), 2):
            steps = np.zeros(m)
            for when, before, by in moves:
                steps += np.bincount(when, by[a] * (before[b] + by[b]) + before[a] * by[b], m)
            scale = (1 if a == b else 2) * self.basis[a] * self.basis[b]
            variance += scale * (products[a, b] + np.cumsum(steps))
            magnitude += abs(scale) * (abs(products[a, b]) + np.cumsum(abs(steps)))
        return _without_rounding(variance, magnitude)

    def _by_row(self) -> tuple[FloatArray, list[tuple[IntArray, FloatArray, FloatArray]]]:
        """The first coefficients, and of each change: when, from what, and by how much."""
        current, moves = self.initial.copy(), []
        for rows, when, amounts in self.changes:
            moves.append((when, current[:, rows].copy(), amounts))
            current[:, rows] += amounts
        return self.initial, moves

    def _by_group(
        self, groups: IntArray
    ) -> tuple[FloatArray, list[tuple[IntArray, FloatArray, FloatArray]]]:
        initial = np.array([np.bincount(groups, values) for values in self.initial], dtype=float)
        if not self.changes:
            return initial, []
        group = np.concatenate([groups[change.rows] for change in self.changes], dtype=np.int64)
        when = np.concatenate([change.when for change in self.changes])
        order = np.argsort(group * self.basis.shape[-1] + when)
        amounts = np.hstack([change.amounts for change in self.changes]).take(order, axis=1)
        so_far = pd.DataFrame(amounts.T, copy=False).groupby(group[order], sort=False).cumsum()
        before = initial.take(group[order], axis=1) + (so_far.to_numpy().T - amounts)
        return initial, [(when[order], before, amounts)]


def curve_variance(sampling: Sampling, influences: CurveInfluences) -> FloatArray:
    """The variance at each time. As in R's survfit, clusters get no factor G / (G - 1)."""
    if isinstance(sampling, Drawn):
        return _drawn_variance(sampling.domain(influences.positions), influences)
    if isinstance(sampling, Clusters):
        return influences.squares(sampling.codes[influences.positions])
    if isinstance(sampling, Merged):
        influences = influences.scaled(np.sqrt(sampling.squares[influences.positions]))
    return influences.squares()


def variances(sampling: Sampling, positions: IntArray, influences: FloatArray) -> FloatArray:
    """The variances of k estimates, from the `influences` (k, n) of the rows at `positions`."""
    if isinstance(sampling, Drawn):
        return sampling.domain(positions).variances(StoredInfluences(influences.T))
    single = (CurveInfluences(positions, np.ones((1, 1)), values[None]) for values in influences)
    return np.array([curve_variance(sampling, constant)[0] for constant in single])


def simple_variances(influences: FloatArray, weights: FloatArray) -> FloatArray:
    """Those of k estimates in a simple random sample of as many rows, for a design effect."""
    return np.asarray(influences**2 @ (weights.sum() / weights) / max(len(weights) - 1, 1))


def is_one_unit(sampling: Sampling, positions: IntArray) -> bool:
    """Whether these rows all lie in one cluster, or in one unit of a survey's last stage."""
    if isinstance(sampling, Drawn):
        drawing = sampling.drawing
        units = drawing.stages[-1].units if drawing.stages else drawing.clusters
        return units is not None and not np.ptp(units[sampling.positions[positions]])
    return isinstance(sampling, Clusters) and not np.ptp(sampling.codes[positions])


def _drawn_variance(sampling: Drawn, influences: CurveInfluences) -> FloatArray:
    """V' A V, where A is the design's quadratic form, and V = U + F D(t) for all the sample's rows.

    F holds their influences on the coefficients of any estimated weights, and D(t) the derivatives
    of the curve by those.
    """
    drawing, rows = sampling.drawing, sampling.positions
    if drawing.stages:
        variance = np.sum([_stage_variance(one, rows, influences) for one in drawing.stages], 0)
    else:
        variance = influences.squares(None if drawing.clusters is None else drawing.clusters[rows])
    if not drawing.estimated:
        return np.asarray(variance)
    on_weights = np.hstack([part.influences for part in drawing.estimated])
    slopes = influences.totals(np.hstack([part.slopes[rows] for part in drawing.estimated]))
    formed = _times_form(sampling, on_weights)
    between = (slopes * influences.totals(formed[rows])).sum(axis=0)
    own = (slopes * np.tensordot(on_weights.T @ formed, slopes, 1)).sum(axis=0)
    return _without_rounding(variance + 2 * between + own, variance + own)


def _stage_variance(stage: Stage, rows: IntArray, influences: CurveInfluences) -> FloatArray:
    """In each group, sum (t - mean t)^2 = sum t^2 - (sum t)^2 / n, over its units' totals t."""
    units, scales = stage.units[rows], stage.scales(rows)
    groups = stage.groups[units]
    of_units = influences.scaled(np.sqrt(scales)[groups]).squares(units)
    centring = scales / stage.sizes * ~(stage.is_lonely & (stage.lonely == "adjust"))
    of_groups = influences.scaled(np.sqrt(centring)[groups]).squares(groups)
    return _without_rounding(of_units - of_groups, of_units)


def _times_form(sampling: Drawn, values: FloatArray) -> FloatArray:
    """A times `values`, which have a row for each of the sample's."""
    stages, clusters = sampling.drawing.stages, sampling.drawing.clusters
    stored = StoredInfluences(values)
    if not stages:
        return values if clusters is None else stored.sums(clusters)[clusters]
    product = np.zeros_like(values)
    for stage in stages:
        deviations = stage.deviations(stored.sums(stage.units), sampling.positions)
        root = np.sqrt(stage.scales(sampling.positions))[stage.groups, None]
        product += (root * deviations)[stage.units]
    return product


def _without_rounding(variance: FloatArray, magnitude: FloatArray) -> FloatArray:
    """Terms of this size cancel where the true variance is zero, and leave only their rounding."""
    return np.where(variance <= 8 * np.finfo(float).eps * magnitude, 0.0, variance)

"""The variance of a whole curve, in time proportional to rows plus times.

Holding each row's influence U(t) at every time would take n x m numbers. But U is a combination of
a few curves that all rows share, U(t) = sum_a coefficient[a] * basis[a](t), and a row's
coefficients change only when it enters and when it leaves. So it is enough to keep running sums
of the products of the coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimodels.estimate import FloatArray, IntArray
from epimodels.sampling.variance import Clusters, Sampling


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
        # The terms cancel where the true variance is zero, and leave only their rounding.
        return np.where(variance > 8 * np.finfo(float).eps * magnitude, variance, 0.0)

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
    """The variance at each time: the infinitesimal jackknife's, with no small-sample factor."""
    if isinstance(sampling, Clusters):
        return influences.squares(sampling.codes[influences.positions])
    return influences.squares()


def variances(sampling: Sampling, positions: IntArray, influences: FloatArray) -> FloatArray:
    """The variances of k estimates, from the `influences` (k, n) of the rows at `positions`."""
    single = (CurveInfluences(positions, np.ones((1, 1)), values[None]) for values in influences)
    return np.array([curve_variance(sampling, constant)[0] for constant in single])

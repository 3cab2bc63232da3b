"""The probability of each state over time in one group, and each row's influence on it.

With dA_j the hazards between the s states at time j, whose rows sum to 0, p_j = p_{j-1} (I + dA_j).
A row of weight w that is in state a has the influence

    U_j = U_{j-1} (I + dA_j) + w c_ja (dN_j (e_to - e_a) - Y_j dA_j[a]),   c_ja = p_{j-1}[a] / n_ja.

With P_j the product of the (I + dA) so far, U_j = (u + y K_j) P_j, where K_j is the running sum of
-diag(c) dA P^-1, and the row's u and y change only when it enters and leaves. P loses rank as
states empty, so time is cut into stretches, and P starts anew in each.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.estimators.survival.risk_sets import RiskSets
from epimodels.sampling.curves import Change, CurveInfluences

# Within a stretch, the norm of P^-1 stays below exp of this.
_MOST_GROWTH = 8.0


@dataclass(frozen=True, eq=False)
class Occupation:
    """Row i of `sets` is in state `source[i]`, and then in `target[i]`.

    `at_risk` is (m + 1, s), where time 0 stands for the start. The rows that are `founders` give
    the probabilities at the start.
    """

    sets: RiskSets
    source: IntArray
    target: IntArray
    at_risk: FloatArray
    founders: BoolArray

    def stretches(self) -> Iterator[tuple[FloatArray, CurveInfluences]]:
        """For each stretch of the times, the probabilities (s, times) and the influences."""
        sets, s = self.sets, self.at_risk.shape[1]
        weight = np.broadcast_to(sets.rows.weight, len(sets.exit))
        exit = sets.exit + 1
        entry = np.ones_like(exit) if sets.entry is None else sets.entry + 1
        moves = self.source != self.target
        hazard = moves * weight / self.at_risk[exit, self.source]

        share = self.founders * weight / weight[self.founders].sum()
        start = np.bincount(self.source, share, s) / share.sum()
        coefficients = np.zeros((2 * s, len(exit)))
        coefficients[:s] = share * ((self.source == np.arange(s)[:, None]) - start[:, None])

        for begin, end in pairwise(self._cuts(exit, hazard)):
            entering, leaving = (np.flatnonzero((begin <= at) & (at < end)) for at in (entry, exit))
            when = exit[leaving] - begin
            hazards = self._hazards(leaving, when, hazard[leaving], end - begin)
            steps = hazards + np.eye(s)
            steps = np.maximum(steps, 0, out=steps)
            # The first step may be singular, so it is taken here, and left out of P.
            coefficients[:s] = steps[0].T @ coefficients[:s]
            first, steps[0] = start @ steps[0], np.eye(s)
            products = _running_products(steps)
            inverses, probabilities = np.linalg.inv(products), first @ products

            at_risk = self.at_risk[begin:end]
            per_row = np.vstack([start, probabilities[:-1]]) / np.where(
                at_risk > 0, at_risk, np.inf
            )
            expected = np.cumsum(per_row[:, :, None] * hazards @ inverses, axis=0)  # -K
            arrival, state = entry[entering] - begin, self.source[entering]
            missed = expected[arrival - 1, state] * (arrival > 0)[:, None]
            at_entry = np.vstack([missed.T, np.eye(s)[:, state]]) * weight[entering]
            state, to = self.source[leaving], self.target[leaving]
            jump = per_row[when, state, None] * (inverses[when, to] - inverses[when, state])
            at_exit = np.vstack([(jump - expected[when, state]).T, -np.eye(s)[:, state]])
            changes = [
                Change(entering, arrival, at_entry),
                Change(leaving, when, at_exit * weight[leaving]),
            ]
            basis = np.concatenate([products, -expected @ products], axis=1).transpose(1, 2, 0)
            yield (
                probabilities.T,
                CurveInfluences(sets.rows.positions, basis.copy(), coefficients.copy(), changes),
            )

            for rows, _, amounts in changes:
                coefficients[:, rows] += amounts
            coefficients[:s] = basis[:, :, -1].T @ coefficients
            start = probabilities[-1]

    def influences(self, state: int) -> Iterator[CurveInfluences]:
        """Those on the probability of one state."""
        return (replace(part, basis=part.basis[:, state]) for _, part in self.stretches())

    def _cuts(self, exit: IntArray, hazard: FloatArray) -> list[int]:
        """Where stretches begin. The norm of (I + dA)^-1 is at most 1 / (1 - 2 h) if h < 1/2."""
        m, s = self.at_risk.shape
        highest = np.bincount(exit * s + self.source, hazard, m * s).reshape(m, s).max(axis=1)
        growth = -np.log(np.maximum(1 - 2 * highest, np.exp(-2 * _MOST_GROWTH)))
        return [0, *np.flatnonzero(np.diff(np.cumsum(growth) // _MOST_GROWTH)) + 1, m]

    def _hazards(self, rows: IntArray, when: IntArray, hazard: FloatArray, m: int) -> FloatArray:
        """dA, (m, s, s), from the rows that leave in a stretch."""
        s = self.at_risk.shape[1]
        cell = (when * s + self.source[rows]) * s + self.target[rows]
        hazards = np.bincount(cell, hazard, m * s * s).astype(float).reshape(m, s, s)
        total = hazards.sum(axis=2)
        # When all leave, nothing must stay behind, though sums of weights carry rounding.
        hazards[:, range(s), range(s)] = -np.where(total > 1 - 1e-12, 1, total)
        return hazards


def _running_products(matrices: FloatArray) -> FloatArray:
    """M_0, M_0 M_1, M_0 M_1 M_2, ..., from those of pairs, so with no loop over them."""
    products = matrices.copy()
    if len(matrices) > 1:
        products[1::2] = _running_products(matrices[:-1:2] @ matrices[1::2])
        products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products

"""Infinitesimal-jackknife variances of whole curves, in time proportional to rows plus times.

The variance at t is the sum over clusters of U(t)^2, where U is the derivative of the estimate
in the log of the cluster's weight. Holding U for every row and time would take n x m numbers.
But between its entry and its exit a row's U is a fixed combination of a few curves that all rows
share, U(t) = sum_a coefficient[a] * basis[a](t), and after its exit another. So it is enough to
keep running sums of the products of the coefficients.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.estimators.survival.risk_sets import RiskSets


def hazard_sum_variance(sets: RiskSets, slope: FloatArray) -> FloatArray:
    """Variance at each time of a sum with U_i(t) = w_i sum_{j <= t} slope_j (dN_ij - Y_ij h_j).

    `slope` is 1 / n for the cumulative hazard and 1 / (n - d) for -log S.
    """
    expected = np.cumsum(slope * sets.hazard)
    at_entry, at_exit = _changes(sets, sets.rows.outcome > 0, slope, expected)
    return _sum_of_squares(sets, [at_entry, 1.0], [at_exit, -1.0], [1.0, -expected])


def incidence_variance(sets: RiskSets, cause: int, incidence: FloatArray) -> FloatArray:
    """Variance at each time of the cumulative incidence F of one cause.

    U_i(t) = w_i sum_{j <= t} [S_{j-1} (dN_ijk - Y_ij h_jk) / n_j
                               - (F(t) - F_j) (dN_ij - Y_ij h_j) / (n_j - d_j)]
    """
    failed, per_survivor = sets.rows.outcome > 0, sets.per_survivor()
    own_slope = np.append(1, sets.survival()[:-1]) / sets.at_risk
    own_expected = np.cumsum(np.diff(incidence, prepend=0) / sets.at_risk)
    any_expected = np.cumsum(per_survivor * sets.hazard)
    past_expected = np.cumsum(incidence * per_survivor * sets.hazard)

    own = _changes(sets, sets.rows.outcome == cause, own_slope, own_expected)
    past = _changes(sets, failed, incidence * per_survivor, past_expected)
    any_cause = _changes(sets, failed, per_survivor, any_expected)
    return _sum_of_squares(
        sets,
        [own[0] + past[0], any_cause[0], 1.0],
        [own[1] + past[1], any_cause[1], -1.0],
        [1.0, -incidence, incidence * any_expected - own_expected - past_expected],
    )


def influence(sets: RiskSets, slope: FloatArray) -> FloatArray:
    """w_i sum_j slope_j (dN_ij - Y_ij h_j) over all times, summed by cluster if there are any."""
    rows = sets.rows
    at_entry, at_exit = _changes(sets, rows.outcome > 0, slope, np.cumsum(slope * sets.hazard))
    by_row = (at_entry + at_exit) * (1.0 if rows.weights is None else rows.weights)
    return by_row if rows.cluster is None else np.bincount(rows.cluster, by_row).astype(float)


def _changes(
    sets: RiskSets, counted: BoolArray, slope: FloatArray, expected: FloatArray
) -> tuple[FloatArray | float, FloatArray]:
    """What a row adds at entry and at exit to the constant part of sum slope (dN - Y h)."""
    at_entry = 0.0 if sets.entry is None else np.append(0, expected)[sets.entry]
    return at_entry, counted * slope[sets.exit] - expected[sets.exit]


def _sum_of_squares(
    sets: RiskSets,
    at_entry: Sequence[FloatArray | float],
    at_exit: Sequence[FloatArray | float],
    basis: Sequence[FloatArray | float],
) -> FloatArray:
    """sum over clusters of U(t)^2, from the changes that each row makes to the coefficients."""
    rows, n, m = sets.rows, len(sets.exit), len(sets.time)
    weights = np.ones(n) if rows.weights is None else rows.weights
    when: IntArray = np.append(np.zeros(n, int) if sets.entry is None else sets.entry, sets.exit)
    changes = [np.append(weights * a, weights * b) for a, b in zip(at_entry, at_exit, strict=True)]
    if rows.cluster is None:
        before = [np.append(np.zeros(n), change[:n]) for change in changes]
    else:
        cluster = np.tile(rows.cluster.astype(np.int64), 2)
        order = np.argsort(cluster * m + when)
        when, changes = when[order], [change[order] for change in changes]
        after = pd.DataFrame(dict(enumerate(changes))).groupby(cluster[order], sort=False).cumsum()
        before = [after[a].to_numpy() - change for a, change in enumerate(changes)]

    variance, magnitude = np.zeros(m), np.zeros(m)
    for a, b in combinations_with_replacement(range(len(basis)), 2):
        growth = changes[a] * (before[b] + changes[b]) + before[a] * changes[b]
        steps = np.bincount(when, growth, m)
        scale = (1 if a == b else 2) * basis[a] * basis[b]
        variance += scale * np.cumsum(steps)
        magnitude += abs(scale * np.cumsum(abs(steps)))
    # The terms cancel where the true variance is zero, and leave only their rounding.
    return np.where(variance > 8 * np.finfo(float).eps * magnitude, variance, 0.0)

"""The sums over strata behind Mantel-Haenszel estimates and tests.

Every function takes `cases` and `totals`, K x 2 with the exposed first, of strata that hold both
groups. a and c are the cases, n1 and n0 the totals, b and d the non-cases, and n = n1 + n0.
"""

from typing import Any

import numpy as np

from epimodels.estimate import FloatArray
from epimodels.estimators.linearized import Slopes, slopes_of_pairs
from epimodels.estimators.tables.measures import RATIOS, Comparison, analysis_scale, compare


def stratum_weights(measure: str, cases: FloatArray, totals: FloatArray) -> FloatArray:
    """bc/n for an odds ratio, c n1/n for other ratios, and n1 n0/n for a difference."""
    (a, c), (n1, n0) = cases.T, totals.T
    product = (n1 - a) * c if measure == "OR" else c * n1 if measure in RATIOS else n1 * n0
    return np.asarray(product / (n1 + n0))


def stratum_terms(measure: str, cases: FloatArray, totals: FloatArray) -> FloatArray:
    """The estimates times their weights: ad/n, a n0/n, and (a n0 - c n1)/n."""
    if measure in RATIOS:
        return stratum_weights(measure, cases[:, ::-1], totals[:, ::-1])
    (a, c), (n1, n0) = cases.T, totals.T
    return np.asarray((a * n0 - c * n1) / (n1 + n0))


@np.errstate(divide="ignore", invalid="ignore")
def pooled_slopes(measure: str, cases: FloatArray, totals: FloatArray, value: Any) -> Slopes:
    """The slopes of the pooled `value`. A stratum that lacks a group may be among these."""
    below = np.nansum(stratum_weights(measure, cases, totals))

    def share(*counts: FloatArray) -> Any:
        return (stratum_terms(measure, *counts) - value * stratum_weights(measure, *counts)) / below

    return slopes_of_pairs(share, cases, totals)


@np.errstate(divide="ignore", invalid="ignore")
def pool(measure: str, cases: FloatArray, totals: FloatArray) -> Comparison:
    """The weighted mean of the strata's estimates, with a variance that suits sparse strata.

    OR: Robins, Breslow and Greenland. RR, IRR and IRD: Greenland and Robins. RD: Sato.
    """
    (a, c), (n1, n0) = cases.T, totals.T
    b, d, n = n1 - a, n0 - c, n1 + n0
    terms, weights = stratum_terms(measure, cases, totals), stratum_weights(measure, cases, totals)
    above, below = terms.sum(), weights.sum()
    if measure == "OR":
        concordant = (a + d) / n
        shares = terms / above + weights / below
        variance = shares @ (concordant / above + (1 - concordant) / below) / 2
        return Comparison(above / below, variance if above * below else np.array(np.inf))
    if measure in RATIOS:
        spread = n1 * n0 * (a + c) / n**2 - (a * c / n if measure == "RR" else 0)
        return Comparison(above / below, spread.sum() / (above * below))
    value = above / below
    if measure == "IRD":
        return Comparison(value, np.sum((a * n0**2 + c * n1**2) / n**2) / below**2)
    p = (n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2) / n**2
    q = (a * d + c * b) / (2 * n)
    return Comparison(value, (value * p.sum() + q.sum()) / below**2)


@np.errstate(divide="ignore", invalid="ignore")
def hauck_variance(cases: FloatArray, totals: FloatArray) -> FloatArray:
    """sum(w^2 v) / sum(w)^2, with w = bc/n and v the variance of a stratum's log odds ratio."""
    weights = stratum_weights("OR", cases, totals)
    return np.asarray(weights**2 @ compare("OR", cases, totals).variance / weights.sum() ** 2)


def association_statistic(
    cases: FloatArray, totals: FloatArray, has_time: bool, correction: bool
) -> float:
    """(sum of a - E[a])^2 / sum of var(a), where a is hypergeometric, or binomial for rates."""
    m, n = cases.sum(axis=1), totals.sum(axis=1)
    share = totals[:, 0] / n
    variance = np.sum(m * share * (1 - share) * (1 if has_time else (n - m) / (n - 1)))
    gap = abs(np.sum(cases[:, 0] - m * share))
    if correction and gap >= 0.5:
        gap -= 0.5
    return float(gap**2 / variance) if variance > 0 else np.nan


def breslow_day_statistic(
    measure: str, cases: FloatArray, totals: FloatArray, tarone: bool
) -> float:
    """sum((a - A)^2 / V), with A and V the mean and variance of a at the pooled OR or IRR.

    Tarone subtracts sum(a - A)^2 / sum(V), since the pooled ratio is not the efficient one.
    """
    ratio = float(pool(measure, cases, totals).value)
    if not 0 < ratio < np.inf:
        return np.nan
    m, (n1, n0) = cases.sum(axis=1), totals.T
    if measure == "IRR":
        share = ratio * n1 / (ratio * n1 + n0)
        fitted, variance = m * share, m * share * (1 - share)
    else:
        # The root of A (n0 - m + A) = ratio (n1 - A) (m - A), in a form that holds at ratio = 1.
        slope, constant = n0 - m + ratio * (n1 + m), ratio * n1 * m
        fitted = 2 * constant / (slope + np.sqrt(slope**2 + 4 * (1 - ratio) * constant))
        variance = 1 / (1 / fitted + 1 / (n1 - fitted) + 1 / (m - fitted) + 1 / (n0 - m + fitted))
    gap = cases[:, 0] - fitted
    return float(max(np.sum(gap**2 / variance) - tarone * gap.sum() ** 2 / variance.sum(), 0))


def woolf_statistic(measure: str, cases: FloatArray, totals: FloatArray) -> float:
    """sum((y - mean)^2 / v), around the inverse-variance mean of the (log) estimates y."""
    value, variance = compare(measure, cases, totals)
    y = analysis_scale(measure, value)
    return float(np.sum((y - np.average(y, weights=1 / variance)) ** 2 / variance))

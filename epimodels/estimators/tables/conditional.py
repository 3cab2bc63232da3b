"""Exact inference for a 2 x 2 table, given its margins."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from epimodels.estimate import FloatArray
from epimodels.estimators.intervals import exact_pvalue


def fisher_pvalue(a: float, b: float, c: float, d: float) -> float:
    """Two-sided, from the hypergeometric distribution of a."""
    return exact_pvalue(stats.hypergeom(a + b + c + d, a + c, a + b), a)


def conditional_odds_ratio(
    a: float, b: float, c: float, d: float, alpha: float
) -> tuple[float, float, float]:
    """The conditional maximum-likelihood odds ratio, and Cornfield's exact limits.

    Given the margins, P(A = a + s) is proportional to OR^s / ((a+s)! (b-s)! (c-s)! (d+s)!).
    The estimate solves E[A] = a, and the limits P(A >= a) = alpha/2 and P(A <= a) = alpha/2.
    """
    fewest, most = -min(a, d), min(b, c)
    if fewest == most:
        return np.nan, 0.0, np.inf
    # At each root A lies within a few standard deviations of a, so huge tables need few terms.
    reach = np.ceil(50 * np.sqrt(min(a, b, c, d)) + 200)
    shift = np.arange(max(fewest, -reach), min(most, reach) + 1)
    s = shift[:-1]
    steps = np.log((b - s) * (c - s) / ((a + s + 1) * (d + s + 1)))
    log_weights = np.concatenate([[0.0], np.cumsum(steps)])
    start = float(np.log((a + 0.5) * (d + 0.5) / ((b + 0.5) * (c + 0.5))))

    def solve(excess: Callable[[FloatArray], float]) -> float:
        """The odds ratio at which `excess`, a rising function of the distribution, is zero."""

        def at(log_ratio: float) -> float:
            return excess(special.softmax(log_weights + shift * log_ratio))

        width = 1.0
        while at(start - width) > 0 or at(start + width) < 0:
            width *= 2
        return float(np.exp(optimize.brentq(at, start - width, start + width, xtol=1e-14)))

    lower = solve(lambda p: p[shift >= 0].sum() - alpha / 2) if fewest else 0.0
    upper = solve(lambda p: alpha / 2 - p[shift <= 0].sum()) if most else np.inf
    if not (fewest and most):
        return (np.inf if fewest else 0.0), lower, upper
    return solve(lambda p: float(p @ shift)), lower, upper

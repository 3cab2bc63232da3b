"""The variance between studies. `y` are their effects and `v` their variances, both of length K."""

import numpy as np
from scipy import optimize

from epimodels.estimate import FloatArray


def cochran_q(y: FloatArray, v: FloatArray) -> float:
    """Q = sum((y - mean)^2 / v), around the inverse-variance mean."""
    return float(np.sum((y - np.average(y, weights=1 / v)) ** 2 / v))


def typical_variance(v: FloatArray) -> float:
    """(K - 1) sum(w) / (sum(w)^2 - sum(w^2)), with w = 1 / v: the variance within a study."""
    w = 1 / v
    # As a sum over pairs, the denominator does not cancel when one study has all the weight.
    return float((len(w) - 1) * w.sum() / (2 * w[1:] @ np.cumsum(w)[:-1]))


def dersimonian_laird(y: FloatArray, v: FloatArray) -> float:
    """The tau^2 at which Q equals its expectation, or 0."""
    return max(0.0, (cochran_q(y, v) / (len(y) - 1) - 1) * typical_variance(v))


def reml(y: FloatArray, v: FloatArray) -> float:
    """The tau^2 that minimizes sum(log(v + tau^2)) + log(sum(w)) + Q, with w = 1 / (v + tau^2).

    There can be several local minima, so all are found and the lowest is taken.
    """

    def deviance(tau2: float) -> float:
        total = v + tau2
        return float(np.log(total).sum() + np.log(np.sum(1 / total)) + cochran_q(y, total))

    def slope(tau2: float) -> float:
        w = 1 / (v + tau2)
        residuals = y - np.average(y, weights=w)
        return float(w.sum() - w @ w / w.sum() - np.sum((w * residuals) ** 2))

    # Beyond this the weights are nearly equal and the spread of y too small: the slope is positive.
    highest = 10 * (np.ptp(y) ** 2 + v.max())
    grid = np.concatenate([[0], np.geomspace(v.min() / 1000, highest, 200)])
    falling = np.array([slope(tau2) < 0 for tau2 in grid])
    minima = [
        optimize.brentq(slope, grid[i], grid[i + 1], xtol=1e-14 * grid[i + 1])
        for i in np.flatnonzero(falling[:-1] & ~falling[1:])
    ]
    return float(min([0.0, *minima], key=deviance))

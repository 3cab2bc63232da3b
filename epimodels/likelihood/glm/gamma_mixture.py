"""The negative binomial log-likelihood in alpha = 1 / theta, which is smooth at Poisson's 0.

With z = alpha mu and h(z) = log(1 + z) / z, and without -log(y!), a count y has

    sum of log(1 + alpha j) over j < y  +  y log(mu)  -  y log(1 + z)  -  mu h(z)

Differences of gamma functions would lose all their digits as alpha nears 0.
"""

from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from epimodels.estimate import FloatArray

_SUMMED = 1024  # terms; the rest are an integral, which is right to 1e-11
_SERIES = [polynomial.polyder((-1.0) ** np.arange(11) / np.arange(1, 12), k) for k in range(3)]


def loglike(y: FloatArray, eta: FloatArray, alpha: float) -> Any:
    """With two derivatives, by eta = log(mu) and by alpha."""
    mean = np.exp(eta)
    z = alpha * mean
    rising, (h, slope, bend) = _rising(y, alpha), log_ratio(z)
    share = 1 / (1 + z)
    pull, shrunk, squared = (y - mean) * share, mean * share, mean * mean
    first = [pull, rising[1] - y * shrunk - squared * slope]
    by_alpha = rising[2] + y * shrunk * shrunk - squared * mean * bend
    second = [[-shrunk * share * (1 + alpha * y)], [-shrunk * pull, by_alpha]]
    return rising[0] + y * (eta - z * h) - mean * h, first, second


def log_ratio(z: FloatArray) -> FloatArray:
    """h(z) and its first two derivatives, (3, m)."""
    share, inverse = 1 / (1 + z), 1 / np.maximum(z, 1e-3)
    h = np.log1p(z) * inverse
    slope = (share - h) * inverse
    found = np.array([h, slope, -(share * share + 2 * slope) * inverse])
    if len(small := np.flatnonzero(z < 0.01)):
        found[:, small] = [polynomial.polyval(z[small], series) for series in _SERIES]
    return found


def _rising(y: FloatArray, alpha: float) -> FloatArray:
    """The sum over j < y, and its first two derivatives by alpha, (3, m)."""
    j = np.arange(min(y.max(initial=0.0), _SUMMED))
    ratio = j / (1 + alpha * j)
    table = np.zeros((3, len(j) + 1))
    np.cumsum([np.log1p(alpha * j), ratio, -ratio * ratio], axis=1, out=table[:, 1:])
    found = table.take(np.minimum(y, _SUMMED).astype(np.intp), axis=1)
    if len(large := np.flatnonzero(y > _SUMMED)):
        ends = _integral(np.append(y[large], _SUMMED) - 0.5, alpha)
        found[:, large] += ends[:, :-1] - ends[:, -1:]
    return found


def _integral(x: FloatArray, alpha: float) -> FloatArray:
    """Of those terms from 0 to x, with Euler and Maclaurin's correction of the midpoint rule."""
    u, (h, slope, bend) = 1 + alpha * x, log_ratio(alpha * x)
    return np.array(
        [
            x * (u * h - 1) - alpha / (24 * u),
            x**2 * (h + u * slope) - 1 / (24 * u**2),
            x**3 * (2 * slope + u * bend) + x / (12 * u**3),
        ]
    )

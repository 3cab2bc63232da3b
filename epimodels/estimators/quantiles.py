"""Quantiles of the beta and gamma distributions, mended where scipy's are wrong."""

from typing import Any

import numpy as np
from scipy import optimize, special

from epimodels.estimate import FloatArray


def beta_quantile(a: Any, b: Any, tail: float, *, upper: bool = False) -> FloatArray:
    """The point with `tail` of the distribution below it, or above.

    scipy's search can stop far from its root, as at a shape of 1000, so each answer is checked.
    """
    a, b = np.broadcast_arrays(a, b)
    area = special.betaincc if upper else special.betainc
    found = np.array((special.betainccinv if upper else special.betaincinv)(a, b, tail))
    below = special.betainc(a, b, found)  # many times faster than its complement
    is_right = np.abs((1 - below if upper else below) - tail) < 1e-8 * tail

    def excess(logit: float, a: float, b: float) -> float:
        return float(area(a, b, special.expit(logit)) - tail)

    for k in np.flatnonzero(~is_right & (a > 0) & (b > 0)):
        root = optimize.brentq(excess, -750, 40, (a.flat[k], b.flat[k]), xtol=1e-14, maxiter=500)
        found.flat[k] = special.expit(root)
    return found


@np.errstate(divide="ignore", invalid="ignore")
def gamma_quantile(shape: Any, tail: float, *, upper: bool = False) -> FloatArray:
    """The same for the gamma distribution of unit scale."""
    if upper:
        return np.asarray(special.gammainccinv(shape, tail))
    # Far below a huge mean, scipy's series stops early. There the cube root is as good as normal.
    spread = np.divide(1 / 9, shape)
    from_normal = shape * (1 - spread + special.ndtri(tail) * np.sqrt(spread)) ** 3
    is_far = (shape > 2e5) & (tail < 1e-5)
    return np.asarray(np.where(is_far, from_normal, special.gammaincinv(shape, tail)))

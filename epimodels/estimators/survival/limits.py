"""Pointwise confidence limits for a probability, on the scales that R's `survfit` offers."""

import numpy as np
from scipy import special

from epimodels.estimate import FloatArray, critical_value

CONF_TYPES = ("log", "log-log", "plain", "logit", "arcsin")


def probability_limits(
    p: FloatArray, se: FloatArray, conf_type: str, alpha: float, df: float
) -> tuple[FloatArray, FloatArray]:
    """g^-1(g(p) -+ z se g'(p)), kept within [0, 1]; NaN where g(p) is infinite."""
    margin = critical_value(alpha, df) * se
    if conf_type == "plain":
        return np.maximum(p - margin, 0), np.minimum(p + margin, 1)
    if conf_type == "log":
        p = np.where(p > 0, p, np.nan)
        with np.errstate(over="ignore"):
            factor = np.exp(margin / p)
        return p / factor, np.minimum(p * factor, 1)

    p = np.where((p > 0) & (p < 1), p, np.nan)
    if conf_type == "log-log":
        with np.errstate(over="ignore"):
            power = np.exp(-margin / (p * np.log(p)))
        return p**power, p ** (1 / power)
    if conf_type == "logit":
        centre, reach = special.logit(p), margin / (p * (1 - p))
        return special.expit(centre - reach), special.expit(centre + reach)
    centre, reach = np.arcsin(np.sqrt(p)), margin / (2 * np.sqrt(p * (1 - p)))
    low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, np.pi / 2)
    return np.sin(low) ** 2, np.sin(high) ** 2

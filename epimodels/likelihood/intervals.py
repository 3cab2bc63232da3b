"""Estimates, limits and p-values of linear quantities, by Wald's method or the profile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import check_alpha, check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.hypotheses import require_likelihood
from epimodels.likelihood.profile import Profile

METHODS = ("wald", "profile", "profile-spline")


def standardized(estimates: FloatArray, errors: FloatArray) -> FloatArray:
    """Wald's z, or NaN where the standard error is zero or infinite."""
    return estimates / np.where((errors > 0) & np.isfinite(errors), errors, np.nan)


def interval_table(
    fit: Fit,
    rows: FloatArray,
    constants: FloatArray,
    labels: Sequence[str],
    *,
    alpha: float,
    method: str,
    tests: bool = True,
) -> pd.DataFrame:
    """The quantities ``rows @ theta + constants``, each tested against zero. Zero rows are NaN."""
    check_alpha(alpha)
    check_option("method", method, METHODS)
    known = rows.any(axis=1)
    estimates = np.where(known, rows @ fit.theta + constants, np.nan)
    errors = np.where(known, fit.errors(rows), np.nan)
    limits = estimates[:, None] + np.outer(errors, special.ndtri(alpha / 2) * np.array([1, -1]))
    pvalues = 2 * special.ndtr(-np.abs(standardized(estimates, errors)))
    if method != "wald":
        require_likelihood(fit, "A profile interval", "Use method='wald'")
        for k in np.flatnonzero(known).tolist():
            profile = Profile(fit, rows[k], labels[k])
            solver = profile.limits if method == "profile" else profile.spline_limits
            limits[k] = constants[k] + np.array(solver(alpha))
            pvalues[k] = profile.pvalue(-constants[k]) if tests else np.nan
    for k in np.flatnonzero(fit.infinite(rows)).tolist():
        estimates[k] = fit.separation.limit(rows[k], estimates[k])
    values = np.column_stack([estimates, errors, limits, pvalues])
    columns = ["estimate", "se", "lower", "upper", "pvalue"]
    return pd.DataFrame(values, index=list(labels), columns=columns)


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """A table of logarithms as one of ratios. The standard error stays on the log scale."""
    with np.errstate(over="ignore"):
        return table.assign(**{k: np.exp(table[k]) for k in ("estimate", "lower", "upper")})

"""Estimates, limits and p-values of linear quantities, by Wald's method or the profile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epimodels.errors import check_alpha, check_option
from epimodels.estimate import FloatArray, critical_value, two_sided
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.hypotheses import trusted
from epimodels.likelihood.profile import Profile

METHODS = ("wald", "profile", "profile-spline")


def standardized(estimates: FloatArray, errors: FloatArray) -> FloatArray:
    """Wald's z, or NaN where the standard error is zero or infinite."""
    return estimates / np.where((errors > 0) & np.isfinite(errors), errors, np.nan)


def interval_table(
    fit: Estimates,
    rows: FloatArray,
    constants: FloatArray,
    labels: Sequence[str],
    *,
    alpha: float,
    method: str,
    tests: bool = True,
) -> pd.DataFrame:
    """The quantities ``rows @ theta + constants``, tested against zero. NaN marks an unknown."""
    check_alpha(alpha)
    check_option("method", method, METHODS)
    estimates, df = rows @ fit.theta + constants, fit.degrees(rows)
    errors = np.where(np.isnan(constants), np.nan, fit.errors(rows))
    limits = estimates[:, None] + np.outer(errors * critical_value(alpha, df), [-1, 1])
    pvalues = two_sided(standardized(estimates, errors), df)
    if method != "wald":
        best = trusted(fit, "A profile interval", "Use method='wald'")
        for k in np.flatnonzero(rows.any(axis=1) & ~np.isnan(constants)).tolist():
            profile = Profile(best, rows[k], labels[k])
            solver = profile.limits if method == "profile" else profile.spline_limits
            limits[k] = constants[k] + np.array(solver(alpha))
            pvalues[k] = profile.pvalue(-constants[k]) if tests else np.nan
    for k in np.flatnonzero(fit.infinite(rows)).tolist():
        estimates[k] = fit.limit(rows[k]) + constants[k]
    values = np.column_stack([estimates, errors, limits, pvalues])
    columns = ["estimate", "se", "lower", "upper", "pvalue"]
    return pd.DataFrame(values, index=list(labels), columns=columns)


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """A table of logarithms as one of ratios. The standard error stays on the log scale."""
    with np.errstate(over="ignore"):
        return table.assign(**{k: np.exp(table[k]) for k in ("estimate", "lower", "upper")})

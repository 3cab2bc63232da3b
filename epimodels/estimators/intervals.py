"""Intervals for one proportion and for one rate, and the p-values of counts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import DataWarning, check_option, warn
from epimodels.estimate import Estimate, FloatArray, HypothesisTest, wald_estimate
from epimodels.estimators.inputs import check_per

PROPORTION_METHODS = ("wald", "wilson", "logit", "exact")


def normal_quantile(alpha: float) -> float:
    """z of a two-sided interval: 1.96 for 0.05."""
    return float(-special.ndtri(alpha / 2))


def wilson_limits(cases: FloatArray, n: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
    """The roots in p of (cases - n p)^2 = z^2 n p (1 - p)."""
    z = normal_quantile(alpha)
    centre = (cases + z**2 / 2) / (n + z**2)
    margin = z * np.sqrt(cases * (n - cases) / n + z**2 / 4) / (n + z**2)
    return np.where(cases == 0, 0, centre - margin), np.where(cases == n, 1, centre + margin)


def binomial_limits(
    cases: FloatArray, n: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """Clopper and Pearson's limits, which are beta quantiles."""
    lower = special.betaincinv(cases, n - cases + 1, alpha / 2)
    upper = special.betainccinv(cases + 1, n - cases, alpha / 2)
    return np.where(cases == 0, 0, lower), np.where(cases == n, 1, upper)


def poisson_limits(cases: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
    """Garwood's limits for the mean of a count, which are gamma quantiles."""
    lower = np.where(cases == 0, 0, special.gammaincinv(cases, alpha / 2))
    return lower, special.gammainccinv(cases + 1, alpha / 2)


@np.errstate(divide="ignore", invalid="ignore")
def proportion(
    cases: FloatArray,
    n: FloatArray,
    method: str,
    alpha: float,
    name: str,
    index: pd.Index | None = None,
) -> Estimate:
    """cases / n by one of `PROPORTION_METHODS`, NaN where n is 0. It does not check the counts."""
    check_option("method", method, PROPORTION_METHODS)
    p = cases / n
    if method == "logit":
        se = np.sqrt(1 / cases + 1 / (n - cases))
        return wald_estimate(
            p, se, scale="logit", alpha=alpha, name=name, index=index, method=method
        )
    wald = wald_estimate(p, np.sqrt(p * (1 - p) / n), alpha=alpha, name=name, index=index)
    if method == "wald":
        return wald
    limits = (wilson_limits if method == "wilson" else binomial_limits)(cases, n, alpha)
    return with_limits(wald, limits, method)


@np.errstate(divide="ignore", invalid="ignore")
def rate(
    cases: FloatArray, time: FloatArray, method: str, alpha: float, index: pd.Index | None = None
) -> Estimate:
    """cases / time, with 1 / sqrt(cases) the se of its log. It does not check the counts."""
    check_option("method", method, ("wald", "exact"))
    value = cases / time
    se = np.where(np.isnan(value), np.nan, 1 / np.sqrt(cases))
    wald = wald_estimate(value, se, scale="log", alpha=alpha, name="Rate", index=index)
    if method == "wald":
        return wald
    return with_limits(wald, np.array(poisson_limits(cases, alpha)) / time, method)


def with_limits(result: Estimate, limits: Any, method: str) -> Estimate:
    """`result` with the lower and upper limits of another method, wherever it has a value."""
    lower, upper = np.where(np.isnan(result.estimate), np.nan, limits)
    return replace(result, lower=lower, upper=upper, method=method)


def warn_of_extreme_proportion(cases: FloatArray, n: FloatArray, method: str) -> None:
    if method in ("wald", "logit") and np.any((n > 0) & ((cases == 0) | (cases == n))):
        fault = "has no width" if method == "wald" else "lacks a limit"
        warn(
            f"Where nobody or everybody is a case, the {method} interval {fault}. "
            'Use method="exact" or method="wilson".',
            DataWarning,
        )


def rescaled(result: Estimate, per: float) -> Estimate:
    """`result` per so many units. A standard error on a log or logit scale has no unit."""
    check_per(per)
    return replace(
        result,
        estimate=result.estimate * per,
        se=result.se * (per if result.scale == "identity" else 1),
        lower=result.lower * per,
        upper=result.upper * per,
        name=result.name if per == 1 else f"{result.name} per {per:,.10g}",
    )


def one_minus(ratio: Estimate, name: str) -> Estimate:
    """1 - `ratio`. The standard error remains that of the log ratio."""
    return replace(
        ratio,
        estimate=1 - ratio.estimate,
        lower=1 - ratio.upper,
        upper=1 - ratio.lower,
        scale="log-complement",
        name=name,
    )


def chi_square_test(statistic: float, df: int, name: str) -> HypothesisTest:
    return HypothesisTest(
        statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan, name
    )


def exact_pvalue(distribution: Any, observed: float) -> float:
    """The probability of the counts that are no more likely than the observed one.

    `distribution` is a frozen discrete distribution of scipy's.
    """
    first, last = distribution.support()
    if first == last:
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore"):  # scipy also works out the kurtosis
        mean, sd = distribution.mean(), distribution.std()
    reach = 40 * sd + 800  # further out, every probability underflows
    counts = np.arange(max(first, np.floor(mean - reach)), min(last, mean + reach) + 1)
    logs = distribution.logpmf(counts)
    as_rare = logs <= distribution.logpmf(round(observed)) + 1e-7  # rounding must not break a tie
    return float(np.exp(logs[as_rare]).sum() / np.exp(logs).sum())

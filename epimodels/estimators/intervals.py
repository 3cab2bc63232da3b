"""Intervals for one proportion and for one rate, and the p-values of counts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import Estimate, FloatArray, Scale, critical_value, wald_estimate
from epimodels.estimators.inputs import check_per
from epimodels.estimators.linearized import Each, SampledRows, need_counts
from epimodels.estimators.quantiles import beta_quantile, gamma_quantile

PROPORTION_METHODS = ("wald", "wilson", "logit", "exact", "korn-graubard")


def wilson_limits(cases: FloatArray, n: FloatArray, z: Any) -> tuple[FloatArray, FloatArray]:
    """The roots in p of (cases - n p)^2 = z^2 n p (1 - p)."""
    centre = (cases + z**2 / 2) / (n + z**2)
    margin = z * np.sqrt(cases * (n - cases) / n + z**2 / 4) / (n + z**2)
    return np.where(cases == 0, 0, centre - margin), np.where(cases == n, 1, centre + margin)


def binomial_limits(
    cases: FloatArray, n: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """Clopper and Pearson's limits, which are beta quantiles."""
    lower = beta_quantile(cases, n - cases + 1, alpha / 2)
    upper = beta_quantile(cases + 1, n - cases, alpha / 2, upper=True)
    return np.where(cases == 0, 0, lower), np.where(cases == n, 1, upper)


def poisson_limits(cases: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
    """Garwood's limits for the mean of a count, which are gamma quantiles."""
    lower = np.where(cases == 0, 0, gamma_quantile(cases, alpha / 2))
    return lower, gamma_quantile(cases + 1, alpha / 2, upper=True)


@np.errstate(divide="ignore", invalid="ignore")
def proportion(
    cases: FloatArray,
    n: FloatArray,
    method: str,
    alpha: float,
    name: str,
    index: pd.Index | None = None,
    rows: SampledRows | None = None,
) -> Estimate:
    """cases / n by one of `PROPORTION_METHODS`, NaN where n is 0. It does not check the counts."""
    check_option("method", method, PROPORTION_METHODS)
    p = cases / n
    options: dict[str, Any] = {"alpha": alpha, "name": name, "index": index, "method": method}
    if rows is not None:
        return _sampled_proportion(rows, p, n, options)
    if method == "korn-graubard":
        raise DataError('method="korn-graubard" is for a sample. For counts, use method="exact".')
    if method == "logit":
        return wald_estimate(p, np.sqrt(1 / cases + 1 / (n - cases)), scale="logit", **options)
    wald = wald_estimate(p, np.sqrt(p * (1 - p) / n), **options)
    if method == "wilson":
        return with_limits(wald, wilson_limits(cases, n, critical_value(alpha)), method)
    return wald if method == "wald" else with_limits(wald, binomial_limits(cases, n, alpha), method)


def _sampled_proportion(
    rows: SampledRows, p: FloatArray, n: FloatArray, options: dict[str, Any]
) -> Estimate:
    """Wilson's and Korn and Graubard's limits are those of a count of the effective size.

    That is p (1 - p) / variance, or the number of rows if nobody or everybody is a case.
    """
    method, alpha = options["method"], options["alpha"]
    if method == "exact":
        need_counts(rows, 'method="exact"', 'method="korn-graubard"')
    scale: Scale = "logit" if method == "logit" else "identity"
    wald = rows.estimate(p, (1 / n, -p / n), "group", scale=scale, **options)
    if method in ("wald", "logit"):
        return wald
    count = rows.counts("group").reshape(np.shape(p))
    size = np.where((p == 0) | (p == 1), count, p * (1 - p) / np.square(wald.se))
    is_certain, t = np.isinf(size), critical_value(alpha, wald.df)
    size = np.where(is_certain, np.nan, size)
    if method == "wilson":
        limits = wilson_limits(p * size, size, t)
    else:
        size = size * np.minimum(critical_value(alpha, count - 1) / t, 1) ** 2
        limits = binomial_limits(p * size, size, alpha)
    return with_limits(wald, np.where(np.isnan(t), np.nan, np.where(is_certain, p, limits)), method)


@np.errstate(divide="ignore", invalid="ignore")
def rate(
    cases: FloatArray,
    time: FloatArray,
    method: str,
    alpha: float,
    index: pd.Index | None = None,
    rows: SampledRows | None = None,
) -> Estimate:
    """cases / time, with 1 / sqrt(cases) the se of its log. It does not check the counts."""
    check_option("method", method, ("wald", "exact"))
    if method == "exact":
        need_counts(rows, 'method="exact"', 'method="wald"')
    if rows is not None:
        return sampled_rate(rows, cases, time, "group", alpha=alpha, index=index)
    value = cases / time
    se = np.where(np.isnan(value), np.nan, 1 / np.sqrt(cases))
    wald = wald_estimate(value, se, scale="log", alpha=alpha, name="Rate", index=index)
    if method == "wald":
        return wald
    return with_limits(wald, np.array(poisson_limits(cases, alpha)) / time, method)


@np.errstate(divide="ignore", invalid="ignore")
def sampled_rate(
    rows: SampledRows, cases: FloatArray, time: FloatArray, each: Each, **options: Any
) -> Estimate:
    value = cases / time
    slopes = (1 / time, -value / time)
    return rows.estimate(value, slopes, each, scale="log", name="Rate", **options)


def with_limits(result: Estimate, limits: Any, method: str) -> Estimate:
    """`result` with the lower and upper limits of another method, wherever it has a value."""
    lower, upper = np.where(np.isnan(result.estimate), np.nan, limits)
    return replace(result, lower=lower, upper=upper, method=method)


def warn_of_extreme_proportion(
    cases: FloatArray, n: FloatArray, method: str, rows: SampledRows | None
) -> None:
    if method in ("wald", "logit") and np.any((n > 0) & ((cases == 0) | (cases == n))):
        fault = "has no width" if method == "wald" else "lacks a limit"
        warn(
            f"Where nobody or everybody is a case, the {method} interval {fault}. "
            f'Use method="{exact_method(rows)}" or method="wilson".',
            DataWarning,
        )


def warn_of_no_cases(fault: str, rows: SampledRows | None, method: str = "exact") -> None:
    """Say that a rate's interval has this `fault`, and which `method` has not, if any."""
    remedy = f'Use method="{method}".' if rows is None else "With a sample, use wider groups."
    warn(f"With no cases {fault}. {remedy}", DataWarning)


def exact_method(rows: SampledRows | None) -> str:
    """The method that gives a proportion limits from the binomial distribution."""
    return "exact" if rows is None else "korn-graubard"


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

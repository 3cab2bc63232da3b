"""How often a disease occurs: prevalence, risk, odds and rate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataWarning, check_alpha, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals
from epimodels.estimators.tally import need_no_strata, need_people, need_time, tally


def risk(
    cases: Any,
    data: Any = None,
    *,
    n: Any = None,
    method: str = "wald",
    per: float = 1,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Estimate:
    """The proportion of people who become cases: ``risk(cases, n)`` or ``risk(formula, data)``.

    Everybody must have been followed for the whole period. Otherwise use `kaplan_meier`.

    Parameters
    ----------
    cases : number, array, Series or str
        The number of cases, or a formula such as ``"dead ~ grade"`` or ``"dead ~ 1"``.
    data : number, array, Series or DataFrame
        The number of people, cases included. With a formula, the data.
    n : number, array or Series
        The number of people, given by name.
    method : {"wald", "wilson", "logit", "exact"}
        The interval. Wald limits are not cut off at 0 and 1.
    per : float
        Report per this many people: 100 gives percentages.
    alpha : float
        The interval has confidence 1 - alpha.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Notes
    -----
    In R: ``prop.test(x, n, correct = FALSE)`` for Wilson, ``binom.test(x, n)`` for exact.

    Examples
    --------
    >>> import epimodels as em
    >>> em.risk(231, 794, method="exact")
    Risk: 0.2909 (95% CI 0.2595 to 0.3239; exact)
    """
    counts = _people(cases, data, n, method, weights=weights, subset=subset, missing=missing)
    return _proportion(*counts, method, per, alpha, "Risk")


def prevalence(
    cases: Any,
    data: Any = None,
    *,
    n: Any = None,
    method: str = "wald",
    per: float = 1,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Estimate:
    """The proportion of people who are cases at one time. The arguments are those of `risk`.

    Notes
    -----
    In R: ``prop.test(x, n, correct = FALSE)`` for Wilson, ``binom.test(x, n)`` for exact.

    Examples
    --------
    >>> import epimodels as em
    >>> em.prevalence(1, 4, method="wilson", per=100)
    Prevalence per 100: 25 (95% CI 4.559 to 69.94; wilson)
    """
    counts = _people(cases, data, n, method, weights=weights, subset=subset, missing=missing)
    return _proportion(*counts, method, per, alpha, "Prevalence")


def odds(
    cases: Any,
    data: Any = None,
    *,
    n: Any = None,
    method: str = "wald",
    per: float = 1,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Estimate:
    """Cases over non-cases: ``odds(cases, n)`` or ``odds(formula, data)``.

    The arguments are those of `risk`, so `n` counts everybody, cases included. `method` is
    "wald", on the log scale, or "exact".

    Notes
    -----
    In R: ``exp(confint.default(glm(cbind(x, n - x) ~ 1, binomial)))``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.odds(231, 794)
    Odds: 0.4103 (95% CI 0.352 to 0.4782; wald)
    """
    _check_options(method, ("wald", "exact"), per, alpha)
    count, people, index = _people(
        cases, data, n, method, weights=weights, subset=subset, missing=missing
    )
    noncases, name = people - count, inputs.with_unit("Odds", per)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, se = count / noncases, np.sqrt(1 / count + 1 / noncases)
        result = wald_estimate(value, se, scale="log", alpha=alpha, name=name, index=index)
        if method == "exact":
            p = intervals.proportion(count, people, method, alpha, name)
            lower, upper = (np.divide(limit, 1 - limit) for limit in (p.lower, p.upper))
            result = replace(result, lower=lower, upper=upper, method=method)
    if method == "wald" and np.any((count == 0) ^ (noncases == 0)):
        warn(
            "Where nobody or everybody is a case, the Wald interval lacks a limit. "
            'Use method="exact".',
            DataWarning,
        )
    return intervals.rescaled(result, per)


def rate(
    cases: Any,
    data: Any = None,
    *,
    time: Any = None,
    method: str = "wald",
    per: float = 1,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Estimate:
    """Cases over person-time: ``rate(cases, time)`` or ``rate(formula, data, time=column)``.

    Parameters
    ----------
    cases : number, array, Series or str
        The number of cases, or a formula such as ``"deaths ~ age"`` or ``"Surv(t, d) ~ grade"``.
    data : number, array, Series or DataFrame
        The person-time. With a formula, the data.
    time : number, array, Series or str
        The person-time, given by name. With a formula, its column.
    method : {"wald", "exact"}
        The Wald interval is on the log scale.
    per : float
        Report per this much person-time.
    alpha : float
        The interval has confidence 1 - alpha.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Notes
    -----
    In R: ``poisson.test(x, time)`` for the exact interval.

    Examples
    --------
    >>> import epimodels as em
    >>> em.rate(2, 23.9, per=1000, method="exact")
    Rate per 1,000: 83.68 (95% CI 10.13 to 302.3; exact)
    """
    _check_options(method, ("wald", "exact"), per, alpha)
    if isinstance(cases, str):
        sums = tally(cases, data, time=time, weights=weights, subset=subset, missing=missing)
        need_time(sums)
        need_no_strata(sums, "Write the variable as a term, or use standardized_rate.")
        cases, time = (_by_group(row[0], sums.groups) for row in (sums.cases, sums.totals))
    else:
        inputs.refuse_options("a formula", weights=weights, subset=subset, missing=missing)
        time = inputs.denominator("time", data, time)
    (count, years), index = inputs.aligned(cases=cases, time=time)
    inputs.check_counts("cases", count, exact=method == "exact")
    inputs.check_cases_in_time(count, years)
    if np.any(years == 0):
        warn("A group has no person-time, so its rate is NaN.", DataWarning)
    if method == "wald" and np.any((count == 0) & (years > 0)):
        warn('With no cases the Wald interval has no upper limit. Use method="exact".', DataWarning)
    return rate_estimate(count, years, method, per, alpha, index)


@np.errstate(divide="ignore", invalid="ignore")
def rate_estimate(
    cases: FloatArray,
    time: FloatArray,
    method: str,
    per: float,
    alpha: float,
    index: pd.Index | None = None,
) -> Estimate:
    """per * cases / time, with 1 / sqrt(cases) the se of its log. It checks nothing."""
    value, name = per * cases / time, inputs.with_unit("Rate", per)
    se = np.where(np.isnan(value), np.nan, 1 / np.sqrt(cases))
    wald = wald_estimate(value, se, scale="log", alpha=alpha, name=name, index=index)
    if method == "wald":
        return wald
    limits = per * np.array(intervals.poisson_limits(cases, alpha)) / time
    lower, upper = np.where(np.isnan(value), np.nan, limits)
    return replace(wald, lower=lower, upper=upper, method=method)


def _check_options(method: str, methods: tuple[str, ...], per: float, alpha: float) -> None:
    check_option("method", method, methods)
    inputs.check_per(per)
    check_alpha(alpha)


def _by_group(values: FloatArray, groups: pd.Index | None) -> Any:
    return values[0] if groups is None else pd.Series(values, index=groups)


def _people(
    cases: Any, data: Any, n: Any, method: str, **row_options: Any
) -> tuple[FloatArray, FloatArray, pd.Index | None]:
    """Checked cases and people, and their labels."""
    if isinstance(cases, str):
        inputs.refuse_options("counts; in a formula write cbind(cases, n - cases)", n=n)
        sums = tally(cases, data, **row_options)
        need_people(sums)
        need_no_strata(sums, "Write the variable as a term.")
        cases, n = (_by_group(row[0], sums.groups) for row in (sums.cases, sums.totals))
    else:
        inputs.refuse_options("a formula", **row_options)
        n = inputs.denominator("n", data, n)
    (count, people), index = inputs.aligned(cases=cases, n=n)
    inputs.check_counts("cases", count, exact=method == "exact")
    inputs.check_counts("n", people, exact=method == "exact")
    inputs.check_cases_in_people(count, people)
    if np.any(people == 0):
        warn("A group has no people, so its estimate is NaN.", DataWarning)
    return count, people, index


def _proportion(
    cases: FloatArray,
    n: FloatArray,
    index: pd.Index | None,
    method: str,
    per: float,
    alpha: float,
    name: str,
) -> Estimate:
    _check_options(method, intervals.PROPORTION_METHODS, per, alpha)
    intervals.warn_of_extreme_proportion(cases, n, method)
    result = intervals.proportion(cases, n, method, alpha, inputs.with_unit(name, per), index)
    return intervals.rescaled(result, per)

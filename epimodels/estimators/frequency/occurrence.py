"""How often a disease occurs: prevalence, risk, odds and rate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataWarning, FormulaError, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals
from epimodels.estimators.linearized import SampledRows
from epimodels.estimators.tally import need_people, need_time, tally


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
        The number of people, cases included. With a formula, the data or a sample.
    n : number, array or Series
        The number of people, given by name.
    method : {"wald", "wilson", "logit", "exact", "korn-graubard"}
        The interval. Wald limits are not cut off at 0 and 1. "korn-graubard" takes the place of
        "exact" for a sample.
    per : float
        Report per this many people: 100 gives percentages.
    alpha : float
        The interval has confidence 1 - alpha.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Notes
    -----
    In R: ``prop.test(x, n, correct = FALSE)`` for Wilson, ``binom.test(x, n)`` for exact. For a
    survey, ``svyciprop``, whose "mean", "xlogit" and "beta" are Wald, logit and Korn-Graubard.

    Examples
    --------
    >>> import epimodels as em
    >>> em.risk(231, 794, method="exact")
    Risk: 0.2909 (95% CI 0.2595 to 0.3239; exact)
    """
    options = {"weights": weights, "subset": subset, "missing": missing}
    return _proportion("Risk", *_read(cases, data, "n", n, method, options), method, per, alpha)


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
    In R: ``prop.test(x, n, correct = FALSE)`` for Wilson, ``binom.test(x, n)`` for exact. For a
    survey, ``svyciprop``, whose "mean", "xlogit" and "beta" are Wald, logit and Korn-Graubard.

    Examples
    --------
    >>> import epimodels as em
    >>> em.prevalence(1, 4, method="wilson", per=100)
    Prevalence per 100: 25 (95% CI 4.559 to 69.94; wilson)
    """
    options = {"weights": weights, "subset": subset, "missing": missing}
    return _proportion(
        "Prevalence", *_read(cases, data, "n", n, method, options), method, per, alpha
    )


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
    "wald", on the log scale, "exact", or for a sample "korn-graubard".

    Notes
    -----
    In R: ``exp(confint.default(glm(cbind(x, n - x) ~ 1, binomial)))``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.odds(231, 794)
    Odds: 0.4103 (95% CI 0.352 to 0.4782; wald)
    """
    check_option("method", method, ("wald", "exact", "korn-graubard"))
    options = {"weights": weights, "subset": subset, "missing": missing}
    count, people, index, rows = _read(cases, data, "n", n, method, options)
    p = intervals.proportion(count, people, "logit", alpha, "Odds", index, rows)
    if method == "wald" and np.any((count == 0) ^ (count == people)):
        warn(
            "Where nobody or everybody is a case, the Wald interval lacks a limit. "
            f'Use method="{intervals.exact_method(rows)}".',
            DataWarning,
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        value = count / (people - count)
        wald = wald_estimate(value, p.se, scale="log", alpha=alpha, df=getattr(p, "df", np.inf))
        limits = np.array([wald.lower, wald.upper])
        if method != "wald":
            exact = intervals.proportion(count, people, method, alpha, "Odds", index, rows)
            limits = np.array([exact.lower, exact.upper])
            limits /= 1 - limits
    result = intervals.with_limits(replace(p, estimate=value, scale="log"), limits, method)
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
        The person-time. With a formula, the data or a sample.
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
    In R: ``poisson.test(x, time)`` for the exact interval, and ``svyratio`` for a survey.

    Examples
    --------
    >>> import epimodels as em
    >>> em.rate(2, 23.9, per=1000, method="exact")
    Rate per 1,000: 83.68 (95% CI 10.13 to 302.3; exact)
    """
    options = {"weights": weights, "subset": subset, "missing": missing}
    count, years, index, rows = _read(cases, data, "time", time, method, options)
    if method == "wald" and np.any((count == 0) & (years > 0)):
        intervals.warn_of_no_cases("the Wald interval has no upper limit", rows)
    return intervals.rescaled(intervals.rate(count, years, method, alpha, index, rows), per)


def _read(
    cases: Any, data: Any, name: str, total: Any, method: str, options: dict[str, Any]
) -> tuple[FloatArray, FloatArray, pd.Index | None, SampledRows | None]:
    """Checked cases and totals, their labels, and a sample's rows. `name` is "n" or "time"."""
    has_time, rows, weighted = name == "time", None, False
    if isinstance(cases, str):
        if not has_time:
            inputs.refuse_options("counts; in a formula write cbind(cases, n - cases)", n=total)
        sums = tally(cases, data, time=total, **options)
        (need_time if has_time else need_people)(sums.has_time)
        if sums.strata is not None:
            other = ", or use standardized_rate" * has_time
            raise FormulaError(
                f"strata() cannot be used here. Write the variable as a term{other}."
            )
        index, rows, weighted = sums.groups, sums.rows, sums.weighted
        count, total = (x[0, 0] if index is None else x[0] for x in (sums.cases, sums.totals))
    else:
        inputs.refuse_options("a formula", **options)
        given = {"cases": cases, name: inputs.denominator(name, data, total)}
        (count, total), index = inputs.aligned(**given)
    exact = method == "exact" and rows is None
    inputs.check_counts("cases", count, exact=exact, weighted=weighted)
    if has_time:
        inputs.check_cases_in_time(count, total)
    else:
        inputs.check_counts("n", total, exact=exact, weighted=weighted)
        inputs.check_cases_in_people(count, total)
    if np.any(total == 0):
        lack = "person-time, so its rate" if has_time else "people, so its estimate"
        warn(f"A group has no {lack} is NaN.", DataWarning)
    return count, total, index, rows


def _proportion(
    name: str,
    cases: FloatArray,
    n: FloatArray,
    index: pd.Index | None,
    rows: SampledRows | None,
    method: str,
    per: float,
    alpha: float,
) -> Estimate:
    intervals.warn_of_extreme_proportion(cases, n, method, rows)
    return intervals.rescaled(intervals.proportion(cases, n, method, alpha, name, index, rows), per)

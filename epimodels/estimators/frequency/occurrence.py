"""How often a disease occurs: prevalence, risk, odds and rate."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataWarning, FormulaError, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals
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
    rows = {"weights": weights, "subset": subset, "missing": missing}
    return _proportion("Risk", *_read(cases, data, "n", n, method, rows), method, per, alpha)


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
    rows = {"weights": weights, "subset": subset, "missing": missing}
    return _proportion("Prevalence", *_read(cases, data, "n", n, method, rows), method, per, alpha)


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
    check_option("method", method, ("wald", "exact"))
    rows = {"weights": weights, "subset": subset, "missing": missing}
    count, people, index = _read(cases, data, "n", n, method, rows)
    noncases = people - count
    with np.errstate(divide="ignore", invalid="ignore"):
        value, se = count / noncases, np.sqrt(1 / count + 1 / noncases)
        result = wald_estimate(value, se, scale="log", alpha=alpha, name="Odds", index=index)
        if method == "exact":
            limits = np.array(intervals.binomial_limits(count, people, alpha))
            result = intervals.with_limits(result, limits / (1 - limits), method)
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
    rows = {"weights": weights, "subset": subset, "missing": missing}
    count, years, index = _read(cases, data, "time", time, method, rows)
    if method == "wald" and np.any((count == 0) & (years > 0)):
        warn('With no cases the Wald interval has no upper limit. Use method="exact".', DataWarning)
    return intervals.rescaled(intervals.rate(count, years, method, alpha, index), per)


def _read(
    cases: Any, data: Any, name: str, total: Any, method: str, rows: dict[str, Any]
) -> tuple[FloatArray, FloatArray, pd.Index | None]:
    """Checked cases and totals, and their labels. The totals' `name` is "n" or "time"."""
    has_time = name == "time"
    if isinstance(cases, str):
        if not has_time:
            inputs.refuse_options("counts; in a formula write cbind(cases, n - cases)", n=total)
        sums = tally(cases, data, time=total, **rows)
        (need_time if has_time else need_people)(sums.has_time)
        if sums.strata is not None:
            other = ", or use standardized_rate" * has_time
            raise FormulaError(
                f"strata() cannot be used here. Write the variable as a term{other}."
            )
        index = sums.groups
        count, total = (x[0, 0] if index is None else x[0] for x in (sums.cases, sums.totals))
    else:
        inputs.refuse_options("a formula", **rows)
        given = {"cases": cases, name: inputs.denominator(name, data, total)}
        (count, total), index = inputs.aligned(**given)
    inputs.check_counts("cases", count, exact=method == "exact")
    if has_time:
        inputs.check_cases_in_time(count, total)
    else:
        inputs.check_counts("n", total, exact=method == "exact")
        inputs.check_cases_in_people(count, total)
    if np.any(total == 0):
        lack = "person-time, so its rate" if has_time else "people, so its estimate"
        warn(f"A group has no {lack} is NaN.", DataWarning)
    return count, total, index


def _proportion(
    name: str,
    cases: FloatArray,
    n: FloatArray,
    index: pd.Index | None,
    method: str,
    per: float,
    alpha: float,
) -> Estimate:
    intervals.warn_of_extreme_proportion(cases, n, method)
    return intervals.rescaled(intervals.proportion(cases, n, method, alpha, name, index), per)

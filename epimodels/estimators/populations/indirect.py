"""Indirect standardization: observed cases over those that reference rates would give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from epimodels.errors import DataWarning, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.labelled import as_series, listing
from epimodels.estimators.linearized import need_counts
from epimodels.estimators.populations.strata import ByPopulation, Populations, read_populations
from epimodels.report import Summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SMR(ByPopulation):
    """An `Estimate` of observed over expected cases. `smr` makes one.

    Attributes
    ----------
    observed, expected : float or ndarray
        The total cases, and those that the reference rates would give.
    specific : DataFrame
        One row a stratum, within any group: `observed`, `time`, `reference` and `expected`.
    df, design_effect : float, ndarray or None
        For a sample, the degrees of freedom; for a survey, the design effect.
    """

    observed: Any
    expected: Any
    specific: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """One row a population, with `observed` and `expected` after the usual columns."""
        return super().to_frame().assign(observed=self.observed, expected=self.expected)

    def summary(self) -> Summary:
        """Observed and expected cases in each stratum, and their overall ratio."""
        table = self.specific.dropna(axis="columns", how="all")
        columns = {
            name: (printing.decimals if name == "reference" else printing.amounts)(table[name])
            for name in table
        }
        frame = self.to_frame()
        overall = {name: printing.amounts(frame[name]) for name in ("observed", "expected")}
        overall |= printing.limit_columns(frame, "SMR", self.alpha)
        overall["p-value"] = [f"{pvalue:.3g}" for pvalue in frame["pvalue"]]
        rows = ["Total"] if self.index is None else printing.named_texts(self.index)
        return Summary(
            f"Indirect standardization ({self.method} interval)",
            "",
            printing.text_table(printing.named_texts(table.index), columns),
            "",
            printing.text_table(rows, overall),
        )


def smr(
    cases: Any,
    data: Any = None,
    reference: Any = None,
    *,
    time: Any = None,
    expected: Any = None,
    method: str = "wald",
    per: float = 1,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> SMR:
    """Observed over expected cases, the standardized mortality or incidence ratio.

    Call it as ``smr(cases, time, reference)``, ``smr(formula, data, reference, time=column)`` or
    ``smr(cases, expected=counts)``.

    Parameters
    ----------
    cases : number, array, Series or str
        The cases in each stratum, or their total. A formula such as
        ``"deaths ~ job + strata(age)"`` gives one ratio a job.
    data : array, Series or DataFrame
        The person-time in each stratum. With a formula, the data or a sample.
    reference : array, Series, DataFrame or dict
        The reference rate in each stratum, taken as known. Labelled inputs align by label, and
        bare ones by position. Labels may be by any of the formula's variables, such as sex and age,
        and their levels are paired by name.
    time : array, Series or str
        The person-time, given by name. With a formula, its column.
    expected : number, array or Series
        The expected cases in each stratum or in all, in place of `time` and `reference`.
    method : {"wald", "log", "exact"}
        "log" is the Wald interval on the log scale. The p-value tests a ratio of 1.
    per : float
        What the reference rates are given per, such as 100_000.
    alpha : float
        The interval has confidence 1 - alpha.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    SMR
        An `Estimate` with `observed`, `expected`, `specific` and `summary`.

    Notes
    -----
    In R: ``poisson.test(observed, expected)`` for "exact", ``epitools::ageadjust.indirect`` for
    "log".

    Examples
    --------
    >>> import epimodels as em
    >>> result = em.smr([4, 36], [2000, 3000], [1, 6], per=1000)
    >>> result.observed, result.expected, result.estimate
    (40.0, 20.0, 2.0)
    """
    check_option("method", method, ("wald", "log", "exact"))
    inputs.check_per(per)
    from_rates = expected is None
    if not from_rates:
        if (
            isinstance(cases, str)
            or per != 1
            or any(x is not None for x in (data, time, reference))
        ):
            raise TypeError("expected= replaces time, reference and per, and takes no formula.")
        inputs.check_nonnegative("expected", inputs.aligned(expected=expected)[0][0])
        time, reference = expected, 1
    total = None
    if not isinstance(cases, str) and np.ndim(as_series(cases)) == 0:
        total = inputs.numbers("cases", cases)
        inputs.check_complete("cases", total)
        cases = inputs.denominator("time", data, time)  # stands in, for the strata's shape
        if cases is None:
            raise TypeError("smr needs time and reference, or expected=.")
    options = {"weights": weights, "subset": subset, "missing": missing}
    read, rates = read_populations(cases, data, time, "reference", reference, **options)
    by_stratum = read.time * np.nan_to_num(rates) / per
    count = read.cases if total is None else np.full(read.time.shape, np.nan)
    observed, mean = count.sum(axis=-1) if total is None else total, by_stratum.sum(axis=-1)
    if method == "exact":
        need_counts(read.rows, 'method="exact"', 'method="log"')
    exact = method == "exact"
    inputs.check_counts("cases", np.asarray(observed), exact=exact, weighted=read.weighted)
    if read.groups is None:
        inputs.check_positive("The expected count", mean)
    elif not mean.all():
        where = listing(read.groups[mean == 0])
        warn(f"No case is expected in {where}, so the SMR there is NaN.", DataWarning)
    specific = read.table(observed=count, time=read.time, reference=rates, expected=by_stratum)
    if from_rates:
        inputs.check_cases_in_time(count, read.time)
        if np.any(rates > per) and np.sum(mean) > 20 * max(np.sum(observed), 1):
            warn(
                f"The reference rates give {np.sum(mean):.0f} expected cases. If they are per "
                "1,000 or per 100,000, say so with per=.",
                DataWarning,
            )
    result = _observed_over_expected(read, rates / per, observed, mean, method, alpha)
    return SMR(
        **vars(result),
        observed=inputs.labelled(observed, None, ""),
        expected=inputs.labelled(mean, None, ""),
        specific=specific if from_rates else specific[["observed", "expected"]],
    )


@np.errstate(divide="ignore")
def _observed_over_expected(
    read: Populations,
    rates: FloatArray,
    observed: FloatArray,
    expected: FloatArray,
    method: str,
    alpha: float,
) -> Estimate:
    expected = np.where(expected > 0, expected, np.nan)
    ratio, log = observed / expected, method == "log"
    options: dict[str, Any] = {"alpha": alpha, "name": "SMR", "index": read.groups, "null": 1}
    options |= {"scale": "log" if log else "identity", "method": method}
    if read.rows is None:
        se = 1 / np.sqrt(observed) if log else np.sqrt(observed) / expected
        result = wald_estimate(ratio, np.where(np.isnan(ratio), np.nan, se), **options)
    else:
        slopes = 1 / expected, -ratio / expected * read.by_cell(np.nan_to_num(rates))
        result = read.rows.estimate(ratio, slopes, "group", **options)
    if method == "exact":
        lower, upper = np.array(intervals.poisson_limits(observed, alpha)) / expected
        pvalue = np.vectorize(_exact_pvalue)(observed, np.nan_to_num(expected))
        return replace(result, lower=lower, upper=upper, pvalue=pvalue)
    if np.any(ratio == 0):
        intervals.warn_of_no_cases("there is no Wald upper limit or test", read.rows)
    upper, pvalue = np.where(observed == 0, np.nan, [result.upper, result.pvalue])
    return replace(result, upper=upper, pvalue=pvalue)


def _exact_pvalue(observed: float, expected: float) -> float:
    return intervals.exact_pvalue(stats.poisson(expected), observed) if expected else np.nan

"""Direct standardization: the rate that a standard population would have."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.labelled import listing
from epimodels.estimators.linearized import need_counts
from epimodels.estimators.populations.strata import ByPopulation, Populations, read_populations
from epimodels.estimators.quantiles import gamma_quantile
from epimodels.report import Summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StandardizedRate(ByPopulation):
    """An `Estimate` of a directly standardized rate. `standardized_rate` makes one.

    Attributes
    ----------
    crude : Estimate
        The unstandardized rate, with an exact interval.
    specific : DataFrame
        One row a stratum, within any group: `cases`, `time`, the standard's `weight`, and the
        rate with an exact interval. For a sample these intervals are Wald's, on the log scale.
    df, design_effect : float, ndarray or None
        For a sample, the degrees of freedom; for a survey, the design effect.
    """

    crude: Estimate
    specific: pd.DataFrame

    def summary(self) -> Summary:
        """The stratum-specific, crude and standardized rates."""
        table = self.specific
        columns = {name: printing.amounts(table[name]) for name in ("cases", "time")}
        columns["weight"] = [f"{weight:.1%}" for weight in table["weight"]]
        columns |= printing.limit_columns(table, "rate", self.alpha)
        groups = (
            [""] if self.index is None else [f"{x}: " for x in printing.named_texts(self.index)]
        )
        rows = [group + kind for kind in ("Crude", "Standardized") for group in groups]
        overall = pd.concat([self.crude.to_frame(), self.to_frame()], ignore_index=True)
        others = "exact" if self.df is None else "on the log scale, and all allow for the sample"
        return Summary(
            f"{self.name} ({self.method} interval; the others are {others})",
            "",
            printing.text_table(printing.named_texts(table.index), columns),
            "",
            printing.text_table(rows, printing.limit_columns(overall, "rate", self.alpha)),
        )


def standardized_rate(
    cases: Any,
    data: Any = None,
    standard: Any = None,
    *,
    time: Any = None,
    method: str = "wald",
    per: float = 1,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> StandardizedRate:
    """The rate that a standard population would have: direct standardization.

    Call it as ``standardized_rate(cases, time, standard)`` or as
    ``standardized_rate(formula, data, standard, time=column)``.

    Parameters
    ----------
    cases : array, Series or str
        The cases in each stratum. A formula such as ``"deaths ~ region + strata(age)"`` gives one
        rate a region.
    data : array, Series or DataFrame
        The person-time in each stratum. With a formula, the data or a sample.
    standard : array, Series or dict
        The standard population in each stratum, in any unit. Labelled inputs align by label, and
        bare ones by position.
    time : array, Series or str
        The person-time, given by name. With a formula, its column.
    method : {"wald", "gamma", "dobson"}
        Fay and Feuer's gamma interval keeps its coverage with few cases. Dobson's rescales the
        exact limits of the total cases, and needs about ten of them. A sample takes only "wald".
    per : float
        Report per this much person-time.
    alpha : float
        The interval has confidence 1 - alpha.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    StandardizedRate
        An `Estimate` with `crude`, `specific` and `summary`.

    Notes
    -----
    In R: ``epitools::ageadjust.direct(cases, time, stdpop = standard)`` for the gamma interval,
    and ``svystandardize`` for a survey.

    Examples
    --------
    >>> import epimodels as em
    >>> em.standardized_rate([4, 36], [2000, 3000], [70, 30], per=1000)
    Standardized rate per 1,000: 5 (95% CI 3.193 to 6.807; wald)
    """
    check_option("method", method, ("wald", "gamma", "dobson"))
    options = {"weights": weights, "subset": subset, "missing": missing}
    read, sizes = read_populations(cases, data, time, "standard", standard, **options)
    inputs.check_counts("cases", read.cases, weighted=read.weighted)
    inputs.check_cases_in_time(read.cases, read.time)
    inputs.check_positive("The total of standard", sizes.sum())
    shares = sizes / sizes.sum()
    result = intervals.rescaled(_standardized(read, shares, method, alpha), per)
    crude, limits = _crude_and_specific(read, alpha)
    rates = dict(zip(("estimate", "lower", "upper"), per * limits, strict=True))
    specific = read.table(cases=read.cases, time=read.time, weight=shares, **rates)
    return StandardizedRate(**vars(result), crude=intervals.rescaled(crude, per), specific=specific)


def _standardized(read: Populations, shares: FloatArray, method: str, alpha: float) -> Estimate:
    count, years, rows = read.cases, read.time, read.rows
    unobserved = (years == 0) & (shares > 0)
    if unobserved.any():
        where = listing(read.labels[unobserved.ravel()])
        fault = f"There is no person-time in {where}, so the rate there is unknown"
        if read.groups is None:
            raise DataError(f"{fault}. Use wider strata, or smr.")
        warn(f"{fault}, and that group's is NaN. Use wider strata, or smr.", DataWarning)
    years = np.where(years > 0, years, np.inf)
    each_case = np.where(unobserved, np.nan, shares / years)
    value, variance = np.sum(each_case * count, axis=-1), np.sum(each_case**2 * count, axis=-1)
    if method != "wald":
        need_counts(rows, f'method="{method}"', 'method="wald"')
    if method != "gamma" and np.any(value == 0):
        fault = (
            "Wald interval has no width"
            if method == "wald"
            else "Dobson interval has no upper limit"
        )
        intervals.warn_of_no_cases(f"the {fault}", rows, "gamma")
    options: dict[str, Any] = {"alpha": alpha, "name": "Standardized rate", "index": read.groups}
    if rows is not None:
        slopes = read.by_cell(each_case), read.by_cell(-each_case * count / years)
        return rows.estimate(value, slopes, "group", **options)
    wald = wald_estimate(value, np.sqrt(variance), **options)
    if method == "wald":
        return wald
    if method == "gamma":
        limits = _gamma_limits(value, variance, each_case.max(axis=-1), alpha)
    else:
        limits = _dobson_limits(value, variance, count[..., shares > 0].sum(axis=-1), alpha)
    return intervals.with_limits(wald, limits, method)


def _crude_and_specific(read: Populations, alpha: float) -> tuple[Estimate, FloatArray]:
    """The crude rates, and the strata's rates with their lower and upper limits."""
    totals = read.cases.sum(axis=-1), read.time.sum(axis=-1)
    if read.rows is None:
        rates = intervals.rate(read.cases, read.time, "exact", alpha)
        crude = intervals.rate(*totals, "exact", alpha, read.groups)
        return crude, np.array([rates.estimate, rates.lower, rates.upper])
    options: dict[str, Any] = {"alpha": alpha, "quiet": True}
    cells = read.by_cell(read.cases), read.by_cell(read.time)
    rates = intervals.sampled_rate(read.rows, *cells, "cell", **options)
    crude = intervals.sampled_rate(read.rows, *totals, "group", index=read.groups, **options)
    limits = np.array([rates.estimate.T, rates.lower.T, rates.upper.T])
    return crude, limits.reshape(3, *read.time.shape)


@np.errstate(divide="ignore", invalid="ignore")
def _dobson_limits(
    mean: FloatArray, variance: FloatArray, cases: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """The exact limits of the total `cases`, moved and scaled to this mean and variance."""
    margins = np.array(intervals.poisson_limits(cases, alpha)) - cases
    lower, upper = mean + np.sqrt(variance / cases) * margins
    if np.any(lower < 0):
        warn(
            "A few cases have most of the weight, so Dobson's lower limit is negative. "
            'Use method="gamma".',
            DataWarning,
        )
    return np.where(cases > 0, lower, 0), upper


@np.errstate(divide="ignore", invalid="ignore")
def _gamma_limits(
    mean: FloatArray, variance: FloatArray, heaviest: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """Quantiles of a gamma with these moments. The upper adds one case of the heaviest weight."""
    lower = gamma_quantile(mean**2 / variance, alpha / 2) * variance / mean
    raised, spread = mean + heaviest, variance + heaviest**2
    upper = gamma_quantile(raised**2 / spread, alpha / 2, upper=True) * spread / raised
    return np.where(mean > 0, lower, 0), upper

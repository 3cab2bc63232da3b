"""Direct standardization: the rate that a standard population would have."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.populations.strata import ByPopulation, read_populations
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
        rate with an exact interval.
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
        return Summary(
            f"{self.name} ({self.method} interval; the others are exact)",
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
        The person-time in each stratum. With a formula, the data.
    standard : array, Series or dict
        The standard population in each stratum, in any unit. Labelled inputs align by label, and
        bare ones by position.
    time : array, Series or str
        The person-time, given by name. With a formula, its column.
    method : {"wald", "gamma"}
        Fay and Feuer's gamma interval keeps its coverage with few cases.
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
    In R: ``epitools::ageadjust.direct(cases, time, stdpop = standard)`` for the gamma interval.

    Examples
    --------
    >>> import epimodels as em
    >>> em.standardized_rate([4, 36], [2000, 3000], [70, 30], per=1000)
    Standardized rate per 1,000: 5 (95% CI 3.193 to 6.807; wald)
    """
    check_option("method", method, ("wald", "gamma"))
    read = read_populations(
        cases, data, time, "standard", standard, weights=weights, subset=subset, missing=missing
    )
    count, years = read.cases, read.time
    inputs.check_counts("cases", count)
    inputs.check_cases_in_time(count, years)
    inputs.check_positive("The total of standard", read.outside.sum())
    shares = read.outside / read.outside.sum()
    unobserved = (years == 0) & (shares > 0)
    if unobserved.any():
        where = inputs.listing(read.table(time=years).index[unobserved.ravel()])
        raise DataError(
            f"There is no person-time in {where}, so the rate there is unknown. Use wider "
            "strata, or smr."
        )
    each_case = shares / np.where(years > 0, years, np.inf)
    value, variance = np.sum(each_case * count, axis=-1), np.sum(each_case**2 * count, axis=-1)
    name = "Standardized rate"
    result = wald_estimate(value, np.sqrt(variance), alpha=alpha, name=name, index=read.groups)
    if method == "gamma":
        gamma = _gamma_limits(value, variance, each_case.max(axis=-1), alpha)
        result = intervals.with_limits(result, gamma, method)
    elif np.any(value == 0):
        warn('With no cases the Wald interval has no width. Use method="gamma".', DataWarning)
    rates = intervals.rescaled(intervals.rate(count, years, "exact", alpha), per)
    limits = {column: getattr(rates, column) for column in ("estimate", "lower", "upper")}
    crude = intervals.rate(count.sum(axis=-1), years.sum(axis=-1), "exact", alpha, read.groups)
    specific = read.table(cases=count, time=years, weight=shares, **limits)
    result, crude = intervals.rescaled(result, per), intervals.rescaled(crude, per)
    return StandardizedRate(**vars(result), crude=crude, specific=specific)


@np.errstate(divide="ignore", invalid="ignore")
def _gamma_limits(
    mean: FloatArray, variance: FloatArray, heaviest: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """Quantiles of a gamma with these moments. The upper adds one case of the heaviest weight."""
    lower = special.gammaincinv(mean**2 / variance, alpha / 2) * variance / mean
    raised, spread = mean + heaviest, variance + heaviest**2
    upper = special.gammainccinv(raised**2 / spread, alpha / 2) * spread / raised
    return np.where(mean > 0, lower, 0), upper

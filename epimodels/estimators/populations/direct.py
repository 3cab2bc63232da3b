"""Rates made comparable between populations: direct and indirect standardization."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from epimodels.errors import DataError, DataWarning, FormulaError, check_alpha, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.frequency.occurrence import rate_estimate
from epimodels.estimators.tally import need_time, tally
from epimodels.report import Summary, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _ByPopulation(Estimate):
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A forest plot, with one row a population."""
        return plots.forest(self, ax=ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StandardizedRate(_ByPopulation):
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SMR(_ByPopulation):
    """An `Estimate` of observed over expected cases. `smr` makes one.

    Attributes
    ----------
    observed, expected : float or ndarray
        The total cases, and those that the reference rates would give.
    specific : DataFrame
        One row a stratum, within any group: `observed`, `time`, `reference` and `expected`.
    """

    observed: Any
    expected: Any
    specific: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """One row a population, with `observed` and `expected` after the usual columns."""
        return super().to_frame().assign(observed=self.observed, expected=self.expected)

    def summary(self) -> Summary:
        """Observed and expected cases in each stratum, and their overall ratio."""
        table = self.specific.dropna(axis="columns")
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


@dataclass(frozen=True)
class _Populations:
    """`cases` and `time` are groups x strata, or just strata for one population."""

    cases: FloatArray
    time: FloatArray
    outside: FloatArray  # the standard population or the reference rates, one value a stratum
    groups: pd.Index | None
    strata: pd.Index

    def table(self, **columns: FloatArray) -> pd.DataFrame:
        shape = self.time.shape
        frame = pd.DataFrame({k: np.broadcast_to(v, shape).flatten() for k, v in columns.items()})
        if self.groups is None:
            return frame.set_axis(self.strata)
        indices = (self.groups.repeat(shape[1]), self.strata[np.tile(range(shape[1]), shape[0])])
        levels = [index.get_level_values(i) for index in indices for i in range(index.nlevels)]
        return frame.set_axis(pd.MultiIndex.from_arrays(levels))


def _read(
    cases: Any, data: Any, time: Any, name: str, outside: Any, **row_options: Any
) -> _Populations:
    groups = None
    if isinstance(cases, str):
        sums = tally(cases, data, time=time, **row_options)
        need_time(sums)
        if sums.strata is None:
            raise FormulaError("Say what to standardize for, as in 'deaths ~ sex + strata(age)'.")
        groups = sums.groups
        cases, time = (pd.Series(x.sum(axis=1), sums.strata) for x in (sums.cases, sums.totals))
    else:
        inputs.refuse_options("a formula", **row_options)
        time = inputs.denominator("time", data, time)
    given = {"cases": cases, "time": time, name: outside}
    if any(np.ndim(values) > 1 for values in given.values()):
        raise DataError(
            f"cases, time and {name} must each have one value a stratum. For several "
            "populations, use a formula such as 'deaths ~ region + strata(age)'."
        )
    cases, time, outside = map(inputs.as_series, given.values())
    own = next((x.index for x in (cases, time) if isinstance(x, pd.Series)), None)
    if name == "reference" and own is not None and isinstance(outside, pd.Series):
        # A national table may cover more strata than the cohort reaches.
        needed = set(own)
        if needed <= set(outside.index):
            outside = outside[[label in needed for label in outside.index]]
    (count, years, values), strata = inputs.aligned(cases=cases, time=time, **{name: outside})
    if np.size(cases) != count.size or np.size(time) != count.size or not count.size:
        raise DataError("The lengths differ or are zero: give cases and time for each stratum.")
    count, years, values = np.atleast_1d(count, years, values)
    if groups is not None:
        count, years = sums.cases.T, sums.totals.T
    for label, array in {"cases": count, "time": years, name: values}.items():
        inputs.check_complete(label, array)
        inputs.check_nonnegative(label, array)
    strata = pd.RangeIndex(1, len(values) + 1) if strata is None else strata
    return _Populations(count, years, values, groups, strata)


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
    inputs.check_per(per)
    check_alpha(alpha)
    read = _read(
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
    each_case = per * shares / np.where(years > 0, years, np.inf)
    value, variance = np.sum(each_case * count, axis=-1), np.sum(each_case**2 * count, axis=-1)
    name = inputs.with_unit("Standardized rate", per)
    result = wald_estimate(value, np.sqrt(variance), alpha=alpha, name=name, index=read.groups)
    if method == "gamma":
        lower, upper = _gamma_limits(value, variance, each_case.max(axis=-1), alpha)
        result = replace(result, lower=lower, upper=upper, method=method)
    elif np.any(value == 0):
        warn('With no cases the Wald interval has no width. Use method="gamma".', DataWarning)
    rates = rate_estimate(count, years, "exact", per, alpha)
    limits = {column: getattr(rates, column) for column in ("estimate", "lower", "upper")}
    crude = rate_estimate(count.sum(axis=-1), years.sum(axis=-1), "exact", per, alpha, read.groups)
    specific = read.table(cases=count, time=years, weight=shares, **limits)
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
        The person-time in each stratum. With a formula, the data.
    reference : array, Series or dict
        The reference rate in each stratum, taken as known. Labelled inputs align by label, and
        bare ones by position.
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
    check_alpha(alpha)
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
    if not isinstance(cases, str) and np.ndim(inputs.as_series(cases)) == 0:
        total = inputs.numbers("cases", cases)
        inputs.check_complete("cases", total)
        cases = inputs.denominator("time", data, time)  # stands in, for the strata's shape
        if cases is None:
            raise TypeError("smr needs time and reference, or expected=.")
    read = _read(
        cases, data, time, "reference", reference, weights=weights, subset=subset, missing=missing
    )
    by_stratum = read.time * read.outside / per
    count = read.cases if total is None else np.full(read.time.shape, np.nan)
    observed, mean = count.sum(axis=-1) if total is None else total, by_stratum.sum(axis=-1)
    inputs.check_counts("cases", np.asarray(observed), exact=method == "exact")
    inputs.check_positive("The expected count", mean)
    specific = read.table(
        observed=count, time=read.time, reference=read.outside, expected=by_stratum
    )
    if from_rates:
        inputs.check_cases_in_time(count, read.time)
        if np.any(read.outside > per) and np.sum(mean) > 20 * max(np.sum(observed), 1):
            warn(
                f"The reference rates give {np.sum(mean):.0f} expected cases. If they are per "
                "1,000 or per 100,000, say so with per=.",
                DataWarning,
            )
    result = _observed_over_expected(observed, mean, method, alpha, read.groups)
    return SMR(
        **vars(result),
        observed=inputs.labelled(observed, None, ""),
        expected=inputs.labelled(mean, None, ""),
        specific=specific if from_rates else specific[["observed", "expected"]],
    )


@np.errstate(divide="ignore")
def _observed_over_expected(
    observed: FloatArray, expected: FloatArray, method: str, alpha: float, index: pd.Index | None
) -> Estimate:
    log = method == "log"
    result = wald_estimate(
        observed / expected,
        1 / np.sqrt(observed) if log else np.sqrt(observed) / expected,
        scale="log" if log else "identity",
        null=1,
        alpha=alpha,
        name="SMR",
        index=index,
        method=method,
    )
    if method == "exact":
        lower, upper = np.array(intervals.poisson_limits(observed, alpha)) / expected
        test = np.vectorize(lambda x, mean: intervals.exact_pvalue(stats.poisson(mean), x))
        return replace(result, lower=lower, upper=upper, pvalue=test(observed, expected))
    if np.any(observed == 0):
        warn('With no cases there is no Wald upper limit or test. Use method="exact".', DataWarning)
    upper, pvalue = np.where(observed == 0, np.nan, [result.upper, result.pvalue])
    return replace(result, upper=upper, pvalue=pvalue)

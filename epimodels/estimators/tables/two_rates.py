"""Two groups with their cases and person-time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import Estimate
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.linearized import need_counts
from epimodels.estimators.tables.counts import Tables
from epimodels.estimators.tables.layout import read_tables
from epimodels.estimators.tally import need_time
from epimodels.report import Summary


@dataclass(frozen=True, eq=False, repr=False)
class TwoRates(printing.Summarized):
    """The rate of the exposed against that of the unexposed. `two_rates` makes one.

    Every interval has confidence 1 - `alpha`. Rates and their difference are per `per` units of
    person-time.
    """

    _tables: Tables

    @property
    def table(self) -> pd.DataFrame:
        """The data as they were read: `cases` and `time`, the exposed first."""
        cases, time = self._tables.overall
        return pd.DataFrame({"cases": cases, "time": time}, index=list(self._tables.groups))

    def rates(self, *, method: str = "wald", per: float = 1, alpha: float = 0.05) -> Estimate:
        """The rate in each group, by "wald" or "exact"."""
        (cases, time), rows = self._tables.overall, self._tables.rows
        if method == "exact" and rows is None:
            inputs.check_counts("cases", cases, exact=True)
        if method == "wald" and not cases.all():
            intervals.warn_of_no_cases("the Wald interval has no upper limit", rows)
        rates = intervals.rate(cases, time, method, alpha, pd.Index(self._tables.groups), rows)
        return intervals.rescaled(rates, per)

    def rate_ratio(self, *, method: str = "wald", alpha: float = 0.05) -> Estimate:
        """Exposed over unexposed, by "wald" on the log scale, or "exact" given the total cases."""
        check_option("method", method, ("wald", "exact"))
        wald = self._tables.crude("IRR", alpha)
        cases, time = self._tables.overall
        if method == "wald":
            if not cases.all():
                fault = "in a group, the Wald interval lacks a limit"
                intervals.warn_of_no_cases(fault, self._tables.rows)
            return wald
        need_counts(self._tables.rows, 'method="exact"', 'method="wald"')
        inputs.check_counts("cases", cases, exact=True)
        cases = np.round(cases)
        share = np.array(intervals.binomial_limits(cases[0], cases.sum(), alpha))
        with np.errstate(divide="ignore"):
            lower, upper = share / (1 - share) * time[1] / time[0]
        pvalue = intervals.exact_pvalue(stats.binom(cases.sum(), time[0] / time.sum()), cases[0])
        return replace(wald, lower=lower, upper=upper, pvalue=pvalue, method=method)

    def rate_difference(self, *, per: float = 1, alpha: float = 0.05) -> Estimate:
        """Exposed less unexposed, with a Wald interval."""
        if not self._tables.overall[0].all():
            exact = ' rate_ratio(method="exact") needs no approximation.'
            warn(
                "A group has no cases, so the Wald interval is too narrow or does not exist."
                + exact * (self._tables.rows is None),
                DataWarning,
            )
        return intervals.rescaled(self._tables.crude("IRD", alpha), per)

    def efficacy(self, *, method: str = "wald", alpha: float = 0.05) -> Estimate:
        """1 - the rate ratio, as a fraction. The vaccinated are the exposed."""
        return intervals.one_minus(self.rate_ratio(method=method, alpha=alpha), "Efficacy")

    def to_frame(self, *, per: float = 1, alpha: float = 0.05) -> pd.DataFrame:
        """Every measure with its Wald interval, one a row."""
        return printing.estimate_frame(
            {
                "rate_difference": self.rate_difference(per=per, alpha=alpha),
                "rate_ratio": self.rate_ratio(alpha=alpha),
                "efficacy": self.efficacy(alpha=alpha),
            }
        )

    def summary(self, *, per: float = 1, alpha: float = 0.05) -> Summary:
        """What was compared, the two rates with exact intervals, their ratio and difference."""
        cases, time = self._tables.overall
        difference = intervals.rescaled(self._tables.crude("IRD", alpha), per)
        rows = {"Rate ratio (Wald)": self._tables.crude("IRR", alpha)}
        sampled = self._tables.rows
        if sampled is None and not np.any(cases % 1):
            rows["Rate ratio (exact)"] = self.rate_ratio(method="exact", alpha=alpha)
        rows[difference.name] = difference
        method = "exact" if sampled is None else "wald"
        rates = intervals.rescaled(intervals.rate(cases, time, method, alpha, rows=sampled), per)
        columns = {"Cases": printing.amounts(cases), "Person-time": printing.amounts(time)}
        columns |= printing.limit_columns(rates.to_frame(), rates.name, alpha)
        trusted = "only the exact intervals" if sampled is None else "no interval that involves it"
        notes = ["", f"A group has no cases: trust {trusted}."]
        return Summary(
            "Comparison of two rates",
            self._tables.heading(),
            "",
            printing.text_table(self._tables.groups, columns),
            "",
            printing.estimate_table(rows),
            *([] if cases.all() else notes),
        )


def two_rates(
    cases: Any,
    data: Any = None,
    *,
    time: Any = None,
    exposed: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> TwoRates:
    """Compare two rates: ``two_rates(cases, time)`` or ``two_rates(formula, data, time=column)``.

    Parameters
    ----------
    cases : pair of numbers, Series or str
        A bare pair has the exposed first. A Series is read by its labels. In a formula such as
        ``"deaths ~ smoke"`` or ``"Surv(t, d) ~ arm"`` the first level is the reference.
    data : pair of numbers, Series or DataFrame
        The person-time. With a formula, the data or a sample.
    time : pair of numbers, Series or str
        The person-time, given by name. With a formula, its column.
    exposed : label
        The label of the exposed. 0/1 and False/True decide themselves.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    TwoRates
        With `rates`, `rate_ratio`, `rate_difference`, `efficacy` and `summary`.

    Notes
    -----
    In R: ``poisson.test(cases, time)``, ``epitools::rateratio.wald``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.two_rates([8, 162], [2214, 2222]).efficacy(method="exact")
    Efficacy: 0.9504 (95% CI 0.9 to 0.979; exact), p = ...
    """
    if not isinstance(cases, str):
        data, time = None, inputs.denominator("time", data, time)
        if time is None:
            raise TypeError("two_rates needs the person-time of each group, after the cases.")
    tables = read_tables(
        cases, data, time=time, exposed=exposed, weights=weights, subset=subset, missing=missing
    )
    need_time(tables.has_time)
    if tables.strata is not None:
        raise DataError("two_rates takes one pair of groups. For strata, use mantel_haenszel.")
    return TwoRates(tables)

"""The 2 x 2 table: two groups of people, and the cases among them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import Estimate, FloatArray, HypothesisTest, joint_test
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.linearized import SampledRows, need_counts, slopes_of_pairs
from epimodels.estimators.tables import measures
from epimodels.estimators.tables.conditional import conditional_odds_ratio, fisher_pvalue
from epimodels.estimators.tables.counts import Tables
from epimodels.estimators.tables.layout import read_tables
from epimodels.estimators.tables.sampled_tests import rao_scott_test
from epimodels.estimators.tally import need_people
from epimodels.report import Summary, Table, format_numbers

# Epi::twoby2 prints the exact rows only for fewer people than this.
_EXACT_ROWS_BELOW = 10_000
_USE_EXACT = 'odds_ratio(method="exact") and risk_difference(method="newcombe") have both limits.'


@dataclass(frozen=True, eq=False, repr=False)
class TwoByTwo(printing.Summarized):
    """The exposed against the unexposed. `two_by_two` makes one.

    Every interval has confidence 1 - `alpha`.
    """

    _tables: Tables

    @property
    def table(self) -> pd.DataFrame:
        """The counts as they were read: `cases` and `noncases`, the exposed first."""
        counts = self._cells.reshape(2, 2)
        return pd.DataFrame(counts, list(self._tables.groups), ["cases", "noncases"])

    def risks(self, *, method: str = "wald", alpha: float = 0.05) -> Estimate:
        """The risk in each group, by any method of `risk`."""
        self._check(method, intervals.PROPORTION_METHODS)
        (cases, n), rows = self._tables.overall, self._tables.rows
        intervals.warn_of_extreme_proportion(cases, n, method, rows)
        groups = pd.Index(self._tables.groups)
        return intervals.proportion(cases, n, method, alpha, "Risk", groups, rows)

    def risk_difference(self, *, method: str = "wald", alpha: float = 0.05) -> Estimate:
        """Exposed less unexposed, by "wald" or "newcombe", which suits small counts.

        The p-value that goes with Newcombe's interval is that of the chi-square test.
        """
        self._check(method, ("wald", "newcombe"))
        wald = self._tables.crude("RD", alpha)
        if method == "wald":
            if not self._cells.all():
                self._warn_of_empty_cell(
                    "the Wald interval is too narrow or does not exist",
                    'Use method="newcombe", or fisher_test() for an exact test.',
                )
            return replace(wald, lower=np.maximum(wald.lower, -1), upper=np.minimum(wald.upper, 1))
        need_counts(self._tables.rows, 'method="newcombe"', 'method="wald"')
        risks = intervals.proportion(*self._tables.overall, "wilson", alpha, "")
        below, above = risks.estimate - risks.lower, risks.upper - risks.estimate
        return replace(
            wald,
            lower=wald.estimate - np.hypot(below[0], above[1]),
            upper=wald.estimate + np.hypot(above[0], below[1]),
            pvalue=special.chdtrc(1, self._chi2(correction=False)),
            method=method,
        )

    def risk_ratio(self, *, alpha: float = 0.05) -> Estimate:
        """Exposed over unexposed, with a Wald interval on the log scale."""
        return self._warned(self._tables.crude("RR", alpha))

    def odds_ratio(self, *, method: str = "wald", alpha: float = 0.05) -> Estimate:
        """ad / bc with Woolf's interval ("wald"), or the conditional estimate ("exact").

        "exact" gives the estimate, limits and p-value of R's ``fisher.test``, and Woolf's se.
        """
        self._check(method, ("wald", "exact"))
        wald = self._tables.crude("OR", alpha)
        if method == "wald":
            return self._warned(wald)
        need_counts(self._tables.rows, 'method="exact"', 'method="wald"')
        a, b, c, d = np.round(self._cells)
        estimate, lower, upper = conditional_odds_ratio(a, b, c, d, alpha)
        pvalue = fisher_pvalue(a, b, c, d)
        return replace(
            wald, estimate=estimate, lower=lower, upper=upper, pvalue=pvalue, method=method
        )

    def attributable_fraction(self, *, alpha: float = 0.05) -> Estimate:
        """The share of the exposed cases that is in excess, 1 - 1/RR. Negative if RR < 1."""
        ratio = self._tables.crude("RR", alpha)
        with np.errstate(divide="ignore"):
            value, upper, lower = 1 / np.array([ratio.estimate, ratio.lower, ratio.upper])
        inverse = replace(ratio, estimate=value, lower=lower, upper=upper)
        return self._warned(intervals.one_minus(inverse, "Attributable fraction"))

    def population_attributable_fraction(self, *, alpha: float = 0.05) -> Estimate:
        """The share of all cases that is in excess, 1 - (unexposed risk) / (overall risk).

        The table must be a sample of the population, so that it shows how common the exposure is.
        """
        a, b, c, d = self._cells
        counts, rows = self._tables.overall, self._tables.rows
        if rows is not None and not rows.is_population:
            raise DataError(
                "Propensity weights and matching change how common the exposure is, so this table "
                "has no population attributable fraction. Fit an adjusted model to the data, and "
                "use its standardize(exposure).attributable_fraction."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = _unexposed_over_all(*counts)
            variance = (b + (1 - ratio) * (a + d)) / ((a + b + c + d) * c)
        if rows is None:
            remaining = measures.as_estimate("RR", measures.Comparison(ratio, variance), alpha)
        else:
            slopes = slopes_of_pairs(_unexposed_over_all, *counts)
            remaining = measures.from_sample("RR", rows, ratio, slopes, alpha=alpha)
        return self._warned(intervals.one_minus(remaining, "Population attributable fraction"))

    def chi2_test(self, *, correction: bool = False) -> HypothesisTest:
        """Pearson's test of no association. `correction=True` is Yates's, as in R's default.

        For a sample it is Rao and Scott's, the default of ``svychisq``.
        """
        check_option("correction", correction, (False, True))
        if correction:
            need_counts(self._tables.rows, "Yates's correction", "chi2_test() without it")
        if self._tables.rows is not None:
            if not self._cells.all():
                self._warn_of_empty_cell("the chi-square test may mislead", "")
            return rao_scott_test(self._tables.rows, *self._tables.overall)
        counts = self._cells.reshape(2, 2)
        if counts.sum(axis=0).min() * counts.sum(axis=1).min() / counts.sum() < 5:
            warn(
                "An expected count is below 5, so the chi-square test may mislead. "
                "fisher_test() is exact.",
                DataWarning,
            )
        method = "Pearson's chi-square test" + " with Yates's correction" * correction
        return joint_test(self._chi2(correction), 1, method)

    def fisher_test(self) -> HypothesisTest:
        """Fisher's exact test, two-sided. It has a p-value, but no statistic."""
        need_counts(self._tables.rows, "Fisher's test", "chi2_test(), which allows for the sample")
        inputs.check_counts("The table", self._cells, exact=True)
        pvalue = fisher_pvalue(*np.round(self._cells))
        return HypothesisTest(np.nan, None, pvalue, "Fisher's exact test")

    def to_frame(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Every measure with its Wald interval, one a row."""
        methods = (
            self.risk_difference,
            self.risk_ratio,
            self.odds_ratio,
            self.attributable_fraction,
            self.population_attributable_fraction,
        )
        rows = self._tables.rows
        valid = methods if rows is None or rows.is_population else methods[:-1]
        return printing.estimate_frame({f.__name__: f(alpha=alpha) for f in valid})

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The printout of ``Epi::twoby2``, with logit and Newcombe intervals as there."""
        cells, tables = self._cells, self._tables
        if tables.rows is not None:
            return self._summary_of_sample(tables.rows, alpha)
        limits = [f"{printing.level(alpha)} conf.", "interval"]
        risks = intervals.proportion(*self._tables.overall, "logit", alpha, "")
        columns = [printing.amounts(cells[::2]), printing.amounts(cells[1::2])]
        columns += map(_rounded, (risks.estimate, risks.lower, risks.upper))
        odds_ratio = self._tables.crude("OR", alpha)
        rows = {"Relative Risk:": self._tables.crude("RR", alpha), "Sample Odds Ratio:": odds_ratio}
        pvalues = [f"{'Asymptotic P-value:':>27} {odds_ratio.pvalue:.4f}".replace("nan", "NaN")]
        if (cells.sum() < _EXACT_ROWS_BELOW or not cells.all()) and not np.any(cells % 1):
            exact = self.odds_ratio(method="exact", alpha=alpha)
            rows["Conditional MLE Odds Ratio:"] = exact
            pvalues.insert(0, f"{'Exact P-value:':>27} {exact.pvalue:.4f}")
        rows["Probability difference:"] = self.risk_difference(method="newcombe", alpha=alpha)
        values = np.array([[x.estimate, x.lower, x.upper] for x in rows.values()])
        notes = ["A cell is empty, so some limits do not exist (NaN). The exact ones do."]
        return Summary(
            "2 by 2 table analysis:",
            "-" * 54,
            tables.heading(),
            "",
            Table(["Cases", "Non-cases", "   Risk", *limits], tables.groups, _by_row(columns)),
            "",
            Table(["", *limits], [f"{x:>27}" for x in rows], _by_row(map(_rounded, values.T))),
            "",
            *pvalues,
            "-" * 54,
            *([] if cells.all() else notes),
        )

    def _summary_of_sample(self, sampled: SampledRows, alpha: float) -> Summary:
        tables = self._tables
        risks = intervals.proportion(*tables.overall, "logit", alpha, "", rows=sampled)
        columns = {"Cases": self._cells[::2], "Non-cases": self._cells[1::2]}
        texts = {name: printing.amounts(counts) for name, counts in columns.items()}
        texts |= printing.limit_columns(risks.to_frame(), "Risk", alpha)
        rows = {measures.NAMES[each]: tables.crude(each, alpha) for each in ("RR", "OR", "RD")}
        notes = ["A cell is empty, so some limits are too narrow or do not exist (NaN)."]
        return Summary(
            "2 by 2 table analysis:",
            tables.heading(),
            "",
            printing.text_table(tables.groups, texts),
            "",
            printing.estimate_table(rows),
            "",
            repr(rao_scott_test(sampled, *tables.overall)),
            *([] if self._cells.all() else notes),
        )

    @property
    def _cells(self) -> FloatArray:
        return np.concatenate(self._tables.cells)

    def _check(self, method: str, methods: tuple[str, ...]) -> None:
        check_option("method", method, methods)
        if method == "exact" and self._tables.rows is None:
            inputs.check_counts("The table", self._cells, exact=True)

    def _warned(self, result: Estimate) -> Estimate:
        if measures.lacks_interval(result) and not self._cells.all():
            lack = f"the Wald interval of the {result.name.lower()} lacks a limit"
            self._warn_of_empty_cell(lack, _USE_EXACT)
        return result

    def _warn_of_empty_cell(self, fault: str, remedy: str) -> None:
        if self._tables.rows is not None:
            remedy = 'risks(method="korn-graubard") has both limits in each group.'
        warn(f"The table has an empty cell, so {fault}. {remedy}", DataWarning)

    def _chi2(self, correction: bool) -> float:
        a, b, c, d = self._cells
        n, margins = a + b + c + d, (a + b) * (c + d) * (a + c) * (b + d)
        gap = max(abs(a * d - b * c) - correction * n / 2, 0)
        return float(n * gap**2 / margins) if margins else np.nan


def _unexposed_over_all(cases: FloatArray, n: FloatArray) -> Any:
    return cases[1] * n.sum() / (n[1] * cases.sum())


def _rounded(values: FloatArray) -> list[str]:
    return format_numbers(np.round(values, 4), nan="NaN")


def _by_row(columns: Any) -> list[tuple[str, ...]]:
    return list(zip(*columns, strict=True))


def two_by_two(
    table: Any,
    data: Any = None,
    *,
    exposed: Any = None,
    case: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> TwoByTwo:
    """Compare the risks of two groups, from a table or from ``(formula, data)``.

    Parameters
    ----------
    table : 2 x 2 array, DataFrame or str
        A bare array has the exposed in its first row and the cases in its first column. A
        DataFrame, with groups down and outcomes across, is read by its labels. In a formula such
        as ``"dead ~ smoker"`` the first level of the exposure is the reference.
    data : DataFrame or sample
        The data of a formula.
    exposed, case : label
        The labels of the exposed and of the cases. 0/1 and False/True decide themselves.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    TwoByTwo
        With `risks`, `risk_difference`, `risk_ratio`, `odds_ratio`, `attributable_fraction`,
        `population_attributable_fraction`, `chi2_test`, `fisher_test` and `summary`.

    Notes
    -----
    In R: ``Epi::twoby2(table)``, ``chisq.test(table)``, ``fisher.test(table)``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.two_by_two([[77, 273], [60, 290]]).risk_ratio()
    Risk ratio: 1.283 (95% CI 0.9476 to 1.738; wald), p = 0.1069
    """
    tables = read_tables(
        table, data, exposed=exposed, case=case, weights=weights, subset=subset, missing=missing
    )
    need_people(tables.has_time)
    if tables.strata is not None:
        raise DataError("two_by_two takes one 2 x 2 table. For strata, use mantel_haenszel.")
    return TwoByTwo(tables)

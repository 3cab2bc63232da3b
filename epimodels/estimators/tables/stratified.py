"""Two groups compared within strata, and pooled by Mantel and Haenszel's weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import BoolArray, Estimate, FloatArray, HypothesisTest, joint_test
from epimodels.estimators import intervals, printing
from epimodels.estimators.labelled import listing
from epimodels.estimators.linearized import need_counts
from epimodels.estimators.tables import measures, pooling, sampled_tests
from epimodels.estimators.tables.counts import Tables
from epimodels.estimators.tables.layout import read_tables
from epimodels.estimators.tables.two_rates import TwoRates
from epimodels.estimators.tables.two_risks import TwoByTwo
from epimodels.report import Summary, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MantelHaenszel(printing.Summarized):
    """A comparison adjusted for strata. `mantel_haenszel` makes one.

    A `measure` is "OR" (the default), "RR" or "RD" for tables of people, and "IRR" (the default)
    or "IRD" for person-time. Every interval has confidence 1 - `alpha`.
    """

    _tables: Tables

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that these data give, the default first."""
        return measures.FROM_TIME if self._tables.has_time else measures.FROM_PEOPLE

    @property
    def crude(self) -> Any:
        """The `TwoByTwo` or `TwoRates` of all strata together."""
        return (TwoRates if self._tables.has_time else TwoByTwo)(self._tables.collapsed())

    @property
    def table(self) -> pd.DataFrame:
        """The data as they were read, one row a stratum."""
        tables = self._tables
        total = "time" if tables.has_time else "n"
        names = [f"{group}_{x}" for group in ("exposed", "unexposed") for x in ("cases", total)]
        values = np.stack([tables.cases, tables.totals], axis=2).reshape(-1, 4)
        return pd.DataFrame(values, self._labels, names)

    def odds_ratio(self, *, variance: str = "rbg", alpha: float = 0.05) -> Estimate:
        """The pooled odds ratio.

        `variance` is "rbg" (Robins, Breslow and Greenland), which suits strata of any size, or
        "hauck", which needs large ones.
        """
        check_option("variance", variance, ("rbg", "hauck"))
        result = self.pooled("OR", alpha=alpha)
        if variance == "rbg":
            return result
        need_counts(self._tables.rows, "Hauck's variance", "odds_ratio() without variance=")
        keep = self._informative("OR")
        hauck = pooling.hauck_variance(self._tables.cases[keep], self._tables.totals[keep])
        if not np.isfinite(hauck):
            warn('With an empty cell Hauck\'s variance does not exist. Use "rbg".', DataWarning)
        comparison = measures.Comparison(result.estimate, hauck)
        return measures.as_estimate("OR", comparison, alpha, method="mantel-haenszel, hauck")

    def risk_ratio(self, *, alpha: float = 0.05) -> Estimate:
        """The pooled risk ratio, with Greenland and Robins's variance."""
        return self.pooled("RR", alpha=alpha)

    def risk_difference(self, *, alpha: float = 0.05) -> Estimate:
        """The pooled risk difference, with Sato's variance."""
        return self.pooled("RD", alpha=alpha)

    def rate_ratio(self, *, alpha: float = 0.05) -> Estimate:
        """The pooled rate ratio, with Greenland and Robins's variance."""
        return self.pooled("IRR", alpha=alpha)

    def rate_difference(self, *, per: float = 1, alpha: float = 0.05) -> Estimate:
        """The pooled rate difference, per `per` units of person-time."""
        return intervals.rescaled(self.pooled("IRD", alpha=alpha), per)

    def pooled(self, measure: str | None = None, *, alpha: float = 0.05) -> Estimate:
        """The pooled estimate of `measure`."""
        result = self._pooled(self._measure(measure), alpha)
        if measures.lacks_interval(result) and not np.isnan(getattr(result, "df", 0)):
            exact = ", and the exact methods of .crude if the strata can be merged"
            warn(
                f"The same cell is empty in every stratum that counts, so the interval of the "
                f"pooled {result.name.lower()} lacks a limit. Use test() for a p-value"
                f"{exact if self._tables.rows is None else ''}.",
                DataWarning,
            )
        return result

    def by_stratum(self, measure: str | None = None, *, alpha: float = 0.05) -> Estimate:
        """The estimate in each stratum, with Wald limits. What does not exist is NaN."""
        return self._tables.by_stratum(self._measure(measure), alpha, self._labels)

    def to_frame(self, measure: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each stratum's estimate and share of the `weight`, then "Crude" and "Pooled".

        The column `kind` is "stratum", "crude" or "pooled".
        """
        measure = self._measure(measure)
        weights = np.zeros(len(self._labels))
        weights[self._compared] = pooling.stratum_weights(measure, *self._counts)
        strata = self.by_stratum(measure, alpha=alpha).to_frame()
        rows = [
            strata.assign(weight=weights / (weights.sum() or np.nan), kind="stratum"),
            self._tables.crude(measure, alpha).to_frame().assign(kind="crude"),
            self._pooled(measure, alpha).to_frame().assign(kind="pooled"),
        ]
        labels = [*printing.label_texts(self._labels), "Crude", "Pooled"]
        frame = pd.concat(rows, ignore_index=True)
        return frame.set_axis(pd.Index(labels, name=self._labels.name))

    def test(self, *, correction: bool = False) -> HypothesisTest:
        """The test of no association. `correction=True` is the default of ``mantelhaen.test``.

        For a sample it is the Wald test of the pooled difference, which has the same numerator.
        """
        check_option("correction", correction, (False, True))
        if correction:
            need_counts(self._tables.rows, "The continuity correction", "test() without it")
        if (rows := self._tables.rows) is not None:
            difference = self._pooled(self.measures[-1], 0.05)
            squared = (difference.estimate / difference.se) ** 2
            return joint_test(squared, 1, "Mantel-Haenszel test for a sample", rows.drawn(2).df)
        statistic = pooling.association_statistic(*self._counts, self._tables.has_time, correction)
        method = "Mantel-Haenszel test" + " with continuity correction" * correction
        return joint_test(statistic, 1, method)

    def homogeneity_test(
        self, measure: str | None = None, *, method: str | None = None
    ) -> HypothesisTest:
        """The test that `measure` is the same in every stratum. It needs large strata.

        `method` is "breslow-day" (the default for "OR" and "IRR"), "tarone" (its correction) or
        "woolf" (any measure). Strata that say nothing of the measure are left out. Woolf's test
        adds 0.5 to the cells of a stratum with an empty one, and says so. A sample has a Wald test,
        and takes no `method`.
        """
        measure = self._measure(measure)
        result, patched = self._homogeneity(measure, method)
        if self._tables.rows is not None and result.df and np.isnan(result.pvalue):
            warn("The sample has too few units to compare so many strata. Merge some.", DataWarning)
        if patched.any():
            other = ' method="breslow-day" needs no such correction.' * (measure in ("OR", "IRR"))
            warn(
                f"Woolf's test added 0.5 to the cells of {listing(self._labels[patched])}, "
                f"where one is empty.{other}",
                DataWarning,
            )
        return result

    def summary(self, measure: str | None = None, *, alpha: float = 0.05) -> Summary:
        """Per-stratum, crude and pooled estimates together, with the two tests."""
        measure = self._measure(measure)
        size, tables = len(self._labels), self._tables
        shown = size if size <= printing.MOST_ROWS else 0
        frame = self.to_frame(measure, alpha=alpha).iloc[size - shown :]
        columns = {}
        for side, group in enumerate(("Exposed", "Unexposed")):
            cases, totals = (
                printing.amounts([*x[:shown, side], x[:, side].sum()])
                for x in (tables.cases, tables.totals)
            )
            columns[group] = [*map("/".join, zip(cases, totals, strict=True)), ""]
        columns |= printing.limit_columns(frame, measure, alpha)
        columns["weight"] = ["" if np.isnan(w) else f"{w:.1%}" for w in frame["weight"]]
        overall = {}
        for each in self.measures:
            overall[f"{measures.NAMES[each]}, crude"] = self._tables.crude(each, alpha)
            overall[f"{measures.NAMES[each]}, pooled"] = self._pooled(each, alpha)
        notes = [repr(self.test())]
        homogeneity = self._homogeneity(measure, None)[0]
        used = self._informative(measure)
        events = tables.cases[used].sum() if tables.rows is None else np.sum(tables.rows.cases > 0)
        sparse = events < 5 * used.sum()
        if homogeneity.df:
            notes.append(repr(homogeneity))
            notes += ["The strata are too sparse to trust the test of homogeneity."] * int(sparse)
        if not used.all():
            notes.append(f"Strata that say nothing of the {measure}: {np.sum(~used)} of {size}.")
        if not shown:
            notes.append(f"to_frame() lists the {size} strata.")
        by = ", ".join(str(name) for name in self._labels.names if name is not None)
        return Summary(
            f"Mantel-Haenszel analysis: cases/{'person-time' if tables.has_time else 'people'}",
            tables.heading(),
            f"Strata    : {size}" + (f", by {by}" if by else ""),
            "",
            printing.text_table(list(frame.index), columns),
            "",
            printing.estimate_table(overall),
            "",
            *notes,
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: str | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> "Axes":
        """A forest plot of the strata, with the crude and the pooled estimate."""
        return plots.forest(self, measure=measure, labels=labels, ax=ax)

    @property
    def _labels(self) -> pd.Index:
        return pd.RangeIndex(1, 2) if self._tables.strata is None else self._tables.strata

    @property
    def _compared(self) -> BoolArray:
        return np.asarray((self._tables.totals > 0).all(axis=1))

    @property
    def _counts(self) -> tuple[FloatArray, FloatArray]:
        return self._tables.cases[self._compared], self._tables.totals[self._compared]

    def _informative(self, measure: str) -> BoolArray:
        """The strata in which the measure is not 0/0."""
        value = measures.compare(measure, self._tables.cases, self._tables.totals).value
        return ~np.isnan(value)

    def _measure(self, measure: str | None) -> str:
        if measure is None:
            return self.measures[0]
        check_option("measure", measure, measures.NAMES)
        if measure not in self.measures:
            need = "people, without time=" if self._tables.has_time else "person-time: give time="
            raise DataError(f"The {measures.NAMES[measure].lower()} needs {need}.")
        return measure

    def _pooled(self, measure: str, alpha: float) -> Estimate:
        comparison = pooling.pool(measure, *self._counts)
        tables, method = self._tables, "mantel-haenszel"
        if tables.rows is None:
            return measures.as_estimate(measure, comparison, alpha, method=method)
        value = comparison.value
        slopes = pooling.pooled_slopes(measure, tables.cases, tables.totals, value)
        return measures.from_sample(measure, tables.rows, value, slopes, alpha=alpha, method=method)

    def _homogeneity(self, measure: str, method: str | None) -> tuple[HypothesisTest, BoolArray]:
        """The test, and the strata that had 0.5 added."""
        if (rows := self._tables.rows) is not None:
            if method is not None:
                need_counts(rows, f"method={method!r}", "homogeneity_test() without method=")
            counts = self._tables.cases, self._tables.totals
            return sampled_tests.homogeneity_test(measure, rows, *counts), np.zeros(0, dtype=bool)
        methods = ("breslow-day", "tarone", "woolf") if measure in ("OR", "IRR") else ("woolf",)
        method = methods[0] if method is None else method
        check_option("method", method, methods)
        keep, tables = self._informative(measure), self._tables
        cases, totals, df = tables.cases, tables.totals, max(int(keep.sum()) - 1, 0)
        empty = (cases == 0) if tables.has_time else (cases == 0) | (cases == totals)
        patched = empty.any(axis=1) & keep & (method == "woolf" and df > 0)
        cases = (cases + 0.5 * patched[:, None])[keep]
        totals = (totals + (patched[:, None] & (not tables.has_time)))[keep]
        if not df:
            statistic = 0.0
        elif method == "woolf":
            statistic = pooling.woolf_statistic(measure, cases, totals)
        else:
            statistic = pooling.breslow_day_statistic(measure, cases, totals, method == "tarone")
        name = f"{method.title()} test of equal {measures.NAMES[measure].lower()}s"
        name += " (0.5 added where a cell is empty)" * bool(patched.any())
        return joint_test(statistic, df, name), patched


def mantel_haenszel(
    tables: Any,
    data: Any = None,
    *,
    time: Any = None,
    exposed: Any = None,
    case: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> MantelHaenszel:
    """Compare two groups within strata, and pool the comparisons.

    Parameters
    ----------
    tables : K x 2 x 2 array, list or dict of tables, DataFrame or str
        One table a stratum, each as for `two_by_two`; or a crosstab with the strata and then the
        exposure down; or a formula such as ``"dead ~ smoker + strata(age, sex)"``. With `time`,
        the cases as K x 2, the exposed first.
    data : DataFrame or sample
        The data of a formula.
    time : K x 2 array, or str
        Person-time, or with a formula its column. It makes the measures those of rates, as a
        ``Surv()`` outcome does.
    exposed, case : label
        The labels of the exposed and of the cases. 0/1 and False/True decide themselves.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    MantelHaenszel
        With `odds_ratio`, `risk_ratio` and `risk_difference`, or `rate_ratio` and
        `rate_difference`; `test`, `homogeneity_test`, `crude`, `by_stratum` and `summary`.

    Notes
    -----
    In R: ``metafor::rma.mh(correct = FALSE)``, ``mantelhaen.test(correct = FALSE)``.

    Examples
    --------
    >>> import epimodels as em
    >>> doctors = em.datasets.load("doctors")
    >>> em.mantel_haenszel("deaths ~ smoke + strata(age)", doctors, time="pyears").rate_ratio()
    Rate ratio: 1.425 (95% CI 1.155 to 1.758; mantel-haenszel), p = 0.0009...
    """
    options: dict[str, Any] = {"weights": weights, "subset": subset, "missing": missing}
    read = read_tables(tables, data, time=time, exposed=exposed, case=case, **options)
    if not (read.totals > 0).all(axis=1).any():
        raise DataError(
            "No stratum holds both exposed and unexposed people, so nothing can be compared. "
            "Use wider strata, and do not stratify by the exposure."
        )
    return MantelHaenszel(read)

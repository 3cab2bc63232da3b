"""The baseline table: its columns, its notes and the figures that it keeps."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import caller_scope, is_partitioned
from epimodels.design.naming import Words
from epimodels.errors import DataError, check_option
from epimodels.estimate import HypothesisTest
from epimodels.estimators.baseline import comparisons
from epimodels.estimators.baseline.reading import Cohort, read_cohort
from epimodels.estimators.baseline.register import read_register
from epimodels.estimators.baseline.rows import Layout, level_rows, number_rows
from epimodels.estimators.baseline.summaries import Levels, Numbers
from epimodels.report.paper import Cell, Column, Content, PaperTable, Row, cells
from epimodels.report.paper.content import MARKS
from epimodels.report.paper.disclosure import HIDDEN, count_in_words, hiding_note, read_min_count


class TableOne(PaperTable):
    """The result of `table_one`.

    Attributes
    ----------
    smd : Series
        Each variable's absolute standardized difference. NaN without groups, or if it is hidden.
    """

    def __init__(self, content: Content, smd: pd.Series, pvalues: pd.Series | None) -> None:
        super().__init__(content)
        self.smd, self._pvalues = smd, pvalues

    @property
    def pvalues(self) -> pd.Series:
        """Each variable's p-value. NaN if it cannot be tested, or is hidden."""
        if self._pvalues is None:
            raise AttributeError("This table has no p-values. Make it with tests=True.")
        return self._pvalues


def table_one(
    formula: str,
    data: Any,
    *,
    skewed: str | Iterable[str] = (),
    tests: bool = False,
    labels: Mapping[Any, str] | None = None,
    percent: str = "column",
    digits: int | None = None,
    min_count: int | None = None,
    weights: Any = None,
    subset: Any = None,
) -> TableOne:
    """Describe people by group and overall: n (%), mean (SD) or median (quartiles).

    Each variable uses all of its own known values. With one factor alone, this is a cross-table
    with totals. In R: ``gtsummary::tbl_summary`` or ``tableone::CreateTableOne``.

    Parameters
    ----------
    formula : str
        ``"group ~ age + sex"``, or ``"~ age + sex"`` without groups. A number stays a number
        however few its values: write ``factor(stage)`` for a row a value.
    data : DataFrame or sample
        With a sample, counts are of its rows and every other figure is weighted.
    skewed : list of str
        The numbers to describe by their median and quartiles.
    tests : bool
        Add p-values: Welch's t or ANOVA, Kruskal-Wallis for `skewed`, and chi-square without a
        correction, or Fisher's if an expected count is below 5. A sample gets design-based tests.
    labels : dict, optional
        Words for variables and their levels: ``{"age": "Age, years", ("sex", 1): "Men"}``.
    percent : {"column", "row"}
        Whether percentages add to 100 within each group, or within each level.
    digits : int, optional
        The decimals of means and quartiles. By default they suit each variable's spread.
    min_count : int, optional
        Hide counts from 1 to below this, and whatever in this table would give them away.
    weights : str or array, optional
        How many people each row counts. For sampling weights, use a `Survey`.
    subset : str or array, optional
        The rows to describe.

    Returns
    -------
    TableOne
        It prints, and has `save(path)`, `to_frame()`, `smd` and `pvalues`.

    Examples
    --------
    >>> import epimodels as em
    >>> em.table_one("hormon ~ age + meno", em.datasets.load("brca"), labels={"age": "Age"})
                                  hormon
                               no           yes        Overall    SMD
                        n = 2,643       n = 339      n = 2,982
    Age, mean (SD)    54.1 (13.0)    62.5 (9.9)    55.1 (13.0)   0.73
    meno, n (%)                                                  0.85
        pre          1,271 (48.1)     41 (12.1)   1,312 (44.0)
        post         1,372 (51.9)    298 (87.9)   1,670 (56.0)
    ...
    """
    check_option("tests", tests, (True, False))
    check_option("percent", percent, ("column", "row"))
    if digits is not None:
        check_option("digits", digits, range(10))
    read = read_register if is_partitioned(data) else read_cohort
    cohort = read(formula, data, weights, subset, caller_scope())
    groups, is_compared = cohort.groups, cohort.groups.count > 1
    if not is_compared and (tests or percent == "row"):
        asked = "tests=True" if tests else "percent='row'"
        raise DataError(f'{asked} needs two groups or more on the left, as in "arm ~ age + sex".')
    words = Words(labels, [*cohort.nodes.values(), *filter(None, [cohort.by])], cohort.columns)
    medians = words.choose("skewed", skewed, cohort.nodes)
    layout = Layout(groups.sizes, read_min_count(min_count))
    is_cross_table = False
    rows: list[Row] = []
    marks: dict[str, str] = {}
    figures: dict[str, tuple[float, float]] = {}
    for label, levels, summary in cohort.summaries(set(medians), tests, bool(layout.least)):
        if isinstance(summary, Levels):
            if label in medians:
                raise DataError(f"skewed= names {label}, which is a factor and has no median.")
            is_cross_table = is_compared and len(cohort.nodes) == 1
            names = words.levels(label, levels)
            options = {"by_row": percent == "row", "total": is_cross_table}
            own, is_hidden = level_rows(words.name(label), names, summary, layout, **options)
        else:
            own, is_hidden = number_rows(
                words.name(label), summary, layout, skewed=label in medians, digits=digits
            )
        is_shown = is_compared and not is_hidden
        smd = summary.standardized_difference() if is_shown else np.nan
        test = _test(summary, label in medians) if tests and is_shown else None
        figures[label] = smd, test.pvalue if test else np.nan
        if is_compared:
            beside = [Cell(HIDDEN if is_hidden else cells.fixed(smd, 2))]
            beside += [_p_cell(test, marks)] * tests
            own[0] = Row(own[0].label, [*(own[0].cells or [""] * (groups.count + 1)), *beside])
        rows += own if cohort.by else [row._replace(cells=row.cells[-1:]) for row in own]

    columns = _columns(cohort, words, layout, "Total" if is_cross_table else "Overall")
    columns += [Column("SMD")] * is_compared + [Column("p")] * tests
    words.check_levels_were_found()
    notes: list[Cell | str] = [*_notes(cohort, words, rows, percent, layout.least, tests)]
    notes += [Cell(f"{method}.", mark) for method, mark in marks.items()]
    kept = pd.DataFrame.from_dict(figures, orient="index", columns=["smd", "pvalue"])
    return TableOne(Content.of(columns, rows, notes), kept.smd, kept.pvalue if tests else None)


def _test(summary: Levels | Numbers, by_rank: bool) -> HypothesisTest:
    if isinstance(summary, Levels):
        return comparisons.compare_shares(summary)
    return comparisons.compare_ranks(summary) if by_rank else comparisons.compare_means(summary)


def _p_cell(test: HypothesisTest | None, marks: dict[str, str]) -> Cell:
    """The p-value with the mark of its test, which joins `marks` if it is new."""
    if test is None or np.isnan(test.pvalue):
        return Cell(cells.UNKNOWN if test else HIDDEN)
    method = test.method.removesuffix(", F")
    return Cell(cells.pvalue(test.pvalue), marks.setdefault(method, MARKS[len(marks)]))


def _columns(cohort: Cohort, words: Words, layout: Layout, last: str) -> list[Column]:
    *sizes, everyone = ("n hidden" if n == HIDDEN else f"n = {n}" for n in layout.heads())
    if cohort.by is None:
        return [Column(last, everyone)]
    names, by = words.levels(cohort.by.label, cohort.levels), words.name(cohort.by.label)
    groups = [Column(name, size, by) for name, size in zip(names, sizes, strict=True)]
    return [*groups, Column(last, everyone)]


def _notes(
    cohort: Cohort, words: Words, rows: list[Row], percent: str, least: int, tests: bool
) -> list[str]:
    sampling, count = cohort.groups.sampling, cohort.groups.count
    variables = [row.label for row in rows if not row.indent]
    notes = []
    if sampling:
        notes.append("Counts are of people in the sample. All other figures are weighted.")
    if any(label.endswith("n (%)") for label in variables):
        whole = "row" if percent == "row" else "column"
        notes.append(f"Percentages are of those in the {whole} whose value is known.")
    if any(label.endswith("(IQR)") for label in variables):
        rule = "the least values that reach 25% and 75% of the weight"
        rule = rule if sampling else "interpolated as in Hyndman and Fan's type 7"
        notes.append(f"IQR: lower to upper quartile, {rule}.")
    if count > 1:
        pairs = ", averaged over pairs of groups" * (count > 2)
        notes.append(f"SMD: absolute standardized mean difference, by the pooled SD{pairs}.")
    if sampling and tests:
        notes.append("Tests allow for the sample's design, and take its weights as known.")
    for lacking, people in cohort.left_out.items():
        if people:
            number = count_in_words(people, least)
            notes.append(f"Left out for unknown {words.name(lacking)}: {number}.")
    notes += [hiding_note(least)] * (least > 1)
    return [" ".join(notes)] if notes else []

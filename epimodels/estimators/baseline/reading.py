"""The variables of a baseline table, each with its own missing values, and the rows' groups."""

from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.data.dates import date_error
from epimodels.data.levels import describe_rows, show_values
from epimodels.data.table import Table
from epimodels.data.text import check_categories_are_a_factor, check_text_is_a_factor
from epimodels.design import ModelFrame, Scope
from epimodels.design.coding import evaluate_plan
from epimodels.design.contrasts import Learner
from epimodels.design.reading import make_plan
from epimodels.design.recipe import Plan
from epimodels.design.review import review, undefined_rows
from epimodels.errors import DataError, DataWarning, FormulaError, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.baseline.summaries import Groups, Levels, Numbers
from epimodels.formula.memory import Memory
from epimodels.formula.syntax import Node, parse
from epimodels.sampling.sample import Sample, SampleFrame, read_rows

_MOST_GROUPS = 30
_MOST_LEVELS = 500
_EVERY_ROW = "epimodels_every_row"


@dataclass(frozen=True, eq=False)
class Cohort:
    """`by` is the left side, and `left_out` counts people by what they lack."""

    groups: Groups
    by: Node | None
    levels: list[Any]
    left_out: dict[str, float]
    nodes: dict[str, Node]
    columns: list[str]

    def summaries(
        self, skewed: set[str], tests: bool, hides: bool
    ) -> Iterator[tuple[str, Any, Levels | Numbers]]:
        """Each variable's label, its levels if it has any, and what is known of it by group.

        The arguments say what will be asked of them: quartiles, ranks, and small counts to hide.
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _InMemory(Cohort):
    _values: dict[str, Column]
    _rows: IntArray
    _index: Any

    def summaries(
        self, skewed: set[str], tests: bool, hides: bool
    ) -> Iterator[tuple[str, Any, Levels | Numbers]]:
        for label, column in self._variables():
            known = self.groups
            if (gaps := column.missing()) is not None:
                column, known = column.take(~gaps), known.take(~gaps)
            if column.is_coded:
                yield label, column.levels, Levels.of(column, known)
            else:
                yield label, None, Numbers.of(column.values, known)

    def _variables(self) -> Iterator[tuple[str, Column]]:
        """Each variable in the order of the groups: floats, or a factor with the levels in use."""
        people = self.groups.sizes.sum()
        for label, node in self.nodes.items():
            column = self._values[label].take(self._rows)
            if column.is_coded:
                yield label, checked_factor(node, column.without_unused(), people)
                continue
            if column.values.ndim > 1:
                raise FormulaError(f"{label} has several columns. Give the variable itself.")
            values = column.numbers(label)
            if (infinite := np.isinf(values)).any():
                where = describe_rows(self._index[self._rows], infinite)
                raise DataError(f"{label} is infinite in {where}. Correct those rows.")
            yield label, Column("number", values)


def read_cohort(formula: str, data: Any, weights: Any, subset: Any, scope: Scope) -> Cohort:
    table = Table(data.data if isinstance(data, Sample) else data)
    scope = ChainMap({_EVERY_ROW: np.zeros(len(table.index), dtype=np.int8)}, scope)  # type: ignore[arg-type]
    plan, left, nodes = read_plan(formula, table)
    by = plan.outline.response
    # No variable is in this formula, so that the gaps of one take no rows from another.
    frame = read_rows(f"{_EVERY_ROW} ~ 1", data, scope=scope, weights=weights, subset=subset)
    evaluator = Learner(table, Memory(), scope)
    columns = evaluate_plan(plan, evaluator)[0]
    review(plan, evaluator, undefined_rows(plan, evaluator, columns, None), {})
    for message in dict.fromkeys(evaluator.warnings):
        warn(message, DataWarning)

    counts = _counts(frame)
    group = columns[by.label].take(frame.positions)
    known = np.ones(frame.n, dtype=bool) if (gaps := group.missing()) is None else ~gaps
    ungrouped = np.sum(~known) if counts is None else counts[~known].sum()
    kept = np.flatnonzero(known if counts is None else known & (counts > 0))
    if not len(kept):
        raise DataError(f"No row has a value of {by.label} and a weight above 0. Check the data.")
    group = checked_groups(by.label, group.take(kept))
    order = np.argsort(group.values, kind="stable")
    rows, codes = kept[order], group.values[order].astype(np.intp)
    sampling = frame.sampling().domain(rows) if isinstance(frame, SampleFrame) else None
    if sampling:  # or the imbalance that they leave would be tested against almost no variance
        sampling = replace(sampling, drawing=replace(sampling.drawing, estimated=()))
    own = None if frame.weights is None else frame.weights[rows]
    return _InMemory(
        Groups(codes, len(group.levels), own, sampling),
        left,
        list(group.levels),
        {by.label: float(ungrouped), "weight or subset": frame.n_missing},
        nodes,
        list(table.keys),
        columns,
        frame.positions[rows],
        table.index,
    )


def read_plan(formula: str, table: Table) -> tuple[Plan, Node | None, dict[str, Node]]:
    """With the left side, if there is one, and the variables on the right."""
    is_grouped = not (isinstance(formula, str) and formula.lstrip().startswith("~"))
    right = None if is_grouped else parse(_EVERY_ROW + formula).args[-1]
    if right and (right.kind, right.value) == ("binary", "|"):
        listed, group = (side.label for side in right.args)  # as R's table1 takes them
        raise FormulaError(f'The groups go on the left. Write "{group} ~ {listed}".')
    plan = make_plan(formula if is_grouped else _EVERY_ROW + formula, table, {})
    by, terms = plan.outline.response, plan.outline.terms
    if "value" not in plan.outline.outcome or (by.kind == "binary" and by.value in tuple("+*:")):
        raise FormulaError(
            f"The left side, {by.label}, must be the one variable whose values are the groups. "
            "To cross two, write interaction(a, b)."
        )
    if crossed := [":".join(term) for term in terms if len(term) > 1]:
        raise FormulaError(f"A table describes variables, not {crossed[0]}. Join them with +.")
    if not terms:
        raise FormulaError('There is nothing to describe. List variables, as in "arm ~ age + sex".')
    nodes = {label: plan.outline.variables[label] for (label,) in terms}
    return plan, by if is_grouped else None, nodes


def _counts(frame: ModelFrame) -> FloatArray | None:
    if frame.weights is None or isinstance(frame, SampleFrame):
        return None
    check_counts((frame.weights % 1).any())
    return frame.weights


def check_counts(has_fractions: Any) -> None:
    if has_fractions:
        raise DataError(
            "weights= counts the people in each row, so it must hold whole numbers. For sampling "
            "weights, give em.Survey(data, weights=...) as the data."
        )


def checked_groups(label: str, column: Column) -> Column:
    if column.kind == "date":
        raise date_error(label)
    column = (column.without_unused() if column.is_coded else column).categories()
    if len(column.levels) > _MOST_GROUPS:
        raise DataError(
            f"{label} has {len(column.levels):,} values, which are too many for groups. The groups "
            f'go on the left, as in "arm ~ age + sex". To make some, use cut({label}, breaks).'
        )
    return column


def checked_factor(node: Node, column: Column, people: float) -> Column:
    """Refuse an identifier, and numbers or dates that were read as text."""
    count = len(column.levels)
    is_bare = column.kind == "text" and node.kind == "name"
    if is_bare and count and (doubt := check_text_is_a_factor(node.label, column.levels)):
        warn(doubt, DataWarning)
    is_stored = column.kind == "category" and node.kind == "name"
    if is_stored and (doubt := check_categories_are_a_factor(node.label, column.levels, False)):
        warn(doubt, DataWarning)
    if count > _MOST_LEVELS or count > max(people / 2, 10):
        raise DataError(
            f"{node.label} has {count:,} levels for {people:,.0f} people, such as "
            f"{show_values(column.levels, 3)}, so it looks like an identifier. Remove it from the "
            "formula, or merge its levels."
        )
    return column.categories()

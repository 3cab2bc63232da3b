"""From a formula and data to a checked frame and its recipe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import epimodels.design.layout as designs
from epimodels.data.dates import date_error
from epimodels.data.files import value_labels
from epimodels.data.levels import show_values
from epimodels.data.table import Table, is_partitioned
from epimodels.data.text import check_text_is_a_factor
from epimodels.design.coding import evaluate_plan, frame_of, read_inputs, tied
from epimodels.design.contrasts import Learner
from epimodels.design.frame import ModelFrame
from epimodels.design.recipe import ARGUMENTS, INPUTS, Coding, Options, Plan, Recipe
from epimodels.design.responses import outcome_factor, status_of_event
from epimodels.design.review import review, review_kept, undefined_rows
from epimodels.design.rows import Rows, count_missing, keep_rows, no_rows_error
from epimodels.design.smooths import settle_splines
from epimodels.design.strata import learn_strata
from epimodels.design.terms import outline
from epimodels.design.variables import Factor, Numeric, Variable, new_factor
from epimodels.errors import DataError, DataWarning, FormulaError, warn
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.memory import Memory
from epimodels.formula.scope import Scope, caller_scope
from epimodels.formula.syntax import Node, name_node, parse

_MANY_ROWS = 1_500_000
_MANY_TERMS = 300
_FIRST_ROWS = 50_000


def read_frame(formula: str, data: Any, *, scope: Scope | None = None, **given: Any) -> ModelFrame:
    """Read the rows that a formula uses, as R's `model.frame` and `model.matrix` do.

    Parameters
    ----------
    formula : str
        A formula in R's dialect.
    data : DataFrame
        A pandas or Polars frame, an Arrow table or a dict of columns.
    scope : mapping, optional
        The variables that the formula may use beside the columns. By default, the caller's.
    weights, offset, time, subset : str, array or Series, optional
        A column name, an expression, an array, or a Series aligned on the index.
    **options
        The fields of `Options`.

    Examples
    --------
    >>> from epimodels.design import read_frame
    >>> frame = read_frame("y ~ arm", {"y": [0, 1, 1], "arm": ["a", "b", None]})
    >>> frame.recipe.names, frame.n_missing
    (('(Intercept)', 'armb'), 1)
    >>> frame.design()
    array([[1., 0.],
           [1., 1.]])
    """
    table = Table(data)
    plan = make_plan(formula, table, given)
    scope = caller_scope() if scope is None else scope
    if plan.options.design and len(table.index) > _MANY_ROWS:
        _look_ahead(plan, table.head(_FIRST_ROWS), scope)
    return tied(learn(plan, Learner(table, Memory(), scope), {}))


def make_plan(formula: str, table: Table, given: Mapping[str, Any]) -> Plan:
    options = Options(**{name: value for name, value in given.items() if name not in ARGUMENTS})
    shape = outline(formula, table.variables, options.specials)
    if "interval" in shape.outcome and not options.intervals:
        raise FormulaError(
            f"{shape.response.label}: this takes Surv(time, event) or Surv(start, stop, event). "
            "Other kinds of censoring need a parametric model that allows for them."
        )
    roles = [role for role in ARGUMENTS if given.get(role) is not None]
    arguments = {role: _argument(role, given[role], table) for role in roles}
    return Plan(formula, shape, arguments, options, tuple(table.keys), value_labels(table.data))


def _argument(role: str, value: Any, table: Table) -> Node:
    """The expression of an argument. Arrays go into the table, under a label of their own."""
    if isinstance(value, str):
        return name_node(value) if table.find(value) else parse(value)
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return Node("literal", repr(float(value)), float(value))
    if is_partitioned(value) or np.ndim(value) != 1:
        raise DataError(
            f"{role}= takes a column name, an expression, or one value for each row in an array "
            f"or Series; got a {type(value).__name__}."
        )
    name = getattr(value, "name", None)
    named = isinstance(value, pd.Series) and isinstance(name, str) and name in table.keys
    if named and name not in table.repeats and value.equals(table.data[table.keys[str(name)]]):
        return name_node(str(name))  # it is that column, and not something computed from it
    label = f"given as {role}="
    table.read[label] = table.aligned(value, f"{role}=")
    return Node("array", label)


def _look_ahead(plan: Plan, head: Table, scope: Scope) -> None:
    """Refuse an identifier from the first rows, since counting all its levels takes seconds."""
    evaluator = Learner(head, Memory(), scope, extent="partition")
    try:
        rows = keep_rows(evaluator, *evaluate_plan(plan, evaluator), copy=False)
    except (DataError, FormulaError):
        return  # the full reading will judge
    refuse_identifiers(plan, rows)


def refuse_identifiers(plan: Plan, rows: Rows) -> None:
    """Refuse a factor that has too many levels in a part of the rows."""
    if any(len(rows.columns[v].levels) > designs.MAX_COLUMNS for v in plan.outline.variables):
        _checked_layout(plan, rows, None, [], 0)


def learn(
    plan: Plan, evaluator: Evaluator, undefined: Mapping[str, int], whole: int = 0
) -> ModelFrame:
    """Read the fit's own rows, and make the recipe from them. Survival times are not tied.

    If the rows only stand for a `whole` of so many, `undefined` has its counts of undefined values.
    """
    table, shape, options = evaluator.table, plan.outline, plan.options
    if not len(table.index):
        raise no_rows_error({}, 0, 0)
    everyone, subset = evaluate_plan(plan, evaluator)
    review(plan, evaluator, undefined_rows(plan, evaluator, everyone, subset), undefined)
    rows = keep_rows(evaluator, everyone, subset, options.missing)
    if not len(rows.index):
        raise no_rows_error(count_missing(everyone), len(table.index), rows.n_missing)
    review_kept(plan, evaluator, rows)
    settle_splines(plan, evaluator.memory, rows)
    event_status = 1
    if (status := shape.outcome.get("status")) and not options.multistate:
        event_status = status_of_event(status.label, everyone[status.label], table.index)
    del everyone

    strata, known_strata = learn_strata(shape.strata, rows) if shape.strata else (None, None)
    # Partitions need not fit in memory together, but a few rows still cannot bear many columns.
    n = len(rows.index) if not evaluator.partial else whole * (whole < 2 * designs.MAX_WITH_CODES)
    layout = _checked_layout(plan, rows, strata, evaluator.warnings, n)
    variables = {label: _variable(label, rows, options) for label in shape.variables}
    if strata and any(name == strata.name for term in layout for name, _ in term):
        variables[strata.name] = strata

    has_intercept = shape.intercept and options.intercept == "formula"
    names = ["(Intercept)"] if has_intercept else []
    terms, all_parts = [], []
    for term in layout:
        parts = [designs.make_part(variables[v], v, rows.columns.get(v), full) for v, full in term]
        first, labels = len(names), tuple(label for label, _ in term)
        if options.design or np.prod([len(p.suffixes) for p in parts], dtype=float) < 1e6:
            names += designs.column_names(parts)
        terms.append(designs.Term(":".join(labels), labels, range(first, len(names))))
        all_parts.append(tuple(parts))
    if options.design:
        _check_names_differ(names)

    reads = evaluator.sources
    sources = {label: reads[label] for label in shape.variables}
    if strata:
        found = (name for node in plan.nodes("strata") for name in reads[node.label])
        sources[strata.name] = tuple(dict.fromkeys(found))
    outcome = outcome_factor(plan, rows, evaluator)
    coding = Coding(
        plan=plan,
        memory=evaluator.memory,
        variables={label: variable.take([]) for label, variable in variables.items()},
        parts=tuple(all_parts),
        strata=known_strata,
        outcome=outcome and outcome.take([]),
        event_status=event_status,
        reads=reads,
    )
    recipe = Recipe(plan.formula, tuple(names), tuple(terms), has_intercept, sources, coding)
    inputs = read_inputs(coding, rows, [role for role in INPUTS if role != "strata"])
    for message in dict.fromkeys(evaluator.warnings):
        warn(message, DataWarning)
    return frame_of(recipe, rows, variables=variables, strata=strata, **inputs)


def _checked_layout(
    plan: Plan, rows: Rows, strata: Factor | None, warnings: list[str], n: int
) -> designs.Layout:
    """The layout of the terms, refused if too large before any level is sorted or named.

    `n` is the number of rows, or 0 if these are only a part of them.
    """
    shape, options = plan.outline, plan.options
    levels = {node.label: len(strata.levels) if strata else 2 for node in shape.strata}
    widths = {}
    for label, node in shape.variables.items():
        column = rows.columns[label]
        if column.kind == "date":
            raise date_error(label)
        if not column.is_coded:
            widths[label] = column.values.shape[1] if column.values.ndim > 1 else 1
            continue
        used = column.levels if column.kind == "logical" else column.without_unused().levels
        levels[label] = len(used)
        bare = column.kind == "text" and (node.kind == "name" or node.function in ("Q", "I"))
        if bare and (doubt := check_text_is_a_factor(label, used)):
            warnings.append(doubt)
    with_intercept = shape.intercept or options.intercept == "absorbed"
    alone = {(node.label,) for node in shape.strata}
    if options.design and len(shape.terms) > _MANY_TERMS:  # laying out so many takes seconds
        fewest = [[(name, False) for name in term] for term in shape.terms if term not in alone]
        designs.check_size(fewest, levels, widths, 0)
    # Strata have no columns, but count as terms when their interactions are coded.
    laid = designs.lay_out(shape.terms, set(levels) & set(shape.variables), with_intercept)
    layout = [row for term, row in zip(shape.terms, laid, strict=True) if term not in alone]
    if options.design:
        designs.check_size(layout, levels, widths, n)
    return layout


def _variable(label: str, rows: Rows, options: Options) -> Variable:
    if not rows.columns[label].is_coded:
        return Numeric(label, rows.finite(label, rough=options.design))
    factor = new_factor(label, rows.columns[label])
    if options.design and len(factor.levels) < 2:
        raise DataError(
            f"{label} has only one level, {show_values(factor.values)}, in the rows that are "
            "used, so there is nothing to compare. Remove it from the formula."
        )
    return factor


def _check_names_differ(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"Two coefficients would both be named {twice}, since a factor's name and level run "
            "together. Rename one of the columns, or put the factor inside factor()."
        )

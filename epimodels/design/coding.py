"""Turn evaluated rows into a frame by a recipe: for new data, partitions and set values."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data.columns import Column, repeated
from epimodels.data.dates import comparable
from epimodels.data.levels import find_levels, show_values
from epimodels.data.table import Table
from epimodels.design.frame import ModelFrame
from epimodels.design.recipe import INPUTS, Coding, Plan, Recipe
from epimodels.design.responses import read_response, with_tied_times
from epimodels.design.rows import Rows, check_subset, evaluate_all, keep_rows
from epimodels.design.variables import Factor, Numeric, Surv, Variable, coded_like, new_factor
from epimodels.errors import DataError, FormulaError, check_option
from epimodels.formula.evaluate import Evaluator

_AMOUNTS = {"time": "The person-time", "weights": "The weight"}


def evaluate_roles(evaluator: Evaluator, plan: Plan, roles: Collection[str]) -> dict[str, Column]:
    """The columns behind some roles, by label. Arrays given as arguments are in the table."""
    nodes = plan.all_nodes(roles)
    arrays = {
        node.label: evaluator.table.read[node.label] for node in nodes if node.kind == "array"
    }
    expressions = [node for node in nodes if node.kind != "array"]
    return evaluate_all(evaluator, expressions, plan.all_nodes(("offset", *_AMOUNTS))) | arrays


def evaluate_plan(plan: Plan, evaluator: Evaluator) -> tuple[dict[str, Column], Column | None]:
    """Every expression of a fit on all rows, by label, and the subset."""
    columns = evaluate_roles(evaluator, plan, ("response", "variables", *INPUTS[1:]))
    if (node := plan.arguments.get("subset")) is None:
        return columns, None
    if node.kind == "array":
        subset = evaluator.table.read.pop(node.label)
    else:
        subset = evaluate_all(evaluator, [node])[node.label]
    check_subset(node.label, subset)
    return columns, subset


def read_inputs(coding: Coding, rows: Rows, roles: Collection[str]) -> dict[str, Any]:
    """Those of `INPUTS` that are in `roles` and that the fit has, checked."""
    plan = coding.plan
    found: dict[str, Any] = {}
    for role in roles:
        labels = [node.label for node in plan.nodes(role)]
        if not labels:
            continue
        if role == "response":
            found[role] = read_response(plan, rows, coding.outcome, coding.event_status)
        elif role == "strata" and coding.strata:
            found[role] = coding.strata.code(rows)
        elif role == "cluster":
            ids = rows.columns[labels[0]]
            ids = replace(ids, kind="category") if ids.kind == "text" else ids  # needs no sorting
            found[role] = new_factor(labels[0], ids)
        elif role == "waves":
            found[role] = new_factor(labels[0], rows.columns[labels[0]])
    return found | read_amounts(plan, rows, roles)


def read_amounts(plan: Plan, rows: Rows, roles: Collection[str]) -> dict[str, NDArray[np.float64]]:
    """The offset, time and weights, as far as they are in `roles` and in the plan."""
    found = {}
    if "offset" in roles and (offsets := [_offset(rows, n.label) for n in plan.nodes("offset")]):
        found["offset"] = sum(offsets[1:], offsets[0])
    for role, name in _AMOUNTS.items():
        if role in roles and role in plan.arguments:
            found[role] = rows.amounts(plan.arguments[role].label, name)
    return found


def _offset(rows: Rows, label: str) -> NDArray[np.float64]:
    """Minus infinity is log(0), no person-time, which is for the model to judge."""
    values = rows.columns[label].numbers(f"The offset {label}")
    if values.size != len(values):
        raise FormulaError(f"The offset {label} has several columns. Give one value a row.")
    values = values.reshape(-1)
    if (infinite := values == np.inf).any():
        raise DataError(
            f"The offset {label} is infinite in {rows.describe(infinite)}. Correct those rows, or "
            "leave them out with subset=."
        )
    return values


def _variable(coding: Coding, label: str, rows: Rows) -> Variable:
    known, rough = coding.variables[label], coding.plan.options.design
    if isinstance(known, Factor):
        return coded_like(known, rows.columns[known.name])
    values = rows.finite(known.name, rough=rough)
    if values.shape[1:] != known.values.shape[1:]:
        raise DataError(f"{known.name} does not have as many columns as it had in the fit.")
    return Numeric(known.name, values)


def assemble(recipe: Recipe, rows: Rows, roles: Collection[str]) -> ModelFrame:
    """The frame of evaluated rows. Survival times are not tied."""
    coding = recipe._coding
    inputs = {"response": None} | read_inputs(coding, rows, roles)
    variables: dict[str, Any] = {
        label: _variable(coding, label, rows) if label in rows.columns else inputs["strata"]
        for label in coding.variables
    }
    return frame_of(recipe, rows, variables=variables, **inputs)


def frame_of(recipe: Recipe, rows: Rows, **coded: Any) -> ModelFrame:
    kept: dict[str, Any] = {"_raw": rows.raw, "_positions": rows.positions}
    return ModelFrame(recipe, rows.index, rows.full_index, rows.n_missing, **kept, **coded)


def tied(frame: ModelFrame) -> ModelFrame:
    if not (isinstance(frame.response, Surv) and frame.recipe._coding.plan.options.timefix):
        return frame
    response = with_tied_times(frame.response, frame.index)
    return frame if response is frame.response else replace(frame, response=response)


def code_own_rows(recipe: Recipe, data: Any) -> ModelFrame:
    """Some of the fit's own rows, with all its inputs and its subset. Nothing is copied or tied."""
    coding = recipe._coding
    evaluator = Evaluator(Table(data), coding.memory)
    rows = keep_rows(evaluator, *evaluate_plan(coding.plan, evaluator), copy=False)
    return assemble(recipe, rows, INPUTS)


def roles_of_new_rows(coding: Coding, need: Collection[str]) -> list[str]:
    roles = ["variables", *need]
    for role in need:
        check_option("need", role, INPUTS)
        if any(node.kind == "array" for node in coding.plan.nodes(role)):
            raise DataError(
                f"{role}= was given as an array or Series, so it is not known for new rows. Put "
                f'it in the data and fit with {role}="column".'
            )
    if coding.strata and coding.strata.factor.name in coding.variables:
        roles.append("strata")
    return roles


def code_new_rows(recipe: Recipe, data: Any, need: Collection[str] = ()) -> ModelFrame:
    """Code new rows as the fit's were. Rows with a missing value are dropped.

    `need` names which of `INPUTS` to read as well. Those that the fit did not have stay None.
    """
    coding = recipe._coding
    roles = roles_of_new_rows(coding, need)
    evaluator = Evaluator(Table(data), coding.memory)
    rows = keep_rows(evaluator, evaluate_roles(evaluator, coding.plan, roles))
    return tied(assemble(recipe, rows, roles))


def set_values(frame: ModelFrame, values: Mapping[str, Any]) -> ModelFrame:
    """These rows with raw columns set to one value each, and what uses them coded again.

    That covers the variables, strata, offset and time. The response and weights stay.
    """
    coding = frame.recipe._coding
    plan, table = coding.plan, Table(pd.DataFrame(index=frame.index))
    table.read.update(frame._raw)
    for name, value in values.items():
        if name not in frame._raw:
            raise FormulaError(
                f"{name} is not a column that the fit used. "
                f"Those are {show_values(list(frame.data.columns), 12)}."
            )
        table.read[name] = _filled(name, frame._raw[name], value)

    def changes(label: str) -> bool:
        return any(name in values for name in coding.reads.get(label, ()))

    roles = [
        role
        for role in ("strata", "offset", "time")
        if getattr(frame, role) is not None and any(changes(n.label) for n in plan.nodes(role))
    ]
    evaluator = Evaluator(table, coding.memory)
    changed = [node for node in plan.nodes("variables") if changes(node.label)]
    columns = evaluate_all(evaluator, changed) | evaluate_roles(evaluator, plan, roles)
    rows = Rows(columns, table.read, frame.index, frame.index, None, 0)
    for label, column in columns.items():
        if (gaps := column.missing()) is not None:
            setting = ", ".join(f"{name} = {show_values([v])}" for name, v in values.items())
            raise DataError(
                f"With {setting}, {label} has no value in {rows.describe(gaps)}. "
                "Choose a value for which it is defined."
            )
    inputs = read_inputs(coding, rows, roles)
    variables = {node.label: _variable(coding, node.label, rows) for node in changed}
    if "strata" in inputs and inputs["strata"].name in frame.variables:
        variables[inputs["strata"].name] = inputs["strata"]
    return replace(frame, variables=frame.variables | variables, _raw=table.read, **inputs)


def coded_again(frame: ModelFrame, recipe: Recipe, labels: Collection[str]) -> ModelFrame:
    """These rows under another fit's `recipe`, which differs in what some variables learned."""
    coding, table = recipe._coding, Table(pd.DataFrame(index=frame.index))
    table.read.update(frame._raw)
    nodes = [coding.plan.outline.variables[label] for label in labels]
    columns = evaluate_all(Evaluator(table, coding.memory), nodes)
    rows = Rows(columns, table.read, frame.index, frame.index, None, 0)
    for label, column in columns.items():
        if (gaps := column.missing()) is not None:
            raise DataError(
                f"Coded as in the first fit, {label} has no value in {rows.describe(gaps)}. Write "
                "its knots or breaks as numbers."
            )
    variables = {label: _variable(coding, label, rows) for label in labels}
    # Strata, and whatever else was learned, stay this frame's own.
    own, parts = frame.recipe._coding, {part.label for node in nodes for part in node.walk()}
    taken = {
        name: getattr(own.memory, name)
        | {k: v for k, v in getattr(coding.memory, name).items() if k.startswith(tuple(parts))}
        for name in ("learned", "constants")
    }
    shared = replace(frame.recipe, _coding=replace(own, memory=replace(own.memory, **taken)))
    return replace(frame, recipe=shared, variables=frame.variables | variables)


def _filled(name: str, column: Column, value: Any) -> Column:
    """A raw column with one value throughout, of the kind that it was."""
    one, rows = repeated(value, 1), np.zeros(len(column.values), dtype=np.intp)
    if column.is_coded and find_levels([value], column.levels)[0] >= 0:  # new rows may lack it
        return column.with_values(one.on_levels(column.levels, name).values[rows])
    if column.kind == "date":
        one = repeated(comparable(pd.Series(column.values), value, f"{name} = {value!r}"), 1)
    if column.kind == "number" and one.kind == "text":
        try:
            one = repeated(float(value), 1)
        except ValueError:
            raise DataError(f"{name} holds numbers, so it cannot be set to {value!r}.") from None
    return one.take(rows)

"""The same model with another formula, on its own rows or on other data."""

import copy
from ast import literal_eval
from collections import ChainMap
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import pandas as pd

from epimodels.data.columns import Column
from epimodels.data.table import Table
from epimodels.design import (
    ModelFrame,
    PartitionedFrame,
    Recipe,
    Scope,
    caller_scope,
    code_new_rows,
)
from epimodels.design.recipe import ARGUMENTS, Options
from epimodels.design.terms import possible_columns
from epimodels.design.updating import reread, updated_formula
from epimodels.errors import DataError, FormulaError
from epimodels.formula.syntax import parse
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.sampling.sample import Readable, Sample, SampleFrame


def updated(model: FormulaLikelihood, change: str, data: Any) -> FormulaLikelihood:
    """Arrays and a sample's design belong to the fit's rows, so `data` then only adds columns."""
    coding = model._frame.recipe._coding
    formula = updated_formula(coding.plan, change)
    scope = ChainMap[str, Any](caller_scope(), coding.memory.constants)  # type: ignore[arg-type]
    other = copy.copy(model)
    for name in list(vars(other)):
        if isinstance(getattr(type(other), name, None), cached_property):
            delattr(other, name)
    arguments = _arguments(model)
    is_bound = Ellipsis in arguments.values() or (
        isinstance(model._frame, SampleFrame) and not isinstance(data, Sample)
    )
    if data is None or is_bound:
        data = _OwnRows(model._frame, _columns(model._sample, formula, data))
        arguments = arguments if isinstance(model._frame, PartitionedFrame) else {}
    other._read(formula, data, scope=scope, missing=coding.plan.options.missing, **arguments)
    other._arguments = model._arguments
    return other


def _arguments(model: FormulaLikelihood) -> dict[str, Any]:
    """The weights, subset and so on as the user wrote them, with an Ellipsis for an array."""
    nodes = model._frame.recipe._coding.plan.arguments
    return {
        role: literal_eval(text) if nodes[role].kind == "array" else nodes[role].label
        for role, text in model._arguments.items()
        if role in ARGUMENTS
    }


def _columns(frame: ModelFrame, formula: str, data: Any) -> dict[str, Column]:
    """Those that the formula reads and the frame lacks, from data that must be the frame's own."""
    plan = frame.recipe._coding.plan
    if data is None:
        for name in possible_columns([parse(formula)], plan.columns):
            if name in plan.columns and name not in frame._raw:
                raise FormulaError(
                    f"A fit keeps only the columns that it used, and {name} is not one. Give the "
                    "data too, as data=."
                )
        return {}
    table = data._table() if isinstance(data, Sample) else Table(data)
    is_same = table.index.equals(frame.full_index) and all(
        _same(table.column(name).take(frame.positions), own)
        for name, own in frame._raw.items()
        if name in table.keys
    )
    if isinstance(data, Sample):
        is_same &= isinstance(frame, SampleFrame) and frame.drawing.weights is data._drawing.weights
    if not is_same:
        bound = "a sample's design" if isinstance(frame, SampleFrame) else "an array"
        raise DataError(
            f"These are not the data of the fit, which has {bound} that belongs to its own rows. "
            "Give those data, with any new columns, or fit a new model."
        )
    names = possible_columns([parse(formula)], table.keys)
    return {name: table.column(name).take(frame.positions) for name in names if name in table.keys}


def _same(a: Column, b: Column) -> bool:
    return bool(pd.Series(a.to_pandas()).equals(pd.Series(b.to_pandas())))


@dataclass(frozen=True)
class _OwnRows(Readable):
    frame: ModelFrame | PartitionedFrame
    columns: dict[str, Column]

    def _read(self, formula: str, scope: Scope, options: dict[str, Any]) -> Any:
        old = self.frame
        if isinstance(old, PartitionedFrame):
            return old.reread(formula, scope=scope, **options)
        rules = {name: value for name, value in options.items() if name not in ARGUMENTS}
        new = reread(old, formula, self.columns, scope, Options(**rules))
        if not isinstance(old, SampleFrame):
            return new
        if (old.cluster and old.cluster.name) != (new.cluster and new.cluster.name):
            raise FormulaError("To change the cluster() term, give the fit's sample as data=.")
        parts = {item.name: getattr(new, item.name) for item in fields(new) if item.init}
        everyone = None if new.n < old.n else _recoded(old.everyone, new.recipe)
        return SampleFrame(**parts, drawing=old.drawing, everyone=everyone)


def _recoded(everyone: ModelFrame | None, recipe: Recipe) -> ModelFrame | None:
    """The covariates of those who left, if the new ones are all known too."""
    if everyone is None:
        return None
    try:
        found = code_new_rows(recipe, everyone.data, need=("offset", "strata", "time"))
    except (DataError, FormulaError):
        return None
    if found.n < everyone.n:
        return None
    return replace(found, full_index=everyone.full_index, _positions=everyone.positions)

"""Functions that choose each row's value by a condition, or by what is missing."""

import math
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, any_missing, logical, repeated, to_column
from epimodels.data.levels import as_number, recode
from epimodels.formula import operators
from epimodels.formula.factors import variable
from epimodels.formula.memory import Step
from epimodels.formula.operators import check_no_recycling, is_missing, items, truth
from epimodels.formula.strings import as_text


def ifelse(step: Step, test: Any, yes: Any, no: Any) -> Any:
    degree = truth(test, step.labels[0])
    if not isinstance(test, Column):
        return math.nan if degree == 0.5 else yes if degree else no
    return _choose(step, degree == 1, yes, no).blanked(degree == 0.5)


def _choose(step: Step, chosen: Any, yes: Any, no: Any) -> Column:
    check_no_recycling([yes, no])
    a, b = (v if isinstance(v, Column) else repeated(items(v)[0], len(chosen)) for v in (yes, no))
    kinds = {c.kind for c, given in ((a, yes), (b, no)) if not is_missing(given)}
    if "date" in kinds:
        first, second = operators.like_dates(step, [a, b])
        return to_column(pd.Series(first).where(chosen, second))
    if kinds & {"text", "category"}:
        a, b = as_text(step, a), as_text(step, b)
        shifted = recode(b.values, np.arange(len(b.levels)) + len(a.levels))
        return Column("text", np.where(chosen, a.values, shifted), [*a.levels, *b.levels]).merged()
    values = np.where(chosen, a.numbers(step.label), b.numbers(step.label))
    if kinds == {"logical"}:
        return logical(values == 1, np.isnan(values))
    return Column("number", values)


def _choose_keeping_order(step: Step, chosen: Any, yes: Any, no: Any) -> Column:
    """Unlike ifelse(), dplyr's functions leave a factor a factor, with new levels last."""
    result = _choose(step, chosen, yes, no)
    factors = [v for v in (yes, no) if isinstance(v, Column) and v.kind == "category"]
    if not factors:
        return result
    known = [level for factor in factors for level in as_text(step, factor).levels]
    return result.on_levels([*dict.fromkeys([*known, *result.categories().levels])], step.label)


def if_else(step: Step, condition: Any, true: Any, false: Any, missing: Any = math.nan) -> Column:
    degree = truth(variable(condition), step.labels[0])
    known = _choose_keeping_order(step, degree == 1, true, false)
    return _choose_keeping_order(step, degree == 0.5, missing, known)


def case_when(step: Step, *cases: Any) -> Any:
    """The value of the first condition that is true. A missing condition is not, as in dplyr."""
    result: Any = math.nan
    pairs = []
    for name, case in zip(step.names, cases, strict=True):
        if name == ".default":
            result = case
        elif isinstance(case, tuple):
            pairs.append(case)
        else:
            raise TypeError("each argument must be condition ~ value, or .default = value")
    for condition, value in reversed(pairs):
        holds = truth(condition, step.label) == 1
        if isinstance(condition, Column):
            result = _choose_keeping_order(step, holds, value, result)
        elif holds:
            result = value
    return result


def is_na(step: Step, x: Any) -> Any:
    if not isinstance(x, Column):
        return is_missing(x)
    gaps = x.missing()
    return logical(np.zeros(len(x.values), dtype=bool) if gaps is None else gaps)


def complete_cases(step: Step, x: Any, *others: Any) -> Column:
    gaps = any_missing([x, *others])
    return logical(np.ones(len(variable(x).values), dtype=bool) if gaps is None else ~gaps)


def coalesce(step: Step, x: Any, *others: Any) -> Column:
    """The first value that is not missing."""
    result = variable(x)
    for other in others:
        result = _choose_keeping_order(step, is_na(step, result).values == 0, result, other)
    return result


def na_if(step: Step, x: Any, y: Any) -> Column:
    equal = operators.binary(step.as_operator("=="), variable(x), y)
    return variable(x).blanked(equal.values == 1)


def replace(step: Step, x: Any, list_: Any, values: Any) -> Column:
    if variable(list_).kind != "logical" or isinstance(values, Column):
        raise TypeError("write ifelse(condition, value, x)")
    return _choose_keeping_order(step, list_.values == 1, values, variable(x))


def between(step: Step, x: Any, left: Any, right: Any) -> Any:
    above = operators.binary(step.as_operator(">="), x, left)
    below = operators.binary(step.as_operator("<="), x, right)
    return operators.binary(step.as_operator("&"), above, below)


def recode_values(step: Step, x: Any, *values: Any) -> Column:
    """dplyr's recode(x, old = new, .default = , .missing = )."""
    if not all(step.names) or any(isinstance(value, Column) for value in values):
        raise TypeError('name each old value, as in recode(x, `1` = "low", `2` = "high")')
    new = dict(zip(step.names, values, strict=True))
    default, missing = new.pop(".default", None), new.pop(".missing", None)
    column = variable(x).categories()
    to_text = any(isinstance(value, str) for value in new.values())
    keeps_others = default is None and to_text == (x.kind in ("text", "category"))
    if x.kind == "number":
        new = {as_number(old): value for old, value in new.items()}  # type: ignore[misc]
    olds = column.levels if x.kind == "number" else as_text(step, column).levels
    news = [new.get(old, old if keeps_others else default) for old in olds]
    result = to_column(pd.Series([*news, missing], dtype=object)).take(column.values)
    if x.kind == "category" and result.kind == "text":
        return result.on_levels(result.levels, step.label)  # in the order of the old levels
    return result

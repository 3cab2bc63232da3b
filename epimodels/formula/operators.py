"""R's operators on columns and constants. Missing in gives missing out."""

import datetime
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data import dates
from epimodels.data.columns import Column, any_missing, logical, to_column
from epimodels.data.files import READ_THE_CODES
from epimodels.data.levels import as_number, find_levels, level_label, recode, show_values
from epimodels.errors import DataError, FormulaError
from epimodels.formula.memory import Step

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ARITHMETIC |= {"^": operator.pow, "%%": operator.mod, "%/%": operator.floordiv}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}
_MAX_SEQUENCE = 10_000_000
_FEW_MEMBERS = 20


def numbers(value: Any, label: str) -> Any:
    """The floats in a column or constant."""
    if isinstance(value, Column):
        return value.numbers(label)
    return np.asarray(value, dtype=float)


def items(value: Any) -> list[Any]:
    """The values in a constant, be it one or many."""
    if isinstance(value, Column):
        raise TypeError("a column stands where fixed values, such as c(1, 2), are expected")
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        return [value]
    return list(np.ravel(value).tolist() if isinstance(value, np.ndarray) else value)


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def elementwise(function: Callable[..., Any], values: list[Any], labels: list[str]) -> Any:
    """Apply a function of floats. The result is a column if any of the values is."""
    arrays = [numbers(value, label) for value, label in zip(values, labels, strict=True)]
    if not any(isinstance(value, Column) for value in values):
        return np.asarray(function(*arrays)).tolist()
    check_no_recycling(values)
    if any(array.ndim == 2 for array in arrays):
        arrays = [array[:, None] if array.ndim == 1 else array for array in arrays]
    return Column("number", function(*arrays))


def check_no_recycling(values: list[Any]) -> None:
    if any(not isinstance(value, Column) and np.size(value) != 1 for value in values):
        raise TypeError(
            "a column can be combined with another column or with one value "
            "(to test for several values, use %in%)"
        )


def unary(step: Step, value: Any) -> Any:
    if step.node.value in ("!", "~"):
        return logical_result(1 - truth(value, step.labels[0]), [value])
    return elementwise(np.negative if step.node.value == "-" else np.positive, [value], step.labels)


def binary(step: Step, left: Any, right: Any) -> Any:
    symbol, pair = step.node.value, [left, right]
    if symbol == "%in%":
        return _membership(step, left, items(right))
    if symbol == ":":
        if isinstance(left, Column) or isinstance(right, Column):
            raise TypeError("inside a function, : makes a sequence; for a product use *")
        return sequence(left, right, 1 if right >= left else -1)
    if symbol == "~":
        raise FormulaError(f"{step.label}: a formula has only one ~.")
    if any(isinstance(value, Column) for value in pair):
        check_no_recycling(pair)
    if symbol in ("&", "|"):
        a, b = truth(left, step.labels[0]), truth(right, step.labels[1])
        return logical_result(np.minimum(a, b) if symbol == "&" else np.maximum(a, b), pair)
    if any(isinstance(value, Column) and value.kind == "date" for value in pair):
        a, b = like_dates(step, pair) if symbol in _COMPARISONS else map(_for_pandas, pair)
        return to_column((_ARITHMETIC | _COMPARISONS)[symbol](a, b)).blanked(any_missing(pair))
    if symbol in _COMPARISONS:
        return _compare(step, left, right)
    result = elementwise(_ARITHMETIC[symbol], pair, step.labels)
    if symbol == "^" and isinstance(result, Column):  # NaN^0 and 1^NaN are 1
        return result.blanked(any_missing(pair))
    return result


def _for_pandas(value: Any) -> Any:
    if isinstance(value, Column):
        return pd.Series(value.to_pandas())
    return pd.Timestamp(value) if isinstance(value, datetime.date) else value


def like_dates(step: Step, pair: list[Any]) -> list[Any]:
    """A column of dates or durations and another value, as pandas can compare them."""
    side = 0 if isinstance(pair[0], Column) and pair[0].kind == "date" else 1
    found = [_for_pandas(v if isinstance(v, Column) else items(v)[0]) for v in pair]
    if dates.is_ambiguous(other := found[1 - side]):
        step.warn(f'In {step.label}, "{other}" is read month first. Write it as "2020-01-31".')
    found[1 - side] = dates.comparable(found[side], other, step.label)
    return found


def sequence(first: float, last: float, step: float) -> list[float]:
    count = math.floor((last - first) / step + 1e-10) + 1
    if not 0 < count <= _MAX_SEQUENCE:
        raise ValueError(f"that makes a sequence of {count:,} values")
    clip = min if step > 0 else max
    return [clip(first + k * step, last) for k in range(count)]


def truth(value: Any, label: str) -> Any:
    """0 for false, 1 for true and 1/2 for missing, which makes "and" a minimum."""
    if isinstance(value, Column) and value.kind == "logical":
        return np.where(value.values < 0, np.float32(0.5), value.values)
    values = numbers(value, label)
    return np.where(np.isnan(values), 0.5, values != 0)


def logical_result(degree: Any, inputs: list[Any]) -> Any:
    if any(isinstance(value, Column) for value in inputs):
        return logical(degree == 1, degree == 0.5)
    return math.nan if degree == 0.5 else bool(degree)


def _is_labelled(value: Any) -> bool:
    return isinstance(value, Column) and value.kind in ("text", "category")


def _compare(step: Step, left: Any, right: Any) -> Any:
    compare, pair = _COMPARISONS[step.node.value], [left, right]
    if not any(isinstance(value, Column) for value in pair):
        return compare(left, right)
    pair = [value if isinstance(value, Column) else items(value)[0] for value in pair]
    if any(is_missing(value) for value in pair):
        raise ValueError("a comparison with a missing value is always missing; use is.na()")
    for column in pair:
        if isinstance(column, Column) and column.is_void:
            return logical(np.zeros(len(column.values)), column.missing())
    if not any(map(_is_labelled, pair)):
        a, b = _comparable_numbers(step, pair)
    elif step.node.value in ("==", "!="):
        a, b = _comparable_labels(step, pair)
    else:
        a, b = _ranks(step, pair)
    return logical(compare(a, b), any_missing(pair))


def _comparable_numbers(step: Step, pair: list[Any]) -> list[Any]:
    found = []
    for value in pair:
        if isinstance(value, Column):
            differ = {v.values.dtype for v in pair if isinstance(v, Column)} > {np.dtype("f4")}
            found.append(value.numbers(step.label) if differ else value.values)
        elif isinstance(value, str) and as_number(value) is None:
            raise DataError(
                f"{step.label} compares numbers with the text {show_values([value])}. "
                "Compare with one of the column's values."
            )
        else:  # Python's own numbers adapt to a float32 column, in which 0.1 then equals 0.1
            found.append(value if isinstance(value, int) else _number(step, value))
    return found


def _number(step: Step, value: Any) -> float:
    if (number := as_number(value)) is None:
        raise DataError(f"{step.label} compares numbers with {value!r}. Give a number.")
    return number


def _comparable_labels(step: Step, pair: list[Any]) -> tuple[Any, Any]:
    column, other = pair if _is_labelled(pair[0]) else pair[::-1]
    if isinstance(other, Column):
        other = other if other.is_coded else other.categories()
        return column.values, recode(other.values, find_levels(other.levels, column.levels))
    matches = find_levels(column.levels, [other]) == 0
    if not matches.any():
        _explain_no_match(step, column, other)
    return np.append(matches, False)[column.values], True


def _explain_no_match(step: Step, column: Column, value: Any) -> None:
    """Warn where a value that no row has was probably meant to be one of the levels."""
    start = f"In {step.label}, no value is {show_values([value])}"
    if isinstance(value, str):
        tidy = value.strip().casefold()
        if near := [v for v in column.levels if level_label(v).strip().casefold() == tidy]:
            step.warn(f"{start}, but some are {show_values(near)}. Check the case and the spaces.")
        return
    words = [level for level in column.levels if as_number(level) is None]
    in_part = any(type(level) in (int, float) for level in column.levels)
    if words and (in_part or len(words) == len(column.levels)):
        step.warn(
            f"{start}, since the column holds labels such as {show_values(words, 3)}. Compare with "
            f"a label, or if they are a file's value labels, {READ_THE_CODES}."
        )


def _ranks(step: Step, pair: list[Any]) -> list[Any]:
    side = 0 if _is_labelled(pair[0]) else 1
    column, label = pair[side], step.labels[side]
    if step.learning and not column.ordered:
        raise DataError(
            f"{step.label} needs an order, but {label} holds text or unordered categories "
            f"({show_values(column.levels)}). For numbers write as.numeric(as.character(x)), "
            "and for dates as.Date(x). Otherwise use %in%, or give the order of its levels with "
            "ordered(x, levels = c(...))."
        )
    levels = step.levels(column)
    ranks = []
    for value, name in zip(pair, step.labels, strict=True):
        if isinstance(value, Column):
            ranks.append(value.on_levels(levels, name).values)
        elif (rank := find_levels([value], levels)[0]) >= 0:
            ranks.append(rank)
        else:
            raise DataError(f"{name} is not a level of {label}. Use one of {show_values(levels)}.")
    return ranks


def _membership(step: Step, value: Any, members: list[Any]) -> Any:
    if not isinstance(value, Column):
        return value in members
    present = [member for member in members if not is_missing(member)]
    column = value if value.is_coded else value.categories()
    if value.kind == "date":
        distinct = Column("date", pd.Series(column.levels, dtype=value.values.dtype).array)
        present = [like_dates(step, [distinct, member])[1] for member in present]
    elif _is_labelled(value) and step.learning and len(present) <= _FEW_MEMBERS:
        for k in np.flatnonzero(find_levels(present, column.levels) < 0).tolist():
            _explain_no_match(step, column, present[k])
    found = np.append(find_levels(column.levels, present) >= 0, True)[column.values]
    return logical(found, column.missing() if len(present) == len(members) else None)

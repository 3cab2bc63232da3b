"""The R functions that a formula can call. Each takes its `Step` first."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, logical, repeated, to_column
from epimodels.data.levels import as_number, level_label, recode, show_values
from epimodels.errors import DataError
from epimodels.formula import bases, factors
from epimodels.formula.memory import Step
from epimodels.formula.operators import (
    check_no_recycling,
    elementwise,
    is_missing,
    items,
    logical_result,
    numbers,
    sequence,
    truth,
)

Function = Callable[..., Any]


def _math(function: Function) -> Function:
    return lambda step, x: elementwise(function, [x], step.labels)


def _log(step: Step, x: Any, base: float | None = None) -> Any:
    def logarithm(values: Any) -> Any:
        if base in (2, 10):
            return np.log2(values) if base == 2 else np.log10(values)
        return np.log(values) if base is None else np.log(values) / math.log(base)

    return elementwise(logarithm, [x], step.labels[:1])


def _round(step: Step, x: Any, digits: int = 0) -> Any:
    def nearest(values: Any) -> Any:
        # Of the two candidates, the nearer in floating point, and the even one of a tie.
        unit = 10.0**digits
        below = np.floor(values * unit)
        low, high = below / unit, np.ceil(values * unit) / unit
        down, up = values - low, high - values
        return np.where((down < up) | ((down == up) & (below % 2 == 0)), low, high)

    return elementwise(nearest if digits else np.round, [x], step.labels[:1])


def _parallel(strict: Function, lenient: Function) -> Function:
    def extreme(step: Step, *values: Any, na_rm: bool = False) -> Any:
        pick = lenient if na_rm else strict
        return elementwise(lambda *a: reduce(pick, a), list(values), step.labels[: len(values)])

    return extreme


def _present(step: Step, value: Any) -> Any:
    values = np.ravel(numbers(value, step.labels[0]))
    if np.isnan(values).all():
        raise DataError(f"{step.label}: there are no values to summarize. Check the column.")
    return values[~np.isnan(values)]


def _summary(function: Function) -> Function:
    """A summary of the values that are not missing, whatever na.rm says."""
    return lambda step, x, *, na_rm=True: np.asarray(function(_present(step, x))).tolist()


def _quantile(
    step: Step, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True, names: bool = True
) -> Any:
    return np.quantile(_present(step, x), probs).tolist()


def _seq(
    step: Step, from_: float, to: float, by: float | None = None, length_out: int | None = None
) -> list[float]:
    if length_out is not None:
        by = (to - from_) / (length_out - 1)
        return [*sequence(from_, to, by)[: int(length_out) - 1], to]
    return sequence(from_, to, (1 if to >= from_ else -1) if by is None else by)


def _ifelse(step: Step, test: Any, yes: Any, no: Any) -> Any:
    degree = truth(test, step.labels[0])
    if not isinstance(test, Column):
        return math.nan if degree == 0.5 else yes if degree else no
    check_no_recycling([yes, no])
    a, b = (v if isinstance(v, Column) else repeated(items(v)[0], len(degree)) for v in (yes, no))
    kinds = {c.kind for c, given in ((a, yes), (b, no)) if not is_missing(given)}
    gaps, chosen = degree == 0.5, degree == 1
    if "date" in kinds:
        dates = pd.Series(a.to_pandas()).where(chosen, pd.Series(b.to_pandas()))
        return to_column(dates).blanked(gaps)
    if kinds & {"text", "category"}:
        a, b = _as_text(step, a), _as_text(step, b)
        shifted = recode(b.values, np.arange(len(b.levels)) + len(a.levels))
        both = Column("text", np.where(chosen, a.values, shifted), [*a.levels, *b.levels])
        return both.merged().blanked(gaps)
    values = np.where(chosen, a.numbers(step.label), b.numbers(step.label))
    if kinds == {"logical"}:
        return logical(values == 1, gaps | np.isnan(values))
    return Column("number", values).blanked(gaps)


def _is_na(step: Step, x: Any) -> Any:
    if not isinstance(x, Column):
        return is_missing(x)
    gaps = x.missing()
    return logical(np.zeros(len(x.values), dtype=bool) if gaps is None else gaps)


def _as_numeric(step: Step, x: Any) -> Any:
    if not (isinstance(x, Column) and x.kind in ("text", "category")) and not (
        step.label in step.memory.learned and not step.learning
    ):
        return elementwise(np.positive, [x], step.labels)
    if step.label in step.memory.learned or (step.learning and x.kind == "category"):
        codes = x.on_levels(step.levels(x), step.labels[0]).values  # R numbers the levels
        return Column("number", np.where(codes < 0, np.nan, codes + 1.0))
    x = x.without_unused()
    values = [as_number(level) for level in x.levels]
    if odd := [level for level, value in zip(x.levels, values, strict=True) if value is None]:
        raise DataError(
            f"{step.label}: {show_values(odd)} cannot be read as numbers. Correct them, or make "
            'them missing with pd.to_numeric(..., errors="coerce").'
        )
    return Column("number", np.array([*values, np.nan])[x.values])


def _as_integer(step: Step, x: Any) -> Any:
    return elementwise(np.trunc, [_as_numeric(step, x)], step.labels)


def _as_text(step: Step, x: Column) -> Column:
    coded = x if x.is_coded else x.categories()
    return Column("text", coded.values, [level_label(level) for level in coded.levels])


def _on_text(step: Step, x: Column, change: Callable[[str], str]) -> Column:
    text = _as_text(step, x)
    return replace(text, levels=[change(level) for level in text.levels]).merged()


def _cbind(step: Step, *columns: Any, **named: Any) -> Column:
    parts = zip([*columns, *named.values()], step.labels, strict=True)
    matrix = np.column_stack([numbers(value, label) for value, label in parts])
    given = zip(step.node.keywords, step.node.args[1:], strict=True)
    names = tuple(keyword or (arg.value if arg.kind == "name" else "") for keyword, arg in given)
    distinct = len(set(names)) == matrix.shape[1]
    return Column("number", matrix, suffixes=names if distinct else ())


def _misplaced(step: Step, *args: Any, **keywords: Any) -> None:
    side = "the whole left side" if step.node.function == "Surv" else "a term of its own"
    raise TypeError(f"{step.node.function}() must be {side}")


_MATH: dict[str, Function] = {"ceiling": np.ceil, "abs": np.abs}
_MATH |= {name: getattr(np, name) for name in ("exp", "sqrt", "log2", "log10", "log1p", "expm1")}
_MATH |= {name: getattr(np, name) for name in ("floor", "trunc", "sign", "sin", "cos", "tan")}
_MATH |= {"plogis": lambda x: 1 / (1 + np.exp(-x)), "qlogis": lambda p: np.log(p / (1 - p))}
_SUMMARIES: dict[str, Function] = {
    name: getattr(np, name) for name in ("mean", "median", "min", "max", "sum")
}
_SUMMARIES |= {
    "sd": lambda x: x.std(ddof=1),
    "var": lambda x: x.var(ddof=1),
    "range": lambda x: [x.min(), x.max()],
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
}

# Functions whose arguments after the first are settings, whatever their length.
WITH_SETTINGS: dict[str, Function] = {
    **{name: getattr(factors, name) for name in ("factor", "relevel", "cut")},
    **{name: getattr(bases, name) for name in ("ns", "bs", "poly", "scale")},
    "ordered": partial(factors.factor, ordered=True),
    "C": factors.contrasted,
    "quantile": _quantile,
}

FUNCTIONS: dict[str, Function] = {
    **WITH_SETTINGS,
    **{name: _math(function) for name, function in _MATH.items()},
    **{name: _summary(function) for name, function in _SUMMARIES.items()},
    **dict.fromkeys(("Surv", "strata", "cluster", "offset"), _misplaced),
    "I": lambda step, x: x,
    "c": lambda step, *values: [item for value in values for item in items(value)],
    "seq": _seq,
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": _is_na,
    "as.numeric": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": lambda step, x: logical_result(truth(x, step.labels[0]), [x]),
    "as.character": _as_text,
    "tolower": lambda step, x: _on_text(step, x, str.lower),
    "toupper": lambda step, x: _on_text(step, x, str.upper),
    "trimws": lambda step, x: _on_text(step, x, str.strip),
    "substr": lambda step, x, start, stop: _on_text(step, x, lambda s: s[max(start - 1, 0) : stop]),
    "cbind": _cbind,
    "as.factor": lambda step, x: x if x.kind == "category" else factors.factor(step, x),
    "droplevels": lambda step, x: factors.factor(step, x),
    "interaction": factors.interaction,
    "center": bases.center,
    "standardize": bases.standardize,
}

"""The R functions that a formula can call. Each takes its `Step` first."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.data.columns import Column, any_missing, logical, to_column
from epimodels.data.dates import in_units
from epimodels.data.levels import as_number, show_values, text_order
from epimodels.errors import DataError
from epimodels.formula import bases, choices, factors, levels, smooths, strings
from epimodels.formula.censoring import INTERVAL, interval_ends
from epimodels.formula.memory import Step
from epimodels.formula.operators import (
    elementwise,
    items,
    like_dates,
    logical_result,
    numbers,
    sequence,
    truth,
)
from epimodels.formula.restricted import rcs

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
        if any(isinstance(value, Column) and value.kind == "date" for value in values):
            return reduce(lambda a, b: _of_dates(step, pick, a, b), values)
        if any(step.names):
            raise TypeError("the only option is na.rm")
        return elementwise(lambda *a: reduce(pick, a), list(values), step.labels[: len(values)])

    return extreme


def _of_dates(step: Step, pick: Function, a: Any, b: Any) -> Column:
    first, second = like_dates(step, [a, b])
    both = pd.DataFrame({"first": first, "second": second})
    extreme = both.min if pick in (np.minimum, np.fmin) else both.max
    chosen = to_column(extreme(axis=1))
    return chosen if pick in (np.fmin, np.fmax) else chosen.blanked(any_missing([a, b]))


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
    step: Step, from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None
) -> list[float]:
    if to is by is length_out is None:  # seq(5), and seq(c(4, 7)) which counts the values
        given = items(from_)
        return sequence(1, len(given) if len(given) > 1 else given[0], 1)
    if length_out is not None and (from_ is None or to is None):
        width = (1 if by is None else by) * (length_out - 1)
        from_ = from_ if from_ is not None else 1 if to is None else to - width
        to = from_ + width
    from_ = 1 if from_ is None else from_
    if length_out is not None:
        by = (to - from_) / (length_out - 1)
        return [*sequence(from_, to, by)[: int(length_out) - 1], to]
    return sequence(from_, to, (1 if to >= from_ else -1) if by is None else by)


def _rep(step: Step, x: Any, times: Any = 1, *, each: int = 1) -> list[Any]:
    values = np.repeat(np.array(items(x), dtype=object), each)
    many = len(items(times)) > 1
    return list(np.repeat(values, np.int64(times)) if many else np.tile(values, int(times)))


def _combine(step: Step, *values: Any) -> list[Any]:
    if any(step.names) and not all(step.names):
        raise TypeError("name all the values or none")
    return [item for value in values for item in items(value)]


def _distinct(step: Step, x: Any) -> list[Any]:
    """The values in order of appearance, less the missing."""
    if not isinstance(x, Column):
        return list(dict.fromkeys(items(x)))
    column = x.categories()
    return [column.levels[k] for k in pd.unique(column.values) if k >= 0]


def _sort(step: Step, x: Any, decreasing: bool = False) -> list[Any]:
    return sorted(
        items(x), key=lambda v: text_order(v) if isinstance(v, str) else v, reverse=decreasing
    )


def _by_row(total: bool) -> Function:
    def summary(step: Step, x: Any, na_rm: bool = False) -> Column:
        values = factors.variable(x).numbers(step.labels[0]).reshape(len(x.values), -1)
        sums = (np.nansum if na_rm else np.sum)(values, axis=1)
        return Column("number", sums if total else sums / (~np.isnan(values)).sum(axis=1))

    return summary


def _ntile(step: Step, x: Any, n: int) -> Column:
    """Groups of equal size, the larger first. As in dplyr, ties are split by the rows' order."""
    values = factors.variable(x).numbers(step.labels[0])
    step.memory.not_rowwise.add(step.label)
    ranked = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    groups = np.full(len(values), np.nan)
    for k, rows in enumerate(np.array_split(ranked, int(n))):
        groups[rows] = k + 1
    if (np.diff(groups[ranked])[np.diff(values[ranked]) == 0] > 0).any():
        step.warn(
            f"{step.label} puts equal values in different groups, by the order of the rows. To "
            f"keep them together, write cut(x, quantile(x, 0:{n}/{n}), include.lowest = TRUE)."
        )
    return Column("number", groups)


def _contrast(step: Step, n: Any = None, base: Any = None) -> factors.Contrast:
    kind = step.node.function.removeprefix("contr.")
    if base is not None and kind != "treatment":
        raise TypeError("it takes only the number of levels")
    return factors.Contrast(kind, n, base)


def _as_numeric(step: Step, x: Any, *, units: str | None = None) -> Any:
    if isinstance(x, Column) and x.kind == "date":
        return Column("number", in_units(pd.Series(x.values), units, step.labels[0]))
    if units is not None and not x.is_void:
        raise TypeError("units are for durations; give them to difftime() alone")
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


def _cbind(step: Step, *columns: Any) -> Column:
    parts = zip(columns, step.labels, strict=True)
    matrix = np.column_stack([numbers(value, label) for value, label in parts])
    given = zip(step.node.keywords, step.node.args[1:], strict=True)
    names = tuple(keyword or (arg.value if arg.kind == "name" else "") for keyword, arg in given)
    distinct = len(set(names)) == matrix.shape[1]
    return Column("number", matrix, suffixes=names if distinct else ())


def _misplaced(step: Step, *args: Any) -> None:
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
    "ordered": lambda step, x, levels=None, labels=None, exclude=math.nan: factors.factor(
        step, x, levels, labels, exclude, ordered=True
    ),
    "C": factors.contrasted,
    "quantile": _quantile,
    "findInterval": factors.find_interval,
    "fct_relevel": levels.fct_relevel,
    "fct_recode": levels.fct_collapse,
    "fct_collapse": levels.fct_collapse,
    "Relevel": levels.epi_relevel,
    "Ns": bases.epi_ns,
    "rcs": rcs,
    "pspline": smooths.pspline,
    "s": smooths.s,
}

# Common names, which give way to anything of the caller's that can be called.
HELPERS: dict[str, Function] = {
    **{name: _math(getattr(np, name)) for name in ("sinh", "cosh", "tanh")},
    **{f"a{name}": _math(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan", "sinh")},
    **dict.fromkeys(("year", "quarter", "month", "day"), strings.date_part),
    **{name: getattr(choices, name) for name in ("if_else", "case_when", "coalesce", "na_if")},
    **{name: getattr(choices, name) for name in ("replace", "between")},
    **{name: getattr(strings, name) for name in ("paste", "nchar", "grepl", "difftime")},
    "pnorm": _math(special.ndtr),
    "qnorm": _math(special.ndtri),
    "rowSums": _by_row(total=True),
    "rowMeans": _by_row(total=False),
    "ntile": _ntile,
    "seq_len": lambda step, length_out: sequence(1, length_out, 1),
    "rep": _rep,
    "rev": lambda step, x: items(x)[::-1],
    "sort": _sort,
    "unique": _distinct,
    "levels": levels.levels_of,
    "nlevels": lambda step, x: len(levels.levels_of(step, x)),
    "is.finite": lambda step, x: logical(np.isfinite(numbers(x, step.labels[0]))),
    "complete.cases": choices.complete_cases,
    "fifelse": lambda step, test, yes, no, na=math.nan: choices.if_else(step, test, yes, no, na),
    "replace_na": lambda step, data, replace: choices.coalesce(step, data, replace),
    "recode": choices.recode_values,
    "as.double": _as_numeric,
    "as.ordered": lambda step, x: factors.factor(step, x, ordered=True),
    "as.Date": strings.as_date,
    "paste0": lambda step, *values: strings.paste(step, *values, sep=""),
    "substring": lambda step, text, first, last=1e6: strings.substr(step, text, first, last),
    "startsWith": strings.starts_with,
    "endsWith": strings.ends_with,
    "addNA": lambda step, x, ifany=False: levels.add_missing_level(step, x, "NA"),
    "fct_na_value_to_level": levels.add_missing_level,
    "fct_explicit_na": lambda step, f, na_level="(Missing)": levels.add_missing_level(
        step, f, na_level
    ),
    "fct_rev": levels.fct_rev,
    "fct_infreq": levels.fct_infreq,
    "fct_drop": lambda step, f: factors.factor(step, f),
}

FUNCTIONS: dict[str, Function] = {
    **WITH_SETTINGS,
    **HELPERS,
    **{f"contr.{kind}": _contrast for kind in factors.R_CONTRASTS},
    INTERVAL: interval_ends,
    **{name: _math(function) for name, function in _MATH.items()},
    **{name: _summary(function) for name, function in _SUMMARIES.items()},
    **dict.fromkeys(("Surv", "strata", "cluster", "offset"), _misplaced),
    "I": lambda step, x: x,
    "c": _combine,
    "seq": _seq,
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": choices.ifelse,
    "is.na": choices.is_na,
    "as.numeric": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": lambda step, x: logical_result(truth(x, step.labels[0]), [x]),
    "as.character": strings.as_text,
    "tolower": lambda step, x: strings.on_text(step, x, str.lower),
    "toupper": lambda step, x: strings.on_text(step, x, str.upper),
    "trimws": lambda step, x: strings.on_text(step, x, str.strip),
    "substr": strings.substr,
    "cbind": _cbind,
    "as.factor": lambda step, x: x if x.kind == "category" else factors.factor(step, x),
    "droplevels": lambda step, x: factors.factor(step, x),
    "interaction": factors.interaction,
    "center": bases.center,
    "standardize": bases.standardize,
}

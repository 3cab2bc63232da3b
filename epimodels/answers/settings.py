"""Setting a variable of a model to one value for everyone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.levels import find_levels, level_label
from epimodels.design import Factor, ModelFrame, Numeric, PartitionedFrame, Recipe, set_values
from epimodels.errors import FormulaError
from epimodels.likelihood.constraints import unknown_name

_FEW_VALUES = 10
Source = ModelFrame | PartitionedFrame


@dataclass(frozen=True)
class Setting:
    """A column of the data and the values to give it. All terms and offsets follow from it.

    Only what no one value of a column stands for, such as a band of cut(age, ...) or a unit of
    log(dose), is set as a `variable` of the formula. Nothing else then reads its `columns`.
    """

    name: str
    values: tuple[Any, ...]
    labels: tuple[str, ...]
    columns: frozenset[str]
    variable: str | None = None
    per_unit: bool = False

    def applied(self, frame: ModelFrame, level: int) -> ModelFrame:
        value = self.values[level]
        if self.variable is None:
            return set_values(frame, dict.fromkeys(self.columns, value))
        old = frame.variables[self.variable]
        if isinstance(old, Factor):
            codes = np.full(frame.n, value, dtype=old.codes.dtype)
            return frame.with_variables({old.name: replace(old, codes=codes)})
        return frame.with_variables({old.name: Numeric(old.name, np.full(frame.n, float(value)))})


def read_settings(frame: Source, given: Any, *, per_unit: bool = False) -> list[Setting]:
    """From a name, a dict of values by name, or a list of those."""
    if isinstance(given, Setting):
        return [given]
    if isinstance(given, Mapping):
        return [_setting(frame, k, list(np.ravel(np.array(v, object)))) for k, v in given.items()]
    if isinstance(given, list | tuple):
        return [setting for part in given for setting in read_settings(frame, part)]
    return [_setting(frame, given, None, per_unit)]


def read_setting(frame: Source, given: Any, *, per_unit: bool = False) -> Setting:
    settings = read_settings(frame, given, per_unit=per_unit)
    if len(settings) != 1:
        raise ValueError(f"Give one exposure, by name or as {{name: values}}; got {given!r}.")
    if len(settings[0].values) < 2:
        raise ValueError(f"The exposure {settings[0].name} needs two values or more to compare.")
    return settings[0]


def columns_read(recipe: Recipe) -> dict[str, set[str]]:
    """The columns behind each variable, the strata and each offset, by label."""
    coding = recipe._coding
    offsets = {
        f"offset({n.label})": coding.reads.get(n.label, ()) for n in coding.plan.nodes("offset")
    }
    return {label: set(columns) for label, columns in (recipe.sources | offsets).items()}


def _setting(
    source: Source, name: str, values: list[Any] | None, per_unit: bool = False
) -> Setting:
    if not isinstance(name, str):
        raise TypeError(f"Name the variable with text, not with a {type(name).__name__}.")
    frame, reads = _sample(source), columns_read(source.recipe)
    columns = set().union(*source.recipe.sources.values())
    label = next((key for key in source.recipe.sources if _plain(key) == _plain(name)), None)
    if name not in columns and label is None:
        raise unknown_name(name, "variable", sorted(columns | set(source.recipe.sources)))
    read = {name} if name in columns or label is None else reads[label]
    users = [key for key in reads if read & reads[key] or key == label]
    in_terms = [key for key in users if key in frame.variables]
    if len(in_terms) == 1 and (label in in_terms or len(reads[in_terms[0]]) == 1):
        found = _through(source, name, in_terms[0], values, per_unit, alone=len(users) == 1)
        if found is not None:
            return found
    if len(read) != 1:
        raise FormulaError(f"{name} cannot be set by itself. Name a column of the data instead.")
    (column,) = read
    if values is None:
        values = _few_values(source, lambda rows: rows.data[column])
    elif _plain(column) != _plain(name):
        raise FormulaError(f"{column} is in other terms too, so give values of {column} itself.")
    if source is frame and frame._raw[column].is_coded:
        known = frame._raw[column].levels
        for k in np.flatnonzero(find_levels(values, known) < 0).tolist():
            raise unknown_name(
                level_label(values[k]), f"level of {column} called", list(map(level_label, known))
            )
    return _of_column(column, values)


def _of_column(column: str, values: Any, per_unit: bool = False) -> Setting:
    labels = tuple(map(level_label, values))
    return Setting(column, tuple(values), labels, frozenset([column]), per_unit=per_unit)


def _through(
    source: Source, name: str, label: str, values: list[Any] | None, per_unit: bool, alone: bool
) -> Setting | None:
    """By way of the one variable that reads the column, which gives the levels and their order.

    `alone` says that no offset or stratum reads it either.
    """
    frame = _sample(source)
    variable, columns = frame.variables[label], frozenset(frame.recipe.sources[label])
    is_column, named = name in columns, _plain(label) == _plain(name)
    if frame.strata is not None and frame.strata.name == label:
        return None
    if not isinstance(variable, Factor):
        if not (named and alone and variable.values.ndim == 1):
            return None
        per_unit = per_unit and values is None
        if values is None:
            values = [0, 1] if per_unit else _few_values(source, lambda rows: _numbers(rows, label))
        setting = _of_column(name, values, per_unit)
        return setting if is_column else replace(setting, columns=columns, variable=label)

    originals = _originals(source, label)
    if values is None and originals is not None and is_column:
        return _of_column(name, originals)
    codes = (
        np.arange(len(variable.levels)) if values is None else find_levels(values, variable.values)
    )
    if values is not None and not named and (codes.min(initial=0) < 0 or _fit(frame, name, values)):
        return None
    if values is not None and (codes < 0).any():
        unseen = level_label(values[codes.argmin()])
        raise unknown_name(unseen, f"level of {name} called", variable.levels)
    labels = tuple(variable.levels[k] for k in codes)
    if originals is not None:
        return Setting(name, tuple(originals[k] for k in codes), labels, columns)
    if not alone:
        return None
    # Levels that look like values of the column would be taken for them.
    shown = label if is_column and _fit(frame, name, list(variable.values)) else name
    return Setting(shown, tuple(codes), labels, columns, variable=label)


def _originals(source: Source, label: str) -> list[Any] | None:
    """The value of the column behind each level of a factor, if each level has just one."""
    frame = _sample(source)
    factor, columns = frame.variables[label], frame.recipe.sources[label]
    memory = frame.recipe._coding.memory
    assert isinstance(factor, Factor)
    if len(columns) != 1 or any(part in label for part in memory.not_rowwise | memory.outside):
        return None
    if _plain(label) == _plain(columns[0]):
        return list(factor.values)

    def pairs(rows: ModelFrame) -> pd.DataFrame:
        variable = rows.variables[label]
        assert isinstance(variable, Factor)
        return _two_of_each(
            pd.DataFrame({"code": variable.codes, "value": rows.data[columns[0]].array})
        )

    found = source.reduce(
        pairs, lambda *parts: _two_of_each(pd.concat(parts)), description="Reading the values"
    )
    is_one_to_one = found["code"].is_unique and len(found) == len(factor.levels)
    return list(found.sort_values("code")["value"]) if is_one_to_one else None


def _two_of_each(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs.drop_duplicates().groupby("code").head(2)


def _fit(frame: ModelFrame, name: str, values: list[Any]) -> bool:
    """Whether all the values could be those of the column."""
    column = frame._raw[name]
    if column.is_coded:
        return bool(np.all(find_levels(values, column.levels) >= 0))
    if all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        return True
    seen = pd.unique(column.values[:10_000])
    return len(seen) <= _FEW_VALUES and bool(np.all(find_levels(values, list(seen)) >= 0))


def _numbers(rows: ModelFrame, label: str) -> pd.Series:
    return pd.Series(rows.variables[label].values, name=label)


def _sample(source: Source) -> ModelFrame:
    return source if isinstance(source, ModelFrame) else source.sample


def _few_values(source: Source, read: Callable[[ModelFrame], pd.Series]) -> list[Any]:
    column = read(_sample(source))
    is_number = pd.api.types.is_numeric_dtype(column)
    found = column.drop_duplicates()
    if isinstance(source, PartitionedFrame) and not (is_number and len(found) > _FEW_VALUES):
        found = source.reduce(  # the sample may lack a rare value
            lambda rows: read(rows).drop_duplicates(),
            lambda *parts: pd.concat(parts).drop_duplicates(),
            description="Reading the values",
        )
    values = list(found.sort_values())
    if is_number and len(values) > _FEW_VALUES:
        low, high = (level_label(value) for value in column.quantile([0.25, 0.75], "nearest"))
        raise ValueError(
            f"{column.name} is a number with over {_FEW_VALUES} values. Choose some, as in "
            f"{{{column.name!r}: [{low}, {high}]}}."
        )
    return values


def _plain(name: str) -> str:
    return "".join(name.replace("`", "").replace("'", '"').split())

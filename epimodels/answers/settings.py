"""Setting a variable of a model to one value for everyone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import Factor, ModelFrame, Numeric, PartitionedFrame, set_values
from epimodels.errors import FormulaError
from epimodels.likelihood.constraints import unknown_name

_FEW_VALUES = 10

Source = ModelFrame | PartitionedFrame


@dataclass(frozen=True)
class Setting:
    """A column of the data, or else a variable of the formula, and the values to give it.

    `changes` are the formula's variables that follow from it.
    """

    name: str
    values: tuple[Any, ...]
    labels: tuple[str, ...]
    changes: frozenset[str]
    is_column: bool
    per_unit: bool = False

    def applied(self, frame: ModelFrame, level: int) -> ModelFrame:
        value = self.values[level]
        if self.is_column:
            return set_values(frame, {self.name: value})
        (label,) = self.changes
        old = frame.variables[label]
        if isinstance(old, Factor):
            codes = np.full(frame.n, value, dtype=old.codes.dtype)
            return frame.with_variables({label: replace(old, codes=codes)})
        return frame.with_variables({label: Numeric(old.name, np.full(frame.n, float(value)))})


def read_settings(frame: Source, given: Any, *, per_unit: bool = False) -> list[Setting]:
    """From a name, a dict of values by name, or a list of those."""
    if isinstance(given, Mapping):
        return [_setting(frame, name, np.ravel(np.array(v, object))) for name, v in given.items()]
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


def _setting(frame: Source, name: str, values: Any, per_unit: bool = False) -> Setting:
    sources = frame.recipe.sources
    columns = {column for read in sources.values() for column in read}
    if not isinstance(name, str):
        raise TypeError(f"Name the variable with text, not with a {type(name).__name__}.")
    label = next((key for key in sources if _plain(key) == _plain(name)), None)
    if name not in columns and label is None:
        raise unknown_name(name, "variable", sorted(columns | set(sources)))
    read = {name} if name in columns or label is None else set(sources[label])
    users = frozenset(key for key in sources if read & set(sources[key]) or key == label)
    if len(users) == 1 and (only := next(iter(users))) in _sample(frame).variables:
        found = _of_variable(frame, name, only, values, per_unit, named=only == label)
        if found is not None:
            return found
    if len(read) != 1:
        raise FormulaError(f"{name} cannot be set by itself. Name a column of the data instead.")
    (column,) = read
    if values is None:
        values = _distinct(frame, lambda rows: rows.data[column])
    elif column != name:
        raise FormulaError(f"{column} is in other terms too, so give values of {column} itself.")
    return Setting(column, tuple(values), tuple(map(_text, values)), users, is_column=True)


def _of_variable(
    source: Source, name: str, label: str, values: Any, per_unit: bool, named: bool
) -> Setting | None:
    """Set a variable such as cut(age, ...) directly, if no other term reads its columns."""
    frame = _sample(source)
    variable, changes = frame.variables[label], frozenset([label])
    alone = len(frame.recipe.sources[label]) <= 1
    if (frame.strata and frame.strata.name == label) or not (named or alone):
        return None
    if isinstance(variable, Factor):
        labels = variable.levels if values is None else tuple(map(_text, values))
        if set(labels) <= set(variable.levels):
            codes = tuple(map(variable.levels.index, labels))
            return Setting(name, codes, labels, changes, is_column=False)
        if named:
            missing = next(text for text in labels if text not in variable.levels)
            raise unknown_name(missing, f"level of {name} called", variable.levels)
    elif named and variable.values.ndim == 1:
        if per_unit and values is None:
            return Setting(name, (0, 1), ("0", "1"), changes, is_column=False, per_unit=True)
        if values is None:
            values = _distinct(
                source, lambda rows: pd.Series(rows.variables[label].values, name=name)
            )
        return Setting(name, tuple(values), tuple(map(_text, values)), changes, is_column=False)
    return None


def _sample(source: Source) -> ModelFrame:
    return source if isinstance(source, ModelFrame) else source.sample


def _distinct(source: Source, read: Callable[[ModelFrame], pd.Series]) -> list[Any]:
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
        low, high = (_text(value) for value in column.quantile([0.25, 0.75], "nearest"))
        raise ValueError(
            f"{column.name} is a number with over {_FEW_VALUES} values. Choose some, as in "
            f"{{{column.name!r}: [{low}, {high}]}}."
        )
    return values


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value)


def _plain(name: str) -> str:
    return "".join(name.replace("`", "").replace("'", '"').split())

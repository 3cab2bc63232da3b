"""Columns of Polars and Arrow as pandas holds them, with nothing lost on the way."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.floats import EXACT


def library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def to_series(values: Any, name: str | None = None) -> Any:
    """A Series of any library's column, array or list. Polars' need no pyarrow."""
    if isinstance(values, pd.Series):
        return values
    read = {"polars": _from_polars, "pyarrow": _from_arrow}.get(library_of(values))
    if read:
        return pd.Series(read(values), copy=False).rename(name)
    series = pd.Series(values, name=name)
    if isinstance(values, list | tuple) and series.dtype == float and series.abs().max() >= EXACT:
        return pd.Series(values, name=name, dtype=object)  # integers beside None stay exact
    return series


def without_arrow(values: Any) -> Any:
    """A Series whose Arrow type behaves unlike pandas' own, in pandas' own."""
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "biufU":
        return to_series(values.array.__arrow_array__(), values.name)
    return values


def row_labels(data: Any, names: list[str]) -> set[str]:
    """The columns in which pandas stored its index, on the way to Arrow or Parquet."""
    found = {name for name in names if name.startswith("__index_level_")}
    if library_of(data) == "pyarrow":
        stored = (data.schema.pandas_metadata or {}).get("index_columns", ())
        found |= {name for name in stored if isinstance(name, str)}
    return found


def _from_polars(values: Any) -> Any:
    dtype, kind = values.dtype, type(values.dtype).__name__
    if kind == "Enum":  # of Polars' two categorical types, only this has an order of levels
        codes = values.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return values.cast(str).to_numpy()
    if kind == "Datetime" and dtype.time_zone:
        return pd.DatetimeIndex(values.to_numpy(), tz="UTC").tz_convert(dtype.time_zone)
    if dtype.is_integer() and (values.null_count() or kind.endswith("128")):
        if max(values.max() or 0, -(values.min() or 0)) >= EXACT:
            return pd.Series(values.to_list(), dtype=object)
        values = values.cast(int)
    return values.to_list() if dtype.is_nested() else values.to_numpy()


def _from_arrow(values: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        return _from_dictionary(pa.chunked_array(getattr(values, "chunks", [values]), values.type))
    series = values.to_pandas(date_as_object=False)
    if pa.types.is_integer(values.type) and values.null_count and series.abs().max() >= EXACT:
        return values.to_pandas(integer_object_nulls=True)
    return series


def _from_dictionary(values: Any) -> Any:
    """Unlike pandas' categories, a dictionary may hold nulls and repeats, and differ by chunk."""
    if not values.num_chunks:
        return pd.Categorical([])
    entries = pd.concat([to_series(chunk.dictionary) for chunk in values.chunks])
    places, levels = pd.factorize(entries)
    codes, first = [], 0
    for chunk in values.chunks:
        own = np.append(places[first : first + len(chunk.dictionary)], -1)
        codes.append(own[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
        first += len(chunk.dictionary)
    return pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=values.type.ordered)


def with_rows_taken(data: Any, sources: dict[Any, Any]) -> Any:
    """A copy of a table of any library, in which some columns take their values from other rows."""
    if isinstance(data, pd.DataFrame):
        data = data.copy()
        for key, rows in sources.items():
            data[key] = data[key].take(rows).set_axis(data.index)
        return data
    if library_of(data) == "polars":
        return data.with_columns([data[key].gather(rows) for key, rows in sources.items()])
    names = data.schema.names
    columns = [data[key].take(sources[key]) if key in sources else data[key] for key in names]
    return type(data).from_arrays(columns, schema=data.schema)

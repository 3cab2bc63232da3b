"""Numbers as users hand them over, turned into checked float arrays that keep their labels."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import to_column
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import BoolArray, FloatArray
from epimodels.estimators.labelled import as_series, in_memory, listing, match_labels


def numbers(name: str, values: Any) -> FloatArray:
    """A float copy of `values`, with NaN for whatever is missing. Floats cannot overflow."""
    if values is None:
        raise TypeError(f"{name} is needed but was not given.")
    if isinstance(values, Real) and not isinstance(values, np.timedelta64):
        return np.array(float(values))
    values = in_memory(values)
    _refuse_reordered_rows(name, values)
    if hasattr(values, "to_arrow") and len(values.shape) == 1:
        shape, column = values.shape, to_column(values)
    else:
        try:
            raw = np.asarray(values)
        except ValueError:
            raise DataError(f"The rows of {name} differ in length. Give a rectangle.") from None
        shape, column = raw.shape, to_column(pd.Series(raw.ravel(), name=name))
    if column.kind == "date":
        raise DataError(
            f"{name} holds dates or durations. Give numbers in the unit that you want, "
            "such as duration / pd.Timedelta(days=365.25) for years."
        )
    result = np.array(column.numbers(name)).reshape(shape)
    if isinstance(values, np.ma.MaskedArray):
        result[np.ma.getmaskarray(values)] = np.nan
    return result


def _refuse_reordered_rows(name: str, values: Any) -> None:
    """A list is read by position, which would mix up Series with their labels in two orders."""
    if not (isinstance(values, list | tuple) and values and isinstance(values[0], pd.Series)):
        return
    first = values[0].index
    for row in values[1:]:
        if isinstance(row, pd.Series) and set(row.index) == set(first) and any(row.index != first):
            raise DataError(
                f"The rows of {name} are Series with their labels in different orders. Put them in "
                "a pd.DataFrame, which pairs them by label."
            )


def aligned(**named: Any) -> tuple[list[FloatArray], pd.Index | None]:
    """Float arrays of one shape, and their labels. Labelled inputs are paired by label."""
    arrays, index, first = {}, None, ""
    for name, given in named.items():
        values = as_series(given)
        if isinstance(values, pd.Series):
            if index is None:
                index, first = values.index, name
            values = match_labels(name, values, first, index)
        arrays[name] = numbers(name, values)
    shapes = {name: array.shape for name, array in arrays.items() if array.ndim}
    grid = index is None and any(len(shape) > 1 for shape in shapes.values())
    try:
        if not grid and len(set(shapes.values())) > 1:
            raise ValueError
        return list(np.broadcast_arrays(*arrays.values())), index
    except ValueError:
        sizes = ", ".join(f"{k} has {' x '.join(map(str, v))}" for k, v in shapes.items())
        raise DataError(f"The lengths differ: {sizes}. Give one value a group in each.") from None


def labelled(values: FloatArray, index: pd.Index | None, name: str) -> Any:
    """A float for scalar input, a Series for labelled input, and an array otherwise."""
    if index is not None:
        return pd.Series(values, index=index, name=name)
    return values if np.ndim(values) else float(values)


def refuse(bad: BoolArray, name: str, values: FloatArray, rule: str) -> None:
    """Raise, showing the offending values, where any is `bad`."""
    if np.any(bad):
        raise DataError(f"{name} holds {_shown(np.asarray(values)[bad])}, but {rule}")


def _shown(values: FloatArray) -> str:
    return listing(f"{value:.10g}" for value in values)


def check_complete(name: str, values: FloatArray) -> None:
    refuse(np.isnan(values), name, values, "cannot be missing. Fill it in, or leave the group out.")


def check_nonnegative(name: str, values: FloatArray) -> None:
    refuse(values < 0, name, values, "cannot be negative. Is that a code for a missing value?")
    refuse(np.isinf(values), name, values, "must be finite.")


def check_positive(name: str, values: FloatArray) -> None:
    refuse((values <= 0) | np.isinf(values), name, values, "must be positive and finite.")


def check_counts(
    name: str, values: FloatArray, *, exact: bool = False, weighted: bool = False
) -> None:
    """Refuse negative counts. Fractions draw a warning, or an error from an exact method.

    Sums may be fractions if `weighted` by a sample, or by weights that drew their own warning.
    """
    check_nonnegative(name, values)
    fractional = np.abs(values - np.round(values)) > 1e-7
    if exact:
        refuse(fractional, name, values, "an exact method needs whole numbers.")
    elif np.any(fractional) and not weighted:
        warn(
            f"{name} holds {_shown(values[fractional])}, which is not a whole number. "
            "The intervals are right for counts, not for proportions or sampling weights. For "
            "weights, give a formula and em.Survey(data, weights=...).",
            DataWarning,
        )


def check_proportion(name: str, values: FloatArray) -> None:
    refuse(values < 0, name, values, "cannot be negative: it is a proportion between 0 and 1.")
    rule = "must be a proportion between 0 and 1, not a percentage. Write 0.15 for 15%."
    refuse(values > 1, name, values, rule)


def check_cases_in_people(cases: FloatArray, people: FloatArray) -> None:
    over = cases > people
    if np.any(over):
        pairs = (f"{d:.10g} of {n:.10g}" for d, n in zip(cases[over], people[over], strict=True))
        raise DataError(
            f"There are more cases than people: {listing(pairs)}. Give the cases first, then the "
            "number of people, cases included. For person-time, use a rate."
        )


def check_cases_in_time(cases: FloatArray, time: FloatArray) -> None:
    check_nonnegative("time", time)
    refuse((time == 0) & (cases > 0), "time", time, "cases need some person-time to arise in.")


def check_per(per: float) -> None:
    if isinstance(per, bool) or not (isinstance(per, Real) and 0 < per < np.inf):
        raise ValueError(f"per={per!r} must be a positive number, such as 1000.")


def denominator(name: str, second: Any, keyword: Any) -> Any:
    """The denominator of a call with counts, which comes either second or by keyword."""
    if second is not None and keyword is not None:
        raise TypeError(f"{name} was given twice: as the second argument and as {name}=.")
    return keyword if second is None else second


def refuse_options(reason: str, **options: Any) -> None:
    """Refuse options that would be ignored. None, and missing="drop", stand for not given."""
    for name, value in options.items():
        if value is not None and not (name == "missing" and value == "drop"):
            raise TypeError(f"{name}= applies only to {reason}.")

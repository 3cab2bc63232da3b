"""Columns of a data frame, for the functions that take no formula."""

import difflib

import pandas as pd

from epimodels.errors import DataError


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column called `name`."""
    if not isinstance(name, str):
        raise DataError(f"Give the name of a column, not {type(name).__name__}.")
    matches = int((frame.columns == name).sum())
    if matches > 1:
        raise DataError(f"The data have {matches} columns called {name!r}. Rename all but one.")
    if not matches:
        names = {str(label).lower(): label for label in frame.columns}
        close = difflib.get_close_matches(name.lower(), names, 1)
        hint = f" Did you mean {names[close[0]]!r}?" if close else ""
        raise DataError(f"The data have no column {name!r}.{hint}")
    return frame[name]

"""Which cells of a table to hide, so that no small count can be read or worked out from totals."""

from numbers import Integral
from typing import Any

import numpy as np

from epimodels.estimate import BoolArray, FloatArray

HIDDEN = "hidden"


def read_min_count(min_count: Any) -> int:
    """The least count that may be shown, which is 0 if any may."""
    if min_count is None:
        return 0
    if isinstance(min_count, bool) or not isinstance(min_count, Integral) or min_count < 1:
        raise ValueError(f"min_count={min_count!r} must be a positive whole number, such as 5.")
    return int(min_count)


def is_small(counts: Any, least: int) -> Any:
    """A zero describes nobody, so it is not small."""
    return (counts > 0) & (counts < least)


def hidden_parts(counts: FloatArray, least: int) -> BoolArray:
    """Of counts whose total is known: the small ones, and others until their sum is not small."""
    return np.asarray(hidden_cells(counts[:, None], least)[:, 0])


def hidden_cells(counts: FloatArray, least: int) -> BoolArray:
    """The cells to hide of an (r, c) table and of its row totals, as an (r, c + 1) mask.

    The totals of the columns are taken as known. The cells are the crossings of some rows and some
    columns, within which no row or column has a small sum. Subtraction gives only those sums, so a
    cell that can be worked out is not small.

    >>> hidden_cells(np.array([[2, 30, 9], [50, 40, 60], [8, 20, 70]]), 5).astype(int)
    array([[1, 0, 1, 0],
           [0, 0, 0, 0],
           [1, 0, 1, 0]])
    """
    small = is_small(counts, least)
    rows, columns = small.any(axis=1), small.any(axis=0)
    while _extend(counts, rows, columns, least) | _extend(counts.T, columns, rows, least):
        pass
    totals = rows & is_small(counts.sum(axis=1), least).any()
    return np.column_stack([np.outer(rows, columns), totals])


def _extend(counts: FloatArray, rows: BoolArray, columns: BoolArray, least: int) -> bool:
    """Add to `rows` the one with least to lose, for a column whose hidden sum is small."""
    for column in counts.T[columns & is_small(counts[rows].sum(axis=0), least)]:
        if len(others := np.flatnonzero(~rows & (column > 0))):
            rows[others[column[others].argmin()]] = True
            return True
    return False


def count_in_words(count: float, least: int) -> str:
    return f"fewer than {least}" if is_small(count, least) else f"{count:,.0f}"


def hiding_note(least: int) -> str:
    return f"Counts from 1 to {least - 1} are hidden, as are figures that would give them away."

"""How levels are named, sorted and recognized."""

import unicodedata
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.labels import number_label, quote

Codes = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]

ROWS_SHOWN = 5
_TRUTHS = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0}


def level_label(value: Any) -> str:
    """R's label of a level. Whole numbers read the same whether stored as integers or floats."""
    if type(value) in (str, int):  # first, since there may be a million of them
        return str(value)
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 2**53
        return str(int(value)) if whole else number_label(float(value))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)


def text_order(text: str) -> tuple[str, str, str]:
    """A sort key that looks at accents and then at case only to break ties."""
    folded = plain = text.casefold()
    if not text.isascii():
        letters = unicodedata.normalize("NFD", folded)
        plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain, folded, text.swapcase()


def as_number(value: Any) -> float | None:
    """The number that a level stands for, if any."""
    try:
        return _TRUTHS[value] if value in _TRUTHS else float(value)
    except (TypeError, ValueError):
        return None


def find_levels(values: Sequence[Any], levels: Sequence[Any]) -> Codes:
    """The position of each value among `levels`, or -1. So 3, 3.0 and "3" are one level."""
    by_label = {level_label(level): k for k, level in enumerate(levels)}
    found = np.array([by_label.get(level_label(value), -1) for value in values], dtype=np.intp)
    if (found < 0).any():
        by_number: dict[float | None, int] = {}
        for k, number in enumerate(map(as_number, levels)):
            exact = number is not None and abs(number) < 2**53
            by_number[number] = k if exact and number not in by_number else -1
        for k in np.flatnonzero(found < 0).tolist():
            match = by_number.get(as_number(values[k]), -1)
            # Two texts are codes, of which "250.1" and "250.10" differ; "3.0" is 3 written out.
            if match >= 0 and isinstance(values[k], str) and isinstance(levels[match], str):
                same = values[k].removesuffix(".0") == levels[match].removesuffix(".0")
                match = match if same else -1
            found[k] = match
    return found


def code_type(count: int) -> np.dtype[Any]:
    """The smallest signed integer type that can number `count` levels."""
    return np.min_scalar_type(-count - 1)


def recode(codes: Codes, new: Codes) -> Codes:
    """Replace each code k by new[k]. A missing code, -1, stays."""
    if np.array_equal(new, np.arange(len(new))):
        return codes
    table = np.append(new, -1)
    return table.astype(code_type(int(table.max()) + 1)).take(codes)


def used_levels(codes: Codes, count: int) -> Mask:
    """Which of `count` levels occur."""
    seen = np.zeros(count + 1, dtype=bool)
    seen[codes[:2048]] = True
    if not seen[:count].all():
        seen[codes] = True
    return seen[:count]


def show_values(values: Sequence[Any], limit: int = 6) -> str:
    """A few values, as they would be typed in a formula."""
    shown = [quote(v[:60]) if isinstance(v, str) else level_label(v) for v in values[:limit]]
    more = f" and {len(values) - limit:,} more" if len(values) > limit else ""
    return ", ".join(shown) + more


def describe_rows(index: Any, mask: Mask, count: int | None = None) -> str:
    """A count of rows and a few of their labels, such as "2 rows (index 4, 17)".

    `count` is for a mask that holds only the first of the rows.
    """
    rows = np.flatnonzero(mask)
    count = len(rows) if count is None else count
    shown = ", ".join(str(label) for label in index[rows[:ROWS_SHOWN]].tolist())
    more = ", ..." if count > ROWS_SHOWN else ""
    return f"{count:,} row{'' if count == 1 else 's'} (index {shown}{more})"

"""Find text that is not the factor it would be taken for: numbers, dates or untidy levels."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from epimodels.data.columns import Column
from epimodels.data.files import READ_THE_CODES
from epimodels.data.levels import show_values
from epimodels.errors import DataError

_MAX_NUMERIC_LEVELS = 10
MAX_LEVELS_COMPARED = 200_000
# Numbers as people write them: 1,5 or 1 234.5 or <0.1 or 12% or $30.
_NUMBER = re.compile(
    r"\s*['(]?[<>\u2264\u2265]?=?\s*[-+\u2212]?[$\u20ac\u00a3]?\s*"
    r"[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\s*[-%$\u20ac\u00a3]?\)?\s*"
)
_PLAIN_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d+)?\s*")
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?(\d\d){1,2}|[A-Za-z]{3,9} \d\d?, \d{4})([ T]\d\d?:\d\d.*)?\s*"
)
_NO_VALUE = (".", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "missing")
_TAGGED = re.compile(r"\.[a-zA-Z_]")  # the missing values of Stata and SAS, as exported
_UNANSWERED = re.compile(r"unknown|refus|missing|(n.t|not) (know|stated|applic)|no answer")


def doubts(name: str, column: Column) -> list[str]:
    """Warnings about a column of text or categories."""
    found = []
    if column.had_blanks:
        found.append(
            f"{name} has blank text, which counts as missing. If blank is a level, give it a "
            "name; if not, replace it with None to silence this warning."
        )
    if column.kind not in ("text", "category") or len(column.levels) > MAX_LEVELS_COMPARED:
        return found
    if column.guessed_encoding:
        odd = sorted(text for text in map(str, column.levels) if not text.isascii())
        found.append(
            f"{name} holds bytes that are not UTF-8, which were read as Western European: "
            f"{show_values(odd, 3)}. Read the file with encoding= set to its code page, such as "
            '"cp1252".'
        )
    if lost := [v for v in column.levels if isinstance(v, str) and "\ufffd" in v]:
        found.append(
            f"{name} has letters that were lost in reading, as in {show_values(lost, 3)}, so "
            "different levels may have been joined. Read the file with the right encoding=."
        )
    if _lookalikes(column.levels) and (alike := _lookalikes(column.without_unused().levels)):
        found.append(
            f"{name} has levels that differ only in case or spaces: {show_values(alike)}. They "
            "count as different levels. If they are the same, tidy the column with "
            '.str.normalize("NFKC").str.strip().str.casefold().'
        )
    return found


def _lookalikes(levels: Sequence[Any]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            tidy = unicodedata.normalize("NFKC", level).strip().casefold()
            groups.setdefault(tidy, []).append(level)
    return [level for _, group in sorted(groups.items()) if group[1:] for level in sorted(group)]


def check_text_is_a_factor(label: str, levels: Sequence[str]) -> str | None:
    """Refuse numbers or dates stored as text. With only a few, return a warning if in doubt."""
    sample = sorted(levels[:: max(len(levels) // 1000, 1)])
    numbers = [level for level in sample if _NUMBER.fullmatch(level)]
    others = sorted(set(sample) - set(numbers))
    found = f"{show_values(numbers[:3])}{f', mixed with {show_values(others)}' if others else ''}"
    remedy = (
        "Convert it with pd.to_numeric, or read the file again with the right decimal=, "
        f"thousands= and na_values=. If these are codes, write factor({label})."
    )
    if len(levels) > _MAX_NUMERIC_LEVELS:
        if 2 * len(dates := [level for level in sample if _DATE.fullmatch(level)]) > len(sample):
            raise DataError(
                f"{label} is text, but reads as dates (such as {show_values(dates[:3])}). "
                "Convert it with pd.to_datetime and its format=, and make a column of numbers, "
                f"such as date.dt.year. If each date is a level, write factor({label})."
            )
        if len(numbers) > len(others):
            raise DataError(
                f"{label} is text, but most of its values read as numbers (such as {found}). "
                f"{remedy}"
            )
    if numbers and others and all(map(_means_missing, others)):
        return (
            f"{label} is text that mixes numbers with {show_values(others)}, so it is used as a "
            f"factor. If that means missing, read the file with na_values=; if it is a level, "
            f"write factor({label})."
        )
    # Whole numbers are common as codes, but a fraction is a measurement that failed to be read.
    plain = [level for level in numbers if _PLAIN_NUMBER.fullmatch(level)]
    misread = any("," in level or ("." in level and others) for level in plain)
    if misread and 2 * len(plain) > len(sample):
        return f"{label} is text that reads as numbers ({found}), but is used as a factor. {remedy}"
    return None


def check_categories_are_a_factor(label: str, levels: Sequence[Any], labelled: bool) -> str | None:
    """A warning for a measurement that became categorical since some values have labels.

    `labelled` says that the file is known to have had labels for this column.
    """
    numbers = [level for level in levels if type(level) in (int, float)]
    texts = [level for level in levels if isinstance(level, str)]
    is_measured = len(numbers) > _MAX_NUMERIC_LEVELS and (texts or any(v % 1 for v in numbers))
    if not (numbers and (labelled or is_measured or any(map(is_unanswered, texts)))):
        return None
    mixed = f" and the labels {show_values(texts, 3)}" if texts else ""
    return (
        f"{label} is a categorical of numbers ({show_values(numbers, 3)}){mixed}, so it is used as "
        "a factor. One value label in a Stata or SPSS file does that to a measurement: "
        f"{READ_THE_CODES}, and make any codes for unknown missing. If these are levels, write "
        f"factor({label})."
    )


def is_measurement(levels: Sequence[Any]) -> bool:
    """Whether levels are mostly numbers, as when a word or a label spoils a numeric column."""
    sample = levels[:: max(len(levels) // 1000, 1)]
    return len(levels) > 3 and 2 * sum(bool(_NUMBER.fullmatch(str(v))) for v in sample) > len(
        sample
    )


def is_unanswered(label: str) -> bool:
    return _means_missing(label) or bool(_UNANSWERED.search(label.casefold()))


def _means_missing(level: str) -> bool:
    if _TAGGED.fullmatch(level):
        return True
    is_spreadsheet_error = level.startswith("#") and level.endswith(("!", "?"))
    return is_spreadsheet_error or level.strip().casefold() in _NO_VALUE

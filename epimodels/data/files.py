"""What the readers of Stata, SPSS and SAS files leave in a frame."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# pd.read_sas gives the smallest IBM float for each 0 of a transport file.
SAS_ZERO = 16.0**-65

READ_THE_CODES = "read the file with convert_categoricals=False"

_EVENT = re.compile(
    r"yes|y|true|cases?|events?|dead|died|deaths?|deceased|ill|sick|diseased?|infected|positive"
    r"|pos|present|affected|abnormal|relapsed?|recurrence|fail(ed|ure)"
)
_NO_EVENT = re.compile(
    r"n|false|controls?|censored|alive|living|surviv(ed|or)|well|healthy|negative|neg|absent"
    r"|normal|un(affected|infected)|none|(no|not|non|without)\b.*|non\w+|.*\bfree"
)


def with_true_zeros(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype == np.float64 and (zeros := values == SAS_ZERO).any():
        return np.where(zeros, 0.0, values)
    return values


def without_stata_gaps(values: Any) -> Any:
    """A Series of objects, with None for Stata's ., .a and .b (from convert_missing=True)."""
    objects = values.to_numpy(dtype=object)
    for kind in set(map(type, objects)):
        if kind.__name__ == "StataMissingValue":
            return values.mask(np.frompyfunc(type, 1, 1)(objects) == kind, None)
    return values


def decoded(levels: Sequence[Any]) -> tuple[list[Any], bool]:
    """Levels with bytes as text, and whether their code page had to be guessed."""
    for encoding in ("utf-8", "cp1252", "latin-1"):  # the last reads any bytes, and joins none
        try:
            texts = [v.decode(encoding) if isinstance(v, bytes) else v for v in levels]
            break
        except UnicodeDecodeError:
            continue
    return texts, encoding != "utf-8"


def value_labels(data: Any) -> dict[str, Mapping[Any, str]]:
    """The label of each code, by column, which pd.read_spss leaves in the frame's attrs."""
    labels = getattr(data, "attrs", {}).get("variable_value_labels")
    return dict(labels) if isinstance(labels, Mapping) else {}


def order_of_codes(levels: Sequence[Any], labels: Mapping[Any, str]) -> list[Any] | None:
    """The levels in the order of the file's codes, if pd.read_spss's sorting is still on them."""
    codes = {label: code for code, label in labels.items()}
    if not set(levels) <= set(codes) or list(levels) != sorted(levels):
        return None
    return sorted(levels, key=codes.__getitem__)


def likely_event(levels: Sequence[Any]) -> Any:
    """The level whose words say that it is the event, as in Case or Control. None if in doubt."""
    words = [str(level).strip().casefold() for level in levels]
    events = [k for k, word in enumerate(words) if _EVENT.fullmatch(word)]
    if len(levels) == 2 and not events:
        events = [1 - k for k, word in enumerate(words) if _NO_EVENT.fullmatch(word)]
    return levels[events[0]] if len(events) == 1 else None

"""Which values of a status are causes, and which one a user means."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epimodels.data.levels import level_label
from epimodels.design.variables import Factor
from epimodels.errors import DataError
from epimodels.estimate import IntArray


def number_causes(status: Factor, censored: Any) -> tuple[tuple[str, ...], IntArray]:
    """The causes, and each row's: 0 if it is censored, else the cause's number from 1."""
    label = None if censored is None else find_label(censored, status.levels)
    if censored is not None and label is None:
        values = ", ".join(map(repr, status.levels[:10]))
        raise DataError(
            f"{status.name} never has the value censored={censored!r}; it has {values}. Set "
            "censored= to the one that means no event, or to None if nobody is censored."
        )
    is_cause = np.array([level != label for level in status.levels])
    outcome = (np.cumsum(is_cause, dtype=np.int32) * is_cause)[status.codes]
    if not outcome.any():
        raise DataError(f"{status.name} has no events: every row is {label!r}. Check its coding.")
    return tuple(level for level in status.levels if level != label), outcome


def find_label(value: object, labels: Sequence[str]) -> str | None:
    """The label that stands for `value`: 2 and 2.0 are "2", and True is "TRUE"."""
    return next((text for text in (level_label(value), str(value)) if text in labels), None)


def choose_label(name: str, value: object, labels: Sequence[str]) -> str:
    """The label that the argument `name` stands for."""
    if (label := find_label(value, labels)) is None:
        what = {"reference": "group", "event": "cause"}.get(name, name)
        raise DataError(f"{name}={value!r} is not a {what}. Use {', '.join(map(repr, labels))}.")
    return label

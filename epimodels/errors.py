"""Exceptions and warnings, and the two checks that every public function makes."""

import sys
import warnings
from collections.abc import Collection
from numbers import Real
from types import FrameType

_OURS = ("epimodels.", "functools", "numpy.")  # numpy wraps the functions that set its error state


class DataError(ValueError):
    """The data cannot be used as they are. The message names the column, cause and remedy."""


class FormulaError(ValueError):
    """A formula, term or constraint cannot be read, or names something that does not exist."""


class DataWarning(UserWarning):
    """The data were used, but may not mean what was intended."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached the maximum."""


class SeparationWarning(UserWarning):
    """The likelihood keeps rising as some coefficients run to infinity."""


class BoundaryWarning(UserWarning):
    """The maximum lies on the edge of the valid parameters."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, which is the user's call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_option(name: str, value: object, allowed: Collection[object]) -> None:
    """Refuse an option value that is not one of `allowed`."""
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        raise ValueError(f"{name}={value!r} is not known. Use {', '.join(map(repr, allowed))}.")


def check_alpha(alpha: float) -> None:
    """Refuse an `alpha` that is not a tail probability."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives a 95% interval.")

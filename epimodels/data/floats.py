"""What floating-point storage does to decimals and to long whole numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

EXACT = 2**53  # from here on, a 64-bit float skips whole numbers
_POWERS = np.array([float(10**k) for k in range(23)])  # those that are exact


def as_typed(values: NDArray[Any]) -> NDArray[np.float64]:
    """64-bit floats, in which a 32-bit 0.1 is 0.1 and not 0.10000000149.

    Each value becomes the decimal of six or seven digits that would be stored as it, if any is.
    """
    wide = np.asarray(values, dtype=np.float64)
    if values.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        decimals = (5 - np.floor(np.log10(np.abs(wide)))).astype(np.intp)
        typed = wide
        for more in (1, 0):
            unit = _POWERS.take(decimals + more, mode="clip")
            rounded = np.rint(wide * unit) / unit
            typed = np.where(rounded.astype(np.float32) == values, rounded, typed)
    return typed


def widened(values: NDArray[Any]) -> NDArray[Any]:
    """A copy in 64 bits, in which arithmetic does not overflow."""
    return as_typed(values).copy() if values.dtype.kind == "f" else values.astype(np.int64)


def may_have_lost_digits(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values are too large for their type to keep neighbouring identifiers apart."""
    if values.dtype.kind != "f":
        return np.zeros(len(values), dtype=bool)
    return np.asarray(np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1))

"""Where a falling step function reaches a level."""

import numpy as np

from epimodels.estimate import FloatArray

# A product such as 19/20 * 18/19 * ... misses 1/2 by rounding. This is R's allowance for that.
_TOLERANCE = np.sqrt(np.finfo(float).eps)


def crossing_times(
    time: FloatArray, curve: FloatArray, levels: FloatArray, *, open_end: bool
) -> FloatArray:
    """The first time that `curve` is at or below each level, or NaN if it never is.

    If it rests on the level, the middle of that stretch. If it still rests there at the last time,
    the stretch is taken to end then, or with `open_end` to have no middle, which leaves its start.
    """
    lowest = np.minimum.accumulate(np.where(np.isnan(curve), np.inf, curve))
    reaches = np.searchsorted(-lowest, -(levels + _TOLERANCE))
    leaves = np.searchsorted(-lowest, -(levels - _TOLERANCE))
    leaves = np.where(leaves < len(time), leaves, reaches if open_end else len(time) - 1)
    padded = np.append(time, np.nan)
    return np.asarray((padded[reaches] + padded[leaves]) / 2)

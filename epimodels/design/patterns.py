"""Find the distinct covariate patterns, when there are far fewer of them than rows."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.design.variables import Factor, Variable

_ROWS_PER_PATTERN = 4
_FEW_VALUES = 256
_SAMPLE = 1024


def find_patterns(
    variables: Collection[Variable], n: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]] | None:
    """Each row's pattern, (n,), and the first row of each pattern, (k,). None unless k <= n / 4."""
    arrays: list[NDArray[Any]] = []
    for variable in variables:
        values = variable.codes if isinstance(variable, Factor) else variable.values
        for array in [values] if values.ndim == 1 else values.T:
            sample = array[:: max(n // _SAMPLE, 1)]
            few = min(_FEW_VALUES, n // _ROWS_PER_PATTERN)
            if not isinstance(variable, Factor) and len(pd.unique(sample)) > few:
                return None
            arrays.append(array)
    if n < _ROWS_PER_PATTERN or (n > 50_000 and _are_mostly_distinct(arrays, n)):
        return None
    keys, size = _keys(arrays, n)
    first = np.full(size, -1, dtype=np.intp)
    first[keys[::-1]] = np.arange(n - 1, -1, -1)
    occurs = first >= 0
    if np.count_nonzero(occurs) > n // _ROWS_PER_PATTERN:
        return None
    return keys if occurs.all() else (np.cumsum(occurs) - 1)[keys], first[occurs]


def _are_mostly_distinct(arrays: list[NDArray[Any]], n: int) -> bool:
    """Among m random rows, k patterns give at least about m^2 / 2k repeats."""
    rows = pd.unique(np.random.default_rng(0).integers(n, size=int(8 * n**0.5)))
    keys, _ = _keys([array[rows] for array in arrays], len(rows))
    expected = len(rows) ** 2 / (2 * n / _ROWS_PER_PATTERN)
    return len(rows) - len(pd.unique(keys)) < expected / 2


def _keys(arrays: list[NDArray[Any]], n: int) -> tuple[NDArray[np.intp], int]:
    """A number below the returned size for each row, equal where all the arrays are."""
    keys: NDArray[Any] = np.zeros(n, dtype=np.int16)
    size = 1
    for array in arrays:
        if array.dtype.kind in "iu" and array.min() >= 0 and (top := int(array.max())) < 4096:
            digits, base = array, top + 1
        else:
            digits, distinct = pd.factorize(array)
            base = len(distinct)
        if size * base >= 2**62:
            keys, size = _renumbered(keys)
        size *= base
        if size >= 2**15:
            keys = keys.astype(np.int64, copy=False)
        keys *= base
        np.add(keys, digits, out=keys, dtype=keys.dtype, casting="unsafe")
    return _renumbered(keys) if size > n else (keys.astype(np.intp, copy=False), size)


def _renumbered(keys: NDArray[Any]) -> tuple[NDArray[np.intp], int]:
    codes, distinct = pd.factorize(keys)
    return codes, len(distinct)

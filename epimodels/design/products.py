"""A block of the design, known by its products, so that a wide factor stays a vector of codes."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from epimodels.estimate import FloatArray, IntArray

_SMALL_PRODUCT = 900_000  # multiplications
_LONGEST_RUN = 16_384  # rows


@dataclass(frozen=True, eq=False)
class Coded(NDArrayOperatorsMixin):
    """An (m, `width`) matrix with a few `dense` columns (m, d), which stand at `places` (d,).

    Apart from those, row i has only the entries ``values[:, i]`` in the columns ``columns[:, i]``.
    Both are (k, m), with a row for each wide term, or for each number that the term multiplies.

    It stands in for an array. Matrix products, scaling of the rows and the functions of this file
    use the codes. Anything else is right too, but works on the expanded matrix.
    """

    dense: FloatArray
    places: IntArray
    columns: IntArray
    values: FloatArray
    width: int

    ndim = 2

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @property
    def T(self) -> FloatArray:
        return np.asarray(self).T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        expanded, rows = np.zeros((self.width, len(self))), np.arange(len(self))
        expanded[self.places] = self.dense.T
        for columns, values in self.entries():
            expanded[columns, rows] += values
        return np.asarray(expanded.T, dtype)

    def __getitem__(self, key: Any) -> FloatArray:
        if isinstance(key, slice) or (isinstance(key, np.ndarray) and key.ndim == 1):
            return np.asarray(take_rows(self.as_array(), key))
        return np.asarray(np.asarray(self)[key])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        other = inputs[-1] if inputs[0] is self else inputs[0]
        if method == "__call__" and not options and isinstance(other, np.ndarray):
            if ufunc is np.matmul and other.ndim in (1, 2):
                return self._times(other) if inputs[0] is self else self._summed(other)
            if ufunc is np.multiply and other.shape == (len(self), 1):
                return replace(self, dense=self.dense * other, values=self.values * other.T)
        if any(isinstance(out, Coded) for out in options.get("out", ())):
            return NotImplemented
        arrays = [np.asarray(x) if isinstance(x, Coded) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def as_array(self) -> FloatArray:
        """Itself, under the type that it stands in for."""
        return cast(FloatArray, self)

    def entries(self) -> list[tuple[IntArray, FloatArray]]:
        return list(zip(self.columns, self.values, strict=True))

    def keep(self, kept: IntArray) -> "Coded":
        """Only these columns, which are in order."""
        moved = np.full(self.width, -1)
        moved[kept] = np.arange(len(kept))
        places, columns = moved[self.places], moved[self.columns]
        dense, values = self.dense.T[places >= 0].T, self.values * (columns >= 0)
        return Coded(dense, places[places >= 0], np.maximum(columns, 0), values, len(kept))

    def _times(self, right: FloatArray) -> FloatArray:
        product = self.dense @ right[self.places]
        if right.ndim == 2:
            starts = np.arange(len(self) + 1) * len(self.columns)
            entries = self.values.T.ravel(), self.columns.T.ravel(), starts
            return np.asarray(product + sparse.csr_array(entries, self.shape) @ right)
        for columns, values in self.entries():  # for one vector, quicker than making that array
            product += right.take(columns, mode="clip") * values
        return product

    def _summed(self, left: FloatArray) -> FloatArray:
        if left.ndim == 2:
            return np.reshape([self._summed(row) for row in left], (len(left), self.width))
        product = np.zeros(self.width)
        product[self.places] = left @ self.dense
        for columns, values in self.entries():
            product += np.bincount(columns, left * values, self.width)
        return product


def take_rows(design: FloatArray, rows: Any) -> FloatArray:
    """``design[rows]``, in which codes stay codes."""
    if not isinstance(design, Coded):
        return design[rows] if isinstance(rows, slice) else design.T.take(rows, axis=1).T
    columns, values = design.columns[:, rows], design.values[:, rows]
    return replace(design, dense=design.dense[rows], columns=columns, values=values).as_array()


def weighted_crossproduct(design: FloatArray, weights: FloatArray) -> FloatArray:
    """``design.T @ diag(weights) @ design``, for weights of either sign."""
    if isinstance(design, Coded):
        return _coded_crossproduct(design, weights)
    rows, width = design.shape
    step = min(_SMALL_PRODUCT // max(width**2, 1), _LONGEST_RUN)
    if rows <= step or step < 800:
        return np.asarray((design.T * weights) @ design)
    # Short runs stay in cache, and BLAS starts no threads for them.
    runs = [slice(first, first + step) for first in range(0, rows, step)]
    return np.asarray(sum((design[run].T * weights[run]) @ design[run] for run in runs))


def _coded_crossproduct(design: Coded, weights: FloatArray) -> FloatArray:
    width, places, entries = design.width, design.places, design.entries()
    products, mixed = np.zeros((width, width)), np.zeros((len(places), width))
    cells = products.reshape(-1)
    for k, (columns, values) in enumerate(entries):
        weighted = weights * values
        for sums, column in zip(mixed, design.dense.T, strict=True):
            sums += np.bincount(columns, weighted * column, width)
        cells[:: width + 1] += np.bincount(columns, weighted * values, width)
        for other_columns, other_values in entries[:k]:
            both = weighted * other_values
            np.add.at(cells, columns * width + other_columns, both)
            np.add.at(cells, other_columns * width + columns, both)
    products[places] += mixed
    products[:, places] += mixed.T
    products[np.ix_(places, places)] += weighted_crossproduct(design.dense, weights)
    return products


def quadratic_forms(design: FloatArray, matrix: FloatArray) -> FloatArray:
    """``x @ matrix @ x`` for each row x, and a symmetric matrix."""
    if not isinstance(design, Coded):
        return np.asarray(np.einsum("ij,ij->i", design @ matrix, design))
    mixed = design @ matrix[:, design.places]
    mixed += mixed - design.dense @ matrix[np.ix_(design.places, design.places)]
    forms: FloatArray = np.einsum("ij,ij->i", mixed, design.dense)
    for columns, values in design.entries():
        forms += values * np.sum(design.values * matrix[design.columns, columns], axis=0)
    return forms


def sums_by(groups: IntArray, count: int, weights: FloatArray, design: FloatArray) -> FloatArray:
    """Sums in each group of `weights` and of each column times `weights`: (1 + r, count)."""
    sums = np.zeros((1 + design.shape[1], count))
    add_by(sums, groups, weights, design)
    return sums


def add_by(sums: FloatArray, groups: IntArray, weights: FloatArray, design: FloatArray) -> None:
    """Add `sums_by` to the contiguous `sums`, in time that does not grow with the groups."""
    groups = groups.astype(np.intp, copy=False)
    np.add.at(sums[0], groups, weights)
    places: Any = range(design.shape[1])
    if isinstance(design, Coded):
        assert sums.flags.c_contiguous
        for columns, values in design.entries():
            np.add.at(sums[1:].reshape(-1), columns * sums.shape[1] + groups, values * weights)
        places, design = design.places, design.dense
    for place, column in zip(places, design.T, strict=True):
        np.add.at(sums[1 + place], groups, column * weights)

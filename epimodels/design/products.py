"""A block of the design, known by its products, so that a wide factor stays a vector of codes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from epimodels.estimate import FloatArray, IntArray

_SMALL_PRODUCT = 900_000  # multiplications
_LONGEST_RUN = 16_384  # rows


@dataclass(frozen=True, eq=False)
class Compact(NDArrayOperatorsMixin):
    """An (m, `width`) matrix of which only the `dense` columns (m, d), at `places`, are stored so.

    It stands in for an array. Matrix products and the functions of this file use the compact
    form. Anything else is right too, but works on the expanded matrix.
    """

    dense: FloatArray
    places: IntArray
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
                return self._scaled(other)
        if any(isinstance(out, Compact) for out in options.get("out", ())):
            return NotImplemented
        arrays = [np.asarray(x) if isinstance(x, Compact) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def as_array(self) -> FloatArray:
        """Itself, under the type that it stands in for."""
        return cast(FloatArray, self)

    def _times(self, right: FloatArray) -> FloatArray:
        product = self.dense @ right[self.places]
        self._add_rest_times(right, product)
        return product

    def _summed(self, left: FloatArray) -> FloatArray:
        if left.ndim == 2:
            return np.reshape([self._summed(row) for row in left], (len(left), self.width))
        product = self._rest_summed(left)
        product[self.places] += left @ self.dense
        return product

    def _crossproduct(self, weights: FloatArray) -> FloatArray:
        products, places = self._rest_crossproduct(weights), self.places
        weighted = self.dense.T * weights
        mixed = np.reshape([self._rest_summed(row) for row in weighted], (len(places), self.width))
        products[:, places] += mixed.T
        mixed[:, places] += weighted @ self.dense
        products[places] += mixed
        return products

    # The "rest" is the matrix with zeros in place of the dense columns.
    @abstractmethod
    def _add_rest_times(self, right: FloatArray, product: FloatArray) -> None: ...

    @abstractmethod
    def _rest_summed(self, left: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _rest_crossproduct(self, weights: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _scaled(self, factors: FloatArray) -> FloatArray: ...


@dataclass(frozen=True, eq=False)
class Coded(Compact):
    """Besides the dense columns, row i has the entries ``values[:, i]`` in ``columns[:, i]``.

    Both are (k, m), with a row for each wide term, or for each number that the term multiplies.
    """

    columns: IntArray
    values: FloatArray

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        expanded, rows = np.zeros((self.width, len(self))), np.arange(len(self))
        expanded[self.places] = self.dense.T
        for columns, values in self.entries():
            expanded[columns, rows] += values
        return np.asarray(expanded.T, dtype)

    def entries(self) -> list[tuple[IntArray, FloatArray]]:
        return list(zip(self.columns, self.values, strict=True))

    def sparse(self) -> Any:
        """All of it, as a `scipy.sparse` array."""
        columns = np.hstack([np.tile(self.places, (len(self), 1)), self.columns.T])
        values, starts = np.hstack([self.dense, self.values.T]), np.arange(len(self) + 1)
        entries = values.ravel(), columns.ravel(), starts * columns.shape[1]
        return sparse.csr_array(entries, self.shape)

    def keep(self, kept: IntArray) -> "Coded":
        """Only these columns, which are in order."""
        moved = np.full(self.width, -1)
        moved[kept] = np.arange(len(kept))
        places, columns = moved[self.places], moved[self.columns]
        dense, values = self.dense.T[places >= 0].T, self.values * (columns >= 0)
        return Coded(dense, places[places >= 0], len(kept), np.maximum(columns, 0), values)

    def _add_rest_times(self, right: FloatArray, product: FloatArray) -> None:
        if right.ndim == 2:
            product += (
                replace(self, dense=self.dense[:, :0], places=self.places[:0]).sparse() @ right
            )
            return
        for columns, values in self.entries():  # for one vector, quicker than making that array
            product += right.take(columns, mode="clip") * values

    def _rest_summed(self, left: FloatArray) -> FloatArray:
        sums = np.zeros(self.width)
        for columns, values in self.entries():
            sums += np.bincount(columns, left * values, self.width)
        return sums

    def _rest_crossproduct(self, weights: FloatArray) -> FloatArray:
        width, entries = self.width, self.entries()
        cells = np.zeros(width**2)
        for k, (columns, values) in enumerate(entries):
            weighted = weights * values
            cells[:: width + 1] += np.bincount(columns, weighted * values, width)
            for other_columns, other_values in entries[:k]:
                both = weighted * other_values
                np.add.at(cells, columns * width + other_columns, both)
                np.add.at(cells, other_columns * width + columns, both)
        return cells.reshape(width, width)

    def _scaled(self, factors: FloatArray) -> FloatArray:
        return replace(self, dense=self.dense * factors, values=self.values * factors.T).as_array()


@dataclass(frozen=True, eq=False)
class Grouped(Compact):
    """Besides the dense columns, row i is row ``codes[i]`` of a short `table`.

    So all the factors together cost one column's work. `plain` gives the ungrouped block.
    """

    codes: IntArray
    table: FloatArray
    plain: Callable[[], FloatArray]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.plain(), dtype, copy=copy)

    def _add_rest_times(self, right: FloatArray, product: FloatArray) -> None:
        product += (self.table @ right).take(self.codes, axis=0, mode="clip")

    def _rest_summed(self, left: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self.codes, left, len(self.table)) @ self.table)

    def _rest_crossproduct(self, weights: FloatArray) -> FloatArray:
        sums: Any = np.bincount(self.codes, weights, len(self.table))
        return weighted_crossproduct(self.table, sums)

    def _scaled(self, factors: FloatArray) -> FloatArray:
        return self.plain() * factors


def ungrouped(design: FloatArray) -> FloatArray:
    """An array, or a `Coded` one."""
    return design.plain() if isinstance(design, Grouped) else design


def take_rows(design: FloatArray, rows: Any) -> FloatArray:
    """``design[rows]``, in which codes stay codes."""
    design = ungrouped(design)
    if not isinstance(design, Coded):
        return np.asfortranarray(design.T.take(np.arange(len(design))[rows], axis=1).T)
    columns, values = design.columns[:, rows], design.values[:, rows]
    return replace(design, dense=design.dense[rows], columns=columns, values=values).as_array()


def side_by_side(parts: Sequence[FloatArray]) -> FloatArray:
    """``np.hstack(parts)``, in which codes stay codes."""
    if not any(isinstance(part, Coded) for part in parts):
        return parts[0] if len(parts) == 1 else np.hstack(parts)
    dense, places, width = [], [], 0
    columns: list[IntArray] = []
    values: list[FloatArray] = []
    for part in parts:
        if isinstance(part, Coded):
            columns.append(width + part.columns)
            values.append(part.values)
        dense.append(part.dense if isinstance(part, Coded) else part)
        places.append(
            width + (part.places if isinstance(part, Coded) else np.arange(part.shape[1]))
        )
        width += part.shape[1]
    return Coded(
        np.hstack(dense), np.hstack(places), width, np.vstack(columns), np.vstack(values)
    ).as_array()


def weighted_crossproduct(design: FloatArray, weights: FloatArray) -> FloatArray:
    """``design.T @ diag(weights) @ design``, for weights of either sign."""
    if isinstance(design, Compact):
        return design._crossproduct(weights)
    rows, width = design.shape
    step = min(_SMALL_PRODUCT // max(width**2, 1), _LONGEST_RUN)
    if step < 800 and weights.min(initial=0.0) >= 0:  # BLAS then makes only one triangle
        scaled = design.T * np.sqrt(weights)
        return np.asarray(scaled @ scaled.T)
    if rows <= step or step < 800:
        return np.asarray((design.T * weights) @ design)
    # Short runs stay in cache, and BLAS starts no threads for them.
    runs = [slice(first, first + step) for first in range(0, rows, step)]
    return np.asarray(sum((design[run].T * weights[run]) @ design[run] for run in runs))


def quadratic_forms(design: FloatArray, matrix: FloatArray) -> FloatArray:
    """``x @ matrix @ x`` for each row x, and a symmetric matrix."""
    design = ungrouped(design)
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
    groups, design = groups.astype(np.intp, copy=False), ungrouped(design)
    np.add.at(sums[0], groups, weights)
    places: Any = range(design.shape[1])
    if isinstance(design, Coded):
        assert sums.flags.c_contiguous
        for columns, values in design.entries():
            np.add.at(sums[1:].reshape(-1), columns * sums.shape[1] + groups, values * weights)
        places, design = design.places, design.dense
    for place, column in zip(places, design.T, strict=True):
        np.add.at(sums[1 + place], groups, column * weights)

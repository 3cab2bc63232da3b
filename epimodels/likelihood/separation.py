"""Separation and monotone likelihood: directions in which the likelihood never falls.

Those directions form a cone that the data alone define. A flat information matrix only says
where to look; a linear program over the rows decides.
"""

import numpy as np

from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.edges import farthest
from epimodels.likelihood.kernel import Cuts, Kernel
from epimodels.likelihood.linalg import Subspace, null_space

_MOVES = 1e-6  # how far a unit direction must move a quantity to count


class Separation:
    """The cone of directions along which a kernel's likelihood never falls."""

    def __init__(self, kernel: Kernel, space: Subspace, suspects: FloatArray) -> None:
        self._kernel, self._space = kernel, space
        self._pool = Cuts.none(kernel.size)
        self._directions = np.empty((0, kernel.size))
        self.span = np.empty((0, kernel.size))
        for suspect in suspects.T:
            # The direction found need not contain all of the suspect, so ask again.
            while np.linalg.norm(rest := self._outside_span(suspect)) > 1e-3:
                found = self._search(rest)
                found = self._search(-rest) if found is None else found
                if found is None:
                    break
                new = self._outside_span(self._outside_span(found))
                self.span = np.vstack([self.span, new / np.linalg.norm(new)])

    def __bool__(self) -> bool:
        return bool(len(self.span))

    def moves(self, rows: FloatArray) -> BoolArray:
        """Which of the quantities ``rows @ theta`` have no finite estimate."""
        return moves(rows, self.span)

    def finite_part(self) -> Subspace:
        """The directions in which the likelihood has a maximum."""
        basis = self._space.basis
        return Subspace.spanned_by(basis @ null_space(self.span @ basis)) if self else self._space

    def is_open(self, row: FloatArray) -> bool:
        """Whether ``row @ theta`` can rise without end at no cost in likelihood."""
        if not self.moves(row[None])[0]:
            return False
        known = np.any(self._directions @ row > _MOVES * np.linalg.norm(row))
        return bool(known) or self._search(row) is not None

    def limit(self, row: FloatArray, finite: float) -> float:
        """Where ``row @ theta`` is heading: `finite`, an infinity, or NaN if it could be either."""
        up, down = self.is_open(row), self.is_open(-row)
        return np.nan if up and down else np.inf if up else -np.inf if down else finite

    def _outside_span(self, vector: FloatArray) -> FloatArray:
        return vector - (self.span @ vector) @ self.span

    def _search(self, row: FloatArray) -> FloatArray | None:
        found, self._pool = farthest(row, self._space, 1.0, self._obstacles, self._pool)
        if found @ row <= _MOVES * np.linalg.norm(row):
            return None
        self._directions = np.vstack([self._directions, found])
        return found

    def _obstacles(self, direction: FloatArray) -> Cuts:
        found = self._kernel.obstacles(direction)
        assert found is not None
        return found


def moves(rows: FloatArray, span: FloatArray) -> BoolArray:
    """Which quantities change along the orthonormal rows of `span`."""
    moved = np.linalg.norm(rows @ span.T, axis=1)
    return np.asarray(moved > _MOVES * np.linalg.norm(rows, axis=1))


def flat_directions(information: FloatArray, space: Subspace, weight: float) -> FloatArray:
    """Orthonormal columns along which the log-likelihood has next to no curvature."""
    values, vectors = np.linalg.eigh(space.basis.T @ information @ space.basis)
    flat = values < 1e-7 * min(1.0, weight) + 1e-11 * weight
    return np.asarray(space.basis @ vectors[:, flat])

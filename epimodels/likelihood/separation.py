"""Separation and monotone likelihood: directions in which the likelihood never falls.

Those directions form a cone that the data alone define. A flat information matrix only says
where to look; a linear program over the rows decides.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import qr

from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.edges import farthest
from epimodels.likelihood.kernel import Cuts, Kernel
from epimodels.likelihood.linalg import MANY, Subspace, exceeds, null_space

_MOVES = 1e-6  # how far a unit direction must move a quantity to count


class Separation:
    """The cone of directions along which a kernel's likelihood never falls.

    `theta`, where the fit stopped, hints at the way in which the `suspects` run.
    """

    def __init__(
        self, kernel: Kernel, space: Subspace, suspects: FloatArray, theta: FloatArray | None = None
    ) -> None:
        self._kernel, self._space = kernel, space
        self._pool = Cuts.none(kernel.size)
        self._directions = np.empty((0, kernel.size))
        self.span = np.empty((0, kernel.size))
        if kernel.size >= MANY and suspects.size:
            random = np.random.default_rng(0)
            if suspects.shape[1] < space.dimension:
                self._try_at_once(suspects, theta, random)
                still = np.linalg.norm(suspects, axis=1) < 1e-10  # these need not be searched
                if np.linalg.norm(self._outside_span(suspects.T)) > 1e-4 and still.any():
                    space = Subspace.spanned_by(space.basis @ null_space(space.basis[still]))
            # Whatever the cone has beyond the span, it moves a random mixture of the suspects.
            suspects = suspects @ random.normal(size=(suspects.shape[1], 2))
        for suspect in suspects.T:
            # The direction found need not contain all of the suspect, so ask again.
            while np.linalg.norm(rest := self._outside_span(suspect)) > 1e-3:
                found = self._search(rest, space)
                found = self._search(-rest, space) if found is None else found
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
        return self._finite_part

    @cached_property
    def _finite_part(self) -> Subspace:
        basis = self._space.basis
        return Subspace.spanned_by(basis @ null_space(self.span @ basis)) if self else self._space

    def is_open(self, row: FloatArray) -> bool:
        """Whether ``row @ theta`` can rise without end at no cost in likelihood."""
        if not self.moves(row[None])[0]:
            return False
        known = np.any(self._directions @ row > _MOVES * np.linalg.norm(row))
        if known or self._kernel.size < MANY:
            return bool(known) or self._search(row, self._space) is not None
        straight = (self.span @ row) @ self.span
        straight /= np.abs(straight).max()
        self._pool = self._pool.extended(found := self._obstacles(straight), straight)
        return not len(found) or self._search(row, Subspace.spanned_by(self.span.T)) is not None

    def limit(self, row: FloatArray, finite: float) -> float:
        """Where ``row @ theta`` is heading: `finite`, an infinity, or NaN if it could be either."""
        up, down = self.is_open(row), self.is_open(-row)
        return np.nan if up and down else np.inf if up else -np.inf if down else finite

    def _outside_span(self, vector: FloatArray) -> FloatArray:
        return vector - (vector @ self.span.T) @ self.span

    def _try_at_once(
        self, suspects: FloatArray, theta: FloatArray | None, random: np.random.Generator
    ) -> None:
        """Find the levels without events in a few passes, and with no linear program.

        If nothing stands in the way of a random mixture of some directions, then nothing stands
        in the way of the mixtures near it, so the cone spans them all.
        """
        pivots = qr(suspects.T, mode="r", pivoting=True)[1][: suspects.shape[1]]
        plain = np.linalg.solve(suspects[pivots].T, suspects.T)  # each moves just one pivot
        plain = np.where(np.abs(plain - np.rint(plain)) < 1e-5, np.rint(plain), plain)
        ways = -np.ones(len(pivots)) if theta is None else theta[pivots]
        ways = ways + random.uniform(-0.2, 0.2, len(ways))
        basis = self._space.basis
        allowed = np.abs(plain - plain @ basis @ basis.T).max(axis=1) < 1e-9
        groups, open_ = [np.flatnonzero(allowed)], np.zeros(len(plain), dtype=bool)
        while groups and len(group := groups.pop()):
            direction = ways[group] @ plain[group]
            direction /= np.abs(direction).max()
            if not len(self._obstacles(direction)):
                self._directions, open_[group] = np.vstack([self._directions, direction]), True
            elif len(group) > 1:
                groups += np.array_split(group, 2)
        self.span = np.linalg.qr(plain[open_].T)[0].T

    def _search(self, row: FloatArray, space: Subspace) -> FloatArray | None:
        futile = _MOVES * float(np.linalg.norm(row))
        found, self._pool = farthest(row, space, 1.0, self._obstacles, self._pool, futile)
        if found @ row <= futile:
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
    information, least = space.restricted(information), 1e-7 * min(1.0, weight) + 1e-11 * weight
    if exceeds(information, least):
        return space.basis[:, :0]
    values, vectors = np.linalg.eigh(information)
    return np.asarray(space.basis @ vectors[:, values < least])

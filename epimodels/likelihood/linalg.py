"""Small dense linear algebra that stays finite when the information is singular."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.optimize import nnls

from epimodels.estimate import BoolArray, FloatArray

TINY = 1e-150
MANY = 40  # parameters, from which it pays to try a cheaper way before the eigenvalues


def times(left: FloatArray, right: FloatArray) -> FloatArray:
    """``left @ right``, sooner if `left` is large and mostly zero, as the coordinates' maps are."""
    if min(*left.shape, *right.shape) >= 5 * MANY and np.count_nonzero(left) < left.size / 50:
        return np.asarray(sparse.csr_array(left) @ right)
    return left @ right


def covariance_of(rows: FloatArray, covariance: FloatArray) -> FloatArray:
    """``rows @ covariance @ rows.T``."""
    return times(rows, times(rows, covariance).T)


def cholesky(matrix: FloatArray, ridge: float | FloatArray = 0.0) -> FloatArray | None:
    """The upper triangular root, once `ridge` is added to the diagonal. None if there is none."""
    shifted = np.array(matrix.T, order="F")
    np.einsum("ii->i", shifted)[:] += ridge
    root, failed = lapack.dpotrf(shifted, overwrite_a=True)
    return None if failed or not np.isfinite(np.diag(root)).all() else root


def solved(
    matrix: FloatArray, right: FloatArray, ridge: float | FloatArray = 0.0
) -> FloatArray | None:
    """``inverse(matrix + diag(ridge)) @ right`` for (r, k), or None unless positive definite.

    The levels of a factor share no row, so their block is diagonal, and is eliminated first.
    """
    linked = matrix != 0
    lone = np.count_nonzero(linked, axis=1) < len(matrix) / 2
    lone &= np.diag(linked) & (np.count_nonzero(linked & lone, axis=1) == 1)
    lone[0] = False  # so that some parameter is left
    if not lone.any():
        root = cholesky(matrix, ridge)
        return root if root is None else cho_solve((root, False), right, check_finite=False)
    diagonal = np.diag(matrix) + ridge
    if not np.all(diagonal[lone] > 0):
        return None
    inverse, rest = lone / np.where(lone, diagonal, 1.0), np.flatnonzero(~lone)
    carried = -matrix[rest] * inverse
    carried[:, rest] = np.eye(len(rest))
    root = cholesky(carried @ matrix[rest].T, np.broadcast_to(ridge, len(matrix))[rest])
    if root is None:
        return None
    solution: FloatArray = carried.T @ cho_solve((root, False), carried @ right, check_finite=False)
    solution += inverse[:, None] * right
    return solution


def exceeds(matrix: FloatArray, least: float | FloatArray) -> bool:
    """Whether a symmetric matrix less the diagonal `least` is positive definite."""
    if len(matrix) < MANY:
        return cholesky(matrix, -least) is not None
    return solved(matrix, matrix[:, :1], -least) is not None


def safe_curvature(
    information: FloatArray, score: FloatArray, radius: float, floor: float = 1e-14
) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues and vectors of a positive definite stand-in for `information`.

    An eigenvalue is raised until the Newton step along its vector is at most `radius`.
    """
    values, vectors = np.linalg.eigh(information)
    values = np.maximum(np.abs(values), np.abs(score @ vectors) / radius)
    return np.maximum(values, floor * values.max(initial=TINY)), vectors


def newton_step(information: FloatArray, score: FloatArray, radius: float) -> FloatArray:
    if len(score) >= MANY:
        diagonal = np.diag(information)
        ridge = np.maximum(np.abs(score) / radius - diagonal, 1e-14 * diagonal + TINY)
        step = solved(information, score[:, None], ridge)
        if step is not None and np.abs(step).max() <= 2 * radius:
            return step[:, 0]
    values, vectors = safe_curvature(information, score, radius)
    return vectors @ (score @ vectors / values)


def invert(information: FloatArray, within: FloatArray) -> FloatArray:
    """The inverse within the span of the columns of `within`; very large where it is flat."""
    whole = within.shape[1] == len(within) >= MANY
    reduced = information if whole else within.T @ information @ within
    inverse = solved(reduced, np.eye(len(reduced))) if len(reduced) >= MANY else None
    if inverse is not None and np.max(np.diag(inverse) * np.diag(reduced)) < 1e12:
        inverse = inverse if whole else within @ inverse @ within.T
        return (inverse + inverse.T) / 2
    diagonal = np.abs(np.diag(reduced))
    scale = np.sqrt(np.maximum(diagonal, 1e-16 * diagonal.max(initial=TINY)))
    values, vectors = np.linalg.eigh(reduced / np.outer(scale, scale))
    root = vectors / scale[:, None] / np.sqrt(np.maximum(values, 1e-15))
    root = root if whole else within @ root
    return np.asarray(root @ root.T)


def null_space(rows: FloatArray, tolerance: float = 1e-9) -> FloatArray:
    """Orthonormal columns that every one of `rows` is orthogonal to."""
    if not rows.size:
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return np.asarray(right[np.count_nonzero(values > tolerance * max(values[0], 1.0)) :].T)


def independent_columns(matrix: FloatArray, tolerance: FloatArray) -> BoolArray:
    """Which columns lie more than their `tolerance` away from the span of those before them."""
    kept = np.zeros(matrix.shape[1], dtype=bool)
    span, rank = np.zeros((matrix.shape[1], matrix.shape[0])), 0
    for j, column in enumerate(matrix.T):
        for _ in range(2):  # once leaves rounding error of the size that we test for
            column = column - (span[:rank] @ column) @ span[:rank]
        length = np.linalg.norm(column)
        if length > tolerance[j]:
            kept[j], span[rank] = True, column / length
            rank += 1
    return kept


def least_distance(normals: FloatArray, slack: FloatArray) -> tuple[FloatArray, BoolArray] | None:
    """The shortest x with ``normals @ x <= slack`` and the limits that hold it, if there is one.

    The dual is a non-negative least squares problem, which repeated limits do not upset.
    """
    active = np.zeros(len(slack), dtype=bool)
    lengths = np.linalg.norm(normals, axis=1)
    movable = lengths > 1e-12 * lengths.max(initial=1.0)
    if np.any(slack[~movable] < -1e-10):
        return None
    distances = (slack[movable] + 1e-13) / lengths[movable]
    unit = -distances.min(initial=0.0)
    if unit == 0:
        return np.zeros(normals.shape[1]), active
    system = -np.vstack([(normals[movable] / lengths[movable, None]).T, distances / unit])
    target = np.zeros(len(system))
    target[-1] = 1.0
    multipliers, misfit = nnls(system, target, maxiter=50 * max(system.shape))
    residual = system @ multipliers - target
    if misfit < 1e-7 or residual[-1] >= 0:
        return None
    active[movable] = multipliers > 0
    return -unit * residual[:-1] / residual[-1], active


@dataclass(frozen=True)
class Subspace:
    """The points ``origin + basis @ phi``; the columns of `basis` are orthonormal."""

    origin: FloatArray
    basis: FloatArray

    @classmethod
    def spanned_by(cls, basis: FloatArray) -> Self:
        return cls(np.zeros(len(basis)), basis)

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def _is_everything(self) -> bool:
        return bool(self.dimension == len(self.basis) and np.all(np.diag(self.basis) == 1))

    def restricted(self, matrix: FloatArray) -> FloatArray:
        """A quadratic form in theta as one in phi."""
        return matrix if self._is_everything else self.basis.T @ matrix @ self.basis

    def nearest(self, theta: FloatArray) -> FloatArray:
        return self.origin + self.basis @ ((theta - self.origin) @ self.basis)

    def where(self, rows: FloatArray, values: FloatArray) -> "Subspace":
        """The part in which ``rows @ theta == values``, for independent rows."""
        count = len(rows)
        q, r = np.linalg.qr((rows @ self.basis).T, mode="complete")
        shift = q[:, :count] @ np.linalg.solve(r[:count].T, values - rows @ self.origin)
        return Subspace(self.origin + self.basis @ shift, self.basis @ q[:, count:])

    def normals_within(self, larger: "Subspace") -> FloatArray:
        """Orthonormal columns for the directions that `larger` has and this one lacks."""
        return larger.basis @ null_space(self.basis.T @ larger.basis)

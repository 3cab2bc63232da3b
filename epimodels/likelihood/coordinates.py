"""Working coordinates: centred, scaled, free of aliased columns and, if need be, orthogonal."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from epimodels.design.blocks import Block, Rows
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.likelihood.linalg import Subspace, independent_columns, invert

_SAMPLE_ROWS = 4096
_ALIASED = 1e-11  # R's glm takes a column to be dependent at this relative distance too
_WELL_CONDITIONED = 1e-5  # least eigenvalue of the columns' correlations that needs no rotation


@dataclass(frozen=True)
class Coordinates:
    """How p coefficients and r working parameters map to each other.

    ``theta = to_working @ params`` and ``params = to_params @ theta``. Fits stay within `space`,
    where aliased coefficients are zero, and `columns` is `to_working` moved into that space.
    """

    to_params: FloatArray
    to_working: FloatArray
    columns: FloatArray
    aliased: BoolArray
    space: Subspace

    @classmethod
    def of(cls, to_params: FloatArray, to_working: FloatArray) -> Self:
        space = Subspace.spanned_by(np.eye(len(to_working)))
        return cls(to_params, to_working, to_working, ~np.any(to_params, axis=1), space)

    @classmethod
    def scaled(cls, scale: FloatArray) -> Self:
        return cls.of(np.diag(scale), np.diag(1 / scale))

    def then(self, other: "Coordinates") -> "Coordinates":
        """These parameters followed by those of `other`."""
        return Coordinates.of(
            block_diag(self.to_params, other.to_params),
            block_diag(self.to_working, other.to_working),
        )

    def span(self, included: BoolArray) -> Subspace:
        """The submodel with only the `included` coefficients.

        A column that is aliased in the full model can count again once others are left out.
        """
        basis = np.linalg.qr(self.columns[:, included & ~self.aliased])[0]
        spare = included & self.aliased
        if spare.any():
            both = np.column_stack([basis, self.columns[:, spare]])
            lengths = np.r_[np.ones(basis.shape[1]), np.linalg.norm(self.to_working, axis=0)[spare]]
            basis = np.linalg.qr(both[:, independent_columns(both, 1e-8 * lengths)])[0]
        return Subspace.spanned_by(basis)

    def identified_by(self, information: FloatArray, gross: FloatArray) -> "Coordinates":
        """Alias what the likelihood does not depend on, such as a covariate fixed by the strata.

        `gross` is the size of the information's diagonal before any cancellation.
        """
        known = identified(information, gross)
        if known.all():
            return self
        aliased = self.aliased.copy()
        aliased[np.flatnonzero(~self.aliased)[~known]] = True  # the maps are triangular
        basis = np.linalg.qr(self.to_working[:, ~aliased])[0]
        columns = invert(information, basis) @ information @ self.to_working
        columns[:, ~aliased] = self.to_working[:, ~aliased]
        to_params = np.where(aliased[:, None], 0.0, self.to_params)
        return Coordinates(to_params, self.to_working, columns, aliased, Subspace.spanned_by(basis))


def identified(information: FloatArray, gross: FloatArray) -> BoolArray:
    """Which parameters have information beyond that of the ones before them."""
    scale = np.sqrt(np.where(gross > 0, gross, np.inf))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.where(values > 1e-11, values, 0.0))).T
    return independent_columns(root, np.full(len(gross), 1e-6))


@dataclass(frozen=True)
class Basis:
    """Turns a block of the design (m, p) into the working design (m, r), overwriting it."""

    centre: FloatArray
    scale: FloatArray
    kept: IntArray | None = None
    rotation: FloatArray | None = None

    def __call__(self, design: FloatArray) -> FloatArray:
        for j in np.flatnonzero((self.centre != 0) | (self.scale != 1)):
            column = design[:, j]
            column -= self.centre[j]
            column *= 1 / self.scale[j]
        if self.kept is not None:
            design = design.T[self.kept].T
        return design if self.rotation is None else (self.rotation.T @ design.T).T


def working_basis(
    rows: Rows[Any], *, intercept: bool, absorbed: bool = False, unit: float = 1.0
) -> tuple[Basis, Coordinates]:
    """Choose the working design from a sample, or from all rows if the sample leaves a doubt.

    Columns are centred if the first is an `intercept`, or if the model has `absorbed` one; then
    the linear predictor is ``working @ theta + centre @ params``. `unit` is its natural size.
    """
    sample = rows.sample(_SAMPLE_ROWS).frame.design(slice(None))
    size = sample.shape[1]
    indicator = np.all((sample == 0) | (sample == 1), axis=0)
    centre = np.where(indicator | (not (intercept or absorbed)), 0.0, sample.mean(axis=0))
    sample -= centre
    spread = np.sqrt(np.einsum("ij,ij->j", sample, sample) / len(sample))
    constant = spread <= 1e-9 * np.abs(centre)
    scale = np.where(indicator | constant, 1.0, spread)
    basis = Basis(centre, scale)
    forward, back = np.eye(size), np.eye(size)  # between centred, scaled columns and working ones
    if constant.any() or not _well_conditioned(sample):
        factor = rows.transformed(basis).total(_triangle, _merged) / np.sqrt(rows.n)
        lengths = np.linalg.norm(factor, axis=0)
        kept = np.flatnonzero(
            independent_columns(factor, _ALIASED * np.hypot(lengths, centre / scale))
        )
        orthogonal, triangle = np.linalg.qr(factor[:, kept])
        forward = orthogonal.T @ factor
        rotation = solve_triangular(triangle, np.eye(len(kept))) if len(kept) else triangle
        unscaled = np.any((lengths[kept] > 30) | (constant & ~indicator)[kept])
        rotate = unscaled or not _well_conditioned(triangle)
        back = back[:, kept] @ rotation if rotate else back[:, kept]
        if not rotate:
            forward = rotation @ forward
            forward[:, kept] = np.eye(len(kept))
        basis = Basis(
            centre, scale, kept if len(kept) < size else None, rotation if rotate else None
        )
    to_params, to_working = back * unit / scale[:, None], forward * scale / unit
    if intercept:
        to_params[0] -= centre @ to_params
        to_working += np.outer(to_working[:, 0], centre)
    return replace(basis, scale=scale / unit), Coordinates.of(to_params, to_working)


def _well_conditioned(columns: FloatArray) -> bool:
    products = columns.T @ columns
    lengths = np.sqrt(np.diag(products))
    if not np.all(lengths > 0):
        return False
    values = np.linalg.eigvalsh(products / np.outer(lengths, lengths))
    return bool(values.min(initial=1.0) > _WELL_CONDITIONED)


def _triangle(block: Block[Any]) -> FloatArray:
    return np.asarray(np.linalg.qr(block.design, mode="r"))


def _merged(top: FloatArray, bottom: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.qr(np.vstack([top, bottom]), mode="r"))

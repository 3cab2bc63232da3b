"""Working coordinates: centred, scaled, free of aliased columns and, if need be, orthogonal."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, cho_solve, solve_triangular

from epimodels.design import Term
from epimodels.design.blocks import Block, Rows
from epimodels.design.products import Coded, weighted_crossproduct
from epimodels.design.smooths import roughness
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.likelihood.linalg import Subspace, cholesky, exceeds, independent_columns, invert

_SAMPLE_ROWS = 4096
_ALIASED = 1e-11  # R's glm takes a column to be dependent at this relative distance too
_WELL_CONDITIONED = 1e-5  # least eigenvalue of the columns' correlations that needs no rotation
_WORTH_CODES = 1e-9  # the same, where a rotation would expand a wide factor in many rows
_CHEAP_TO_EXPAND = 2e8  # rows times squared columns

# The columns kept, all columns in terms of the working ones, and any rotation of the kept ones.
Reduction = tuple[IntArray, FloatArray, FloatArray | None]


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

    def identified_by(
        self, information: FloatArray, gross: FloatArray, rough: FloatArray | None = None
    ) -> "Coordinates":
        """Alias what the likelihood does not depend on, such as a covariate fixed by the strata.

        `gross` is the size of the information's diagonal before any cancellation. A penalty
        identifies the `rough` combinations of the last coefficients.
        """
        if rough is not None and len(rough):
            rough = rough @ self.to_params[-rough.shape[1] :]
            added = rough.T @ rough * (gross.mean() / np.sum(rough**2))
            information, gross = information + added, gross + np.diag(added)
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
    if np.all(gross > 0) and exceeds(information, 1e-11 * gross):
        return np.ones(len(gross), dtype=bool)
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
        if isinstance(design, Coded):
            return self._of_codes(design)
        for j in np.flatnonzero((self.centre != 0) | (self.scale != 1)):
            column = design[:, j]
            column -= self.centre[j]
            column *= 1 / self.scale[j]
        if self.kept is not None:
            design = design.T[self.kept].T
        return design if self.rotation is None else (self.rotation.T @ design.T).T

    def _of_codes(self, design: Coded) -> FloatArray:
        """The columns of a wide term have no centre."""
        Basis(self.centre[design.places], self.scale[design.places])(design.dense)
        if np.any(np.delete(self.scale, design.places) != 1):
            design.values[:] /= self.scale[design.columns]
        if self.kept is not None and not len(self.kept):
            return np.empty((len(design), 0))
        working = (design if self.kept is None else design.keep(self.kept)).as_array()
        return working if self.rotation is None else working @ self.rotation


def working_basis(
    rows: Rows[Any], *, intercept: bool, absorbed: bool = False, unit: float = 1.0
) -> tuple[Basis, Coordinates]:
    """Choose the working design from a sample, or from all rows if the sample leaves a doubt.

    Columns are centred if the first is an `intercept`, or if the model has `absorbed` one; then
    the linear predictor is ``working @ theta + centre @ params``. `unit` is its natural size.
    """
    frame = rows.sample(_SAMPLE_ROWS).frame
    size = len(frame.recipe.names)
    if size > _SAMPLE_ROWS // 16 and isinstance(frame.block(slice(0)), Coded):
        frame = rows.sample(16 * size).frame
    sample = frame.block()
    basis, indicator, constant = _standardized(sample, frame.recipe.terms, intercept or absorbed)
    # A penalty fixes the functions of a spline that no row meets, as further rows would.
    rough = roughness(frame.recipe) / 10
    basis.scale[rough.any(axis=0)], constant[rough.any(axis=0)] = 1.0, False
    centre, scale, sample = basis.centre, basis.scale, basis(sample)
    forward = back = np.eye(size)  # between centred, scaled columns and working ones
    if constant.any() or not _well_conditioned(sample, rough * len(sample) ** 0.5):
        standard, found = rows.transformed(basis), None
        if isinstance(sample, Coded) and rows.n * size**2 > _CHEAP_TO_EXPAND and not len(rough):
            found = _reduced_by_products(standard, centre / scale, indicator, constant)
        kept, forward, rotation = found or _reduced(
            standard, centre / scale, constant & ~indicator, rough
        )
        back = back[:, kept] if rotation is None else back[:, kept] @ rotation
        basis = Basis(centre, scale, kept if len(kept) < size else None, rotation)
    to_params, to_working = back * (unit / scale[:, None]), forward * (scale / unit)
    if intercept:
        to_params[0] -= centre @ to_params
        to_working[:, centre != 0] += np.outer(to_working[:, 0], centre[centre != 0])
    return replace(basis, scale=scale / unit), Coordinates.of(to_params, to_working)


def _standardized(
    sample: FloatArray, terms: tuple[Term, ...], centred: bool
) -> tuple[Basis, BoolArray, BoolArray]:
    """Centres and scales, and which columns are indicators and which constant in the sample."""
    size = sample.shape[1]
    centre, scale = np.zeros(size), np.ones(size)
    indicator, constant = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
    places: Any = slice(None)
    if isinstance(sample, Coded):
        # A level may have no row here, so all columns of a wide term get one scale.
        for span in (term.columns for term in terms if term.columns.start not in sample.places):
            values = sample.values[(sample.columns >= span.start) & (sample.columns < span.stop)]
            if np.any((values := values[values != 0]) != 1):
                scale[span], indicator[span] = np.sqrt(np.mean(values**2)), False
        places, sample = sample.places, sample.dense
    indicator[places] = np.all((sample == 0) | (sample == 1), axis=0)
    centre[places] = np.where(indicator[places] | (not centred), 0.0, sample.mean(axis=0))
    sample = sample - centre[places]
    spread = np.sqrt(np.einsum("ij,ij->j", sample, sample) / len(sample))
    constant[places] = spread <= 1e-9 * np.abs(centre[places])
    scale[places] = np.where((indicator | constant)[places], 1.0, spread)
    return Basis(centre, scale), indicator, constant


def _reduced(
    rows: Rows[Any], centre: FloatArray, unscaled: BoolArray, rough: FloatArray
) -> Reduction:
    """By a QR decomposition of all rows. `centre` is what was taken from these columns."""
    factor = rows.total(_triangle, _merged) / np.sqrt(rows.n)
    factor = _merged(factor, rough) if len(rough) else factor
    lengths = np.linalg.norm(factor, axis=0)
    kept = np.flatnonzero(independent_columns(factor, _ALIASED * np.hypot(lengths, centre)))
    orthogonal, triangle = np.linalg.qr(factor[:, kept])
    forward = orthogonal.T @ factor
    rotation = solve_triangular(triangle, np.eye(len(kept))) if len(kept) else triangle
    if np.any((lengths[kept] > 30) | unscaled[kept]) or not _well_conditioned(triangle):
        return kept, forward, rotation
    forward = rotation @ forward
    forward[:, kept] = np.eye(len(kept))
    return kept, forward, None


def _reduced_by_products(
    rows: Rows[Any], centre: FloatArray, indicator: BoolArray, constant: BoolArray
) -> Reduction | None:
    """As `_reduced`, from X' X. That has half the digits, so the answer is None if in doubt."""
    products = rows.products(_crossproduct)
    squares = np.diag(products)
    noise = _ALIASED**2 * (squares + rows.n * centre**2)
    known = squares > noise
    if not exceeds(products[np.ix_(known, known)], _WORTH_CODES * squares[known]):
        # With a ridge, a column of the inverse root is long just where a dependence is complete.
        root = cholesky(products[np.ix_(known, known)], 1e-12 * squares[known])
        if root is None:
            return None
        known[known] = squares[known] @ solve_triangular(root, np.eye(len(root))) ** 2 < 1e10
    inner = products[np.ix_(known, known)]
    unscaled = (squares > 30**2 * rows.n) | (constant & ~indicator)
    if (
        not known.any()
        or unscaled[known].any()
        or not exceeds(inner, _WORTH_CODES * squares[known])
    ):
        return None
    forward = np.eye(len(known))[known]
    if known.all():
        return np.flatnonzero(known), forward, None
    factor = cholesky(inner), False
    forward[:, ~known] = cho_solve(factor, products[np.ix_(known, ~known)])
    # Sums of indicators are exact. Any other dependence is confirmed on the rows themselves.
    inexact = ~indicator | (squares % 1 != 0)
    involved = inexact | np.any(np.abs(forward[inexact[known]]) > 1e-9, axis=0)
    doubted = np.flatnonzero(~known & involved & (squares > noise))
    if len(doubted):
        relations = np.eye(len(known))[doubted]
        relations[:, known] = -forward[:, doubted].T
        sums = rows.products(partial(_residual_sums, relations))
        left = sums[:, 1:][:, known].T
        correction = cho_solve(factor, left)
        if np.any(sums[:, 0] - np.sum(left * correction, axis=0) > noise[doubted]):
            return None
        forward[:, doubted] += correction
    return np.flatnonzero(known), forward, None


def _crossproduct(block: Block[Any]) -> FloatArray:
    return weighted_crossproduct(block.design, np.ones(len(block.design)))


def _residual_sums(relations: FloatArray, block: Block[Any]) -> FloatArray:
    residuals = (block.design @ relation for relation in relations)
    return np.array([np.append(left @ left, left @ block.design) for left in residuals])


def _well_conditioned(columns: FloatArray, further: FloatArray | None = None) -> bool:
    if isinstance(columns, Coded):
        products = weighted_crossproduct(columns, np.ones(len(columns)))
    else:
        products = columns.T @ columns
    if further is not None and len(further):
        products = products + further.T @ further
    return exceeds(products, _WELL_CONDITIONED * np.diag(products))


def _triangle(block: Block[Any]) -> FloatArray:
    return np.asarray(np.linalg.qr(block.design, mode="r"))


def _merged(top: FloatArray, bottom: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.qr(np.vstack([top, bottom]), mode="r"))

"""All that a question needs of a fit: estimates, their covariance and its degrees of freedom."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.design.products import Coded, quadratic_forms
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.linalg import Subspace, covariance_of, times
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.separation import moves
from epimodels.sampling.variance import Sampling

Trouble = tuple[type[Warning], str]


@dataclass(frozen=True)
class Uncertainty:
    """Gives the standard errors of combinations of the parameters, or of the quantities `basis`."""

    covariance: FloatArray
    escapes: FloatArray  # the directions without a finite estimate
    on_boundary: bool
    basis: FloatArray | None = None
    least: FloatArray | None = None  # a variance below this one's is not known

    def errors(self, weights: FloatArray) -> FloatArray:
        if isinstance(weights, Coded) and not self.on_boundary:
            return self._errors_of_codes(weights)
        rows = np.asarray(weights if self.basis is None else weights @ self.basis)
        variance = np.einsum("ij,ij->i", times(rows, self.covariance), rows)
        if self.on_boundary:  # what the edge fixes has no variance, and not rounding error
            noise = 1e-14 * np.abs(self.covariance).max(initial=0.0) * np.sum(rows**2, axis=1)
            variance[variance < noise] = 0.0
        if self.least is not None:
            variance[variance < np.einsum("ij,ij->i", rows @ self.least, rows)] = np.nan
        errors = np.sqrt(np.maximum(variance, 0.0))
        return np.where(moves(rows, self.escapes), np.inf, errors) if len(self.escapes) else errors

    @cached_property
    def _in_basis(self) -> tuple[FloatArray, FloatArray]:
        basis = np.eye(len(self.covariance)) if self.basis is None else self.basis
        return covariance_of(basis, self.covariance), basis @ self.escapes.T

    def _errors_of_codes(self, weights: Coded) -> FloatArray:
        """Only the rows that lose digits this way, or may have no finite estimate, are expanded."""
        covariance, escapes = self._in_basis
        variance = quadratic_forms(weights.as_array(), covariance)
        squares = replace(weights, dense=weights.dense**2, values=weights.values**2)
        doubted = variance < 1e-7 * (squares @ np.diag(covariance))
        doubted |= np.any(np.abs(weights @ escapes) > 1e-9, axis=1)
        errors: FloatArray = np.sqrt(np.maximum(variance, 0.0))
        errors[doubted] = self.errors(weights[doubted])
        return errors


@dataclass(frozen=True, eq=False)
class Estimates(ABC):
    """Estimates of a problem's working parameters, within `space`, however they were found.

    A row stands for the quantity ``row @ theta``. Only a robust covariance has a `sandwich`.
    """

    problem: Problem
    space: Subspace
    sandwich: Sampling | None

    @property
    @abstractmethod
    def theta(self) -> FloatArray: ...

    @property
    @abstractmethod
    def covariance(self) -> FloatArray: ...

    @property
    def df(self) -> float:
        """The degrees of freedom of the covariance. Infinity means the normal distribution."""
        return np.inf if self.sandwich is None else self.sandwich.df

    def degrees(self, rows: FloatArray) -> Any:
        """Those of each quantity, or one number for all."""
        return self.df

    @property
    def parameters(self) -> float:
        """How many were estimated. Penalized ones count as fractions."""
        return self.space.dimension

    def constraints(self, null: Subspace) -> float:
        """The degrees of freedom of a test of `null`."""
        return self.space.dimension - null.dimension

    @property
    def converged(self) -> bool:
        return True

    @property
    def iterations(self) -> int:
        return 0

    @property
    def on_boundary(self) -> bool:
        return False

    @property
    def escapes(self) -> FloatArray:
        """Orthonormal rows that span the directions without a finite estimate."""
        return np.empty((0, len(self.theta)))

    @property
    def least_covariance(self) -> FloatArray | None:
        """Of a robust covariance that is zero in some direction: what rounding error could be."""
        return None

    def limit(self, row: FloatArray) -> float:
        """Where a quantity without a finite estimate is heading, or NaN if that is not known."""
        return np.nan

    def troubles(self) -> list[Trouble]:
        """What the user must be told, as a warning and in the summary."""
        return []

    def doubt_about_weights(self) -> str | None:
        """Why the user should choose a covariance, if so."""
        return None

    def uncertainty(self, rows: FloatArray | None = None) -> Uncertainty:
        """The covariance of the quantities `rows`, or of the parameters, without the data."""
        return Uncertainty(
            self.covariance, self.escapes, self.on_boundary, rows, self.least_covariance
        )

    def infinite(self, rows: FloatArray) -> BoolArray:
        """Which quantities have no finite estimate."""
        return moves(rows, self.escapes)

    def errors(self, rows: FloatArray) -> FloatArray:
        """Standard errors of quantities, (k, r) to (k,)."""
        return self.uncertainty().errors(rows)

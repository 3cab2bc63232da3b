"""A maximum in working coordinates, with its covariance and whatever is wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from epimodels.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    SeparationWarning,
)
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.kernel import Information
from epimodels.likelihood.linalg import MANY, Subspace, invert
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.separation import Separation, flat_directions
from epimodels.likelihood.smoothing import smoothed
from epimodels.likelihood.solver import Optimum, find_maximum, maximize, predicted_start


@dataclass(frozen=True, eq=False)
class Fit(Estimates):
    """The likelihood maximized over `space`. A `dispersion` is estimated on `residual_df`."""

    optimum: Optimum
    dispersion: float = 1.0
    residual_df: float = np.inf

    @property
    def df(self) -> float:
        return self.residual_df if np.isinf(super().df) else super().df

    @property
    def theta(self) -> FloatArray:
        return self.optimum.theta

    @property
    def converged(self) -> bool:
        return self.optimum.converged

    @property
    def iterations(self) -> int:
        return self.optimum.iterations

    @cached_property
    def loglike(self) -> float:
        """The log-likelihood in full, without any penalty."""
        penalty = self.problem.objective.penalty(self.theta)
        return self.optimum.loglike + self.problem.kernel.constant() - penalty

    @cached_property
    def parameters(self) -> float:
        if (penalty := self.problem.penalty) is None:
            return self.space.dimension
        return self.space.dimension - float(penalty.lost(self.bread).sum())

    def constraints(self, null: Subspace) -> float:
        """If they remove a penalized curve, the mean of their statistic (Gray 1992)."""
        count, penalty = super().constraints(null), self.problem.penalty
        if penalty is None or penalty.rank_in(null.basis) == penalty.rank_in(self.space.basis):
            return count
        normals = null.normals_within(self.space)
        rough = self.dispersion * penalty.matrix if self.sandwich is None else penalty.variance
        inverse = invert(normals.T @ self.covariance @ normals, np.eye(normals.shape[1]))
        moved = normals.T @ self.bread
        return max(count - float(np.sum(inverse * (moved @ rough @ moved.T))), 1.0)

    @cached_property
    def best(self) -> Optimum:
        """The maximum itself, which tests and profiles need even if the fit stopped short of it."""
        if self.optimum.converged:
            return self.optimum
        return maximize(self.problem.objective, self.space, [self.theta], pool=self.optimum.pool)

    @cached_property
    def information(self) -> Information:
        if self.problem.kernel.expected_is_observed:
            observed = self.optimum.at.information
            return Information(observed, np.zeros_like(observed))
        with np.errstate(all="ignore"):
            return self.problem.objective.information(self.optimum.theta)

    @cached_property
    def on_boundary(self) -> bool:
        return bool(len(self.optimum.held_by) or self.information.edge.any())

    @cached_property
    def separation(self) -> Separation:
        kernel, suspects = self.problem.objective, self.space.basis
        if self.optimum.converged:
            suspects = flat_directions(np.add(*self.information), self.space, kernel.weight)
        elif kernel.size >= MANY and self.best.converged:  # far cheaper than to suspect them all
            return Fit(self.problem, self.space, None, self.best).separation
        if suspects.size and kernel.obstacles(suspects[:, 0]) is None:
            suspects = suspects[:, :0]
        return Separation(kernel, self.space, suspects, self.optimum.theta)

    @cached_property
    def bread(self) -> FloatArray:
        """The inverse information, for the quantities that have a finite estimate."""
        return model_covariance(self.information, self._finite_part)

    @property
    def _finite_part(self) -> Subspace:
        return self.separation.finite_part()

    @cached_property
    def covariance(self) -> FloatArray:
        if self.sandwich is None:
            return self.dispersion * self.bread
        kernel, sandwich = self.problem.kernel, self.sandwich
        scores = kernel.scores(self.theta)
        if sandwich.needs_leverages:
            scores = sandwich.inflated(scores, kernel.leverages(self.theta, self.bread))
        rough = 0.0 if self.problem.penalty is None else self.problem.penalty.variance
        return self.bread @ (sandwich.covariance(scores) + rough) @ self.bread

    @property
    def escapes(self) -> FloatArray:
        return self.separation.span

    @cached_property
    def least_covariance(self) -> FloatArray | None:
        if self.sandwich is None or not self.converged:
            return None
        rows, least = self.problem.coordinates.to_params, 1e-13 * self.dispersion * self.bread
        is_zero = np.einsum("ij,ij->i", rows @ (self.covariance - least), rows) < 0
        return (
            least if (is_zero & ~self.infinite(rows)).any() or self.sandwich.is_singular else None
        )

    def doubt_about_weights(self) -> str | None:
        if self.sandwich is not None or self.dispersion != 1:
            return None
        return self.problem.sampling.doubt_about_counts()

    def limit(self, row: FloatArray) -> float:
        return self.separation.limit(row, float(row @ self.theta))

    def within(self, space: Subspace) -> "Fit":
        """The fit of a submodel."""
        kernel, best = self.problem.objective, self.best
        starts = [predicted_start(best, space), kernel.start()]
        found = maximize(kernel, space, starts, pool=best.pool, good_enough=best.loglike - 20)
        found = self.problem.highest(space, found)
        sandwich = self.sandwich and replace(self.sandwich, rank=space.dimension)
        return _counted(
            Fit(self.problem, space, sandwich, found, self.dispersion, self.residual_df)
        )

    def _digits_left(self) -> float:
        """Inverting the information loses a digit for each tenfold inflation of a variance."""
        inflation = np.diag(self.bread) * np.diag(self.information.finite)
        return float(16 - np.log10(inflation.max(initial=1.0)))

    def troubles(self) -> list[Trouble]:
        found: list[Trouble] = []
        if not self.converged:
            message = (
                f"The fit did not converge in {self.iterations} iterations, so these are not the "
                "maximum-likelihood estimates. Raise maxiter, or simplify the model."
            )
            found.append((ConvergenceWarning, message))
        elif (digits := self._digits_left()) < 5:
            message = (
                f"Rounding error leaves the standard errors only about {max(digits, 0):.0f} right "
                "digits, as the data fix some combinations of the coefficients vastly better than "
                "others. Use the log or logit link, or fit very unlike groups apart."
            )
            found.append((ConvergenceWarning, message))
        if self.problem.penalty is not None and not self.problem.penalty.settled:
            message = (
                "The smoothness of the curves did not settle, so it is only the last that was "
                "tried. Fix it with pspline(x, df), or use fewer smooth terms."
            )
            found.append((ConvergenceWarning, message))
        if self.separation:
            names = self.problem.describe(self.separation.moves(self.problem.coordinates.to_params))
            message = (
                f"Separation (monotone likelihood): there is no finite estimate of {names}, as "
                "the likelihood keeps rising on the way to infinity. The values in params are "
                "only where the fit stopped. The other coefficients, profile intervals and "
                "likelihood-ratio tests hold. For finite estimates merge sparse levels, or for a "
                "logit, Poisson or Cox model use firth=True."
            )
            found.append((SeparationWarning, message))
        if self.sandwich is not None:
            rows = self.problem.coordinates.to_params
            unknown = self.problem.describe(np.isnan(self.errors(rows)))
            found += [(DataWarning, message) for message in self.sandwich.doubts(unknown)]
        if self.on_boundary:
            message = (
                f"The maximum lies on the edge of the valid parameters: {self.problem.edge}. "
                "The standard errors treat that edge as known, so they can be much too small. "
                "Use profile intervals and likelihood-ratio tests, not Wald's."
            )
            found.append((BoundaryWarning, message))
        return found


def model_covariance(information: Information, space: Subspace) -> FloatArray:
    """The inverse information. Rows on the edge have infinite weight, so they fix directions."""
    free = space.basis
    if information.edge.any():
        values, vectors = np.linalg.eigh(free.T @ information.edge @ free)
        free = free @ vectors[:, values < 1e-12 * np.trace(information.edge)]
    return invert(information.finite, free)


def solve(
    problem: Problem,
    start: FloatArray | None,
    maxiter: int,
    tol: float,
    cov_type: str | None,
    dispersion: Callable[[Fit], float] | None = None,
) -> Fit:
    """Maximize a problem, from `start` on the scale of the coefficients if there is one.

    A model that estimates a `dispersion` must say how, as the smoothness of curves depends on it.
    """
    check_limits(maxiter, tol)
    space = problem.coordinates.space
    penalized = sum(len(smooth.columns) - 1 for smooth in problem.smooths)
    sandwich = problem.sampling.chosen(cov_type, problem.rank - penalized)
    first = None if start is None else problem.coordinates.columns @ start

    def make(problem: Problem, optimum: Optimum) -> Fit:
        return _counted(Fit(problem, space, sandwich, optimum))

    if penalized:
        problem, optimum = smoothed(problem, first, (maxiter, tol), make, dispersion)
    else:
        optimum = find_maximum(problem.kernel, space, first, maxiter, tol)
    if not optimum.at.valid:
        raise DataError(
            "No coefficients were found that make every fitted value valid and the likelihood "
            "finite. Give the model an intercept, and check any offset and start values, and that "
            "the model allows every value of the outcome."
        )
    return make(problem, problem.highest(space, optimum) if maxiter else optimum)


def _counted(fit: Fit) -> Fit:
    """A robust covariance loses only the effective degrees of freedom of a penalized fit."""
    if fit.sandwich is None or fit.problem.penalty is None:
        return fit
    return replace(fit, sandwich=replace(fit.sandwich, rank=round(fit.parameters)))


def check_limits(maxiter: int, tol: float) -> None:
    if not isinstance(maxiter, Integral) or maxiter < 0:
        raise ValueError(f"maxiter={maxiter!r} must be a whole number, 0 or more.")
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise ValueError(f"tol={tol!r} must be a small positive number, such as 1e-9.")

"""Maximizing a user's log-likelihood, and checking that what was found is a maximum.

The scale of the parameters is not known until the maximum is, so the solver takes a few steps at
a time, and the working coordinates are chosen afresh between them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epimodels.errors import ConvergenceWarning, DataError, SeparationWarning
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.estimates import Trouble
from epimodels.likelihood.fit import Fit, check_limits
from epimodels.likelihood.kernel import Information
from epimodels.likelihood.linalg import null_space
from epimodels.likelihood.numeric.kernel import NumericKernel, PointwiseKernel
from epimodels.likelihood.numeric.steps import NoDerivativeError, Site, calibrate, rounding_error
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.separation import Separation
from epimodels.likelihood.solver import Optimum, maximize

_STEPS_A_ROUND = 4


class Flatness(Separation):
    """The directions in which the likelihood has no maximum, as far as values can show."""

    def __init__(self, fit: "NumericFit", directions: FloatArray) -> None:
        super().__init__(fit.kernel, fit.space, np.empty((fit.kernel.size, 0)))
        self._numeric, self._optimum = fit.kernel, fit.optimum
        self.span = np.linalg.qr(directions)[0].T

    def is_open(self, row: FloatArray) -> bool:
        """Whether the profile stays level for a long way, or until rounding error drowns it."""
        if not self.moves(row[None])[0]:
            return False
        kernel, top = self._numeric, self._optimum
        row = row / np.linalg.norm(row)
        direction = (self.span @ row) @ self.span
        near, value = top, float(row @ top.theta)
        for distance in max(1.0, abs(value)) * np.logspace(-4, 2, 7):
            space = self._space.where(row[None], np.array([value + distance]))
            straight = top.theta + distance * direction / (row @ direction)
            with np.errstate(all="ignore"):
                if _is_rounding(kernel, top, straight):
                    return True
            starts, level = [straight, near.theta], top.loglike - 1e-2
            near = maximize(kernel, space, starts, pool=top.pool, good_enough=level, maxiter=20)
            if near.loglike < level:
                return False
        return True

    def limit(self, row: FloatArray, finite: float) -> float:
        return finite if self.is_open(row) == self.is_open(-row) else super().limit(row, finite)


@dataclass(frozen=True, eq=False)
class NumericFit(Fit):
    """A fit whose derivatives are numerical, and whose likelihood may have any shape."""

    kernel: NumericKernel = field(kw_only=True)

    @cached_property
    def _observed(self) -> tuple[FloatArray, BoolArray]:
        with np.errstate(all="ignore"):
            return self.kernel.observed(self.theta)

    @cached_property
    def information(self) -> Information:
        with np.errstate(all="ignore"):
            return self.kernel.reported(self.theta, *self._observed)

    @cached_property
    def on_boundary(self) -> bool:
        return not self.kernel.objective.parameters.room(self.kernel.point(self.theta)).all()

    @cached_property
    def separation(self) -> Separation:
        kernel, (information, held) = self.kernel, self._observed
        flat = np.eye(kernel.size)[~kernel.gauge.curved & ~held]
        rest = null_space(np.vstack([flat, kernel.normals(held)]))
        values, vectors = np.linalg.eigh(rest.T @ information @ rest)
        vectors = (rest @ vectors).T
        with np.errstate(all="ignore"):
            peaked = [self._is_peaked(*pair) for pair in zip(vectors, values, strict=True)]
        directions = np.vstack([flat, vectors[~np.array(peaked, dtype=bool)]])
        # A parameter that moves by next to nothing does so through rounding error.
        moved = kernel.to_params @ directions.T
        sizes = np.abs(moved) / kernel.gauge.own[:, None]
        moved[sizes < 1e-4 * sizes.max(axis=0)] = 0.0
        return Flatness(self, kernel.to_working @ moved)

    def _is_peaked(self, direction: FloatArray, curvature: float) -> bool:
        """Whether the likelihood falls as its curvature says, a little way to either side."""
        kernel, at = self.kernel, self.optimum.at
        drop = max(5e-5, 1e3 * kernel.gauge.noise)
        if not curvature > 0:
            return False
        for step in np.outer([-1, 1], direction * np.sqrt(2 * drop / curvature)):
            point = kernel.point(self.theta + step)
            found = at.loglike + at.score @ step - kernel.objective.total(point)
            if kernel.objective.parameters.contain(point) and not drop / 3 < found < 3 * drop:
                return False
        return True

    def higher_point(self) -> FloatArray | None:
        """A way off a saddle, a minimum or a plateau, where the slope shows none."""
        kernel, span = self.kernel, self.separation.span
        turned = np.linalg.eigh(span @ self._observed[0] @ span.T)[1].T @ span
        enough = self.optimum.loglike + max(1e-4, 1e3 * kernel.gauge.noise)
        sizes = np.maximum(np.abs(kernel.point(self.theta)), np.maximum(kernel.gauge.own, 1.0))
        for direction in np.vstack([turned, -turned]):
            farthest = 1e4 / np.max(np.abs(kernel.to_params @ direction) / sizes)
            for distance in farthest * 2.0 ** np.arange(-60, 1):
                theta = self.theta + distance * direction
                found = kernel.objective.total(kernel.point(theta))
                if found > enough and not _is_rounding(kernel, self.optimum, theta):
                    return kernel.point(theta)
                if not self.optimum.loglike - 1 < found <= enough:
                    break
        return None

    def troubles(self) -> list[Trouble]:
        found = [trouble for trouble in super().troubles() if trouble[0] is not SeparationWarning]
        if not self.converged:
            advice = " Try another start, and give in bounds= any limits that loglike has."
            found[0] = (ConvergenceWarning, found[0][1] + advice)
        if self.separation:
            rows, is_open = self.kernel.to_params, self.separation.is_open
            monotone = any(is_open(row) != is_open(-row) for row in rows)
            cause = (
                "it keeps rising on the way to infinity"
                if monotone
                else "it is flat there, still rising, or not smooth"
            )
            names = self.problem.describe(self.infinite(rows))
            message = (
                f"The likelihood has no single maximum in {names}: {cause}. Those values in params "
                "are only where the fit stopped, and their standard errors are infinite. Fix or "
                "remove a parameter, or try another start."
            )
            found.append((SeparationWarning if monotone else ConvergenceWarning, message))
        return found


def _is_rounding(kernel: NumericKernel, top: Optimum, theta: FloatArray) -> bool:
    """Whether the log-likelihood at `theta` differs from the top by its own rounding error."""
    point = kernel.point(theta)
    site = Site(kernel.objective, point, kernel.objective.total(point))
    change = abs(site.loglike - top.loglike)
    return 1e-5 < change < 30 * rounding_error(site, (kernel.point(top.theta) - point) / 100)


def solve_numerically(
    problem: Problem, start: FloatArray | None, maxiter: int, tol: float, cov_type: str | None
) -> Fit:
    """As `solve`, for a problem in the user's own parameters."""
    check_limits(maxiter, tol)
    sandwich = problem.sampling.chosen(cov_type, problem.rank)
    assert isinstance(problem.kernel, PointwiseKernel)
    objective = problem.kernel.objective
    with np.errstate(all="ignore"):
        point = objective.parameters.start if start is None else start
        objective.check_start(point)
        kernel = NumericKernel(objective, point, calibrate(objective, point))
        _check_written(kernel, kernel.start())
        fit = _climb(problem, kernel, maxiter, tol)
        _check_written(fit.kernel, fit.theta)
        if fit.converged and fit.separation:
            _check_edge(fit.kernel, fit.theta)
    return fit if sandwich is None else replace(fit, sandwich=sandwich)


def _climb(problem: Problem, kernel: NumericKernel, maxiter: int, tol: float) -> NumericFit:
    objective, space, used, last = kernel.objective, problem.coordinates.space, 0, None
    while True:
        steps = min(_STEPS_A_ROUND, maxiter - used)
        found = maximize(
            kernel, space, [kernel.start()], pool=kernel.bounds, maxiter=steps, tol=tol
        )
        if not found.at.valid:
            break
        used += found.iterations
        last = _fit(problem, kernel, replace(found, iterations=used))
        point: FloatArray | None = kernel.point(found.theta)
        if found.loglike - objective.total(kernel.anchor) < 1e-10 + 100 * kernel.gauge.noise:
            point = last.higher_point() if last.separation else None
            used += 1
        if point is None or (used >= maxiter and found.converged and not last.separation):
            return last
        if used >= maxiter:
            break
        used += not found.iterations
        try:
            kernel = NumericKernel(objective, point, calibrate(objective, point, kernel.gauge))
        except NoDerivativeError:
            break
    if last is None:
        raise NoDerivativeError(
            "loglike has no finite derivatives at the start. Start elsewhere, and give in bounds= "
            "any limits that it has."
        )
    return replace(last, optimum=replace(last.optimum, converged=False))


def _check_edge(kernel: NumericKernel, theta: FloatArray) -> None:
    """Refuse a fit that ends where the function does, as no standard error or profile holds."""
    objective, point = kernel.objective, kernel.point(theta)
    parameters = objective.parameters
    nudges = np.diag(1e-9 * np.maximum(np.abs(point), np.abs(parameters.start)))
    for name, value, nudge in zip(parameters.names, point, nudges, strict=True):
        if any(
            parameters.contain(x) and np.isnan(objective.total(x))
            for x in (point - nudge, point + nudge)
        ):
            raise DataError(
                f"The likelihood rises all the way to {name} = {round(value, 9):g}, beyond which "
                "loglike is not finite. Give that limit in bounds=."
            )


def _fit(problem: Problem, kernel: NumericKernel, found: Optimum) -> NumericFit:
    point = kernel.point(found.theta)
    on_bound = kernel.objective.parameters.room(point) == 0
    if on_bound.any():
        alone = on_bound & (np.count_nonzero(kernel.to_params, axis=1) == 1)
        theta = np.where(alone, point / np.diag(kernel.to_params), found.theta)
        found = replace(found, theta=theta)
    edge = " and ".join(f"{problem.names[k]} = {point[k]:g}" for k in np.flatnonzero(on_bound))
    coordinates = Coordinates.of(kernel.to_params, kernel.to_working)
    problem = replace(problem, kernel=kernel, coordinates=coordinates, edge=edge)
    return NumericFit(problem, coordinates.space, None, found, kernel=kernel)


def _check_written(kernel: NumericKernel, theta: FloatArray) -> None:
    """Refuse a written derivative that is not the derivative of the log-likelihood."""
    written = kernel.objective.written.keys() & {"score", "hessian"}
    stencil = kernel.stencil(theta) if written else None
    if stencil is None:
        return
    for kind in sorted(written, reverse=True):
        if kind == "score":
            given, numerical = stencil.score(), stencil.slopes
        else:
            given, numerical = stencil.hessian(), stencil.precise_hessian(from_values=True)
        allowed = 1e-3 * max(np.abs(numerical).max(), stencil.site.target)
        if np.abs(given - numerical).max() > allowed + 1e3 * stencil.site.noise:
            raise ValueError(
                f"{kind} is not the {'first' if kind == 'score' else 'second'} derivative of "
                f"loglike at {stencil.site.point.tolist()}. Correct it, or remove it to have "
                "numerical derivatives."
            )

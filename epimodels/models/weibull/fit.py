"""A Weibull fit: maximized where the likelihood is concave, and reported on survreg's scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.errors import SeparationWarning
from epimodels.estimate import FloatArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.estimates import Trouble
from epimodels.likelihood.fit import Fit, solve
from epimodels.likelihood.kernel import Cuts, Information
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.separation import Separation
from epimodels.likelihood.solver import Optimum, maximize
from epimodels.models.weibull.kernel import HazardKernel, TimeKernel

_TINY_SHAPES = (1e-6, 1e-4)

_TO_INFINITY = (
    "The shape runs to infinity, and Log(scale) to minus infinity: the model can predict every "
    "event time exactly, with nobody followed beyond the predicted time. The likelihood has no "
    "maximum, so no estimate, interval or test holds. Drop terms, or use Exponential."
)
_TO_ZERO = (
    "The shape runs to 0, and Log(scale) to infinity: everybody enters late, and the hazard falls "
    "faster than 1 / time, which no Weibull hazard does. The likelihood has no maximum, so no "
    "estimate, interval or test holds. Use PiecewiseExponential or CoxPH."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeibullFit(Fit):
    """One maximum in either parametrization.

    `suspects` are the directions without a finite estimate, which are the same in both. If there
    is `no_shape`, which says why, then nothing has a standard error.
    """

    known_information: Information
    suspects: FloatArray
    no_shape: str | None
    hazard_fit: "WeibullFit | None" = None

    @cached_property
    def information(self) -> Information:
        return self.known_information

    @cached_property
    def separation(self) -> Separation:
        return Separation(self.problem.kernel, self.space, self.suspects)

    @property
    def escapes(self) -> FloatArray:
        return np.eye(len(self.theta)) if self.no_shape else self.separation.span

    def troubles(self) -> list[Trouble]:
        return [(SeparationWarning, self.no_shape)] if self.no_shape else super().troubles()


def solve_weibull(problem: Problem, start: FloatArray | None, **options: Any) -> WeibullFit:
    """Fit a problem on survreg's scale by way of its proportional-hazards form."""
    kernel, coordinates = problem.kernel, problem.coordinates
    assert isinstance(kernel, TimeKernel)
    concave = replace(problem, kernel=kernel.hazard, coordinates=_as_hazards(problem))
    if start is not None:
        theta = coordinates.columns @ start
        if kernel.hazard.has_shape:
            theta[-1] = np.clip(theta[-1], -20, 20)
        start = concave.coordinates.to_params @ kernel.to_hazard(theta)
    found = solve(concave, start, **options)
    no_shape, point = _why_no_shape(found), found.optimum
    if no_shape:
        point = replace(point, converged=False)
    common: dict[str, Any] = {
        "suspects": np.empty((kernel.size, 0)) if no_shape else found.separation.span.T,
        "no_shape": no_shape,
    }
    hazard_fit = WeibullFit(
        concave, found.space, found.sandwich, point, known_information=found.information, **common
    )
    theta, at = kernel.from_hazard(point.theta), kernel.chained(point.theta, point.at)
    return WeibullFit(
        problem,
        coordinates.space,
        found.sandwich,
        Optimum(theta, at, Cuts.none(kernel.size), point.iterations, point.converged),
        known_information=kernel.carried(point.theta, point.at),
        hazard_fit=hazard_fit,
        **common,
    )


def _as_hazards(problem: Problem) -> Coordinates:
    """The coefficients as log hazard ratios, g - k origin, and then the shape itself."""
    assert isinstance(problem.kernel, TimeKernel)
    kernel, coordinates = problem.kernel.hazard, problem.coordinates
    shear = np.zeros((kernel.size, kernel.size))
    if kernel.has_shape:
        shear[:-1, -1] = kernel.origin
    same = np.eye(kernel.size)
    return Coordinates.of(
        coordinates.to_params @ (same - shear), (same + shear) @ coordinates.to_working
    )


def _why_no_shape(fit: Fit) -> str | None:
    kernel = fit.problem.kernel
    assert isinstance(kernel, HazardKernel)
    if not kernel.has_shape or (fit.converged and 1e-2 < fit.theta[-1] < 1e2):
        return None
    shape = np.eye(kernel.size)[-1]
    if Separation(kernel, fit.space, shape[:, None]).is_open(shape):
        return _TO_INFINITY
    if kernel.totals.from_zero:
        return None
    # The profile likelihood of the shape has one peak, so two points show on which side it is.
    at_lower, at_higher = (
        maximize(
            kernel,
            fit.space.where(shape[None], np.array([value])),
            [np.append(-np.log(value) * kernel.flat, value)],
        ).loglike
        for value in _TINY_SHAPES
    )
    return _TO_ZERO if at_lower >= at_higher else None

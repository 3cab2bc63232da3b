"""A fit that climbs where the likelihood is concave, and is reported on survreg's scale."""

import copy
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
from epimodels.likelihood.lifetimes.kernels import ConcaveKernel, TimeKernel
from epimodels.likelihood.lifetimes.laws import Logistic
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.separation import Separation, flat_directions, moves
from epimodels.likelihood.solver import MAXITER, TOL, Optimum, maximize

_MOST_RESTARTS = 8
_NO_MAXIMUM = "The likelihood has no maximum, so no estimate, interval or test holds."
_TO_INFINITY = (
    "The shape runs to infinity, and Log(scale) to minus infinity: the model can predict every "
    f"event time exactly, with nobody followed beyond the predicted time. {_NO_MAXIMUM} Drop "
    "terms, or use Exponential."
)
_INSIDE = (
    "The shape runs to infinity, and Log(scale) to minus infinity: the model can predict a time "
    f"inside every row's interval, as when they all overlap. {_NO_MAXIMUM} Drop terms, or use "
    "Exponential."
)
_TO_ZERO = (
    "The shape runs to 0, and Log(scale) to infinity: everybody enters late, and the hazard falls "
    f"faster than 1 / time, which no {{}} hazard does. {_NO_MAXIMUM} Use PiecewiseExponential or "
    "CoxPH."
)
_NO_RISE = (
    "The shape runs to 0, and Log(scale) to infinity: each row was seen once, and those seen later "
    f"had not had the event more often. {_NO_MAXIMUM} Use Binomial, or Exponential."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class LifetimeFit(Fit):
    """`concave` is the fit with one scale in (g, k). With `no_maximum`, nothing has an error."""

    concave: Fit
    no_maximum: str | None

    @cached_property
    def information(self) -> Information:
        assert isinstance(self.problem.kernel, TimeKernel)
        return self.problem.kernel.information_at(self.optimum.at)

    @cached_property
    def separation(self) -> Separation:
        """The slopes that have no finite estimate are the same whatever the scales."""
        slopes = self.concave.separation.span.T[:-1, : 0 if self.no_maximum else None]
        suspects = np.pad(slopes, [(0, len(self.theta) - len(slopes)), (0, 0)])
        return Separation(self.problem.objective, self.space, suspects, self.theta)

    @property
    def escapes(self) -> FloatArray:
        return np.eye(len(self.theta)) if self.no_maximum else self.separation.span

    def troubles(self) -> list[Trouble]:
        if self.no_maximum:
            return [(SeparationWarning, self.no_maximum)]
        return super().troubles() + [
            (
                SeparationWarning,
                f"The stratum {name} has so few events that the model could predict all its times "
                "exactly, with a scale of 0. These estimates are only a local maximum of the "
                "likelihood. Merge that stratum with another, or drop terms.",
            )
            for name in self._predictable
        ]

    @cached_property
    def _predictable(self) -> list[str]:
        kernel, common = self.problem.kernel, self.concave.problem.kernel
        assert isinstance(kernel, TimeKernel)
        assert isinstance(common, ConcaveKernel)
        if kernel.scales == 1:
            return []
        few = kernel.sparse_strata()
        found = [j for j in few if _is_predictable(self.concave, replace(common, stratum=j))]
        return [self.problem.names[j - kernel.scales] for j in found]


@dataclass(frozen=True, eq=False, kw_only=True)
class HazardFit(Fit):
    """The maximum of `times`, with a Weibull's log hazard ratios and shape as its coefficients."""

    times: LifetimeFit

    @cached_property
    def best(self) -> Optimum:
        if self.problem.smooths:
            raise ValueError(
                f"{self.problem.smooths[0].name} is penalized on the scale of time, so hazard "
                "ratios have no profile. Use method='wald', or measure='time ratio'."
            )
        return super().best

    @cached_property
    def covariance(self) -> FloatArray:
        assert isinstance(self.problem.kernel, ConcaveKernel)
        jacobian = self.problem.kernel.jacobian(self.theta)
        return jacobian @ self.times.covariance @ jacobian.T

    @cached_property
    def separation(self) -> Separation:
        return Separation(
            self.problem.objective, self.space, self.times.separation.span.T, self.theta
        )

    @property
    def escapes(self) -> FloatArray:
        return self.times.escapes


def as_hazards(fit: Fit) -> Fit:
    """A Weibull or exponential fit whose coefficients are log hazard ratios."""
    if isinstance(fit, LifetimeFit):
        optimum = replace(fit.concave.optimum, converged=fit.converged)
        if fit.problem.smooths and isinstance(common := fit.concave.problem.kernel, ConcaveKernel):
            optimum = replace(optimum, theta=common.from_times(fit.theta))
        return HazardFit(fit.concave.problem, fit.space, fit.sandwich, optimum, times=fit)
    coordinates = fit.problem.coordinates
    opposite = Coordinates.of(-coordinates.to_params, -coordinates.to_working)
    return replace(fit, problem=replace(fit.problem, coordinates=opposite))


def solve_lifetimes(problem: Problem, start: FloatArray | None, **options: Any) -> Fit:
    kernel = problem.kernel
    assert isinstance(kernel, TimeKernel)
    if not kernel.scales:
        return solve(problem, start, **options)
    concave = _with_one_scale(problem, kernel, start if kernel.scales == 1 else None, options)
    common, point = concave.problem.kernel, concave.optimum
    assert isinstance(common, ConcaveKernel)
    theta, no_maximum = common.to_times(point.theta), _why_no_shape(concave, common)
    if kernel.scales == 1 and not problem.smooths:  # survreg's penalty is on the scale of time
        at = common.in_times(point.theta, point.at)
        optimum = replace(point, theta=theta, at=at, pool=Cuts.none(kernel.size))
        found = Fit(problem, problem.coordinates.space, concave.sandwich, optimum)
    else:
        if start is None and not no_maximum:
            start = problem.coordinates.to_params @ np.pad(theta, (0, kernel.scales - 1), "edge")
        if problem.smooths:
            found = _penalized(problem, start, **options)
        else:
            found = _highest_peak(solve(problem, start, **options), kernel, options)
        no_maximum = no_maximum if no_maximum in (_TO_INFINITY, _INSIDE) else None
    fit = LifetimeFit(
        found.problem,
        found.space,
        found.sandwich,
        found.optimum,
        concave=concave,
        no_maximum=no_maximum,
    )
    if no_maximum := no_maximum or _why_endless(fit, kernel):
        return replace(fit, optimum=replace(fit.optimum, converged=False), no_maximum=no_maximum)
    return fit


def _penalized(problem: Problem, start: FloatArray | None, **options: Any) -> Fit:
    """Under a penalty the score is not zero, so the information keeps its terms in the score."""
    observed = copy.copy(problem.kernel)
    observed.expected_is_observed = True
    found = solve(replace(problem, kernel=observed), start, **options)
    return replace(found, problem=replace(found.problem, kernel=problem.kernel))


def _with_one_scale(
    problem: Problem, kernel: TimeKernel, start: FloatArray | None, options: dict[str, Any]
) -> Fit:
    common = ConcaveKernel(kernel if kernel.scales == 1 else kernel.with_one_scale())
    whole, kept = problem.coordinates, len(problem.names) - kernel.scales + 1
    coordinates = common.coordinates(
        Coordinates.of(
            whole.to_params[:kept, : common.size], whole.to_working[: common.size, :kept]
        )
    )
    if start is not None:
        start = coordinates.to_params @ common.from_times(whole.columns @ start)
    one = replace(problem, kernel=common, coordinates=coordinates, names=problem.names[:kept])
    return solve(one, start, **options)


def _highest_peak(fit: Fit, kernel: TimeKernel, options: dict[str, Any]) -> Fit:
    """A stratum with few events can make a second peak, where it has a small scale and its way."""
    for j in kernel.sparse_strata()[:_MOST_RESTARTS] if fit.converged else ():
        row = np.eye(1, kernel.size, kernel.size - kernel.scales + j)
        space = fit.space.where(row, row @ fit.theta - 3)
        start = maximize(kernel, space, [fit.theta - 3 * row[0]]).theta
        other = maximize(kernel, fit.space, [start], maxiter=options["maxiter"], tol=options["tol"])
        if other.converged and other.loglike > fit.optimum.loglike + 1e-6:
            fit = replace(fit, optimum=other)
    return fit


def _is_predictable(fit: Fit, kernel: ConcaveKernel) -> bool:
    return Separation(kernel, fit.space, kernel.shape[:, None]).is_open(kernel.shape)


def _why_no_shape(fit: Fit, kernel: ConcaveKernel) -> str | None:
    if fit.converged and 1e-2 < fit.theta[-1] < 1e2 and not fit.separation:
        return None
    likelihood = kernel.times.likelihood
    has_intervals = kernel.times.rows.sample(1).outcome.y.right is not None
    if _is_predictable(fit, kernel):
        return _INSIDE if has_intervals else _TO_INFINITY
    if likelihood._totals.spread or (fit.converged and fit.theta[-1] > 1e-2):
        return None
    # The profile likelihood of the shape has one peak, so two points show on which side it is.
    at_lower, at_higher = (
        maximize(kernel, fit.space.where(kernel.shape[None], np.array([k])), [k * kernel.shape])
        for k in likelihood._law.tiny_shapes
    )
    if at_lower.loglike < max(at_higher.loglike, fit.optimum.loglike - 1e-2):
        return None
    return _NO_RISE if has_intervals else _TO_ZERO.format(likelihood._distribution)


def _why_endless(fit: LifetimeFit, kernel: TimeKernel) -> str | None:
    """Where the likelihood is not concave, it can level off or grow in other ways too."""
    if kernel.scales == 1 and not isinstance(kernel.likelihood._law, Logistic):
        return None
    problem, log_scales = fit.problem, fit.theta[-kernel.scales :]
    endless = np.zeros(len(problem.names), dtype=bool)
    if fit.converged or fit.iterations > 30:
        flat = flat_directions(fit.information.finite, fit.separation.finite_part(), kernel.weight)
        moved = np.abs(flat.T) * (np.abs(flat.T) > 1e-2)
        endless = moves(problem.coordinates.to_params, moved)
    if not fit.converged:
        endless[-kernel.scales :] |= np.abs(log_scales) > 6
    if not endless.any():
        return None
    if kernel.scales > 1 and endless[-kernel.scales :].any():
        endless[: -kernel.scales] = False
        cause = "the scale of {} runs to 0 or infinity, as such a stratum has too few events"
        remedy = "Merge it with another, or drop strata()"
    else:
        cause = "{} can run to infinity, as the hazard after late entry falls like 1 / time"
        remedy = "Use Weibull, PiecewiseExponential or CoxPH"
    cause = cause.format(problem.describe(endless))
    return f"There is no finite estimate: {cause}. {_NO_MAXIMUM} {remedy}."


def intercept_only(problem: Problem) -> float:
    """The log-likelihood with an intercept alone, even if the formula has none, as in survreg."""
    kernel = problem.kernel
    assert isinstance(kernel, TimeKernel)
    totals, rows = kernel.likelihood._totals, kernel.rows.transformed(_intercept_alone)
    first = np.append(np.log(totals.exposure / totals.events), np.zeros(kernel.scales))
    null = replace(
        problem,
        kernel=replace(kernel, rows=rows, patterns=rows, first=first),
        coordinates=Coordinates.scaled(np.ones(len(first))),
        names=("(Intercept)", *problem.names[len(problem.names) - kernel.scales :]),
        terms=(),
        smooths=(),
        penalty=None,
    )
    found = solve_lifetimes(null, None, maxiter=MAXITER, tol=TOL, cov_type=None)
    return found.optimum.loglike + kernel.constant()


def _intercept_alone(design: FloatArray) -> FloatArray:
    return np.ones((len(design), 1))

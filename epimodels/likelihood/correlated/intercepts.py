"""What the likelihoods of a normal random intercept share, and their fit."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from epimodels.design.blocks import Table
from epimodels.errors import BoundaryWarning, ConvergenceWarning, DataError
from epimodels.estimate import FloatArray, critical_value
from epimodels.likelihood.correlated.groups import Groups
from epimodels.likelihood.estimates import Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.kernel import (
    DIRECTION_TOLERANCE,
    EDGE_TOLERANCE,
    Cuts,
    Evaluation,
    Information,
    Kernel,
)
from epimodels.likelihood.penalty import Penalty
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.profile import Profile
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.smoothing import first_penalty, smoothed
from epimodels.likelihood.solver import Optimum, evaluate, maximize

_ACCURATE = 1e-4  # in the log-likelihood, and as a share of the information
_ROUGH_STEPS = 40


class InterceptKernel(Kernel):
    """The parameters are the `width` slopes of the `plain` kernel, and then the variances.

    Those are in units of `scales`, with the intercepts' first. `guess` is a good start, and
    `ordinary` is the maximum at a variance of zero.
    """

    expected_is_observed = False
    largest = np.inf  # variance at which the likelihood can be relied on
    scales: FloatArray
    guess: FloatArray
    ordinary: FloatArray

    def __init__(self, plain: RowKernel) -> None:
        assert isinstance(plain.rows, Table)
        order, self.groups = Groups.sorting(plain.rows.frame)
        self.plain, self.rows, self.width = plain, plain.rows.take(order), plain.size

    @abstractmethod
    def _inside(self, theta: FloatArray) -> Evaluation:
        """`evaluate`, for a variance that is not negative."""

    @abstractmethod
    def predicted(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each cluster's likeliest intercept, its variance, and its derivatives by the slopes."""

    def finer(self) -> Self | None:
        """A more accurate version, if this is an approximation that can be bettered."""
        return None

    def under(self, penalty: Penalty) -> Self:
        """The version that goes with a penalty on the slopes."""
        return self

    def start(self) -> FloatArray:
        return np.append(self.plain.start(), self.guess[self.width :])

    def evaluate(self, theta: FloatArray) -> Evaluation:
        if theta[self.width] < -EDGE_TOLERANCE:
            return Evaluation.invalid(self.size)
        return self._inside(theta)

    def variances(self, theta: FloatArray) -> FloatArray:
        return (
            np.where(theta[self.width :] < 10 * EDGE_TOLERANCE, 0.0, theta[self.width :])
            * self.scales
        )

    def has_run_off(self, theta: FloatArray) -> bool:
        return bool(self.variances(theta)[0] > self.largest)

    def information(self, theta: FloatArray) -> Information:
        """At 0 the variance is held by its bound, and its curvature may have either sign."""
        normal = np.eye(1, self.size, self.width) * (self.variances(theta)[0] == 0)
        edge, free = normal.T @ normal, 1 - normal
        return Information(self.evaluate(theta).information * free * free.T + edge, edge)

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        bound = Cuts.through_origin(-np.eye(1, self.size, self.width))
        return bound[bound.slack(theta) < -EDGE_TOLERANCE / 100]

    def obstacles(self, direction: FloatArray) -> Cuts | None:
        """Those of the ordinary model, with the variances held where they are."""
        found = self.plain.obstacles(direction[: self.width])
        assert found is not None
        held = np.diag(np.sign(direction))[self.width :]
        slopes = np.pad(found.normals, [(0, 0), (0, len(held))])
        return Cuts.through_origin(
            np.vstack([slopes, held[held @ direction > DIRECTION_TOLERANCE]])
        )

    def gap(self, other: Self, theta: FloatArray) -> float:
        """How far two approximations are apart, in the log-likelihood or the information."""
        ours, theirs = evaluate(self, theta), evaluate(other, theta)
        sizes = np.abs(np.diag(theirs.information)) + 1e-4
        shares = np.abs(np.diag(ours.information - theirs.information)) / sizes
        return max(abs(ours.loglike - theirs.loglike), shares.max()) if ours.valid else np.inf


@dataclass(frozen=True, eq=False)
class InterceptFit(Fit):
    """`inaccuracy` is the kernel's `gap` from the version before it."""

    inaccuracy: float = 0.0

    @property
    def kernel(self) -> InterceptKernel:
        assert isinstance(self.problem.kernel, InterceptKernel)
        return self.problem.kernel

    def variance_limits(self, alpha: float) -> tuple[float, float, float]:
        """The profile's limits, and the p-value of a variance of zero, which is on the edge."""
        kernel = self.kernel
        row = self.problem.coordinates.to_params[kernel.width]
        profile = Profile(self, row, "the variance", ceiling=kernel.largest)
        (lower, upper), finer = profile.limits(alpha), kernel.finer()
        far = profile.at(upper).optimum.theta if finer and 0 < upper < np.inf else self.theta
        if finer and kernel.gap(finer, far) > _ACCURATE:  # a larger variance may need more nodes
            problem = replace(self.problem, kernel=finer)
            found = maximize(problem.objective, self.space, [self.theta])
            return replace(self, problem=problem, optimum=found).variance_limits(alpha)
        if self.on_boundary:
            return 0.0, upper, 1.0
        root = profile.at(0.0).root
        return lower * (root > critical_value(alpha)), upper, float(special.ndtr(-root))

    def share_limits(self, alpha: float) -> tuple[float, float]:
        """The profile's limits for the first of two variances, as a share of their sum."""
        between, within = self.problem.coordinates.to_params[self.kernel.width :]
        estimate = float(between @ self.theta / ((between + within) @ self.theta))

        def excess(share: float) -> float:
            row = (1 - share) * between - share * within
            space = self.space.where(row[None] / np.linalg.norm(row), np.zeros(1))
            start = self.theta.copy()
            start[-2] = share / (1 - share) * (within @ start) / between[-2]
            found = maximize(self.problem.objective, space, [start], tol=1e-5)
            drop = self.best.loglike - found.loglike
            return float(np.sqrt(max(2 * drop, 0.0)) - critical_value(alpha))

        lower, upper = (
            optimize.brentq(excess, estimate, end, xtol=1e-10) if excess(end) > 0 else round(end)
            for end in (0.0, 1 - 1e-6 * (1 - estimate))
        )
        return lower, upper

    def troubles(self) -> list[Trouble]:
        found = [trouble for trouble in super().troubles() if trouble[0] is not BoundaryWarning]
        if self.on_boundary:
            message = (
                "The variance between clusters is estimated as 0, so this is the ordinary fit, "
                "without random intercepts. The upper limit in `variance` says how large a "
                "variance the data allow, and method='profile' gives intervals that allow for it."
            )
            found.append((BoundaryWarning, message))
        variance = self.kernel.variances(self.theta)[0]
        if self.inaccuracy > 100 * _ACCURATE or self.kernel.has_run_off(self.theta):
            message = (
                f"The variance is so large ({variance:.3g}) that the quadrature is not to be "
                "trusted, and it may be infinite: the clusters and terms nearly decide the "
                "outcome. Drop terms, or use em.GEE."
            )
            found.append((ConvergenceWarning, message))
        return found


def solve_intercepts(
    problem: Problem, kernel: InterceptKernel, start: FloatArray | None, maxiter: int, tol: float
) -> InterceptFit:
    """Refine the kernel until that changes nothing, and keep the finer of the last two."""
    space, gap, steps = problem.coordinates.space, 0.0, 0
    starts = (
        [kernel.guess] if start is None else [problem.coordinates.columns @ start, kernel.guess]
    )
    if problem.smooths and problem.penalty is None:
        problem, kernel, theta = _with_penalty(
            problem, kernel, starts[0], (min(maxiter, _ROUGH_STEPS), tol)
        )
        starts = [theta]
    while finer := kernel.finer():
        allowed, objective = (
            min(maxiter - steps, _ROUGH_STEPS),
            replace(problem, kernel=kernel).objective,
        )
        rough = maximize(objective, space, starts, good_enough=np.inf, maxiter=allowed, tol=1e-3)
        gap, steps = kernel.gap(finer, rough.theta), steps + rough.iterations
        kernel, starts = finer, [rough.theta]
        if gap < _ACCURATE:
            break
    problem = replace(problem, kernel=kernel)
    objective = problem.objective
    found = maximize(objective, space, starts, maxiter=maxiter - steps, tol=tol)
    if found.converged and evaluate(objective, kernel.ordinary).loglike > found.loglike + 1e-9:
        found = maximize(objective, space, [kernel.ordinary], tol=tol)  # a second, higher maximum
    if kernel.has_run_off(found.theta):  # the quadrature then has more peaks, further out
        start = np.append(4 * found.theta[:-1], 16 * found.theta[-1])
        other = maximize(objective, space, [start], maxiter=_ROUGH_STEPS, tol=tol)
        found = other if other.converged and other.loglike > found.loglike else found
    found = replace(found, iterations=steps + found.iterations)
    return InterceptFit(problem, space, None, found, inaccuracy=gap)


def _with_penalty(
    problem: Problem, kernel: InterceptKernel, theta: FloatArray, limits: tuple[int, float]
) -> tuple[Problem, InterceptKernel, FloatArray]:
    """The curves' smoothness depends on the kernel, whose nodes and REML depend on the curves."""

    def make(problem: Problem, optimum: Optimum) -> Fit:
        return Fit(problem, problem.coordinates.space, None, optimum)

    kernel = kernel.under(penalty := first_penalty(problem))
    for _ in range(_ROUGH_STEPS):
        problem, found = smoothed(replace(problem, kernel=kernel), theta, limits, make, None)
        penalty = problem.penalty or penalty
        theta, better = found.theta, kernel.finer() or kernel.under(penalty)
        if kernel.has_run_off(theta):
            raise DataError(
                f"The smoothness of {problem.smooths[0].name} cannot be chosen: the clusters and "
                "terms nearly decide the outcome, so the variance runs off. Use a straight line, "
                "or rcs() with few knots."
            )
        if not kernel.gap(better, theta) > _ACCURATE:
            break
        kernel = better
    return problem, kernel.under(penalty), theta

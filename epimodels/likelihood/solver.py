"""The one maximizer: Newton's method with a bounded step, halving, and linear limits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epimodels.estimate import FloatArray
from epimodels.likelihood.edges import MAX_ROUNDS, limited_step, valid_point
from epimodels.likelihood.kernel import Cuts, Evaluation, Kernel
from epimodels.likelihood.linalg import MANY, Subspace, invert

MAXITER = 200
TOL = 1e-9
_PILOT_ITERATIONS = 12  # a sample that needs more is separated, and would mislead
_HALVINGS = 50


@dataclass(frozen=True)
class Optimum:
    """Where the solver stopped. With no valid point in the space, `loglike` is minus infinity."""

    theta: FloatArray
    at: Evaluation
    pool: Cuts
    iterations: int
    converged: bool

    @property
    def loglike(self) -> float:
        return float(self.at.loglike)

    @property
    def held_by(self) -> FloatArray:
        """Normals of the limits that the point rests on."""
        return self.pool.normals[self.pool.slack(self.theta) < 1e-9]


def evaluate(kernel: Kernel, theta: FloatArray) -> Evaluation:
    """The kernel's evaluation, with overflow of any kind turned into an invalid point."""
    with np.errstate(all="ignore"):
        found = kernel.evaluate(theta)
        return found if found.valid else Evaluation.invalid(kernel.size)


def find_maximum(
    kernel: Kernel, space: Subspace, start: FloatArray | None, maxiter: int, tol: float
) -> Optimum:
    """Maximize from the user's start, else from the maximum on a sample or the kernel's start."""
    pool = Cuts.none(kernel.size)
    if start is not None:
        first = _tamed(kernel, space, space.nearest(start))
    elif maxiter > _PILOT_ITERATIONS and (pilot := _pilot(kernel)) is not None:
        rough = maximize(pilot, space, [pilot.start()], maxiter=_PILOT_ITERATIONS, tol=1e-2)
        usable = rough.converged and np.abs(rough.theta).max(initial=0.0) < 15
        starts = [rough.theta, 0.9 * rough.theta + 0.1 * kernel.start()] if usable else []
        first = _first_point(kernel, space, [*starts, kernel.start()], pool, -np.inf)
    else:
        first = _first_point(kernel, space, [kernel.start()], pool, -np.inf)
    return _climb(kernel, space, *first, pool, maxiter, tol)


def _pilot(kernel: Kernel) -> Kernel | None:
    """A sample with few events for each level of a wide factor would only be found separated."""
    pilot = kernel.pilot()
    return None if pilot and kernel.size >= MANY and pilot.weight < kernel.size**2 / 10 else pilot


def maximize(
    kernel: Kernel,
    space: Subspace,
    starts: Iterable[FloatArray],
    *,
    pool: Cuts | None = None,
    good_enough: float = -np.inf,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Optimum:
    """Maximize over `space`, from the first start above `good_enough` or else the best."""
    pool = Cuts.none(kernel.size) if pool is None else pool
    theta, at = _first_point(kernel, space, starts, pool, good_enough)
    return _climb(kernel, space, theta, at, pool, maxiter, tol)


def predicted_start(near: Optimum, space: Subspace) -> FloatArray:
    """Where in `space` the likelihood would be highest if it were quadratic around `near`."""
    information, theta = near.at.information, space.nearest(near.theta)
    ridge = 1e-8 * np.abs(information).max(initial=0.0) + 1e-12
    information = information + ridge * np.eye(len(theta))
    step = invert(information, space.basis) @ (information @ (near.theta - theta))
    return np.asarray(theta + step)


def _first_point(
    kernel: Kernel, space: Subspace, starts: Iterable[FloatArray], pool: Cuts, good_enough: float
) -> tuple[FloatArray, Evaluation]:
    tried = []
    for start in starts:
        theta = space.nearest(start)
        tried.append((theta, evaluate(kernel, theta)))
        if tried[-1][1].loglike > good_enough:
            return tried[-1]
    for theta in [theta for theta, at in tried if not at.valid]:
        inside = valid_point(kernel, space, theta, pool)
        if inside is None:
            break
        tried.append((inside, evaluate(kernel, inside)))
        if tried[-1][1].loglike > good_enough:
            break
    return max(tried, key=lambda point: point[1].loglike)


def _tamed(kernel: Kernel, space: Subspace, start: FloatArray) -> tuple[FloatArray, Evaluation]:
    """The start, drawn towards the kernel's own for as long as it is invalid or absurdly poor."""
    safe, at_safe = _first_point(kernel, space, [kernel.start()], Cuts.none(kernel.size), -np.inf)
    poor = at_safe.loglike - 100 - 2 * abs(at_safe.loglike)
    for _ in range(_HALVINGS):
        at = evaluate(kernel, start)
        if at.loglike > poor:
            return start, at
        start = (start + safe) / 2
    return safe, at_safe


def _climb(
    kernel: Kernel,
    space: Subspace,
    theta: FloatArray,
    at: Evaluation,
    pool: Cuts,
    maxiter: int,
    tol: float,
) -> Optimum:
    if not at.valid or not space.dimension:
        return Optimum(theta, at, pool, 0, converged=not space.dimension)
    negligible = max(1e-11 * min(1.0, kernel.weight), 1e-14 * kernel.weight)
    last_gain, last_length, stalls = np.inf, np.inf, 0
    for iteration in range(maxiter + 1):
        for _ in range(MAX_ROUNDS):
            step = _step(space, theta, at, pool)
            gain, length = abs(float(at.score @ step)), float(np.abs(step).max())
            if length <= tol and gain <= tol / 10:
                return Optimum(theta + step, _predicted(at, step), pool, iteration, True)
            # Steps that gain nothing and do not shrink follow a flat ridge, or rounding error.
            if max(gain, last_gain) <= negligible and length > last_length / 10:
                return Optimum(theta, at, pool, iteration, True)
            if iteration == maxiter:
                return Optimum(theta, at, pool, iteration, False)
            trial = evaluate(kernel, theta + step)
            if trial.valid:
                break
            found = kernel.cuts(theta + step, 0.0)
            known, pool = len(pool), pool.extended(found[~found.strict], theta + step)
            if len(pool) == known:
                break
        noise = 1e-12 * (abs(at.loglike) + kernel.weight)
        for _ in range(_HALVINGS):
            if trial.loglike >= at.loglike + 1e-4 * (at.score @ step) - noise:
                break
            step = step / 2
            trial = evaluate(kernel, theta + step)
        else:
            return Optimum(theta, at, pool, iteration, bool(gain <= 100 * negligible))
        # A step that was halved to nothing is no progress, and will be the next one too.
        is_nothing = np.abs(step).max() < 1e-9 * length and trial.loglike <= at.loglike + noise
        if (stalls := stalls + 1 if is_nothing else 0) == 3:
            return Optimum(theta, at, pool, iteration, bool(gain <= 100 * negligible))
        theta, at, last_gain, last_length = theta + step, trial, gain, length
    raise AssertionError("the last iteration returns")


def _step(space: Subspace, theta: FloatArray, at: Evaluation, pool: Cuts) -> FloatArray:
    basis = space.basis
    radius = max(5.0, float(np.abs(theta).max()))
    information = space.restricted(at.information)
    normals = pool.normals @ basis
    return basis @ limited_step(information, at.score @ basis, normals, pool.slack(theta), radius)


def _predicted(at: Evaluation, step: FloatArray) -> Evaluation:
    """The evaluation after a step so short that another pass would only confirm it."""
    score = at.score - at.information @ step
    return Evaluation(at.loglike + float((at.score + score) @ step) / 2, score, at.information)

"""How strong each penalty is: enough to leave its degrees of freedom, or as the data choose.

Near a fit the log-likelihood is quadratic. With all else profiled out, a term's penalized
combinations have an information with eigenvalues d, and a score z at zero. At the strength L they
have sum d / (d + L) degrees of freedom, and twice the restricted log-likelihood is

    sum z^2 / (d + L) / dispersion - sum log(1 + d / L).

So each new strength costs no pass over the data. Fits and choices alternate until they agree.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.kernel import Kernel
from epimodels.likelihood.linalg import invert, null_space
from epimodels.likelihood.penalty import Penalty, Smooth
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.solver import Optimum, find_maximum, maximize

_ROUNDS = 100
_NUDGES = (1e-4, -1e-4)  # of the working parameters, for a derivative of the information
_SPAN = np.log([1e-10, 1e5])  # of a strength over the largest eigenvalue


def smoothed(
    problem: Problem,
    start: FloatArray | None,
    limits: tuple[int, float],
    make: Callable[[Problem, Optimum], Any],
    dispersion: Callable[[Any], float] | None,
) -> tuple[Problem, Optimum]:
    """The problem with its penalty, and its maximum. `make` turns those into a `Fit`."""
    (maxiter, tol), space, penalty = limits, problem.coordinates.space, first_penalty(problem)
    problem = replace(problem, penalty=penalty)
    optimum = find_maximum(problem.objective, space, start, maxiter, max(tol, 1e-2))
    steps, change, is_exact = optimum.iterations, np.inf, False
    pace, last = np.ones(len(penalty.roots)), np.zeros(len(penalty.roots))
    for turn in range(_ROUNDS):
        if not optimum.at.valid:
            break
        fit, theta = make(problem, optimum), optimum.theta
        plain = fit.information.finite - penalty.matrix
        scale = 1.0 if dispersion is None else dispersion(fit)
        penalty = replace(penalty, inflations=_inflations(fit, plain, scale), dispersion=scale)
        strengths, moved = _chosen(fit, penalty, plain, np.inf if turn < 4 else 8 / turn)
        is_noise = turn > 12 and change <= moved < 1e-3  # as of numerical derivatives
        if is_exact and (moved < 100 * tol or is_noise or not optimum.converged):
            break
        if turn == _ROUNDS - 1:
            penalty = replace(penalty, settled=False)
            break
        step = np.log(strengths / penalty.strengths)
        if turn > 3:  # by the secant, where steps swing to and fro or creep
            shrinks = (last - step) * last > 0
            pace = np.clip(
                np.divide(pace * last, last - step, 0 * pace + 1, where=shrinks), 0.02, 2
            )
        strengths, last = penalty.strengths * np.exp(pace * step), step
        bare, penalty = (
            penalty.applied(theta, optimum.at, -1),
            replace(penalty, strengths=strengths),
        )
        problem, at = replace(problem, penalty=penalty), penalty.applied(theta, bare)
        change, is_exact = moved, is_exact or moved < 1e-3 or turn > 8
        optimum = maximize(
            problem.objective,
            space,
            [theta + invert(at.information, space.basis) @ at.score, theta],
            pool=optimum.pool,
            good_enough=at.loglike - 1e-6 * scale,
            maxiter=maxiter,
            tol=tol if is_exact else max(tol, 1e-4),
        )
        steps += optimum.iterations + 1
    return replace(problem, penalty=penalty), replace(optimum, iterations=steps)


def first_penalty(problem: Problem) -> Penalty:
    kernel, coordinates = problem.kernel, problem.coordinates
    if type(kernel).penalty is not Kernel.penalty:
        raise ValueError(
            f"{problem.smooths[0].name} has a penalty of its own, and cannot be combined with "
            "Firth's. Leave out firth=True, or use rcs() or ns()."
        )
    roots = []
    for name, columns, spline in problem.smooths:
        roots.append(spline.root @ coordinates.to_params[columns])
        # An aliased coefficient is held at 0, which is harmless only if the penalty ignores that.
        aliased = np.eye(len(problem.names))[:, coordinates.aliased]
        ties = aliased - coordinates.to_params @ coordinates.columns @ aliased
        if np.any(np.abs(spline.root @ ties[columns]) > 1e-5 * np.abs(ties).max(axis=0)):
            raise _too_little(name)
    strengths = [kernel.weight / 10 / np.sum(root**2) for root in roots]
    return Penalty(tuple(roots), np.array(strengths), np.ones(len(roots)))


def _too_little(name: str) -> DataError:
    return DataError(
        f"The data say too little of the shape of {name}: its variable has few distinct values or "
        "long gaps, or strata or other terms account for it. Use fewer degrees of freedom, a "
        "logarithm, or rcs()."
    )


def _inflations(fit: Any, plain: FloatArray, dispersion: float) -> FloatArray:
    """With design effects, neither the scale of sampling weights nor clustering decides a curve."""
    roots = fit.problem.penalty.roots
    if fit.sandwich is None:
        return np.full(len(roots), dispersion)
    meat = fit.sandwich.covariance(fit.problem.kernel.scores(fit.theta))
    slopes = [root @ fit.bread for root in roots]
    ratios = np.array([np.sum(a @ meat * a) / np.sum(a @ plain * a) for a in slopes])
    return np.where(ratios > 0, ratios, 1.0)


def _chosen(
    fit: Any, penalty: Penalty, plain: FloatArray, reach: float
) -> tuple[FloatArray, float]:
    """New strengths, and the most that they change a term's degrees of freedom."""
    basis, roots = fit.space.basis, np.vstack(penalty.roots)
    free = basis @ null_space(roots @ basis / np.linalg.norm(roots, axis=1)[:, None])
    back = basis @ np.linalg.pinv(roots @ basis)
    information = back.T @ _profiled(plain, free) @ back
    owner = np.arange(len(penalty.roots)).repeat([len(root) for root in penalty.roots])
    strengths, moved = penalty.strengths.copy(), np.zeros(len(penalty.roots))
    score = (information + np.diag(strengths[owner])) @ roots @ fit.theta
    scales = [_scale(fit, penalty, plain, k) for k in range(len(strengths))]
    for _ in range(1 if len(strengths) == 1 else 4):
        for k, smooth in enumerate(fit.problem.smooths):
            own, old = owner == k, penalty.strengths[k]
            others = information[np.ix_(~own, ~own)] + np.diag(strengths[owner][~own])
            carried = np.linalg.solve(others, information[np.ix_(~own, own)]).T
            d, vectors = np.linalg.eigh(
                information[np.ix_(own, own)] - carried @ information[np.ix_(~own, own)]
            )
            if not d[-1] > 1e-10 * fit.problem.kernel.weight * np.sum(back[:, own] ** 2):
                raise _too_little(smooth.name)
            d, z = np.maximum(d, 0.0), (score[own] - carried @ score[~own]) @ vectors
            strengths[k] = _strength(smooth, d, z**2 / scales[k], old, reach)
            moved[k] = abs(np.sum(d / (d + strengths[k]) - d / (d + old)))
    return strengths, float(moved.max())


def _profiled(information: FloatArray, free: FloatArray) -> FloatArray:
    return information - information @ invert(information, free) @ information


def _scale(fit: Any, penalty: Penalty, plain: FloatArray, k: int) -> float:
    """The inflation, adjusted for the information's changing with the fit, as Laplace's does."""
    spline, root, kernel = fit.problem.smooths[k].spline, penalty.roots[k], fit.problem.kernel
    drift = -penalty.strengths[k] * fit.bread @ (root.T @ (root @ fit.theta))  # by log strength
    length = np.sqrt(abs(drift @ plain @ drift) / kernel.weight)
    trace, is_held = 0.0, fit.on_boundary and not fit.problem.unlisted
    if spline.df is None and spline.strength is None and length > 0 and not is_held:
        ahead, behind = (_information(kernel, fit.theta + h / length * drift) for h in _NUDGES)
        own = slice(kernel.size - fit.problem.unlisted)  # a variance is not integrated out
        change = (fit.bread * (ahead - behind))[own, own]
        trace = np.nan_to_num(np.sum(change)) * length / np.ptp(_NUDGES)
    left = max(len(root) - penalty.lost(fit.bread)[k], 1e-12)
    return float(penalty.inflations[k] * np.clip(1 - trace / left, 0.5, 2))


def _information(kernel: Kernel, theta: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        if not kernel.expected_is_observed:
            return kernel.information(theta).finite
        at = kernel.evaluate(theta)
    return at.information if at.valid else at.information * np.nan


def _strength(
    smooth: Smooth, d: FloatArray, squares: FloatArray, old: float, reach: float
) -> float:
    """An estimated strength stays within `reach` of the `old`, so as not to jump between peaks."""
    spline, (low, high) = smooth.spline, np.log(d[-1]) + _SPAN
    if spline.strength is not None:
        return spline.strength

    def freedom(rho: float) -> float:
        return float(np.sum(d / (d + np.exp(rho))))

    def slope(rho: float) -> float:
        return freedom(rho) - float(np.exp(rho) * np.sum(squares / (d + np.exp(rho)) ** 2))

    if (df := spline.df) is not None:
        if freedom(low) < df - 1:
            raise _too_little(smooth.name)
        return float(np.exp(brentq(lambda rho: freedom(rho) + 1 - df, low, high + 30)))
    first, last = np.clip(np.log(old) + np.array([-reach, reach]), low, high)
    grid = np.linspace(first, last, 150)
    tried = np.exp(grid)[:, None]
    best = np.sum(squares / (d + tried) - np.log1p(d / tried), axis=1).argmax()
    left, right = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(
        np.exp(brentq(slope, left, right) if slope(left) > 0 > slope(right) else grid[best])
    )

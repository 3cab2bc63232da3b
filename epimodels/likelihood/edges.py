"""Staying inside the valid parameters.

Every row of data is a linear limit, but few of them matter. Each routine here works with a
small pool of cuts, and asks the kernel for more only when its answer breaks one.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linprog

from epimodels.estimate import FloatArray
from epimodels.likelihood.kernel import Cuts, Kernel
from epimodels.likelihood.linalg import (
    Subspace,
    least_distance,
    newton_step,
    null_space,
    safe_curvature,
)

MAX_ROUNDS = 200
_MARGINS = (1e-2, 1e-4, 1e-6, 1e-8)


def limited_step(
    information: FloatArray,
    score: FloatArray,
    normals: FloatArray,
    slack: FloatArray,
    radius: float,
) -> FloatArray:
    """The Newton step subject to ``normals @ step <= slack``."""
    free = newton_step(information, score, radius)
    if np.all(normals @ free <= slack):
        return free
    # A well-conditioned stand-in for the information finds which limits hold the step.
    slack = np.maximum(slack, 0.0)
    values, vectors = safe_curvature(information, score, radius, floor=1e-8)
    root = vectors / np.sqrt(values)
    step = root @ (score @ root)
    solution = least_distance(normals @ root, slack - normals @ step)
    if solution is None:  # only by rounding, as standing still is allowed
        return free
    step, active = step + root @ solution[0], solution[1]
    # On that face the true information gives the exact step, taken as far as other limits allow.
    step += np.linalg.lstsq(normals[active], (slack - normals @ step)[active], rcond=1e-9)[0]
    face = null_space(normals[active])
    rest = face @ newton_step(
        face.T @ information @ face, (score - information @ step) @ face, radius
    )
    speed, room = normals @ rest, np.maximum(slack - normals @ step, 0.0)
    blocking = speed > room + 1e-13
    return np.asarray(step + np.min(room[blocking] / speed[blocking], initial=1.0) * rest)


def valid_point(kernel: Kernel, space: Subspace, near: FloatArray, pool: Cuts) -> FloatArray | None:
    """The point of `space` nearest to `near` that keeps clear of the strict limits, if any."""
    for margin in _MARGINS:
        for _ in range(MAX_ROUNDS):
            solution = least_distance(pool.normals @ space.basis, pool.slack(near, margin))
            if solution is None:
                break
            theta = near + space.basis @ solution[0]
            found = kernel.cuts(theta, margin)
            larger = pool.extended(found, theta, margin)
            if len(larger) == len(pool):
                if np.all(found.slack(theta)[found.strict] > 0):
                    return theta
                break
            pool = larger
    return None


def farthest(
    objective: FloatArray,
    space: Subspace,
    reach: float,
    broken_by: Callable[[FloatArray], Cuts],
    pool: Cuts,
    futile: float = -np.inf,
) -> tuple[FloatArray, Cuts]:
    """Maximize ``objective @ theta`` within `reach` of the origin of `space`, which is valid.

    The search ends early, at a point that may be invalid, once it cannot exceed `futile`.
    """
    for _ in range(MAX_ROUNDS * 5):
        program = linprog(
            -objective @ space.basis / np.linalg.norm(objective),
            A_ub=pool.normals @ space.basis,
            b_ub=np.maximum(pool.slack(space.origin), 0.0),
            bounds=(-reach, reach),
            options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
        )
        if program.x is None:
            break
        theta = space.origin + space.basis @ program.x
        if objective @ theta <= futile:
            return theta, pool
        larger = pool.extended(broken_by(theta), theta)
        if len(larger) == len(pool):
            return theta, pool
        pool = larger
    raise ArithmeticError(
        "The limits of the parameters could not be worked out, as the covariates are too nearly "
        "dependent. Simplify the formula."
    )

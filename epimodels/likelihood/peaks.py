"""The highest peak of a likelihood that is concave once its last parameter, a spread, is held.

A few large counts that the terms fit exactly favour a spread of 0, while all the others may favour
a wide one. Newton's method finds whichever peak is nearer.
"""

import numpy as np

from epimodels.likelihood.kernel import Kernel
from epimodels.likelihood.linalg import Subspace, invert
from epimodels.likelihood.solver import Optimum, evaluate, maximize

_SPREADS = (0.0, 1e-3, 0.01, 0.1, 0.4, 1.5, 6.0)


def highest_peak(kernel: Kernel, space: Subspace, found: Optimum) -> Optimum:
    last = np.eye(1, kernel.size, kernel.size - 1)
    if not found.converged or np.linalg.norm(last @ space.basis) < 1e-6:
        return found
    spread, held = found.theta[-1], space.where(last, np.zeros(1))
    at = evaluate(kernel, held.nearest(found.theta)) if spread > 1e-9 else found.at
    # Twice the gain that Newton predicts at a spread of 0, with room to spare.
    if at.loglike + at.score @ invert(at.information, held.basis) @ at.score + 10 < found.loglike:
        return found
    best, point = found, found
    for value in _SPREADS:
        starts = [point.theta, kernel.start()]
        point = maximize(kernel, space.where(last, np.array([value])), starts, maxiter=25, tol=0.01)
        rises = point.at.score[-1] > 0
        if (rises and value > spread) or point.loglike > best.loglike + 1e-6:
            other = maximize(kernel, space, [point.theta], pool=found.pool)
            best = other if other.converged and other.loglike > best.loglike + 1e-8 else best
        if value > spread and not rises and point.loglike < best.loglike - 50:
            break
    return best

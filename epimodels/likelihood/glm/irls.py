"""Iteratively reweighted least squares with the start and stopping rule of R's glm.

It is for matching a printout to the last digit. The covariance is that of the last step but one.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from epimodels.design.blocks import Block
from epimodels.design.products import weighted_crossproduct
from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.glm.family import Family
from epimodels.likelihood.linalg import invert
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.likelihood.rows.links import IDENTITY, LINKS, LOGIT

MAXITER = 25
TOL = 1e-8
_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Stop:
    theta: FloatArray
    previous: FloatArray | None
    information: FloatArray
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class IrlsFit(Fit):
    """Reports where R stops. Tests, profiles and warnings still rest on the true maximum."""

    stop: Stop

    @property
    def theta(self) -> FloatArray:
        return self.stop.theta

    @property
    def converged(self) -> bool:
        return self.stop.converged and self._shortfall < 1e-3 * (1 + 1e-4 * abs(self.best.loglike))

    @property
    def iterations(self) -> int:
        return self.stop.iterations

    @cached_property
    def _shortfall(self) -> float:
        """R's rule can also be met by steps that are halved to nothing, short of the maximum."""
        with np.errstate(all="ignore"):
            return self.best.loglike - self.problem.kernel.evaluate(self.theta).loglike

    @cached_property
    def loglike(self) -> float:
        return self.best.loglike - self._shortfall + self.problem.kernel.constant()

    @cached_property
    def bread(self) -> FloatArray:
        return invert(self.stop.information, self.space.basis)

    @property
    def escapes(self) -> FloatArray:
        return self.separation.span[:0]


def iterate(kernel: RowKernel, start: FloatArray | None, maxiter: int, tol: float) -> Stop:
    def step(theta: FloatArray | None) -> tuple[float, FloatArray, FloatArray]:
        return kernel.rows.total(partial(_normal_equations, kernel.sums, theta))

    theta = start
    before, matrix, right = step(theta)
    for iteration in range(1, max(maxiter, 1) + 1):
        if not np.isfinite(before):
            raise _no_start()
        used, new = matrix, np.asarray(np.linalg.lstsq(matrix, right, rcond=1e-18)[0], float)
        for _ in range(max(maxiter, 1) + 1):
            deviance, matrix, right = step(new)
            if np.isfinite(deviance):
                break
            if theta is None:
                raise _no_start()
            new = (new + theta) / 2
        else:
            raise _no_start()
        if abs(deviance - before) < tol * (abs(deviance) + 0.1):
            return Stop(new, theta, used, iteration, True)
        previous, theta, before = theta, new, deviance
    return Stop(new, previous, used, iteration, False)


def pearson(kernel: RowKernel, stop: Stop) -> float:
    """Pearson's chi-square as R has it, with the weights of the last step but one."""
    return kernel.rows.total(partial(_working_squares, kernel.sums, stop))


def _working_squares(sums: BlockSums, stop: Stop, block: Block[RowData]) -> float:
    weights = _Working(sums, stop.previous, block).weights
    return float(np.sum(weights * _Working(sums, stop.theta, block).residuals ** 2))


class _Working:
    """A block's working weights and residuals at `theta`, or at each row's own mean."""

    def __init__(self, sums: BlockSums, theta: FloatArray | None, block: Block[RowData]) -> None:
        family, tally, link = sums.likelihood, block.outcome.y, LINKS[sums.likelihood.link]
        assert isinstance(family, Family)
        size = family._size(tally)
        if theta is None:
            self.eta = eta = link.predictor(family._first_guess(tally))
        else:
            self.eta = eta = sums.inputs(theta, block)[0]
        valid = np.all((eta > family.valid[0]) & (eta < family.valid[1]))
        # R keeps means and their slopes a rounding error away from zero.
        if link == LOGIT:
            eta = np.where(np.abs(eta) > 30, -np.sign(eta) * np.log(_EPS), eta)
        mean, complement, slope = link.mean(eta), link.complement(eta), link.slope(eta)
        if link != IDENTITY:
            floor = _EPS / size if family._family == "poisson" else _EPS
            mean, slope = np.maximum(mean, floor), np.maximum(slope, floor)
            complement = np.maximum(complement, _EPS)
        self.deviance = family._deviances(tally, mean, complement).sum() if valid else np.inf
        self.weights = size * slope**2 / family._variance(mean, complement)
        self.residuals = (tally.events / size - mean) / slope


def _normal_equations(
    sums: BlockSums, theta: FloatArray | None, block: Block[RowData]
) -> tuple[float, FloatArray, FloatArray]:
    """The deviance, and the least squares problem of the next step."""
    at, offset = _Working(sums, theta, block), block.outcome.offset
    response = at.eta + at.residuals - (0.0 if offset is None else offset)
    matrix = weighted_crossproduct(block.design, at.weights)
    return at.deviance, matrix, (at.weights * response) @ block.design


def _no_start() -> DataError:
    return DataError(
        "method='irls' found no valid coefficients, just as R's glm finds none here. Leave out "
        "method= to reach the maximum without start values."
    )

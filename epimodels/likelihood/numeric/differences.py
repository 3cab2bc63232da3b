"""Scores and Hessians by finite differences: quick ones for climbing, precise ones to report."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.numeric.steps import Line, Site

_SCALES = 2.0 ** np.arange(6, -1, -1)


@dataclass(frozen=True, eq=False)
class Stencil:
    """Derivatives at a site, in units of the steps of its lines."""

    site: Site
    lines: list[Line]

    @cached_property
    def steps(self) -> FloatArray:
        return np.column_stack([line.step for line in self.lines])

    @cached_property
    def _sided(self) -> BoolArray:
        return np.array([line.one_sided for line in self.lines])

    @cached_property
    def slopes(self) -> FloatArray:
        return np.array([line.slope for line in self.lines])

    @cached_property
    def _noise(self) -> FloatArray:
        return np.where(self._sided, 30.0, 8.0) * self.site.noise

    def score(self) -> FloatArray:
        written = self.site.objective.derivative("score", self.site.point)
        if written is not None:
            return written @ self.steps
        # Rounding error must not pass for a slope where no curvature would limit the step.
        curvatures = np.array([line.curvature for line in self.lines])
        level = np.maximum(np.abs(self.slopes), np.abs(curvatures) / 10) < self._noise
        return np.where(level, 0.0, self.slopes)

    def hessian(self, precise: bool = False) -> FloatArray:
        written = self.site.objective.derivative("hessian", self.site.point)
        if written is not None:
            return self.steps.T @ written @ self.steps
        if precise:
            return self.precise_hessian()
        hessian = self._differenced_score(1.0)
        hessian = self._crossed(self.lines) if hessian is None else hessian
        return np.where(np.abs(hessian) > self._noise, hessian, 0.0)

    def precise_hessian(self, from_values: bool = False) -> FloatArray:
        def hessian(scale: float) -> FloatArray:
            found = None if from_values else self._differenced_score(scale)
            if found is None:
                return self._crossed([self._scaled(line, scale) for line in self.lines]) / scale**2
            return found

        estimates = np.array([hessian(scale) for scale in _SCALES])
        sided = self._sided | self._sided[:, None]
        return _extrapolated(estimates, sided, 2 * self.site.noise / _SCALES**2)

    def _scaled(self, line: Line, scale: float) -> Line:
        rise, step = self.site.rise, scale * line.step
        second = rise(2 * step) - 2 * rise(step) if line.one_sided else rise(step) + rise(-step)
        return Line(step, line.one_sided, scale * line.slope, second)

    def _crossed(self, lines: list[Line]) -> FloatArray:
        hessian = np.diag([line.curvature for line in lines])
        for (i, a), (j, b) in combinations(enumerate(lines), 2):
            hessian[i, j] = hessian[j, i] = self.site.cross(a, b)
        return hessian

    def _differenced_score(self, scale: float) -> FloatArray | None:
        objective, columns = self.site.objective, []
        if "score" not in objective.written:
            return None
        for line in self.lines:
            back = 0.0 if line.one_sided else -scale
            ends = [self.site.point + node * line.step for node in (scale, back)]
            if not all(map(objective.parameters.contain, ends)):
                return None
            ahead, behind = (objective.derivative("score", end) for end in ends)
            if ahead is None or behind is None:
                return None
            columns.append((ahead - behind) @ self.steps / (scale - back))
        return np.asarray((np.array(columns) + np.transpose(columns)) / 2)


def _extrapolated(estimates: FloatArray, one_sided: BoolArray, noise: FloatArray) -> FloatArray:
    """Richardson's limit of estimates from steps that halve, taking the surest for each element.

    The error of a central difference has even powers of the step only. NaN is never the surest.
    """
    best, least = estimates[-1], np.full(one_sided.shape, np.inf)
    for order in range(1, len(estimates)):
        factor = np.where(one_sided, 2.0, 4.0) ** order
        change = np.diff(estimates, axis=0)
        estimates = estimates[1:] + change / (factor - 1)
        errors = np.abs(change) / np.sqrt(factor)
        for estimate, error, rounding in zip(estimates, errors, noise[order:], strict=True):
            error = error + rounding * np.where(one_sided, 4.0, 1.0)
            best, least = np.where(error < least, estimate, best), np.fmin(error, least)
    return np.asarray(best)

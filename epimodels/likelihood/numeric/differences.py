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

    def score(self) -> FloatArray:
        written = self.site.objective.derivative("score", self.site.point)
        if written is not None:
            return written @ self.steps
        # Rounding error must not pass for a slope where no curvature would limit the step.
        slopes, curvatures = np.array([(line.slope, line.curvature) for line in self.lines]).T
        level = np.maximum(np.abs(slopes), np.abs(curvatures) / 10) < self._noise(1.0)
        return np.where(level, 0.0, slopes)

    def hessian(self, precise: bool = False) -> FloatArray:
        written = self.site.objective.derivative("hessian", self.site.point)
        if written is not None:
            return self.steps.T @ written @ self.steps
        if precise:
            return self.precise_hessian()
        hessian = self._differenced_score(1.0)
        if hessian is None:
            hessian = np.diag([line.curvature for line in self.lines])
            for (i, a), (j, b) in combinations(enumerate(self.lines), 2):
                hessian[i, j] = hessian[j, i] = self.site.cross(a, b)
        return np.where(np.abs(hessian) > self._noise(1.0), hessian, 0.0)

    def precise_score(self) -> FloatArray:
        def slopes(scale: float) -> FloatArray:
            ahead, behind = self._rises(scale)
            return np.where(self._sided, ahead, (ahead - behind) / 2) / scale

        estimates = np.array([slopes(scale) for scale in _SCALES])
        return _extrapolated(estimates, self._sided, self.site.noise / _SCALES)

    def precise_hessian(self, from_values: bool = False) -> FloatArray:
        def hessian(scale: float) -> FloatArray:
            found = None if from_values else self._differenced_score(scale)
            return self._second_differences(scale) if found is None else found

        estimates = np.array([hessian(scale) for scale in _SCALES])
        sided = self._sided | self._sided[:, None]
        return _extrapolated(estimates, sided, 2 * self.site.noise / _SCALES**2)

    def _noise(self, scale: float) -> FloatArray:
        return np.where(self._sided, 30.0, 8.0) * self.site.noise / scale

    def _rises(self, scale: float) -> tuple[FloatArray, FloatArray]:
        """The rise a step ahead, and a step behind, or two ahead if the line is one-sided."""
        rise = self.site.rise
        ahead = [rise(scale * line.step) for line in self.lines]
        behind = [rise(scale * (2 if line.one_sided else -1) * line.step) for line in self.lines]
        return np.array(ahead), np.array(behind)

    def _second_differences(self, scale: float) -> FloatArray:
        ahead, behind = self._rises(scale)
        hessian = np.diag(np.where(self._sided, behind - 2 * ahead, ahead + behind))
        for (i, a), (j, b) in combinations(enumerate(self.lines), 2):
            both = scale * (a.step + b.step)
            mixed = self.site.rise(both) - ahead[i] - ahead[j]
            if not (a.one_sided or b.one_sided):
                mixed = (mixed + self.site.rise(-both) - behind[i] - behind[j]) / 2
            hessian[i, j] = hessian[j, i] = mixed
        return np.asarray(hessian / scale**2)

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

"""Choosing the steps of finite differences: their directions, and their lengths.

A step is as long as makes the second difference stand well clear of rounding error, whatever
the parameter's units. The directions are conjugate, so that correlation costs no accuracy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.numeric.objective import Objective

_EPS = float(np.finfo(float).eps)
_CLEARANCE = 16  # a bound is near if it is within this many steps
NODES = {False: np.array([0.0, -2, -1, 1, 2]), True: np.arange(5.0)}  # by whether one-sided
# The first four derivatives at 0 of the quartic through the nodes, from its rises since 0.
WEIGHTS = {
    sided: np.linalg.inv(np.vander(nodes, increasing=True))[1:, 1:] * np.c_[[1, 2, 6, 24]]
    for sided, nodes in NODES.items()
}


class NoDerivativeError(DataError):
    """The log-likelihood is finite at a point, but not around it."""


class Line(NamedTuple):
    """A step, and the first and second derivatives in units of it."""

    step: FloatArray
    one_sided: bool
    slope: float
    curvature: float


@dataclass(frozen=True, eq=False)
class Site:
    """A valid point, the log-likelihood there, and the rounding error of that."""

    objective: Objective
    point: FloatArray
    loglike: float
    measured_noise: float = 0.0

    @cached_property
    def noise(self) -> float:
        return max(self.measured_noise, _EPS * max(1.0, abs(self.loglike)))

    @cached_property
    def target(self) -> float:
        """The second difference that balances rounding against truncation."""
        return 10 * float(np.sqrt(self.noise * max(1.0, 1e-8 * abs(self.loglike))))

    def rise(self, step: FloatArray) -> float:
        return self.objective.total(self.point + step) - self.loglike

    def is_curved(self, line: Line) -> bool:
        return abs(line.curvature) > min(1e4 * self.noise, self.target / 100)

    def exact(self, step: FloatArray) -> FloatArray:
        """The nearest step that can be added to the point without rounding."""
        grain = np.spacing(np.abs(self.point) + 4 * np.abs(step))
        return np.asarray(np.rint(step / grain) * grain)

    def line(
        self, guess: FloatArray, one_sided: bool, longest: float, smooth: bool = True
    ) -> Line | None:
        """The best multiple of `guess`, up to `longest`. None if no multiple is valid."""
        short, long, length, best = 0.0, np.inf, min(1.0, longest), None
        for _ in range(60):
            step = self.exact(length * guess)
            rises = [self.rise(node * step) for node in NODES[one_sided][1:]]
            slope, curvature, third, fourth = (WEIGHTS[one_sided] @ rises).tolist()
            size = max(
                (abs(curvature) / self.target) ** 0.5,
                10 * abs(slope) / max(1.0, abs(self.loglike)),
            )
            allowed = 0.1 * abs(curvature) + 0.002 * abs(slope) + 100 * self.noise
            if not size < 3 or (smooth and not abs(third) + abs(fourth) < allowed):
                long, proposal = length, length / (min(size, 1e3) if size >= 3 else 8)
            else:
                short, proposal = length, min(length / max(size, 1e-3), longest)
                best = Line(step, one_sided, slope, curvature) if step.any() else best
                if size > 1 / 3 or length == longest:
                    break
            if long < 3 * short:
                break
            length = proposal if short < proposal < long else (short * long) ** 0.5
        return best

    def reach(self, step: FloatArray, one_sided: bool) -> float:
        """How many times `step` can be taken within the bounds."""
        parameters = self.objective.parameters
        ahead = np.where(step > 0, parameters.upper - self.point, self.point - parameters.lower)
        room = ahead if one_sided else parameters.room(self.point)
        return float(np.min(room[step != 0] / np.abs(step[step != 0]), initial=np.inf))

    def cross(self, a: Line, b: Line) -> float:
        """The mixed second derivative, to the lowest order."""
        both = self.rise(a.step + b.step)
        if a.one_sided or b.one_sided:
            return both - self.rise(a.step) - self.rise(b.step)
        return (both + self.rise(-a.step - b.step) - a.curvature - b.curvature) / 2


@dataclass(frozen=True, eq=False)
class Gauge:
    """Conjugate steps at one point, which serve as first guesses at others.

    Column j of `steps` moves parameter j, and others only so as to make up for that. `own` is the
    step of each parameter alone. `units` are the multiples of the steps that count as large.
    """

    steps: FloatArray
    own: FloatArray
    units: FloatArray
    curved: BoolArray
    noise: float
    weight: float


def calibrate(objective: Objective, point: FloatArray, last: Gauge | None = None) -> Gauge:
    """Find the steps at a valid point, starting from those of the `last` one."""
    parameters, size = objective.parameters, len(point)
    site = Site(objective, point, objective.total(point), 0.0 if last is None else last.noise)
    own = 1e-3 * np.where(point == 0, 1.0, np.abs(point)) if last is None else last.own
    own = np.minimum(own, (parameters.upper - parameters.lower) / 100)
    rough = [_alone(site, j, own[j], smooth=False) for j in range(size)]
    diagonal = np.sum([line.step for line in rough], axis=0)
    site = Site(objective, point, site.loglike, rounding_error(site, diagonal))
    alone = [_alone(site, j, abs(rough[j].step[j])) for j in range(size)]
    lines = dict(enumerate(alone))
    concave: list[Line] = []
    for j in sorted(lines, key=lambda j: alone[j].one_sided):
        lines[j] = _conjugate(site, alone[j], concave)
        if site.is_curved(lines[j]) and lines[j].curvature < 0 and not lines[j].one_sided:
            concave.append(lines[j])
    steps, _, slopes, curvatures = map(np.array, zip(*lines.values(), strict=True))
    weight = max(1.0, abs(site.loglike), min(site.noise / _EPS / 100, 1e9))
    speed = np.maximum(np.sqrt(site.target / weight), np.abs(slopes) / weight)
    own = np.array([abs(line.step[j]) for j, line in enumerate(alone)])
    curved = np.array([site.is_curved(line) for line in lines.values()])
    speed = np.maximum(speed, np.sqrt(np.abs(curvatures) / weight))
    # Without curvature, only the size of the parameter itself says what is far.
    far = np.maximum(np.maximum(np.abs(point), 1.0) / np.abs(np.diag(steps)), 1.0)
    units = np.where(curved, 1 / speed, np.minimum(1 / speed, far))
    return Gauge(steps.T, own, units, curved, site.noise, weight)


def _alone(site: Site, j: int, guess: float, smooth: bool = True) -> Line:
    """The step of one parameter, which is one-sided if a bound is near."""
    parameters = site.objective.parameters
    step = np.zeros(len(site.point))
    step[j] = guess * parameters.inward(site.point)[j]
    room = parameters.room(site.point)[j]
    sided = bool(room < _CLEARANCE * guess)
    for _ in range(2):
        longest = min(site.reach(step, one_sided=True) / _CLEARANCE, 1e15)
        line = site.line(step, sided, longest, smooth)
        if line is None or sided == (room < _CLEARANCE * abs(line.step[j])):
            break
        step, sided = line.step, not sided
    if line is None:
        raise NoDerivativeError(
            f"loglike is not finite on both sides of {parameters.names[j]} = {site.point[j]:g}, "
            "so it has no derivative there. If that is the end of the valid values, say so in "
            "bounds=. Otherwise start elsewhere."
        )
    if not site.is_curved(line) and abs(line.slope) < site.target and abs(line.step[j]) > guess:
        # Where nothing changes, the search ends at a length that means nothing.
        return site.line(step * guess / abs(step[j]), line.one_sided, 1.0, smooth) or line
    return line


def _conjugate(site: Site, alone: Line, earlier: list[Line]) -> Line:
    """The step of one parameter as the `earlier` ones follow it along the ridge."""
    line, stretch, sided = alone, 1.0, alone.one_sided
    if not earlier or not site.is_curved(alone):
        return alone
    curvatures = np.array([other.curvature for other in earlier])
    steps = np.array([other.step for other in earlier])
    direction = alone.step
    for _ in range(6):
        shares = np.array([site.cross(line, other) for other in earlier]) / curvatures
        if not np.isfinite(shares).all() or shares**2 @ -curvatures < 0.1 * abs(line.curvature):
            return line
        direction = (line.step - shares @ steps) / stretch
        longest = min(site.reach(direction, sided) / _CLEARANCE, 1e8)
        found = site.line(direction * stretch, sided, longest / stretch)
        if found is None:
            return line
        line, stretch = found, float(np.abs(found.step).max() / np.abs(direction).max())
        if not site.is_curved(line):
            break
    if stretch > 1:  # a flat direction, whose length would again mean nothing
        return Line(site.exact(direction), sided, line.slope / stretch, 0.0)
    return line


def rounding_error(site: Site, step: FloatArray) -> float:
    """Rounding error, from fourth differences too fine to hold anything else."""
    found = []
    for share in (1 / 37, 1 / 587):
        rises = [site.rise(k * site.exact(share * step)) for k in range(9)]
        found.append(float(np.sqrt(np.mean(np.diff(rises, 4) ** 2) / 70)))
    return min((noise for noise in found if 0 < noise < np.inf), default=0.0)


def lines_at(site: Site, gauge: Gauge) -> list[Line] | None:
    """A gauge's steps, fitted to another point and to the bounds that are near there."""
    parameters, steps = site.objective.parameters, gauge.steps
    lengths = np.abs(steps).max(axis=1)
    near = parameters.room(site.point) < 4 * lengths
    if near.any():  # one step leads away from each near bound, and no other moves towards it
        rows = steps[near] / lengths[near, None]
        away = np.linalg.pinv(rows) * parameters.inward(site.point)[near]
        along = np.linalg.svd(rows)[2][len(rows) :].T
        steps = steps @ np.column_stack([away / np.linalg.norm(away, axis=0), along])
        steps[near] *= np.eye(len(rows), len(steps))
    lines = []
    for k, step in enumerate(steps.T):
        sided = bool(k < near.sum())
        line = site.line(step, sided, min(site.reach(step, sided) / 4.001, 1e3))
        if line is None:
            return None
        lines.append(line)
    return lines


def row_slopes(site: Site, line: Line) -> FloatArray:
    """The slope of each row's log-likelihood along a line."""
    nodes = NODES[line.one_sided]
    values = np.array([site.objective.values(site.point + node * line.step) for node in nodes])
    return np.asarray(WEIGHTS[line.one_sided][0] @ (values[1:] - values[0]))

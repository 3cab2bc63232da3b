"""The profile likelihood of one linear quantity, and the limits that it gives."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from epimodels.errors import ConvergenceWarning, warn
from epimodels.estimate import FloatArray, critical_value, two_sided
from epimodels.likelihood.edges import farthest
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.linalg import Subspace
from epimodels.likelihood.solver import Optimum, maximize, predicted_start

_TOL = 1e-5  # the solver predicts its last step, which leaves an error of about the square
_MAX_TRIALS = 120
_MAX_FAILURES = 5  # fits that do not converge are slow, and steer the search at random
_ENDLESS = 1e12  # in working units


class Point(NamedTuple):
    """The best fit with the quantity held at `value`, and the root of its test statistic."""

    value: float
    root: float
    optimum: Optimum


class Profile:
    """The log-likelihood, maximized over everything but ``row @ theta``.

    It cannot be computed above `ceiling`, so a limit there is given as infinite.
    """

    def __init__(self, fit: Fit, row: FloatArray, name: str, ceiling: float = np.inf) -> None:
        self._fit, self._row, self._name, self._ceiling = fit, row, name, ceiling
        self._best, self._pool = fit.best, fit.best.pool
        self._unit = float(np.linalg.norm(row @ fit.space.basis))
        self.estimate = float(row @ self._best.theta)
        self.se = float(fit.errors(row[None])[0])
        self._points = [Point(self.estimate, 0.0, self._best)]
        self._warned = False

    def at(self, value: float) -> Point:
        fit, kernel = self._fit, self._fit.problem.objective
        space = fit.space.where(self._row[None], np.array([value]))
        near = min(self._points, key=lambda point: abs(point.value - value))
        starts = [predicted_start(near.optimum, space), near.optimum.theta, kernel.start()]
        enough = near.optimum.loglike - 10 * fit.dispersion
        found = maximize(kernel, space, starts, pool=self._pool, good_enough=enough, tol=_TOL)
        found = fit.problem.highest(space, found)
        drop = self._best.loglike - found.loglike
        point = Point(value, float(np.sqrt(max(2 * drop / fit.dispersion, 0.0))), found)
        if found.at.valid:
            self._points.append(point)
            self._pool = found.pool
            if not found.converged:
                self._warn("a fit along it did not converge")
            elif drop < -1e-4 - 1e-10 * abs(found.loglike):
                self._warn(f"it has a higher maximum near {value:.6g}, so refit from there")
        return point

    def pvalue(self, value: float) -> float:
        return float(two_sided(self.at(value).root, self._fit.df))

    def limits(self, alpha: float) -> tuple[float, float]:
        """Where the likelihood-ratio test reaches `alpha`, or the valid values end."""
        target = float(critical_value(alpha, self._fit.df))
        return self._limit(-1, target), self._limit(1, target)

    def spline_limits(self, alpha: float) -> tuple[float, float]:
        """R's approximation, read off a spline. Where it has none, the limit is solved for."""
        target, reach = critical_value(alpha, self._fit.df), critical_value(alpha / 4)
        if self._fit.dispersion != 1:  # an estimated one makes R step by Student's quantile
            reach = critical_value(alpha / 4, self._fit.problem.nobs - self._fit.problem.rank)
        grid = {self.estimate: 0.0}
        for side in (-1, 1) if 0 < self.se < np.inf and not self._fit.on_boundary else ():
            for step in range(1, 10):
                point = self.at(self.estimate + side * step * reach / 5 * self.se)
                if np.isfinite(point.root):
                    grid[point.value] = side * point.root
                if point.root >= reach:
                    break
        limits = np.full(2, np.nan)
        if len(grid) >= 4:
            values, roots = np.array(sorted(grid.items())).T
            fine = np.linspace(values[0], values[-1], 3 * len(values))
            smooth = _end_matched_spline(values, roots, fine)
            if np.all(np.diff(smooth) > 0):
                limits = np.interp([-target, target], smooth, fine, left=np.nan, right=np.nan)
        lower, upper = (
            self._limit(side, target) if np.isnan(limit) else float(limit)
            for side, limit in zip((-1, 1), limits, strict=True)
        )
        return lower, upper

    def grid(self, alpha: float = 0.005) -> FloatArray:
        """Values that span an interval, or that lead away from an open one's finite end."""
        lower, upper = self.limits(alpha)
        width = 10 * self._unit
        if np.isinf(lower) and np.isinf(upper):
            lower, upper = -width, width
        lower = upper - width if np.isinf(lower) else lower
        upper = lower + width if np.isinf(upper) else upper
        values = np.linspace(lower, upper, 41)
        if lower < self.estimate < upper:
            values[np.abs(values[1:-1] - self.estimate).argmin() + 1] = self.estimate
        return values

    def table(self, values: FloatArray) -> pd.DataFrame:
        roots = np.empty(len(values))
        for k in np.argsort(np.abs(values - self.estimate)):
            roots[k] = self.at(float(values[k])).root
        kernel, distance = self._fit.problem.kernel, values - self.estimate
        top = self._best.loglike + kernel.constant()
        return pd.DataFrame(
            {
                "value": values,
                "loglike": top - roots**2 * self._fit.dispersion / 2,
                "statistic": roots**2,
                "signed_root": np.sign(distance) * roots,
                "wald": (distance / self.se) ** 2 if 0 < self.se < np.inf else np.nan,
            }
        )

    def _limit(self, side: int, target: float) -> float:
        """Newton's method on the root, in the distance from the estimate, within a bracket."""
        if self._fit.separation.is_open(side * self._row):
            return side * np.inf
        inside, outside, end = 0.0, np.inf, None
        distance = self._first_distance(side, target)
        failures, reach = 0, max(self._ceiling - self.estimate, 0.0) if side > 0 else np.inf
        for _ in range(_MAX_TRIALS):
            distance = min(distance, reach)
            point = self.at(self.estimate + side * distance)
            failures += point.optimum.at.valid and not point.optimum.converged
            if failures > _MAX_FAILURES:
                break
            gap = target - point.root
            if gap > 0 and distance in (end, reach):
                return point.value if distance == end else np.inf
            inside, outside = (distance, outside) if gap > 0 else (inside, distance)
            if np.isinf(gap) and end is None:
                end = self._distance_to_end(side)
                if end < 1e-9 * self._unit:
                    return self.estimate
                if end < outside:
                    distance = end
                    continue
            slope = side * self._slope(point)
            proposal = distance + gap / slope if slope > 0 else np.nan
            smooth = not len(point.optimum.held_by)
            if abs(gap) < (1e-5 if smooth else 1e-9) and inside <= proposal <= outside:
                return self.estimate + side * proposal
            if outside - inside < 1e-12 * (self._unit + inside):
                return self.estimate + side * inside
            if inside > _ENDLESS * self._unit:
                return side * np.inf
            if np.isinf(outside):
                distance = proposal if inside < proposal < 4 * inside else 4 * inside
            else:
                distance = proposal if inside < proposal < outside else (inside + outside) / 2
        self._warn("the search for a limit failed")
        return np.nan

    def _first_distance(self, side: int, target: float) -> float:
        if np.isinf(self.se):  # the estimate is wherever the fit stopped, so look at zero
            return max(-side * self.estimate, self._unit)
        usual = self._unit / np.sqrt(max(self._fit.problem.kernel.weight, 1.0))
        se = max(self.se, usual) if self._fit.on_boundary else self.se
        return float(min(target * se, max(5 * self._unit, abs(self.estimate))))

    def _slope(self, point: Point) -> float:
        """The root's derivative, from the multiplier of the constraint that holds the value."""
        if not 0 < point.root < np.inf:
            return np.nan
        basis = self._fit.space.basis
        holding = np.vstack([self._row / self._unit, point.optimum.held_by]) @ basis
        pull = np.linalg.lstsq(holding.T, point.optimum.at.score @ basis, rcond=1e-9)[0][0]
        return float(-pull / self._unit / (point.root * self._fit.dispersion))

    def _distance_to_end(self, side: int) -> float:
        """How far the quantity can move before no parameters are valid."""
        kernel = self._fit.problem.kernel
        around = Subspace(self._best.theta, self._fit.space.basis)
        reach = 1e4 * max(1.0, float(np.abs(around.origin).max()))
        theta, _ = farthest(
            side * self._row, around, reach, lambda theta: kernel.cuts(theta, 0.0), self._pool
        )
        return side * (float(self._row @ theta) - self.estimate)

    def _warn(self, reason: str) -> None:
        if not self._warned:
            warn(f"Do not trust the profile of {self._name}: {reason}.", ConvergenceWarning)
        self._warned = True


def _end_matched_spline(x: FloatArray, y: FloatArray, at: FloatArray) -> FloatArray:
    """Forsythe, Malcolm and Moler's spline, whose ends follow the cubics through four points."""
    origin, step = x[0], x[1] - x[0]
    x = (x - origin) / step
    ends = [[(3, 6 * np.polyfit(x[four], y[four], 3)[0])] for four in (np.s_[:4], np.s_[-4:])]
    return np.asarray(make_interp_spline(x, y, bc_type=ends)((at - origin) / step))

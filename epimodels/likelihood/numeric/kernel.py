"""A user's log-likelihood as a kernel."""

from dataclasses import replace
from typing import cast

import numpy as np

from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.kernel import Cuts, Evaluation, Information, Kernel
from epimodels.likelihood.numeric.differences import Stencil
from epimodels.likelihood.numeric.objective import Objective
from epimodels.likelihood.numeric.steps import Gauge, Site, calibrate, lines_at, row_slopes
from epimodels.likelihood.problem import Problem, Term
from epimodels.sampling.influences import Influences, StoredInfluences
from epimodels.sampling.variance import Sampling

NEEDS_ROWS = "needs each row's log-likelihood, but loglike returns their total. Leave out the sum."


class NumericKernel(Kernel):
    """The likelihood in coordinates that make its information at `anchor` nearly diagonal."""

    expected_is_observed = False  # which lets the reported information be the more precise

    def __init__(self, objective: Objective, anchor: FloatArray, gauge: Gauge) -> None:
        self.objective, self.anchor, self.gauge = objective, anchor, gauge
        self.size, self.weight = len(anchor), gauge.weight
        # With a power of two on the diagonal, a parameter that has no others in its row, as one
        # on a bound has not, maps to its working value and back exactly.
        diagonal = np.diag(gauge.steps)
        scale = 2.0 ** np.rint(np.log2(np.abs(diagonal) * gauge.units))
        self.to_params = gauge.steps / diagonal * scale
        self.to_working = _inverse(self.to_params)
        self._lengths = np.linalg.norm(self.to_params, axis=1)
        parameters, rows = objective.parameters, self.to_params / self._lengths[:, None]
        limits = np.r_[-parameters.lower, parameters.upper] / np.tile(self._lengths, 2)
        both = Cuts(np.vstack([-rows, rows]), limits, np.zeros(len(limits), dtype=bool))
        self.bounds = both[np.isfinite(limits)]

    def start(self) -> FloatArray:
        return self.to_working @ self.anchor

    def point(self, theta: FloatArray) -> FloatArray:
        """The parameters. One that misses a bound only by rounding is put on it."""
        point, parameters = self.to_params @ theta, self.objective.parameters
        if not parameters.bounded:
            return point
        rounding = 1e-15 * np.abs(self.to_params) @ np.abs(theta) + 1e-12 * self._lengths
        room, nearer = parameters.room(point), parameters.inward(point)
        bound = np.where(nearer > 0, parameters.lower, parameters.upper)
        return np.where((room < rounding) & (room > -100 * rounding), bound, point)

    def stencil(self, theta: FloatArray) -> Stencil | None:
        return _stencil(self.objective, self.point(theta), self.gauge)

    def evaluate(self, theta: FloatArray) -> Evaluation:
        stencil = self.stencil(theta)
        if stencil is None:
            return Evaluation.invalid(self.size)
        per_step = self.per_step(stencil)
        information = -per_step.T @ stencil.hessian() @ per_step
        return Evaluation(stencil.site.loglike, stencil.score() @ per_step, information)

    def per_step(self, stencil: Stencil) -> FloatArray:
        """How many of each of the stencil's steps make up each working parameter."""
        return _inverse(self.to_working @ stencil.steps)

    def observed(self, theta: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The precise observed information, and which parameters a bound holds back."""
        stencil = self.stencil(theta)
        assert stencil is not None
        per_step, point = self.per_step(stencil), stencil.site.point
        parameters = self.objective.parameters
        slopes = stencil.score() @ per_step @ self.to_working * parameters.inward(point)
        held = (parameters.room(point) == 0) & (slopes < 0)
        return -per_step.T @ stencil.hessian(precise=True) @ per_step, held

    def information(self, theta: FloatArray) -> Information:
        return self.reported(theta, *self.observed(theta))

    def reported(self, theta: FloatArray, observed: FloatArray, held: BoolArray) -> Information:
        """The information to invert, which is the model's own if it has written one."""
        written = self.objective.derivative("information", self.point(theta))
        finite = observed if written is None else self.to_params.T @ written @ self.to_params
        edge = self.normals(held)
        return Information(finite, edge.T @ edge)

    def normals(self, chosen: BoolArray) -> FloatArray:
        """Some parameters as unit rows."""
        return np.asarray(self.to_params[chosen] / self._lengths[chosen, None])

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        if not margin:
            return self.bounds[self.bounds.slack(theta) < -1e-12]
        # A margin is asked for in search of a valid start, and a bound itself may not be one.
        close = self.bounds[self.bounds.slack(theta) < 1e-9]
        with np.errstate(all="ignore"):
            if np.isfinite(self.objective.total(self.point(theta))):
                return Cuts.none(self.size)
            if len(close):
                return replace(close, strict=~close.strict)
            return self._undeclared_edge(self.point(theta))

    def scores(self, theta: FloatArray) -> Influences:
        if self.objective.nobs is None:
            raise ValueError(f"A robust covariance {NEEDS_ROWS}")
        with np.errstate(all="ignore"):
            stencil = self.stencil(theta)
            assert stencil is not None
            slopes = np.column_stack([row_slopes(stencil.site, line) for line in stencil.lines])
        scores, counts = slopes @ self.per_step(stencil), self.objective.counts
        if counts is not None:  # a row that is drawn k times has k squares, not k squared
            scores /= np.sqrt(np.maximum(counts, 1.0))[:, None]
        return StoredInfluences(scores)

    def _undeclared_edge(self, outside: FloatArray) -> Cuts:
        """The plane through the nearest valid points, taking one parameter at a time."""
        outside = outside + 0.99 * self._share_invalid(outside, self.anchor) * (
            self.anchor - outside
        )
        normal = np.zeros(self.size)
        for j, moved in enumerate(np.eye(self.size, dtype=bool)):
            inside = np.where(moved, self.anchor, outside)
            if np.isfinite(self.objective.total(inside)):
                normal[j] = -1 / (self._share_invalid(outside, inside) * (inside - outside)[j])
        row = normal @ self.to_params
        length = np.linalg.norm(row)
        if not 0 < length < np.inf:
            return Cuts.none(self.size)
        return Cuts(row[None] / length, np.array([normal @ outside - 1]) / length, np.array([True]))

    def _share_invalid(self, outside: FloatArray, inside: FloatArray) -> float:
        low, high = 0.0, 1.0
        for _ in range(20):
            middle = (low + high) / 2
            valid = np.isfinite(self.objective.total(outside + middle * (inside - outside)))
            low, high = (low, middle) if valid else (middle, high)
        return high


class PointwiseKernel(Kernel):
    """The likelihood in the user's own parameters, with steps found afresh at every point."""

    expected_is_observed = False

    def __init__(self, objective: Objective) -> None:
        self.objective, self.size = objective, len(objective.parameters.names)

    def start(self) -> FloatArray:
        return self.objective.parameters.start

    def evaluate(self, theta: FloatArray) -> Evaluation:
        """From values alone, as a subclass's own derivatives may be built on these."""
        objective, stencil = replace(self.objective, written={}), None
        if np.isfinite(objective.total(theta)):
            stencil = _stencil(objective, theta, calibrate(objective, theta))
        if stencil is None:
            return Evaluation.invalid(self.size)
        per_step = _inverse(stencil.steps)
        information = -per_step.T @ stencil.precise_hessian() @ per_step
        return Evaluation(stencil.site.loglike, stencil.slopes @ per_step, information)

    def information(self, theta: FloatArray) -> Information:
        written = self.objective.derivative("hessian", theta)
        finite = self.evaluate(theta).information if written is None else -written
        return Information(finite, np.zeros_like(finite))


def pointwise_problem(objective: Objective) -> Problem:
    """Each parameter is a term. Without rows, whatever depends on their number is NaN."""
    names = objective.parameters.names
    with np.errstate(all="ignore"):
        objective.check_start(objective.parameters.start)
        nobs = objective.nobs or cast(int, np.nan)
    return Problem(
        kernel=PointwiseKernel(objective),
        coordinates=Coordinates.scaled(np.ones(len(names))),
        names=names,
        terms=tuple(Term(name, (name,), range(k, k + 1)) for k, name in enumerate(names)),
        sampling=Sampling(nobs=nobs),
    )


def _stencil(objective: Objective, point: FloatArray, gauge: Gauge) -> Stencil | None:
    site = Site(objective, point, objective.total(point), gauge.noise)
    lines = lines_at(site, gauge) if np.isfinite(site.loglike) else None
    return None if lines is None else Stencil(site, lines)


def _inverse(matrix: FloatArray) -> FloatArray:
    """The inverse, whatever the units of the rows. It is NaN if there is none."""
    scale = 2.0 ** np.frexp(np.abs(matrix).max(axis=1))[1]
    try:
        return np.asarray(np.linalg.inv(matrix / scale[:, None]) / scale)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)

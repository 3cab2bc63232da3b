"""The Weibull likelihood, in two parametrizations.

With y = log(stop) - offset, shape k and the working design X (m, r), a row's log cumulative
hazard is

    z = k (y - X b) = k u + X g,   where u = y - X origin and g = k (origin - b)

and the log-likelihood is sum(w d (log k + z - log stop)) - sum(w (exp(z) - exp(z at start))).
`HazardKernel` has the parameters (g, k), in which that is concave. With late entry it is concave
once log k is added to the intercept, so it still has no stationary point but its maximum.
`TimeKernel` has survreg's (b, -log k), by the chain rule. The exponential model has no k.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Rows, Table
from epimodels.design.products import weighted_crossproduct
from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.follow_up import inner, weighted_events, weighted_rows
from epimodels.likelihood.kernel import (
    DIRECTION_TOLERANCE,
    Cuts,
    Evaluation,
    Information,
    Kernel,
    worst,
)
from epimodels.sampling.influences import BlockInfluences, Influences


class Lifetimes(NamedTuple):
    """`span` is log(stop / start), which is infinite for a row that enters at 0."""

    log_time: FloatArray  # less the offset
    span: FloatArray | None
    events: FloatArray  # times the weight
    weights: FloatArray | None
    offset: FloatArray | None


class Totals(NamedTuple):
    rows: int
    from_zero: int  # the rows without late entry
    events: float
    log_time: float  # of the events
    offset: float  # of the events
    exposure: float


def read_lifetimes(frame: ModelFrame) -> Table[Lifetimes]:
    frame = weighted_rows(frame)
    surv, weights, offset = frame.surv(), frame.weights, frame.offset
    if (zero := surv.stop == 0).any():
        raise DataError(
            f"{surv.name} has a time of 0 in {frame.describe_rows(zero)}, and this model needs "
            "the logarithm of each time. Give those rows some time, such as half a day, or drop "
            "them."
        )
    span = None if surv.start is None else log_span(surv.start, surv.stop)
    log_time = np.log(surv.stop) - (0.0 if offset is None else offset)
    events = weighted_events(frame)
    return Table(frame, Lifetimes(log_time, span, events, weights, offset))


def log_span(start: FloatArray, stop: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(start > 0, np.log1p((stop - start) / start), np.inf)


def totals(block: Block[Lifetimes]) -> Totals:
    log_time, span, events, weights, offset = block.outcome
    time = np.exp(log_time) * (1.0 if span is None else -np.expm1(-span))
    return Totals(
        len(events),
        len(events) if span is None else int(np.isinf(span).sum()),
        float(events.sum()),
        inner(events, log_time),
        0.0 if offset is None else inner(events, offset),
        float(time.sum()) if weights is None else inner(time, weights),
    )


@dataclass(frozen=True, eq=False)
class Hazards:
    """The parameters (g, k) without the data. The results always have a place for k."""

    origin: FloatArray
    slopes: FloatArray
    shape: float

    def terms(self, block: Block[Lifetimes]) -> tuple[FloatArray, ...]:
        """u, z, the expected events, and their first and second derivatives by k."""
        rows = block.outcome
        u = rows.log_time - block.design @ self.origin
        z = self.shape * u + block.design @ self.slopes
        hazard = np.exp(z) if rows.weights is None else np.exp(z) * rows.weights
        if rows.span is None:
            return u, z, hazard, hazard * u, hazard * u * u
        expected = -hazard * np.expm1(-self.shape * rows.span)
        span = np.where(np.isinf(rows.span), 0.0, rows.span)
        early = hazard * np.exp(-self.shape * span) * span
        return u, z, expected, expected * u + early, expected * u * u + early * (2 * u - span)

    def evaluate(self, block: Block[Lifetimes]) -> Evaluation:
        (u, z, expected, first, second), design = self.terms(block), block.design
        events, k = block.outcome.events, self.shape
        count, size = events.sum(), len(self.slopes)
        information = np.empty((size + 1, size + 1))
        information[:-1, :-1] = weighted_crossproduct(design, expected)
        information[-1, :-1] = information[:-1, -1] = first @ design
        information[-1, -1] = count / k**2 + second.sum()
        return Evaluation(
            float(count * np.log(k) + inner(events, z) - expected.sum()),
            np.append((events - expected) @ design, count / k + inner(events, u) - first.sum()),
            information,
        )

    def scores(self, jacobian: FloatArray, block: Block[Lifetimes]) -> FloatArray:
        (u, _, expected, first, _), events = self.terms(block), block.outcome.events
        of_shape = events * (1 / self.shape + u) - first
        return np.column_stack([block.design * (events - expected)[:, None], of_shape]) @ jacobian

    def obstacles(self, block: Block[Lifetimes]) -> Cuts:
        """With (g, k) as a direction: cumulative hazards that rise, or that fall at an event."""
        u = block.outcome.log_time - block.design @ self.origin
        change = self.shape * u + block.design @ self.slopes
        harm = np.abs(change) * ((change > 0) | (block.outcome.events > 0))
        rows = worst(harm, DIRECTION_TOLERANCE, len(self.slopes) + 1)
        normals = np.column_stack([block.design[rows], u[rows]])
        return Cuts.through_origin(np.sign(change[rows, None]) * normals)


class HazardKernel(Kernel):
    """The proportional-hazards parameters. The slopes `flat` come nearest to a constant 1."""

    def __init__(
        self, rows: Rows[Lifetimes], flat: FloatArray, totals: Totals, has_shape: bool
    ) -> None:
        self.rows, self.flat, self.totals, self.has_shape = rows, flat, totals, has_shape
        self.size, self.weight = len(flat) + has_shape, totals.events
        centre = totals.log_time / totals.events
        self.origin = centre * flat
        crude = (centre + np.log(totals.events / totals.exposure)) * flat
        self._start = np.append(crude, 1.0)[: self.size]

    def start(self) -> FloatArray:
        return self._start

    def constant(self) -> float:
        return -self.totals.log_time - self.totals.offset

    def hazards(self, theta: FloatArray, fixed: float = 1.0) -> Hazards:
        shape = theta[-1] if self.has_shape else fixed
        return Hazards(self.origin, theta[: len(self.origin)], shape)

    def evaluate(self, theta: FloatArray) -> Evaluation:
        hazards, size = self.hazards(theta), self.size
        if not hazards.shape > 0:
            return Evaluation.invalid(size)
        loglike, score, information = self.rows.total(hazards.evaluate)
        return Evaluation(loglike, score[:size], information[:size, :size])

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        if not self.has_shape or theta[-1] > margin:
            return Cuts.none(self.size)
        return Cuts(-np.eye(self.size)[-1:], np.zeros(1), np.ones(1, dtype=bool))

    def obstacles(self, direction: FloatArray) -> Cuts:
        if self.has_shape and direction[-1] < -DIRECTION_TOLERANCE:
            return Cuts.through_origin(-np.eye(self.size)[-1:])
        found = self.rows.total(self.hazards(direction, fixed=0.0).obstacles)
        return Cuts.through_origin(found.normals[:, : self.size])

    def scores(self, theta: FloatArray, jacobian: FloatArray | None = None) -> Influences:
        scale = np.eye(len(self.origin) + 1, self.size)
        scale = scale if jacobian is None else scale @ jacobian
        return BlockInfluences(self.rows, partial(self.hazards(theta).scores, scale))


class TimeKernel(Kernel):
    """survreg's parameters: the slopes of log time, and the log of the scale 1 / k."""

    expected_is_observed = False

    def __init__(self, hazard: HazardKernel) -> None:
        self.hazard, self.size, self.weight = hazard, hazard.size, hazard.weight

    def to_hazard(self, theta: FloatArray) -> FloatArray:
        origin = self.hazard.origin
        shape = np.exp(-theta[-1]) if self.hazard.has_shape else 1.0
        return np.asarray(shape * np.append(origin - theta[: len(origin)], 1.0)[: self.size])

    def from_hazard(self, point: FloatArray) -> FloatArray:
        at = self.hazard.hazards(point)
        return np.append(at.origin - at.slopes / at.shape, -np.log(at.shape))[: self.size]

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The derivatives of (g, k) by these parameters, at the `point` (g, k)."""
        jacobian = -self.hazard.hazards(point).shape * np.eye(self.size)
        if self.hazard.has_shape:
            jacobian[:, -1] = -point
        return jacobian

    def chained(self, point: FloatArray, at: Evaluation) -> Evaluation:
        """An evaluation of the hazard kernel, as one of this kernel."""
        jacobian = self.jacobian(point)
        score, information = at.score @ jacobian, jacobian.T @ at.information @ jacobian
        if self.hazard.has_shape:  # the Jacobian's derivative by log scale is minus itself
            information[-1] += score
            information[:-1, -1] += score[:-1]
        return Evaluation(at.loglike, score, information)

    def start(self) -> FloatArray:
        return self.from_hazard(self.hazard.start())

    def constant(self) -> float:
        return self.hazard.constant()

    def evaluate(self, theta: FloatArray) -> Evaluation:
        point = self.to_hazard(theta)
        at = self.hazard.evaluate(point)
        return self.chained(point, at) if at.valid else at

    def information(self, theta: FloatArray) -> Information:
        """The observed information less its terms in the score, which vanish at the maximum.

        Elsewhere those can make it indefinite, and a score test meaningless.
        """
        point = self.to_hazard(theta)
        return self.carried(point, self.hazard.evaluate(point))

    def carried(self, point: FloatArray, at: Evaluation) -> Information:
        jacobian = self.jacobian(point)
        return Information(jacobian.T @ at.information @ jacobian, np.zeros_like(jacobian))

    def obstacles(self, direction: FloatArray) -> Cuts:
        """Only of the slopes. A shape without a finite estimate is found in (g, k)."""
        if self.hazard.has_shape and abs(direction[-1]) > DIRECTION_TOLERANCE:
            return Cuts.through_origin(np.outer([1.0, -1.0], np.eye(self.size)[-1]))
        slopes = np.arange(self.size) < len(self.hazard.origin)
        return Cuts.through_origin(-self.hazard.obstacles(-direction * slopes).normals * slopes)

    def scores(self, theta: FloatArray) -> Influences:
        point = self.to_hazard(theta)
        return self.hazard.scores(point, self.jacobian(point))

"""The likelihood in survreg's parameters (b, log scale), and in those that make it concave.

With one scale, the shape k = 1 / scale and g = k (origin - b) make z linear in the parameters:

    z = k (log t - offset - X origin) + X g

So the log-likelihood is concave in (g, k), unless rows enter late. A Weibull's is even then, once
log k is added to the intercept, and its g are log hazard ratios but for the origin.
"""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epimodels.design.blocks import Block
from epimodels.estimate import FloatArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.kernel import (
    DIRECTION_TOLERANCE,
    Cuts,
    Evaluation,
    Information,
    Kernel,
    worst,
)
from epimodels.likelihood.lifetimes.rows import LifetimeLikelihood
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.rows.likelihood import RowData


class TimeKernel(RowKernel):
    """A `RowKernel` whose information leaves out its terms in the score.

    Those vanish at the maximum. Elsewhere they can make it indefinite, and spoil a score test.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        assert isinstance(self.sums.likelihood, LifetimeLikelihood)
        self.likelihood, self.scales = self.sums.likelihood, len(self.sums.likelihood.auxiliary)
        self.expected_is_observed = not self.scales

    def information(self, theta: FloatArray) -> Information:
        return self.information_at(self.evaluate(theta))

    def information_at(self, at: Evaluation) -> Information:
        finite = at.information - self.score_terms(at.score)
        return Information(finite, np.zeros_like(finite))

    def score_terms(self, score: FloatArray) -> FloatArray:
        slopes = self.size - self.scales
        terms = np.diag(score * (np.arange(self.size) >= slopes))
        terms[slopes:, :slopes] = score[:slopes] / max(self.scales, 1)
        terms[:slopes, slopes:] = terms[slopes:, :slopes].T
        return terms

    def sparse_strata(self) -> list[int]:
        """Those with under ten events a parameter of their own fit, the sparsest first."""
        events, own = self.likelihood._totals.by_stratum, self.size - self.scales + 1
        return [int(j) for j in np.argsort(events) if events[j] < 10 * own]

    def with_one_scale(self) -> "TimeKernel":
        likelihood = copy.copy(self.likelihood)
        likelihood.auxiliary = likelihood.auxiliary[:1]
        sums = replace(self.sums, likelihood=likelihood)
        return replace(self, sums=sums, first=self.first[: self.size - self.scales + 1])


@dataclass(eq=False)
class ConcaveKernel(Kernel):
    """A kernel with one scale, in (g, k). With a `stratum`, only its rows are obstacles."""

    times: TimeKernel
    stratum: int | None = None

    def __post_init__(self) -> None:
        self.size, self.weight = self.times.size, self.times.weight
        self.origin = self.times.first[:-1]
        self.shape: FloatArray = np.eye(1, self.size, self.size - 1)[0]

    def start(self) -> FloatArray:
        return self.shape

    def to_times(self, point: FloatArray) -> FloatArray:
        return np.append(self.origin - point[:-1] / point[-1], -np.log(point[-1]))

    def from_times(self, theta: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-theta[-1].clip(-20, 20)) * np.append(self.origin - theta[:-1], 1))

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The derivatives of (g, k) by survreg's parameters."""
        return np.column_stack([-point[-1] * np.eye(self.size, self.size - 1), -point])

    def evaluate(self, theta: FloatArray) -> Evaluation:
        if not theta[-1] > 0:
            return Evaluation.invalid(self.size)
        at, inverse = self.times.evaluate(self.to_times(theta)), -np.eye(self.size) / theta[-1]
        inverse[:-1, -1] = theta[:-1] / theta[-1] ** 2
        information = inverse.T @ self.times.information_at(at).finite @ inverse
        return Evaluation(at.loglike, at.score @ inverse, information)

    def in_times(self, point: FloatArray, at: Evaluation) -> Evaluation:
        """An evaluation of this kernel, as one in survreg's parameters."""
        jacobian = self.jacobian(point)
        score, information = at.score @ jacobian, jacobian.T @ at.information @ jacobian
        return Evaluation(at.loglike, score, information + self.times.score_terms(score))

    def coordinates(self, of_times: Coordinates) -> Coordinates:
        """The coefficients as -k b, which are a Weibull's log hazard ratios, and then k."""
        same, shear = np.eye(self.size), np.outer(np.append(self.origin, 0), self.shape)
        return Coordinates.of(
            of_times.to_params @ (same - shear), (same + shear) @ of_times.to_working
        )

    def constant(self) -> float:
        return self.times.constant()

    def pilot(self) -> "ConcaveKernel | None":
        pilot = self.times.pilot()
        return ConcaveKernel(pilot) if isinstance(pilot, TimeKernel) else None

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        if theta[-1] > margin:
            return Cuts.none(self.size)
        return Cuts(-self.shape[None], np.zeros(1), np.ones(1, dtype=bool))

    def obstacles(self, direction: FloatArray) -> Cuts:
        if direction[-1] < -DIRECTION_TOLERANCE:
            return Cuts.through_origin(-self.shape[None])
        return self.times.rows.total(partial(_obstacles, self.origin, direction, self.stratum))


def _obstacles(
    origin: FloatArray, direction: FloatArray, stratum: int | None, block: Block[RowData]
) -> Cuts:
    """The rows whose z rises at a time that they outlived, or falls at one that they did not."""
    y, offset, design = block.outcome.y, block.outcome.offset, block.design
    centre, moved = design @ origin + (0.0 if offset is None else offset), design @ direction[:-1]
    right = np.where(y.has_event, y.left, np.inf) if y.right is None else y.right
    found = Cuts.none(len(direction))
    for sign, end in ((1, y.left - centre), (-1, right - centre)):
        counts = np.isfinite(end) & (True if stratum is None else y.stratum == stratum)
        harm = np.where(counts, sign * (direction[-1] * end + moved), 0.0)
        rows = worst(harm, DIRECTION_TOLERANCE, len(direction))
        found += Cuts.through_origin(sign * np.column_stack([design[rows], end[rows]]))
    return found

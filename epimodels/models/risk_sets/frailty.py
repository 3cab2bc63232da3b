"""The marginal likelihood of a Cox model with a gamma frailty z = exp(w) of mean 1 and variance v.

With the baseline profiled out, it is a penalized partial likelihood at its best w:

    partial + sum (w + 1 - z) / v + sum [d - (d + 1 / v) log(1 + d v) + sum_{j < d} log(1 + j v)].

A cluster has d events, and z A expected, so z = (1 + d v) / (1 + A v). The information of w is
diag(z A) - K, where K sums the squares of the clusters' shares of each risk set. K is never formed:
a product with it is a pass over the rows, and conjugate gradients need only a few.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from epimodels.design import ModelFrame, Recipe
from epimodels.design.blocks import Block, Table
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.kernel import EDGE_TOLERANCE, Cuts, Evaluation, Information, Kernel
from epimodels.likelihood.linalg import Subspace
from epimodels.likelihood.problem import Problem
from epimodels.models.risk_sets.kernel import ExactLikelihood, PartialLikelihood
from epimodels.models.risk_sets.sums import Centres, Predictor, RiskSets
from epimodels.models.risk_sets.timeline import Spans
from epimodels.sampling.influences import Influences
from epimodels.sampling.sample import SampleFrame, varies_within
from epimodels.sampling.variance import Sampling

_STEPS = 500
NOT_ROBUST = (
    "frailty() has no robust covariance, and takes no sample or weights that are not whole "
    "numbers. Use cluster() in its place, or bootstrap()."
)


class Frailties:
    """The risk sets at a linear predictor `eta` and log frailties `w`, and sums by cluster."""

    def __init__(self, kernel: "FrailtyKernel", eta: FloatArray, v: float, w: FloatArray) -> None:
        self.kernel, self.v, self.w, self.eta = kernel, v, w, eta + w[kernel.codes]
        self.spans = kernel.spans._replace(offset=self.eta)
        bare = Table(kernel.bare, self.spans)
        self.sets = RiskSets(bare, kernel.plain.timeline, Predictor(np.empty(0), kernel.uncentred))
        self.by_row = self.at_risk(self.sets.hazard[None])[0]
        self.expected = kernel.summed(self.by_row[None])[0]
        self.diagonal = np.exp(w) + v * self.expected

    @property
    def height(self) -> float:
        """What w maximizes, times the variance."""
        partial = self.kernel.events @ self.w - self.sets.log_denominator
        return float(self.v * partial + np.sum(self.w - np.expm1(self.w)))

    def at_risk(self, values: FloatArray) -> FloatArray:
        """Each row's risk times the sum of `values` (c, slots) while it is at risk: (c, rows)."""
        sums = self.sets.sums
        return self.spans.weighted(sums.by_row(self.spans, self.eta, sums.tabulate(values)))

    def shared(self, columns: FloatArray) -> FloatArray:
        """By cluster, the expected events times the risk sets' means of `columns` (c, rows)."""
        sums, cells = self.sets.sums, np.zeros(self.sets.sums.shape(len(columns)))
        sums.scatter(self.spans, self.eta, columns.T, cells)
        totals = sums.by_slot(cells)
        assert totals is not None  # as it was for the same risks in `sets`
        return self.kernel.summed(self.at_risk(self.sets.moments(totals[1:] / self.sets.total)))

    def solve(self, right: FloatArray, tolerance: float = 1e-9) -> FloatArray:
        """Each row of `right` (c, clusters) times the inverse of diag(z + v z A) - v K."""
        found, rest = np.zeros_like(right), right.copy()
        way = rest / self.diagonal
        size = first = np.sum(rest * way, axis=1, keepdims=True)
        for _ in range(1000):
            if not np.any(size > tolerance**2 * first):
                break
            image = self.diagonal * way - self.v * self.shared(way.take(self.kernel.codes, axis=1))
            length = size / np.maximum(np.sum(way * image, axis=1, keepdims=True), 1e-300)
            found += length * way
            rest -= length * image
            before, size = size, np.sum(rest * rest / self.diagonal, axis=1, keepdims=True)
            way = rest / self.diagonal + size / np.maximum(before, 1e-300) * way
        return found

    @cached_property
    def mixed(self) -> FloatArray:
        """The information between the coefficients and w: (r, clusters)."""
        design = self.kernel.design
        return self.kernel.summed(design * self.by_row) - self.shared(design)


class FrailtyKernel(Kernel):
    """The parameters of the `ordinary` problem, and then the variance."""

    expected_is_observed = False

    def __init__(self, ordinary: Problem, frame: ModelFrame, codes: IntArray) -> None:
        assert isinstance(ordinary.kernel, PartialLikelihood)
        assert isinstance(ordinary.kernel.rows, Table)
        self.ordinary, self.plain, self.table = ordinary, ordinary.kernel, ordinary.kernel.rows
        self.size, self.weight = self.plain.size + 1, self.plain.weight
        self.codes, self.spans = codes.astype(np.intp), Spans._make(self.table.outcome)
        self.bare = replace(frame, recipe=_without_terms(frame))
        self.uncentred = Centres(None, np.zeros(self.plain.strata))
        self.events = np.rint(np.bincount(self.codes, self.spans.weighted(self.spans.event)))
        self._beyond = np.cumsum(np.bincount(self.events.astype(np.intp))[::-1])[::-1][1:]
        # The last w, where it was found, and its derivatives, from which the next is predicted.
        self._last = np.zeros(len(self.events)), np.zeros(self.size), np.zeros((self.size, 1))

    @cached_property
    def design(self) -> FloatArray:
        """The working design, centred in each stratum: (r, rows)."""
        predictor = Predictor(np.zeros(self.plain.size), self.plain.centres)
        design = predictor(Block(self.table, slice(0, self.table.n)))[0]
        return np.ascontiguousarray(np.asarray(design).T)

    def summed(self, values: FloatArray) -> FloatArray:
        """(c, rows) to (c, clusters)."""
        sums = [np.bincount(self.codes, row, len(self.events)) for row in values]
        return np.reshape(sums, (len(values), len(self.events)))

    def start(self) -> FloatArray:
        return np.append(self.plain.start(), 0.05)

    def frailties(self, theta: FloatArray) -> Frailties | None:
        """The best w, by Newton's method. There is none only where the risks overflow."""
        eta, v = theta[:-1] @ self.design, max(float(theta[-1]), 0.0)
        if self.spans.offset is not None and self.plain.centres.offset is not None:
            eta += self.spans.offset - self.plain.centres.offset[self.plain.read(self.bare).codes]
        last, where, slopes = self._last
        found, before = (
            Frailties(self, eta, v, last + np.clip((theta - where) @ slopes, -1, 1)),
            1.0,
        )
        for _ in range(_STEPS):
            gap = 1 + v * self.events - found.diagonal
            worst = np.abs(gap / found.diagonal).max()
            if worst < 1e-12 or before / 2 < worst < 1e-8:  # or rounding error is all that is left
                return found
            step, before = found.solve(gap[None], np.clip(worst, 1e-4, 1e-2))[0], worst
            step /= max(np.abs(step).max() / 3, 1)
            for halvings in range(30):
                trial = Frailties(self, eta, v, found.w + step / 2**halvings)
                if worst < 1e-4 or trial.height >= found.height:
                    break
            else:
                return None
            found = trial
        return None

    def evaluate(self, theta: FloatArray) -> Evaluation:
        if theta[-1] < -EDGE_TOLERANCE or (found := self.frailties(theta)) is None:
            return Evaluation.invalid(self.size)
        v, w, d, z = found.v, found.w, self.events, np.exp(found.w)
        offset = w[self.codes] + (0.0 if self.spans.offset is None else self.spans.offset)
        rows = Table(self.table.frame, self.spans._replace(offset=offset), self.plain.basis)
        centres = self.plain.centres
        if centres.offset is None:
            centres = replace(centres, offset=self.uncentred.offset)
        sets = RiskSets(rows, self.plain.timeline, Predictor(theta[:-1], centres))
        numerator, score, information = sets.derivatives()

        a, j = found.expected / z, np.arange(len(self._beyond))
        x, ranks = 1 + a * v, j / (1 + j * v)
        prior = np.sum(w - np.expm1(w) + d * v - np.log1p(d * v)) / v if v > 1e-14 else 0.0
        prior += self._beyond @ np.log1p(j * v) - d @ np.log1p(d * v)
        level, slope = _remainders(a * v)
        by_v = self._beyond @ ranks + np.sum(a * a * level - d * a / x)
        pulls = np.vstack([found.mixed, (d - a) / x])
        moves = found.solve(pulls)
        shift = -found.shared(moves[-1:].take(self.codes, axis=1))[0] / z  # of A, by v
        curvature = np.sum(a**3 * slope + (d * a * a + (a - d) * shift) / x**2)
        full = np.pad(information - v * found.mixed @ moves[:-1].T, (0, 1))
        full[-1, :-1] = full[:-1, -1] = found.mixed @ moves[-1]
        full[-1, -1] = self._beyond @ ranks**2 - curvature
        self._last = w, theta, np.vstack([-v * moves[:-1], moves[-1]])
        loglike = numerator - sets.log_denominator + prior
        return Evaluation(loglike, np.append(score, by_v), (full + full.T) / 2)

    def information(self, theta: FloatArray) -> Information:
        """As in R, the coefficients' errors take the variance to be known."""
        finite, edge = self.evaluate(theta).information, np.zeros((self.size, self.size))
        finite[-1, :-1] = finite[:-1, -1] = 0.0
        finite[-1, -1], edge[-1, -1] = max(finite[-1, -1], 1e-3), theta[-1] < 1e-9
        return Information(finite, edge)

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        return Cuts.through_origin(-np.eye(self.size)[-1:])[np.array([theta[-1] < 0])]

    def obstacles(self, direction: FloatArray) -> Cuts:
        if abs(direction[-1]) > 1e-8:
            return Cuts.through_origin(np.sign(direction[-1]) * np.eye(self.size)[-1:])
        normals = self.plain.obstacles(direction[:-1]).normals
        return Cuts.through_origin(np.pad(normals, [(0, 0), (0, 1)]))

    def scores(self, theta: FloatArray) -> Influences:
        raise ValueError(NOT_ROBUST)


def _remainders(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(log(1 + x) - x / (1 + x)) / x^2 and its derivative, by their series where x is small."""
    k, small = np.arange(9), x < 0.01
    series = np.polynomial.Polynomial((-1.0) ** k * (k + 1) / (k + 2))
    large = np.where(small, 1.0, x)
    level = (np.log1p(large) - large / (1 + large)) / large**2
    slope = (1 / (1 + large) ** 2 - 2 * level) / large
    return np.where(small, series(x), level), np.where(small, series.deriv()(x), slope)


def _without_terms(frame: ModelFrame) -> Recipe:
    coding = replace(frame.recipe._coding, parts=())
    return replace(frame.recipe, names=(), terms=(), _coding=coding)


def with_frailty(ordinary: Problem, frame: ModelFrame) -> Problem:
    """The problem whose last parameter is the variance of the frailty of `frame.cluster`."""
    assert frame.cluster is not None
    assert isinstance(ordinary.kernel, PartialLikelihood)
    if isinstance(frame, SampleFrame) or ordinary.sampling.fractional:
        raise DataError(NOT_ROBUST)
    if isinstance(ordinary.kernel, ExactLikelihood):
        raise ValueError("frailty() cannot be combined with ties='exact'. Use ties='efron'.")
    rows, codes = ordinary.kernel.read(frame), frame.cluster.codes
    strata, groups = rows.codes[rows.counted], codes[rows.counted]
    if not varies_within(strata, groups).any():
        raise DataError(
            f"{frame.cluster.name} has one value only{' in each stratum' * frame.has('strata')}, "
            "so the baseline hazard takes up its frailty. Remove frailty() from the formula."
        )
    old = ordinary.coordinates
    both = (block_diag(part, 1.0) for part in (old.to_params, old.to_working, old.columns))
    space = Subspace.spanned_by(block_diag(old.space.basis, 1.0))
    return replace(
        ordinary,
        kernel=FrailtyKernel(ordinary, frame, codes),
        coordinates=Coordinates(
            next(both), next(both), next(both), np.append(old.aliased, False), space
        ),
        names=(*ordinary.names, "variance"),
        unlisted=1,
        sampling=Sampling(nobs=ordinary.nobs),
    )

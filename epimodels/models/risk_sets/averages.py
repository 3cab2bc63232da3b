"""Mean risks over a population under proportional hazards, and the areas under them.

A row's curve depends only on its stratum and linear predictor, and is smooth in the latter. So the
curves are computed at a few values of it and interpolated, to about 13 digits. The work then grows
with the rows plus the event times, and not with their product.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import sparse

from epimodels.answers.population import Means
from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Transform, row_blocks, select
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.fit import Fit
from epimodels.models.risk_sets.baseline import variances
from epimodels.models.risk_sets.prediction import until
from epimodels.models.risk_sets.residuals import OfBlock, score_residuals
from epimodels.models.risk_sets.robust import on_steps
from epimodels.models.risk_sets.sums import RiskSets
from epimodels.models.risk_sets.timeline import Spans
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.influences import BlockInfluences

_NODES = 16  # in each unit of the linear predictor
_PLACES = chebyshev.chebpts1(_NODES)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_PLACES, _NODES - 1))


@dataclass(frozen=True)
class Curves:
    """The risks by q `times`, or the `area` under the risk up to each."""

    sets: RiskSets
    basis: Transform
    times: FloatArray
    area: bool

    def means(self, fit: Fit, frames: list[ModelFrame], shares: FloatArray) -> Means:
        sets, keep = self.sets, isinstance(fit.sandwich, Drawn)
        values, own, steps, each = zip(*(self._mean(f, shares, keep) for f in frames), strict=True)
        by_step = np.vstack(steps)
        slopes = np.vstack(own) - by_step @ sets.moments(sets.means).T
        if fit.sandwich is None:  # the baseline at known coefficients is independent of them
            baseline = (by_step * variances(sets)) @ by_step.T
            return Means(np.array(values), slopes @ fit.covariance @ slopes.T + baseline)
        parts = score_residuals(sets, weighted=True), fit.bread @ slopes.T, on_steps(sets, by_step)
        return Means(np.array(values), BlockInfluences(sets.rows, partial(_sum, *parts)), each)

    def _mean(
        self, frame: ModelFrame, shares: FloatArray, keep: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray | None]:
        """The means (q,), their derivatives by the working parameters at a fixed baseline (q, r)
        and by ``sets.hazard`` (q, slots), and if asked each row's values.
        """
        eta = np.concatenate([part for _, _, part in self._blocks(frame)])
        floor = np.floor(eta).astype(np.intp)
        width = int(np.ptp(floor)) + 1
        keys = until(frame, 0.0).codes * width + floor - floor.min()
        cell, cells = pd.factorize(keys, sort=True)
        nodes = ((cells % width + floor.min())[:, None] + (_PLACES + 1) / 2).ravel()
        spread = partial(_interpolation, cell, eta - floor, len(nodes))
        mass, moments = np.zeros(len(nodes)), np.zeros((len(nodes), len(self.sets.means)))
        for rows, design, _ in self._blocks(frame):
            to_nodes = spread(rows).T
            mass += to_nodes @ shares[rows]
            moments += to_nodes @ np.multiply(design, shares[rows, None], order="C")
        values, slopes, by_step = self._at_nodes(nodes, (cells // width).repeat(_NODES), mass)
        blocks = row_blocks(frame.n, _NODES)
        each = np.vstack([spread(rows) @ values for rows in blocks]) if keep else None
        return mass @ values, slopes.T @ moments, by_step, each

    def _blocks(self, frame: ModelFrame) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        follow_up, predictor = until(frame, 0.0), self.sets.predictor
        for rows in row_blocks(frame.n, len(self.sets.means) + _NODES):
            yield rows, *predictor.of(select(follow_up, rows), self.basis(frame.design(rows)))

    def _at_nodes(
        self, nodes: FloatArray, strata: IntArray, mass: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The quantities at each node and their slopes there, and their mean's by each step."""
        line, count = self.sets.timeline, len(self.times)
        values, slopes = np.zeros((2, len(nodes), count))
        by_step = np.zeros((count, len(line)))
        shift = np.broadcast_to(self.sets.sums.shift, len(line))
        for stratum in np.unique(strata):
            own, slots = (
                slice(*np.searchsorted(codes, [stratum, stratum + 1]))
                for codes in (strata, line.stratum)
            )
            begin, end = line.time[slots], np.append(line.time[slots], np.inf)[1:]
            until_ = self.times[:, None]
            weights = ((begin <= until_) & (until_ < end)).astype(float)
            if self.area:
                weights = np.clip(end, 0, until_) - np.clip(begin, 0, until_)
            # In logarithms, as hazards may be out of range where coefficients are infinite.
            with np.errstate(divide="ignore", over="ignore"):
                logs = np.logaddexp.accumulate(np.log(self.sets.hazard[slots]) - shift[slots])
                pulls, used = np.zeros(len(logs)), np.flatnonzero(weights.any(axis=0))
                for block in row_blocks(len(used), own.stop - own.start):
                    some = used[block]
                    hazard = np.exp(np.minimum(nodes[own, None] + logs[some], 700))
                    density = hazard * np.exp(-hazard)
                    values[own] -= np.expm1(-hazard) @ weights[:, some].T
                    slopes[own] += density @ weights[:, some].T
                    pulls[some] = np.maximum(mass[own] @ density, 0)
                later = np.logaddexp.accumulate((np.log(weights * pulls) - logs)[:, ::-1], axis=1)
                by_step[:, slots] = np.exp(later[:, ::-1] - shift[slots])
        return values, slopes, by_step


def _interpolation(cell: IntArray, within: FloatArray, count: int, rows: slice) -> sparse.csr_array:
    """What takes values at the `count` nodes to these rows, each `within` its cell."""
    weights = chebyshev.chebvander(2 * within[rows] - 1, _NODES - 1) @ _FROM_NODES
    columns = cell[rows, None].astype(np.int32) * _NODES + np.arange(_NODES, dtype=np.int32)
    starts = np.arange(0, weights.size + 1, _NODES, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(weights), count))


def _sum(
    scores: OfBlock, by_scores: FloatArray, baseline: OfBlock, block: Block[Spans]
) -> FloatArray:
    return np.asarray(scores(block) @ by_scores + baseline(block))

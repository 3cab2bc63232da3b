"""A fit without its data, which predicts for any rows, wherever they are."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from epimodels.answers.prediction import Prediction, warn_of_aliased
from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Rows, Transform, row_blocks, select
from epimodels.design.products import sums_by
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.likelihood.estimability import Estimability
from epimodels.likelihood.estimates import Uncertainty
from epimodels.likelihood.linalg import times
from epimodels.models.risk_sets.baseline import Baseline, CumulativeHazard
from epimodels.models.risk_sets.timeline import FollowUp, Reader


@dataclass(frozen=True)
class Means:
    """The design's means (strata, p): `weighted` over the rows, and plain over the `events`.

    `overall` (p,) leaves at zero the columns of -1, 0 and 1, as R does.
    """

    weighted: FloatArray
    events: FloatArray
    overall: FloatArray
    offset: float

    @classmethod
    def of(cls, rows: Rows[FollowUp], strata: int) -> "Means":
        *sums, varied = rows.total(partial(_sums, strata), min_rows=strata)
        weighted, events, overall, offset = (
            (part[1:] / np.where(part[0] > 0, part[0], np.nan)).T for part in sums
        )
        return cls(weighted, events, np.where(varied > 0, overall, 0.0), float(offset[0]))


def _sums(strata: int, block: Block[FollowUp]) -> tuple[FloatArray, ...]:
    rows, design, counted = block.outcome, block.design, block.outcome.counted.astype(float)
    weight = counted if rows.weight is None else rows.weight
    overall = weight if rows.start is None else counted  # as in R
    return (
        sums_by(rows.codes, strata, weight, design),
        sums_by(rows.codes, strata, rows.event.astype(float), design),
        np.append(overall.sum(), overall @ design),
        np.array([counted.sum(), 0.0 if rows.offset is None else rows.offset @ counted]),
        counted @ ((design != 0) & (np.abs(design) != 1)),
    )


@dataclass(frozen=True)
class Predictions:
    """`params` has 0 for aliased columns. `uncertainty` is that of the working parameters."""

    params: FloatArray
    to_params: FloatArray
    uncertainty: Uncertainty
    estimability: Estimability
    means: Means
    basis: Transform
    read: Reader
    baseline: Baseline

    def linear(
        self, reference: str, frame: ModelFrame, with_errors: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The linear predictor against a reference person, and if asked its standard error."""
        eta, error = np.zeros((2, frame.n))
        for rows in row_blocks(frame.n, len(self.params)):
            design = frame.design(rows)
            if reference == "strata":
                design -= self.means.weighted[_strata(frame, rows)]
            elif reference == "sample":
                design -= self.means.overall
            eta[rows] = design @ self.params
            if with_errors:
                error[rows] = self.uncertainty.errors(times(self.to_params.T, design.T).T)
        if frame.offset is not None:
            eta += frame.offset - (0.0 if reference == "zero" else self.means.offset)
        return eta, error

    def hazards(
        self, frame: ModelFrame, follow_up: FollowUp
    ) -> Iterator[tuple[slice, CumulativeHazard]]:
        for rows in row_blocks(frame.n, len(self.params)):
            yield rows, self.baseline.over(select(follow_up, rows), self.basis(frame.design(rows)))

    def cumulative(self, frame: ModelFrame, follow_up: FollowUp) -> tuple[FloatArray, FloatArray]:
        """The cumulative hazard over each row's `follow_up`, and its standard error."""
        value, error = np.empty((2, frame.n))
        for rows, hazard in self.hazards(frame, follow_up):
            value[rows] = hazard.value
            error[rows] = np.hypot(hazard.baseline_error, self.uncertainty.errors(hazard.gradient))
        return value, error

    def unknown(self, frame: ModelFrame) -> BoolArray:
        """As `needs_aliased`, with a warning if there are any."""
        unknown = self.needs_aliased(frame)
        warn_of_aliased(frame, unknown)
        return unknown

    def needs_aliased(self, frame: ModelFrame) -> BoolArray:
        """The rows that would need an aliased coefficient."""
        unknown = np.zeros(frame.n, dtype=bool)
        if self.estimability.aliased.any():
            for rows in row_blocks(frame.n, len(self.params)):
                known = self.means.events[_strata(frame, rows)]
                gap = np.where(np.isnan(known), 0.0, frame.design(rows) - known)
                unknown[rows] = ~self.estimability.holds(gap)
        return unknown

    def predict(
        self, kind: str, reference: str, frame: ModelFrame, new: bool, with_errors: bool
    ) -> Prediction:
        if kind == "expected":
            rows = self.read(frame)  # of Efron's steps, only a fitted event meets just a part
            value, error = self.cumulative(frame, rows._replace(event=rows.event & (not new)))
            eta, error = np.log(value), np.where(value == 0, 0.0, error / value)
        else:
            eta, error = self.linear(reference, frame, with_errors)
        if new:
            eta[self.unknown(frame)] = np.nan
        return Prediction(eta, error, np.asarray if kind == "lp" else np.exp)


def until(frame: ModelFrame, time: float | FloatArray) -> FollowUp:
    """Each row followed from the origin to `time`."""
    return FollowUp.of(frame, None, np.full(frame.n, time, float), np.zeros(frame.n, dtype=bool))


def _strata(frame: ModelFrame, rows: slice) -> IntArray | int:
    return 0 if frame.strata is None else frame.strata.codes[rows]

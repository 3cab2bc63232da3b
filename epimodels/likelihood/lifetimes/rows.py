"""One row's likelihood in survreg's parameters: the linear predictor, and the log of a scale."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epimodels.design import Interval
from epimodels.design.blocks import Block, Rows
from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.follow_up import inner
from epimodels.likelihood.lifetimes.laws import Law, Terms
from epimodels.likelihood.rows.likelihood import Obstacles, RowData, RowLikelihood, Sizes
from epimodels.likelihood.rows.response import Response

_NARROW = 1e-5  # in log time; the probability of a narrower interval is its density times this


class Lifetimes(NamedTuple):
    """The event was at the log time `left` if it is `exact`, and otherwise after it."""

    left: FloatArray
    exact: FloatArray  # 0 or 1
    right: FloatArray | None  # the log time by which it had happened, with interval censoring
    span: FloatArray | None  # log(stop / start), with late entry
    unit: FloatArray | None  # the log of what turns a density into the likelihood, if not -left
    stratum: Any

    @property
    def has_event(self) -> BoolArray:
        return self.exact > 0 if self.right is None else np.isfinite(self.right)


class Totals(NamedTuple):
    rows: int
    events: float  # times the weights
    exposure: float
    spread: int  # the events that no infinite scale could give
    by_stratum: FloatArray  # the rows with an event


class LifetimeLikelihood(RowLikelihood):
    """The auxiliary parameters are the log scales: none, one, or one for each stratum."""

    link = "log"
    measure = ("time", "time ratio")
    _law: Law
    _distribution: str  # as survreg prints it
    _eventless: str  # the message for data without events
    _totals: Totals

    def outcome(self, response: Response) -> Lifetimes:
        frame = response._frame
        stratum = None if frame.strata is None else frame.strata.codes
        if isinstance(frame.response, Interval):
            y = _intervals(frame.response, stratum)
            zero = frame.response.right == 0
        else:
            surv = frame.surv()
            span = None if surv.start is None else log_span(surv.start, surv.stop)
            with np.errstate(divide="ignore"):
                y = Lifetimes(
                    np.log(surv.stop), surv.event.astype(float), None, span, None, stratum
                )
            zero = surv.stop == 0
        if (zero := zero if frame.weights is None else zero & (frame.weights > 0)).any():
            raise DataError(
                f"{response.name} has a time of 0 in {frame.describe_rows(zero)}, and this model "
                "needs the logarithm of each time. Give those rows some time, such as half a day, "
                "or drop them."
            )
        return y

    def row_loglike(self, y: Lifetimes, eta: FloatArray, *log_scales: float) -> Any:
        count = len(log_scales)
        log_scale = scale_of(y.stratum, log_scales)
        shape = np.exp(-log_scale)
        terms = self._terms(y, eta, shape)
        by_eta, eta_eta = -shape * terms.by_shift, shape**2 * terms.shift_shift
        if not count:
            return terms.value, by_eta, eta_eta
        of_scale = [
            -terms.by_stretch - y.exact,
            shape * (terms.shift_stretch + terms.by_shift),
            terms.stretch_stretch + terms.by_stretch,
        ]
        first, second = [by_eta], [[eta_eta]]
        for j in range(count):
            by_scale, mixed, bend = (
                of_scale if count == 1 else (y.stratum == j) * np.array(of_scale)
            )
            first.append(by_scale)
            second.append([mixed, *[0.0] * j, bend])
        return terms.value - y.exact * log_scale, first, second

    def obstacles(self, y: Lifetimes) -> Obstacles:
        return {(1,): y.has_event, (-1,): np.isfinite(y.left)}

    def _terms(self, y: Lifetimes, eta: FloatArray, shape: Any) -> Terms:
        z = shape * (y.left - eta)
        terms = self._law.followed(z, y.exact, None if y.span is None else shape * y.span)
        if y.right is not None:
            rows = np.flatnonzero((y.has_event & (y.exact == 0)) | np.isinf(y.left))
            found = self._law.between(z[rows], (shape * (y.right - eta))[rows])
            for whole, part in zip(terms, found, strict=True):
                whole[rows] = part
        return terms

    def _constant(self, data: RowData) -> float:
        y = data.y
        exact = y.exact if data.weights is None else y.exact * data.weights
        return -inner(exact, y.left) if y.unit is None else inner(exact, y.unit)

    def _sizes(self, rows: Rows[RowData]) -> Sizes:
        """The level is that of an exponential model with the crude rate."""
        self._totals = sums = rows.total(partial(_totals, len(self.auxiliary)))
        if not sums.events > 0:
            raise DataError(self._eventless)
        if not 0 < sums.exposure < np.inf:
            raise DataError(
                "The times overflow. The offset is subtracted from log time, so it should be a "
                "logarithm. Check it, and the size of the times and weights."
            )
        return Sizes(sums.rows, np.log(sums.exposure / sums.events), 1.0, sums.events)


def scale_of(stratum: Any, log_scales: Any) -> Any:
    """Each row's log scale, or one number for all."""
    return np.asarray(log_scales)[stratum] if len(log_scales) > 1 else sum(log_scales)


def log_span(start: FloatArray, stop: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(start > 0, np.log1p((stop - start) / start), np.inf)


def _intervals(times: Interval, stratum: Any) -> Lifetimes:
    width = log_span(times.left, times.right)
    exact = width < _NARROW
    with np.errstate(divide="ignore", invalid="ignore"):
        left = np.log(times.left) + np.where(exact, width / 2, 0.0)
        right = np.where(exact, left, np.log(times.right))
        unit = np.where(width == 0, -left, np.where(exact, np.log(width), 0.0))
    return Lifetimes(left, exact.astype(float), right, None, unit, stratum)


def _totals(strata: int, block: Block[RowData]) -> Totals:
    y, weights = block.outcome.y, block.outcome.weights
    events, offset = y.has_event, 0.0 if block.outcome.offset is None else block.outcome.offset
    time, spread = np.exp(y.left - offset), np.isfinite(y.left)
    if y.span is not None:
        time, spread = time * -np.expm1(-y.span), np.isinf(y.span)
    if y.right is not None:
        time = np.where(events, (time + np.exp(y.right - offset)) / 2, time)
    return Totals(
        len(time),
        float(events.sum()) if weights is None else inner(events, weights),
        float(time.sum()) if weights is None else inner(time, weights),
        int((spread & events).sum()),
        np.bincount(y.stratum, events, strata).astype(float) if strata > 1 else np.zeros(1),
    )

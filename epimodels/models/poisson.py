"""Poisson regression."""

from typing import Any

import numpy as np
from scipy import special

from epimodels.design import ModelFrame
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood import nesting
from epimodels.likelihood.glm.family import TINY, Derivatives, Tally, divergence
from epimodels.likelihood.rows.likelihood import RowData, refuse_events_without_time
from epimodels.likelihood.rows.response import Response
from epimodels.models.glm import Glm

_SAFE_EXPONENT = 200.0


class Poisson(Glm):
    """Poisson regression, for rate ratios and rate differences.

    In R: ``glm(formula, poisson, data, offset = log(time))``.

    Parameters
    ----------
    formula : str
        In R's dialect, with a count or a 0/1 event on the left.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    time : str, array or Series, optional
        Person-time. The mean count is the person-time times the rate.
    link : {"log", "identity"}
        The linear predictor is the log rate, or the rate itself.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> doctors = em.datasets.load("doctors")
    >>> fit = em.Poisson("deaths ~ factor(age) + smoke", doctors, time="pyears").fit()
    >>> fit.effects().loc["smoke", ["estimate", "lower", "upper"]].astype(float).round(2).tolist()
    [1.43, 1.16, 1.77]
    """

    _family, _canonical_link = "poisson", "log"
    _edge = "some fitted rates are exactly 0"
    _for_fractions = "For rates, give the count as the outcome and the person-time as time="

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        time: Any = None,
        link: str = "log",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._use_link(link)
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, {"link": link}, time=time, **rows)

    def _use_link(self, link: str) -> None:
        check_option("link", link, ("log", "identity"))
        self.link, self.measure = link, ("rate", "rate ratio")
        if link == "identity":
            self.measure, self.valid = ("rate", "rate difference"), (0.0, np.inf)

    def outcome(self, response: Response) -> FloatArray:
        return response.counts()

    def row_loglike(self, y: Tally, eta: FloatArray, *auxiliary: float) -> Derivatives:
        events, time, _ = y
        if self.link == "log":
            expected = time * np.exp(eta)
            return events * eta - expected, events - expected, -expected
        rate = np.maximum(eta, TINY)
        pull = events / rate
        return events * np.log(rate) - time * eta, pull - time, -pull / rate

    def _weighted(self, frame: ModelFrame) -> tuple[Tally, FloatArray | None]:
        response, offset, weights = Response(frame), frame.offset, frame.weights
        events, time = (
            self.outcome(response),
            np.ones(frame.n) if frame.time is None else frame.time,
        )
        if offset is not None and self.link == "log":
            nothing = np.isneginf(offset)
            time, offset = np.where(nothing, 0.0, time), np.where(nothing, 0.0, offset)
            if np.abs(offset).max(initial=0.0) < _SAFE_EXPONENT:  # which lets rows be collapsed
                time, offset = time * np.exp(offset), None
        if weights is not None:
            events, time = events * weights, time * weights
        if not time.all():
            refuse_events_without_time(frame, (time == 0) & (events > 0))
        return Tally(events, time, weights), offset

    def _size(self, y: Tally) -> FloatArray:
        return y.rest

    def _variance(self, mean: Any, complement: Any) -> Any:
        return mean

    def _deviances(self, y: Tally, mean: FloatArray, complement: FloatArray) -> FloatArray:
        return 2 * divergence(y.events, y.rest * mean)

    def _constant(self, data: RowData) -> float:
        y, some = data.y, data.y.events > 0
        repeats = 1.0 if y.repeats is None else y.repeats[some]
        events, time = y.events[some] / repeats, y.rest[some] / repeats
        return float(np.sum(repeats * (events * np.log(time) - special.gammaln(events + 1))))

    def _first_guess(self, y: Tally) -> FloatArray:
        return (y.events + 0.1 * (1.0 if y.repeats is None else y.repeats)) / y.rest

    def _outcome_and_offset(self, frame: ModelFrame) -> nesting.Shared:
        if self.link != "log":
            return super()._outcome_and_offset(frame)
        y, offset = self._weighted(frame)
        log_time = np.log(np.where(y.rest > 0, y.rest, 1.0))
        return [y.events, y.repeats, y.rest > 0], log_time + (0.0 if offset is None else offset)

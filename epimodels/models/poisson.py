"""Poisson regression."""

from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.design import ModelFrame
from epimodels.design.blocks import Table
from epimodels.errors import FormulaError, check_option
from epimodels.estimate import BoolArray, FloatArray
from epimodels.formula.syntax import parse
from epimodels.likelihood import nesting
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.glm.family import TINY, Derivatives, Tally, divergence
from epimodels.likelihood.glm.strata import StrataKernel
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.rows.likelihood import RowData, refuse_events_without_time
from epimodels.likelihood.rows.response import Response
from epimodels.models.bases.glm import Glm
from epimodels.models.bases.matched import MatchedSets
from epimodels.models.results.glm import GlmResults
from epimodels.models.results.poisson_strata import StratifiedResults, split_strata
from epimodels.sampling.variance import Sampling

_SAFE_EXPONENT = 200.0


class Poisson(MatchedSets, Glm):
    """Poisson regression, for rate ratios and rate differences.

    In R: ``glm(formula, poisson, data, offset = log(time))``.

    Parameters
    ----------
    formula : str
        In R's dialect, with a count or a 0/1 event on the left. ``strata(id)`` gives each stratum
        an intercept that is not reported, as ``gnm(eliminate = id)`` does: for matched cohorts,
        self-controlled case series and case-crossover studies.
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
    _specials = ("strata", "cluster", "offset")
    _stratum_events: FloatArray | None = None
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
        strata = frame.strata and pd.factorize(frame.strata.codes)[0]
        shared = [y.events, y.repeats, y.rest > 0, strata]
        return shared, log_time + (0.0 if offset is None else offset)

    def _read(
        self, formula: str, data: Any, options: dict[str, Any] | None = None, **arguments: Any
    ) -> None:
        """Strata absorb the intercept, which must be known before the terms are coded."""
        nodes = parse(formula).walk() if isinstance(formula, str) else []
        is_stratified = any(node.function == "strata" for node in nodes)
        self._intercept = "absorbed" if is_stratified else "formula"
        vars(self)["_results"] = StratifiedResults if is_stratified else GlmResults
        super()._read(formula, data, options, **arguments)

    def _build(self) -> Problem:
        self._stratum_events, self._eliminated = None, 0
        if (levels := self._frame.strata_levels) is not None:
            if self.link != "log":
                raise FormulaError(
                    "strata() needs the log link, which alone lets each stratum's rate cancel. For "
                    "rate differences fit the strata with factor()."
                )
            count = partial(_events_by_stratum, self._without_data(), len(levels))
            events: FloatArray = self._frame.reduce(count, add, description="Counting the events")
            if not events.any():
                raise self._no_events()
            self._stratum_events, self._eliminated = events, int(np.count_nonzero(events))
        return super()._build()

    def _row_data(self, frame: ModelFrame) -> tuple[RowData, BoolArray | None]:
        data, counted = super()._row_data(frame)
        if frame.strata is None or self._stratum_events is None or counted is None:
            return data, counted
        return data, counted & (self._stratum_events > 0).take(frame.strata.codes)

    def _collapsed(self, rows: Table[RowData]) -> Table[RowData]:
        return rows if rows.frame.strata else super()._collapsed(rows)

    def _assembled(
        self, kernel: RowKernel, slopes: Coordinates, centre: FloatArray
    ) -> tuple[RowKernel, Coordinates]:
        if self._stratum_events is None:
            return kernel, slopes
        within = StrataKernel(
            kernel.sums,
            kernel.rows,
            kernel.rows,
            kernel.first,
            kernel.weight,
            events=self._stratum_events,
            centre=centre,
        )
        return within, within.identify(slopes)

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        if not self._frame.has("strata"):
            return super()._solve(start=start, **options)
        if options["firth"] or options["method"] == "irls":
            raise ValueError(
                "firth=True and method='irls' do not take strata(). Use profile intervals, or fit "
                "the strata with factor()."
            )
        fit = super()._solve(start=start, **options)
        if fit.sandwich is None or type(fit.sandwich) is not Sampling:
            return fit
        # Among rows, the intercepts cost degrees of freedom as a factor's levels would.
        rank = fit.sandwich.rank + self._eliminated
        return replace(fit, sandwich=fit.sandwich.chosen(fit.sandwich.cov_type, rank))

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        found, events = super()._troubles(fit), self._stratum_events
        return found if events is None else found + split_strata(fit, self._frame, events)


def _events_by_stratum(family: Any, count: int, frame: ModelFrame) -> FloatArray:
    assert frame.strata is not None
    return np.bincount(frame.strata.codes, family._weighted(frame)[0].events, count).astype(float)

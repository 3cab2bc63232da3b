"""The results of any row model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.measures import Measure
from epimodels.answers.periods import over_periods
from epimodels.answers.population import Means, Standard
from epimodels.answers.prediction import by_row, predict
from epimodels.answers.regression import RegressionResults
from epimodels.answers.row_means import RowMeans
from epimodels.design import Counts, ModelFrame
from epimodels.errors import FormulaError, check_option
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.rows.likelihood import RowLikelihood
from epimodels.likelihood.rows.links import LINKS
from epimodels.report import Summary, likelihood_summary


class RowResults(RegressionResults):
    """A fitted `RowModel`. On a Dask DataFrame, `fittedvalues` and `predict` are lazy."""

    @property
    def fittedvalues(self) -> pd.Series:
        """Each fitted row's mean, such as its expected count or risk. In R: ``fitted(fit)``."""
        return by_row(self.model._frame, self._means.fitted, "fitted")

    def predict(
        self,
        data: Any = None,
        kind: str = "response",
        interval: bool = False,
        *,
        alpha: float = 0.05,
    ) -> Any:
        """Predict for new rows, or for the fitted ones. In R: ``predict(fit, data, type=)``.

        Parameters
        ----------
        data : DataFrame, optional
            A row with a missing value gives NaN.
        kind : {"response", "link", "rate"}
            The mean, such as the expected count or the risk; the linear predictor; or for a model
            of rates the rate per unit of person-time, which needs no person-time in `data`. A model
            with several linear predictors gives each by its name.
        interval : bool
            Whether to give a table with `estimate`, `se`, `lower` and `upper`, and not a Series.
            The limits are Wald's on the link scale, and `se` stands on that scale.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        linear = [name or "link" for name in self._likelihood.predictors]
        check_option("kind", kind, ("response", *linear, self._likelihood._quantity))
        need = self._rate_needs if kind == "rate" else ("time", "offset")
        predictor, critical = partial(self._means.predict, kind), self._critical(alpha, interval)
        return predict(self.model._frame, data, need, predictor, kind, critical)

    def residuals(self, kind: str = "score") -> Any:
        """The "score", "dfbeta" or "dfbetas" residuals, with a column for each coefficient.

        None is multiplied by the weights, and a row that does not contribute has NaN.
        """
        check_option("kind", kind, ("score", "dfbeta", "dfbetas"))
        return self._score_residuals(kind)

    def summary(self) -> Summary:
        """The coefficient table and the fit's statistics, for a terminal or a notebook."""
        return likelihood_summary(
            call=self.model._call(),
            title="Maximum-likelihood fit",
            coefficients=self._coefficients(),
            loglik=self.llf,
            aic=self.aic,
            facts=[f"Number of Newton iterations: {self.iterations}", f"n= {self.nobs}"],
            n_missing=self.model._frame.n_missing,
            notes=self._notes(),
        )

    @property
    def _kernel(self) -> RowKernel:
        assert isinstance(self.model._problem.kernel, RowKernel)
        return self.model._problem.kernel

    @property
    def _likelihood(self) -> RowLikelihood:
        return self._kernel.sums.likelihood

    @property
    def _measure(self) -> Measure:
        return Measure(*self._likelihood._measure())

    def _measure_of(self, predictor: str) -> Measure:
        return Measure(*self._likelihood._measure(predictor))

    @property
    def _means(self) -> RowMeans:
        return RowMeans(
            self._kernel.sums,
            self._all_rows @ self._fit.theta,
            self._fit.uncertainty(self._all_rows),
            self.model._estimability,
            self._likelihood._quantity,
            offset_is_time=not self._rate_needs,
        )

    @property
    def _rate_needs(self) -> tuple[str, ...]:
        """Under the log link and without time=, the offset of a rate is log person-time."""
        is_rate = (self._likelihood._quantity, self._likelihood.link) == ("rate", "log")
        return () if is_rate and not self.model._frame.has("time") else ("offset",)

    def _contrast_is_ratio(self, used: BoolArray) -> bool:
        first = len(self._all_rows) - len(self._likelihood.auxiliary)
        if used[first:].any():
            raise FormulaError(
                f"{self._names[first + used[first:].argmax()]} is no part of an effect. Find it in "
                "effects(), or test constraints on it with wald_test or lr_test."
            )
        return super()._contrast_is_ratio(used)

    def _all_effects(self, method: str | None, alpha: float) -> pd.DataFrame:
        """Auxiliary parameters come last, each on its own scale and with no p-value."""
        table, auxiliary = super()._all_effects(method, alpha), self._likelihood.auxiliary
        first, ends = len(self._all_rows) - len(auxiliary), ["estimate", "lower", "upper"]
        for label, parameter in zip(table.index[first:], auxiliary, strict=False):
            own = LINKS[parameter.scale].mean(table.loc[label, ends].to_numpy(float))
            table.loc[label, [*ends, "measure", "pvalue"]] = [*own, parameter.name, np.nan]
        return table.rename(index={parameter.label: parameter.name for parameter in auxiliary})

    def _standard(self, time: Any) -> Standard:
        quantity = self._likelihood._quantity
        if isinstance(time, Mapping) and quantity == "risk":
            return over_periods(self, self._means, time)
        if time is not None:
            periods = ' If the rows are person-periods, name their column: time={"month": [6, 12]}.'
            raise ValueError(
                "time= is for survival models. This model's outcome has no time."
                + periods * (quantity == "risk")
            )
        sizes = ("weights", "time", "offset") if quantity == "rate" else ("weights", "response")
        return Standard(quantity, self._rate_needs, sizes, self._row_sizes, self._averages)

    def _row_sizes(self, frame: ModelFrame) -> FloatArray:
        """Each row's weight times its trials or person-time, as far as the frame has those."""
        weights = super()._row_sizes(frame)
        if isinstance(frame.response, Counts):
            return weights * (frame.response.cases + frame.response.noncases)
        if frame.offset is not None and not self._rate_needs:
            usual = np.max(self.model._sample.offset)  # type: ignore[arg-type]
            return np.asarray(weights * np.exp(frame.offset - usual))
        return weights if frame.time is None else weights * frame.time

    def _averages(self, frames: list[ModelFrame], shares: FloatArray) -> Means:
        observed, means = frames[-1].offset, self._means
        if observed is not None and not self._rate_needs:  # the shares hold the observed offset
            offsets: list[Any] = [frame.offset for frame in frames]
            frames = [
                replace(f, offset=own - observed) for f, own in zip(frames, offsets, strict=True)
            ]
        return self._delta_method([means.average(frame, shares) for frame in frames])

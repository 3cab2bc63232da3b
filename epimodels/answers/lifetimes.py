"""The results of Weibull, exponential, log-normal and log-logistic models."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers import modification
from epimodels.answers.lifetime_distribution import Distribution, censored_residuals
from epimodels.answers.measures import HAZARD_RATIO, Measure
from epimodels.answers.parametric import Logarithm, ParametricResults, People, Predictor
from epimodels.answers.survival import read_times
from epimodels.design import Interval
from epimodels.errors import DataError, FormulaError, check_option
from epimodels.estimate import FloatArray, HypothesisTest, joint_test
from epimodels.likelihood import hypotheses
from epimodels.likelihood.constraints import read_linear
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.intervals import exponentiated, interval_table
from epimodels.likelihood.lifetimes.fit import as_hazards, intercept_only
from epimodels.likelihood.lifetimes.kernels import TimeKernel
from epimodels.likelihood.lifetimes.laws import ExtremeValue, Normal
from epimodels.report import Summary, survreg_summary

_MEASURES = {"hazard ratio": HAZARD_RATIO, "time ratio": Measure("time", "time ratio")}


class LifetimeResults(ParametricResults):
    """A fitted model in which log(time) = linear predictor + scale * error.

    `params`, `conf_int`, `profile` and the tests are on survreg's scale, that of log time.
    `effects` and `contrast` give hazard ratios where those are constant, which is in a Weibull
    model without strata and in an exponential one. Otherwise they give time ratios.
    """

    _default_method = "wald"
    _fit: Fit

    @property
    def scale(self) -> Any:
        """The scale of the errors in log time, as in survreg. With strata it is a Series."""
        scales = np.exp(self._distribution.log_scales)
        if len(scales) > 1:
            return pd.Series(scales, self.model._frame.strata_levels)
        return float(scales.prod())

    @property
    def shape(self) -> Any:
        """One over the `scale`. A Weibull hazard rises with time if this is above 1."""
        return 1 / self.scale

    @property
    def rate(self) -> float:
        """The rate at covariates and offset of zero. For others, see ``predict(kind="rate")``."""
        return float(np.exp(-self._distribution.location(self._baseline(np.ones(1)))[0][0]))

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with an intercept, the offset and the scales alone."""
        return intercept_only(self._fit.problem)

    def effects(
        self,
        of: Any = None,
        by: Any = None,
        method: str | None = None,
        *,
        measure: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Hazard ratios, or time ratios: the factors that stretch time.

        `measure` is "hazard ratio", the default where the model has those, or "time ratio". The
        intercept's row is the `rate`, or the time 1 / rate: the median, or in a Weibull model the
        time by which 63% have had the event. The last rows are the `shape`, whose p-value tests a
        Weibull against the exponential model, or a log-normal's `scale`. `of`, `by`, `method` and
        the columns are as for any regression.
        """
        measure, count = self._chosen(measure), self._kernel.scales
        method = self._default_method if method is None else method
        if of is not None or by is not None:
            design, offsets, labels = modification.differences(self.model, of, by)
            matrix = np.pad(design, [(0, 0), (0, count)])
            table = self._ratios(matrix, 0 * offsets, labels, measure, method, alpha, offsets)
            table.insert(0, "measure", measure)
            return table
        law, frame = self._distribution.law, self.model._sample
        name, matrix = "scale" if isinstance(law, Normal) else "shape", np.eye(len(self._names))
        shapes = (
            [f"{name} | {s}" for s in frame.strata_levels or ()] if count > 1 else [name] * count
        )
        columns = len(frame.recipe.names)
        matrix[columns:] *= -1 if name == "shape" else 1
        constants = np.where(self._fit.problem.coordinates.aliased, np.nan, 0.0)
        labels = [*frame.recipe.names, *shapes]
        table = self._ratios(matrix, constants, labels, measure, method, alpha)
        if not isinstance(law, ExtremeValue):  # a scale of 1 is nothing special
            table.iloc[columns:, -1] = np.nan
        table.insert(0, "measure", _MEASURES[measure].names(frame, absorbed=False) + [name] * count)
        return table

    def contrast(
        self,
        expression: Any,
        *,
        method: str = "wald",
        measure: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Linear combinations of the coefficients, on the scale of `effects`.

        `expression` is text such as ``"sex + 10 * age"``, a list or dict of such texts, or a
        matrix. A combination that keeps the intercept is a rate, or a time, and not a ratio.
        """
        measure, linear = self._chosen(measure), read_linear(expression, self._names)
        hypotheses.working_rows(self._fit.problem, linear)  # refuses aliased coefficients
        if linear.matrix[:, len(self._is_level) :].any():
            raise FormulaError(
                "Log(scale) is no part of a ratio. Find the shape in effects(), or test "
                "constraints on Log(scale) with wald_test or lr_test."
            )
        return self._ratios(linear.matrix, linear.constants, linear.labels, measure, method, alpha)

    def additive_interaction(self, a: Any, b: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """RERI, the attributable proportion and the synergy index, from the hazard ratios."""
        self._chosen("hazard ratio")
        if modification._joint_differences(self.model, a, b)[:, -1].any():
            raise FormulaError("RERI cannot be found here for an exposure inside offset().")
        return modification.additive_interaction(self.model, self._hazard_fit, a, b, alpha)

    def baseline_hazard(self, times: Any = None) -> pd.DataFrame:
        """The `hazard` and `cumulative_hazard` at covariates and offset of zero, at each `time`.

        The default `times` are those at which anyone stops. With strata there is a `stratum`
        column too. For limits see `predict_hazard`.
        """
        if times is None:
            frame = self.model._in_memory("baseline_hazard without times=")
            ends = frame.response
            times = [ends.left, ends.right] if isinstance(ends, Interval) else frame.surv().stop
            times = np.setdiff1d(times, [0, np.inf])
        at, count = read_times(times), max(self._kernel.scales, 1)
        stratum = np.arange(count).repeat(len(at))
        people = self._baseline(np.tile(at, count))._replace(stratum=stratum)
        with np.errstate(all="ignore"):
            hazard, cumulative = (
                np.exp(predictor(people)[0]) for predictor in (self._log_hazard, self._log_expected)
            )
        strata = {"stratum": self.scale.index[stratum]} if count > 1 else {}
        return pd.DataFrame(
            strata | {"time": people.stop, "hazard": hazard, "cumulative_hazard": cumulative}
        )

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
        kind : {"response", "lp", "rate", "median", "mean", "variance", "expected"}
            "lp" is the linear predictor of log time, "response" its exponential as in R, and
            "rate" one over that. The next three describe the time to the event, from time 0.
            "expected" is the cumulative hazard over the row's own follow-up, for which `data`
            needs the outcome too.
        interval : bool
            Whether to give a table with `estimate`, `se`, `lower` and `upper`, and not a Series.
            The limits are Wald's on the log scale, and `se` stands on that scale.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        fitted = self._distribution
        predictors: dict[str, Predictor] = {
            "response": fitted.location,
            "lp": fitted.location,
            "rate": fitted.rate,
            "median": partial(fitted.quantile, 0.5),
            "mean": fitted.mean,
            "variance": fitted.variance,
            "expected": fitted.expected,
        }
        check_option("kind", kind, predictors)
        if kind == "expected" and isinstance(self.model._sample.response, Interval):
            raise ValueError(
                "An interval does not say how long a row was followed, so it has no expected "
                "events. Use predict_risk, or residuals('cox-snell')."
            )
        return self._predict(data, kind, predictors[kind], interval, alpha)

    def predict_density(self, data: Any, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The density of the time to the event, as `predict_hazard` gives the hazard."""
        return self._over_time(data, times, alpha, self._distribution.density)

    def predict_quantile(
        self, data: Any, probabilities: Any, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The time by which each row of `data` has had the event with each of `probabilities`.

        The result goes by row, then `probability`. The limits are Wald's on the log scale, and
        `se` stands on that scale. In R: ``predict(fit, data, type = "quantile", p=)``.
        """
        at = np.array(probabilities, dtype=float, ndmin=1)
        if at.ndim != 1 or not np.all((at > 0) & (at < 1)):
            raise DataError(f"probabilities must lie between 0 and 1; got {probabilities!r}.")
        predictors: list[Predictor] = [partial(self._distribution.quantile, p) for p in at]
        return self._table(data, "probability", at, predictors, alpha)

    def residuals(self, kind: str = "response") -> Any:
        """Residuals of the fitted rows, without the weights. In R: ``residuals(fit, type=)``.

        "response" is the time less its prediction. As in survreg, it and "deviance" are positive
        for those who lived longer than predicted, unlike "martingale". "cox-snell" is the expected
        events. "score", "dfbeta" and "dfbetas" have a column a coefficient. For an event in an
        interval, the time is the prediction that would fit it best, and the expected events are
        their mean given that interval.
        """
        check_option("kind", kind, ("response", *self._residual_kinds))
        if kind in ("score", "dfbeta", "dfbetas"):
            return super().residuals(kind)
        frame, likelihood = self.model._in_memory("A residual"), self._kernel.likelihood
        y = likelihood._row_data(frame)[0].y
        needs_law = kind == "deviance" and y.span is None and not self._is_weibull
        if y.right is None and kind != "response" and not needs_law:
            found = super().residuals(kind)
            return -found if kind == "deviance" else found
        eta = self._logarithms(frame, self._distribution.location)[0]
        with np.errstate(all="ignore"):
            found = censored_residuals(kind, likelihood, y, eta, self._distribution.log_scales)
        return self._by_row(frame, found, kind)

    def summary(self) -> Summary:
        """What R prints for ``summary(survreg(...))``."""
        return survreg_summary(
            call=self.model._call(),
            distribution=self._kernel.likelihood._distribution,
            coefficients=self._coefficients(),
            scale=self.scale if self._kernel.scales else None,
            loglik=self.llf,
            loglik_null=self.llnull,
            lr=self._against_intercept(),
            iterations=self.iterations,
            n=self.nobs,
            n_missing=self.model._frame.n_missing,
            notes=self._notes(),
        )

    @property
    def _kernel(self) -> TimeKernel:
        assert isinstance(self._fit.problem.kernel, TimeKernel)
        return self._fit.problem.kernel

    @property
    def _is_weibull(self) -> bool:
        return isinstance(self._kernel.likelihood._law, ExtremeValue)

    @property
    def _measure(self) -> Measure:
        has_hazard_ratios = self._is_weibull and self._kernel.scales < 2
        return _MEASURES["hazard ratio" if has_hazard_ratios else "time ratio"]

    def _chosen(self, measure: str | None) -> str:
        measure = self._measure.effect if measure is None else measure
        check_option("measure", measure, _MEASURES)
        if measure == "hazard ratio" != self._measure.effect:
            cause = "its strata differ in shape" if self._is_weibull else "they change with time"
            raise ValueError(
                f"This model has no one hazard ratio for a term, as {cause}. Use its time ratios, "
                "or compare the results of predict_hazard or standardize."
            )
        return measure

    def _notes(self) -> list[str]:
        note = "The strata differ in shape, so effects() gives time ratios and not hazard ratios."
        return [note] * (self._is_weibull and self._kernel.scales > 1) + super()._notes()

    def _against_intercept(self) -> HypothesisTest | None:
        """The likelihood-ratio test, if the model contains the one with an intercept alone."""
        if not self._is_level.any():
            return None
        df = self._fit.problem.rank - 1 - self._kernel.scales
        statistic = max(2 * (self.llf - self.llnull), 0.0)
        return joint_test(statistic, df, "Likelihood-ratio test")

    @property
    def _is_level(self) -> Any:
        """Which columns of the design stand for a rate, and not a ratio."""
        return np.array(HAZARD_RATIO.names(self.model._sample, absorbed=False)) == "rate"

    @cached_property
    def _hazard_fit(self) -> Fit:
        return as_hazards(self._fit)

    @property
    def _offset_in_hazards(self) -> tuple[FloatArray, float]:
        """What an offset of 1 adds to the log hazard, minus the shape, as a row and a constant."""
        shape = self._hazard_fit.problem.coordinates.to_params[-1]
        return (-shape, 0.0) if self._kernel.scales else (0 * shape, -1.0)

    @cached_property
    def _distribution(self) -> Distribution:
        slopes, log_scales = np.split(self._params, [len(self.model._frame.recipe.names)])
        law = self._kernel.likelihood._law
        return Distribution(law, slopes, log_scales, self.model._estimability)

    def _baseline(self, times: FloatArray) -> People:
        recipe, zeros = self.model._frame.recipe, np.zeros(len(times))
        design = np.zeros((len(times), len(recipe.names)))
        design[:, 0] = recipe.has_intercept
        return People(design, zeros, zeros.astype(np.intp), zeros, times)

    def _log_expected(self, people: People) -> Logarithm:
        return self._distribution.expected(people)

    def _log_hazard(self, people: People) -> Logarithm:
        return self._distribution.hazard(people)

    def _ratios(
        self,
        matrix: FloatArray,
        constants: FloatArray,
        labels: list[str],
        measure: str,
        method: str,
        alpha: float,
        offsets: Any = 0.0,
    ) -> pd.DataFrame:
        """Each row of `matrix` from the fit in whose parameters its logarithm is linear.

        The `constants` are added to that logarithm, and the `offsets` to log time.
        """
        slopes, scales = np.split(matrix, [len(self._is_level)], axis=1)
        has_level, offsets = np.abs(slopes @ self._is_level) > 1e-12, np.nan_to_num(offsets)
        rows, shifts = matrix @ self._all_rows, constants + offsets
        of_hazards = np.zeros(len(matrix), dtype=bool)
        if measure == "hazard ratio":
            of_hazards, (row, constant) = ~has_level & ~scales.any(axis=1), self._offset_in_hazards
            hazards = matrix @ self._hazard_fit.problem.coordinates.to_params
            rows[of_hazards] = (hazards + np.outer(offsets, row))[of_hazards]
            rows[has_level] *= -1
            shifts = constants + constant * offsets
        parts = []
        for is_hazard in np.unique(of_hazards):
            fit = self._hazard_fit if is_hazard else self._fit
            chosen = np.flatnonzero(of_hazards == is_hazard)
            names = [labels[k] for k in chosen]
            part = interval_table(
                fit, rows[chosen], shifts[chosen], names, alpha=alpha, method=method
            )
            parts.append(part.set_axis(chosen))
        return exponentiated(pd.concat(parts).sort_index().set_axis(labels))

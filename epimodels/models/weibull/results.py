"""The results of Weibull and exponential models."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers import modification
from epimodels.answers.measures import HAZARD_RATIO, Measure
from epimodels.answers.parametric import Logarithm, ParametricResults, People, Predictor
from epimodels.answers.survival import read_times
from epimodels.errors import DataError, FormulaError, check_option
from epimodels.estimate import FloatArray, HypothesisTest, joint_test
from epimodels.likelihood import hypotheses
from epimodels.likelihood.constraints import read_linear
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.intervals import exponentiated, interval_table
from epimodels.likelihood.solver import MAXITER, TOL, find_maximum
from epimodels.models.weibull.distribution import Distribution
from epimodels.models.weibull.fit import WeibullFit
from epimodels.models.weibull.kernel import HazardKernel, TimeKernel
from epimodels.report import Summary, survreg_summary

_MEASURES = {"hazard ratio": HAZARD_RATIO, "time ratio": Measure("time", "time ratio")}


class WeibullResults(ParametricResults):
    """A fitted Weibull or exponential model, in which S(t) = exp(-(rate t)^shape).

    `params`, `conf_int`, `profile` and the tests are on survreg's scale, that of log time.
    `effects`, `contrast` and `additive_interaction` give hazard ratios.
    """

    _default_method = "wald"
    _fit: WeibullFit

    @property
    def shape(self) -> float:
        """One over survreg's scale. The hazard rises with time if this is above 1."""
        return float(self._distribution.shape)

    @property
    def rate(self) -> float:
        """The rate at covariates and offset of zero. For others, see ``predict(kind="rate")``."""
        return float(np.exp(-self._distribution.location(self._baseline(np.ones(1)))[0][0]))

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with an intercept, the offset and the shape alone."""
        return self._null_loglike()

    def effects(
        self,
        of: Any = None,
        by: Any = None,
        method: str | None = None,
        *,
        measure: str = "hazard ratio",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Hazard ratios, or with ``measure="time ratio"`` the factors that stretch time.

        The intercept's row is the `rate`, or the time 1 / rate by which 63% have had the event.
        The last row is the `shape`, whose p-value tests the exponential model. `of`, `by`,
        `method` and the columns are as for any regression.
        """
        check_option("measure", measure, _MEASURES)
        shapes = ["shape"] * self._has_shape
        if of is None and by is None:
            matrix = np.eye(len(self._names))
            constants = np.where(self._fit.problem.coordinates.aliased, np.nan, 0.0)
            labels = [*self.model._frame.recipe.names, *shapes]
            measures = _MEASURES[measure].names(self.model._sample, absorbed=False) + shapes
        else:
            design, constants, labels = modification.differences(self.model, of, by)
            matrix, measures = np.pad(design, [(0, 0), (0, len(shapes))]), [measure] * len(labels)
        method = self._default_method if method is None else method
        table = self._ratios(matrix, constants, labels, measure, method, alpha)
        table.insert(0, "measure", measures)
        return table

    def contrast(
        self,
        expression: Any,
        *,
        method: str = "wald",
        measure: str = "hazard ratio",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Linear combinations of the coefficients, on the scale of `effects`.

        `expression` is text such as ``"sex + 10 * age"``, a list or dict of such texts, or a
        matrix. A combination that keeps the intercept is a rate, or a time, and not a ratio.
        """
        check_option("measure", measure, _MEASURES)
        linear = read_linear(expression, self._names)
        hypotheses.working_rows(self._fit.problem, linear)  # refuses aliased coefficients
        if self._has_shape and linear.matrix[:, -1].any():
            raise FormulaError(
                "Log(scale) is no part of a ratio. Find the shape in effects(), or test "
                "constraints on Log(scale) with wald_test or lr_test."
            )
        return self._ratios(linear.matrix, linear.constants, linear.labels, measure, method, alpha)

    def additive_interaction(self, a: Any, b: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """RERI, the attributable proportion and the synergy index, from the hazard ratios."""
        return modification.additive_interaction(self.model, self._hazard_fit, a, b, alpha)

    def baseline_hazard(self, times: Any = None) -> pd.DataFrame:
        """The `hazard` and `cumulative_hazard` at covariates and offset of zero, at each `time`.

        The default `times` are those at which anyone stops. For limits see `predict_hazard`.
        """
        if times is None:
            times = np.unique(self.model._in_memory("baseline_hazard without times=").surv().stop)
        people = self._baseline(read_times(times))
        with np.errstate(all="ignore"):
            hazard, cumulative = (
                np.exp(predictor(people)[0]) for predictor in (self._log_hazard, self._log_expected)
            )
        return pd.DataFrame(
            {"time": people.stop, "hazard": hazard, "cumulative_hazard": cumulative}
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
        events. "score", "dfbeta" and "dfbetas" have a column a coefficient.
        """
        check_option("kind", kind, ("response", *self._residual_kinds))
        if kind == "response":
            frame = self.model._in_memory("A residual")
            predicted = np.exp(self._logarithms(frame, self._distribution.location)[0])
            return self._by_row(frame, frame.surv().stop - predicted, kind)
        found = super().residuals(kind)
        return -found if kind == "deviance" else found

    def summary(self) -> Summary:
        """What R prints for ``summary(survreg(...))``."""
        return survreg_summary(
            call=self.model._call(),
            distribution="Weibull" if self._has_shape else "Exponential",
            coefficients=self._coefficients(),
            scale=1 / self.shape if self._has_shape else None,
            loglik=self.llf,
            loglik_null=self.llnull,
            lr=self._against_intercept(),
            iterations=self.iterations,
            n=self.nobs,
            n_missing=self.model._frame.n_missing,
            notes=self._notes(),
        )

    def _null_loglike(self) -> float:
        """With an intercept alone, even if the formula has none, as in survreg."""
        assert isinstance(self._fit.problem.kernel, TimeKernel)
        full = self._fit.problem.kernel.hazard
        rows = full.rows.transformed(_intercept_alone)
        kernel = HazardKernel(rows, np.ones(1), full.totals, full.has_shape)
        space = Coordinates.scaled(np.ones(kernel.size)).space
        return find_maximum(kernel, space, None, MAXITER, TOL).loglike + kernel.constant()

    @property
    def _has_shape(self) -> bool:
        return self._names[-1] == "Log(scale)"

    def _against_intercept(self) -> HypothesisTest | None:
        """The likelihood-ratio test, if the model contains the one with an intercept alone."""
        if HAZARD_RATIO.baseline not in self._column_measures:
            return None
        df = self._fit.problem.rank - 1 - self._has_shape
        statistic = max(2 * (self.llf - self.llnull), 0.0)
        return joint_test(statistic, df, "Likelihood-ratio test")

    @property
    def _column_measures(self) -> list[str]:
        return HAZARD_RATIO.names(self.model._sample, absorbed=False)

    @property
    def _hazard_fit(self) -> WeibullFit:
        assert self._fit.hazard_fit is not None
        return self._fit.hazard_fit

    @cached_property
    def _distribution(self) -> Distribution:
        return Distribution(self._params, self._has_shape, self.model._estimability)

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
    ) -> pd.DataFrame:
        """Each row of `matrix` from the fit in whose parameters its logarithm is linear."""
        columns = len(self._column_measures)
        is_level = np.array(self._column_measures) == HAZARD_RATIO.baseline
        has_level = np.abs(matrix[:, :columns] @ is_level) > 1e-12
        is_shape = matrix[:, columns:].any(axis=1)
        of_hazards = (measure == "hazard ratio") & ~has_level & ~is_shape
        signs = np.where(is_shape | (has_level & (measure == "hazard ratio")), -1.0, 1.0)
        parts = []
        for fit, chosen in ((self._hazard_fit, of_hazards), (self._fit, ~of_hazards)):
            rows = signs[chosen, None] * matrix[chosen] @ fit.problem.coordinates.to_params
            names = [label for label, kept in zip(labels, chosen, strict=True) if kept]
            if names:
                part = interval_table(
                    fit, rows, constants[chosen], names, alpha=alpha, method=method
                )
                parts.append(part.set_axis(np.flatnonzero(chosen)))
        return exponentiated(pd.concat(parts).sort_index().set_axis(labels))


def _intercept_alone(design: FloatArray) -> FloatArray:
    return np.ones((len(design), 1))

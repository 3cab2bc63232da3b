"""The results of linear regression."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from epimodels.answers.prediction import Prediction, by_row, predict
from epimodels.answers.row_means import RowMeans
from epimodels.answers.row_results import RowResults
from epimodels.design import ModelFrame
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.least_squares import LeastSquares, normal_loglike
from epimodels.report import Summary
from epimodels.report.outcomes import lm_summary
from epimodels.report.plots import residuals as residual_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRECISIONS = (
    "The weights are precisions: a row's variance is the residual variance over its weight, and "
    "each row is one observation. For sampling weights use cov_type='HC0', or a Survey."
)
_UNCENTRED = (
    "With no intercept R-squared is uncentred: it and the F test compare the fit with a mean of 0. "
    "It cannot be compared with that of a model with an intercept."
)


class GaussianResults(RowResults):
    """A fitted linear model. On a Dask DataFrame, `residuals` are lazy too."""

    _default_method: ClassVar[str] = "wald"  # the profile gives the same limits

    @property
    def sigma(self) -> float:
        """The residual standard deviation. In R: ``sigma(fit)``.

        It is that of a row with weight 1. A sample's weights are first scaled to average 1.
        """
        weights = None if self._drawn is None else self.model._sample.weights
        return self._scale / (1.0 if weights is None else float(weights[weights > 0].mean()) ** 0.5)

    @property
    def _scale(self) -> float:
        return float(np.sqrt(self._maximum.dispersion))

    @property
    def deviance(self) -> float:
        """The weighted sum of squared residuals."""
        assert isinstance(self._fit, LeastSquares)
        return self._fit.squares

    @property
    def null_deviance(self) -> float:
        """That sum with the intercept and offset alone."""
        return max(-2 * self.model._problem.null.loglike, 0.0)

    @property
    def rsquared(self) -> float:
        """The share of `null_deviance` that the terms explain; uncentred with no intercept."""
        if not self.df_model:
            return 0.0
        return max(1 - self.deviance / self.null_deviance, 0.0) if self.null_deviance else np.nan

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the number of coefficients."""
        if not self.df_resid:
            return np.nan
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / self.df_resid

    @property
    def llnull(self) -> float:
        """The log-likelihood with the intercept and offset alone."""
        return np.nan if np.isnan(self.llf) else self._llf_of(self.null_deviance)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. The variance counts as a parameter."""
        return super().aic + 2

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. The variance counts as a parameter."""
        return super().bic + float(np.log(self.nobs))

    def predict(
        self,
        data: Any = None,
        kind: str = "response",
        interval: bool | str = False,
        *,
        alpha: float = 0.05,
    ) -> Any:
        """Predict for new rows, or for the fitted ones. In R: ``predict(fit, data, interval=)``.

        Parameters
        ----------
        data : DataFrame, optional
            A row with a missing value gives NaN.
        kind : {"response", "link"}
            Both are the mean.
        interval : bool or {"confidence", "prediction"}
            Whether to give a table with `estimate`, `se`, `lower` and `upper`, and not a Series.
            True and "confidence" are for the mean. "prediction" is for one new observation, which
            is taken to be normal. If the fit has weights, that needs them in `data` too.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        check_option("interval", interval, (False, True, "confidence", "prediction"))
        if interval != "prediction":
            return super().predict(data, kind, bool(interval), alpha=alpha)
        check_option("kind", kind, ("response", "link", "mean"))
        if self._fit.sandwich is not None and self.model._frame.has("weights"):
            raise ValueError(
                "A new observation's variance is not known when the weights are for sampling, as "
                "they are under a robust covariance. Use interval='confidence' for the mean."
            )
        predictor = partial(_new_observations, self._means, self.sigma)
        need = ("offset", "weights")
        return predict(self.model._frame, data, need, predictor, kind, self._critical(alpha))

    def residuals(self, kind: str = "response") -> Any:
        """The fitted rows' residuals. In R: ``residuals(fit, type=)``, ``dfbeta``, ``dfbetas``.

        "response" and "working" are the outcome less its mean. "pearson" and "deviance" are that
        times the root of the weight. "dfbeta" is exactly what each coefficient would lose with the
        row, "dfbetas" is that in standard errors, and "score" is the residual times the design.
        """
        plain = ("response", "working", "pearson", "deviance")
        check_option("kind", kind, (*plain, "score", "dfbeta", "dfbetas"))
        if kind in plain:
            return by_row(self.model._frame, partial(_residuals, self._means, kind), kind)
        weights, table = self.model._sample.weights, self._score_residuals(kind)
        if kind == "score":
            return table
        rest, deleted_sigma = self._without_each_row
        factor = (1.0 if weights is None else weights) / rest
        return table.mul(factor if kind == "dfbeta" else factor / deleted_sigma, axis=0)

    def influence(self) -> pd.DataFrame:
        """Each fitted row's `leverage`, `cooks_distance`, and two scaled residuals.

        In R those are ``hatvalues``, ``cooks.distance``, ``rstandard`` (`standardized`) and
        ``rstudent`` (`studentized`). They always take the variance to be constant.
        """
        frame = self.model._in_memory("influence")
        rest, deleted_sigma = self._without_each_row
        scaled = _residuals(self._means, "pearson", frame) / np.sqrt(rest)
        leverage, standardized = np.nan_to_num(1 - rest, nan=1.0), scaled / self._scale
        with np.errstate(all="ignore"):
            columns = {
                "leverage": leverage,
                "cooks_distance": standardized**2 * leverage / (rest * self._fit.parameters),
                "standardized": standardized,
                "studentized": scaled / deleted_sigma,
            }
        return pd.DataFrame(columns, index=frame.index)

    def plot_diagnostics(self, kind: str = "residuals", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a check of the model. In R: ``plot(fit, which=)``, with 1, 2, 3 and 5.

        "residuals", against the fitted values, shows a bend that the terms miss. "qq" shows
        residuals that are not normal, "scale" a spread that changes with the mean, and "leverage"
        the rows that move the fit most. The three most extreme rows are labelled.
        """
        check_option("kind", kind, residual_plots.KINDS)
        rows = self.influence().assign(
            fitted=self.fittedvalues.to_numpy(), residual=self.residuals("pearson").to_numpy()
        )
        counted = self.model._counted(self.model._sample)
        return residual_plots.draw(rows if counted is None else rows[counted], kind, ax)

    def anova(self, *, test: str | None = None) -> pd.DataFrame:
        return self._with_squares(super().anova(test=test))

    def drop1(self, *, test: str | None = None) -> pd.DataFrame:
        return self._with_squares(super().drop1(test=test))

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        table = super().profile(name, values)
        squares = self.deviance + table["statistic"] * self.sigma**2
        return table.assign(loglike=squares.map(self._llf_of))

    def summary(self) -> Summary:
        """What R prints for ``summary(lm(...))``. Under a robust covariance F is robust too."""
        frame, notes = self.model._frame, self._notes()
        if frame.has("weights") and self._fit.sandwich is None:
            notes.append(_PRECISIONS)
        if self.df_model and not frame.recipe.has_intercept:
            notes.append(_UNCENTRED)
        weights = self.model._sample.weights
        return lm_summary(
            call=self.model._call(),
            residuals=self.residuals("pearson") if isinstance(frame, ModelFrame) else None,
            weighted=weights is not None and bool(np.ptp(weights)),
            coefficients=self._coefficients(),
            sigma=self.sigma,
            df_resid=int(self.df_resid),
            n_missing=frame.n_missing,
            rsquared=(self.rsquared, self.rsquared_adj),
            test=self.wald_test(),
            notes=notes,
        )

    @cached_property
    def _without_each_row(self) -> tuple[FloatArray, FloatArray]:
        """One less each row's leverage, or NaN if that is 0, and sigma were the row left out."""
        frame, fit = self.model._in_memory("influence"), self._maximum
        rest, counted = np.ones(frame.n), self.model._counted(frame)
        rest[... if counted is None else counted] -= self._kernel.leverages(fit.theta, fit.bread)
        rest[rest < 1e-9] = np.nan
        left = self.deviance - _residuals(self._means, "pearson", frame) ** 2 / rest
        return rest, np.sqrt(left.clip(0) / (self.df_resid - 1 if self.df_resid > 1 else np.nan))

    def _llf_of(self, squares: float) -> float:
        return normal_loglike(self._fit.problem, squares)

    def _with_squares(self, table: pd.DataFrame) -> pd.DataFrame:
        squares = np.exp(2 * (self._llf_of(1.0) - table["llf"].astype(float)) / self.nobs)
        table.insert(1, "deviance", squares)
        return table.assign(aic=table["aic"] + 2)


def _residuals(means: RowMeans, kind: str, frame: ModelFrame) -> FloatArray:
    gap = frame.numeric_outcome() - means.linear(frame, frame.offset)
    if frame.weights is None or kind in ("response", "working"):
        return gap
    return np.asarray(gap * np.sqrt(frame.weights))


def _new_observations(
    means: RowMeans, sigma: float, frame: ModelFrame, new: bool, with_errors: bool
) -> Prediction:
    found = means.predict("response", frame, new, with_errors)
    assert found.errors is not None
    spread = sigma / np.sqrt(1.0 if frame.weights is None else frame.weights)
    return found._replace(errors=np.hypot(found.errors, spread))

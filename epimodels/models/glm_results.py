"""The results of Poisson and binomial models."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.measures import Measure
from epimodels.answers.population import Standard
from epimodels.design import ModelFrame, code_lazily, code_new_rows, is_partitioned
from epimodels.design.blocks import row_blocks
from epimodels.errors import check_alpha, check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.glm import outcomes, rowwise
from epimodels.likelihood.rows.links import LOG
from epimodels.models.regression import RegressionResults
from epimodels.report import Summary, glm_summary

if TYPE_CHECKING:
    from epimodels.models.glm import Glm


class GlmResults(RegressionResults):
    """A fitted Poisson or binomial model.

    If the data are a Dask DataFrame, `fittedvalues`, `residuals` and `predict` are lazy.
    """

    model: "Glm"

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of fitting every row exactly."""
        return self.model._kernel.deviance(self._fit.theta)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with the intercept and offset alone."""
        null = self.model._problem.null
        return self.model._kernel.deviance(null.theta) if null.at.valid else np.inf

    @property
    def dispersion(self) -> float:
        """Pearson's chi-square over the residual degrees of freedom if estimated, and else 1."""
        return self._fit.dispersion

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates. With an estimated dispersion there is none."""
        return np.nan if self._is_quasi else self._fit.loglike

    @property
    def llnull(self) -> float:
        """The log-likelihood with the intercept and offset alone."""
        return np.nan if self._is_quasi else super().llnull

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values, from the t distribution if the dispersion is estimated."""
        if not self._is_quasi:
            return super().pvalues
        return self._series(2 * special.stdtr(self.df_resid, -np.abs(self.tvalues.to_numpy())))

    @property
    def fittedvalues(self) -> pd.Series:
        """Each fitted row's expected count, or risk. In R: ``fitted(fit)``."""
        return self._by_row(self.model._frame, self._rowwise.fitted, "fitted")

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """The "deviance", "pearson", "working" or "response" residuals of the fitted rows."""
        check_option("kind", kind, ("deviance", "pearson", "working", "response"))
        return self._by_row(self.model._frame, partial(self._rowwise.residuals, kind), kind)

    def influence(self) -> pd.DataFrame:
        """Each fitted row's `leverage`, `cooks_distance`, and two scaled deviance residuals.

        In R those are ``hatvalues``, ``cooks.distance``, ``rstandard`` (`standardized`) and
        ``rstudent`` (`studentized`). A row on the edge has none of them.
        """
        frame = self.model._in_memory("influence")
        return rowwise.influence(self._rowwise, frame, self._fit, self._is_quasi)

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
            The expected count or the risk; its link; or for a Poisson model the rate per unit of
            person-time, which needs no person-time in `data`.
        interval : bool
            Whether to give a table with `estimate`, `se`, `lower` and `upper`, and not a Series.
            The limits are Wald's on the link scale, and `se` stands on that scale.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        is_rate = self.model._family.name == "poisson"
        check_option("kind", kind, ("response", "link", "rate" if is_rate else "risk"))
        check_option("interval", interval, (False, True))
        check_alpha(alpha)
        frame: Any = self.model._frame
        if data is not None:
            need = self._rate_needs if kind == "rate" else ("time", "offset")
            code = code_lazily if is_partitioned(data) else code_new_rows
            frame = code(frame.recipe, data, need=need)
        work = partial(self._rowwise.predict, kind, alpha if interval else None, data is not None)
        if isinstance(frame, ModelFrame):
            return work(frame)
        columns = dict.fromkeys(["estimate", "se", "lower", "upper"], float)
        return frame.map_rows(work, columns if interval else (kind, float))

    def anova(self, *, test: str = "lr") -> pd.DataFrame:
        return self._with_deviance(super().anova(test=test))

    def drop1(self, *, test: str = "lr") -> pd.DataFrame:
        return self._with_deviance(super().drop1(test=test))

    def summary(self) -> Summary:
        """What R prints for ``summary(glm(...))``."""
        in_memory = isinstance(self.model._frame, ModelFrame)
        notes = self._notes()
        if self._options["firth"]:
            notes.insert(0, "Estimates, profile intervals and tests use Firth's penalty.")
        return glm_summary(
            call=self.model._call(),
            family="quasi" * self._is_quasi + self.model._family.name,
            coefficients=self._coefficients(),
            statistic="t" if self._is_quasi else "z",
            dispersion=self.dispersion,
            null_deviance=self.null_deviance,
            df_null=self.df_resid + self.df_model,
            deviance=self.deviance,
            df_resid=self.df_resid,
            n_missing=self.model._frame.n_missing,
            aic=self.aic,
            iterations=self.iterations,
            algorithm="Fisher Scoring" if self._options["method"] == "irls" else "Newton",
            deviance_residuals=self.residuals() if in_memory else None,
            notes=notes,
        )

    @property
    def _is_quasi(self) -> bool:
        return self._options["dispersion"] is not None

    @property
    def _measure(self) -> Measure:
        return self.model._family.measure

    @property
    def _rowwise(self) -> rowwise.Rowwise:
        model, fit = self.model, self._fit
        return rowwise.Rowwise(
            model._family,
            self._rows @ fit.theta,
            fit.uncertainty(self._rows),
            model._estimability,
            offset_is_time=not self._rate_needs,
        )

    @property
    def _rate_needs(self) -> tuple[str, ...]:
        """Under the log link and without time=, a Poisson model's offset is log person-time."""
        family = self.model._family
        is_time = (
            family.name == "poisson" and family.link == LOG and not self.model._frame.has("time")
        )
        return () if is_time else ("offset",)

    def _by_row(self, frame: Any, function: Any, name: str) -> pd.Series:
        if isinstance(frame, ModelFrame):
            return pd.Series(function(frame), index=frame.index, name=name, copy=False)
        return frame.map_rows(function, (name, float))

    def _with_deviance(self, table: pd.DataFrame) -> pd.DataFrame:
        table.insert(1, "deviance", self.deviance + 2 * (self._fit.loglike - table["llf"]))
        return table.assign(llf=np.nan, aic=np.nan) if self._is_quasi else table

    def _standard(self, time: float | None) -> Standard:
        if time is not None:
            raise ValueError("time= is for survival models. This model's outcome has no time.")
        if self.model._family.name == "poisson":
            return Standard("rate", self._rate_needs, ("weights", "time", "offset"))
        return Standard("risk", ("offset",), ("weights", "response"))

    def _row_sizes(self, frame: ModelFrame) -> FloatArray:
        return super()._row_sizes(frame) * outcomes.sizes(
            frame, offset_is_time=not self._rate_needs
        )

    def _mean(
        self, frame: ModelFrame, shares: FloatArray, time: float | None
    ) -> tuple[float, FloatArray]:
        link, params = self.model._family.link, self._rows @ self._fit.theta
        offset = frame.offset if self._rate_needs else None
        mean, slope, invalid = 0.0, np.zeros(len(params)), 0
        for rows in row_blocks(frame.n, len(params)):
            design = frame.design(rows)
            eta = design @ params + (0.0 if offset is None else offset[rows])
            with np.errstate(over="ignore"):
                mean += float(shares[rows] @ link.mean(eta))
                slope += (shares[rows] * link.slope(eta)) @ design
            invalid += rowwise.count_invalid(self.model._family, eta)
        rowwise.warn_invalid(self.model._family, invalid)
        return mean, slope

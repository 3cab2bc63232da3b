"""The results of Poisson and binomial models."""

from functools import cached_property, partial

import numpy as np
import pandas as pd

from epimodels.answers.prediction import by_row
from epimodels.answers.row_means import RowMeans
from epimodels.answers.row_results import RowResults
from epimodels.design import Counts, ModelFrame
from epimodels.errors import check_option
from epimodels.estimate import FloatArray, two_sided
from epimodels.likelihood.glm.family import Family, family_of, sum_of_squares
from epimodels.report import Summary, glm_summary


class GlmResults(RowResults):
    """A fitted Poisson or binomial model. On a Dask DataFrame, `residuals` are lazy too."""

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of fitting every row exactly."""
        return sum_of_squares(self._kernel, "deviance", self._fit.theta)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with the intercept and offset alone."""
        null = self.model._problem.null
        return sum_of_squares(self._kernel, "deviance", null.theta) if null.at.valid else np.inf

    @property
    def dispersion(self) -> float:
        """Pearson's chi-square over the residual degrees of freedom if estimated, and else 1."""
        return self._maximum.dispersion

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates. With an estimated dispersion there is none."""
        return np.nan if self._is_quasi else super().llf

    @property
    def llnull(self) -> float:
        """The log-likelihood with the intercept and offset alone."""
        return np.nan if self._is_quasi else super().llnull

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values, from the t distribution if the dispersion is estimated."""
        if not self._is_quasi:
            return super().pvalues
        return self._series(two_sided(self.tvalues.to_numpy(), self.df_resid))

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """The "deviance", "pearson", "working" or "response" residuals of the fitted rows."""
        check_option("kind", kind, ("deviance", "pearson", "working", "response"))
        return by_row(self.model._frame, partial(self._residuals, self._means, kind), kind)

    def influence(self) -> pd.DataFrame:
        """Each fitted row's `leverage`, `cooks_distance`, and two scaled deviance residuals.

        In R those are ``hatvalues``, ``cooks.distance``, ``rstandard`` (`standardized`) and
        ``rstudent`` (`studentized`). A row on the edge has none of them.
        """
        frame, fit, kernel = self.model._in_memory("influence"), self._maximum, self._kernel
        used, leverage = self.model._counted(frame), np.zeros(frame.n)
        leverage[used] = kernel.leverages(fit.theta, fit.bread)
        leverage[leverage > 1 - 1e-9] = 1.0
        if fit.on_boundary:
            on_edge = kernel.rows.stack(
                lambda block: kernel.sums.expected(fit.theta, block)[1].astype(float)
            )
            leverage[used] = np.where(on_edge > 0, np.nan, leverage[used])
        deviance, pearson = (
            self._residuals(self._means, kind, frame) for kind in ("deviance", "pearson")
        )
        rest = np.where(leverage < 1, 1 - leverage, np.nan)
        rank, spread = self.nobs - self.df_resid, np.ones(frame.n)
        with np.errstate(all="ignore"):
            if self._is_quasi:  # the deviance per degree of freedom, were the row left out
                spread = (np.sum(deviance**2) - deviance**2 / rest) / (self.df_resid - 1)
            deleted = np.sqrt((deviance**2 + leverage * pearson**2 / rest) / spread)
            columns = {
                "leverage": leverage,
                "cooks_distance": (pearson / rest) ** 2 * leverage / (fit.dispersion * rank),
                "standardized": deviance / np.sqrt(fit.dispersion * rest),
                "studentized": np.copysign(deleted, deviance),
            }
        return pd.DataFrame(columns, index=frame.index)

    def anova(self, *, test: str | None = None) -> pd.DataFrame:
        return self._with_deviance(super().anova(test=test))

    def drop1(self, *, test: str | None = None) -> pd.DataFrame:
        return self._with_deviance(super().drop1(test=test))

    def summary(self) -> Summary:
        """What R prints for ``summary(glm(...))``."""
        in_memory = isinstance(self.model._frame, ModelFrame)
        notes = self._notes()
        if self._options.get("firth"):
            notes.insert(0, "Estimates, profile intervals and tests use Firth's penalty.")
        return glm_summary(
            call=self.model._call(),
            family=self._family,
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
            algorithm="Fisher Scoring" if self._options.get("method") == "irls" else "Newton",
            deviance_residuals=self.residuals() if in_memory else None,
            notes=notes,
        )

    @property
    def _family(self) -> str:
        return "quasi" * self._is_quasi + family_of(self._kernel)._family

    @property
    def _is_quasi(self) -> bool:
        return self._options.get("dispersion") is not None

    def _with_deviance(self, table: pd.DataFrame) -> pd.DataFrame:
        table.insert(1, "deviance", self.deviance + 2 * (self._maximum.loglike - table["llf"]))
        return table.assign(llf=np.nan, aic=np.nan) if self._is_quasi else table

    @staticmethod
    def _residuals(means: RowMeans, kind: str, frame: ModelFrame) -> FloatArray:
        family = means.functions.likelihood
        with np.errstate(all="ignore"):
            if kind in ("deviance", "pearson"):
                assert isinstance(family, Family)
                tally, offset = family._weighted(frame)
                of_kind = (
                    family._pearson_residuals if kind == "pearson" else family._deviance_residuals
                )
                return of_kind(tally, means.linear(frame, offset))
            gap = _observed(frame) - means.fitted(frame)
            if kind == "response":
                return gap
            slope = means.link.slope(means.linear(frame, frame.offset))
            return np.where(
                gap == 0, 0.0, gap / (slope if frame.time is None else slope * frame.time)
            )


def _observed(frame: ModelFrame) -> FloatArray:
    """The outcome as R's glm keeps it: a count, or a proportion."""
    response = frame.response
    if not isinstance(response, Counts):
        return frame.numeric_outcome()
    trials = response.cases + response.noncases
    return response.cases / np.where(trials > 0, trials, 1.0)

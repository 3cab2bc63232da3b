"""The results of Poisson regression with an intercept for each stratum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from epimodels.answers.prediction import Prediction
from epimodels.answers.row_means import RowMeans
from epimodels.design import ModelFrame
from epimodels.errors import DataWarning
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.glm.strata import StrataKernel
from epimodels.models.results.glm import GlmResults
from epimodels.sampling.sample import SampleFrame

_NO_RATES = (
    "A model with strata() has no absolute rates for {}, as each stratum's own rate is eliminated. "
    "Use effects() for rate ratios, or fit the strata with factor()."
)


@dataclass(frozen=True)
class StrataMeans(RowMeans):
    intercepts: FloatArray

    def linear(self, frame: ModelFrame, offset: FloatArray | None) -> FloatArray:
        return super().linear(frame, offset) + self._own(frame)

    def predict(self, kind: str, frame: ModelFrame, new: bool, with_errors: bool) -> Prediction:
        found = super().predict(kind, frame, new, with_errors)
        return found._replace(values=found.values + self._own(frame))

    def _own(self, frame: ModelFrame) -> FloatArray:
        assert frame.strata is not None
        return self.intercepts.take(frame.strata.codes)


class StratifiedResults(GlmResults):
    """A Poisson fit within strata, as if those with events were the levels of a factor.

    `df_resid`, `aic` and `bic` count their intercepts, and the null model keeps them. The rows of
    the other strata are not in `nobs`, and have fitted values of 0.
    """

    @property
    def n_strata(self) -> int:
        """The strata that have events."""
        return int(np.count_nonzero(self._strata.events))

    @property
    def n_strata_dropped(self) -> int:
        """The strata without events, which say nothing of the rate ratios."""
        return len(self._strata.events) - self.n_strata

    @property
    def df_resid(self) -> float:
        return super().df_resid - self.n_strata

    @property
    def aic(self) -> float:
        return super().aic + 2 * self.n_strata

    @property
    def bic(self) -> float:
        return super().bic + float(np.log(self.nobs)) * self.n_strata

    def predict(
        self,
        data: Any = None,
        kind: str = "response",
        interval: bool = False,
        *,
        alpha: float = 0.05,
    ) -> Any:
        """For the fitted rows only, and without limits."""
        if data is not None or interval:
            raise ValueError(_NO_RATES.format("new rows or limits"))
        return super().predict(None, kind, alpha=alpha)

    def _standard(self, time: Any) -> NoReturn:
        raise ValueError(_NO_RATES.format("a population"))

    @property
    def _strata(self) -> StrataKernel:
        assert isinstance(self._kernel, StrataKernel)
        return self._kernel

    @cached_property
    def _means(self) -> StrataMeans:
        plain, kernel = super()._means, self._strata
        intercepts = kernel.sums_at(self._fit.theta).intercepts - kernel.centre @ plain.params
        return StrataMeans(**vars(plain), intercepts=intercepts)

    def _with_deviance(self, table: pd.DataFrame) -> pd.DataFrame:
        return super()._with_deviance(table.assign(aic=table["aic"] + 2 * self.n_strata))

    def _notes(self) -> list[str]:
        note = f"Each of {self.n_strata:,} strata has an intercept, which is not shown."
        if dropped := self.n_strata_dropped:
            note += f" Strata without events, which are left out: {dropped:,}."
        return [note, *super()._notes()]


def split_strata(fit: Estimates, frame: Any, events: FloatArray) -> list[Trouble]:
    """A stratum's residuals add up to 0, so k units in it show only (k - 1) / k of the variance."""
    units: Any = frame.cluster.codes if isinstance(frame, ModelFrame) and frame.cluster else None
    if isinstance(frame, SampleFrame) and frame.drawing.units is not None:
        units = frame.drawing.units[frame.positions]
    if fit.sandwich is None or (units is None and fit.sandwich.cov_type != "HC0"):
        return []
    lost = 0.0 if frame.has("cluster") else np.count_nonzero(events) / fit.problem.nobs
    if units is not None:
        sizes = pd.Series(units).groupby(frame.strata.codes).nunique()
        sizes = sizes[events[sizes.index] > 0]
        lost = (sizes > 1).sum() / sizes.sum()
    message = (
        f"The robust variances may be about {lost:.0%} too small, as each stratum's intercept is "
        "fitted to only a few rows or clusters. Make the strata the clusters, with cluster()."
    )
    return [(DataWarning, message)] if lost > 0.1 else []

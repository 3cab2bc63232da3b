"""What `GEE` and `Mixed` share: the ordinary model that each builds on, and its residuals."""

from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from epimodels.answers.row_results import RowResults
from epimodels.design import Factor, ModelFrame
from epimodels.errors import DataError, FormulaError, check_option
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.correlated.groups import Groups
from epimodels.likelihood.glm.family import Family
from epimodels.likelihood.problem import Problem
from epimodels.models.bases.likelihood import RegressionModel
from epimodels.models.binomial import Binomial
from epimodels.models.gaussian import Gaussian
from epimodels.models.poisson import Poisson
from epimodels.models.results.glm import _observed
from epimodels.models.row_model import RowModel
from epimodels.report import Summary
from epimodels.report.correlated import cluster_summary

R = TypeVar("R", bound=RowResults)
_FAMILIES: dict[str, Any] = {"gaussian": Gaussian, "binomial": Binomial, "poisson": Poisson}


class ClusterModel(RegressionModel[R]):
    """`_links` has each family's links, the default first. `_term` is how a cluster is written."""

    _accepts_dask = False
    _links: ClassVar[dict[str, tuple[str, ...]]]
    _term: ClassVar[str]
    _title: ClassVar[str]

    def _use_family(self, family: str, link: str | None, time: Any) -> dict[str, Any]:
        """Check the options, and give them as a summary shows them."""
        check_option("family", family, _FAMILIES)
        check_option("link", link, (None, *self._links[family]))
        if time is not None and family != "poisson":
            raise ValueError(f"time= is for family='poisson', and this model has {family!r}.")
        self.family, self.link = family, link or self._links[family][0]
        self._template = object.__new__(_FAMILIES[family])
        if family != "gaussian":
            self._template._use_link(self.link)
        return {"family": family} | ({"link": link} if link else {})

    @property
    def _ordinary(self) -> RowModel[Any]:
        """The model of the same rows as if they were independent."""
        model: RowModel[Any] = self._template._with_frame(self._frame)
        return model

    def _ordinary_problem(self) -> tuple[Problem, ModelFrame]:
        """With the rows that count, which must be in two clusters or more."""
        if self._sample.cluster is None:
            raise FormulaError(
                f"{type(self).__name__} needs to know which rows belong together. Add a term such "
                f"as {self._term} to {self.formula!r}."
            )
        problem: Any = self._ordinary._problem
        frame = problem.kernel.rows.frame
        if np.ptp(frame.cluster.codes) == 0:
            raise DataError(
                f"{frame.cluster.name} has one value only in the rows that are used, so there is a "
                f"single cluster and nothing to compare it with. Use em.{self.family.title()}."
            )
        return problem, frame

    def _counted(self, frame: ModelFrame) -> BoolArray | None:
        return self._ordinary._counted(frame)


class ClusterResults(RowResults):
    """The fit of a `ClusterModel`."""

    _default_method: ClassVar[str] = "wald"
    model: ClusterModel[Any]

    def residuals(self, kind: str = "pearson") -> pd.Series:
        """The fitted rows' "pearson" or "response" residuals, from `fittedvalues`."""
        check_option("kind", kind, ("pearson", "response"))
        frame, family = self.model._sample, self._likelihood
        values = _observed(frame) - self.fittedvalues.to_numpy()
        if kind == "pearson" and isinstance(family, Family):
            y, offset = family._weighted(frame)
            values = family._pearson_residuals(y, self._means.linear(frame, offset) + self._shifts)
        elif kind == "pearson" and frame.weights is not None:
            values = values * np.sqrt(frame.weights)
        return pd.Series(values, frame.index, name=kind)

    def influence(self) -> pd.DataFrame:
        """Refused, as the rows are not independent."""
        raise ValueError(
            "influence() takes the rows to be independent, and these are not. Look at residuals(), "
            "or refit without a cluster by subset=."
        )

    @property
    def _cluster(self) -> Factor:
        assert self.model._sample.cluster is not None
        return self.model._sample.cluster

    @property
    def _shifts(self) -> FloatArray | float:
        """What each fitted row's cluster adds to its linear predictor."""
        return 0.0

    def _facts(self, alpha: float) -> list[Any]:
        """What every summary says of the clusters."""
        raise NotImplementedError

    def _summary(self, groups: Groups) -> Summary:
        return cluster_summary(
            title=f"{self.model._title} ({self.model.family}, {self.model.link} link)",
            call=self.model._call(),
            n=self.nobs,
            n_missing=self.model._frame.n_missing,
            cluster=self._cluster.name,
            sizes=groups.sizes,
            coefficients=self._coefficients(),
            statistic="z" if np.isinf(self._fit.df) else "t",
            facts=self._facts(0.05),
            notes=self._notes(),
        )

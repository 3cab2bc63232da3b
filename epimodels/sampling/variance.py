"""How the rows came to be in the data, and the covariance that follows from it.

The meaning of weights is decided here. Under a model's own covariance they count people. Under a
robust one each row is one draw that stands for its weight in people, so their scale is no matter.
"""

from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import Any, Self

import numpy as np

from epimodels.design import ModelFrame, PartitionedFrame
from epimodels.design.blocks import add
from epimodels.design.condensed import Condensed
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.sampling.influences import Influences
from epimodels.sampling.spread import count_clusters, crossproduct_of_clusters

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3")
_FEW_CLUSTERS = 5
_LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}


@dataclass(frozen=True)
class Convention:
    """Where R's packages differ. The defaults are those of glm with the sandwich package."""

    adjust_clusters: bool = True  # by G / (G - 1), which survival does not
    rows_are_clusters: bool = False  # of pieces, so that G is the number of rows
    robust_if_fractional: bool = False  # as coxph is, when a weight is not a whole number


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampling:
    """`nobs` independent rows, from which `rank` parameters are estimated.

    Every other way to draw rows is a subclass. `fractional` says that the weights cannot be counts.
    """

    nobs: int
    fractional: bool = False
    convention: Convention = Convention()
    cov_type: str = "HC0"
    rank: int = 0

    @property
    def is_robust_by_default(self) -> bool:
        return self.fractional and self.convention.robust_if_fractional

    @property
    def needs_leverages(self) -> bool:
        return self.cov_type in _LEVERAGE_POWERS

    @property
    def df(self) -> float:
        """The degrees of freedom of the covariance. Infinity means the normal distribution."""
        return np.inf

    def chosen(self, cov_type: str | None, rank: int) -> Self | None:
        """The estimator that `cov_type` names, or None for the model's own covariance."""
        if cov_type is None:
            cov_type = "HC0" if self.is_robust_by_default else "nonrobust"
        check_option("cov_type", cov_type, COV_TYPES)
        if cov_type == "nonrobust":
            return None
        robust = replace(self, cov_type=cov_type, rank=rank)
        robust.check()
        return robust

    def check(self) -> None:
        """Refuse a covariance that cannot be estimated."""
        if self.nobs <= self.rank:
            raise DataError(
                f"A robust covariance needs more rows ({self.nobs}) than coefficients "
                f"({self.rank}). Use cov_type='nonrobust', or one row a person."
            )

    @property
    def is_singular(self) -> bool:
        """Whether there are too few independent units to give every combination a variance."""
        return False

    def doubts(self, unknown: str) -> list[str]:
        """What is wrong with the covariance. `unknown` names coefficients with no variance."""
        message = (
            f"There is no robust standard error of {unknown}, as a single row or cluster decides "
            "it. Merge sparse levels, or use cov_type='nonrobust' if the rows are independent."
        )
        return [message] * bool(unknown)

    def doubt_about_counts(self) -> str | None:
        """Why the model's own covariance may not hold, if so."""
        message = (
            "Some weights are not whole numbers, but the standard errors and tests take them for "
            "counts of people. For sampling or inverse-probability weights use "
            "fit(cov_type='HC0'). If they are counts, say so with cov_type='nonrobust'."
        )
        return message if self.fractional else None

    def describe(self) -> str:
        return f"Standard errors are robust ({self.cov_type})."

    def covariance(self, influences: Influences) -> FloatArray:
        """Of the estimates on which the rows have these `influences`."""
        lost = self.rank if self.cov_type == "HC1" else int(self.convention.rows_are_clusters)
        return self.nobs / (self.nobs - lost) * influences.crossproduct()

    def inflated(self, influences: Influences, leverages: FloatArray) -> Influences:
        """The influences as HC2 and HC3 take them, larger where a row pulls the fit to itself."""
        if leverages.max() > 1 - 1e-9:
            raise DataError(
                f"cov_type={self.cov_type!r} is not defined here, as a row has leverage 1: it "
                "alone decides a coefficient. Merge its level with another, or use 'HC0'."
            )
        return influences.scaled((1 - leverages) ** -_LEVERAGE_POWERS[self.cov_type])


@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters(Sampling):
    """Independent clusters of rows. Row i is in cluster `codes[i]`."""

    codes: IntArray

    @property
    def is_robust_by_default(self) -> bool:
        return True

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.codes)))

    @property
    def _is_one_cluster(self) -> bool:
        return self.count < 2

    def check(self) -> None:
        if self.needs_leverages:
            raise ValueError(
                f"cov_type={self.cov_type!r} is not defined with cluster(). Use 'HC0' or 'HC1'."
            )
        if self._is_one_cluster:
            raise DataError(
                "The cluster() term has one value only, so no variance between clusters can be "
                "estimated. Remove it from the formula."
            )
        super().check()

    @property
    def is_singular(self) -> bool:
        return self.count <= self.rank

    def doubts(self, unknown: str) -> list[str]:
        if self.count >= _FEW_CLUSTERS and not self.is_singular:
            return super().doubts(unknown)
        return [
            f"There are only {self.count} clusters for {self.rank} parameters, so robust standard "
            "errors can be far too small, and one that would be 0 is NaN. Compare summaries of the "
            "clusters, or make the cluster a term of the model and leave out cluster()."
        ]

    def describe(self) -> str:
        return f"Standard errors are robust ({self.cov_type}, from {self.count} clusters)."

    def covariance(self, influences: Influences) -> FloatArray:
        products, count = self.products(influences), self.count
        factor = count / (count - 1) if self.convention.adjust_clusters else 1.0
        if self.cov_type == "HC1":
            factor *= (self.nobs - 1) / (self.nobs - self.rank)
        return factor * products

    def products(self, influences: Influences) -> FloatArray:
        """The sum of the outer products of the clusters' sums."""
        return influences.crossproduct_of_sums(self.codes)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadClusters(Clusters):
    """Clusters over the partitions of a `frame`. The `codes` are those of its sample."""

    frame: PartitionedFrame
    _counted: list[int] = field(default_factory=list)  # by the first shuffle

    @property
    def count(self) -> int:
        if not self._counted:
            self._counted.append(count_clusters(self.frame))
        return self._counted[0]

    @property
    def _is_one_cluster(self) -> bool:
        return not np.ptp(self.codes) and self.count < 2

    def products(self, influences: Influences) -> FloatArray:
        count, products = crossproduct_of_clusters(influences)
        self._counted[:] = [count]
        return products


@dataclass(frozen=True, eq=False, kw_only=True)
class Merged(Sampling):
    """Independent rows that were merged, as they differ only in weight.

    Merged row i has `rows[i]` of them, whose squared shares of its weight sum to `squares[i]`.
    """

    rows: FloatArray
    squares: FloatArray


@singledispatch
def sampling_of(
    frame: ModelFrame | PartitionedFrame, convention: Convention, nobs: int | None = None
) -> Sampling:
    """The sampling of the rows that have influences. By default `nobs` counts those with weight.

    A frame that was read from a sample has a rule of its own.
    """
    counted, fractions = frame.n, 0
    if frame.has("weights"):
        counted, fractions = frame.reduce(_count_weights, add, description="Reading the weights")
    facts: dict[str, Any] = {"fractional": bool(fractions), "convention": convention}
    nobs = int(counted) if nobs is None else nobs
    if isinstance(frame, ModelFrame) and frame.cluster is not None:
        return Clusters(nobs=nobs, codes=frame.cluster.codes, **facts)
    if isinstance(frame, PartitionedFrame) and frame.sample.cluster is not None:
        return SpreadClusters(nobs=nobs, codes=frame.sample.cluster.codes, frame=frame, **facts)
    return Sampling(nobs=nobs, **facts)


@sampling_of.register
def _of_condensed(frame: Condensed, convention: Convention, nobs: int | None = None) -> Sampling:
    rows, weights, squares = (frame.sums[name] for name in ("rows", "weights", "squares"))
    return Merged(
        nobs=int(rows.sum()),
        fractional=bool(frame.sums["fractions"].any()),
        convention=convention,
        rows=rows,
        squares=squares / np.where(weights > 0, weights, 1.0) ** 2,
    )


def _count_weights(frame: ModelFrame) -> tuple[int, int]:
    """How many weights are positive, and how many are not whole."""
    weights = frame.weights
    assert weights is not None
    return int(np.count_nonzero(weights)), int(
        np.count_nonzero(np.abs(weights - np.rint(weights)) > 1e-9 * weights)
    )

"""Model-based, sandwich and clustered covariance, for every model."""

from dataclasses import dataclass

import numpy as np

from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.kernel import Information, Kernel, RowValues
from epimodels.likelihood.linalg import Subspace, invert

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC3")


def model_covariance(information: Information, space: Subspace) -> FloatArray:
    """The inverse information. Rows on the edge have infinite weight, so they fix directions."""
    free = space.basis
    if information.edge.any():
        values, vectors = np.linalg.eigh(free.T @ information.edge @ free)
        free = free @ vectors[:, values < 1e-12 * np.trace(information.edge)]
    return invert(information.finite, free)


@dataclass(frozen=True)
class Sandwich:
    """How the scores' variance is estimated from the scores themselves."""

    cov_type: str
    nobs: int
    rank: int
    clusters: IntArray | None = None
    adjust_clusters: bool = True  # by G / (G - 1), as sandwich::vcovCL does and coxph does not
    rows_are_clusters: bool = False  # without `clusters`, G is then the number of rows

    def __post_init__(self) -> None:
        check_option("cov_type", self.cov_type, COV_TYPES)
        if self.clusters is not None and self.cov_type == "HC3":
            raise ValueError("cov_type='HC3' is not defined with cluster(). Use 'HC0' or 'HC1'.")
        if self.clusters is not None and self.cluster_count < 2:
            raise DataError(
                "The cluster() term has one value only, so no variance between clusters can be "
                "estimated. Remove it from the formula."
            )
        if self.nobs <= self.rank:
            raise DataError(
                f"A robust covariance needs more rows ({self.nobs}) than coefficients "
                f"({self.rank}). Use cov_type='nonrobust', or one row a person."
            )

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else int(np.count_nonzero(np.bincount(self.clusters)))

    def describe(self) -> str:
        clustered = "" if self.clusters is None else f", from {self.cluster_count} clusters"
        return f"Standard errors are robust ({self.cov_type}{clustered})."

    def meat(self, kernel: Kernel, theta: FloatArray, bread: FloatArray) -> FloatArray:
        if self.cov_type != "HC3":
            return self.variance_of_sum(kernel.scores(theta))
        leverages = kernel.leverages(theta, bread)
        if leverages.max() > 1 - 1e-9:
            raise DataError(
                "cov_type='HC3' is not defined here, as a row has leverage 1: it alone "
                "decides a coefficient. Merge its level with another, or use 'HC0'."
            )
        return _crossproduct(kernel.scores(theta).stack() / (1 - leverages[:, None]))

    def variance_of_sum(self, parts: RowValues) -> FloatArray:
        """The HC0 or HC1 covariance of the sum of each row's `parts`, whose mean is zero."""
        if self.clusters is None:
            lost = self.rank if self.cov_type == "HC1" else int(self.rows_are_clusters)
            return self.nobs / (self.nobs - lost) * parts.total(_crossproduct)
        count = self.cluster_count
        factor = count / (count - 1) if self.adjust_clusters else 1.0
        if self.cov_type == "HC1":
            factor *= (self.nobs - 1) / (self.nobs - self.rank)
        return factor * parts.cluster_total(self.clusters, _crossproduct)


def _crossproduct(scores: FloatArray) -> FloatArray:
    return scores.T @ scores

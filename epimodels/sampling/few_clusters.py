"""Mancl and DeRouen's covariance, for estimating equations with few clusters."""

from dataclasses import dataclass

import numpy as np

from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.sampling.variance import Clusters

FEW = 40  # clusters


@dataclass(frozen=True, eq=False, kw_only=True)
class ManclDeRouen(Clusters):
    """Each cluster's residuals are enlarged by how far it pulls the fit to itself, as in HC3."""

    cov_type: str = "mancl-derouen"

    @property
    def df(self) -> float:
        return self.count - self.rank

    def check(self) -> None:
        if self.is_singular:
            raise DataError(
                f"cov_type='mancl-derouen' needs more clusters ({self.count}) than coefficients "
                f"({self.rank}). Drop terms, or use em.Mixed."
            )

    def describe(self) -> str:
        return (
            f"Standard errors are robust (Mancl-DeRouen, from {self.count} clusters), with "
            f"{self.df} degree{'s' * (self.df != 1)} of freedom."
        )

    def corrected(self, scores: FloatArray, informations: FloatArray) -> FloatArray:
        """The estimates' covariance, from each cluster's score (G, r) and information (G, r, r)."""
        total = informations.sum(axis=0)
        whitening = np.linalg.inv(np.linalg.cholesky(total))
        if np.linalg.eigvalsh(whitening @ informations @ whitening.T).max() > 1 - 1e-9:
            raise DataError(
                "cov_type='mancl-derouen' is not defined here, as one cluster alone decides a "
                "coefficient. Merge its level with another, or drop the term."
            )
        influences = np.linalg.solve(total - informations, scores[:, :, None])[:, :, 0]
        return np.asarray(influences.T @ influences)

"""Independent people, for an estimate whose only variance is that of its influences."""

from dataclasses import dataclass

import numpy as np

from epimodels.estimate import FloatArray
from epimodels.sampling.influences import Influences
from epimodels.sampling.variance import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class Counted(Sampling):
    """Each row is `counts` people, or one. It stands in for a model's own covariance."""

    counts: FloatArray | None
    cov_type: str = "nonrobust"

    def doubts(self, unknown: str) -> list[str]:
        message = f"There is no standard error of {unknown}, as one person decides it."
        return [f"{message} Merge sparse levels."] * bool(unknown)

    def describe(self) -> str:
        counting = "" if self.counts is None else ", and take the weights for counts of people"
        return f"Standard errors are robust{counting}."

    def covariance(self, influences: Influences) -> FloatArray:
        if self.counts is not None:
            influences = influences.scaled(np.where(self.counts > 0, self.counts, 1.0) ** -0.5)
        return influences.crossproduct()

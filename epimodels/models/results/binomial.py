"""How well a binomial fit tells cases from non-cases."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from epimodels.errors import DataError, check_alpha
from epimodels.estimate import Estimate, FloatArray, IntArray, wald_estimate
from epimodels.likelihood.rows.response import Response
from epimodels.models.results.glm import GlmResults
from epimodels.report.plots.roc import roc_curve
from epimodels.sampling.influences import StoredInfluences

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BinomialResults(GlmResults):
    """A fitted binomial model."""

    def concordance(self, *, alpha: float = 0.05) -> Estimate:
        """The area under the ROC curve of the fitted rows. In R: ``survival::concordance(fit)``.

        Its variance is the infinitesimal jackknife's, or that of the fit's clusters or sample. It
        takes the coefficients as known, and the area is optimistic for a model with many of them.
        """
        check_alpha(alpha)
        rank, cases, noncases = self._ranked()
        high, low = (np.bincount(rank, part) / part.sum() for part in (cases, noncases))
        beaten, beaten_by = np.cumsum(low) - low / 2, 1 - np.cumsum(high) + high / 2
        area = float(high @ beaten)
        of_case = (beaten[rank] - area) / cases.sum()
        of_noncase = (beaten_by[rank] - area) / noncases.sum()
        variance = cases @ of_case**2 + noncases @ of_noncase**2
        if (sandwich := self._fit.sandwich) is not None:
            rows = StoredInfluences((cases * of_case + noncases * of_noncase)[:, None])
            variance = sandwich.covariance(rows)[0, 0]
        found = wald_estimate(
            area, np.sqrt(variance), alpha=alpha, null=0.5, name="Concordance", df=self._fit.df
        )
        return replace(found, lower=np.maximum(found.lower, 0), upper=np.minimum(found.upper, 1))

    def plot_roc(self, *, label: str = "", alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Draw the ROC curve of the fitted rows, with its area. `label` names it in the legend."""
        area, (rank, cases, noncases) = self.concordance(alpha=alpha), self._ranked()
        false, true = (
            np.append(0, np.cumsum(np.bincount(rank, part)[::-1]) / part.sum())
            for part in (noncases, cases)
        )
        text = f"AUC {area.estimate:.2f} ({area.lower:.2f} to {area.upper:.2f})"
        return roc_curve(false, true, f"{label}: {text}" if label else text, ax)

    def _ranked(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """The rank of each counted row's risk, and its weight of cases and of non-cases."""
        frame = self.model._in_memory("The concordance")
        weights = 1.0 if frame.weights is None else frame.weights
        cases, noncases = (weights * part for part in Response(frame).trials())
        eta = self._linear_for_ranks(frame)
        if not (cases.any() and noncases.any()):
            raise DataError(
                "The concordance compares cases with non-cases, and needs some of each."
            )
        kept = slice(None) if (counted := self.model._counted(frame)) is None else counted
        return np.unique(eta[kept], return_inverse=True)[1], cases[kept], noncases[kept]

"""The fit of a linear model, whose kernel is minus half the weighted sum of squared residuals.

The residual variance is the fit's dispersion, which makes every interval t and every test F.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epimodels.errors import DataWarning
from epimodels.likelihood.estimates import Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.linalg import Subspace
from epimodels.likelihood.problem import Problem

_EPSILON = float(np.finfo(float).eps)


def normal_loglike(problem: Problem, squares: float) -> float:
    """The log-likelihood for a sum of squared residuals, at the variance that suits it best."""
    n = problem.nobs
    with np.errstate(divide="ignore"):
        return float(problem.kernel.constant() - n / 2 * (np.log(2 * np.pi * squares / n) + 1))


@dataclass(frozen=True, eq=False)
class LeastSquares(Fit):
    """A submodel keeps the full model's variance, as in R's anova."""

    @classmethod
    def of(cls, fit: Fit) -> "LeastSquares":
        df = fit.problem.nobs - fit.parameters
        found = cls(fit.problem, fit.space, fit.sandwich, fit.optimum, residual_df=df)
        variance = max(found.squares, found._rounding) / df if df else np.nan
        return replace(found, dispersion=variance)

    @property
    def squares(self) -> float:
        """The weighted sum of squared residuals."""
        return max(2 * (self.problem.objective.penalty(self.theta) - self.optimum.loglike), 0.0)

    @property
    def _rounding(self) -> float:
        """The sum of squares that rounding error alone would leave."""
        return _EPSILON**2 * self.problem.kernel.weight * (1 + float(self.theta @ self.theta))

    @cached_property
    def loglike(self) -> float:
        return normal_loglike(self.problem, self.squares)

    def within(self, space: Subspace) -> "LeastSquares":
        fit = super().within(space)
        return replace(self, space=space, sandwich=fit.sandwich, optimum=fit.optimum)

    def doubt_about_weights(self) -> None:
        """They are precisions, which need not be whole."""

    def troubles(self) -> list[Trouble]:
        found = super().troubles()
        if not self.residual_df:
            message = (
                f"There are no residual degrees of freedom: {self.problem.nobs} rows fix as many "
                "coefficients, so there are no standard errors or tests. Drop a term, or add rows."
            )
            found.append((DataWarning, message))
        elif self.squares < 1e4 * self._rounding:
            message = (
                "The fit is perfect, so its standard errors and tests are only rounding error. "
                "Check whether the outcome is constant, or was computed from the terms."
            )
            found.append((DataWarning, message))
        return found


def residual_variance(fit: Fit) -> float:
    return LeastSquares.of(fit).dispersion

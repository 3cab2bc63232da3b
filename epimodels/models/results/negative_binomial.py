"""The results of negative binomial regression."""

from functools import cached_property, partial
from operator import add

import numpy as np
import pandas as pd

from epimodels.answers.row_means import RowMeans
from epimodels.design import ModelFrame
from epimodels.estimate import Estimate, FloatArray, HypothesisTest
from epimodels.likelihood import hypotheses
from epimodels.likelihood.glm.family import divergence
from epimodels.likelihood.linalg import Subspace
from epimodels.likelihood.profile import Profile
from epimodels.models.results.glm import GlmResults
from epimodels.report import format_pvalues
from epimodels.report.numbers import format_number

_ERRORS = (
    "A count's variance is mu + alpha mu^2. As in R's glm.nb, the errors of the coefficients use "
    "the expected information with theta held fixed."
)


class NegativeBinomialResults(GlmResults):
    """A fitted negative binomial model. `aic` and `bic` count theta, and `df_resid` does not."""

    @cached_property
    def theta(self) -> Estimate:
        """The shape of the gamma distribution of rates, with 95% limits. See `overdispersion`."""
        return self._theta_and_alpha(0.05)[0]

    def overdispersion(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The rows "theta" and "alpha" = 1 / theta, with `estimate`, `se`, `lower` and `upper`.

        The limits have confidence 1 - `alpha`. They are the profile's, or under a robust covariance
        Wald's on the log scale. In R the first row starts with ``fit$theta, fit$SE.theta``.
        """
        table = pd.concat([found.to_frame() for found in self._theta_and_alpha(alpha)])
        return table[["estimate", "se", "lower", "upper"]].set_axis(["theta", "alpha"])

    def overdispersion_test(self) -> HypothesisTest:
        """The likelihood-ratio test against the Poisson model. In R: ``pscl::odTest(fit)``.

        Poisson lies on the boundary, so the p-value is half that of chi-square, or 1 at 0.
        """
        remedy = "Use the limits of overdispersion()"
        fit = hypotheses.trusted(self._fit, "A likelihood-ratio test", remedy)
        name = "Likelihood-ratio test against Poisson, one-sided"
        if self.on_boundary:
            return HypothesisTest(0.0, 1, 1.0, name)
        found = hypotheses.likelihood_ratio(fit, self._with_alpha(fit.space, 0.0))
        return HypothesisTest(found.statistic, 1, found.pvalue / 2, name)

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood that fitting every row exactly would gain, at this theta."""
        squares = partial(_deviance, self._means)
        return float(self.model._frame.reduce(squares, add, description="Pass over the data"))

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with the intercept and offset alone. As in R, theta stays the fit's."""
        fit = self._maximum
        null = self._with_alpha(hypotheses.read_hypothesis(fit.problem, None), self._alpha[0])
        return self.deviance + 2 * (fit.loglike - fit.within(null).loglike)

    @property
    def df_resid(self) -> float:
        """The rows less the coefficients estimated."""
        return super().df_resid + 1

    @property
    def _alpha(self) -> tuple[float, float]:
        """With its standard error."""
        if self.on_boundary:
            return 0.0, np.nan
        return float(self._fit.theta[-1]), float(self._fit.errors(self._all_rows[-1:])[0])

    def _with_alpha(self, space: Subspace, value: float) -> Subspace:
        return space.where(self._all_rows[-1:], np.array([value]))

    def _theta_and_alpha(self, level: float) -> tuple[Estimate, Estimate]:
        (value, se), critical = self._alpha, self._critical(level)
        if is_profiled := hypotheses.trusts_likelihood(self._fit):
            limits = np.array(Profile(self._maximum, self._all_rows[-1], "alpha").limits(level))
            limits[limits < 1e-12] = 0.0
        with np.errstate(all="ignore"):
            if not is_profiled:
                limits = value * np.exp(np.array([-se, se]) / value * critical)
            alpha = np.array([value, se, *limits])
            theta = np.array([1, se / alpha[0], 1, 1]) / alpha[[0, 0, 3, 2]]
        method = "profile" if is_profiled else "wald on the log scale"
        make = partial(Estimate, method=method, scale="identity", alpha=level)
        first, second = (
            make(estimate=a, se=b, lower=c, upper=d, name=name)
            for name, (a, b, c, d) in {"Theta": theta, "Alpha = 1/theta": alpha}.items()
        )
        return first, second

    @property
    def _family(self) -> str:
        value = self._alpha[0]
        return f"Negative Binomial({format_number(round(1 / value, 4)) if value else 'Inf'})"

    def _notes(self) -> list[str]:
        (value, se), notes = self._alpha, []
        if value:
            sizes = (1 / value, se / value**2, value, se)
            text = "Theta: {} (Std. Err. {}). Alpha = 1/theta: {} (Std. Err. {})."
            notes.append(text.format(*(format_number(size, 4) for size in sizes)))
        if value and hypotheses.trusts_likelihood(self._fit):
            test = self.overdispersion_test()
            notes.append(
                f"Likelihood ratio against Poisson: {format_number(test.statistic, 4)}, "
                f"one-sided p-value {format_pvalues(test.pvalue, 3)[0]}."
            )
        return [*notes, _ERRORS, *super()._notes()]

    def _with_deviance(self, table: pd.DataFrame) -> pd.DataFrame:
        """Deviances at different thetas cannot be compared."""
        return table

    @staticmethod
    def _residuals(means: RowMeans, kind: str, frame: ModelFrame) -> FloatArray:
        if kind in ("response", "working"):
            return GlmResults._residuals(means, kind, frame)
        y, mean, alpha = frame.numeric_outcome(), means.fitted(frame), max(means.params[-1], 0.0)
        with np.errstate(all="ignore"):
            squares = np.where(y == mean, 0.0, (y - mean) ** 2 / (mean + alpha * mean**2))
            if kind == "deviance":
                spared = divergence(1 + alpha * y, 1 + alpha * mean) / alpha if alpha > 1e-12 else 0
                squares = 2 * np.maximum(divergence(y, mean) - spared, 0.0)
            if frame.weights is not None:
                squares = np.where(frame.weights > 0, squares * frame.weights, 0.0)
        return np.asarray(np.copysign(np.sqrt(squares), y - mean))


def _deviance(means: RowMeans, frame: ModelFrame) -> float:
    return float(np.sum(NegativeBinomialResults._residuals(means, "deviance", frame) ** 2))

"""The fitted Weibull distribution of given rows: logarithms, and their derivatives.

With the linear predictor m and the scale s = 1 / shape, the log cumulative hazard is
z = (log t - m) / s. Each quantity here has a derivative by m and one by log s.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epimodels.answers.parametric import Logarithm, People
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimability import Estimability
from epimodels.models.weibull.kernel import log_span


@dataclass(frozen=True, eq=False)
class Distribution:
    """`params` are on survreg's scale, with 0 for aliased ones."""

    params: FloatArray
    has_shape: bool
    estimability: Estimability

    @property
    def shape(self) -> float:
        return float(np.exp(-self.params[-1])) if self.has_shape else 1.0

    def location(self, people: People) -> Logarithm:
        return self._found(people, self._linear(people), 1.0, 0.0)

    def rate(self, people: People) -> Logarithm:
        return self._found(people, -self._linear(people), -1.0, 0.0)

    def quantile(self, probability: float, people: People) -> Logarithm:
        shift = np.log(-np.log1p(-probability)) / self.shape
        return self._found(people, self._linear(people) + shift, 1.0, shift)

    def mean(self, people: People) -> Logarithm:
        s = 1 / self.shape
        logs = self._linear(people) + special.gammaln(1 + s)
        return self._found(people, logs, 1.0, s * special.digamma(1 + s))

    def variance(self, people: People) -> Logarithm:
        """exp(2 m) (gamma(1 + 2 s) - gamma(1 + s)^2)."""
        s = 1 / self.shape
        second = special.gammaln(1 + 2 * s)
        left = -np.expm1(2 * special.gammaln(1 + s) - second)
        slope = 2 * s * (special.digamma(1 + 2 * s) - (1 - left) * special.digamma(1 + s)) / left
        return self._found(people, 2 * self._linear(people) + second + np.log(left), 2.0, slope)

    def expected(self, people: People) -> Logarithm:
        k = self.shape
        z, span = (
            k * (np.log(people.stop) - self._linear(people)),
            k * log_span(people.start, people.stop),
        )
        early = np.where(np.isinf(span), 0.0, span / np.expm1(span))
        return self._found(people, z + np.log(-np.expm1(-span)), -k, -z - early)

    def hazard(self, people: People) -> Logarithm:
        k, linear = self.shape, self._linear(people)
        logs = np.log(k) + special.xlogy(k - 1, people.stop) - k * linear
        return self._found(people, logs, -k, -1 - k * (np.log(people.stop) - linear))

    def density(self, people: People) -> Logarithm:
        (logs, slopes), (z, z_slopes) = self.hazard(people), self.expected(people)
        return logs - np.exp(z), slopes - np.exp(z)[:, None] * z_slopes

    def _linear(self, people: People) -> FloatArray:
        linear = people.design @ self.params[: people.design.shape[1]] + people.offset
        return np.where(self.estimability.holds(people.design), linear, np.nan)

    def _found(
        self, people: People, logs: FloatArray, by_linear: float, by_scale: Any
    ) -> Logarithm:
        slopes = people.design * by_linear
        if self.has_shape:
            slopes = np.column_stack([slopes, np.broadcast_to(by_scale, len(logs))])
        return logs, slopes

"""The fitted distribution of the time to the event: logarithms, and their derivatives.

With the linear predictor m and the scale s = 1 / k, the error is z = k (log t - m). Each quantity
here has a derivative by m and one by log s.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epimodels.answers.parametric import Logarithm, People
from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimability import Estimability
from epimodels.likelihood.lifetimes.laws import Law
from epimodels.likelihood.lifetimes.rows import LifetimeLikelihood, Lifetimes, log_span, scale_of


@dataclass(frozen=True, eq=False)
class Distribution:
    """The `slopes` are those of log time, with 0 for aliased ones."""

    law: Law
    slopes: FloatArray
    log_scales: FloatArray
    estimability: Estimability

    def location(self, people: People) -> Logarithm:
        return self._found(people, self._linear(people), 1.0, 0.0)

    def rate(self, people: People) -> Logarithm:
        return self._found(people, -self._linear(people), -1.0, 0.0)

    def quantile(self, probability: float, people: People) -> Logarithm:
        shift = self.law.quantile(probability) * self._scale(people)
        return self._found(people, self._linear(people) + shift, 1.0, shift)

    def mean(self, people: People) -> Logarithm:
        logs, slope = self._moment(people, 1)
        return self._found(people, self._linear(people) + logs, 1.0, slope)

    def variance(self, people: People) -> Logarithm:
        (second, second_slope), (first, first_slope) = (self._moment(people, j) for j in (2, 1))
        left = -np.expm1(2 * first - second)
        slope = (second_slope - 2 * (1 - left) * first_slope) / left
        return self._found(people, 2 * self._linear(people) + second + np.log(left), 2.0, slope)

    def expected(self, people: People) -> Logarithm:
        k, z = self._error(people)
        (logs, slope), early = self._cumulative(z), 0.0
        if (late := people.start > 0).any():
            width = k * log_span(people.start, people.stop)
            growth = np.where(late, self.law.growth(z, width), np.inf)
            at_entry = self._cumulative(z - width)[1]
            logs = logs + np.log(-np.expm1(-growth))
            slope = slope + np.where(late, (slope - at_entry) / np.expm1(growth), 0.0)
            early = np.where(late, at_entry * width / np.expm1(growth), 0.0)  # type: ignore[assignment]
        return self._found(people, logs, -k * slope, -z * slope - early)

    def hazard(self, people: People) -> Logarithm:
        k, z = self._error(people)
        logs, slope, _ = self.law.log_hazard(z, self.law.log_survival(z))
        at_zero = special.xlogy(k - 1, 0) if self.law.has_power_tail else -np.inf
        at_zero = at_zero - k * self._linear(people)
        logs = np.where(people.stop > 0, logs - np.log(people.stop), at_zero)
        return self._found(people, np.log(k) + logs, -k * slope, -1 - z * slope)

    def density(self, people: People) -> Logarithm:
        (logs, slopes), (z, z_slopes) = self.hazard(people), self.expected(people)
        return logs - np.exp(z), slopes - np.where(
            np.isinf(z)[:, None], 0, (z_slopes.T * np.exp(z)).T
        )

    def _linear(self, people: People) -> FloatArray:
        linear = people.design @ self.slopes + people.offset
        return np.where(self.estimability.holds(people.design), linear, np.nan)

    def _scale(self, people: People) -> Any:
        return np.exp(scale_of(people.stratum, self.log_scales))

    def _error(self, people: People) -> tuple[Any, FloatArray]:
        k = 1 / self._scale(people)
        return k, k * (np.log(people.stop) - self._linear(people))

    def _cumulative(self, z: FloatArray) -> Logarithm:
        """The log cumulative hazard, and its derivative by z."""
        logs = self.law.log_cumulative_hazard(z)
        return logs, np.exp(self.law.log_hazard(z, self.law.log_survival(z))[0] - logs)

    def _moment(self, people: People, order: int) -> tuple[Any, Any]:
        power = order * self._scale(people)
        logs, slope = self.law.log_moment(power)
        if np.isinf(logs).any():
            moment, scale = ("mean", "variance")[order - 1], np.max(power) / order
            raise DataError(
                f"The fitted times have an infinite {moment}, as the scale {scale:.3g} is not "
                f"below {1 / order:g}. Predict quantiles instead."
            )
        return logs, power * slope

    def _found(self, people: People, logs: FloatArray, by_linear: Any, by_scale: Any) -> Logarithm:
        slopes = np.zeros((len(logs), len(self.slopes) + len(self.log_scales)))
        slopes[:, : len(self.slopes)] = people.design * np.reshape(by_linear, (-1, 1))
        if len(self.log_scales):
            slopes[np.arange(len(logs)), len(self.slopes) + people.stratum.astype(int)] = by_scale
        return logs, slopes


def censored_residuals(
    kind: str, likelihood: LifetimeLikelihood, y: Lifetimes, eta: FloatArray, log_scales: FloatArray
) -> FloatArray:
    """The kinds that depend on the law of the errors, or on the ends of an interval."""
    law, scale = likelihood._law, np.exp(scale_of(y.stratum, log_scales))
    right = np.where(y.has_event, y.left if y.right is None else y.right, np.inf)
    if kind in ("martingale", "cox-snell"):
        before, after = (-law.log_survival((end - eta) / scale) for end in (y.left, right))
        martingale = 1 / special.exprel(after - before) - before
        return np.asarray(martingale if kind == "martingale" else y.has_event - martingale)
    is_closed = np.isfinite(right - y.left)
    best = np.where(np.isinf(y.left), right, y.left)
    inside = y.left - scale * law.likeliest_left((right - y.left) / scale)
    best = np.where(is_closed & (right > y.left), inside, best)
    if kind == "response":
        return np.where(np.isinf(best), np.nan, np.exp(best) - np.exp(eta))
    fitted, saturated = (likelihood.row_loglike(y, at, *log_scales)[0] for at in (eta, best))
    sign = np.where(is_closed, np.sign(best - eta), np.where(y.has_event, -1, 1))
    return np.asarray(
        sign * np.sqrt(np.maximum(2 * (np.where(is_closed, saturated, 0) - fitted), 0))
    )

"""The standard distributions of the error z = (log t - eta) / scale, accurate in both tails."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epimodels.estimate import FloatArray


class Terms(NamedTuple):
    """Log-likelihoods of one or two values of z, and their derivatives as those shift and stretch.

    With z -> shift + stretch * z, `by_shift` and `by_stretch` are the first derivatives at (0, 1),
    and the rest are the second.
    """

    value: FloatArray
    by_shift: FloatArray
    by_stretch: FloatArray
    shift_shift: FloatArray
    shift_stretch: FloatArray
    stretch_stretch: FloatArray


class Law(ABC):
    """A subclass gives the hazard and both tails, from which the likelihood follows."""

    has_power_tail = True  # whether the hazard near time 0 is a Weibull's
    tiny_shapes: tuple[float, float] = (1e-6, 1e-4)  # as near to 0 as rounding allows

    @abstractmethod
    def log_hazard(self, z: FloatArray, log_survival: FloatArray) -> tuple[Any, Any, Any]:
        """With its first and second derivative."""

    @abstractmethod
    def log_survival(self, z: FloatArray) -> FloatArray: ...

    @abstractmethod
    def quantile(self, probability: float) -> float: ...

    @abstractmethod
    def log_moment(self, power: Any) -> tuple[Any, Any]:
        """The logarithm of the mean of exp(power z), and its derivative by the power."""

    def log_risk(self, z: FloatArray) -> FloatArray:
        return self.log_survival(-z)  # by symmetry

    def likeliest_left(self, width: FloatArray) -> FloatArray:
        """The left end of the most probable interval of this width."""
        return -width / 2

    def log_cumulative_hazard(self, z: FloatArray) -> FloatArray:
        log_risk = self.log_risk(z)
        return np.where(log_risk < -40, log_risk, np.log(-self.log_survival(z)))

    def growth(self, z: FloatArray, width: FloatArray) -> FloatArray:
        """How much the log cumulative hazard rises from z - width to z."""
        return self.log_cumulative_hazard(z) - self.log_cumulative_hazard(z - width)

    def followed(self, z: FloatArray, event: Any, width: FloatArray | None = None) -> Terms:
        """Of follow-up that ends at z and began `width` earlier, which may be infinite."""
        log_survival = self.log_survival(z)
        log_hazard, slope, bend = self.log_hazard(z, log_survival)
        hazard = np.exp(log_hazard)
        first, second = event * slope - hazard, event * bend - hazard * slope
        mixed = second * z
        terms = Terms(log_survival + event * log_hazard, first, first * z, second, mixed, mixed * z)
        if width is not None:
            late = np.flatnonzero(np.isfinite(width))
            for whole, before in zip(terms, self.followed(z[late] - width[late], 0.0), strict=True):
                whole[late] -= before
        return terms

    def between(self, left: FloatArray, right: FloatArray) -> Terms:
        """Of an event between two values of z, either of which may be infinite."""
        log_survivals, is_low = [self.log_survival(left), self.log_survival(right)], right < 0
        larger = np.where(is_low, self.log_risk(right), log_survivals[0])
        smaller = np.where(is_low, self.log_risk(left), log_survivals[1])
        value = larger + np.log(-np.expm1(smaller - larger))
        sums = np.zeros((5, len(value)))
        for sign, end, log_survival in zip((-1, 1), (left, right), log_survivals, strict=True):
            log_hazard, slope, _ = self.log_hazard(end, log_survival)
            first = sign * np.exp(log_hazard + log_survival - value)
            second = first * (slope - np.exp(log_hazard))
            parts = [first, first * end, second, second * end, second * end**2]
            sums += np.where(np.isfinite(end) & (first != 0), parts, 0.0)
        shift, stretch = sums[:2]
        products = [shift**2, shift * stretch, stretch**2]
        return Terms(value, shift, stretch, *(sums[2:] - products))


class ExtremeValue(Law):
    """That of Weibull times: the cumulative hazard is exp(z)."""

    def log_hazard(self, z: FloatArray, log_survival: FloatArray) -> tuple[Any, Any, Any]:
        return z, 1.0, 0.0

    def log_survival(self, z: FloatArray) -> FloatArray:
        return -np.exp(z)

    def log_risk(self, z: FloatArray) -> FloatArray:
        return np.where(z < -40, z, np.log(-np.expm1(-np.exp(z))))

    def quantile(self, probability: float) -> float:
        return float(np.log(-np.log1p(-probability)))

    def log_moment(self, power: Any) -> tuple[Any, Any]:
        return special.gammaln(1 + power), special.digamma(1 + power)

    def likeliest_left(self, width: FloatArray) -> FloatArray:
        return np.asarray(np.log(width / -np.expm1(-width)) - width)

    def log_cumulative_hazard(self, z: FloatArray) -> FloatArray:
        return z

    def growth(self, z: FloatArray, width: FloatArray) -> FloatArray:
        return width

    def followed(self, z: FloatArray, event: Any, width: FloatArray | None = None) -> Terms:
        """The same, but quicker, and with no digits lost when the width is small."""
        hazard = np.exp(z)
        second = -hazard if width is None else hazard * np.expm1(-width)
        mixed, events = second * z, event * z
        last = mixed * z
        if width is not None:
            width = np.where(np.isinf(width), 0.0, width)
            early = np.exp(z - width) * width
            mixed, last = mixed - early, last - early * (2 * z - width)
        return Terms(events + second, event + second, events + mixed, second, mixed, last)


class Normal(Law):
    has_power_tail = False
    tiny_shapes = (5e-3, 1e-2)

    def log_hazard(self, z: FloatArray, log_survival: FloatArray) -> tuple[Any, Any, Any]:
        logs, far = -(z**2 + np.log(2 * np.pi)) / 2 - log_survival, z > 5
        logs[far] = -np.log(special.erfcx(z[far] / np.sqrt(2)) * np.sqrt(np.pi / 2))
        hazard = np.exp(logs)
        return logs, hazard - z, hazard * (hazard - z) - 1

    def log_survival(self, z: FloatArray) -> FloatArray:
        return np.asarray(special.log_ndtr(-z))

    def quantile(self, probability: float) -> float:
        return float(special.ndtri(probability))

    def log_moment(self, power: Any) -> tuple[Any, Any]:
        return power**2 / 2, power


class Logistic(Law):
    def log_hazard(self, z: FloatArray, log_survival: FloatArray) -> tuple[Any, Any, Any]:
        survival = np.exp(log_survival)
        return z + log_survival, survival, survival * np.expm1(log_survival)

    def log_survival(self, z: FloatArray) -> FloatArray:
        return np.asarray(-np.maximum(z, 0.0) - np.log1p(np.exp(-np.abs(z))))

    def quantile(self, probability: float) -> float:
        return float(special.logit(probability))

    def log_moment(self, power: Any) -> tuple[Any, Any]:
        logs = np.where(power < 1, special.gammaln(1 + power) + special.gammaln(1 - power), np.inf)
        return logs, special.digamma(1 + power) - special.digamma(1 - power)

"""The nonparametric bootstrap, with percentile and BCa intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.resampling import (
    RefitError,
    describe_failures,
    generator,
    refit_each,
)
from epimodels.errors import DataWarning, check_alpha, check_option, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.report import Summary, Table, format_numbers
from epimodels.sampling.units import Units

# Leaving out groups, and not single units, adds an error of about 0.002 to BCa's acceleration.
_JACKKNIFE_GROUPS = 200


@dataclass(frozen=True, eq=False)
class Resampler:
    """The statistic of a fit, computed again on some of its units."""

    fit: Any
    refit: Callable[[IntArray, IntArray], Any]  # of some rows, and the draw that each came by
    units: Units
    statistic: Callable[[Any], Any] | None

    @cached_property
    def observed(self) -> pd.Series:
        return self._values(self.fit)

    def __call__(self, drawn: IntArray) -> FloatArray:
        values = self._values(self.refit(*self.units.rows(drawn)))
        if not values.index.equals(self.observed.index):
            raise RefitError("other labels in the statistic")
        if not np.isfinite(values.to_numpy()[np.isfinite(self.observed.to_numpy())]).all():
            raise RefitError("a statistic that is not finite")
        return np.asarray(values)

    def _values(self, results: Any) -> pd.Series:
        if self.statistic is None:
            return results.params
        found = self.statistic(results)
        found = (
            found.to_frame()
            if hasattr(found, "to_frame") and not isinstance(found, pd.Series)
            else found
        )
        if isinstance(found, pd.DataFrame) and "estimate" in found:
            if found.index.has_duplicates:  # such as a difference and a ratio, or several times
                found = found.set_index(list(found.loc[:, :"estimate"].columns[:-1]), append=True)
            found = found["estimate"]
        if found is None or np.ndim(found) > 1:
            raise TypeError(
                "statistic must return a number, a Series or a table with an estimate column, "
                f"but gave a {type(found).__name__}."
            )
        return pd.Series({"statistic": found} if np.isscalar(found) else found, dtype=float)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes
    ----------
    n : int
        The samples drawn.
    seed : int
        The seed that draws them again.
    """

    n: int
    seed: int
    _values: FloatArray
    _failures: dict[str, int]
    _resampler: Resampler
    _n_jobs: int | None = None

    @property
    def params(self) -> pd.Series:
        """The coefficients, or the statistic, of the original fit."""
        return self._resampler.observed.copy()

    @property
    def replicates(self) -> pd.DataFrame:
        """The values in each sample whose refit succeeded, one sample a row."""
        return pd.DataFrame(self._values, columns=self.params.index, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of the replicates."""
        return self.replicates.std()

    @property
    def failures(self) -> dict[str, int]:
        """The refits that failed and are left out, counted by cause."""
        return dict(self._failures)

    @property
    def n_failed(self) -> int:
        """How many refits failed."""
        return self.n - len(self._values)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the replicates."""
        return self.replicates.cov()

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """`lower` and `upper` limits by "percentile" or "bca", which takes up to 200 more fits."""
        check_alpha(alpha)
        check_option("method", method, ("percentile", "bca"))
        z = special.ndtri(alpha / 2) * np.array([[1.0], [-1.0]]) * np.ones(len(self.params))
        tails = special.ndtr(z if method == "percentile" else self._corrected(z))
        if (np.minimum(tails, 1 - tails) * len(self._values) < 1).any():
            warn(
                f"{len(self._values):,} samples are too few for this interval: a limit is about "
                "the most extreme of them. Raise n.",
                DataWarning,
            )
        limits = [
            np.quantile(values, at) if np.isfinite([*at, values.sum()]).all() else [np.nan] * 2
            for values, at in zip(self._values.T, tails.T, strict=True)
        ]
        return pd.DataFrame(limits, self.params.index, ["lower", "upper"])

    def to_frame(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """`estimate`, `bias`, `se`, `lower` and `upper`."""
        columns = {"estimate": self.params, "bias": self._bias, "se": self.bse}
        return pd.concat([pd.DataFrame(columns), self.conf_int(alpha, method)], axis=1)

    def summary(self) -> Summary:
        """What was drawn, the estimates with bias and standard error, and any failures."""
        units = self._resampler.units
        columns = [format_numbers(part, 4) for part in (self.params, self._bias, self.bse)]
        cells = list(zip(*columns, strict=True))
        return Summary(
            f"Bootstrap: {self.n:,} samples of {len(units):,} {units.name}, seed {self.seed}\n",
            Table(["estimate", "bias", "std. error"], list(map(str, self.params.index)), cells),
            *(["", describe_failures(self._failures, self.n)] if self._failures else []),
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _bias(self) -> pd.Series:
        return self.replicates.mean() - self.params

    def _corrected(self, z: FloatArray) -> FloatArray:
        """BCa's normal quantiles. A replicate that equals the estimate counts as half below it."""
        gaps = self._values - self.params.to_numpy()
        signs = np.sign(gaps) * (np.abs(gaps) > 1e-7 * self.bse.to_numpy())
        bias = special.ndtri((1 - signs.mean(axis=0)) / 2)
        if np.isinf(bias).any():
            warn("Every sample is on one side of an estimate, so BCa has no limits.", DataWarning)
        with np.errstate(all="ignore"):
            return np.asarray(
                bias + (bias + z) / np.maximum(1 - self._acceleration * (bias + z), 0)
            )

    @cached_property
    def _acceleration(self) -> FloatArray:
        size = len(self._resampler.units)
        count = min(size, _JACKKNIFE_GROUPS)
        groups = np.random.default_rng([self.seed, 1]).permutation(size) % count
        kept = (np.flatnonzero(groups != k) for k in range(count))
        values = refit_each("Jackknife", self._resampler, kept, count, self._n_jobs)[0]
        pulls = values.mean(axis=0) - values
        spread = np.sum(pulls**2, axis=0) ** 1.5
        return np.asarray(np.sum(pulls**3, axis=0) / (6 * np.where(spread > 0, spread, 1.0)))


def bootstrap(resampler: Resampler, n: int, seed: int | None, n_jobs: int | None) -> Bootstrap:
    random, seed = generator(n, seed)
    if not (resampler.statistic is None or callable(resampler.statistic)):
        raise TypeError(f"statistic must be a function of a fit, but is {resampler.statistic!r}.")
    _ = resampler.observed  # so that an error in the statistic is not taken for a failed refit
    size = len(resampler.units)
    draws = (random.integers(size, size=size) for _ in range(n))
    values, failures = refit_each("Bootstrap", resampler, draws, n, n_jobs)
    return Bootstrap(int(n), seed, values, failures, resampler, n_jobs)

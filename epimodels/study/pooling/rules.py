"""Rubin's rules: for single quantities, for a fit's parameters, and for tests of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from epimodels.estimate import BoolArray, FloatArray, HypothesisTest, joint_test
from epimodels.likelihood import hypotheses
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.linalg import Subspace


class Variances(NamedTuple):
    """The variances of some quantities `within` and `between` m imputations.

    `between` has the factor 1 + 1/m. `complete_df` are those had nothing been missing.
    """

    within: FloatArray
    between: FloatArray
    m: int
    complete_df: float

    @classmethod
    def of(cls, values: FloatArray, variances: FloatArray, complete_df: float) -> Self:
        """From each imputation's estimates and their variances, both (m, k)."""
        m = len(values)
        with np.errstate(invalid="ignore"):
            between = (1 + 1 / m) * (values - values[0]).var(axis=0, ddof=1)
        return cls(variances.mean(axis=0), between, m, complete_df)

    @property
    def errors(self) -> FloatArray:
        return np.sqrt(self.within + self.between)

    @property
    def share(self) -> FloatArray:
        """The share of the variance that is due to the missing values."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self.between / (self.within + self.between))

    @property
    def df(self) -> FloatArray:
        """Barnard and Rubin's (1999) degrees of freedom."""
        with np.errstate(divide="ignore"):
            if np.isinf(self.complete_df):
                return (self.m - 1) / self.share**2
            observed = _shrunk(self.complete_df) * (1 - self.share)
            return 1 / (self.share**2 / (self.m - 1) + 1 / observed)

    @property
    def fmi(self) -> FloatArray:
        return self.share + (1 - self.share) * 2 / (self.df + 3)


def _shrunk(df: float) -> float:
    return df * (df + 1) / (df + 3)


def between_covariance(values: FloatArray) -> FloatArray:
    """That of the imputations' estimates (m, k), times 1 + 1/m."""
    gaps, m = values - values.mean(axis=0), len(values)
    return np.asarray((1 + 1 / m) / (m - 1) * gaps.T @ gaps)


@dataclass(frozen=True, eq=False)
class Pooled(Estimates):
    """The mean of the estimates of several fits, in the working parameters of the first."""

    parts: Sequence[Estimates]
    complete_df: float

    @cached_property
    def _maps(self) -> list[FloatArray]:
        """Each fit centres and scales by its own rows, so they meet only in the coefficients."""
        ours = self.problem.coordinates.columns
        return [ours @ part.problem.coordinates.to_params for part in self.parts]

    @cached_property
    def _thetas(self) -> FloatArray:
        return np.array([to @ part.theta for part, to in self._each()])

    @cached_property
    def theta(self) -> FloatArray:
        return np.asarray(self._thetas.mean(axis=0))

    @cached_property
    def within(self) -> FloatArray:
        return np.asarray(np.mean([to @ part.covariance @ to.T for part, to in self._each()], 0))

    @cached_property
    def covariance(self) -> FloatArray:
        return self.within + between_covariance(self._thetas)

    def variances(self, rows: FloatArray) -> Variances:
        errors = np.array([part.errors(rows @ to) for part, to in self._each()])
        return Variances.of(self._thetas @ rows.T, errors**2, self.complete_df)

    def errors(self, rows: FloatArray) -> FloatArray:
        return self.variances(rows).errors

    def degrees(self, rows: FloatArray) -> Any:
        return self.variances(rows).df

    @cached_property
    def df(self) -> float:
        """The fewest of any coefficient."""
        return float(self.degrees(self.problem.coordinates.to_params).min(initial=self.complete_df))

    @property
    def parameters(self) -> float:
        counts = {part.parameters for part in self.parts}
        return (
            counts.pop() if len(counts) == 1 else float(np.mean([p.parameters for p in self.parts]))
        )

    @property
    def converged(self) -> bool:
        return all(part.converged for part in self.parts)

    @property
    def iterations(self) -> int:
        return max(part.iterations for part in self.parts)

    @property
    def on_boundary(self) -> bool:
        return any(part.on_boundary for part in self.parts)

    def infinite(self, rows: FloatArray) -> BoolArray:
        return np.asarray(np.any([part.infinite(rows @ to) for part, to in self._each()], axis=0))

    def _each(self) -> list[tuple[Estimates, FloatArray]]:
        return list(zip(self.parts, self._maps, strict=True))


def d1_test(fit: Pooled, null: Subspace) -> HypothesisTest:
    """Li, Raghunathan and Rubin's (1991) test.

    The between covariance is too rough to invert, so it is taken as a multiple of the within one.
    """
    normals = null.normals_within(fit.space)
    name = "Wald test (D1)" if fit.sandwich is None else "Wald test (D1, robust)"
    k: Any = fit.parts[0].constraints(null)  # a fraction, if they remove a penalized curve
    if not (k and np.isfinite(fit.errors(normals.T)).all()):
        return joint_test(np.nan, k, name)
    values = (fit._thetas - null.origin) @ normals
    statistic = hypotheses._distance(values.mean(axis=0), normals, fit.within)
    if np.isnan(statistic):
        return joint_test(np.nan, k, name)
    within = normals.T @ fit.within @ normals
    increase = np.trace(np.linalg.solve(within, between_covariance(values))) / k
    df = (
        _joint_df(increase, k, len(values), fit.complete_df)
        if normals.shape[1] > 1
        else fit.degrees(normals.T)[0]
    )
    test = joint_test(statistic / (1 + increase), k, name, float(df))
    if np.isinf(df):  # still an F statistic, so that its meaning does not hang on rounding error
        return replace(test, statistic=test.statistic / k, df_denominator=np.inf)
    return test


def _joint_df(increase: float, k: float, m: int, complete_df: float) -> float:
    """Reiter's (2007), or where his series fails, Li's joined as Barnard and Rubin join theirs."""
    t, r = k * (m - 1), max(increase, 1e-100)
    li = (
        4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        if t > 4
        else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    )
    if np.isinf(complete_df):
        return li if li < 1e15 else np.inf
    most, a = _shrunk(complete_df), r * t / max(t - 2, 1)
    less2, less4 = most - 2 * (1 + a), most - 4 * (1 + a)
    joined = 1 / (1 / li + (1 + r) / most)
    if t <= 4 or less4 <= 0:
        return joined
    series = less2 / (1 + a) ** 2 + 8 * less2 / ((1 + a) * less4) + 4 / (1 + a)
    series += 4 / less2 + 16 * less2 / less4**2 + 8 / less4
    return 4 + less4 / (1 + a**2 * series / (t - 4))

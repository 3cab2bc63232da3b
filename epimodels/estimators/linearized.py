"""The errors of closed forms on a sample, by the delta method.

Each closed form is a function of the weighted cases and totals of some cells. A row's influence is
its own weighted cases and total, times the function's slopes by those of its cell.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import Estimate, FloatArray, IntArray, Scale, wald_estimate
from epimodels.estimators.labelled import listing
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.influences import StoredInfluences

Slopes: TypeAlias = tuple[Any, Any]  # by the cases and by the totals, to fit strata x groups
Each: TypeAlias = Literal["cell", "group", "stratum", "table"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleEstimate(Estimate):
    """An `Estimate` that may come from a sample.

    Attributes
    ----------
    df : float, ndarray or None
        The degrees of freedom of the limits. Infinity means the normal distribution.
    design_effect : float, ndarray or None
        For a survey, the variance over that of a simple random sample of as many rows, drawn with
        replacement. In R: ``svymean(deff = "replace")``.
    """

    df: Any = None
    design_effect: Any = None

    def _columns(self) -> dict[str, Any]:
        own = {"df": self.df, "design_effect": self.design_effect}
        return super()._columns() | {name: x for name, x in own.items() if x is not None}

    def __repr__(self) -> str:
        if self.design_effect is None or np.ndim(self.estimate):
            return super().__repr__()
        return f"{super().__repr__()}, design effect {self.design_effect:.3g}"


@dataclass(frozen=True, eq=False)
class SampledRows:
    """Row i adds `cases[i]` and `totals[i]`, which include its weight, to the cell `cell[i]`.

    The cells are numbered along the rows of a table of this `shape`, strata x groups.
    """

    sampling: Drawn
    cell: IntArray
    shape: tuple[int, int]
    cases: FloatArray
    totals: FloatArray
    weights: FloatArray

    @property
    def is_population(self) -> bool:
        """False if the rows were weighted or matched to make two groups alike."""
        drawing = self.sampling.drawing
        return not drawing.targets or np.allclose(
            drawing.targets[-1].weights, drawing.weights, atol=0
        )

    def collapsed(self) -> "SampledRows":
        return replace(self, cell=self.cell % self.shape[1], shape=(1, self.shape[1]))

    def counts(self, each: Each) -> IntArray:
        """The number of rows behind each estimate."""
        owners, size = self._owners(each)
        return np.bincount(owners, minlength=size)

    def drawn(self, rank: int) -> Drawn:
        """The sampling of an estimate for which a model would need `rank` coefficients."""
        return replace(self.sampling, rank=rank)

    @np.errstate(divide="ignore", invalid="ignore")
    def estimate(
        self,
        value: Any,
        slopes: Slopes,
        each: Each,
        *,
        scale: Scale = "identity",
        rank: int = 1,
        index: pd.Index | None = None,
        quiet: bool = False,
        **options: Any,
    ) -> SampleEstimate:
        """Wald limits of a `value` for `each` group, say, which is a domain of its own.

        The `slopes` are those of the value on its natural scale. `options` go to `wald_estimate`.
        """
        variance, df, simple = self._errors(slopes, each, rank).reshape(3, *np.shape(value))
        spent = np.isnan(df) & np.isfinite(value)
        if spent.any() and not quiet:
            where = "these rows" if index is None else listing(index[spent])
            warn(
                f"No degrees of freedom are left in {where}: there are too few of the sample's "
                "units, so limits and p-values are NaN. Use wider groups or more rows.",
                DataWarning,
            )
        unit = {"identity": 1, "log": value, "logit": value * (1 - value)}[scale]
        se = np.where(np.isfinite(value), np.sqrt(variance) / unit, np.nan)
        if options.get("null") is not None:
            se = np.where(se > 0, se, np.nan)  # a variance of zero supports no test
        wald = wald_estimate(value, se, scale=scale, df=df, index=index, **options)
        effect = variance / simple if self.sampling.drawing.stages else None
        return SampleEstimate(**vars(wald), df=df, design_effect=effect)

    def covariance(self, slopes: Slopes, each: Each, kept: Any = slice(None)) -> FloatArray:
        """Of the estimates that are `kept`."""
        owners, size = self._owners(each)
        own = owners[:, None] == np.arange(size)[kept]
        influences = np.where(own, np.add(*self._terms(slopes))[:, None], 0)
        return self.sampling.covariance(StoredInfluences(influences))

    def _owners(self, each: Each) -> tuple[IntArray, int]:
        """The estimate to which each row belongs, and how many there are."""
        strata, groups = self.shape
        if each == "cell":
            return self.cell, strata * groups
        if each == "table":
            return np.zeros_like(self.cell), 1
        return (self.cell % groups, groups) if each == "group" else (self.cell // groups, strata)

    @np.errstate(invalid="ignore")
    def _terms(self, slopes: Slopes) -> tuple[FloatArray, FloatArray]:
        """The parts of each row's influence that come through its cases and its total."""
        by_cases, by_totals = (np.broadcast_to(x, self.shape).ravel()[self.cell] for x in slopes)
        return by_cases * self.cases, by_totals * self.totals

    def _errors(self, slopes: Slopes, each: Each, rank: int) -> FloatArray:
        """Each estimate's variance, its df, and its variance in a simple random sample."""
        first, second = self._terms(slopes)
        influences, sizes = first + second, np.abs(first) + np.abs(second)
        order, sampling = np.argsort(self._owners(each)[0], kind="stable"), self.drawn(rank)
        members = np.split(order, np.cumsum(self.counts(each))[:-1])
        found = np.full((3, len(members)), np.nan)
        for place, rows in enumerate(members):
            if not len(rows):
                continue
            domain, own, weights = sampling.domain(rows), influences[rows], self.weights[rows]
            is_lone = each == "table" and domain.has_lone_group(self.cell[rows] % self.shape[1])
            found[1, place] = np.nan if is_lone or _is_one_unit(domain) else domain.df
            if np.isfinite(own).all():
                variance = domain.variances(StoredInfluences(own[:, None]))[0]
                is_rounding = variance <= (1e-13 * sizes[rows].sum()) ** 2
                found[0, place] = 0 if is_rounding else variance
                found[2, place] = weights.sum() * np.sum(own**2 / weights) / (len(rows) - 1)
        return found


def _is_one_unit(domain: Drawn) -> bool:
    """Whether the rows are one person, cluster or matched set. A survey's df say that already."""
    units = domain.drawing.units
    members = domain.positions if units is None else units[domain.positions]
    return not domain.drawing.stages and bool(np.all(members == members[0]))


@np.errstate(divide="ignore", invalid="ignore")
def slopes_of_pairs(
    function: Callable[[Any, Any], Any], cases: FloatArray, totals: FloatArray
) -> Slopes:
    """The slopes of an arithmetic `function` that gives one value for each pair of groups.

    `cases` and `totals` are ... x 2. An imaginary step gives derivatives to full precision.
    """
    step = 1e-30 * totals.max()
    steps = 1j * step * np.eye(2)
    by_cases = [np.imag(function(cases + shift, totals)) for shift in steps]
    by_totals = [np.imag(function(cases, totals + shift)) for shift in steps]
    return np.stack(by_cases, axis=-1) / step, np.stack(by_totals, axis=-1) / step


def need_counts(rows: SampledRows | None, what: str, instead: str) -> None:
    """Refuse, for a sample, `what` holds only for counts of independent people."""
    if rows is not None:
        raise DataError(
            f"{what} holds for counts of independent people, and not for a sample with weights or "
            f"clusters. Use {instead}."
        )

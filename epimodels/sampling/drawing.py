"""How a sample's rows were drawn and weighted, and the covariance that follows for some of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from epimodels.data.levels import Mask
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.sampling.influences import Influences, StoredInfluences
from epimodels.sampling.stages import Stage
from epimodels.sampling.variance import Sampling


@dataclass(frozen=True, eq=False)
class EstimatedWeights:
    """A factor of the weights that depends on q estimated coefficients.

    `slopes` are the derivatives of its logarithm by them, and `influences` the rows' influences on
    them, which allow for the factors that were estimated earlier. Both are (n, q).
    """

    slopes: FloatArray
    influences: FloatArray


@dataclass(frozen=True, eq=False)
class Target:
    """The weights by which a sample's rows make up the population of this `name`."""

    name: str
    weights: FloatArray
    estimated: tuple[EstimatedWeights, ...] = ()


@dataclass(frozen=True, eq=False)
class Drawing:
    """What a variance needs to know of all n rows of a sample.

    The rows are independent, or in independent `clusters`, or drawn in a survey's `stages`.
    `allows_for` words that for a printout. `df` is the user's choice, if any. `incomplete` marks
    the rows that have no weight for want of a value.

    Weights that make groups alike do not describe a population. `targets` then weight the rows as
    the population that is meant. If there are two, the first includes those who left the study.
    `estimate_again` does the work of `resampled` for estimated weights. `scored_on` has the columns
    of each score's model, after the words that a footnote gives it.
    """

    weights: FloatArray
    allows_for: tuple[str, ...] = ()
    clusters: IntArray | None = None
    stages: tuple[Stage, ...] = ()
    estimated: tuple[EstimatedWeights, ...] = ()
    df: float | None = None
    given: FloatArray | None = None  # the part of the weights that was not estimated
    incomplete: Mask | None = None
    targets: tuple[Target, ...] = ()
    estimate_again: Callable[[IntArray, IntArray], "Drawing"] | None = None
    scored_on: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @property
    def units(self) -> IntArray | None:
        """Each row's independent unit, or None if it is its own."""
        return self.stages[0].units if self.stages else self.clusters

    @property
    def populations(self) -> tuple[Target, ...]:
        return self.targets or (Target("the population", self.weights),)

    def resampled(self, rows: IntArray, draws: IntArray) -> "Drawing":
        """The drawing of some `rows`, which came by these `draws` of its units."""
        if self.estimate_again is not None:
            return self.estimate_again(rows, draws)
        targets = tuple(Target(target.name, target.weights[rows]) for target in self.targets)
        return Drawing(self.weights[rows], self.allows_for, clusters=draws, targets=targets)

    def corrected(self, influences: FloatArray, positions: IntArray) -> FloatArray:
        """The influences of all n rows, from those of some with the weights held fixed.

        A row moves the weights' coefficients, which move every weight, which move the estimates.
        """
        own = np.zeros((len(self.weights), influences.shape[1]))
        own[positions] = influences
        return sum((part.influences @ (part.slopes.T @ own) for part in self.estimated), own)


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawn(Sampling):
    """The rows at `positions` of a sample. Its other rows stay in the design, as zeros."""

    drawing: Drawing
    positions: IntArray

    @property
    def is_robust_by_default(self) -> bool:
        return True

    @property
    def is_weighted(self) -> bool:
        """Whether the likelihood is weighted, and so is not that of the data."""
        return bool((self.drawing.weights[self.positions] != 1).any())

    @cached_property
    def design_df(self) -> float:
        """The units less the strata that these rows touch, or infinity if there is no survey."""
        if not self.drawing.stages:
            return np.inf
        units, strata = self.drawing.stages[0].touched(self.positions)
        return len(units) - len(strata)

    @property
    def df(self) -> float:
        """Less one for each coefficient after the first, and NaN if none is left."""
        if self.drawing.df is not None:
            return self.drawing.df
        left = self.design_df + 1 - max(self.rank, 1)
        return left if left > 0 else np.nan

    def domain(self, rows: Any) -> Self:
        """The sampling of some of these rows, given by a mask or by their numbers."""
        positions = self.positions[rows]
        return replace(self, positions=positions, nobs=len(positions))

    def has_lone_group(self, groups: IntArray) -> bool:
        """Whether some group of the rows lies in one unit, whose variation no error can see."""
        units = self.positions if self.drawing.units is None else self.drawing.units[self.positions]
        sizes = np.bincount(groups)
        one = np.zeros(len(sizes), dtype=units.dtype)
        one[groups] = units
        return bool(np.any((sizes > 0) & (np.bincount(groups, units != one[groups]) == 0)))

    def chosen(self, cov_type: str | None, rank: int) -> Self:
        if cov_type not in (None, "HC0"):
            raise ValueError(
                f"cov_type={cov_type!r} cannot be used with a sample, whose standard errors allow "
                f"for {self._allowances()}. Leave out cov_type=."
            )
        chosen = replace(self, rank=rank)
        chosen.check()
        return chosen

    def check(self) -> None:
        if not self.drawing.stages:
            if self._count_units() < 2:
                raise DataError(
                    "These rows are all of one person, cluster or matched set, so no variance can "
                    "be estimated. Use more of the sample."
                )
        elif np.isnan(self.df):
            less = f", and the {self.rank} coefficients use them up" if self.design_df else ""
            warn(
                f"These rows have {self.design_df} degrees of freedom (the survey's units less its "
                f"strata){less}, so limits and p-values are NaN. Use more rows or fewer "
                "coefficients, or set the degrees of freedom with Survey(df=).",
                DataWarning,
            )

    def describe(self) -> str:
        text = f"Standard errors allow for {self._allowances()}"
        if np.isnan(self.df):
            return f"{text}. No degrees of freedom are left for limits and p-values."
        if np.isinf(self.df):
            return f"{text}."
        return f"{text}, with {self.df:,.10g} degree{'' if self.df == 1 else 's'} of freedom."

    def covariance(self, influences: Influences) -> FloatArray:
        if self.drawing.units is None and not self.drawing.estimated:
            return influences.crossproduct()
        return np.asarray(sum(terms.T @ terms for terms in self._deviations(influences)))

    def variances(self, influences: Influences) -> FloatArray:
        """The diagonal of `covariance`, for estimates that are too many for all of it."""
        squares = (np.einsum("ij,ij->j", terms, terms) for terms in self._deviations(influences))
        return np.asarray(sum(squares))

    def covariance_of_means(
        self, influences: Influences, target: Target, positions: IntArray, terms: FloatArray
    ) -> FloatArray:
        """Of means over a `target`, whose rows at `positions` add the influences `terms`."""
        total = self.drawing.corrected(influences.stack(), self.positions)
        total += replace(self.drawing, estimated=target.estimated).corrected(terms, positions)
        parts = self._of_rows(StoredInfluences(total), np.arange(len(total)))
        return np.asarray(sum(part.T @ part for part in parts))

    def _deviations(self, influences: Influences) -> Iterator[FloatArray]:
        """Arrays whose crossproducts add up to the covariance."""
        if not self.drawing.estimated:
            return self._of_rows(influences, self.positions)
        corrected = self.drawing.corrected(influences.stack(), self.positions)
        return self._of_rows(StoredInfluences(corrected), np.arange(len(corrected)))

    def _of_rows(self, influences: Influences, rows: IntArray) -> Iterator[FloatArray]:
        drawing = self.drawing
        for stage in drawing.stages:
            yield stage.deviations(influences.sums(stage.units[rows]), self.positions)
        if drawing.clusters is not None:
            count = self._count_units()
            adjust = self.convention.adjust_clusters and count > 1
            factor = count / (count - 1) if adjust else 1.0
            yield np.sqrt(factor) * influences.sums(drawing.clusters[rows])
        elif not drawing.stages:
            yield influences.stack()

    def _count_units(self) -> int:
        if (units := self.drawing.units) is None:
            return len(self.positions)
        return int(np.count_nonzero(np.bincount(units[self.positions])))

    def _allowances(self) -> str:
        *first, last = self.drawing.allows_for
        return f"{', '.join(first)} and {last}" if first else last

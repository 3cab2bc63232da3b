"""What a baseline table says of one variable. Arrays end in the groups, and then all together."""

from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.estimate import FloatArray, IntArray
from epimodels.sampling.drawing import Drawn

QUARTILES = np.array([0.5, 0.25, 0.75])


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows in the order of their groups. `weights` count people, unless there is a `sampling`."""

    codes: IntArray
    count: int
    weights: FloatArray | None
    sampling: Drawn | None

    @property
    def parts(self) -> list[slice]:
        """The rows of each group."""
        edges = np.searchsorted(self.codes, np.arange(self.count + 1))
        return [slice(first, end) for first, end in pairwise(edges)]

    @property
    def counts(self) -> FloatArray | None:
        """The people in each row, where that is not one."""
        return self.weights if self.sampling is None else None

    @property
    def sizes(self) -> FloatArray:
        if self.counts is None:
            return np.array([part.stop - part.start for part in self.parts], dtype=float)
        return np.bincount(self.codes, self.counts, self.count).astype(float)

    def take(self, rows: Any) -> "Groups":
        weights = None if self.weights is None else self.weights[rows]
        sampling = self.sampling and self.sampling.domain(rows)
        return Groups(self.codes[rows], self.count, weights, sampling)


@dataclass(frozen=True, eq=False)
class Numbers:
    """The known `values` of a number, with their `groups`."""

    values: FloatArray
    groups: Groups
    people: FloatArray
    means: FloatArray
    variances: FloatArray

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, values: FloatArray, groups: Groups, spreads: FloatArray | None = None) -> "Numbers":
        """A sample's variance is the weighted mean square times n / (n - 1), as in `svyvar`.

        If each value is a mean, `spreads` are the sums of squares about them.
        """
        moments = np.zeros((3, groups.count))
        for group, part in enumerate(groups.parts):
            if part.stop > part.start:
                weights = None if groups.weights is None else groups.weights[part]
                moments[:, group] = _moments(values[part], weights)
        totals, means, squares = moments
        if spreads is not None:
            squares += np.bincount(groups.codes, spreads, groups.count)
        mean = totals @ means / totals.sum()
        squares = np.append(squares, squares.sum() + totals @ (means - mean) ** 2)
        totals, people = with_total(totals), with_total(groups.sizes)
        means = np.where(people > 0, np.append(means, mean), np.nan)
        variances = np.where(people > 1, squares / totals * people / (people - 1), np.nan)
        return cls(values, groups, people, means, variances)

    def quartiles(self) -> FloatArray:
        """The median, lower and upper quartile: R's type 7, or for a sample `svyquantile`'s."""
        found = np.full((3, self.groups.count + 1), np.nan)
        for column, part in enumerate([*self.groups.parts, slice(None)]):
            if not len(values := self.values[part]):
                continue
            if self.groups.weights is None:
                found[:, column] = np.quantile(values, QUARTILES)
                continue
            order = np.argsort(values)
            ordered, below = values[order], np.cumsum(self.groups.weights[part][order])
            if self.groups.sampling:
                reached = QUARTILES * below[-1] * (1 - 1e-12)
                found[:, column] = ordered[np.searchsorted(below, reached)]
            else:
                place = QUARTILES * (below[-1] - 1)
                ranks = [np.floor(place), np.ceil(place)]
                low, high = ordered[np.searchsorted(below, ranks, "right")]
                found[:, column] = low + place % 1 * (high - low)
        return found

    @np.errstate(divide="ignore", invalid="ignore")
    def standardized_difference(self) -> float:
        """|m1 - m2| / sqrt((v1 + v2) / 2), averaged over the pairs of groups."""
        first, second = np.triu_indices(self.groups.count, 1)
        gaps = np.abs(self.means[first] - self.means[second])
        spreads = np.sqrt((self.variances[first] + self.variances[second]) / 2)
        return float(np.mean(np.where(gaps == 0, 0, gaps / spreads)))


def _moments(values: FloatArray, weights: FloatArray | None) -> tuple[float, float, float]:
    """The total weight, mean and sum of squares. A constant's is exactly zero."""
    deviations = values - values[0]
    shift = np.average(deviations, weights=weights)
    deviations -= shift
    if weights is None:
        return len(values), values[0] + shift, float(deviations @ deviations)
    return weights.sum(), values[0] + shift, float(weights * deviations @ deviations)


@dataclass(frozen=True, eq=False)
class Levels:
    """The known `codes` of a factor. `people` and their weights' `totals` are levels x groups."""

    codes: IntArray
    groups: Groups
    people: FloatArray
    totals: FloatArray

    @classmethod
    def of(cls, column: Column, groups: Groups) -> "Levels":
        shape = (len(column.levels), groups.count)
        cells = column.values.astype(np.intp) * groups.count + groups.codes

        def tally(weights: FloatArray | None) -> FloatArray:
            return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)

        people = tally(groups.counts)
        totals = tally(groups.weights) if groups.sampling else people
        return cls(column.values, groups, people, totals)

    def standardized_difference(self) -> float:
        """Yang and Dalton's Mahalanobis distance of the shares, averaged over pairs of groups."""
        if not self.totals.sum(axis=0).all():
            return np.nan
        shares = (self.totals / self.totals.sum(axis=0)).T
        return float(np.mean([_distance(*pair) for pair in combinations(shares, 2)]))


def _distance(first: FloatArray, second: FloatArray) -> float:
    """sqrt(d' S^- d) with S the mean multinomial covariance, which reduces to this closed form."""
    used = first + second > 0
    first, second = first[used], second[used]
    apart = np.sum((first - second) ** 2 / (first + second))
    overlap = np.sum(first * second / (first + second))
    return float(np.sqrt(apart / overlap)) if overlap else np.inf


def with_total(counts: FloatArray) -> FloatArray:
    return np.concatenate([counts, counts.sum(axis=-1, keepdims=True)], axis=-1)

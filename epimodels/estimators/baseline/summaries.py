"""What a baseline table says of one variable. Arrays end in the groups, and then all together."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from epimodels.data.columns import Column
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.baseline.reading import Groups

_QUARTILES = np.array([0.5, 0.25, 0.75])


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
    def of(cls, values: FloatArray, groups: Groups) -> "Numbers":
        """A sample's variance is the weighted mean square times n / (n - 1), as in `svyvar`."""
        moments = np.zeros((3, groups.count))
        for group, part in enumerate(groups.parts):
            if part.stop > part.start:
                weights = None if groups.weights is None else groups.weights[part]
                moments[:, group] = _moments(values[part], weights)
        totals, means, squares = moments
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
                found[:, column] = np.quantile(values, _QUARTILES)
                continue
            order = np.argsort(values)
            ordered, below = values[order], np.cumsum(self.groups.weights[part][order])
            if self.groups.sampling:
                reached = _QUARTILES * below[-1] * (1 - 1e-12)
                found[:, column] = ordered[np.searchsorted(below, reached)]
            else:
                place = _QUARTILES * (below[-1] - 1)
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

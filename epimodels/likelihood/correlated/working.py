"""Working correlations. None makes a matrix of a cluster's rows by its rows, unless unstructured.

Each one's k parameters `alpha` are fitted by least squares to the products of two rows' residuals,
over all pairs in a cluster. Below, rho is a pair's correlation and rho' its derivative by `alpha`.
"""

import numpy as np
from scipy.linalg import lapack

from epimodels.design import Factor, ModelFrame
from epimodels.design.products import weighted_crossproduct
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.correlated.groups import Groups

_MOST_VISITS = 30
_NEARLY_ONE = 1 - 1e-8


class Independence:
    """The base of the others. `order` sorts the frame's rows into their `groups`."""

    def __init__(self, frame: ModelFrame, order: IntArray, groups: Groups) -> None:
        self.groups, self.labels = groups, list[str]()

    def start(self) -> FloatArray:
        return np.zeros(len(self.labels))

    def is_valid(self, alpha: FloatArray) -> bool:
        """Whether the correlation matrices are positive definite."""
        return True

    def solve(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        """The inverse of each cluster's correlation matrix times its rows of `values`, (n, m)."""
        return values

    def information(self, alpha: FloatArray, roots: FloatArray, design: FloatArray) -> FloatArray:
        """D' `solve` (D), where D is the design with each row times its root."""
        slopes = design * roots[:, None]
        return slopes.T @ self.solve(alpha, slopes)

    def pairs(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        """Each cluster's sum over pairs of rho' times both rows' values, (clusters, k)."""
        return np.empty((len(self.groups), 0))

    def expected(self, alpha: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `pairs` with rho' rho, and the total of that with rho' rho', (k,)."""
        counts = self.pairs(alpha, weights)
        return alpha * counts, counts.sum(axis=0)


class Exchangeable(Independence):
    def __init__(self, frame: ModelFrame, order: IntArray, groups: Groups) -> None:
        self.groups, self.labels = groups, ["any two rows"]

    def is_valid(self, alpha: FloatArray) -> bool:
        return bool(-_NEARLY_ONE / (self.groups.sizes.max() - 1) < alpha[0] < _NEARLY_ONE)

    def solve(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        groups = self.groups
        shared = groups.sums(values.T) * self._shares(alpha)
        return np.asarray((values - shared.T.take(groups.codes, axis=0)) / (1 - alpha))

    def information(self, alpha: FloatArray, roots: FloatArray, design: FloatArray) -> FloatArray:
        shared = weighted_crossproduct(self.groups.products(roots, design), self._shares(alpha))
        return (weighted_crossproduct(design, roots**2) - shared) / (1 - alpha)

    def _shares(self, alpha: FloatArray) -> FloatArray:
        return np.asarray(alpha / (1 + (self.groups.sizes - 1) * alpha))

    def pairs(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        return (self.groups.sums(values) ** 2 - self.groups.sums(values**2))[:, None] / 2


class Autoregressive(Independence):
    """rho is alpha to the power of the visits between two rows."""

    def __init__(self, frame: ModelFrame, order: IntArray, groups: Groups) -> None:
        self.groups, self.labels = groups, ["one visit apart"]
        self._lags = np.diff(_visits(frame, order)[0], prepend=0)  # from the row before
        self._lags[groups.starts] = 0

    def start(self) -> FloatArray:
        return np.array([0.3])

    def is_valid(self, alpha: FloatArray) -> bool:
        return bool(abs(alpha[0]) < _NEARLY_ONE)

    def solve(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        rho = self._to_previous(alpha)[0][:, None]
        news = (values - rho * np.roll(values, 1, axis=0)) / (1 - rho**2)
        return np.asarray(news - np.roll(rho * news, -1, axis=0))

    def pairs(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        """A row's sum over all earlier rows follows from that of the row before it."""
        rho, slope = self._to_previous(alpha)
        band = np.vstack([np.ones(len(rho)), np.roll(-rho, -1)])
        carried = lapack.dtbtrs(band, values, uplo="L", diag="U")[0]
        earlier = lapack.dtbtrs(band, slope * np.roll(carried, 1), uplo="L", diag="U")[0]
        return self.groups.sums(values * earlier)[:, None]

    def expected(self, alpha: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        # With rho at a, rho' rho is a times the rho' of a * alpha.
        here, near = (a * self.pairs(a * alpha, weights) for a in (alpha, alpha + 1e-7))
        return here, (near - here).sum(axis=0) / 1e-7

    def _to_previous(self, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
        lags = np.arange(self._lags.max() + 1)
        rho, slope = (lags > 0) * alpha**lags, lags * alpha ** np.maximum(lags - 1, 0)
        return rho[self._lags], slope[self._lags]


class Unstructured(Independence):
    """Each pair of visits has its own rho. Clusters with the same visits share an inverse."""

    def __init__(self, frame: ModelFrame, order: IntArray, groups: Groups) -> None:
        visits, waves = _visits(frame, order)
        used, visits = np.unique(visits, return_inverse=True)
        if len(used) > _MOST_VISITS:
            raise DataError(
                f"{waves.name} has {len(used):,} values, and an unstructured correlation takes "
                f"{_MOST_VISITS} at most. Group the visits, or use 'ar1' or 'exchangeable'."
            )
        self.groups, self._cells, self._width = groups, (groups.codes, visits), len(used)
        self._upper = np.triu_indices(len(used), 1)
        first, second = (used[side] for side in self._upper)
        self.labels = [f"{waves.levels[a]}:{waves.levels[b]}" for a, b in np.c_[first, second]]
        if not (seen := self.pairs(self.start(), np.ones(len(visits))).any(axis=0)).all():
            raise DataError(
                f"No cluster has both of the visits {self.labels[seen.argmin()]} of {waves.name}, "
                "so their correlation is not known. Group the visits, or use 'ar1'."
            )
        patterns, self._pattern = np.unique(
            groups.sums(np.exp2(visits, dtype=float)), return_inverse=True
        )
        self._seen = patterns.astype(np.int64)[:, None] >> np.arange(len(used)) & 1

    def is_valid(self, alpha: FloatArray) -> bool:
        return bool(np.linalg.eigvalsh(self._matrix(alpha))[0] > 1 - _NEARLY_ONE)

    def solve(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        both = self._seen[:, :, None] & self._seen[:, None, :]
        inverses = np.linalg.inv(np.where(both, self._matrix(alpha), np.eye(self._width)))
        return np.asarray((inverses[self._pattern] @ self._by_visit(values))[self._cells])

    def pairs(self, alpha: FloatArray, values: FloatArray) -> FloatArray:
        table = self._by_visit(values)
        return np.asarray(table[:, self._upper[0]] * table[:, self._upper[1]])

    def _by_visit(self, values: FloatArray) -> FloatArray:
        table = np.zeros((len(self.groups), self._width, *values.shape[1:]))
        table[self._cells] = values
        return table

    def _matrix(self, alpha: FloatArray) -> FloatArray:
        matrix = np.eye(self._width)
        matrix[self._upper] = matrix.T[self._upper] = alpha
        return matrix


def _visits(frame: ModelFrame, order: IntArray) -> tuple[IntArray, Factor]:
    assert frame.waves is not None
    return frame.waves.codes[order].astype(np.int64), frame.waves


STRUCTURES = {
    "exchangeable": Exchangeable,
    "independence": Independence,
    "ar1": Autoregressive,
    "unstructured": Unstructured,
}

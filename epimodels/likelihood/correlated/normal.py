"""The likelihood of a linear model with a random intercept, in closed form, and its REML.

The data reduce to independent normal rows: each cluster's means, and the triangular factor of the
deviations from them. A reduced row's variance is linear in the two variances.
"""

import copy
from typing import Self

import numpy as np

from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.correlated.intercepts import InterceptKernel
from epimodels.likelihood.kernel import Evaluation, Information
from epimodels.likelihood.penalty import Penalty
from epimodels.likelihood.rows.kernel import RowKernel


class Normal(InterceptKernel):
    """`slopes` are the ordinary fit's. Weights are precisions of the residuals."""

    restricted = False
    _rough: FloatArray | float = 0.0  # what a penalty adds to the slopes' information

    def __init__(self, plain: RowKernel, slopes: FloatArray) -> None:
        super().__init__(plain)
        rows, groups, data = self.rows, self.groups, self.rows.outcome
        self.size, self.weight = plain.size + 2, rows.n
        weights = np.ones(rows.n) if data.weights is None else data.weights
        y = data.y - (0.0 if data.offset is None else data.offset)
        both, sizes = np.column_stack([rows.design(slice(0, rows.n)), y]), groups.sums(weights)
        means = groups.products(weights, both) / sizes[:, None]
        both -= means[groups.codes]
        both *= np.sqrt(weights)[:, None]
        within = np.asarray(np.linalg.qr(both, mode="r"))
        reduced = np.vstack([means, within])
        self._design, self._y = reduced[:, :-1], reduced[:, -1]
        self._counts = np.r_[np.ones(len(groups)), rows.n - len(groups), np.zeros(len(within) - 1)]
        self._constant = np.log(weights).sum() - np.log(sizes).sum() - rows.n * np.log(2 * np.pi)

        noise = self._residual_variance(within, 1e-9 * plain.sums.unit * np.sqrt(sizes.sum()))
        gaps, floor = self._y - self._design @ slopes, np.mean(noise / sizes)
        between = max(np.mean(gaps[: len(groups)] ** 2) - floor, floor / 2)
        self.scales = np.array([between, noise])
        loadings = np.r_[np.c_[np.ones(len(groups)), 1 / sizes], [[0.0, 1.0]] * len(within)]
        self._loadings = loadings * self.scales
        self.guess = np.append(slopes, [1.0, 1.0])
        self.ordinary = np.append(slopes, [0.0, np.sum(gaps**2 / loadings[:, 1]) / rows.n / noise])

    def _residual_variance(self, within: FloatArray, tiny: float) -> float:
        """From the deviations alone. Both variances need something left to be estimated from."""
        frame, (vectors, values, _) = self.rows.frame, np.linalg.svd(within[:, :-1])
        assert frame.cluster is not None
        rank, name = np.count_nonzero(values > tiny), frame.cluster.name
        left = float(np.linalg.norm(within[:, -1] @ vectors[:, rank:]))
        if left <= tiny or frame.n <= len(self.groups) + rank:
            raise DataError(
                f"Nothing is left to vary within the clusters of {name}: each has one row, or its "
                "outcome is constant or fixed by the terms. Use em.Gaussian, with a row a cluster."
            )
        if len(self.groups) + rank <= self.width:
            raise DataError(
                f"The terms fit the mean of every cluster of {name}, so nothing is left to vary "
                f"between them. Drop terms that are fixed by {name}, or use em.Gaussian."
            )
        return float(left**2 / (frame.n - len(self.groups) - rank))

    def with_restriction(self, to_working: FloatArray) -> Self:
        """The restricted likelihood, whose constant depends on the coefficients' units."""
        other = copy.copy(self)
        other.restricted = True
        other._constant += self.width * np.log(2 * np.pi) - 2 * np.linalg.slogdet(to_working)[1]
        return other

    def under(self, penalty: Penalty) -> Self:
        other = copy.copy(self)
        other._rough = penalty.matrix[:-2, :-2]
        return other

    def constant(self) -> float:
        return float(self._constant / 2)

    def information(self, theta: FloatArray) -> Information:
        """The slopes' is that of generalized least squares, which takes the variances as known."""
        found = super().information(theta)
        found.finite[:-2, -2:] = found.finite[-2:, :-2] = 0.0
        return found

    def predicted(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        means, between = slice(len(self.groups)), self.variances(theta)[0]
        shares = between / (self._loadings[means] @ theta[-2:])
        gaps = self._y[means] - self._design[means] @ theta[:-2]
        return shares * gaps, between * (1 - shares), -shares[:, None] * self._design[means]

    def _inside(self, theta: FloatArray) -> Evaluation:
        if theta[-1] <= 0:
            return Evaluation.invalid(self.size)
        variances = self._loadings @ theta[-2:]
        design = self._design / np.sqrt(variances)[:, None]
        gaps = self._y / np.sqrt(variances) - design @ theta[:-2]
        rates, counts = self._loadings / variances[:, None], self._counts  # of the log variances
        loglike, products = -(counts @ np.log(variances) + gaps @ gaps) / 2, design.T @ design
        squares, coupling = gaps**2, np.zeros((2, 2))
        if self.restricted:  # which takes half the log determinant of the slopes' information
            loglike -= np.linalg.slogdet(products + self._rough)[1] / 2
            solved = design @ np.linalg.inv(products + self._rough)
            squares = squares + np.einsum("ij,ij->i", solved, design)
            changes = np.array([(solved.T * rate) @ design for rate in rates.T])
            coupling = np.einsum("aij,bji->ab", changes, changes) / 2
        mixed = (design.T * gaps) @ rates
        bends = (rates.T * (squares - counts / 2)) @ rates - coupling
        score = np.append(gaps @ design, (squares - counts) @ rates / 2)
        return Evaluation(loglike, score, np.block([[products, mixed], [mixed.T, bends]]))

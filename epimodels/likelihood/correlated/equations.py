"""Generalized estimating equations, solved by Fisher scoring from the ordinary fit.

With a row's Pearson residual r, and its row of the design times the root of its information as D,
the equations are the clusters' sum of D' inverse(R) r = 0, for the working correlation R.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epimodels.design import Counts
from epimodels.design.blocks import Table, row_blocks, select
from epimodels.errors import ConvergenceWarning, DataError, DataWarning
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.correlated.working import Independence
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.linalg import invert
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.sampling.few_clusters import FEW, ManclDeRouen
from epimodels.sampling.influences import BlockInfluences, StoredInfluences
from epimodels.sampling.variance import Clusters, Sampling

_PATIENCE = 8  # iterations that may ask for a correlation that is not valid


class Residuals(NamedTuple):
    """Each row's Pearson residual, and the root of its information. Both have the weights."""

    pearson: FloatArray
    roots: FloatArray


class Equations:
    """The rows of a kernel in the `order` of a working correlation's groups.

    `weights` are R's prior weights, which include a binomial outcome's trials.
    """

    def __init__(self, kernel: RowKernel, order: IntArray, working: Independence) -> None:
        rows = kernel.rows
        assert isinstance(rows, Table)
        self.likelihood, self.order, self.working = kernel.sums.likelihood, order, working
        self.rows, self.data, frame = rows, select(rows.outcome, order), rows.frame
        self.design, places = np.empty((rows.n, kernel.size)), self.unsorted(np.arange(rows.n))
        for block in row_blocks(rows.n, kernel.size):
            self.design[places[block]] = rows.design(block)
        weights = np.ones(rows.n) if frame.weights is None else frame.weights
        if isinstance(frame.response, Counts):
            weights = weights * (frame.response.cases + frame.response.noncases)
        self.weights = weights[order]

    def residuals(self, theta: FloatArray) -> Residuals | None:
        """None if a fitted value is not valid."""
        (y, weights, offset), (lower, upper) = self.data, self.likelihood.valid
        eta = self.design @ theta + (0.0 if offset is None else offset)
        factor = np.ones(len(eta)) if weights is None else weights
        with np.errstate(all="ignore"):
            roots = np.sqrt(factor * self.likelihood.row_information(y.value, eta))
            pearson = factor * self.likelihood.row_loglike(y.value, eta)[1] / roots
            is_valid = lower < eta.min() and eta.max() < upper and np.isfinite(pearson @ pearson)
        return Residuals(pearson, roots) if is_valid else None

    def pulls(self, at: Residuals, alpha: FloatArray) -> FloatArray:
        """What multiplies each row of the design in the equations."""
        return at.roots * self.working.solve(alpha, at.pearson[:, None])[:, 0]

    def information(self, at: Residuals, alpha: FloatArray) -> FloatArray:
        return self.working.information(alpha, at.roots, self.design)

    def products(self, at: Residuals, alpha: FloatArray) -> FloatArray:
        """`pairs` of the residuals, over their mean square. A row counts by its weight."""
        scale = max(at.pearson @ at.pearson, 1e-300) / self.weights.sum()
        return self.working.pairs(alpha, at.pearson * np.sqrt(self.weights / scale))

    def unsorted(self, values: Any) -> Any:
        """Rows in the order of the data."""
        back = np.empty_like(self.order)
        back[self.order] = np.arange(len(back))
        return values.take(back, axis=0)


@dataclass(frozen=True, eq=False)
class Solution(Estimates):
    """Where the scoring stopped. `ordinary` is the fit that takes the rows to be independent."""

    equations: Equations
    ordinary: Fit
    root: FloatArray
    alpha: FloatArray
    steps: int
    settled: bool

    @property
    def theta(self) -> FloatArray:
        return self.root

    @property
    def converged(self) -> bool:
        return self.settled

    @property
    def iterations(self) -> int:
        return self.steps

    @cached_property
    def at(self) -> Residuals:
        return _valid(self.equations.residuals(self.theta))

    @property
    def dispersion(self) -> float:
        return float(np.mean(self.at.pearson**2))

    @cached_property
    def bread(self) -> FloatArray:
        return invert(self.equations.information(self.at, self.alpha), self.space.basis)

    @property
    def scores(self) -> BlockInfluences:
        """Each row's part of the equations, in the order of the data."""
        pulls = self.equations.unsorted(self.equations.pulls(self.at, self.alpha))
        return BlockInfluences(self.equations.rows, lambda b: b.design * pulls[b.rows, None], True)

    @cached_property
    def covariance(self) -> FloatArray:
        if self.sandwich is None:
            return self.dispersion * self.bread
        if not isinstance(self.sandwich, ManclDeRouen):
            return self.bread @ self.sandwich.covariance(self.scores) @ self.bread
        equations, working = self.equations, self.equations.working
        slopes = equations.design * self.at.roots[:, None]
        solved = working.solve(self.alpha, slopes)
        shares = np.stack([working.groups.products(column, slopes) for column in solved.T], axis=1)
        return self.sandwich.corrected(working.groups.products(self.at.pearson, solved), shares)

    @cached_property
    def least_covariance(self) -> FloatArray | None:
        return None if self.sandwich is None else 1e-13 * self.dispersion * self.bread

    @cached_property
    def alpha_errors(self) -> FloatArray:
        """Robust, and allowing for the estimation of the scale and the coefficients."""
        equations, at, alpha = self.equations, self.at, self.alpha
        products, weights = equations.products(at, alpha), equations.weights
        expected, moved = (equations.working.expected(a, weights)[0] for a in (alpha, alpha + 1e-7))
        curvature = (moved - expected + products - equations.products(at, alpha + 1e-7)).sum(
            0
        ) / 1e-7
        total, squares = products.sum(axis=0), at.pearson**2
        own = np.outer(weights / weights.sum() - squares / squares.sum(), total)
        own[equations.working.groups.starts] += products - expected
        nearby = (
            equations.residuals(theta) for theta in self.theta + 1e-7 * np.eye(len(self.theta))
        )
        slopes = [
            (equations.products(near or at, alpha).sum(axis=0) - total) / 1e-7 for near in nearby
        ]
        carried = self.scores.stack() @ (self.bread @ np.reshape(slopes, (-1, len(alpha))))
        influences = StoredInfluences((equations.unsorted(own) + carried) / curvature)
        return np.sqrt(np.diag(self.problem.sampling.covariance(influences)))

    @property
    def penalty(self) -> float:
        """What QIC has in place of the number of parameters."""
        at = _valid(self.equations.residuals(self.ordinary.theta))
        scaled = self.ordinary.information.finite / np.mean(at.pearson**2)
        return float(np.sum(scaled * self.covariance))

    def doubt_about_weights(self) -> str | None:
        if type(self.sandwich) is not Clusters or self.sandwich.count >= FEW:
            return None
        return (
            f"With only {self.sandwich.count} clusters, these robust errors tend to be too small. "
            "Use fit(cov_type='mancl-derouen'), or keep them with cov_type='HC0'."
        )

    def troubles(self) -> list[Trouble]:
        message = (
            f"The estimating equations did not settle in {self.steps} iterations, so these "
            "estimates and errors are not to be trusted. Use correlation='independence', whose "
            "robust errors hold whatever the true correlation, or raise maxiter."
        )
        found: list[Trouble] = [] if self.converged else [(ConvergenceWarning, message)]
        if self.sandwich is not None:
            unknown = np.isnan(self.errors(self.problem.coordinates.to_params))
            found += [
                (DataWarning, m) for m in self.sandwich.doubts(self.problem.describe(unknown))
            ]
        return found


def solve_equations(
    equations: Equations, ordinary: Fit, sandwich: Sampling | None, maxiter: int, tol: float
) -> Solution:
    """Take a step in the correlation and one in the coefficients in turn."""
    working, theta = equations.working, ordinary.theta
    alpha, at, moved, refusals = working.start(), _valid(equations.residuals(theta)), np.inf, 0
    steps, settled = 0, not len(alpha)
    while not settled and steps < maxiter:
        expected, curvature = working.expected(alpha, equations.weights)
        change = (equations.products(at, alpha) - expected).sum(axis=0) / curvature
        wanted, steps = alpha + change, steps + 1
        refusals += not working.is_valid(wanted)
        if refusals > _PATIENCE or not np.isfinite(change).all():
            raise DataError(
                "The working correlation is not positive definite, so no data could have it: it "
                f"is estimated as {', '.join(f'{value:.3g}' for value in wanted[:6])}"
                f"{', ...' * (len(wanted) > 6)}. Use correlation='independence', whose robust "
                "errors hold whatever the true correlation."
            )
        while not working.is_valid(alpha + change):
            change = change / 2
        alpha = alpha + change
        if moved > 1e-2:  # after that it changes too little to be worth its cost
            bread = invert(equations.information(at, alpha), ordinary.space.basis)
        step = bread @ (equations.pulls(at, alpha) @ equations.design)
        moved = float(np.abs(np.r_[step, change, wanted - alpha]).max())
        settled = moved <= tol
        for share in 0.5 ** np.arange(40):
            if (trial := equations.residuals(theta + share * step)) is not None:
                theta, at = theta + share * step, trial
                break
    parts = equations, ordinary, theta, alpha, steps, settled
    return Solution(ordinary.problem, ordinary.space, sandwich, *parts)


def _valid(at: Residuals | None) -> Residuals:
    if at is None:
        raise DataError("Some fitted values are too extreme for the equations. Check for outliers.")
    return at

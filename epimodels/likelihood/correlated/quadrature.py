"""The likelihood of a logit or Poisson model with a random intercept, by adaptive quadrature.

A cluster's intercept is sigma z, for a standard normal z. Gauss-Hermite nodes are centred on z's
likeliest value and scaled by the curvature there, so one node is Laplace's approximation.
"""

import copy
from collections.abc import Iterator
from functools import cache, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from epimodels.design.blocks import Block, add
from epimodels.estimate import FloatArray
from epimodels.likelihood.correlated.groups import Groups
from epimodels.likelihood.correlated.intercepts import InterceptKernel
from epimodels.likelihood.kernel import Evaluation
from epimodels.likelihood.rows.kernel import RowKernel

FEWEST, MOST = 7, 255  # nodes
_CELLS = 2**16  # rows times nodes in a part


class Part(NamedTuple):
    """Some whole clusters: their outcomes, working design, and linear predictor without z."""

    groups: Groups
    y: Any
    design: FloatArray
    eta: FloatArray


class Quadrature(InterceptKernel):
    """`slopes` are the ordinary fit's. The nodes may be raised unless they are `chosen`."""

    largest = 100.0

    def __init__(self, plain: RowKernel, slopes: FloatArray) -> None:
        super().__init__(plain)
        self.size, self.weight = plain.size + 1, plain.weight
        self.nodes, self.chosen, self._family = 31, False, plain.sums.likelihood
        sums = [p.groups.sums(np.array(self._rows(p, 0.0)[1:])) for p in self._parts(slopes)]
        pulls, bends = np.hstack(sums) - [[0.0], [1e-8]]
        moments = (np.sum(pulls**2 / bends) + len(bends)) / bends.sum()
        self.scales = np.array([np.log1p(max(moments, 0.0)) + min(0.2, -0.5 / bends.mean())])
        self.guess, self.ordinary = np.append(slopes, 1.0), np.append(slopes, 0.0)
        self._least = 1e-6 * min(-1 / bends.min(), self.scales[0])

    def with_nodes(self, nodes: int, *, chosen: bool = False) -> Self:
        other = copy.copy(self)
        other.nodes, other.chosen = nodes, chosen
        return other

    def finer(self) -> Self | None:
        return None if self.chosen or self.nodes >= MOST else self.with_nodes(2 * self.nodes + 1)

    def constant(self) -> float:
        return self.plain.constant()

    def predicted(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        sigma, found = np.sqrt(self.variances(theta)[0]), []
        for part in self._parts(theta[:-1]):
            mode, _, second = self._modes(part, sigma)
            variance = sigma**2 / (1 - sigma**2 * part.groups.sums(second))
            slopes = variance[:, None] * part.groups.products(second, part.design)
            found.append(np.column_stack([sigma * mode, variance, slopes]))
        table = np.vstack(found)
        return table[:, 0], table[:, 1], table[:, 2:]

    def _inside(self, theta: FloatArray) -> Evaluation:
        """Derivatives by the variance lose their digits near 0, so the last bit is extrapolated."""
        at = np.append(theta[:-1], max(theta[-1], self._least / self.scales[0]))
        loglike, score, information = self._by_variance(at)
        if self.chosen:  # with few nodes the information above is not the approximation's own
            steps = 1e-5 * np.append(np.ones(self.width), at[-1] + 0.1)
            moved = np.array([self._by_variance(at + step).score for step in np.diag(steps)])
            information = (score - moved) / steps[:, None]
            information = (information + information.T) / 2
        there = score - information @ (theta - at)
        return Evaluation(loglike + float((score + there) @ (theta - at)) / 2, there, information)

    def _by_variance(self, theta: FloatArray) -> Evaluation:
        sigma = np.sqrt(theta[-1] * self.scales[0])
        parts = (self._by_sigma(part, sigma) for part in self._parts(theta[:-1]))
        loglike, score, information = reduce(add, parts)
        information[-1, -1] += score[-1] / sigma
        chain = np.append(np.ones(self.width), self.scales[0] / (2 * sigma))
        return Evaluation(loglike, chain * score, information * np.outer(chain, chain))

    def _by_sigma(self, part: Part, sigma: float) -> Evaluation:
        """The score is exact for any number of nodes. The information is Louis's."""
        groups, design, codes = part.groups, part.design, part.groups.codes
        (x, log_weights), (mode, first, second) = _rule(self.nodes), self._modes(part, sigma)
        is_logit = self._family.link == "logit"
        third = -second * np.tanh((part.eta + sigma * mode[codes]) / 2) if is_logit else second
        pull, bend, twist = groups.sums(np.array([first, second, third]))
        spread = (1 - sigma**2 * bend) ** -0.5

        z = mode + spread * x  # (nodes, clusters)
        z_of_rows = z.take(codes, axis=1)
        values, firsts, seconds = self._rows(part, sigma * z_of_rows)
        logs, pulls = groups.sums(values) - z**2 / 2 + log_weights, groups.sums(firsts)
        shares = np.exp(logs - (top := logs.max(axis=0)))
        shares /= (totals := shares.sum(axis=0))
        scores = np.dstack([groups.products(firsts, design), z * pulls])
        means = np.einsum("kg,kgj->gj", shares, scores)

        # The nodes move with the parameters, which matters as far as the rule is not exact.
        rises = shares * (sigma * pulls - z)
        by_spread = (np.sum(rises * x, axis=0) + 1 / spread) * spread**3 / 2 * sigma
        by_mode = (rises.sum(axis=0) + by_spread * sigma**2 * twist) * spread**2
        moves = sigma * (by_mode[codes] * second + by_spread[codes] * third)
        of_sigma = by_mode @ (pull + sigma * mode * bend) + by_spread @ (
            2 * bend + sigma * mode * twist
        )
        score = means.sum(axis=0) + np.append(moves @ design, of_sigma)

        scores -= means
        scores *= np.sqrt(shares)[:, :, None]
        scores = scores.reshape(-1, self.size)
        hessian, bends = scores.T @ scores, seconds * shares.take(codes, axis=1)
        hessian[:-1, :-1] += (design.T * bends.sum(axis=0)) @ design
        bends *= z_of_rows
        hessian[-1] += np.append(bends.sum(axis=0) @ design, np.vdot(bends, z_of_rows))
        hessian[:, -1] = hessian[-1]
        return Evaluation(float(np.sum(top + np.log(totals * spread))), score, -hessian)

    def _modes(self, part: Part, sigma: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each cluster's likeliest z, and the rows' derivatives there. Newton's, in a bracket."""
        groups, z = part.groups, np.zeros(len(part.groups))
        low, high, reach = z - np.inf, z + np.inf, 2 / max(sigma, 1e-9)
        for iteration in range(200):
            _, first, second = self._rows(part, (sigma * z)[groups.codes])
            rise = sigma * groups.sums(first) - z
            step = rise / (1 - sigma**2 * groups.sums(second))
            if iteration and not np.abs(step).max() > 1e-11:
                break
            low, high = np.where(rise > 0, z, low), np.where(rise < 0, z, high)
            new = z + np.clip(step, -reach, reach)
            is_safe = (np.abs(new - z) < 0.9 * (high - low)) | (np.abs(step) < 1e-9)
            z = np.where(
                is_safe, new, (np.maximum(low, z - reach) + np.minimum(high, z + reach)) / 2
            )
        return z, first, second

    def _rows(self, part: Part, intercepts: Any) -> Any:
        return self._family.row_loglike(part.y, np.minimum(part.eta + intercepts, 300.0))

    def _parts(self, slopes: FloatArray) -> Iterator[Part]:
        groups, length = self.groups, max(_CELLS // self.nodes, 2048)
        ends = np.append(np.unique(groups.starts[groups.codes[::length]]), self.rows.n).tolist()
        for rows in map(slice, ends, ends[1:]):
            block = Block(self.rows, rows)
            design, offset = np.ascontiguousarray(block.design), block.outcome.offset
            eta = design @ slopes + (0.0 if offset is None else offset)
            yield Part(Groups.of(groups.codes[rows]), block.outcome.y, design, eta)


@cache
def _rule(nodes: int) -> tuple[FloatArray, FloatArray]:
    """Columns of nodes, and of the logarithms of their weights over the normal density."""
    x, weights = special.roots_hermitenorm(nodes)
    return x[:, None], (np.log(weights / weights.sum()) + x**2 / 2)[:, None]

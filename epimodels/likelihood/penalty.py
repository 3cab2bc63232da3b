"""A quadratic penalty on any likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epimodels.estimate import FloatArray
from epimodels.formula.smooths import Spline
from epimodels.likelihood.kernel import DIRECTION_TOLERANCE, Cuts, Evaluation, Information, Kernel


class Smooth(NamedTuple):
    """A penalized spline in one linear predictor, and where its coefficients stand."""

    name: str
    columns: range
    spline: Spline


@dataclass(frozen=True, eq=False)
class Penalty:
    """Half the sum over smooth terms of ``strength * |root @ theta|^2``.

    A term's `inflation` is the ratio of its score's variance to its information: the `dispersion`,
    or under a robust covariance the design effect.
    """

    roots: tuple[FloatArray, ...]
    strengths: FloatArray
    inflations: FloatArray
    dispersion: float = 1.0
    settled: bool = True

    def weighted(self, factors: FloatArray) -> FloatArray:
        return np.vstack([np.sqrt(f) * root for f, root in zip(factors, self.roots, strict=True)])

    @cached_property
    def root(self) -> FloatArray:
        return self.weighted(self.strengths)

    @cached_property
    def matrix(self) -> FloatArray:
        return self.root.T @ self.root

    @property
    def variance(self) -> FloatArray:
        """What the unknown roughness of the true curves adds to the variance of the score."""
        root = self.weighted(self.strengths * self.inflations)
        return root.T @ root

    def rank_in(self, basis: FloatArray) -> int:
        """How many of the directions in `basis` are penalized."""
        rows = self.root / np.linalg.norm(self.root, axis=1)[:, None] @ basis
        return int(np.linalg.matrix_rank(rows, 1e-9)) if rows.size else 0

    def lost(self, bread: FloatArray) -> FloatArray:
        """The degrees of freedom that the penalty takes from each term."""
        return self.strengths * [np.sum(root @ bread * root) for root in self.roots]

    def applied(self, theta: FloatArray, at: Evaluation, sign: int = 1) -> Evaluation:
        """An evaluation with the penalty taken off the likelihood, or with -1 given back."""
        rough = self.root @ theta
        return Evaluation(
            at.loglike - sign * float(rough @ rough) / 2,
            at.score - sign * rough @ self.root,
            at.information + sign * self.matrix,
        )


class Penalized(Kernel):
    """What is maximized. Rows' scores and leverages are those of the `plain` kernel."""

    def __init__(self, plain: Kernel, penalty: Penalty) -> None:
        self.plain, self._penalty = plain, penalty
        self.size, self.weight = plain.size, plain.weight
        self.expected_is_observed = plain.expected_is_observed

    def start(self) -> FloatArray:
        return self.plain.start()

    def evaluate(self, theta: FloatArray) -> Evaluation:
        return self._penalty.applied(theta, self.plain.evaluate(theta))

    def penalty(self, theta: FloatArray) -> float:
        return -float(np.sum((self._penalty.root @ theta) ** 2)) / 2

    def information(self, theta: FloatArray) -> Information:
        finite, edge = self.plain.information(theta)
        return Information(finite + self._penalty.matrix, edge)

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        return self.plain.cuts(theta, margin)

    def obstacles(self, direction: FloatArray) -> Cuts | None:
        if (found := self.plain.obstacles(direction)) is None:
            return None
        rows = self._penalty.root / np.linalg.norm(self._penalty.root, axis=1)[:, None]
        bent = rows @ direction
        normals = np.sign(bent)[:, None] * rows
        return found + Cuts.through_origin(normals[np.abs(bent) > DIRECTION_TOLERANCE])

    def pilot(self) -> "Penalized | None":
        if (sample := self.plain.pilot()) is None:
            return None
        strengths = self._penalty.strengths * sample.weight / self.weight
        return Penalized(sample, replace(self._penalty, strengths=strengths))

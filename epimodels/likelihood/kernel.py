"""What a model supplies to the core: a log-likelihood in well-scaled working coordinates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.sampling.influences import Influences

EDGE_TOLERANCE = 1e-10  # a slack this small is on the edge
DIRECTION_TOLERANCE = 1e-8  # a unit direction may work this much against a row and still count


class Evaluation(NamedTuple):
    """Log-likelihood (less its constant), score (r,) and observed information (r, r)."""

    loglike: float
    score: FloatArray
    information: FloatArray

    @classmethod
    def invalid(cls, size: int) -> Self:
        return cls(-np.inf, np.zeros(size), np.zeros((size, size)))

    @property
    def valid(self) -> bool:
        return bool(np.isfinite(self.loglike + self.score.sum() + self.information.sum()))


class Information(NamedTuple):
    """The information that the covariance inverts.

    A row on the edge has infinite information. It is left out of `finite`, and the
    cross-product of such rows is `edge`.
    """

    finite: FloatArray
    edge: FloatArray


@dataclass(frozen=True)
class Cuts:
    """Linear limits ``normals @ theta <= limits``; the likelihood is zero on a `strict` one."""

    normals: FloatArray
    limits: FloatArray
    strict: BoolArray

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.empty((0, size)), np.empty(0), np.empty(0, dtype=bool))

    @classmethod
    def through_origin(cls, normals: FloatArray) -> Self:
        return cls(normals, np.zeros(len(normals)), np.zeros(len(normals), dtype=bool))

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, rows: BoolArray | IntArray) -> "Cuts":
        return Cuts(self.normals[rows], self.limits[rows], self.strict[rows])

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(
            np.concatenate([self.normals, other.normals]),
            np.concatenate([self.limits, other.limits]),
            np.concatenate([self.strict, other.strict]),
        )

    def slack(self, theta: FloatArray, margin: float = 0.0) -> FloatArray:
        return self.limits - margin * self.strict - self.normals @ theta

    def extended(self, found: "Cuts", theta: FloatArray, margin: float = 0.0) -> "Cuts":
        """These cuts and the new ones that `theta` breaks worst, none of them twice."""
        both = self + found[worst(-found.slack(theta, margin), -np.inf, len(theta))]
        rows = np.column_stack([both.normals, both.limits, both.strict])
        firsts = {row.tobytes(): k for k, row in reversed(list(enumerate(rows + 0.0)))}
        return both[np.array(sorted(firsts.values()), dtype=np.intp)]


def worst(excess: FloatArray, tolerance: float, size: int) -> IntArray:
    """Positions of the largest few distinct values above `tolerance`, for `size` parameters."""
    over = np.flatnonzero(excess > tolerance)
    first = np.unique(excess[over], return_index=True)[1]
    return over[first[-(20 + 4 * size) :]]


class Kernel(ABC):
    """A log-likelihood of `size` working parameters, in which a step of 1 is a large one.

    Only `start` and `evaluate` are required. The other methods describe what the solver, the
    covariance and the check for separation may use, and their defaults say "nothing special".
    """

    size: int
    weight: float = 1.0  # the order of magnitude of the information, such as the events
    expected_is_observed: bool = True

    @abstractmethod
    def start(self) -> FloatArray:
        """A cautious starting point."""

    @abstractmethod
    def evaluate(self, theta: FloatArray) -> Evaluation:
        """One pass over the data. Outside the valid parameters the result is invalid."""

    def constant(self) -> float:
        """The part of the log-likelihood that `evaluate` leaves out."""
        return 0.0

    def penalty(self, theta: FloatArray) -> float:
        """What `evaluate` adds to the log-likelihood itself."""
        return 0.0

    def information(self, theta: FloatArray) -> Information:
        """The expected information where the model has one, else the observed."""
        return Information(self.evaluate(theta).information, np.zeros((self.size, self.size)))

    def cuts(self, theta: FloatArray, margin: float) -> Cuts:
        """The limits that `theta` breaks worst, strict ones being moved in by `margin`."""
        return Cuts.none(self.size)

    def obstacles(self, direction: FloatArray) -> Cuts | None:
        """Cuts through the origin that show why the likelihood falls in the end along `direction`.

        An empty set means that it never falls. `None` means that the kernel cannot tell.
        """
        return None

    def pilot(self) -> "Kernel | None":
        """The same likelihood on a sample, if that is much cheaper."""
        return None

    def scores(self, theta: FloatArray) -> Influences:
        """Each row's contribution to the score, (n, r)."""
        raise ValueError("This likelihood gives no score for each row. Use cov_type='nonrobust'.")

    def leverages(self, theta: FloatArray, covariance: FloatArray) -> FloatArray:
        """Each row's leverage, (n,)."""
        raise ValueError(
            "cov_type='HC2' and 'HC3' need each row's leverage, which this model does not "
            "have. Use 'HC0' or 'HC1'."
        )

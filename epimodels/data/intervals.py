"""Intervals of time that are closed on the right, and which of them each row passes through."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from epimodels.data.floats import as_typed
from epimodels.estimate import FloatArray, IntArray

# Relative distance within which two times differ only by floating-point rounding.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Intervals:
    """(edges[0], edges[1]], (edges[1], edges[2]], ... The first also holds its left end."""

    edges: FloatArray

    @classmethod
    def from_breaks(
        cls, breaks: ArrayLike, *, lowest: float = 0, end: float = np.inf
    ) -> "Intervals":
        """Cut a scale that starts at 0, or at -Inf if its `lowest` value is negative."""
        cuts = np.atleast_1d(np.asarray(breaks))
        if cuts.dtype.kind not in "iuf" or cuts.ndim > 1 or np.isnan(cuts).any():
            raise ValueError(
                f"breaks must be a list of numbers, such as [2, 5, 10], not {breaks!r}."
            )
        cuts = as_typed(cuts)
        if (cuts[1:] <= cuts[:-1]).any():
            raise ValueError(f"breaks={breaks!r} must increase. Sort them and remove repeats.")
        begin = 0.0 if lowest >= 0 else -np.inf
        return cls(np.array([begin, *cuts[(cuts > begin) & (cuts < end)], end], dtype=float))

    @property
    def labels(self) -> list[str]:
        """As R's `cut` writes them, with every digit that is needed."""
        texts = [f"{edge:.15g}".replace("inf", "Inf") for edge in self.edges]
        return [f"({low},{high}]" for low, high in pairwise(texts)]

    def span(
        self, start: FloatArray, stop: FloatArray, magnitude: FloatArray
    ) -> tuple[IntArray, IntArray]:
        """The first and last interval that each (start, stop] passes through.

        A time within rounding of a break, for numbers of this `magnitude`, lies on that break.
        Otherwise 50.1 - 0.1 and the like would leave slivers with no length to speak of.
        """
        cuts, slack = self.edges[1:-1], ROUNDING * magnitude
        last = np.searchsorted(cuts, stop - slack)
        return np.minimum(np.searchsorted(cuts, start + slack, "right"), last), last

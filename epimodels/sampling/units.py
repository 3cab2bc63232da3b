"""The independent units of the data, which resampling draws whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epimodels.estimate import IntArray


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units of the data, such as "rows". Row i is in unit `codes[i]`, from 0."""

    name: str
    codes: IntArray

    @cached_property
    def sizes(self) -> IntArray:
        return np.bincount(self.codes)

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self.codes, kind="stable")

    def __len__(self) -> int:
        return len(self.sizes)

    def rows(self, drawn: IntArray) -> tuple[IntArray, IntArray]:
        """The rows of the `drawn` units, and for each row which draw it came by."""
        sizes = self.sizes[drawn]
        draws = np.repeat(np.arange(len(drawn)), sizes)
        shift = np.cumsum(self.sizes)[drawn] - np.cumsum(sizes)
        return self._order[np.arange(len(draws)) + shift[draws]], draws

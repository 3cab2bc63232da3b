"""Which predictions and differences a fit can make when some of its columns are aliased."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epimodels.design import ModelFrame
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.coordinates import Coordinates


@dataclass(frozen=True)
class Estimability:
    """In the fitted rows, the `aliased` columns equal ``design @ stand_ins``."""

    aliased: BoolArray
    stand_ins: FloatArray
    sizes: FloatArray  # of the columns, to tell rounding error from a difference

    @classmethod
    def of(cls, coordinates: Coordinates, columns: slice, frame: ModelFrame) -> Self:
        aliased = coordinates.aliased[columns]
        stand_ins = coordinates.to_params[columns] @ coordinates.columns[:, columns][:, aliased]
        sizes = np.abs(frame.design(slice(1000 * int(aliased.any())))).max(axis=0, initial=0.0)
        return cls(aliased, stand_ins, sizes)

    def holds(self, design: FloatArray) -> BoolArray:
        """Which rows of a design, or differences of rows, need no aliased coefficient."""
        if not self.aliased.any():
            return np.ones(len(design), dtype=bool)
        gross = (np.abs(design) + self.sizes) @ np.abs(self.stand_ins) + self.sizes[self.aliased]
        gap = np.abs(design @ self.stand_ins - design[:, self.aliased])
        return np.asarray(np.all(gap <= 1e-7 * gross + 1e-9, axis=1))

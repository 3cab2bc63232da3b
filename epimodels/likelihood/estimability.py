"""Which predictions and differences a fit can make when some of its columns are aliased."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from epimodels.design import Factor, ModelFrame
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


def empty_levels(frame: ModelFrame, known: Estimability) -> Iterator[str]:
    """Factors whose own columns are aliased with nothing but each other and the intercept."""
    for term in frame.recipe.terms:
        factor, own = frame.variables.get(term.name), np.zeros(len(known.aliased), dtype=bool)
        if not isinstance(factor, Factor) or len(term.columns) != len(factor.levels) - 1:
            continue
        own[term.columns] = True
        needed = np.abs(known.stand_ins[:, own[known.aliased]]) > 1e-7
        others = ~own & (np.arange(len(own)) >= frame.recipe.has_intercept)
        alone = ~needed[others].any(axis=0)
        is_reference = alone & needed.any(axis=0)
        if is_reference.any():
            yield (
                f"Some levels of {term.name} are compared with one whose coefficient is NaN, and "
                "not with the reference level, which has no weight or person-time beside them. "
                "Leave that level out with subset=, or choose another with relevel()."
            )
        elif alone.any() and frame.strata is None:
            names = np.array(frame.recipe.names)[own & known.aliased][alone]
            yield (
                f"{', '.join(names[:12])} cannot be estimated, as a level of {term.name} has no "
                "weight, trials or person-time at risk. Leave it out with subset=."
            )

"""Group the rows by the values of all their discrete variables, for a `Grouped` design."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from epimodels.design.frame import ModelFrame
from epimodels.design.layout import Term
from epimodels.design.patterns import find_patterns
from epimodels.design.products import Coded, Grouped
from epimodels.design.variables import Factor, Variable
from epimodels.estimate import FloatArray, IntArray

_FEW_VALUES = 8  # a number with no more is as good as a factor
_WORTH_GROUPING = 5  # columns


@dataclass(frozen=True)
class Grouping:
    """Each row's group, and each group's working columns but those of the remaining `terms`."""

    codes: IntArray
    table: FloatArray
    terms: tuple[Term, ...]

    @classmethod
    def of(
        cls, frame: ModelFrame, transform: Callable[[FloatArray], FloatArray], most: int
    ) -> Self | None:
        """With at `most` so many groups. None if that saves too little."""
        counts = {label: _count_values(variable) for label, variable in frame.variables.items()}
        chosen, groups = set(), 1.0
        for label in sorted(counts, key=counts.__getitem__, reverse=True):
            if groups * counts[label] <= most:
                chosen.add(label)
                groups *= counts[label]
        terms = tuple(term for term in frame.recipe.terms if not chosen >= set(term.variables))
        saved = len(frame.recipe.names) - sum(len(term.columns) for term in terms)
        remaining = transform(frame.block(slice(0), terms))
        # A rotation mixes the columns, and a wide term times a number has codes of its own.
        if saved < _WORTH_GROUPING or not isinstance(remaining, Coded) or len(remaining.columns):
            return None
        found = find_patterns(
            [v for label, v in frame.variables.items() if label in chosen], frame.n
        )
        if found is None or len(found[1]) > most:
            return None
        table = transform(frame.block(found[1]))
        if isinstance(table, Coded):
            shared = ~np.isin(table.places, remaining.places)
            table = replace(
                table, dense=table.dense[:, shared], places=table.places[shared]
            ).as_array()
        else:
            table[:, remaining.places] = 0.0
        return cls(found[0], table, terms)

    def joined(
        self, design: FloatArray, rows: slice, plain: Callable[[], FloatArray]
    ) -> FloatArray:
        """The whole block, from the `design` of its remaining terms."""
        assert isinstance(design, Coded)
        parts = design.dense, design.places, design.width
        return Grouped(*parts, self.codes[rows], self.table, plain).as_array()


def _count_values(variable: Variable) -> float:
    """For a number that is judged from a sample, and is infinite if there are many."""
    if isinstance(variable, Factor):
        return len(variable.levels)
    values = variable.values
    count = len(pd.unique(values[:: len(values) // 256 + 1])) if values.ndim == 1 else np.inf
    return count if count <= _FEW_VALUES else np.inf

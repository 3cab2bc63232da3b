"""Cross the variables of strata() terms into one factor."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.levels import code_type
from epimodels.design.rows import Rows
from epimodels.design.variables import Factor, coded_like, new_factor
from epimodels.errors import DataError
from epimodels.formula.syntax import Node


@dataclass(frozen=True, eq=False)
class Strata:
    """The fit's strata, without rows. `cells` are the combinations of `parts` that occurred."""

    factor: Factor
    parts: tuple[Factor, ...]
    cells: NDArray[np.int64]

    def code(self, rows: Rows) -> Factor:
        """The strata of new rows."""
        parts = [coded_like(part, rows.columns[part.name]) for part in self.parts]
        keys = _keys(parts)
        codes = np.searchsorted(self.cells, keys).clip(max=len(self.cells) - 1)
        if (unseen := self.cells[codes] != keys).any():
            row = unseen.argmax()
            example = ", ".join(f"{part.name}={part.levels[part.codes[row]]}" for part in parts)
            raise DataError(
                f"{self.factor.name} has a stratum that the fit did not see, {example}, in "
                f"{rows.describe(unseen)}. Drop those rows."
            )
        return replace(self.factor, codes=codes.astype(code_type(len(self.cells))))


def learn_strata(terms: tuple[Node, ...], rows: Rows) -> tuple[Factor, Strata]:
    """The strata of the fit's rows, and what is needed to code others."""
    parts, prefixes = [], []
    for term in terms:
        columns = {arg.label: rows.columns[arg.label] for arg in term.args[1:]}
        # R leaves out "name=" when the levels speak for themselves.
        short = all(column.kind in ("text", "category") for column in columns.values())
        parts += [new_factor(label, column) for label, column in columns.items()]
        prefixes += ["" if short else f"{label}=" for label in columns]
    name = ", ".join(term.label for term in terms)
    sizes = [len(part.levels) for part in parts]
    if math.prod(sizes) >= 2**63:
        raise DataError(f"{name} crosses too many levels. Make one column that names the stratum.")
    if len(parts) == 1:
        used = Column("category", parts[0].codes, range(sizes[0])).without_unused()
    else:
        used = Column("number", _keys(parts)).categories()
    cells = np.array(used.levels, dtype=np.int64)
    chosen = [codes.tolist() for codes in np.unravel_index(cells, sizes)]
    labels = [
        [prefix + part.levels[k] for k in codes]
        for part, prefix, codes in zip(parts, prefixes, chosen, strict=True)
    ]
    values = [[part.values[k] for k in codes] for part, codes in zip(parts, chosen, strict=True)]
    factor = Factor(
        name,
        used.values,
        tuple(map(", ".join, zip(*labels, strict=True))),
        tuple(values[0] if len(parts) == 1 else zip(*values, strict=True)),
    )
    return factor, Strata(factor.take([]), tuple(part.take([]) for part in parts), cells)


def _keys(parts: list[Factor]) -> Any:
    keys = parts[0].codes.astype(np.int64)
    for part in parts[1:]:
        keys = keys * len(part.levels) + part.codes
    return keys

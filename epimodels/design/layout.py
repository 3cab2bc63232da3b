"""Which columns each term has, and how to fill them for a block of rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.design.contrasts import contrast_matrix
from epimodels.design.variables import Factor, Variable
from epimodels.errors import DataError

MAX_COLUMNS = 2_500
MAX_WITH_CODES = 10_000  # the information matrix then takes 0.8 GB, and a fit holds several such
MAX_CELLS = 20_000_000_000
WIDE = 20  # a term stays codes if its factors have this many indicators between them

# A term's variables, each with whether a factor there gets a column for every level.
Layout = list[list[tuple[str, bool]]]


@dataclass(frozen=True)
class Term:
    """A term of the formula, and its columns of the design."""

    name: str
    variables: tuple[str, ...]
    columns: range


@dataclass(frozen=True, eq=False)
class Part:
    """The columns that one variable brings to one term.

    A factor has indicators of the `levels`, shaped (k, 1), or else `contrasts`, (k, all levels).
    """

    variable: str
    suffixes: tuple[str, ...]
    levels: NDArray[Any] | None = None
    contrasts: NDArray[np.float64] | None = None


def lay_out(terms: Sequence[tuple[str, ...]], factors: set[str], intercept: bool) -> Layout:
    """R's rule: a factor loses a level if the rest of its term lies within an earlier term.

    Without an intercept, the first factor that would lose a level keeps it.
    """
    layout: Layout = []
    earlier: list[set[str]] = []
    for term in terms:
        row = []
        for variable in term:
            rest = set(term) - {variable}
            full = bool(rest) and not any(rest <= before for before in earlier)
            if not intercept and variable in factors:
                full = intercept = True
            row.append((variable, full))
        layout.append(row)
        earlier.append(set(term))
    return layout


def check_size(
    layout: Layout, levels: Mapping[str, int], widths: Mapping[str, int], n: int
) -> None:
    """Refuse a design that is too large, from the numbers of levels and columns alone.

    `n` is 0 if the levels were counted in a part of the rows.
    """
    sizes, expanded = [], 1
    for term in layout:
        indicators = math.prod(levels[name] - (not full) for name, full in term if name in levels)
        numbers = math.prod(widths[name] for name, _ in term if name not in levels)
        sizes.append(indicators * numbers)
        expanded += numbers if indicators >= WIDE else sizes[-1]
    total = sum(sizes) + 1
    # With fewer than two rows a column, a wide factor is an identifier.
    allowed = min(max(n // 2, MAX_COLUMNS), MAX_WITH_CODES) if n else MAX_WITH_CODES
    if total <= allowed and expanded <= MAX_COLUMNS and expanded * n <= MAX_CELLS:
        return
    largest = [name for name, _ in layout[sizes.index(max(sizes))]] if sizes else ["1"]
    least = "" if n else "at least "
    counts = "".join(f" {v} has {least}{levels[v]:,} levels." for v in largest if v in levels)
    shape = f"{n:,} rows by {total:,} columns ({8 * n * total / 1e9:,.1f} GB)"
    raise DataError(
        f"The design would have {shape if n else f'{total:,} columns or more'}, and the limit is "
        f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells, or {MAX_WITH_CODES:,} columns "
        "with factors of many levels and two rows or more a column. Its largest term, "
        f"{':'.join(largest)}, has {least}{max(sizes, default=1):,} columns.{counts} Group the "
        "levels, or if this is an identifier, remove it or use it in strata() or cluster()."
    )


def make_part(variable: Variable, label: str, column: Column | None, full: bool) -> Part:
    if not isinstance(variable, Factor):
        if variable.values.ndim == 1:
            return Part(label, ("",))
        numbered = tuple(str(k + 1) for k in range(variable.values.shape[1]))
        return Part(label, (column and column.suffixes) or numbered)
    if not full and column is not None and column.contrast is not None:
        matrix, suffixes = contrast_matrix(label, column.contrast, variable.values)
        return Part(label, tuple(suffixes), contrasts=np.ascontiguousarray(matrix.T))
    first, count = int(not full), len(variable.levels)
    levels = np.arange(first, count, dtype=np.min_scalar_type(-count))
    return Part(label, variable.levels[first:], levels=levels[:, None])


def column_names(parts: Sequence[Part]) -> list[str]:
    """R's names of a term's columns, in which the first variable changes fastest."""
    names = [[part.variable + suffix for suffix in part.suffixes] for part in reversed(parts)]
    return [":".join(reversed(combination)) for combination in product(*names)]


def fill(
    out: NDArray[np.float64], parts: Sequence[Part], variables: Mapping[str, Variable], rows: Any
) -> None:
    """Write a term's columns for `rows` into `out`, which is (columns, rows)."""
    block = _block(parts[0], variables[parts[0].variable], rows)
    for part in parts[1:]:
        slower = _block(part, variables[part.variable], rows)
        if part is parts[-1]:
            shaped = out.reshape(len(slower), len(block), out.shape[1])
            np.multiply(slower[:, None], block, out=shaped, dtype=np.float64)
            return
        crossed = np.multiply(slower[:, None], block, dtype=np.float64)
        block = crossed.reshape(len(slower) * len(block), out.shape[1])
    out[...] = block


def is_wide(parts: Sequence[Part]) -> bool:
    indicators = math.prod(len(part.levels) for part in parts if part.levels is not None)
    return indicators >= WIDE and all(part.suffixes for part in parts)


def entries(
    first: int, parts: Sequence[Part], variables: Mapping[str, Variable], rows: Any
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The columns and values, (k, rows), of a term that starts at column `first`. See `Coded`."""
    columns: Any = np.full((1, 1), first)
    values: Any = np.ones((1, 1), dtype=bool)
    stride = 1
    for part in parts:
        variable: Any = variables[part.variable]
        if part.levels is None:
            block = _block(part, variable, rows)
            columns = np.concatenate([columns + stride * k for k in range(len(block))])
            values = np.concatenate([np.multiply(values, row, dtype=np.float64) for row in block])
        else:
            codes, lowest = variable.codes[rows], part.levels[0, 0]
            steps = np.maximum(np.arange(len(variable.levels)) - lowest, 0) * stride
            columns, values = columns + steps.take(codes), values * (codes >= lowest)
        stride *= len(part.suffixes)
    return columns, values.astype(np.float64, copy=False)


def _block(part: Part, variable: Any, rows: Any) -> Any:
    if part.levels is not None:
        return (variable.codes[rows] == part.levels).view(np.uint8)  # converts faster than bool
    if part.contrasts is not None:
        return part.contrasts.take(variable.codes[rows], axis=1)
    values = variable.values[rows]
    return values[None] if values.ndim == 1 else values.T

"""Evaluate everything that a fit uses, and keep a private copy of the rows that have it all."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column, repeated
from epimodels.data.levels import Mask, describe_rows, show_values
from epimodels.errors import DataError, FormulaError
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.syntax import Node


@dataclass(frozen=True)
class Rows:
    """The kept rows of each expression (`columns`, by label) and of each `raw` column."""

    columns: dict[str, Column]
    raw: dict[str, Column]
    index: Any
    full_index: Any
    positions: NDArray[np.intp] | None  # None when all rows are kept
    n_missing: int

    def describe(self, mask: Mask) -> str:
        return describe_rows(self.index, mask)

    def finite(
        self, label: str, *, single: bool = False, role: str = "", rough: bool = False
    ) -> NDArray[Any]:
        """An expression's numbers, as float64 or in their own integer type.

        `rough` saves finding the decimals that 32-bit floats stand for, where no edge is met.
        """
        column, name = self.columns[label], f"{role} {label}".strip()
        integers = column.kind == "number" and column.values.dtype.kind in "iu"
        values: NDArray[Any] = column.values
        if not integers:
            values = (
                np.asarray(values, float)
                if rough and column.kind == "number"
                else column.numbers(name)
            )
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if single and values.ndim > 1:
            raise FormulaError(f"{name} has several columns. Give one value a row.")
        if not integers and np.isinf(values).any():
            infinite = np.isinf(values).reshape(len(values), -1).any(axis=1)
            raise DataError(
                f"{name} is infinite in {self.describe(infinite)}. Correct those rows, or leave "
                "them out with subset=."
            )
        return values

    def amounts(self, label: str, role: str, *, signed: bool = False) -> NDArray[np.float64]:
        """An expression's numbers, which must be finite and, unless `signed`, not negative."""
        values = np.asarray(self.finite(label, single=True, role=role), dtype=np.float64)
        if not signed and len(values) and values.min() < 0:
            raise DataError(
                f"{role} {label} is negative in {self.describe(values < 0)}. Correct those rows, "
                "or make the value missing if it is a code for unknown."
            )
        return values


def evaluate_all(
    evaluator: Evaluator, nodes: Iterable[Node], scalars: Iterable[Node] = ()
) -> dict[str, Column]:
    """The column of each expression, by label. Those in `scalars` may be one number for all."""
    columns: dict[str, Column] = {}
    n, may_repeat = len(evaluator.table.index), {node.label for node in scalars}
    for node in nodes:
        if node.label in columns:
            continue
        value = evaluator.evaluate(node)
        if not isinstance(value, Column):
            if not (node.label in may_repeat and isinstance(value, int | float | np.number)):
                raise _not_a_variable(evaluator, node, value)
            value = repeated(value, n)
        columns[node.label] = value
    return columns


def _not_a_variable(evaluator: Evaluator, node: Node, value: Any) -> Exception:
    if np.ndim(value) == 1 and evaluator.partial:
        return DataError(
            f"{node.label} is not in the Dask DataFrame, and values from outside cannot be matched "
            "to its partitions. Make it a column."
        )
    if np.ndim(value) == 1:
        return DataError(
            f"{node.label} has {len(value):,} values, but the data have "
            f"{len(evaluator.table.index):,} rows. Make it a column of the data."
        )
    if node.kind == "name" or isinstance(value, ModuleType):
        return evaluator.unknown(node.label)
    return FormulaError(f"{node.label} does not give one value for each row. Use a column in it.")


def keep_rows(
    evaluator: Evaluator,
    columns: dict[str, Column],
    subset: Column | None = None,
    missing: str = "drop",
    *,
    copy: bool = True,
) -> Rows:
    """Drop the rows outside the subset and those with a missing value.

    Without `copy` the result may share memory with the data, so it must not outlive the call.
    """
    table = evaluator.table
    chosen = None if subset is None else subset.values != 0  # undecided rows count as missing
    gaps = {label: column.missing() for label, column in columns.items()}
    gaps["the subset"] = None if subset is None else subset.missing()
    dropped = np.zeros(len(table.index), dtype=bool)
    for label, mask in gaps.items():
        if mask is None:
            continue
        lacking = mask if chosen is None else mask & chosen
        if missing == "raise" and lacking.any():
            raise DataError(
                f"{label} is missing in {describe_rows(table.index, lacking)}. Fill in the "
                'values, or drop those rows with missing="drop".'
            )
        dropped |= lacking
    n_missing = int(np.count_nonzero(dropped))
    if chosen is not None:
        dropped |= ~chosen
    positions = np.flatnonzero(~dropped) if dropped.any() else None
    copies: dict[int, Any] = {}

    def kept(column: Column) -> Column:
        values = column.values
        if id(values) not in copies:
            copies[id(values)] = own = (
                values[positions] if positions is not None else values.copy() if copy else values[:]
            )
            if isinstance(own, np.ndarray):
                own.flags.writeable = False
        return column.with_values(copies[id(values)])

    everyone = table.index.copy()
    return Rows(
        columns={label: kept(column) for label, column in columns.items()},
        raw={name: kept(column) for name, column in table.read.items()},
        index=everyone if positions is None else everyone.take(positions),
        full_index=everyone,
        positions=positions,
        n_missing=n_missing,
    )


def check_subset(label: str, subset: Column) -> None:
    if subset.kind != "logical" and not subset.is_void:
        shown = show_values(subset.levels or subset.values[:3].tolist(), 3)
        raise DataError(
            f"The subset {label} must be true or false in each row, but has values such as "
            f'{shown}. Write a comparison, as in subset="age > 50" or subset="included == 1".'
        )


def count_missing(columns: Mapping[str, Column]) -> Counter[str]:
    gaps = {label: column.missing() for label, column in columns.items()}
    return Counter({label: int(mask.sum()) for label, mask in gaps.items() if mask is not None})


def no_rows_error(missing: Mapping[str, int], n: int, n_missing: int) -> DataError:
    if n == 0:
        return DataError("There are no rows: the data are empty.")
    if n_missing == 0:
        return DataError(f"No rows are left: the subset excludes all {n:,}. Check its condition.")
    counts = sorted((-count, label) for label, count in missing.items())
    causes = ", ".join(f"{label} is missing in {-count:,}" for count, label in counts[:5])
    return DataError(
        f"No rows are left of {n:,}: {causes or 'the subset is missing'}. Check how the data "
        "were read, or leave out the variable that is missing most."
    )

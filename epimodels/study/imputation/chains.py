"""Which columns take part in chained equations, and the run of one chain."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.data.levels import describe_rows, show_values
from epimodels.data.table import Table
from epimodels.data.text import doubts, is_measurement, is_unanswered
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.study.imputation.draws import drawn_levels, matched_donors

MATCHING = "predictive mean matching"
_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Variable:
    """A column's `values`: numbers, or the codes of its `levels`. They are known in rows `seen`."""

    name: str
    method: str
    values: Any
    levels: Sequence[Any]
    seen: IntArray
    gaps: IntArray
    predicts: bool = True

    @cached_property
    def _scale(self) -> tuple[Any, float]:
        known = self.values[self.seen]
        if self.levels:
            return np.bincount(known)[1:, None] / len(known), 1.0
        return known.mean(), known.std()

    def coded(self, rows: IntArray) -> FloatArray:
        """The predictors that the values in `rows` make, (p, rows)."""
        values, (centre, scale) = self.values[rows][None], self._scale
        if self.levels:
            values = values == np.arange(1, len(self.levels))[:, None]
        return np.asarray((values - centre) / scale)

    @cached_property
    def examples(self) -> IntArray:
        """A row at each level."""
        return self.seen[np.unique(self.values[self.seen], return_index=True)[1]]


def read_variables(table: Table, exclude: Collection[str]) -> tuple[list[Variable], dict[str, str]]:
    """The variables, those with the fewest gaps first, and why any other column is left out."""
    variables, left_out = [], {}
    for name in table.variables:
        found = "excluded" if name in exclude else _variable(name, table.column(name), table.index)
        if isinstance(found, str):
            left_out[name] = found
        else:
            variables.append(found)
    variables.sort(key=lambda variable: len(variable.gaps))
    return _without_echoes(variables), left_out


def _variable(name: str, column: Column, index: Any) -> Variable | str:
    if column.is_void:
        return "no value is observed"
    if column.kind == "date":
        return "dates or durations; make them numbers, such as age in years"
    missing = column.missing()
    missing = np.zeros(len(index), dtype=bool) if missing is None else missing
    seen, gaps = np.flatnonzero(~missing), np.flatnonzero(missing)
    known = column.values[seen]
    if column.kind == "number" and np.isinf(known).any():
        raise DataError(
            f"{name} is infinite in {describe_rows(index, np.isinf(column.values))}. Correct those "
            "values, make them missing, or name the column in exclude=."
        )
    low, high = known.min(), known.max()
    if low == high:
        return "constant"
    if column.kind == "number" and np.any((known != low) & (known != high)):
        return Variable(name, MATCHING, column.numbers(name), (), seen, gaps)
    column = column.without_unused() if column.is_coded else column
    unknown = [v for v in column.levels if isinstance(v, str) and is_unanswered(v)]
    if unknown and is_measurement(column.levels):
        warn(
            f"{name} mixes numbers with {show_values(unknown)}, so it is taken for a factor, and "
            "those rows are not imputed. If that means missing, convert the column with "
            'pd.to_numeric(errors="coerce").',
            DataWarning,
        )
    if len(column.levels) > _MOST_LEVELS:
        return f"{len(column.levels):,} levels, where at most {_MOST_LEVELS} can be used"
    for doubt in doubts(name, replace(column, had_blanks=False)):
        warn(doubt, DataWarning)
    column = column.categories()
    method = (
        "logistic" if len(column.levels) == 2 else "ordinal" if column.ordered else "multinomial"
    )
    return Variable(name, method, column.values.astype(np.intp), column.levels, seen, gaps)


def _without_echoes(variables: list[Variable]) -> list[Variable]:
    """Mark an incomplete column that the earlier ones fix wherever it is observed.

    It tells nothing new, and as a predictor it would only hand them back their own imputed values.
    """
    if not variables:
        return []
    design, places = _design(variables)
    for k, variable in enumerate(variables):
        if len(variable.gaps) and len(variable.seen) > places[k].stop + 10:
            rows = design[: places[k].stop].take(variable.seen, axis=1)
            products, earlier = rows @ rows.T, slice(places[k].start)
            mixed, total = products[earlier, places[k]], np.trace(products[places[k], places[k]])
            explained = np.sum(mixed * np.linalg.lstsq(products[earlier, earlier], mixed)[0])
            variables[k] = replace(variable, predicts=bool(explained < 0.999 * total))
    return variables


def _design(variables: Sequence[Variable]) -> tuple[FloatArray, list[slice]]:
    """Ones and all predictors, (p, n), with 0 for a missing value; and each variable's place."""
    ends = np.cumsum([1, *(max(len(variable.levels) - 1, 1) for variable in variables)])
    design = np.zeros((ends[-1], len(variables[0].values)))
    design[0], places = 1.0, list(map(slice, ends[:-1], ends[1:]))
    for variable, place in zip(variables, places, strict=True):
        design[place, variable.seen] = variable.coded(variable.seen)
    return design, places


def run_chain(
    variables: Sequence[Variable],
    iterations: int,
    seed: np.random.SeedSequence,
    step: Callable[[], None] = lambda: None,
) -> dict[str, tuple[IntArray, FloatArray]]:
    """For each incomplete variable, the rows whose values fill its gaps, and its trace.

    The trace has each iteration's mean imputed value, or share at the last level. The first
    iteration predicts only from complete columns and those that it has filled already.
    """
    random, (design, places) = np.random.default_rng(seed), _design(variables)
    usable = np.ones(len(design), dtype=bool)
    targets = [(v, place) for v, place in zip(variables, places, strict=True) if len(v.gaps)]
    for _, place in targets:
        usable[place] = False
    found, starts = {}, dict[str, FloatArray]()
    traces = np.empty((len(targets), iterations))
    for iteration in range(iterations):
        for (variable, place), trace in zip(targets, traces, strict=True):
            usable[place], name = False, variable.name
            chosen = design[usable]
            seen, wanted = chosen.take(variable.seen, axis=1), chosen.take(variable.gaps, axis=1)
            if variable.levels:
                ordered, start = (
                    variable.method == "ordinal",
                    starts[name] if iteration > 1 else None,
                )
                known = variable.values[variable.seen]
                codes, starts[name] = drawn_levels(seen, known, wanted, random, ordered, start)
                donors = variable.examples[codes]
                trace[iteration] = np.mean(codes == len(variable.levels) - 1)
            else:
                known = design[place.start].take(variable.seen)
                donors = variable.seen[matched_donors(seen, known, wanted, random)]
                trace[iteration] = variable.values[donors].mean()
            design[place, variable.gaps], usable[place] = variable.coded(donors), variable.predicts
            found[name] = donors, trace
        step()
    return found

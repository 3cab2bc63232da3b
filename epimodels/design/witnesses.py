"""The one pass over a Dask DataFrame from which its recipe is made.

Each partition gives its *witnesses*: a few raw rows that between them show every level, stratum,
status and cause for a warning that it has. Reading all the witnesses as an ordinary frame then
gives the names, order and warnings of the whole, by the code that reads any other frame.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.levels import ROWS_SHOWN
from epimodels.data.stacking import stacked
from epimodels.data.table import Table
from epimodels.data.text import MAX_LEVELS_COMPARED
from epimodels.design.coding import evaluate_plan, read_amounts
from epimodels.design.contrasts import Learner
from epimodels.design.reading import refuse_identifiers
from epimodels.design.recipe import Plan
from epimodels.design.responses import read_response, read_times, status_of_event
from epimodels.design.review import negative_durations, undefined_rows
from epimodels.design.rows import Rows, count_missing, keep_rows
from epimodels.design.strata import learn_strata
from epimodels.formula.memory import Memory, needs_all_rows
from epimodels.formula.scope import Scope
from epimodels.formula.syntax import Node

SAMPLE_ROWS = 50_000
_FEW_WITNESSES = 10_000

Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Findings:
    """What some partitions hold. The `sample` is the usable rows with the lowest random `lots`."""

    n_all: int
    n: int
    n_missing: int
    missing: Counter[str]
    undefined: Counter[str]
    learned: dict[str, Any]
    witnesses: Any
    sample: Any
    lots: NDArray[np.float64]


@dataclass(frozen=True)
class Scan:
    """How to look at partitions. `keys` are all the data's columns, read or not."""

    plan: Plan
    scope: Scope
    keys: dict[str, Any]

    def table(self, data: Any) -> Table:
        table = Table(data)
        table.keys = self.keys  # for the hint that follows an unknown name
        return table

    def look(self, partition: Any) -> Findings | None:
        if not len(partition):
            return None
        evaluator = Learner(self.table(partition), Memory(), self.scope, extent="partition")
        columns, subset = evaluate_plan(self.plan, evaluator)
        rows = keep_rows(evaluator, columns, subset, self.plan.options.missing, copy=False)
        self._check(rows)
        undefined = undefined_rows(self.plan, evaluator, columns, subset)
        kept = np.arange(len(partition)) if rows.positions is None else rows.positions
        shown = [np.flatnonzero(gaps)[:ROWS_SHOWN] for gaps in undefined.values()]
        shown += self._witnesses_in_all(evaluator.table, columns)
        shown += [kept[found] for found in self._witnesses_in_kept(rows)]
        witnesses = partition.take(np.unique(np.concatenate(shown)))
        seed = pd.util.hash_pandas_object(witnesses.head(10)).to_numpy()
        lots = np.random.default_rng(seed).random(len(kept))
        drawn = _lowest(lots)
        return Findings(
            n_all=len(partition),
            n=len(kept),
            n_missing=rows.n_missing,
            missing=count_missing(columns),
            undefined=Counter({label: int(gaps.sum()) for label, gaps in undefined.items()}),
            learned=evaluator.memory.learned,
            witnesses=witnesses,
            sample=partition.take(kept[drawn]),
            lots=lots[drawn],
        )

    def combine(self, first: Findings, second: Findings) -> Findings:
        for label, levels in first.learned.items():
            if second.learned.get(label, levels) != levels:
                raise needs_all_rows(
                    label.partition(" argument ")[0],
                    "It may use the positions of levels, and the partitions have different "
                    "levels. Give factor() its levels = c(...), or call data.categorize().",
                )
        witnesses = stacked(first.witnesses, second.witnesses)
        if len(witnesses) > _FEW_WITNESSES and (thinned := self.look(witnesses)):
            witnesses = thinned.witnesses
        lots = np.concatenate([first.lots, second.lots])
        drawn = _lowest(lots)
        return replace(
            first,
            n_all=first.n_all + second.n_all,
            n=first.n + second.n,
            n_missing=first.n_missing + second.n_missing,
            missing=first.missing + second.missing,
            undefined=first.undefined + second.undefined,
            learned=first.learned | second.learned,
            witnesses=witnesses,
            sample=stacked(first.sample, second.sample).take(drawn),
            lots=lots[drawn],
        )

    def _check(self, rows: Rows) -> None:
        """Refuse now what is wrong whatever the other partitions hold."""
        if not len(rows.index):
            return
        shape = self.plan.outline
        refuse_identifiers(self.plan, rows)
        for label in shape.variables:
            if not rows.columns[label].is_coded:
                rows.finite(label, rough=True)
        read_amounts(self.plan, rows, ("time", "weights", "offset"))
        node = shape.coded_outcome
        outcome = node and rows.columns[node.label]
        if not (outcome and (outcome.is_coded or self._has_levels(node))):
            status = shape.outcome.get("status")
            event = status_of_event(status.label, outcome, rows.index) if status and outcome else 1
            read_response(self.plan, rows, None, event)
        elif "stop" in shape.outcome:
            read_times(self.plan, rows)

    def _has_levels(self, node: Node | None) -> bool:
        """Whether this is an outcome whose numbers are read as levels."""
        outcome, options = self.plan.outline.outcome, self.plan.options
        if node is outcome.get("status"):
            return options.multistate
        return node is outcome.get("value") and options.outcome_levels

    def _factors(self, columns: dict[str, Column]) -> Iterator[Column]:
        """The expressions whose levels the recipe may keep, but for those of strata."""
        for node in self.plan.all_nodes(("variables", "response")):
            column = columns[node.label]
            if column.is_coded:
                yield column
            elif self._has_levels(node):
                yield column.categories()

    def _witnesses_in_all(self, table: Table, columns: dict[str, Column]) -> Iterator[Positions]:
        yield np.zeros(1, dtype=np.intp)
        strata = [columns[node.label] for node in self.plan.nodes("strata")]
        for column in [*self._factors(columns), *strata]:
            if column.is_coded:
                yield _one_of_each(column.values, len(column.levels))
        for name, column in table.read.items():
            if column.is_coded and len(column.levels) <= MAX_LEVELS_COMPARED:
                yield _one_of_each(column.values, len(column.levels))
            if (gaps := column.missing()) is not None:
                lacking = np.flatnonzero(gaps)
                if column.had_blanks:
                    yield lacking[table.data[table.keys[name]].notna().to_numpy()[lacking]][:1]
                yield lacking[:1]
        status = self.plan.outline.outcome.get("status")
        if status and (column := columns[status.label]).kind == "number":
            yield from (np.flatnonzero(column.values == value)[:ROWS_SHOWN] for value in (0, 2))

    def _witnesses_in_kept(self, rows: Rows) -> Iterator[Positions]:
        if not len(rows.index):
            return
        yield np.zeros(1, dtype=np.intp)
        for column in self._factors(rows.columns):
            yield _one_of_each(column.values, len(column.levels))
        if (early := negative_durations(self.plan, rows)) is not None:
            yield np.flatnonzero(early)[:1]
        if terms := self.plan.outline.strata:
            strata, _ = learn_strata(terms, rows)
            yield _one_of_each(strata.codes, len(strata.levels))


def _one_of_each(codes: NDArray[Any], count: int) -> Positions:
    """A row of each of `count` levels that occurs."""
    rows = np.full(count + 1, -1)
    head = codes[:2048]
    rows[head] = np.arange(len(head))
    if (rows[:count] < 0).any():
        rows[codes] = np.arange(len(codes))
    return rows[:count][rows[:count] >= 0]


def _lowest(lots: NDArray[np.float64]) -> Positions:
    if len(lots) <= SAMPLE_ROWS:
        return np.arange(len(lots))
    return np.sort(np.argpartition(lots, SAMPLE_ROWS)[:SAMPLE_ROWS])

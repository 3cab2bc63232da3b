"""Which row is the exposed and which column the cases: reading tables of two groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, FormulaError
from epimodels.estimate import Estimate, FloatArray
from epimodels.estimators import inputs
from epimodels.estimators.tables import measures
from epimodels.estimators.tally import Tally, tally

_LABELLED = "a labelled table or a formula; a bare array has the exposed and the cases first"


@dataclass(frozen=True)
class Tables:
    """Two groups in each of K strata. `cases` and `totals` are K x 2, the exposed first.

    The totals are people, or person-time where `has_time`. `strata` is None for a lone table.
    """

    cases: FloatArray
    totals: FloatArray
    has_time: bool = False
    strata: pd.Index | None = None
    groups: tuple[str, str] = ("Exposed", "Unexposed")
    outcome: str = "Cases"
    n_missing: int = 0

    @property
    def cells(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """a, b (the exposed cases and non-cases) and c, d (the unexposed)."""
        noncases = self.totals - self.cases
        return self.cases[:, 0], noncases[:, 0], self.cases[:, 1], noncases[:, 1]

    @property
    def overall(self) -> tuple[FloatArray, FloatArray]:
        """The cases and totals of the two groups, over all strata."""
        return self.cases.sum(axis=0), self.totals.sum(axis=0)

    def crude(self, measure: str, alpha: float) -> Estimate:
        return measures.as_estimate(measure, measures.compare(measure, *self.overall), alpha)

    def collapsed(self) -> "Tables":
        cases, totals = self.overall
        return replace(self, cases=cases[None], totals=totals[None], strata=None)

    def heading(self) -> str:
        """What was compared, for the top of a summary."""
        lines = [f"Outcome   : {self.outcome}", f"Comparing : {' vs. '.join(self.groups)}"]
        if self.n_missing:
            lines.append(f"Left out  : {self.n_missing} row(s) with missing values")
        return "\n".join(lines)


def read_tables(
    source: Any,
    data: Any = None,
    *,
    time: Any = None,
    exposed: Any = None,
    case: Any = None,
    by_level_order: bool = True,
    **row_options: Any,
) -> Tables:
    """Checked tables from a formula, from 2 x 2 counts, or from cases and `time`.

    With `by_level_order`, the second level of a formula's exposure is the exposed by default.
    """
    if isinstance(source, str):
        sums = tally(source, data, time=time, case=case, **row_options)
        tables = _from_tally(sums, exposed, by_level_order)
    else:
        inputs.refuse_options("a formula", data=data, **row_options)
        if time is None:
            tables = _from_counts(source, exposed, case)
        else:
            inputs.refuse_options("a 2 x 2 table or a formula", case=case)
            tables = _from_rates(source, time, exposed)
    inputs.check_complete("The table", tables.cases + tables.totals)
    if tables.has_time:
        inputs.check_counts("cases", tables.cases)
        inputs.check_cases_in_time(tables.cases, tables.totals)
    else:
        inputs.check_counts("The table", np.array(tables.cells))
    for group, total in zip(tables.groups, tables.totals.sum(axis=0), strict=True):
        if total == 0:
            raise DataError(f"The group {group!r} is empty, so there is nothing to compare.")
    return tables


def _named(labels: pd.Index, order: list[int]) -> tuple[str, str]:
    prefix = "" if labels.name is None else f"{labels.name} = "
    first, second = (prefix + inputs.listing([labels[place]]) for place in order)
    return first, second


def _order(labels: pd.Index, chosen: Any, option: str) -> list[int]:
    """The places of the label that comes first (exposed, or case) and of the other."""
    found = labels.tolist()
    shown = inputs.listing(map(repr, found))
    if len(found) != 2 or found[0] == found[1]:
        raise DataError(
            f"The table needs exactly two {'groups' if option == 'exposed' else 'outcomes'}, but "
            f"has {shown}. Leave out margins and other levels, and write an empty one as zeros."
        )
    if chosen is not None:
        if chosen not in found:
            raise DataError(f"{option}={chosen!r} is not among the labels {shown}.")
        first = found.index(chosen)
    elif isinstance(labels, pd.RangeIndex) and labels.name is None:
        raise DataError(
            "The labels 0 and 1 are pandas' default numbering, and may not mean no and yes. "
            f"Give {option}=, or use .to_numpy() if the exposed and the cases come first."
        )
    elif set(found) in ({0, 1}, {"0", "1"}, {"False", "True"}):
        first = int(found[1] in (1, "1", "True"))
    else:
        raise DataError(f"The labels {shown} do not say which comes first. Give {option}=.")
    return [first, 1 - first]


def _from_tally(sums: Tally, exposed: Any, by_level_order: bool) -> Tables:
    groups = sums.groups
    if groups is None or groups.nlevels > 1:
        raise FormulaError(
            "The formula needs exactly one exposure, as in 'dead ~ smoker'. Variables to adjust "
            "for go in strata(), with mantel_haenszel."
        )
    if len(groups) != 2:
        raise DataError(
            f"{groups.name} must have two levels, but has {inputs.listing(groups)}. Choose two "
            "with subset=, or write a comparison such as I(age > 50)."
        )
    order = [1, 0] if exposed is None and by_level_order else _order(groups, exposed, "exposed")
    cases, totals, names = sums.cases[:, order], sums.totals[:, order], _named(groups, order)
    return Tables(cases, totals, sums.has_time, sums.strata, names, sums.outcome, sums.n_missing)


def _from_counts(source: Any, exposed: Any, case: Any) -> Tables:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, exposed, case)
    strata = None
    if isinstance(source, Mapping):
        strata, source = pd.Index(list(source)), list(source.values())
    if isinstance(source, list | tuple) and any(isinstance(x, pd.DataFrame) for x in source):
        parts = [_from_counts(part, exposed, case) for part in source]
        if any(part.strata is not None for part in parts):
            raise DataError("Each table in a list or dict must be a single 2 x 2 table.")
        cases = np.concatenate([part.cases for part in parts])
        totals = np.concatenate([part.totals for part in parts])
        return replace(parts[0], cases=cases, totals=totals, strata=_numbered(strata, len(parts)))
    inputs.refuse_options(_LABELLED, exposed=exposed, case=case)
    counts = inputs.numbers("The table", source)
    if counts.shape[-2:] != (2, 2) or counts.ndim > (3 if counts.size else 0):
        hint = " For R's 2 x 2 x K, use np.moveaxis(x, 2, 0)." if counts.ndim == 3 else ""
        raise DataError(
            f"A table must be 2 x 2, and K of them K x 2 x 2, but the shape is {counts.shape}. "
            f"Write [[exposed cases, non-cases], [unexposed cases, non-cases]].{hint}"
        )
    if counts.ndim == 2 and strata is not None:
        raise DataError("A dict must hold a whole 2 x 2 table under each label.")
    strata = _numbered(strata, len(counts)) if counts.ndim == 3 else None
    counts = counts.reshape(-1, 2, 2)
    inputs.check_nonnegative("The table", counts)
    return Tables(counts[:, :, 0], counts.sum(axis=2), strata=strata)


def _numbered(labels: pd.Index | None, size: int) -> pd.Index:
    return pd.RangeIndex(1, size + 1) if labels is None else labels


def _from_frame(frame: pd.DataFrame, exposed: Any, case: Any) -> Tables:
    """A crosstab: outcomes across, and groups down, within any strata."""
    columns = _order(frame.columns, case, "case")
    values = inputs.numbers("The table", frame)[:, columns]
    inputs.check_nonnegative("The table", values)
    counts, strata, groups = _by_stratum(values, frame.index, exposed)
    outcome = _named(frame.columns, columns)[0]
    return Tables(counts[:, :, 0], counts.sum(axis=2), False, strata, groups, outcome)


def _by_stratum(
    values: FloatArray, index: pd.Index, exposed: Any
) -> tuple[FloatArray, pd.Index | None, tuple[str, str]]:
    """Rows x 2 as K x 2 x 2. The last level of `index` is the group, and the rest the stratum."""
    if index.nlevels == 1:
        order = _order(index, exposed, "exposed")
        return values[None, order], None, _named(index, order)
    if not index.is_unique:
        raise DataError(f"The table repeats {inputs.listing(index[index.duplicated()])}. Sum them.")
    group_of_row, stratum_of_row = index.get_level_values(-1), index.droplevel(-1)
    groups, strata = group_of_row.unique(), stratum_of_row.unique()
    order = _order(groups, exposed, "exposed")
    counts = np.zeros((len(strata), 2, 2))  # a crosstab has no row for an empty group
    counts[strata.get_indexer(stratum_of_row), groups.get_indexer(group_of_row)] = values
    return counts[:, order], strata, _named(groups, order)


def _from_rates(cases: Any, time: Any, exposed: Any) -> Tables:
    (count, years), index = inputs.aligned(cases=cases, time=time)
    if index is not None:
        both, strata, groups = _by_stratum(np.column_stack([count, years]), index, exposed)
        return Tables(both[:, :, 0], both[:, :, 1], True, strata, groups)
    inputs.refuse_options(_LABELLED, exposed=exposed)
    if count.shape[-1:] != (2,) or count.ndim > 2 or not np.shape(cases) == np.shape(time):
        raise DataError(
            "cases and time must each be [exposed, unexposed], or one such row a stratum, but "
            f"their shapes are {np.shape(cases)} and {np.shape(time)}."
        )
    strata = _numbered(None, len(count)) if count.ndim == 2 else None
    return Tables(count.reshape(-1, 2), years.reshape(-1, 2), True, strata)

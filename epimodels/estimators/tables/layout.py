"""Which row is the exposed and which column the cases: reading tables of two groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray
from epimodels.estimators import inputs
from epimodels.estimators.labelled import in_memory, listing
from epimodels.estimators.tables.counts import Tables
from epimodels.estimators.tally import Tally, tally

_LABELLED = "a labelled table or a formula; a bare array has the exposed and the cases first"


def read_tables(
    source: Any,
    data: Any = None,
    *,
    time: Any = None,
    exposed: Any = None,
    case: Any = None,
    is_test: bool = False,
    allow_gaps: bool = False,
    **row_options: Any,
) -> Tables:
    """Checked tables from a formula, from 2 x 2 counts, or from cases and `time`.

    The second level of a formula's exposure is the exposed by default, unless it `is_test`, whose
    results may also be all alike. `allow_gaps` lets missing counts through.
    """
    weighted = False
    if isinstance(source, str):
        sums = tally(source, data, time=time, case=case, **row_options)
        weighted = sums.weighted
        tables = _from_tally(sums, exposed, is_test)
    else:
        inputs.refuse_options("a formula", data=data, **row_options)
        if time is None:
            tables = _from_counts(source, exposed, case)
        else:
            inputs.refuse_options("a 2 x 2 table or a formula", case=case)
            tables = _from_rates(source, time, exposed)
    if not allow_gaps:
        inputs.check_complete("The table", tables.cases + tables.totals)
    if tables.has_time:
        inputs.check_counts("cases", tables.cases, weighted=weighted)
        inputs.check_cases_in_time(tables.cases, tables.totals)
    else:
        inputs.check_counts("The table", np.array(tables.cells), weighted=weighted)
    for group, total in zip(tables.groups, tables.totals.sum(axis=0), strict=True):
        if total == 0 and not is_test:
            raise DataError(f"The group {group!r} is empty, so there is nothing to compare.")
    return tables


def _named(labels: pd.Index, order: list[int]) -> tuple[str, str]:
    prefix = "" if labels.name is None else f"{labels.name} = "
    first, second = (prefix + listing([labels[place]]) for place in order)
    return first, second


def _order(labels: pd.Index, chosen: Any, option: str) -> list[int]:
    """The places of the label that comes first (exposed, or case) and of the other."""
    found = labels.tolist()
    shown = listing(map(repr, found))
    if len(found) != 2 or found[0] == found[1]:
        raise DataError(
            f"The table needs exactly two {'groups' if option == 'exposed' else 'outcomes'}, but "
            f"has {shown}. Leave out margins and other levels, and write an empty one as zeros."
        )
    if chosen is not None:
        if chosen not in found:
            raise DataError(f"{option}={chosen!r} is not among the labels {shown}.")
        first = found.index(chosen)
    elif isinstance(labels, pd.RangeIndex) and labels.name is None and found != [1, 0]:
        raise DataError(
            "The labels 0 and 1 are pandas' default numbering, and may not mean no and yes. "
            f"Give {option}=, or use .to_numpy() if the exposed and the cases come first."
        )
    elif set(found) in ({0, 1}, {"0", "1"}, {"False", "True"}):
        first = int(found[1] in (1, "1", "True"))
    else:
        raise DataError(f"The labels {shown} do not say which comes first. Give {option}=.")
    return [first, 1 - first]


def _from_tally(sums: Tally, exposed: Any, is_test: bool) -> Tables:
    groups = sums.groups
    if groups is None or groups.nlevels > 1:
        raise FormulaError(
            "The formula needs exactly one exposure, as in 'dead ~ smoker'. Variables to adjust "
            "for go in strata(), with mantel_haenszel."
        )
    cases, totals, rows = sums.cases, sums.totals, sums.rows
    if is_test and groups.tolist() in ([0], [1]):
        groups = pd.Index([groups[0], 1 - groups[0]], name=groups.name)
        cases, totals = (np.pad(x, [(0, 0), (0, 1)]) for x in (cases, totals))
    if len(groups) != 2:
        remedy = "Choose two with subset=, or write a comparison such as I(age > 50)."
        raise DataError(
            f"{groups.name} must have two levels, but has {listing(groups)}. "
            + (remedy if len(groups) > 2 else "Check subset=, and the rows with missing values.")
        )
    order = [1, 0] if exposed is None and not is_test else _order(groups, exposed, "exposed")
    if rows is not None:
        rows = replace(rows, cell=rows.cell ^ order[0])  # swaps the two cells of each stratum
    facts = (sums.has_time, sums.strata, _named(groups, order), sums.outcome, sums.n_missing)
    return Tables(cases[:, order], totals[:, order], *facts, rows)


def _from_counts(source: Any, exposed: Any, case: Any) -> Tables:
    source = in_memory(source)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, exposed, case)
    strata = None
    if isinstance(source, Mapping):
        strata, source = pd.Index(list(source)), list(source.values())
    if isinstance(source, list | tuple):
        source = [in_memory(part) for part in source]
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
        raise DataError(f"The table repeats {listing(index[index.duplicated()])}. Sum them.")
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

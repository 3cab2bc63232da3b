"""What the tests that compare groups within risk sets share."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.survival.cohort import Cohort
from epimodels.estimators.survival.risk_sets import FollowUp, number_distinct

BLOCK_CELLS = 1 << 18


def check_rho(rho: float) -> None:
    if not (isinstance(rho, Real) and np.isfinite(rho)):
        raise ValueError(f"rho={rho!r} must be a finite number: 0 weights all times alike.")


def check_groups(cohort: Cohort) -> None:
    groups = cohort.groups
    if not groups.names:
        raise FormulaError(f"There are no groups to compare. Write {cohort.name} ~ group.")
    if len(groups.labels) < 2:
        raise DataError(
            f"{' + '.join(groups.names)} has only the group {groups.labels[0]}. The test needs two "
            "or more."
        )


def count_free(covariance: FloatArray, cohort: Cohort) -> int:
    """The degrees of freedom of a test, which needs at least one."""
    if not (count := int(free_groups(covariance).sum())):
        raise DataError(
            f"The groups of {' + '.join(cohort.groups.names)} cannot be compared: no event occurs "
            "while two of them are at risk in one stratum and somebody survives. Check the strata "
            "and the entry times."
        )
    return count


def number_risk_sets(
    rows: FollowUp, strata: IntArray | None
) -> tuple[IntArray, IntArray, IntArray]:
    """Number the event times by stratum, then time. Row i is in sets first[i] to after[i] - 1.

    Returns `first` (n,), `after` (n,) and the stratum of each set (m,).
    """
    n = len(rows.stop)
    times = rows.stop if rows.start is None else np.append(rows.stop, rows.start)
    distinct, key = number_distinct(times)
    stratum = np.zeros(len(distinct), dtype=np.int64)
    if strata is not None:
        keys = np.tile(strata.astype(np.int64), len(times) // n) * len(distinct) + key
        cells, key = np.unique(keys, return_inverse=True)
        stratum = cells // len(distinct)
    has_event = np.zeros(len(stratum), dtype=bool)
    has_event[key[:n][rows.outcome > 0]] = True
    passed, set_stratum = np.cumsum(has_event)[key], stratum[has_event]
    if rows.start is not None:
        return passed[n:], passed[:n], set_stratum
    if strata is None:
        return np.zeros(n, dtype=np.int64), passed, set_stratum
    return np.searchsorted(set_stratum, np.arange(stratum[-1] + 1))[strata], passed, set_stratum


def at_risk_by_group(
    first: IntArray,
    after: IntArray,
    group: IntArray,
    m: int,
    k: int,
    weights: FloatArray | None = None,
) -> Iterator[tuple[slice, Any]]:
    """The (m, k) table of numbers at risk, in blocks so that many groups still fit in memory."""
    if weights is not None:
        # Sums of weights carry rounding, so the rows say where nobody is left.
        present = at_risk_by_group(first, after, group, m, k)
    ones = np.ones(len(group), dtype=np.int32) if weights is None else weights
    enter, leave = (sparse.csr_array((ones, (at, group)), (m + 1, k)) for at in (first, after))
    changes, carried = enter - leave, np.zeros(k, dtype=np.int64)
    size = max(BLOCK_CELLS // k, 1)
    for begin in range(0, m, size):
        block = slice(begin, min(begin + size, m))
        counts = carried + np.cumsum(changes[block].toarray(), axis=0)
        carried = counts[-1]
        yield block, counts if weights is None else counts * (next(present)[1] > 0)


def free_groups(covariance: FloatArray) -> Any:
    """All groups but one from each set of groups that meet, whose O - E add up to zero."""
    _, component = connected_components(covariance != 0, directed=False)
    free = np.ones(len(covariance), dtype=bool)
    free[np.unique(component, return_index=True)[1]] = False
    return free


def chi_square(excess: FloatArray, covariance: FloatArray) -> float:
    free = free_groups(covariance)
    return float(excess[free] @ np.linalg.solve(covariance[np.ix_(free, free)], excess[free]))

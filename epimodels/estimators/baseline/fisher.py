"""Fisher's exact test of an r x c table.

Given the margins, each cell in turn is a hypergeometric draw. A path is a table filled so far. Once
it is no more likely than the observed table, so is every way to finish it: its probability counts
whole, and it is followed no further. Paths with the same probability and totals left merge.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from epimodels.estimate import FloatArray, HypothesisTest, IntArray

_TIE = 1e-7  # probabilities as close as this are equal, as in R
_MOST_PATHS = 2_000_000
_MOST_DRAWS = 20_000  # distinct distributions, each of which is a step of a loop
_SIMULATIONS = 100_000


def fisher_test(table: IntArray) -> HypothesisTest:
    """The chance of a table no more likely than this one. In R: ``fisher.test``.

    If the tables are too many to count, random ones are drawn, with a fixed seed.

    >>> round(fisher_test(np.array([[3, 1], [1, 3]])).pvalue, 4)
    0.4857
    """
    table = table.T if table.shape[0] > table.shape[1] else table
    rows, columns = np.sort(table.sum(axis=1)), np.sort(table.sum(axis=0))
    margins = _log_factorial(rows).sum() + _log_factorial(columns).sum()
    constant = margins - _log_factorial(rows.sum())
    observed = constant - _log_factorial(table).sum() + _TIE
    if (exact := _count_paths(rows, columns, observed)) is not None:
        return HypothesisTest(np.nan, None, min(exact, 1.0), "Fisher's exact test")
    tables, as_extreme = stats.random_table(rows, columns, seed=0), 0
    for _ in range(100):
        drawn = _log_factorial(tables.rvs(_SIMULATIONS // 100)).sum(axis=(1, 2))
        as_extreme += int(np.sum(constant - drawn <= observed))
    method = f"Fisher's test, from {_SIMULATIONS:,} random tables"
    return HypothesisTest(np.nan, None, (1 + as_extreme) / (1 + _SIMULATIONS), method)


def _log_factorial(counts: IntArray) -> FloatArray:
    return np.asarray(special.gammaln(counts + 1.0))


def _count_paths(rows: IntArray, columns: IntArray, observed: float) -> float | None:
    """Each path has the row totals that are `left`, its log probability, and its `copies`."""
    left, logs, copies = rows[None, :], np.zeros(1), np.ones(1)
    total, steps = 0.0, 0
    for j, column in enumerate(columns[:-1]):  # the last row and column follow from the others
        unfilled = np.full(len(logs), column)
        for i in range(len(rows) - 1):
            is_last = (j, i) == (len(columns) - 2, len(rows) - 2)
            urns = pd.DataFrame({0: unfilled, 1: left[:, i], 2: left[:, i + 1 :].sum(axis=1)})
            alike = urns.groupby([0, 1, 2]).indices
            if (steps := steps + len(alike)) > _MOST_DRAWS:
                return None
            followed, count = [], 0
            for urn, paths in alike.items():
                values, chances = _by_chance(*urn)
                likely = np.searchsorted(-chances, logs[paths] - observed)
                tails = np.append(np.logaddexp.accumulate(chances[::-1])[::-1], -np.inf)
                total += copies[paths] @ np.exp(logs[paths] + tails[likely])
                if is_last:
                    continue
                if (count := count + likely.sum()) > _MOST_PATHS:
                    return None
                ranks = np.arange(likely.sum()) - np.repeat(np.cumsum(likely) - likely, likely)
                followed.append((np.repeat(paths, likely), values[ranks], chances[ranks]))
            if not count:
                return float(total)
            parents, values, chances = map(np.concatenate, zip(*followed, strict=True))
            left, logs, copies = left[parents], logs[parents] + chances, copies[parents]
            left[:, i] -= values
            unfilled = unfilled[parents] - values
        left[:, -1] -= unfilled
        left, logs, copies = _merged(np.sort(left, axis=1), logs, copies)
    return float(total)


def _by_chance(draws: int, white: int, black: int) -> tuple[IntArray, FloatArray]:
    """The numbers of white that can be drawn and their log probabilities, likeliest first."""
    values = np.arange(max(0, draws - black), min(draws, white) + 1)
    cells = np.array([values, white - values, draws - values, black - draws + values])
    margins = np.array([draws, white + black - draws, white, black])
    logs = _log_factorial(margins).sum() - special.gammaln(white + black + 1)
    chances = logs - _log_factorial(cells).sum(axis=0)
    order = np.argsort(-chances)
    return values[order], chances[order]


def _merged(
    left: IntArray, logs: FloatArray, copies: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    keys = pd.DataFrame(left).assign(log=logs.round(9))
    same = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    first = np.unique(same, return_index=True)[1]
    return left[first], logs[first], np.bincount(same, copies).astype(float)

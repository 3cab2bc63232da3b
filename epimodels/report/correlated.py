"""The printout of a fit to rows in clusters."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from epimodels.report.numbers import format_numbers
from epimodels.report.printouts import _paragraphs, _rows_used, _wald_table
from epimodels.report.summary import Summary, Table


def cluster_summary(
    *,
    title: str,
    call: str,
    n: int,
    n_missing: int,
    cluster: str,
    sizes: Any,
    coefficients: pd.DataFrame,
    statistic: str,
    estimates: pd.DataFrame,
    facts: Sequence[str],
    notes: Sequence[str],
) -> Summary:
    """The coefficients, and then the `estimates` of how alike a cluster's rows are."""
    span = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
    rows = f"{_rows_used(n, n_missing)}, in {len(sizes):,} clusters of {cluster} with {span} rows"
    blocks = [f"{title}\n\nCall:\n{call}\n\n{rows}\n", *_wald_table(coefficients, statistic), ""]
    if len(estimates):
        cells = [format_numbers(row, 4) for row in estimates[["estimate", "lower", "upper"]].values]
        blocks += [Table(["estimate", "lower 95%", "upper"], list(estimates.index), cells), ""]
    return Summary(*blocks, *facts, *_paragraphs(notes))

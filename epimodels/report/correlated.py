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
    facts: Sequence[str | Table],
    notes: Sequence[str],
) -> Summary:
    """The coefficients, and then the `facts` of how alike a cluster's rows are."""
    span = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
    rows = f"{_rows_used(n, n_missing)}, in {len(sizes):,} clusters of {cluster} with {span} rows"
    blocks = [f"{title}\n\nCall:\n{call}\n\n{rows}\n", *_wald_table(coefficients, statistic), ""]
    return Summary(*blocks, *facts, *_paragraphs(notes))


def estimate_blocks(estimates: pd.DataFrame, alpha: float = 0.05) -> list[str | Table]:
    """Estimates that are no coefficients, with their limits."""
    cells = [format_numbers(row, 4) for row in estimates[["estimate", "lower", "upper"]].values]
    headings = ["estimate", f"lower {100 * (1 - alpha):.10g}%", "upper"]
    return [Table(headings, list(estimates.index), cells), ""] if cells else []

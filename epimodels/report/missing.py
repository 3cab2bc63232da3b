"""The printouts of imputations and of pooled fits."""

from dataclasses import replace
from typing import Any

import pandas as pd

from epimodels.report.printouts import _paragraphs
from epimodels.report.samples import sample_summary, smooth_blocks
from epimodels.report.summary import Summary, Table

_DECIMALS = {"df": 1, "fmi": 3}


def imputation_summary(
    columns: pd.DataFrame, m: int, iterations: int, seed: int, rows: int, incomplete: int
) -> Summary:
    """`columns` has each one's `missing`, `percent` and `method`."""
    methods = columns["method"]
    is_out, is_echo = methods.str.startswith("left out"), methods.str.endswith("not a predictor")
    shown = columns[columns["missing"] > 0]
    cells = [
        [f"{count:,}", f"{percent:.1f}", " " + method.split(":")[0].split(",")[0]]
        for count, percent, method in shown.itertuples(index=False)
    ]
    notes = [f"Complete, and used to predict: {', '.join(columns.index[methods == '']) or 'none'}."]
    if is_echo.any():
        echoes = ", ".join(columns.index[is_echo])
        notes.append(f"Imputed, but not used to predict, being collinear with others: {echoes}.")
    if is_out.any():
        reasons = [f"{name} ({text.partition(': ')[2]})" for name, text in methods[is_out].items()]
        notes.append(f"Neither imputed nor used to predict: {', '.join(reasons)}.")
    table: list[Any] = ["", Table(["missing", "%", "method"], list(shown.index), cells)] * bool(
        cells
    )
    return Summary(
        f"{m} imputations by chained equations, of {iterations} iterations each, seed {seed}",
        f"{incomplete:,} of {rows:,} rows ({incomplete / rows:.1%}) lack a value.",
        *table,
        *_paragraphs(notes),
    )


def pooled_summary(
    *,
    m: int,
    coefficients: pd.DataFrame,
    smooths: pd.DataFrame | None,
    wald: Any,
    notes: list[str],
    **rest: Any,
) -> Summary:
    """As a fit to a sample prints, with each coefficient's `df` and `fmi`."""
    columns = [[f"{value:.{d}f}" for value in coefficients[k]] for k, d in _DECIMALS.items()]
    table = Table(list(_DECIMALS), list(coefficients.index), list(zip(*columns, strict=True)))
    title = f"\nPooled over {m} imputations (fmi: the fraction of missing information):"
    if wald is not None and wald.df_denominator is not None:
        wald = replace(wald, df_denominator=round(wald.df_denominator, 1))
    rest["further"] = () if smooths is None else smooth_blocks(smooths, is_f=True)
    shared = sample_summary(coefficients=coefficients, statistic="t", wald=wald, notes=(), **rest)
    return Summary(*shared._blocks, title, table, *_paragraphs(notes))

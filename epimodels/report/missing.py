"""The printouts of imputations and of pooled fits."""

from typing import Any

import pandas as pd

from epimodels.report.numbers import format_numbers, format_pvalues
from epimodels.report.printouts import _paragraphs, _rows_used
from epimodels.report.samples import effects_and_test
from epimodels.report.summary import Summary, Table

_DECIMALS = {"fmi": 3, "statistic": 3, "df": 1}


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
    return Summary(
        f"{m} imputations by chained equations, of {iterations} iterations each, seed {seed}",
        f"{incomplete:,} of {rows:,} rows ({incomplete / rows:.1%}) lack a value.",
        *(["", Table(["missing", "%", "method"], list(shown.index), cells)] if cells else []),
        *_paragraphs(notes),
    )


def pooled_summary(
    *,
    call: str,
    m: int,
    n: int,
    n_missing: int,
    coefficients: pd.DataFrame,
    notes: list[str],
    **rest: Any,
) -> Summary:
    """The coefficients as R's ``summary(pool(...))`` has them. `rest` is for `effects_and_test`."""
    columns = [format_numbers(coefficients[name], 4) for name in ("estimate", "se")]
    columns += [
        [f"{v:.{d}f}".replace("nan", "NA") for v in coefficients[k]] for k, d in _DECIMALS.items()
    ]
    columns += [format_pvalues(coefficients["pvalue"], 3)]
    headings = ["Estimate", "Std. Error", "  fmi", "t value", "df", "Pr(>|t|)"]
    return Summary(
        f"Call:\n{call}\n",
        f"{_rows_used(n, n_missing)}, pooled over {m} imputations\n",
        "Coefficients:",
        Table(headings, list(coefficients.index), list(zip(*columns, strict=True))),
        *effects_and_test(**rest),
        *_paragraphs(notes),
    )

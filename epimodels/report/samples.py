"""The printouts that all models share: of a fit to a sample, and of a penalized fit."""

from collections.abc import Sequence

import pandas as pd

from epimodels.estimate import HypothesisTest
from epimodels.report.numbers import format_number, format_numbers, format_pvalues
from epimodels.report.printouts import _paragraphs, _rows_used, _wald_table
from epimodels.report.summary import Summary, Table


def sample_summary(
    *,
    call: str,
    n: int,
    n_missing: int,
    coefficients: pd.DataFrame,
    statistic: str,
    effects: pd.DataFrame,
    alpha: float,
    wald: HypothesisTest | None,
    notes: Sequence[str],
    further: Sequence[str | Table] = (),
) -> Summary:
    """The coefficients as R's ``summary(svyglm(...))`` has them, and then the `effects`."""
    blocks = [f"Call:\n{call}\n", f"{_rows_used(n, n_missing)}\n"]
    tables = _wald_table(coefficients, statistic) if len(coefficients) or not further else []
    if len(effects):
        columns = [format_numbers(effects[name], 4) for name in ("estimate", "lower", "upper")]
        cells = list(zip(effects["measure"], *columns, strict=True))
        headings = ["measure", "estimate", f"lower {100 * (1 - alpha):.10g}%", "upper"]
        tables += ["", Table(headings, list(map(str, effects.index)), cells)]
    if wald is not None:
        df = [
            f"{round(value, 2):.10g}"
            for value in (wald.df, wald.df_denominator)
            if value is not None
        ]
        tables.append(
            f"\nWald test of all terms: {'F' if len(df) > 1 else 'chi-square'} = "
            f"{format_number(wald.statistic, 4, nan='NaN')} on {' and '.join(df)} df, "
            f"p-value {format_pvalues(wald.pvalue, 3)[0]}"
        )
    return Summary(*blocks, *tables, *further, *_paragraphs(notes))


def smooth_blocks(smooths: pd.DataFrame, is_f: bool) -> list[str | Table]:
    """A line for each penalized spline."""
    columns = [[f"{value:.2f}" for value in smooths[name]] for name in ("edf", "statistic", "df")]
    cells = list(zip(*columns, format_pvalues(smooths["pvalue"], 3), strict=True))
    headings = ["edf", "F" if is_f else "Chisq", "df", "p-value"]
    return ["\nSmooth terms:", Table(headings, list(smooths.index), cells)] if cells else []

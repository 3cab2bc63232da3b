"""The summary of a linear model, word for word as R 4.2 prints it. See `printouts`."""

from collections.abc import Sequence

import pandas as pd

from epimodels.estimate import HypothesisTest
from epimodels.report.numbers import format_number, format_pvalues
from epimodels.report.printouts import _count, _deleted, _paragraphs, _residual_lines, _wald_table
from epimodels.report.summary import Summary, Table


def lm_summary(
    *,
    call: str,
    residuals: pd.Series | None,
    weighted: bool,
    coefficients: pd.DataFrame,
    sigma: float,
    df_resid: int,
    n_missing: int,
    rsquared: tuple[float, float],
    test: HypothesisTest,
    notes: Sequence[str] = (),
) -> Summary:
    """R's ``print(summary(lm(...)))``. `rsquared` is plain and adjusted; `test` is overall."""
    blocks: list[str | Table] = [f"Call:\n{call}\n"]
    if residuals is not None:
        lines = f"ALL {len(residuals)} residuals are 0: no residual degrees of freedom!"
        if df_resid:
            lines = _residual_lines(residuals, df_resid)
        blocks.append(f"{'Weighted ' * weighted}Residuals:\n{lines}\n")
    spread = format_number(float(f"{sigma:.4g}"), nan="NaN")
    blocks += [
        *_wald_table(coefficients, "t"),
        f"\nResidual standard error: {spread} on {df_resid} degrees of freedom",
        *([f"  {_deleted(n_missing)}"] if n_missing else []),
    ]
    if test.df:
        plain, adjusted, statistic = map(_four_digits, (*rsquared, test.statistic))
        dfs = f"{_count(test.df)} and {_count(test.df_denominator or 0)}"
        blocks += [
            f"Multiple R-squared:  {plain},\tAdjusted R-squared:  {adjusted}",
            f"F-statistic: {statistic} on {dfs} DF,  p-value: {format_pvalues(test.pvalue, 4)[0]}",
        ]
    return Summary(*blocks, *_paragraphs(notes))


def _four_digits(value: float) -> str:
    return f"{value:5.4g}".replace("nan", "NaN").replace("inf", "Inf")

"""Model summaries, word for word as R 4.2 prints them, from plain values.

`coefficients` is always a frame indexed by name, with columns `estimate`, `se`, `statistic` and
`pvalue`. A NaN estimate marks an aliased column. `notes` are paragraphs printed at the end.
"""

import textwrap
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.estimate import FloatArray, HypothesisTest
from epimodels.report.coefficients import coefficient_blocks, spell_missing
from epimodels.report.numbers import format_number, format_numbers, format_pvalues, round_decimals
from epimodels.report.summary import LINE_WIDTH, Summary, Table

_GAP = "  "
_CLUSTER_NOTE = (
    "  (Note: the likelihood ratio and score tests assume independence of\n"
    "     observations within a cluster, the Wald and robust score tests do not)."
)


def glm_summary(
    *,
    call: str,
    family: str,
    coefficients: pd.DataFrame,
    statistic: Literal["z", "t"],
    dispersion: float,
    null_deviance: float,
    df_null: float,
    deviance: float,
    df_resid: float,
    n_missing: int,
    aic: float,
    iterations: int,
    algorithm: str,
    deviance_residuals: ArrayLike | None,
    notes: Sequence[str] = (),
) -> Summary:
    """R's ``print(summary(glm(...)))``.

    `deviance_residuals` has one value a row. With five or fewer residual degrees of freedom they
    are all listed, under their index if they are a Series; otherwise their quartiles are.
    """
    blocks: list[str | Table] = [f"Call:\n{call}\n"]
    if deviance_residuals is not None:
        blocks.append(f"Deviance Residuals:\n{_residual_lines(deviance_residuals, df_resid)}\n")
    blocks += _wald_table(coefficients, statistic)
    deviances = format_numbers([null_deviance, deviance], 5, nan="NaN")
    dfs = [_count(df_null), _count(df_resid)]
    dfs = [df.rjust(max(map(len, dfs))) for df in dfs]
    taken_to_be = format_number(dispersion, nan="NaN")
    blocks += [
        f"\n(Dispersion parameter for {family} family taken to be {taken_to_be})\n",
        f"    Null deviance: {deviances[0]}  on {dfs[0]}  degrees of freedom",
        f"Residual deviance: {deviances[1]}  on {dfs[1]}  degrees of freedom",
        *([f"  {_deleted(n_missing)}"] if n_missing else []),
        f"AIC: {format_number(aic, 5)}\n",
        f"Number of {algorithm} iterations: {iterations}",
    ]
    return Summary(*blocks, *_paragraphs(notes))


def cox_summary(
    *,
    call: str,
    n: int,
    events: float,
    n_missing: int,
    coefficients: pd.DataFrame,
    limits: pd.DataFrame | None = None,
    alpha: float = 0.05,
    concordance: tuple[float, float] | None = None,
    lr: HypothesisTest | None = None,
    wald: HypothesisTest | None = None,
    score: HypothesisTest | None = None,
    robust_score: HypothesisTest | None = None,
    loglik: float = np.nan,
    notes: Sequence[str] = (),
) -> Summary:
    """R's ``print(summary(coxph(...)))``.

    `limits` has `lower` and `upper` on the coefficient scale, and `concordance` is the estimate and
    its standard error. Under a robust covariance `coefficients` also has `naive_se`. What is None
    is left out. A model without coefficients shows `loglik` instead.
    """
    if len(coefficients) == 0:
        null = f"Call:  {call}\n\nNull model\n  log likelihood= {format_number(loglik)}"
        return Summary(null, f"  {_rows_used(n, n_missing)}", *_paragraphs(notes))
    blocks: list[str | Table] = [
        f"Call:\n{call}\n",
        f"  n= {_count(n)}, number of events= {format_number(events, 4)}",
        *([f"   {_deleted(n_missing)}"] if n_missing else []),
        "",
    ]
    robust = "naive_se" in coefficients
    errors = {"se(coef)": "naive_se", "robust se": "se"} if robust else {"se(coef)": "se"}
    estimates = {"coef": coefficients["estimate"], "exp(coef)": _exp(coefficients["estimate"])}
    estimates |= _survival_errors(coefficients, errors)
    blocks += [*coefficient_blocks(coefficients, estimates, ("z", "Pr(>|z|)")), ""]
    if limits is not None:
        blocks += [_hazard_ratios(coefficients["estimate"], limits, alpha), ""]
    if concordance is not None:
        index, se = (_rounded(value, 3, digits=4) for value in concordance)
        blocks.append(f"Concordance= {index}  (se = {se} )")
    tests = {"Likelihood ratio test": lr, "Wald test": wald}
    blocks += [f"{name:21}= {_cox_test(test)}" for name, test in tests.items() if test is not None]
    if score is not None:
        line = f"Score (logrank) test = {_cox_test(score)}"
        if robust_score is not None:
            line += f",   Robust = {_rounded(robust_score.statistic, 2, digits=4)}"
            line += f"  p={format_pvalues(robust_score.pvalue, 1)[0]}"
        blocks.append(line)
    if robust_score is not None:
        blocks += ["", _CLUSTER_NOTE]
    return Summary(*blocks, *_paragraphs(notes))


def survreg_summary(
    *,
    call: str,
    distribution: str,
    coefficients: pd.DataFrame,
    scale: float | pd.Series | None,
    loglik: float,
    loglik_null: float,
    lr: HypothesisTest | None,
    iterations: int,
    n: int,
    n_missing: int,
    notes: Sequence[str] = (),
) -> Summary:
    """R's ``print(summary(survreg(...)))``.

    `scale` is None where it is fixed at 1, and a Series with strata.
    Under a robust covariance `coefficients` also has `naive_se`.
    """
    robust = "naive_se" in coefficients
    errors = {"Std. Err": "se", "(Naive SE)": "naive_se"} if robust else {"Std. Error": "se"}
    estimates = {"Value": coefficients["estimate"], **_survival_errors(coefficients, errors)}
    blocks = [
        f"Call:\n{call}",
        *coefficient_blocks(coefficients, estimates, ("z", "p"), digits=3, stars=False),
        _scales(scale),
        f"{distribution} distribution",
        f"Loglik(model)= {_rounded(loglik, 1)}   "
        f"Loglik(intercept only)= {_rounded(loglik_null, 1)}",
    ]
    if lr is not None and lr.df:
        blocks.append(
            f"\tChisq= {_rounded(lr.statistic, 2)} on {_count(lr.df)} degrees of freedom, "
            f"p= {format_number(float(f'{lr.pvalue:.1e}'), nan='NaN')}"
        )
    if robust:
        blocks.append("(Loglikelihood assumes independent observations)")
    blocks += [f"Number of Newton-Raphson Iterations: {iterations}", _rows_used(n, n_missing)]
    return Summary(*blocks, *_paragraphs(notes))


def _scales(scale: float | pd.Series | None) -> str:
    if not isinstance(scale, pd.Series):
        return "\nScale fixed at 1\n" if scale is None else f"\nScale= {format_number(scale, 3)}\n"
    cells = list(zip(scale.index, format_numbers(scale, 3), strict=True))
    width = max(len(text) for cell in cells for text in cell)
    lines, across = [], max(80 // (width + 1), 1)
    for first in range(0, len(cells), across):
        for texts in zip(*cells[first : first + across], strict=True):
            lines.append(" ".join(text.rjust(width) for text in texts))
    return "\n".join(["\nScale:", *lines, ""])


def likelihood_summary(
    *,
    call: str,
    title: str,
    coefficients: pd.DataFrame,
    loglik: float,
    aic: float,
    facts: Sequence[str] = (),
    n_missing: int = 0,
    notes: Sequence[str] = (),
) -> Summary:
    """A printout in R's manner for a model that R has none for. `facts` are lines of their own."""
    return Summary(
        f"{title}\n\nCall:\n{call}\n",
        *_wald_table(coefficients, "z"),
        f"\nLog-likelihood: {format_number(loglik)}\nAIC: {format_number(aic, 5)}",
        *facts,
        *[_deleted(n_missing)] * bool(n_missing),
        *_paragraphs(notes),
    )


def _wald_table(coefficients: pd.DataFrame, statistic: str) -> list[str | Table]:
    if len(coefficients) == 0:
        return ["No Coefficients"]
    aliased = coefficients["estimate"].isna()
    title = "Coefficients:"
    if aliased.any():
        title += f" ({aliased.sum()} not defined because of singularities)"
    estimates = {
        "Estimate": coefficients["estimate"],
        "Std. Error": coefficients["se"].mask(aliased),
    }
    headings = (f"{statistic} value", f"Pr(>|{statistic}|)")
    return [title, *coefficient_blocks(coefficients, estimates, headings)]


def _residual_lines(residuals: ArrayLike, df_resid: float) -> str:
    values = np.asarray(residuals, dtype=float)
    if df_resid == 0:
        return _unnamed_vector(["0"] * values.size)
    if df_resid > 5:
        names = ["Min", "1Q", "Median", "3Q", "Max"]
        values = _five_numbers(values)
    else:
        labels = residuals.index if isinstance(residuals, pd.Series) else range(1, values.size + 1)
        names = [str(label) for label in labels]
    # Five digits of the largest, so that rounding noise shows as zero.
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    decimals = max(0, int(np.floor(5.5 - np.log10(largest)))) if largest else 5
    return _named_vector(names, format_numbers(round_decimals(values, decimals), 4, nan="NaN"))


def _five_numbers(values: FloatArray) -> FloatArray:
    """Extremes and quartiles. numpy's quantile would turn an infinite extreme into NaN."""
    huge = np.finfo(float).max / 4
    five: FloatArray = pd.Series(values).clip(-huge, huge).quantile(np.arange(5) / 4).to_numpy()
    return np.where(np.abs(five) > huge / 8, np.copysign(np.inf, five), five)


def _named_vector(names: list[str], texts: list[str]) -> str:
    width = max(map(len, names + texts))
    step = max(1, LINE_WIDTH // (width + len(_GAP)))
    return "\n".join(
        _GAP.join(word.rjust(width) for word in words[first : first + step])
        for first in range(0, len(texts), step)
        for words in (names, texts)
    )


def _unnamed_vector(texts: list[str]) -> str:
    margin = len(f"[{len(texts)}]")
    step = (LINE_WIDTH - margin) // (max(map(len, texts)) + len(_GAP))
    return "\n".join(
        _GAP.join([f"[{first + 1}]".rjust(margin), *texts[first : first + step]])
        for first in range(0, len(texts), step)
    )


def _survival_errors(coefficients: pd.DataFrame, columns: dict[str, str]) -> dict[str, pd.Series]:
    """Standard errors by heading. R's survival package shows an aliased column's as zero."""
    aliased = coefficients["estimate"].isna()
    return {heading: coefficients[name].mask(aliased, 0.0) for heading, name in columns.items()}


def _hazard_ratios(estimate: pd.Series, limits: pd.DataFrame, alpha: float) -> Table:
    aliased = estimate.isna().to_numpy()
    values = _exp(np.column_stack([estimate, -estimate, limits["lower"], limits["upper"]]))
    values[aliased] = np.nan
    cells = np.column_stack([format_numbers(column, 4) for column in values.T])
    level = _rounded(100 * (1 - alpha), 2)
    headings = ["exp(coef)", "exp(-coef)", f"lower .{level}", f"upper .{level}"]
    return Table(headings, list(estimate.index), spell_missing(cells, values, aliased).tolist())


def _cox_test(test: HypothesisTest) -> str:
    statistic, pvalue = _rounded(test.statistic, 2, digits=4), format_pvalues(test.pvalue, 1)[0]
    return f"{statistic}  on {_count(test.df or 0)} df,   p={pvalue}"


def _exp(values: ArrayLike) -> FloatArray:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(np.asarray(values, dtype=float)))


def _rounded(value: float, decimals: int, digits: int = 7) -> str:
    return format_number(float(round_decimals(value, decimals)), digits, nan="NaN")


def _count(value: float) -> str:
    return f"{value:.15g}"


def _deleted(n_missing: int) -> str:
    return f"({n_missing} observation{'s' * (n_missing != 1)} deleted due to missingness)"


def _rows_used(n: int, n_missing: int) -> str:
    return f"n={_count(n)} {_deleted(n_missing)}" if n_missing else f"n= {_count(n)}"


def _paragraphs(notes: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    return ["\n" + wrapper.fill(note) for note in notes]

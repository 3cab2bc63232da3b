"""How well a screening or diagnostic test tells the diseased from the healthy."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators import inputs, intervals, printing
from epimodels.estimators.linearized import need_counts
from epimodels.estimators.tables import measures
from epimodels.estimators.tables.layout import read_tables


def screening(
    table: Any = None,
    data: Any = None,
    *,
    tp: float | None = None,
    fp: float | None = None,
    fn: float | None = None,
    tn: float | None = None,
    prevalence: float | None = None,
    method: str = "wilson",
    alpha: float = 0.05,
    exposed: Any = None,
    case: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """The accuracy of a test, from four counts, a table or ``(formula, data)``.

    Parameters
    ----------
    table : 2 x 2 array, DataFrame or str
        Test results down and disease across, as ``[[tp, fp], [fn, tn]]``, or a formula such as
        ``"disease ~ test"``. The positives are the exposed of `two_by_two`.
    data : DataFrame
        The data of a formula.
    tp, fp, fn, tn : int
        True positives, false positives, false negatives and true negatives.
    prevalence : float
        Give the predictive values at this prevalence, not the sample's. They then have logit
        intervals.
    method : {"wilson", "exact", "wald", "logit"}
        The interval of a proportion. Likelihood ratios have Wald intervals on the log scale.
    alpha : float
        The intervals have confidence 1 - alpha.
    exposed, case : label
        The labels of a positive test and of disease. 0/1 and False/True decide themselves.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    DataFrame
        Rows `sensitivity`, `specificity`, `false_negative_rate`, `false_positive_rate`, `ppv`,
        `npv`, `lr_positive` and `lr_negative`. Columns `estimate`, `se`, `lower`, `upper`,
        `method` and `scale`.

    Notes
    -----
    In R: ``binom.test`` or ``prop.test`` for each proportion, and the relative risks of
    ``Epi::twoby2(t(table))`` for the likelihood ratios.

    Examples
    --------
    >>> import epimodels as em
    >>> accuracy = em.screening(tp=32, fp=29, fn=14, tn=84)
    >>> accuracy.loc[["sensitivity", "specificity"], ["estimate", "lower", "upper"]].round(3)
                 estimate  lower  upper
    sensitivity     0.696  0.552  0.809
    specificity     0.743  0.656  0.815
    """
    options: dict[str, Any] = {"weights": weights, "subset": subset, "missing": missing}
    counts = {"tp": tp, "fp": fp, "fn": fn, "tn": tn}
    if table is None:
        inputs.refuse_options(
            "a table or a formula", data=data, exposed=exposed, case=case, **options
        )
        cells = np.array([_single(name, count) for name, count in counts.items()])
        inputs.check_counts("tp, fp, fn or tn", cells)
    else:
        inputs.refuse_options("a call without a table or a formula", **counts)
        tables = read_tables(table, data, exposed=exposed, case=case, is_test=True, **options)
        if tables.has_time or tables.strata is not None:
            raise DataError("screening takes one 2 x 2 table, without strata or follow-up time.")
        instead = 'prevalence("test ~ disease", sample), and "disease ~ test" for predictive values'
        need_counts(tables.rows, "screening", instead)
        cells = np.concatenate(tables.cells)
    if method == "exact":
        inputs.check_counts("The table", cells, exact=True)
    rows = _accuracy(cells, method, alpha)
    if prevalence is not None:
        prior = _single("prevalence", prevalence)
        inputs.check_proportion("prevalence", prior)
        inputs.refuse((prior == 0) | (prior == 1), "prevalence", prior, "cannot be 0 or 1.")
        rows["ppv"] = _predictive_value(rows["lr_positive"], prior, 1)
        rows["npv"] = _predictive_value(rows["lr_negative"], prior, -1)
    lacking = [name for name, row in rows.items() if not row.lower < row.upper]
    if lacking:
        remedy = ' With method="exact" or "wilson" the proportions that exist have both limits.'
        warn(
            f"A cell is empty, so there is no full interval for {', '.join(lacking)}."
            + remedy * (method in ("wald", "logit")),
            DataWarning,
        )
    return printing.estimate_frame(rows)


def _single(name: str, value: Any) -> FloatArray:
    number = inputs.numbers(name, value)
    if number.ndim:
        raise DataError(f"{name} must be a single number.")
    inputs.check_complete(name, number)
    return number


def _accuracy(cells: FloatArray, method: str, alpha: float) -> dict[str, Estimate]:
    tp, fp, fn, tn = cells
    fractions = {
        "sensitivity": (tp, fn),
        "specificity": (tn, fp),
        "false_negative_rate": (fn, tp),
        "false_positive_rate": (fp, tn),
        "ppv": (tp, fp),
        "npv": (tn, fn),
    }
    rows = {
        name: intervals.proportion(count, count + rest, method, alpha, name)
        for name, (count, rest) in fractions.items()
    }
    for name, results in {"lr_positive": cells[:2], "lr_negative": cells[2:]}.items():
        ratio = measures.compare("RR", results, cells[:2] + cells[2:])
        rows[name] = replace(measures.as_estimate("RR", ratio, alpha), pvalue=None)
    return rows


@np.errstate(divide="ignore")
def _predictive_value(ratio: Estimate, prevalence: FloatArray, sign: int) -> Estimate:
    """Bayes's rule on the logit scale. `sign` is 1 for disease and -1 for health."""
    value = special.expit(sign * (special.logit(prevalence) + np.log(ratio.estimate)))
    return wald_estimate(value, ratio.se, scale="logit", alpha=ratio.alpha, method="logit")

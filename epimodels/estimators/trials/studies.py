"""The effect and variance of each study, ready for a meta-analysis."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, DataWarning, check_alpha, check_option, warn
from epimodels.estimate import critical_value
from epimodels.estimators import inputs
from epimodels.estimators.labelled import as_series, listing, match_labels
from epimodels.estimators.linearized import need_counts
from epimodels.estimators.tables import measures
from epimodels.estimators.tables.layout import read_tables

MEASURE_NAMES = measures.NAMES | {
    "HR": "Hazard ratio",
    "MD": "Mean difference",
    "SMD": "Standardized mean difference",
    "ratio": "Ratio",
    "difference": "Difference",
}
RATIO_MEASURES = (*measures.RATIOS, "HR", "ratio")


def study_labels(labels: Any, index: pd.Index | None, size: int) -> pd.Index:
    """`labels` if given, else the input's own, else numbers from 1."""
    if labels is None:
        return pd.RangeIndex(1, size + 1) if index is None else index
    labels = as_series(labels)
    if isinstance(labels, str) or len(labels) != size:
        raise DataError(f"labels must have one name for each of the {size} studies.")
    if isinstance(labels, pd.Series) and index is not None and set(labels.index) == set(index):
        labels = match_labels("labels", labels, "the studies", index)
    return pd.Index(labels)


def study_effects(
    tables: Any,
    data: Any = None,
    *,
    measure: str = "OR",
    labels: Any = None,
    exposed: Any = None,
    case: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """The effect in each study's 2 x 2 table, for `meta_analysis`.

    A table with an empty cell has 0.5 added to all four, with a warning. One with a missing count
    or an empty group has NaN, with a warning, and `meta_analysis` leaves it out.

    Parameters
    ----------
    tables : K x 2 x 2 array, list or dict of tables, DataFrame or str
        One table a study, with the treated as the exposed, in any form that `mantel_haenszel`
        takes. A formula reads ``"cbind(cases, noncases) ~ arm + strata(study)"``.
    data : DataFrame
        The data of a formula.
    measure : {"OR", "RR", "RD"}
        Ratios are given as logarithms.
    labels : sequence
        The names of the studies, in the order of the tables. A Series or dict is paired with
        labelled tables by its labels.
    exposed, case : label
        The labels of the treated and of the cases. 0/1 and False/True decide themselves.
    weights, subset, missing
        With a formula, as for the models. A weight is the number of people in a row.

    Returns
    -------
    DataFrame
        One row a study: `effect`, `variance`, `measure`, and whether it was `corrected` by 0.5.

    Notes
    -----
    In R: ``metafor::escalc(measure, ai, bi, ci, di)``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.study_effects({"Aronson": [[4, 119], [11, 128]]}, measure="RR").round(4)
             effect  variance measure  corrected
    Aronson -0.8893    0.3256      RR      False
    """
    check_option("measure", measure, measures.FROM_PEOPLE)
    options: dict[str, Any] = {"weights": weights, "subset": subset, "missing": missing}
    read = read_tables(tables, data, exposed=exposed, case=case, allow_gaps=True, **options)
    need_counts(read.rows, "study_effects", "two_by_two on each study, and effects_from_intervals")
    if read.has_time:
        raise DataError("study_effects takes 2 x 2 tables of people, not a Surv() outcome.")
    own = None if isinstance(read.strata, pd.RangeIndex) else read.strata
    index = study_labels(labels, own, len(read.cases))
    known = (read.totals > 0).all(axis=1)
    if not known.any():
        raise DataError("Every study has a missing count or a group that is empty.")
    if not known.all():
        warn(
            f"A count is missing or a group is empty in {listing(index[~known])}, so the effect "
            "there is NaN.",
            DataWarning,
        )
    corrected = (np.array(read.cells) == 0).any(axis=0) & known
    if corrected.any():
        warn(
            f"0.5 was added to all four cells of {listing(index[corrected])}, where one is "
            "empty. mantel_haenszel pools such tables without a correction.",
            DataWarning,
        )
    half = np.where(known, 0.5 * corrected, np.nan)[:, None]
    value, variance = measures.compare(measure, read.cases + half, read.totals + 2 * half)
    effect = measures.analysis_scale(measure, value)
    columns = {"effect": effect, "variance": variance, "measure": measure, "corrected": corrected}
    return pd.DataFrame(columns, index=index)


def effects_from_intervals(
    estimate: Any, lower: Any, upper: Any, *, measure: str, labels: Any = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Effects and variances from published estimates and intervals, for `meta_analysis`.

    Parameters
    ----------
    estimate, lower, upper : array or Series
        As published: ratios, not their logarithms. An interval far from symmetric about its
        estimate draws a warning, since that is often a typing error.
    measure : str
        A ratio ("OR", "RR", "HR", "IRR", "ratio"), whose logarithm is taken, or a difference
        ("RD", "IRD", "MD", "SMD", "difference").
    labels : sequence
        The names of the studies.
    alpha : float
        The published intervals have confidence 1 - alpha.

    Returns
    -------
    DataFrame
        One row a study: `effect`, `variance` and `measure`.

    Notes
    -----
    In R, for a ratio: ``sei <- (log(upper) - log(lower)) / (2 * qnorm(0.975))``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.effects_from_intervals([0.8, 0.5], [0.64, 0.25], [1.0, 1.0], measure="HR").round(4)
       effect  variance measure
    1 -0.2231    0.0130      HR
    2 -0.6931    0.1251      HR
    """
    check_option("measure", measure, MEASURE_NAMES)
    check_alpha(alpha)
    arrays, index = inputs.aligned(estimate=estimate, lower=lower, upper=upper)
    if arrays[0].ndim > 1:
        raise DataError("estimate, lower and upper must each have one value a study.")
    values = np.array(arrays).reshape(3, -1)
    index = study_labels(labels, index, values.shape[1])
    inputs.refuse(np.isinf(values), "An interval", values, "must be finite.")
    if measure in RATIO_MEASURES:
        rule = "a ratio is positive. Give it as published, not its logarithm."
        inputs.refuse(values <= 0, "An interval", values, rule)
        values = np.log(values)
    elif measure == "RD":
        inputs.check_proportion("The size of a risk difference", np.abs(values[0]))
    effect, low, high = values
    disordered = (effect < low) | (effect > high) | (low >= high)
    if disordered.any():
        raise DataError(
            f"The interval of {listing(index[disordered])} has no width or does not hold "
            "its estimate. Give estimate, lower and upper, in that order."
        )
    lopsided = np.abs(effect - (low + high) / 2) > (high - low) / 6
    if lopsided.any():
        warn(
            f"The interval of {listing(index[lopsided])} is far from symmetric about its "
            f"estimate, so its variance is doubtful. Check the numbers, and measure={measure!r}.",
            DataWarning,
        )
    variance = ((high - low) / (2 * critical_value(alpha))) ** 2
    return pd.DataFrame({"effect": effect, "variance": variance, "measure": measure}, index=index)

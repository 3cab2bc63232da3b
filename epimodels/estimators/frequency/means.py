"""The mean of a measurement, in each group."""

from typing import Any

import numpy as np

from epimodels.design.condensed import Condensed, centred
from epimodels.errors import DataWarning, FormulaError, warn
from epimodels.estimate import Estimate, wald_estimate
from epimodels.estimators.labelled import listing
from epimodels.estimators.tally import read_cells


def mean(
    formula: str,
    data: Any,
    *,
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Estimate:
    """The mean in each group, with t limits from the group's own standard deviation.

    Parameters
    ----------
    formula : str
        Such as ``"age ~ sex"``, or ``"age ~ 1"`` for one mean.
    data : DataFrame or sample
        With a sample, such as a `Survey`, the errors allow for how it was drawn.
    alpha : float
        The interval has confidence 1 - alpha.
    weights, subset, missing
        As for the models. A weight is the number of people in a row.

    Notes
    -----
    In R: ``t.test(x)`` in each group, or ``svyby(~x, ~group, design, svymean)``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.mean("age ~ 1", em.datasets.load("lung"))
    Mean: 62.45 (95% CI 61.26 to 63.63; t)
    """
    if not isinstance(formula, str):
        raise TypeError('mean takes a formula and the data, as in mean("age ~ sex", people).')
    cells = read_cells(formula, data, centred, weights=weights, subset=subset, missing=missing)
    if cells.strata is not None:
        raise FormulaError("strata() cannot be used here. Write the variable as a term.")
    frame, ones = cells.frame, np.ones(cells.frame.n)
    within: Any = 0.0
    if isinstance(frame, Condensed):
        values, within = frame.keys["centre"], np.bincount(cells.cell, frame.sums["spread"])
    else:
        values = frame.numeric_outcome()
    people = cells.sums(ones)[0]
    n = np.where(people > 0, people, np.nan)
    means = cells.sums(values)[0] / n
    residuals = values - np.nan_to_num(means)[cells.cell]
    rows = cells.sampled(residuals, ones)
    lacking = people <= (1 if rows is None else 0)
    if lacking.any():
        where = "the data" if cells.groups is None else listing(cells.groups[lacking])
        warn(f"There is one person or none in {where}, so the limits are NaN.", DataWarning)
    shape = () if cells.groups is None else means.shape
    options: dict[str, Any] = {"alpha": alpha, "name": "Mean", "index": cells.groups}
    if rows is not None:
        return rows.estimate(means.reshape(shape), (1 / n, 0), "group", **options)
    df = np.where(lacking, np.nan, n - 1)
    se = np.sqrt((cells.sums(residuals**2)[0] + within) / df / n)
    means, se, df = (x.reshape(shape) for x in (means, se, df))
    return wald_estimate(means, se, df=df, method="t", **options)

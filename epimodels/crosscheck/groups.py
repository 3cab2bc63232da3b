"""A fit's groups, and the contrasts of their own values that its coefficients must equal."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.answers.regression import RegressionResults
from epimodels.design import Factor, ModelFrame
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators import rate


class Levels(NamedTuple):
    """Each group's risk, odds or rate on the scale of the link, with its standard error."""

    value: FloatArray
    se: FloatArray


def no_closed_form(reason: str) -> ValueError:
    return ValueError(f"This fit has no closed form: {reason}.")


def patterns_of(frame: ModelFrame) -> tuple[IntArray, FloatArray]:
    """Each row's group, (n,), and the distinct rows of the design in order, (groups, p)."""
    columns = [v.codes if isinstance(v, Factor) else v.values for v in frame.variables.values()]
    values = pd.DataFrame(np.column_stack([np.zeros(frame.n), *columns]))
    groups = values.groupby(list(values), sort=False).ngroup().to_numpy()
    first = np.unique(groups, return_index=True)[1]
    if len(first) > 1000 * (len(frame.recipe.names) + 1):
        check_saturated(len(first), len(frame.recipe.names))
    design = np.column_stack([np.zeros(len(first)), frame.design(first)])
    design, merged = np.unique(design, axis=0, return_inverse=True)
    return merged.ravel()[groups], design[:, 1:]


def strata_of(frame: ModelFrame) -> IntArray:
    return np.zeros(frame.n, int) if frame.strata is None else frame.strata.codes.astype(int)


def saturated(
    fit: RegressionResults, design: FloatArray, levels: Levels, part: slice = slice(None)
) -> pd.DataFrame:
    """With a coefficient for every group, each is a fixed contrast of the groups' own levels."""
    effects = fit.effects(method="wald").iloc[part]
    estimated = ~fit._fit.problem.coordinates.aliased[fit._fit.problem.listed][part]
    check_saturated(len(design), int(estimated.sum()))
    contrasts = np.linalg.inv(design[:, estimated])
    used = np.abs(contrasts) > 1e-10 * np.abs(contrasts).max(axis=1, keepdims=True)
    value = np.where(used, contrasts * levels.value, 0.0).sum(axis=1)
    se = np.sqrt(np.where(used, (contrasts * levels.se) ** 2, 0.0).sum(axis=1))
    value = np.where(fit._are_ratios[part][estimated], np.exp(value), value)
    return beside(effects[estimated], value, se)


def check_saturated(groups: int, coefficients: int) -> None:
    if groups != coefficients:
        raise no_closed_form(
            f"its covariates make {groups:,} groups, more than it has coefficients for, so it "
            "smooths or adjusts, which takes iteration. Check a model with one factor, or with "
            "factors and all their interactions. mantel_haenszel adjusts too, but by other weights"
        )


def rate_levels(cases: Any, time: Any, link: str) -> Levels:
    found = rate(cases, time)
    if link == "log":
        return Levels(np.log(found.estimate), found.se)
    return Levels(found.estimate, np.sqrt(cases) / time)


def beside(effects: pd.DataFrame, closed_form: Any, closed_form_se: Any) -> pd.DataFrame:
    columns = {"measure": effects["measure"], "model": effects["estimate"]}
    columns |= {"closed_form": closed_form, "model_se": effects["se"]}
    return pd.DataFrame(columns | {"closed_form_se": closed_form_se}, effects.index)

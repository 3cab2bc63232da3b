"""Effect modification: an exposure's effect within levels, and additive interaction."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.answers.settings import Setting, read_setting, read_settings
from epimodels.design import ModelFrame
from epimodels.errors import DataError, DataWarning, FormulaError, check_alpha, warn
from epimodels.estimate import FloatArray, wald_estimate

if TYPE_CHECKING:
    from epimodels.models.regression import RegressionModel, RegressionResults


def differences(model: "RegressionModel", of: Any, by: Any) -> tuple[FloatArray, list[str]]:
    """Rows of the design at each level of `of`, less those at its first, within levels of `by`.

    A difference that the data cannot estimate is a row of zeros.
    """
    frame = model._sample
    exposure = read_setting(model._frame, of, per_unit=True)
    modifiers = [] if by is None else read_settings(model._frame, by)
    partners = _partners(frame, exposure, modifiers, "Add it to by=, or use standardize")
    for modifier in modifiers:
        if not modifier.changes & partners:
            raise FormulaError(
                f"The model has no interaction of {exposure.name} and {modifier.name}, so it "
                f"assumes one effect at every level. Fit {exposure.name} * {modifier.name}."
            )
    rows, labels = [], []
    for levels in product(*(range(len(modifier.values)) for modifier in modifiers)):
        chosen = list(zip(modifiers, levels, strict=True))
        where = ", ".join(f"{modifier.name} = {modifier.labels[k]}" for modifier, k in chosen)
        reference = _design(frame, [*chosen, (exposure, 0)])
        for level in range(1, len(exposure.values)):
            rows.append(_design(frame, [*chosen, (exposure, level)]) - reference)
            labels.append(_label(exposure, level) + (f" | {where}" if where else ""))
    design = np.array(rows)
    return design * model._estimability.holds(design)[:, None], labels


def additive_interaction(
    results: "RegressionResults", a: Any, b: Any, alpha: float
) -> pd.DataFrame:
    check_alpha(alpha)
    if not results._measure.is_ratio:
        raise ValueError(
            "This model is already additive: its interaction coefficient, in effects(), is the "
            "interaction on that scale. RERI needs a model of ratios."
        )
    rows, fit = results._as_rows(_joint_differences(results.model, a, b)), results._fit
    if fit.infinite(rows).any():
        raise DataError("A ratio has no finite estimate, so the interaction has none either.")
    first, second, both = ratios = np.exp(rows @ fit.theta)
    excess, apart = both - first - second + 1, first + second - 2
    if min(first, second) < 1:
        warn(
            "An exposure lowers the risk by itself, which makes RERI, AP and S hard to read. "
            "Put the level of lower risk first in each.",
            DataWarning,
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        synergy = (both - 1) / apart
        slopes = ratios * np.array(
            [
                [-1, -1, 1],
                [-1 / both, -1 / both, (apart + 1) / both**2],
                [-1 / apart, -1 / apart, 1 / (both - 1)],  # of log(S)
            ]
        )
    errors = fit.errors(slopes @ rows)
    estimates = [
        wald_estimate(excess, errors[0], alpha=alpha, null=0),
        wald_estimate(excess / both, errors[1], alpha=alpha, null=0),
        wald_estimate(
            synergy, errors[2] if synergy > 0 else np.nan, scale="log", alpha=alpha, null=1
        ),
    ]
    table = pd.concat([found.to_frame() for found in estimates]).set_axis(["RERI", "AP", "S"])
    names = ["relative excess risk due to interaction", "attributable proportion", "synergy index"]
    table.insert(0, "measure", names)
    return table


def _joint_differences(model: "RegressionModel", a: Any, b: Any) -> FloatArray:
    """The design with a alone, b alone and both, less that with neither."""
    frame = model._sample
    first, second = read_setting(model._frame, a), read_setting(model._frame, b)
    if first.changes & second.changes:
        raise ValueError(f"{first.name} and {second.name} must be separate variables of the model.")
    for setting, other in ((first, second), (second, first)):
        _partners(frame, setting, [other], "Fit a model without that interaction")
        if len(setting.values) != 2:
            raise ValueError(
                f"{setting.name} has {len(setting.values)} levels. Choose two, as in "
                f"{{{setting.name!r}: {list(setting.labels[:2])}}}."
            )
    cells = [_design(frame, [(first, i), (second, j)]) for j in (0, 1) for i in (0, 1)]
    design = np.array(cells[1:]) - cells[0]
    if not model._estimability.holds(design).all():
        raise DataError(f"A combination of {first.name} and {second.name} has no data.")
    return np.asarray(design)


def _partners(frame: ModelFrame, exposure: Setting, fixed: list[Setting], remedy: str) -> set[str]:
    """The variables that share a term with the exposure, all of which must be `fixed`."""
    terms = [set(t.variables) for t in frame.recipe.terms if exposure.changes & set(t.variables)]
    if not terms or (frame.strata and frame.strata.name in exposure.changes):
        raise FormulaError(f"{exposure.name} has no coefficient, or is among the strata.")
    partners = set().union(*terms) - exposure.changes
    free = partners.difference(*(setting.changes for setting in fixed))
    if exposure.is_column:
        read = {name for label in exposure.changes for name in frame.recipe.sources[label]}
        free |= read - {setting.name for setting in [exposure, *fixed]}
        partners |= {label for label in exposure.changes if len(frame.recipe.sources[label]) > 1}
    if free:
        raise FormulaError(f"The effect of {exposure.name} depends on {min(free)}. {remedy}.")
    return partners


def _design(frame: ModelFrame, chosen: list[tuple[Setting, int]]) -> FloatArray:
    one = frame.take(np.array([0]))
    for setting, level in sorted(chosen, key=lambda pair: not pair[0].is_column):
        one = setting.applied(one, level)
    return np.asarray(one.design()[0])


def _label(exposure: Setting, level: int) -> str:
    if exposure.per_unit:
        return exposure.name
    return f"{exposure.name} {exposure.labels[level]} vs {exposure.labels[0]}"

"""Effect modification: an exposure's effect within levels, and additive interaction."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.answers.settings import Setting, columns_read, read_setting, read_settings
from epimodels.design import ModelFrame
from epimodels.errors import DataError, DataWarning, FormulaError, check_alpha, warn
from epimodels.estimate import FloatArray, wald_estimate
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.formula_model import FormulaLikelihood


class Differences(NamedTuple):
    """Rows of the design less other rows, and the same of the offset: NaN if not estimable."""

    design: FloatArray
    offset: FloatArray
    labels: list[str]


def differences(model: FormulaLikelihood, of: Any, by: Any) -> Differences:
    """Each level of `of` against its first, within the levels of `by`."""
    if of is None:
        raise ValueError("by= needs of=, the exposure whose effect is wanted.")
    frame = model._sample
    exposure = read_setting(model._frame, of, per_unit=True)
    modifiers = [] if by is None else read_settings(model._frame, by)
    partners = _partners(frame, exposure, modifiers, "Add it to by=, or use standardize")
    for modifier in modifiers:
        if not modifier.columns & partners:
            raise FormulaError(
                f"The model has no interaction of {exposure.name} and {modifier.name}, so it "
                f"assumes one effect at every level. Fit {exposure.name} * {modifier.name}."
            )
    rows, labels = [], []
    for levels in product(*(range(len(modifier.values)) for modifier in modifiers)):
        chosen = list(zip(modifiers, levels, strict=True))
        where = ", ".join(f"{modifier.name} = {modifier.labels[k]}" for modifier, k in chosen)
        reference = _row(frame, [*chosen, (exposure, 0)])
        for level in range(1, len(exposure.values)):
            rows.append(_row(frame, [*chosen, (exposure, level)]) - reference)
            labels.append(_label(exposure, level) + (f" | {where}" if where else ""))
    design, offset = np.array(rows)[:, :-1], np.array(rows)[:, -1]
    known = model._estimability.holds(design)
    return Differences(design * known[:, None], np.where(known, offset, np.nan), labels)


def additive_interaction(
    model: FormulaLikelihood, fit: Estimates, a: Any, b: Any, alpha: float
) -> pd.DataFrame:
    """For a fit whose coefficients are the logarithms of ratios."""
    check_alpha(alpha)
    if len(fit.problem.predictors) > 1:
        raise ValueError("RERI needs one ratio for each exposure, and this model has several.")
    (columns,) = fit.problem.predictors.values()
    joint = _joint_differences(model, a, b)
    rows = joint[:, :-1] @ fit.problem.coordinates.to_params[columns]
    if fit.infinite(rows).any():
        raise DataError("A ratio has no finite estimate, so the interaction has none either.")
    first, second, both = ratios = np.exp(rows @ fit.theta + joint[:, -1])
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
    df = np.broadcast_to(fit.degrees(slopes @ rows), 3)
    errors[2] = errors[2] if synergy > 0 else np.nan
    estimates = [
        wald_estimate(excess, errors[0], df=df[0], alpha=alpha, null=0),
        wald_estimate(excess / both, errors[1], df=df[1], alpha=alpha, null=0),
        wald_estimate(synergy, errors[2], df=df[2], scale="log", alpha=alpha, null=1),
    ]
    table = pd.concat([found.to_frame() for found in estimates]).set_axis(["RERI", "AP", "S"])
    names = ["relative excess risk due to interaction", "attributable proportion", "synergy index"]
    table.insert(0, "measure", names)
    return table


def _joint_differences(model: FormulaLikelihood, a: Any, b: Any) -> FloatArray:
    """The `_row` with a alone, b alone and both, less that with neither."""
    frame = model._sample
    first, second = read_setting(model._frame, a), read_setting(model._frame, b)
    if first.columns & second.columns:
        raise ValueError(f"{first.name} and {second.name} must be separate variables of the model.")
    for setting, other in ((first, second), (second, first)):
        _partners(frame, setting, [other], "Fit a model without that interaction")
        if len(setting.values) != 2:
            raise ValueError(
                f"{setting.name} has {len(setting.values)} levels. Choose two, as in "
                f"{{{setting.name!r}: {list(setting.labels[:2])}}}."
            )
    cells = [_row(frame, [(first, i), (second, j)]) for j in (0, 1) for i in (0, 1)]
    design = np.array(cells[1:]) - cells[0]
    if not model._estimability.holds(design[:, :-1]).all():
        raise DataError(f"A combination of {first.name} and {second.name} has no data.")
    return np.asarray(design)


def _partners(frame: ModelFrame, exposure: Setting, fixed: list[Setting], remedy: str) -> set[str]:
    """The columns that share a term or an offset with the exposure, which must all be `fixed`."""
    reads = columns_read(frame.recipe)
    changed = {label for label, columns in reads.items() if columns & exposure.columns}
    terms = [set(term.variables) for term in frame.recipe.terms if changed & set(term.variables)]
    if not terms or (frame.strata and frame.strata.name in changed):
        raise FormulaError(f"{exposure.name} has no coefficient, or is among the strata.")
    partners = {name for label in changed.union(*terms) for name in reads[label]} - exposure.columns
    if free := partners.difference(*(setting.columns for setting in fixed)):
        raise FormulaError(f"The effect of {exposure.name} depends on {min(free)}. {remedy}.")
    return partners


def _row(frame: ModelFrame, chosen: list[tuple[Setting, int]]) -> FloatArray:
    """The design and then the offset of any one row with these settings. The rest must cancel."""
    one = frame.take(np.array([0 if frame.offset is None else frame.offset.argmax()]))
    for setting, level in chosen:
        one = setting.applied(one, level)
    return np.append(one.design()[0], 0.0 if one.offset is None else one.offset)


def _label(exposure: Setting, level: int) -> str:
    if exposure.per_unit:
        return exposure.name
    return f"{exposure.name} {exposure.labels[level]} vs {exposure.labels[0]}"

"""How strong unmeasured confounding would have to be to explain a ratio away."""

import re
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, check_option
from epimodels.estimate import Estimate, FloatArray
from epimodels.estimators import inputs
from epimodels.estimators.labelled import listing

_MEASURES = {
    "risk ratio": "RR",
    "prevalence ratio": "RR",
    "rate ratio": "IRR",
    "smr": "IRR",
    "odds ratio": "OR",
    "hazard ratio": "HR",
    "subdistribution hazard ratio": "HR",
}
_LIMITS = ["estimate", "lower", "upper"]


def e_value(
    estimate: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    measure: str | None = None,
    rare: bool | None = None,
) -> Any:
    """VanderWeele and Ding's E-value of a ratio, and of its limit that is nearer to 1.

    It is the least risk ratio that an unmeasured confounder would need, with both the exposure and
    the outcome, to explain the ratio away.

    Parameters
    ----------
    estimate : Estimate, DataFrame, Series, number or array
        A ratio, not its logarithm: an `Estimate`, a fit, a row or table of its ``effects()``,
        the result of ``standardize``, or numbers. A table's rows of other measures, such as its
        baseline, are left out.
    lower, upper : number or array
        The confidence limits of numbers.
    measure : {"RR", "IRR", "OR", "HR"}
        What the ratio is, where the input does not say. Numbers are risk ratios by default.
    rare : bool
        Needed for odds and hazard ratios: whether under about 15% of people have the outcome by the
        end of follow-up. If so they stand for risk ratios, and if not they are converted.

    Returns
    -------
    Series or DataFrame
        The E-value of the `estimate` and of the `limit`, with a row a ratio if there are several.
        That of the limit is 1 if the interval holds 1, and NaN if the limit is not known.

    Notes
    -----
    In R: ``EValue::evalues.RR``, ``evalues.OR`` and ``evalues.HR``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.e_value(3.9, 1.8, 8.7).round(2).to_dict()
    {'estimate': 7.26, 'limit': 3.0}
    """
    if measure is not None:
        check_option("measure", measure, ("RR", "IRR", "OR", "HR"))
    if rare is not None:
        check_option("rare", rare, (True, False, np.True_, np.False_))
    table, is_single = _read(estimate, lower, upper, measure)
    values = np.array([inputs.numbers(name, table[name]) for name in _LIMITS])
    inputs.refuse(values[0] < 0, "estimate", values[0], "cannot be negative. Is that a logarithm?")
    values = np.maximum(values, 0)  # a Wald limit of an SMR can be negative
    disordered = (values[0] < values[1]) | (values[0] > values[2])
    inputs.refuse(disordered, "estimate", values[0], "must lie between lower and upper.")
    ratio, low, high = _risk_ratios(values, table["measure"].to_numpy(), rare)
    nearer = np.where(ratio >= 1, np.maximum(low, 1), np.minimum(high, 1))
    nearer = np.where((low <= 1) & (high >= 1), 1, np.where(np.isnan(ratio), np.nan, nearer))
    found = pd.DataFrame({"estimate": _e_value(ratio), "limit": _e_value(nearer)}, table.index)
    return found.iloc[0].rename("E-value") if is_single else found


def _read(given: Any, lower: Any, upper: Any, measure: str | None) -> tuple[pd.DataFrame, bool]:
    """The ratios with their limits and `measure`, and whether there is just one."""
    if not isinstance(given, pd.Series | pd.DataFrame) and hasattr(given, "effects"):
        given = given.effects()
    elif hasattr(given, "attributable_fraction") and hasattr(given, "ratio"):
        given = given.to_frame()
    is_row = isinstance(given, pd.Series) and set(_LIMITS) <= set(given.index)
    if not (is_row or isinstance(given, Estimate | pd.DataFrame)):
        lower, upper = (np.nan if limit is None else limit for limit in (lower, upper))
        arrays, index = inputs.aligned(estimate=given, lower=lower, upper=upper)
        table = pd.DataFrame(dict(zip(_LIMITS, map(np.ravel, arrays), strict=True)), index)
        return table.assign(measure=measure or "RR"), not arrays[0].ndim
    inputs.refuse_options("numbers; a result brings its own limits", lower=lower, upper=upper)
    if isinstance(given, Estimate):
        # The name of a comparison of curves goes on to its cause, time and groups.
        table = given.to_frame().assign(measure=re.split(" (?:of|at|against) ", given.name)[0])
        return _ratios(table, measure), not np.ndim(given.estimate)
    return _ratios(given.to_frame().T if is_row else given, measure), is_row


def _ratios(table: pd.DataFrame, measure: str | None) -> pd.DataFrame:
    """The rows that are ratios, with the code of their `measure`."""
    if not set(_LIMITS) <= set(table.columns):
        raise DataError("The table needs the columns estimate, lower and upper, as in effects().")
    names = [str(name) for name in table.get("measure", table.index)]
    tidy = [name.lower().replace("_", " ").removeprefix("pooled ") for name in names]
    codes = pd.Series([_MEASURES.get(name) for name in tidy], dtype=object)
    if codes.isna().all() and "measure" not in table:
        if measure is None:
            raise DataError('The table does not say what it holds. Give measure=, such as "RR".')
        return table.assign(measure=measure)
    if measure is not None:
        codes = codes.where(codes == measure)
    if codes.isna().all():
        wanted = measure or "a risk, rate, odds or hazard ratio"
        raise DataError(
            f"The E-value is asked of {wanted}, but this is {listing(dict.fromkeys(names))}. Give "
            "the ratio, such as risk_ratio() or pooled_ratio(), or its numbers."
        )
    return table.assign(measure=codes.to_numpy())[codes.notna().to_numpy()]


@np.errstate(divide="ignore", invalid="ignore")
def _risk_ratios(ratios: FloatArray, measures: Any, rare: bool | None) -> FloatArray:
    """For a common outcome, sqrt(OR) and (1 - 0.5^sqrt(HR)) / (1 - 0.5^sqrt(1/HR))."""
    is_odds, is_hazard = measures == "OR", measures == "HR"
    if rare is None and (is_odds | is_hazard).any():
        raise DataError(
            "The E-value of an odds or hazard ratio depends on how common the outcome is. Give "
            "rare=True if under about 15% of people have it by the end of follow-up, and "
            "rare=False if more do."
        )
    if rare:
        return ratios
    root = np.sqrt(ratios)
    from_hazards = (1 - 0.5**root) / (1 - 0.5 ** (1 / root))
    return np.where(is_odds, root, np.where(is_hazard, from_hazards, ratios))


@np.errstate(divide="ignore")
def _e_value(risk_ratio: FloatArray) -> FloatArray:
    size = np.maximum(risk_ratio, 1 / risk_ratio)
    return np.asarray(size + np.sqrt(size * (size - 1)))

"""From a list of fits to a pooled one, once their coefficients are known to mean the same."""

import pickle
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from epimodels.answers.regression import RegressionResults
from epimodels.answers.results import Results
from epimodels.answers.survival import SurvivalResults
from epimodels.data.levels import show_values
from epimodels.design import Factor, Recipe
from epimodels.design.coding import coded_again
from epimodels.errors import DataError
from epimodels.sampling.sample import SampleFrame
from epimodels.study.pooling.results import PooledRegression, PooledResults, PooledSurvival
from epimodels.study.pooling.rules import Pooled


def pool(fits: Iterable[Any], *, df: float | None = None) -> Any:
    """Combine the fits to several imputations by Rubin's rules. In R: ``mice::pool``.

    Each fit brings the covariance that it asked for. If knots, centres or breaks were found from an
    imputed column, the later fits are made again with those of the first, so that a coefficient
    means the same in all.

    Parameters
    ----------
    fits : iterable of fits
        One model, fitted to each completed data set or to a sample made from it.
    df : float, optional
        The degrees of freedom had nothing been missing. By default a fit's own, such as a survey's,
        or else the rows less the coefficients, or for a Cox model the events less them.

    Returns
    -------
    PooledResults
        It answers like a fit wherever Wald's method serves, and has `df`, `fmi` and `fits`.

    Examples
    --------
    >>> import epimodels as em
    >>> nhefs = em.datasets.load("nhefs")[["death", "qsmk", "age", "sbp"]]
    >>> imputed = em.impute(nhefs, 5, seed=1)
    >>> fit = em.pool(em.Binomial("death ~ qsmk + age + sbp", data).fit() for data in imputed)
    >>> fit.nobs, fit.params.round(1)["age"].item()
    (1629, 0.1)
    """
    if df is not None and not (isinstance(df, Real) and df > 0):
        raise ValueError(f"df={df!r} must be a positive number, or np.inf for a large study.")
    first, *others = _read_fits(fits)
    shared: dict[str, None] = {}
    for k, fit in enumerate(others):
        _check_alike(first, fit, k + 2)
        if isinstance(first, RegressionResults):
            labels = _learned_apart(first.model._frame.recipe, fit.model._frame.recipe)
            others[k] = _with_coding_of(first, fit, labels) if labels else fit
            shared |= dict.fromkeys(labels)
        _check_aliased(first, others[k], k + 2)
    every, own = (first, *others), first._fit
    complete_df = float(np.min([_complete_df(fit) for fit in every]) if df is None else df)
    kind = PooledRegression if isinstance(first, RegressionResults) else PooledResults
    kind = PooledSurvival if isinstance(first, SurvivalResults) else kind
    pooled = Pooled(own.problem, own.space, own.sandwich, [f._fit for f in every], complete_df)
    results = kind(first.model, pooled, first._options)
    vars(results).update(fits=every, _shared=list(shared), _pool=partial(pool, df=df))
    return results


def _read_fits(given: Any) -> list[Any]:
    fits = list(given) if isinstance(given, Iterable) else [given]
    for fit in fits:
        if not isinstance(fit, Results) or isinstance(fit, PooledResults):
            remedy = (
                "Call its fit() first" if hasattr(fit, "fit") else "Fit a model to each data set"
            )
            raise TypeError(f"pool takes a list of fits; got a {type(fit).__name__}. {remedy}.")
    if len(fits) < 2:
        raise ValueError(f"pool needs the fits to two or more imputations; got {len(fits)}.")
    return fits


def _check_alike(first: Any, fit: Any, number: int) -> None:
    ours, theirs = _description(first), _description(fit)
    for what, value in ours.items():
        if value != (other := theirs.get(what, ())):
            odd = [name for name in (*value, *other) if (name in value) != (name in other)]
            raise DataError(
                f"Fits 1 and {number} differ in their {what}: {show_values(odd or other)}. Fit one "
                "formula to all imputations. If a level or a break occurs in only some, merge "
                "levels, or write the breaks as numbers."
            )


def _description(fit: Any) -> dict[str, Sequence[str]]:
    found = {"model": [type(fit.model).__name__], "coefficients": fit._fit.problem.names}
    if isinstance(fit, RegressionResults):
        frame = fit.model._sample
        found["measure"] = [fit._measure.effect, getattr(fit.model, "event", "")]
        found["outcome"] = [frame.response.name] if frame.response else []
        plan = frame.recipe._coding.plan
        found["strata or offset"] = [node.label for node in plan.all_nodes(("strata", "offset"))]
        found["person-time"] = ["time="] * bool(plan.nodes("time"))
        for term in frame.recipe.terms:
            for label in term.variables:
                if isinstance(factor := frame.variables[label], Factor):
                    found[f"levels of {label}"] = factor.levels
    return found


def _check_aliased(first: Any, fit: Any, number: int) -> None:
    problem = first._fit.problem
    if (odd := problem.coordinates.aliased != fit._fit.problem.coordinates.aliased).any():
        raise DataError(
            f"{problem.describe(odd)} can be estimated in only one of fits 1 and {number}, so the "
            "other coefficients differ in meaning. Merge sparse levels, or drop the term."
        )


def _learned_apart(ours: Recipe, theirs: Recipe) -> list[str]:
    """The variables whose knots, centres or the like differ between two fits."""
    first, second = (r._coding.memory.learned | r._coding.memory.constants for r in (ours, theirs))
    differ = [key for key, value in first.items() if not _same(value, second.get(key))]
    return [
        label
        for label, variable in ours._coding.plan.outline.variables.items()
        for parts in [{node.label for node in variable.walk() if node.kind != "name"}]
        if any(key.startswith(part) for key in differ for part in parts)
    ]


def _same(first: Any, second: Any) -> bool:
    try:
        return first is second or pickle.dumps(first) == pickle.dumps(second)
    except Exception:  # a function of the caller's, which has learned nothing from the data
        return True


def _with_coding_of(first: Any, fit: Any, labels: list[str]) -> Any:
    frame, recipe = fit.model._in_memory("Sharing knots"), first.model._frame.recipe
    frame = coded_again(frame, recipe, labels)
    if isinstance(frame, SampleFrame) and frame.everyone is not None:
        frame = replace(frame, everyone=coded_again(frame.everyone, recipe, labels))
    return fit._refit(fit.model._with_frame(frame), fit._options)


def _complete_df(fit: Any) -> float:
    own, problem = fit._fit, fit._fit.problem
    if not np.isinf(own.df):
        return float(own.df)
    size = problem.bic_size or problem.nobs
    # A saturated table has none left, and is taken for a large study.
    return float(size - own.parameters) if size > own.parameters else np.inf

"""The summary of any fit with a penalty, in which a smooth term is one line."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import ModelFrame, Surv
from epimodels.likelihood import hypotheses
from epimodels.likelihood.problem import Term
from epimodels.report import Summary
from epimodels.report.samples import sample_summary, smooth_blocks


def smooth_terms(results: Any) -> pd.DataFrame:
    """Each smooth term's effective degrees of freedom, and Wald's test that it is flat."""
    fit, rows = results._fit, {}
    problem = fit.problem
    lost = problem.penalty.lost(results._maximum.bread) if problem.smooths else []
    for (name, columns, _), taken in zip(problem.smooths, lost, strict=True):
        flat = problem.coordinates.span(problem.without(Term(name, (), columns)))
        test = hypotheses.wald(fit, flat)
        count = np.count_nonzero(~problem.coordinates.aliased[columns])
        rows[name] = [count - taken, test.statistic, test.df, test.pvalue]
    headings = ["edf", "statistic", "df", "pvalue"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), headings, float)


def smooth_summary(results: Any, alpha: float = 0.05) -> Summary:
    basis = results._fit.problem.smooth_names
    likelihood = (
        f"Log-likelihood: {results.llf:.3f}   AIC: {results.aic:.3f}, "
        f"on {round(results._fit.parameters, 2):g} degrees of freedom"
    )
    own = results._facts(alpha) if hasattr(results, "_facts") else []
    facts = [*own, *[likelihood] * bool(np.isfinite(results.llf))]
    frame = results.model._frame
    if (
        isinstance(frame, ModelFrame)
        and isinstance(surv := frame.response, Surv)
        and not surv.cause
    ):
        events = surv.event if frame.weights is None else surv.event & (frame.weights > 0)
        facts.insert(0, f"Number of events: {np.count_nonzero(events)}")
    if (dispersion := results._maximum.dispersion) != 1:
        facts.append(f"Dispersion: {dispersion:.5g}")
    is_f = bool(np.isfinite(results._fit.df))
    return sample_summary(
        call=results.model._call(),
        n=results.nobs,
        n_missing=results.model._frame.n_missing,
        coefficients=results._coefficients().drop(basis),
        statistic="t" if is_f else "z",
        effects=results.effects(method="wald", alpha=alpha).drop(basis),
        alpha=alpha,
        wald=None,
        further=[*smooth_blocks(smooth_terms(results), is_f), *[""] * bool(facts), *facts],
        notes=results._notes(),
    )

"""The summary of any fit to a sample.

A model's own summary has deviances, likelihood-ratio tests and naive errors, which take the weights
to be counts. So all models share this one, which has only what allows for the design.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from epimodels.answers.smooth_summary import smooth_summary
from epimodels.report import Summary
from epimodels.report.samples import sample_summary

Method = TypeVar("Method", bound=Callable[..., Summary])


def unless_of_sample(own: Method) -> Method:
    """A model's `summary` method, made to give way to this one for a sample or a penalty."""

    @wraps(own)
    def summary(results: Any, **options: Any) -> Summary:
        if results._fit.problem.smooths:
            return smooth_summary(results, **options)
        return own(results, **options) if results._drawn is None else _summary(results, **options)

    return cast(Method, summary)


def _summary(results: Any, alpha: float = 0.05) -> Summary:
    facts = results._facts(alpha) if hasattr(results, "_facts") else []
    return sample_summary(
        call=results.model._call(),
        n=results.nobs,
        n_missing=results.model._frame.n_missing,
        coefficients=results._coefficients(),
        statistic="z" if np.isinf(results._fit.df) else "t",
        effects=results.effects(alpha=alpha),
        alpha=alpha,
        wald=results.wald_test() if results.df_model else None,
        further=["", *facts] if facts else (),
        notes=results._notes(),
    )

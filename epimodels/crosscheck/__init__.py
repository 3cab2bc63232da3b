"""A fit beside the closed-form estimator that answers the same question."""

import warnings

import numpy as np
import pandas as pd

from epimodels.answers.regression import RegressionResults
from epimodels.answers.results import Results
from epimodels.answers.row_levels import LevelResults
from epimodels.crosscheck.groups import no_closed_form
from epimodels.crosscheck.outcomes import (
    group_means,
    one_risk_period,
    risks_or_rates,
    table_of_levels,
)
from epimodels.crosscheck.survival import (
    constant_rates,
    groups_in_risk_sets,
    null_causes,
    null_cox,
    one_cause,
    two_states,
)
from epimodels.design import Interval, ModelFrame
from epimodels.errors import DataWarning
from epimodels.estimators.survival.states import MultiState
from epimodels.models.cause_specific import CauseSpecificResults
from epimodels.models.fine_gray import FineGrayResults
from epimodels.models.piecewise import PiecewiseExponential
from epimodels.models.poisson import Poisson
from epimodels.models.results.gaussian import GaussianResults
from epimodels.models.results.glm import GlmResults
from epimodels.models.results.negative_binomial import NegativeBinomialResults
from epimodels.models.results.poisson_strata import StratifiedResults
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.results import PartialResults
from epimodels.models.risk_sets.timed import timed_labels
from epimodels.models.weibull import Exponential

_TOLERANCE = 1e-6


def crosscheck(fit: Results | MultiState) -> pd.DataFrame:
    """Put a fit beside its closed form, which is computed without any model code.

    Parameters
    ----------
    fit : results
        A Poisson, binomial, exponential or piecewise-exponential fit with a coefficient for every
        group; a Cox fit of groups or of no covariate; or a conditional logistic fit of groups.
        A linear, negative binomial, multinomial or two-level ordinal fit with a coefficient for
        every group; an ordinal fit of no covariate; a self-controlled series with one risk period.
        A `CauseSpecificCox` fit of groups or of no covariate, or the curves of `multistate` with
        two states. A `FineGray` fit of one cause is set beside the Cox model instead. Any other
        has no closed form, and a `ValueError` says why.

    Returns
    -------
    DataFrame
        `measure`, `model`, `closed_form`, `model_se`, `closed_form_se`, and whether they `agree`
        to six digits. The scales are those of `effects`. Under a robust covariance or an estimated
        dispersion `closed_form_se` is NaN, and only the estimates are compared.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Poisson('xst == "Dead" ~ grade', em.datasets.load("brca"), time="tox").fit()
    >>> em.crosscheck(fit).round(4)
                    measure   model  closed_form  model_se  closed_form_se  agree
    (Intercept)        rate  0.0414       0.0414    0.0618          0.0618   True
    grade3       rate ratio  1.6308       1.6308    0.0693          0.0693   True
    """
    if isinstance(fit, MultiState):
        return _judged(two_states(fit))
    if not isinstance(fit, Results):
        raise TypeError(f"crosscheck takes a fit, not a {type(fit).__name__}. Call .fit() first.")
    if not isinstance(fit, RegressionResults):
        raise no_closed_form("a likelihood of one's own can have any shape")
    frame = fit.model._in_memory("crosscheck")
    if frame.weights is not None:
        frame = frame.take(frame.weights > 0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", DataWarning)  # about Wald limits, which are not used
        table = _side_by_side(fit, frame)
    is_quasi = fit._maximum.dispersion != 1 and not isinstance(fit, GaussianResults)
    if fit.cov_type != "nonrobust" or is_quasi:
        table["closed_form_se"] = np.nan
    return _judged(table)


def _judged(table: pd.DataFrame) -> pd.DataFrame:
    model, closed, model_se, closed_se = table.to_numpy()[:, 1:].astype(float).T
    # A difference that is 0 has no digits, so it is judged against its standard error.
    floor = 1e-12 + 1e-9 * np.nan_to_num(model_se, posinf=0.0)
    same = np.isclose(model, closed, _TOLERANCE, floor) | (np.isnan(closed) & np.isinf(model_se))
    same_se = np.isclose(model_se, closed_se, _TOLERANCE, 0.0) | np.isnan(closed_se)
    return table.assign(agree=same & same_se)


def _side_by_side(fit: RegressionResults, frame: ModelFrame) -> pd.DataFrame:
    if fit._fit.problem.smooths:
        raise no_closed_form("the penalty of a spline moves the estimates")
    if isinstance(fit, FineGrayResults):
        return one_cause(fit, frame)
    takes_offset = isinstance(fit.model, Poisson) and fit.model.link == "log"
    if frame.offset is not None and not takes_offset:
        raise no_closed_form("only the offset of a Poisson model with the log link is person-time")
    if isinstance(fit, GaussianResults | NegativeBinomialResults):
        return group_means(fit, frame)
    if isinstance(fit, LevelResults):
        return table_of_levels(fit, frame)
    if isinstance(fit, StratifiedResults):
        return one_risk_period(fit, frame)
    if isinstance(fit, GlmResults):
        return risks_or_rates(fit, frame)
    if isinstance(frame.response, Interval):
        raise no_closed_form(
            "with left or interval censoring, even a rate is found only by iteration"
        )
    if isinstance(fit, PartialResults) and (
        fit._options.get("firth") or timed_labels(frame.recipe)
    ):
        raise no_closed_form("Firth's penalty and tt() terms are fitted only by iteration")
    if isinstance(fit.model, Exponential | PiecewiseExponential):
        return constant_rates(fit, frame)
    if not isinstance(fit, PartialResults):
        raise no_closed_form(
            "a shape or scale is found only by iteration. Check an Exponential fit"
        )
    if fit._fit.problem.rank:
        return groups_in_risk_sets(fit, frame)
    if not isinstance(fit, CoxResults):
        raise no_closed_form("the model has no coefficient")
    return (null_causes if isinstance(fit, CauseSpecificResults) else null_cox)(fit, frame)

"""Closed forms for risks, counts, means and categories."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.regression import RegressionResults
from epimodels.answers.row_levels import LevelResults
from epimodels.crosscheck.groups import (
    Levels,
    beside,
    no_closed_form,
    patterns_of,
    rate_levels,
    saturated,
    strata_of,
)
from epimodels.design import Counts, ModelFrame
from epimodels.estimators import odds, risk
from epimodels.models.poisson import Poisson
from epimodels.models.results.glm import GlmResults
from epimodels.models.results.negative_binomial import NegativeBinomialResults
from epimodels.models.results.ordinal import OrdinalResults
from epimodels.models.results.poisson_strata import StratifiedResults


def risks_or_rates(fit: GlmResults, frame: ModelFrame) -> pd.DataFrame:
    if fit._options["firth"]:
        raise no_closed_form("Firth's penalty moves the estimates. Fit without firth=True")
    response, is_rate = frame.response, isinstance(fit.model, Poisson)
    if isinstance(response, Counts):
        cases, size = response.cases, response.cases + response.noncases
    else:
        cases = frame.numeric_outcome()
        size = np.ones(frame.n) if frame.time is None else frame.time
    size = size if frame.offset is None else size * np.exp(frame.offset)
    weights = 1.0 if frame.weights is None else frame.weights
    groups, design = patterns_of(frame)
    cases, size = np.array([np.bincount(groups, weights * part) for part in (cases, size)], float)
    cases, size, design = cases[size > 0], size[size > 0], design[size > 0]
    levels = (rate_levels if is_rate else _risks)(cases, size, fit._likelihood.link)
    return saturated(fit, design, levels)


def group_means(fit: RegressionResults, frame: ModelFrame) -> pd.DataFrame:
    """With the pooled variance, or for counts that of the fit's own theta."""
    y, (groups, design) = frame.numeric_outcome(), patterns_of(frame)
    weights = np.ones(frame.n) if frame.weights is None else frame.weights
    sizes = np.bincount(groups, weights)
    means = np.bincount(groups, weights * y) / sizes
    if not isinstance(fit, NegativeBinomialResults):
        variance = weights @ (y - means[groups]) ** 2 / np.float64(frame.n - len(sizes))
        return saturated(fit, design, Levels(means, np.sqrt(variance / sizes)))
    time = pd.Series(1.0 if frame.time is None else frame.time, range(frame.n)).groupby(groups)
    if not np.allclose(time.min(), time.max(), rtol=1e-12, atol=0):
        raise no_closed_form("theta decides how rows of unequal person-time are weighted")
    errors = np.sqrt((1 / means + fit._alpha[0]) / sizes)
    return saturated(fit, design, Levels(np.log(means / time.max().to_numpy()), errors))


def table_of_levels(fit: LevelResults, frame: ModelFrame) -> pd.DataFrame:
    """The odds in the table of groups by the outcome's levels."""
    (groups, design), outcome = patterns_of(frame), frame.factor_outcome()
    count = len(outcome.levels)
    cells = np.bincount(groups * count + outcome.codes, frame.weights, len(design) * count)
    first, *others = table = cells.reshape(-1, count).T
    if not isinstance(fit, OrdinalResults):
        pairs = zip(others, fit._fit.problem.predictors.values(), strict=True)
        return pd.concat([saturated(fit, design, _log_odds(n, first), part) for n, part in pairs])
    if count == 2:
        design = np.column_stack([design, -np.ones(len(design))])
        return saturated(fit, design, _log_odds(others[0], first))
    if len(design) > 1:
        raise no_closed_form(
            "an odds ratio that several cut points share is found only by iteration"
        )
    below = np.cumsum(table)[:-1]
    return beside(
        fit.effects(method="wald").tail(count - 1), *_log_odds(below, table.sum() - below)
    )


def one_risk_period(fit: StratifiedResults, frame: ModelFrame) -> pd.DataFrame:
    """If all strata spend the same share of their time exposed, their tables can be added up."""
    (groups, design), estimated = patterns_of(frame), ~fit._fit.problem.coordinates.aliased
    values, groups = np.unique(design[:, estimated].sum(axis=1)[groups], return_inverse=True)
    if estimated.sum() != 1 or len(values) != 2:
        raise no_closed_form("within strata, only one exposure of two levels has one")
    weights = np.ones(frame.n) if frame.weights is None else frame.weights
    time = np.exp(0.0 if frame.offset is None else frame.offset)
    time = time if frame.time is None else time * frame.time
    cells, size = 2 * strata_of(frame) + groups, 2 * len(frame.strata_levels or ())
    events, time = (
        np.bincount(cells, weights * part, size).reshape(-1, 2)
        for part in (frame.numeric_outcome(), time)
    )
    informative = events.any(axis=1) & time.all(axis=1)
    ratios = time[informative, 1] / time[informative, 0]
    if not np.allclose(ratios, ratios[0], rtol=1e-9, atol=0):
        raise no_closed_form("its strata spend different shares of their time exposed")
    found, gap = _log_odds(*events[informative].sum(axis=0)[::-1]), np.ptp(values)
    ratio = (np.exp(found.value) / ratios[0]) ** (1 / gap)
    return beside(fit.effects(method="wald")[estimated], ratio, found.se / gap)


def _log_odds(these: Any, those: Any) -> Levels:
    return Levels(np.log(these / those), np.sqrt(1 / these + 1 / those))


def _risks(cases: Any, people: Any, link: str) -> Levels:
    if link == "logit":
        found = odds(cases, people)
        return Levels(np.log(found.estimate), found.se)
    found = risk(cases, people)
    p, se = found.estimate, np.sqrt(found.estimate * (1 - found.estimate) / people)
    if link == "identity":
        return Levels(p, se)
    value = p if link == "log" else -np.log1p(-p)
    slope = 1 / value if link == "log" else 1 / (value * (1 - p))
    return Levels(np.log(value), np.where(np.isfinite(np.log(value)), slope * se, np.inf))

"""A fit beside the closed-form estimator that answers the same question."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.regression import RegressionResults
from epimodels.answers.results import Results
from epimodels.answers.row_levels import LevelResults
from epimodels.design import Counts, Factor, Interval, ModelFrame
from epimodels.errors import DataWarning
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators import mantel_haenszel, odds, rate, risk
from epimodels.estimators.survival import aalen_johansen, kaplan_meier, nelson_aalen, person_time
from epimodels.estimators.survival.rank_test import statistic_under_ties
from epimodels.estimators.survival.risk_sets import FollowUp
from epimodels.estimators.survival.states import MultiState
from epimodels.models.cause_specific import CauseSpecificResults
from epimodels.models.cox import CoxPH
from epimodels.models.fine_gray import FineGrayResults
from epimodels.models.gaussian_results import GaussianResults
from epimodels.models.glm_results import GlmResults
from epimodels.models.negative_binomial_results import NegativeBinomialResults
from epimodels.models.ordinal_results import OrdinalResults
from epimodels.models.piecewise import PiecewiseExponential
from epimodels.models.poisson import Poisson
from epimodels.models.poisson_strata import StratifiedResults
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.prediction import until
from epimodels.models.risk_sets.results import PartialResults
from epimodels.models.risk_sets.timed import timed_labels
from epimodels.models.weibull import Exponential
from epimodels.sampling.variance import Clusters

_TOLERANCE = 1e-6
_FOLLOW_UP = "Surv(start, stop, event) ~ group"


class Levels(NamedTuple):
    """Each group's risk, odds or rate on the scale of the link, with its standard error."""

    value: FloatArray
    se: FloatArray


def crosscheck(fit: Results | MultiState) -> pd.DataFrame:
    """Put a fit beside its closed form, which is computed without any model code.

    Parameters
    ----------
    fit : results
        A Poisson, binomial, exponential or piecewise-exponential fit with a coefficient for every
        group; a Cox fit of groups or of no covariate; or a conditional logistic fit of groups.
        A linear, negative binomial, multinomial or two-level ordinal fit with a coefficient for
        every group; an ordinal fit of no covariate; a self-controlled series with one risk period.
        A `CauseSpecificCox` fit of groups or of no covariate, a `FineGray` fit of one cause, or
        the curves of `multistate` with two states. Any other has no closed form, and a
        `ValueError` says why.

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
        return _judged(_two_states(fit))
    if not isinstance(fit, Results):
        raise TypeError(f"crosscheck takes a fit, not a {type(fit).__name__}. Call .fit() first.")
    if not isinstance(fit, RegressionResults):
        raise _none("a likelihood of one's own can have any shape")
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
        raise _none("the penalty of a spline moves the estimates")
    if isinstance(fit, FineGrayResults):
        return _one_cause(fit, frame)
    takes_offset = isinstance(fit.model, Poisson) and fit.model.link == "log"
    if frame.offset is not None and not takes_offset:
        raise _none("only the offset of a Poisson model with the log link is person-time")
    if isinstance(fit, GaussianResults | NegativeBinomialResults):
        return _group_means(fit, frame)
    if isinstance(fit, LevelResults):
        return _table_of_levels(fit, frame)
    if isinstance(fit, StratifiedResults):
        return _one_risk_period(fit, frame)
    if isinstance(fit, GlmResults):
        return _glm(fit, frame)
    if isinstance(frame.response, Interval):
        raise _none("with left or interval censoring, even a rate is found only by iteration")
    if isinstance(fit, PartialResults) and (
        fit._options.get("firth") or timed_labels(frame.recipe)
    ):
        raise _none("Firth's penalty and tt() terms are fitted only by iteration")
    if isinstance(fit.model, Exponential | PiecewiseExponential):
        return _constant_rates(fit, frame)
    if not isinstance(fit, PartialResults):
        raise _none("a shape or scale is found only by iteration. Check an Exponential fit")
    if fit._fit.problem.rank:
        return _groups_in_risk_sets(fit, frame)
    if not isinstance(fit, CoxResults):
        raise _none("the model has no coefficient")
    return (_null_causes if isinstance(fit, CauseSpecificResults) else _null_cox)(fit, frame)


def _none(reason: str) -> ValueError:
    return ValueError(f"This fit has no closed form: {reason}.")


def _glm(fit: GlmResults, frame: ModelFrame) -> pd.DataFrame:
    if fit._options["firth"]:
        raise _none("Firth's penalty moves the estimates. Fit without firth=True")
    response, is_rate = frame.response, isinstance(fit.model, Poisson)
    if isinstance(response, Counts):
        cases, size = response.cases, response.cases + response.noncases
    else:
        cases = frame.numeric_outcome()
        size = np.ones(frame.n) if frame.time is None else frame.time
    size = size if frame.offset is None else size * np.exp(frame.offset)
    weights = 1.0 if frame.weights is None else frame.weights
    groups, design = _patterns(frame)
    cases, size = np.array([np.bincount(groups, weights * part) for part in (cases, size)], float)
    cases, size, design = cases[size > 0], size[size > 0], design[size > 0]
    levels = (_rates if is_rate else _risks)(cases, size, fit._likelihood.link)
    return _saturated(fit, design, levels)


def _group_means(fit: RegressionResults, frame: ModelFrame) -> pd.DataFrame:
    """With the pooled variance, or for counts that of the fit's own theta."""
    y, (groups, design) = frame.numeric_outcome(), _patterns(frame)
    weights = np.ones(frame.n) if frame.weights is None else frame.weights
    sizes = np.bincount(groups, weights)
    means = np.bincount(groups, weights * y) / sizes
    if not isinstance(fit, NegativeBinomialResults):
        variance = weights @ (y - means[groups]) ** 2 / np.float64(frame.n - len(sizes))
        return _saturated(fit, design, Levels(means, np.sqrt(variance / sizes)))
    time = pd.Series(1.0 if frame.time is None else frame.time, range(frame.n)).groupby(groups)
    if not np.allclose(time.min(), time.max(), rtol=1e-12, atol=0):
        raise _none("theta decides how rows of unequal person-time are weighted")
    errors = np.sqrt((1 / means + fit._alpha[0]) / sizes)
    return _saturated(fit, design, Levels(np.log(means / time.max().to_numpy()), errors))


def _table_of_levels(fit: LevelResults, frame: ModelFrame) -> pd.DataFrame:
    """The odds in the table of groups by the outcome's levels."""
    (groups, design), outcome = _patterns(frame), frame.factor_outcome()
    count = len(outcome.levels)
    cells = np.bincount(groups * count + outcome.codes, frame.weights, len(design) * count)
    first, *others = table = cells.reshape(-1, count).T
    if not isinstance(fit, OrdinalResults):
        pairs = zip(others, fit._fit.problem.predictors.values(), strict=True)
        return pd.concat([_saturated(fit, design, _log_odds(n, first), part) for n, part in pairs])
    if count == 2:
        design = np.column_stack([design, -np.ones(len(design))])
        return _saturated(fit, design, _log_odds(others[0], first))
    if len(design) > 1:
        raise _none("an odds ratio that several cut points share is found only by iteration")
    below = np.cumsum(table)[:-1]
    return _table(
        fit.effects(method="wald").tail(count - 1), *_log_odds(below, table.sum() - below)
    )


def _log_odds(these: Any, those: Any) -> Levels:
    return Levels(np.log(these / those), np.sqrt(1 / these + 1 / those))


def _one_risk_period(fit: StratifiedResults, frame: ModelFrame) -> pd.DataFrame:
    """If all strata spend the same share of their time exposed, their tables can be added up."""
    (groups, design), estimated = _patterns(frame), ~fit._fit.problem.coordinates.aliased
    values, groups = np.unique(design[:, estimated].sum(axis=1)[groups], return_inverse=True)
    if estimated.sum() != 1 or len(values) != 2:
        raise _none("within strata, only one exposure of two levels has one")
    weights = np.ones(frame.n) if frame.weights is None else frame.weights
    time = np.exp(0.0 if frame.offset is None else frame.offset)
    time = time if frame.time is None else time * frame.time
    cells, size = 2 * _strata(frame) + groups, 2 * len(frame.strata_levels or ())
    events, time = (
        np.bincount(cells, weights * part, size).reshape(-1, 2)
        for part in (frame.numeric_outcome(), time)
    )
    informative = events.any(axis=1) & time.all(axis=1)
    ratios = time[informative, 1] / time[informative, 0]
    if not np.allclose(ratios, ratios[0], rtol=1e-9, atol=0):
        raise _none("its strata spend different shares of their time exposed")
    found, gap = _log_odds(*events[informative].sum(axis=0)[::-1]), np.ptp(values)
    ratio = (np.exp(found.value) / ratios[0]) ** (1 / gap)
    return _table(fit.effects(method="wald")[estimated], ratio, found.se / gap)


def _rates(cases: Any, time: Any, link: str) -> Levels:
    found = rate(cases, time)
    if link == "log":
        return Levels(np.log(found.estimate), found.se)
    return Levels(found.estimate, np.sqrt(cases) / time)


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


def _constant_rates(fit: RegressionResults, frame: ModelFrame) -> pd.DataFrame:
    """Events over person-time, in each covariate pattern, stratum and interval."""
    breaks = fit.model.breaks if isinstance(fit.model, PiecewiseExponential) else []
    patterns, design = _patterns(frame)
    strata, width = len(frame.strata_levels or [""]), len(breaks) + 1
    keys, groups = np.unique(patterns * strata + _strata(frame), return_inverse=True)
    formula, data = _follow_up(frame, groups)
    table = person_time(formula, data, breaks=breaks or None, weights="weight")
    followed = np.flatnonzero(table["time"] > 0)
    pattern, stratum = np.divmod(keys[followed // width], strata)
    design = design[pattern]
    if isinstance(fit.model, PiecewiseExponential):
        design = np.hstack([np.eye(strata * width)[stratum * width + followed % width], design])
    cases, time = table[["events", "time"]].to_numpy()[followed].T
    return _saturated(fit, design, _rates(cases, time, "log"))


def _saturated(
    fit: RegressionResults, design: FloatArray, levels: Levels, part: slice = slice(None)
) -> pd.DataFrame:
    """With a coefficient for every group, each is a fixed contrast of the groups' own levels."""
    effects = fit.effects(method="wald").iloc[part]
    estimated = ~fit._fit.problem.coordinates.aliased[fit._fit.problem.listed][part]
    _check_saturated(len(design), int(estimated.sum()))
    contrasts = np.linalg.inv(design[:, estimated])
    used = np.abs(contrasts) > 1e-10 * np.abs(contrasts).max(axis=1, keepdims=True)
    value = np.where(used, contrasts * levels.value, 0.0).sum(axis=1)
    se = np.sqrt(np.where(used, (contrasts * levels.se) ** 2, 0.0).sum(axis=1))
    value = np.where(fit._are_ratios[part][estimated], np.exp(value), value)
    return _table(effects[estimated], value, se)


def _check_saturated(groups: int, coefficients: int) -> None:
    if groups != coefficients:
        raise _none(
            f"its covariates make {groups:,} groups, more than it has coefficients for, so it "
            "smooths or adjusts, which takes iteration. Check a model with one factor, or with "
            "factors and all their interactions. mantel_haenszel adjusts too, but by other weights"
        )


def _groups_in_risk_sets(fit: PartialResults, frame: ModelFrame) -> pd.DataFrame:
    """The score test as the log-rank test, and for matched pairs the odds ratio too."""
    if frame.weights is not None and (frame.weights != 1).any():
        raise _none("the log-rank test takes no weights")
    groups, design = _patterns(frame)
    _check_saturated(len(design), fit._fit.problem.rank + 1)
    rows = fit._kernel.read(frame)
    follow_up = FollowUp(rows.start, rows.stop, rows.event.astype(np.int8), None, None)
    assert isinstance(fit.model, PartialModel)
    closed = statistic_under_ties(follow_up, groups, rows.stratum, fit.model.ties)
    trusting = fit._refit(fit.model, fit._options | {"cov_type": "nonrobust"})
    is_cox = isinstance(fit, CoxResults)
    name = "log-rank chi-square" if is_cox else "Mantel-Haenszel chi-square"
    row = {"measure": name, "estimate": trusting.score_test().statistic, "se": np.nan}
    table = _table(pd.DataFrame(row, ["score test"]), closed, np.nan)
    sizes, cases = (np.bincount(rows.codes, part) for part in (None, rows.event))
    informative = (cases > 0) & (cases < sizes)
    if is_cox or design.shape != (2, 1) or (sizes[informative] != 2).any():
        return table
    cells = np.bincount(4 * rows.codes + 2 * (1 - groups) + ~rows.event, minlength=4 * len(sizes))
    pooled = mantel_haenszel(cells.reshape(-1, 2, 2)[informative]).odds_ratio()
    gap = float(design[1, 0] - design[0, 0])
    return pd.concat([_table(fit.effects(), pooled.estimate ** (1 / gap), pooled.se / gap), table])


def _null_cox(fit: CoxResults, frame: ModelFrame) -> pd.DataFrame:
    """The baseline as Nelson and Aalen's sum. Under Efron's rule tied events leave one by one."""
    strata, first, groups = np.unique(_strata(frame), return_index=True, return_inverse=True)
    formula, data = _follow_up(frame, groups)
    table = nelson_aalen(formula, data, weights="weight", robust=False).table.query("events > 0")
    value, se, group = table["estimate"], table["se"], table["group"].astype(int).to_numpy()
    if fit._kernel.efron and fit._kernel.events.number.max() > 1:
        if (data["weight"] != 1).any():
            raise _none("Nelson-Aalen has no rule for weighted ties. Use ties='breslow'")
        ends = np.array([table["at_risk"] - table["events"], table["at_risk"]]) + 1
        value, variance = (
            pd.Series(np.diff(special.polygamma(k, ends), axis=0)[0]).groupby(group).cumsum()
            for k in (0, 1)
        )
        se = np.sqrt(-variance)
    people, times = frame.take(first[group]), table["time"].to_numpy()
    hazard, error = fit._predictions.cumulative(people, until(people, times))
    index = pd.Index(times, name="time")
    if frame.strata is not None:
        labels = np.array(frame.strata.levels)[strata[group]]
        index = pd.MultiIndex.from_arrays([labels, times], names=["stratum", "time"])
    model = pd.DataFrame({"measure": "cumulative hazard", "estimate": hazard, "se": error}, index)
    return _table(model, np.asarray(value), np.asarray(se))


def _null_causes(fit: CoxResults, frame: ModelFrame) -> pd.DataFrame:
    """The risk as Aalen and Johansen's, at up to 20 event times of each stratum."""
    strata, first, groups = np.unique(_strata(frame), return_index=True, return_inverse=True)
    formula, data = _follow_up(frame, groups)
    assert isinstance(fit, CauseSpecificResults)
    data["event"] = np.where(fit.model._events(frame), 1, 2 * fit.model._failed(frame))
    censored = None if data["event"].all() else 0
    curves = aalen_johansen(formula, data, weights="weight", censored=censored).table
    curves = curves.query("cause == '1' and events > 0")
    parts = {}
    for group, table in curves.groupby(curves["group"].astype(int)):
        table = table.iloc[:: -(len(table) // -20)].set_index("time")
        hazard, error = fit._cumulative_hazard(frame.take(first[[group]]), table.index.to_numpy())
        own = {"measure": "risk", "estimate": -np.expm1(-hazard[0])}
        model = pd.DataFrame(own | {"se": error[0] * np.exp(-hazard[0])}, table.index)
        se = table["se"].where(table["se"] > 0) if frame.weights is None else np.nan
        parts[(frame.strata_levels or [""])[strata[group]]] = _table(model, table["estimate"], se)
    return parts[""] if frame.strata is None else pd.concat(parts, names=["stratum"])


def _one_cause(fit: FineGrayResults, frame: ModelFrame) -> pd.DataFrame:
    """With nothing to compete, the ratios are Cox's under Breslow's rule for ties."""
    if len(fit.model._causes) > 1 or not fit.df_model:
        raise _none("Fine-Gray is Cox's model only with one cause and some covariate")
    effects = fit.effects().loc[fit.params.notna()]
    formula, data = _follow_up(frame, _strata(frame))
    design = pd.DataFrame(frame.design()[:, fit.params.notna()]).add_prefix("x")
    formula = formula.replace("group", " + ".join(["strata(group)", *design]))
    data = data.assign(event=fit.model._events(frame)).join(design)
    cox = CoxPH(formula, data, ties="breslow", weights="weight", offset=frame.offset)
    robust = cox.fit(cov_type="HC0")
    se = robust.bse.to_numpy() if frame.weights is None else np.nan
    return _table(effects, np.exp(robust.params.to_numpy()), se)


def _two_states(curves: MultiState) -> pd.DataFrame:
    """The probability of the state that all start in, as Kaplan and Meier's."""
    left = curves.transitions.sum(axis=1) > 0
    if len(left) != 2 or left.all():
        raise _none("Kaplan-Meier has two states, and follows people only in the first")
    rows, sampling = curves._cohort.rows, curves._cohort.sampling
    data = pd.DataFrame({"stop": rows.stop, "event": rows.outcome > 0, "weight": rows.weight})
    data["start"] = rows.stop.min() - 1 if rows.start is None else rows.start
    data["group"] = np.array(curves._cohort.groups.labels)[curves._cohort.groups.codes]
    is_known = isinstance(sampling, Clusters)
    data["unit"] = sampling.codes[rows.positions] if isinstance(sampling, Clusters) else data.index
    closed = kaplan_meier(f"{_FOLLOW_UP} + cluster(unit)", data, weights="weight").table
    model = curves.table[curves.table["state"] == left.idxmax()]
    model, closed = (table.set_index(["group", "time"]) for table in (model, closed))
    closed = closed[closed["events"] > 0]
    model = model.reindex(closed.index).assign(measure="survival")
    return _table(model, closed["estimate"], closed["se"] if is_known else np.nan)


def _patterns(frame: ModelFrame) -> tuple[IntArray, FloatArray]:
    """Each row's group, (n,), and the distinct rows of the design in order, (groups, p)."""
    columns = [v.codes if isinstance(v, Factor) else v.values for v in frame.variables.values()]
    values = pd.DataFrame(np.column_stack([np.zeros(frame.n), *columns]))
    groups = values.groupby(list(values), sort=False).ngroup().to_numpy()
    first = np.unique(groups, return_index=True)[1]
    if len(first) > 1000 * (len(frame.recipe.names) + 1):
        _check_saturated(len(first), len(frame.recipe.names))
    design = np.column_stack([np.zeros(len(first)), frame.design(first)])
    design, merged = np.unique(design, axis=0, return_inverse=True)
    return merged.ravel()[groups], design[:, 1:]


def _strata(frame: ModelFrame) -> IntArray:
    return np.zeros(frame.n, int) if frame.strata is None else frame.strata.codes.astype(int)


def _follow_up(frame: ModelFrame, groups: IntArray) -> tuple[str, pd.DataFrame]:
    """The rows as plain data, with their formula."""
    surv, weight = frame.surv(), 1.0 if frame.weights is None else frame.weights
    columns = {"stop": surv.stop, "event": surv.event, "group": groups, "weight": weight}
    if surv.start is None:
        return _FOLLOW_UP.replace("start, ", ""), pd.DataFrame(columns)
    return _FOLLOW_UP, pd.DataFrame(columns | {"start": surv.start})


def _table(effects: pd.DataFrame, closed_form: Any, closed_form_se: Any) -> pd.DataFrame:
    columns = {"measure": effects["measure"], "model": effects["estimate"]}
    columns |= {"closed_form": closed_form, "model_se": effects["se"]}
    return pd.DataFrame(columns | {"closed_form_se": closed_form_se}, effects.index)

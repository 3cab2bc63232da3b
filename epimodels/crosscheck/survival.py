"""Closed forms for follow-up and matched sets."""

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.regression import RegressionResults
from epimodels.crosscheck.groups import (
    beside,
    check_saturated,
    no_closed_form,
    patterns_of,
    rate_levels,
    saturated,
    strata_of,
)
from epimodels.design import ModelFrame
from epimodels.estimate import IntArray
from epimodels.estimators import mantel_haenszel
from epimodels.estimators.survival import aalen_johansen, kaplan_meier, nelson_aalen, person_time
from epimodels.estimators.survival.rank_test import statistic_under_ties
from epimodels.estimators.survival.risk_sets import FollowUp
from epimodels.estimators.survival.states import MultiState
from epimodels.models.cause_specific import CauseSpecificResults
from epimodels.models.cox import CoxPH
from epimodels.models.fine_gray import FineGrayResults
from epimodels.models.piecewise import PiecewiseExponential
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.prediction import until
from epimodels.models.risk_sets.results import PartialResults
from epimodels.sampling.variance import Clusters

_FOLLOW_UP = "Surv(start, stop, event) ~ group"


def constant_rates(fit: RegressionResults, frame: ModelFrame) -> pd.DataFrame:
    """Events over person-time, in each covariate pattern, stratum and interval."""
    breaks = fit.model.breaks if isinstance(fit.model, PiecewiseExponential) else []
    patterns, design = patterns_of(frame)
    strata, width = len(frame.strata_levels or [""]), len(breaks) + 1
    keys, groups = np.unique(patterns * strata + strata_of(frame), return_inverse=True)
    formula, data = _follow_up(frame, groups)
    table = person_time(formula, data, breaks=breaks or None, weights="weight")
    followed = np.flatnonzero(table["time"] > 0)
    pattern, stratum = np.divmod(keys[followed // width], strata)
    design = design[pattern]
    if isinstance(fit.model, PiecewiseExponential):
        design = np.hstack([np.eye(strata * width)[stratum * width + followed % width], design])
    cases, time = table[["events", "time"]].to_numpy()[followed].T
    return saturated(fit, design, rate_levels(cases, time, "log"))


def groups_in_risk_sets(fit: PartialResults, frame: ModelFrame) -> pd.DataFrame:
    """The score test as the log-rank test, and for matched pairs the odds ratio too."""
    if frame.weights is not None and (frame.weights != 1).any():
        raise no_closed_form("the log-rank test takes no weights")
    groups, design = patterns_of(frame)
    check_saturated(len(design), fit._fit.problem.rank + 1)
    rows = fit._kernel.read(frame)
    follow_up = FollowUp(rows.start, rows.stop, rows.event.astype(np.int8), None, None)
    assert isinstance(fit.model, PartialModel)
    closed = statistic_under_ties(follow_up, groups, rows.stratum, fit.model.ties)
    trusting = fit._refit(fit.model, fit._options | {"cov_type": "nonrobust"})
    is_cox = isinstance(fit, CoxResults)
    name = "log-rank chi-square" if is_cox else "Mantel-Haenszel chi-square"
    row = {"measure": name, "estimate": trusting.score_test().statistic, "se": np.nan}
    table = beside(pd.DataFrame(row, ["score test"]), closed, np.nan)
    sizes, cases = (np.bincount(rows.codes, part) for part in (None, rows.event))
    informative = (cases > 0) & (cases < sizes)
    if is_cox or design.shape != (2, 1) or (sizes[informative] != 2).any():
        return table
    cells = np.bincount(4 * rows.codes + 2 * (1 - groups) + ~rows.event, minlength=4 * len(sizes))
    pooled = mantel_haenszel(cells.reshape(-1, 2, 2)[informative]).odds_ratio()
    gap = float(design[1, 0] - design[0, 0])
    return pd.concat([beside(fit.effects(), pooled.estimate ** (1 / gap), pooled.se / gap), table])


def null_cox(fit: CoxResults, frame: ModelFrame) -> pd.DataFrame:
    """The baseline as Nelson and Aalen's sum. Under Efron's rule tied events leave one by one."""
    strata, first, groups = np.unique(strata_of(frame), return_index=True, return_inverse=True)
    formula, data = _follow_up(frame, groups)
    table = nelson_aalen(formula, data, weights="weight", robust=False).table.query("events > 0")
    value, se, group = table["estimate"], table["se"], table["group"].astype(int).to_numpy()
    if fit._kernel.efron and fit._kernel.events.number.max() > 1:
        if (data["weight"] != 1).any():
            raise no_closed_form("Nelson-Aalen has no rule for weighted ties. Use ties='breslow'")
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
    return beside(model, np.asarray(value), np.asarray(se))


def null_causes(fit: CoxResults, frame: ModelFrame) -> pd.DataFrame:
    """The risk as Aalen and Johansen's, at up to 20 event times of each stratum."""
    strata, first, groups = np.unique(strata_of(frame), return_index=True, return_inverse=True)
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
        parts[(frame.strata_levels or [""])[strata[group]]] = beside(model, table["estimate"], se)
    return parts[""] if frame.strata is None else pd.concat(parts, names=["stratum"])


def one_cause(fit: FineGrayResults, frame: ModelFrame) -> pd.DataFrame:
    """With nothing to compete, the ratios are Cox's under Breslow's rule for ties."""
    if len(fit.model._causes) > 1 or not fit.df_model:
        raise no_closed_form("Fine-Gray is Cox's model only with one cause and some covariate")
    effects = fit.effects().loc[fit.params.notna()]
    formula, data = _follow_up(frame, strata_of(frame))
    design = pd.DataFrame(frame.design()[:, fit.params.notna()]).add_prefix("x")
    formula = formula.replace("group", " + ".join(["strata(group)", *design]))
    data = data.assign(event=fit.model._events(frame)).join(design)
    cox = CoxPH(formula, data, ties="breslow", weights="weight", offset=frame.offset)
    robust = cox.fit(cov_type="HC0")
    se = robust.bse.to_numpy() if frame.weights is None else np.nan
    return beside(effects, np.exp(robust.params.to_numpy()), se)


def two_states(curves: MultiState) -> pd.DataFrame:
    """The probability of the state that all start in, as Kaplan and Meier's."""
    left = curves.transitions.sum(axis=1) > 0
    if len(left) != 2 or left.all():
        raise no_closed_form("Kaplan-Meier has two states, and follows people only in the first")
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
    return beside(model, closed["estimate"], closed["se"] if is_known else np.nan)


def _follow_up(frame: ModelFrame, groups: IntArray) -> tuple[str, pd.DataFrame]:
    """The rows as plain data, with their formula."""
    surv, weight = frame.surv(), 1.0 if frame.weights is None else frame.weights
    columns = {"stop": surv.stop, "event": surv.event, "group": groups, "weight": weight}
    if surv.start is None:
        return _FOLLOW_UP.replace("start, ", ""), pd.DataFrame(columns)
    return _FOLLOW_UP, pd.DataFrame(columns | {"start": surv.start})

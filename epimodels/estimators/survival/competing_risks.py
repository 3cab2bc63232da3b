"""The Aalen-Johansen estimator of cumulative incidence under competing risks."""

from functools import partial
from typing import Any

import numpy as np

from epimodels.errors import check_alpha, check_option
from epimodels.estimators.survival.cohort import (
    Cohort,
    cohort_of,
    read_follow_up,
)
from epimodels.estimators.survival.curves import Steps
from epimodels.estimators.survival.influences import on_incidence
from epimodels.estimators.survival.limits import CONF_TYPES
from epimodels.estimators.survival.probabilities import ProbabilityCurves
from epimodels.estimators.survival.risk_sets import RiskSets
from epimodels.sampling.curves import curve_variance


def aalen_johansen(
    formula: str,
    data: Any,
    *,
    censored: Any = 0,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    conf_type: str = "log",
    alpha: float = 0.05,
) -> "AalenJohansen":
    """The cumulative incidence of each of several competing causes.

    Standard errors are those of the infinitesimal jackknife.
    In R: ``survfit(Surv(time, cause) ~ group, data)``, where `cause` is a factor.

    Parameters
    ----------
    formula : str
        ``Surv(time, cause) ~ group`` or ``Surv(start, stop, cause) ~ group``.
    data : DataFrame
    censored : label or None
        The value of `cause` that means no event. None if nobody is censored.
    weights, subset, missing, conf_type, alpha
        As for `kaplan_meier`.

    Returns
    -------
    AalenJohansen

    Examples
    --------
    >>> import epimodels as em
    >>> mgus = em.datasets.load("mgus")
    >>> curves = em.aalen_johansen("Surv(time, cause) ~ 1", mgus, censored="censor")
    >>> curves.at(240).query("cause == 'pcm'")["estimate"].round(3).item()
    0.1
    """
    check_option("conf_type", conf_type, CONF_TYPES)
    check_alpha(alpha)
    frame = read_follow_up(
        formula, data, weights=weights, subset=subset, missing=missing, multistate=True
    )
    cohort = cohort_of(frame, robust=True, censored=censored)
    causes = range(1, len(cohort.causes) + 1)
    steps = [_incidence(sets, cause, cohort) for sets in cohort.risk_sets() for cause in causes]
    return AalenJohansen(steps, cohort, alpha, conf_type)


def _incidence(sets: RiskSets, cause: int, cohort: Cohort) -> Steps:
    """F = sum S(t_{j-1}) d_jk / n_j, where S is the Kaplan-Meier estimate for any cause."""
    events, survival = sets.total(sets.rows.outcome == cause), sets.survival()
    incidence = np.cumsum(np.append(1, survival[:-1]) * events / sets.at_risk)
    influences = partial(on_incidence, sets, cause, incidence)
    se = np.sqrt(curve_variance(cohort.sampling, influences()))
    # When everybody has failed from this cause, the sum must be 1 and not 1 give or take rounding.
    certain = (survival == 0) & (incidence > 1 - 1e-12)
    incidence[certain], se[certain] = 1, 0
    return Steps(sets, events, incidence, se, bool(survival[-1] == 0), influences)


class AalenJohansen(ProbabilityCurves):
    """Cumulative incidences, as `aalen_johansen` returns them.

    In its tables `events` counts those of the row's cause.
    """

    _title = "Aalen-Johansen cumulative incidence"
    _initial = 0.0

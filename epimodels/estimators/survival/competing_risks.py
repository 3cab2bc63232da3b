"""The Aalen-Johansen estimator of cumulative incidence under competing risks."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.errors import check_alpha, check_option
from epimodels.estimate import Estimate
from epimodels.estimators.survival.cohort import (
    Cohort,
    cohort_of,
    read_follow_up,
    warn_of_rows_after_events,
)
from epimodels.estimators.survival.curves import Plotted, Steps, check_times
from epimodels.estimators.survival.influences import on_incidence
from epimodels.estimators.survival.limits import CONF_TYPES
from epimodels.estimators.survival.probabilities import ProbabilityCurves
from epimodels.estimators.survival.risk_sets import RiskSets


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
    data : DataFrame or sample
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
    rows = {"weights": weights, "subset": subset, "missing": missing}
    frame = read_follow_up(formula, data, keep_pairs=True, multistate=True, **rows)
    cohort = cohort_of(frame, robust=True, censored=censored)
    warn_of_rows_after_events(frame, cohort.rows)
    causes = range(1, len(cohort.causes) + 1)
    steps = [
        _incidence(sets, cause, cohort)
        for sets in cohort.risk_sets("empty or failed")
        for cause in causes
    ]
    return AalenJohansen(steps, cohort, alpha, conf_type)


def _incidence(sets: RiskSets, cause: int, cohort: Cohort) -> Steps:
    """F = sum S(t_{j-1}) d_jk / n_j, where S is the Kaplan-Meier estimate for any cause."""
    events, survival = sets.total(sets.rows.outcome == cause), sets.survival()
    incidence = np.cumsum(np.append(1, survival[:-1]) * events / sets.at_risk)
    influences = partial(on_incidence, sets, cause, incidence)
    is_final = bool(survival[-1] == 0)
    steps = Steps.of(cohort, sets, events, np.append(0, incidence), None, is_final, influences)
    # When everybody has failed from this cause, the sum must be 1 and not 1 give or take rounding.
    certain = np.append(False, (survival == 0) & (incidence > 1 - 1e-12))
    steps.estimate[certain], steps.se[certain] = 1, 0
    return steps


class AalenJohansen(Plotted, ProbabilityCurves):
    """Cumulative incidences, as `aalen_johansen` returns them.

    In its tables `events` counts those of the row's cause.
    """

    _title = "Aalen-Johansen cumulative incidence"

    def restricted_mean(self, times: ArrayLike) -> pd.DataFrame:
        """The mean time lost to each cause up to each of `times`: the area under its curve.

        In R: ``summary(fit, rmean=time)$table``.
        """
        self._warn_past_end(self._steps, check_times(times))
        return self._restricted_means(times)

    def risk_difference(self, time: ArrayLike, *, cause: Any, reference: Any = None) -> Estimate:
        """Each group's risk of `cause` by `time`, less the `reference` group's."""
        return self._compare_one("Risk difference", cause, time, reference)

    def risk_ratio(self, time: ArrayLike, *, cause: Any, reference: Any = None) -> Estimate:
        """Each group's risk of `cause` by `time`, over the `reference` group's."""
        return self._compare_one("Risk ratio", cause, time, reference)

    def restricted_mean_difference(
        self, time: ArrayLike, *, cause: Any, reference: Any = None
    ) -> Estimate:
        """Each group's mean time lost to `cause` up to `time`, less the `reference` group's."""
        return self._compare_one("Restricted mean difference", cause, time, reference)

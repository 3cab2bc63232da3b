"""The Aalen-Johansen estimator of cumulative incidence under competing risks."""

from typing import Any

import numpy as np

from epimodels.design import Factor
from epimodels.errors import DataError, check_alpha, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.survival.cohort import Groups, find_label, follow_up_in_groups
from epimodels.estimators.survival.curves import Curves, Steps, read_curve_frame, warn_of_gaps
from epimodels.estimators.survival.influences import incidence_variance
from epimodels.estimators.survival.limits import CONF_TYPES, probability_limits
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
    frame = read_curve_frame(formula, data, weights, subset, missing, multistate=True)
    surv = frame.surv()
    assert surv.cause is not None
    causes, outcome = _number_causes(surv.cause, censored)
    rows, groups = follow_up_in_groups(frame, surv, outcome)
    all_sets = [RiskSets(part) for part in groups.split(rows)]
    warn_of_gaps(all_sets, groups)
    steps = [_incidence(sets, cause + 1) for sets in all_sets for cause in range(len(causes))]
    return AalenJohansen(steps, groups, causes, conf_type, alpha, frame.n_missing)


def _number_causes(status: Factor, censored: Any) -> tuple[list[str], IntArray]:
    """The causes, and each row's: 0 if it is censored, else the cause's number from 1."""
    label = None if censored is None else find_label(censored, status.levels)
    if censored is not None and label is None:
        values = ", ".join(map(repr, status.levels[:10]))
        raise DataError(
            f"{status.name} never has the value censored={censored!r}; it has {values}. Set "
            "censored= to the one that means no event, or to None if nobody is censored."
        )
    is_cause = np.array([level != label for level in status.levels])
    outcome = (np.cumsum(is_cause, dtype=np.int32) * is_cause)[status.codes]
    if not outcome.any():
        raise DataError(f"{status.name} has no events: every row is {label!r}. Check its coding.")
    causes = [level for level in status.levels if level != label]
    return causes, outcome


def _incidence(sets: RiskSets, cause: int) -> Steps:
    """F = sum S(t_{j-1}) d_jk / n_j, where S is the Kaplan-Meier estimate for any cause."""
    events, survival = sets.total(sets.rows.outcome == cause), sets.survival()
    incidence = np.cumsum(np.append(1, survival[:-1]) * events / sets.at_risk)
    se = np.sqrt(incidence_variance(sets, cause, incidence))
    # When everybody has failed from this cause, the sum must be 1 and not 1 give or take rounding.
    certain = (survival == 0) & (incidence > 1 - 1e-12)
    incidence[certain], se[certain] = 1, 0
    return Steps(sets, events, incidence, se, is_final=bool(survival[-1] == 0))


class AalenJohansen(Curves):
    """Cumulative incidences, as `aalen_johansen` returns them.

    In its tables `events` counts those of the row's cause.
    """

    _title = "Aalen-Johansen cumulative incidence"
    _initial = 0.0

    def __init__(
        self,
        steps: list[Steps],
        groups: Groups,
        causes: list[str],
        conf_type: str,
        alpha: float,
        n_missing: int,
    ) -> None:
        super().__init__(
            steps, groups, causes=causes, alpha=alpha, robust=True, n_missing=n_missing
        )
        self._conf_type = conf_type

    def _limits(self, estimate: FloatArray, se: FloatArray) -> tuple[FloatArray, FloatArray]:
        return probability_limits(estimate, se, self._conf_type, self.alpha)

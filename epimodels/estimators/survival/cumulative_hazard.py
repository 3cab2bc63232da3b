"""The Nelson-Aalen estimator."""

from typing import Any

import numpy as np

from epimodels.errors import check_alpha
from epimodels.estimate import FloatArray, wald_estimate
from epimodels.estimators.survival.cohort import follow_up_in_groups
from epimodels.estimators.survival.curves import (
    Curves,
    Steps,
    read_curve_frame,
    use_robust,
    warn_if_no_events,
)
from epimodels.estimators.survival.influences import hazard_sum_variance
from epimodels.estimators.survival.risk_sets import RiskSets


def nelson_aalen(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    robust: bool | None = None,
    alpha: float = 0.05,
) -> "NelsonAalen":
    """Nelson-Aalen cumulative hazards, with limits that are symmetric on the log scale.

    In R: `cumhaz` and `std.chaz` of ``survfit(Surv(time, status) ~ group, data)``.

    Parameters
    ----------
    formula, data, weights, subset, missing, robust, alpha
        As for `kaplan_meier`.

    Returns
    -------
    NelsonAalen

    Examples
    --------
    >>> import epimodels as em
    >>> curve = em.nelson_aalen("Surv(time, status) ~ 1", em.datasets.load("lung"))
    >>> curve.at([180, 365])[["time", "estimate", "se"]].round(3)
        time  estimate     se
    0  180.0     0.325  0.041
    1  365.0     0.888  0.087
    """
    check_alpha(alpha)
    frame = read_curve_frame(formula, data, weights, subset, missing)
    surv = frame.surv()
    rows, groups = follow_up_in_groups(frame, surv, surv.event.astype(np.int8))
    robust = use_robust(robust, rows)
    warn_if_no_events(rows, surv.name)
    steps = [_cumulative_hazard(RiskSets(part), robust) for part in groups.split(rows)]
    return NelsonAalen(steps, groups, alpha=alpha, robust=robust, n_missing=frame.n_missing)


def _cumulative_hazard(sets: RiskSets, robust: bool) -> Steps:
    """H = sum d / n, with variance sum d / n^2 or the jackknife's."""
    slope = 1 / sets.at_risk
    variance = hazard_sum_variance(sets, slope) if robust else np.cumsum(slope * sets.hazard)
    return Steps(sets, sets.events, np.cumsum(sets.hazard), np.sqrt(variance), is_final=False)


class NelsonAalen(Curves):
    """Cumulative hazards, as `nelson_aalen` returns them."""

    _title = "Nelson-Aalen cumulative hazard"
    _initial = 0.0

    def _limits(self, estimate: FloatArray, se: FloatArray) -> tuple[FloatArray, FloatArray]:
        log_se = np.divide(se, estimate, out=np.zeros(len(se)), where=estimate > 0)
        interval = wald_estimate(estimate, log_se, scale="log", alpha=self.alpha)
        return interval.lower, interval.upper

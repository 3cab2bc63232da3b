"""The Nelson-Aalen estimator."""

from functools import partial
from typing import Any

import numpy as np

from epimodels.errors import check_alpha
from epimodels.estimate import FloatArray, wald_estimate
from epimodels.estimators.survival.cohort import (
    Cohort,
    cohort_of,
    read_follow_up,
)
from epimodels.estimators.survival.curves import (
    Curves,
    Plotted,
    Steps,
)
from epimodels.estimators.survival.influences import (
    on_hazard_sum,
)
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
    rows = {"weights": weights, "subset": subset, "missing": missing}
    frame = read_follow_up(formula, data, keep_pairs=bool(robust), **rows)
    cohort = cohort_of(frame, robust)
    steps = [_cumulative_hazard(sets, cohort) for sets in cohort.risk_sets(gaps="none")]
    return NelsonAalen(steps, cohort, alpha)


def _cumulative_hazard(sets: RiskSets, cohort: Cohort) -> Steps:
    """H = sum d / n, with variance sum d / n^2 or the jackknife's."""
    influences = partial(on_hazard_sum, sets, 1 / sets.at_risk, np.ones(len(sets.time)))
    estimate = np.cumsum(np.append(0, sets.hazard))
    se = None if cohort.robust else np.sqrt(np.cumsum(np.append(0, sets.hazard / sets.at_risk)))
    return Steps.of(cohort, sets, sets.events, estimate, se, False, influences)


class NelsonAalen(Plotted, Curves):
    """Cumulative hazards, as `nelson_aalen` returns them."""

    _title = "Nelson-Aalen cumulative hazard"

    def _limits(self, estimate: FloatArray, se: FloatArray, df: float) -> Any:
        log_se = np.divide(se, estimate, out=np.zeros(len(se)), where=estimate > 0)
        interval = wald_estimate(estimate, log_se, scale="log", alpha=self.alpha, df=df)
        return interval.lower, interval.upper

"""The Kaplan-Meier estimator, and what is read from it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.errors import check_alpha, check_option
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators.survival.cohort import Cohort, cohort_of, read_follow_up
from epimodels.estimators.survival.curves import (
    Columns,
    Steps,
    check_times,
)
from epimodels.estimators.survival.influences import on_hazard_sum
from epimodels.estimators.survival.limits import CONF_TYPES
from epimodels.estimators.survival.probabilities import ProbabilityCurves
from epimodels.estimators.survival.quantiles import crossing_times
from epimodels.estimators.survival.risk_sets import RiskSets
from epimodels.sampling.curves import curve_variance, variances


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    conf_type: str = "log",
    robust: bool | None = None,
    alpha: float = 0.05,
) -> "KaplanMeier":
    """Kaplan-Meier survival curves.

    In R: ``survfit(Surv(time, status) ~ group, data)``.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ 1``, or ``Surv(start, stop, event)`` for late entry. Each combination
        of the variables on the right gets a curve. ``cluster(id)`` marks rows that belong together.
    data : DataFrame
    weights, subset : column name, expression or array-like, optional
    missing : {"drop", "raise"}
    conf_type : {"log", "log-log", "plain", "logit", "arcsin"}
        The scale on which the limits are symmetric.
    robust : bool, optional
        Infinitesimal-jackknife errors in place of Greenwood's. By default they are used with
        ``cluster()`` and with weights that are not all whole numbers.
    alpha : float

    Returns
    -------
    KaplanMeier

    Examples
    --------
    >>> import epimodels as em
    >>> em.kaplan_meier("Surv(time, status) ~ sex", em.datasets.load("lung"))
    Kaplan-Meier survival
    <BLANKLINE>
            n events median 0.95LCL 0.95UCL
    sex=1 138    112    270     212     310
    sex=2  90     53    426     348     550
    """
    check_option("conf_type", conf_type, CONF_TYPES)
    check_alpha(alpha)
    frame = read_follow_up(formula, data, weights=weights, subset=subset, missing=missing)
    cohort = cohort_of(frame, robust)
    steps = [_product_limit(sets, cohort) for sets in cohort.risk_sets()]
    return KaplanMeier(steps, cohort, alpha, conf_type)


def _product_limit(sets: RiskSets, cohort: Cohort) -> Steps:
    """S = prod(1 - d / n), with Greenwood's se = S sqrt(sum d / (n (n - d))) or the jackknife's."""
    survival, slope = sets.survival(), sets.per_survivor()
    influences = partial(on_hazard_sum, sets, -slope, survival)
    if cohort.robust:
        se = np.sqrt(curve_variance(cohort.sampling, influences()))
    else:
        se = survival * np.sqrt(np.cumsum(sets.hazard * slope))
        se[survival == 0] = np.nan
    return Steps(sets, sets.events, survival, se, bool(survival[-1] == 0), influences)


class KaplanMeier(ProbabilityCurves):
    """Survival curves, as `kaplan_meier` returns them.

    `table` is the life table. It has one more column than other curves have, `person_time`: the
    time at risk that the group has accumulated so far.
    """

    _title = "Kaplan-Meier survival"
    _initial = 1.0

    def risk(self, times: ArrayLike) -> pd.DataFrame:
        """The risk of the event by each of `times`, 1 - S, in the columns of `at`."""
        table = self.at(times)
        return table.assign(
            estimate=1 - table["estimate"], lower=1 - table["upper"], upper=1 - table["lower"]
        )

    def median(self) -> pd.DataFrame:
        """Each group's median time with its limits, NaN where the curve stays above one half.

        A curve that rests on one half has its median in the middle of that stretch, or at its
        start if follow-up ends there. In R: ``summary(fit)$table``.
        """
        half = np.array([0.5])
        return self._stack(self._quantiles(steps, half, open_end=True) for steps in self._steps)

    def quantile(self, probs: ArrayLike = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """The times by which the shares `probs` have had the event, with limits.

        The limits are the times at which the curve's own limits first reach 1 - prob. A curve that
        rests on that level gives the middle of the stretch, which ends with follow-up at the
        latest. In R: ``quantile(fit, probs)``.
        """
        asked = check_times(probs, "probs")
        if ((asked <= 0) | (asked > 1)).any():
            raise ValueError(f"probs={probs!r} must be above 0 and at most 1: 0.5 is the median.")
        return self._stack(
            {"prob": asked, **self._quantiles(steps, 1 - asked, open_end=False)}
            for steps in self._steps
        )

    def restricted_mean(self, times: ArrayLike) -> pd.DataFrame:
        """The mean time without the event between 0 and each of `times`: the area under the curve.

        NaN after a group's follow-up ends, unless its curve has reached 0.
        In R: ``summary(fit, rmean=time)$table``.
        """
        asked = check_times(times)
        if (asked < 0).any():
            raise ValueError(f"times={times!r} must not be negative.")
        tables = []
        for steps in self._steps:
            area, se = np.reshape([self._area(steps, time) for time in asked], (-1, 2)).T
            mean = wald_estimate(area, se, alpha=self.alpha)
            tables.append({"time": asked, **_columns(mean)})
        return self._stack(tables)

    def risk_difference(self, time: ArrayLike, *, reference: Any = None) -> Estimate:
        """Each group's risk by `time` less that of the `reference` group, by default the first.

        The numbers are floats for two groups and one time, and otherwise labelled arrays.
        """
        return self._compare(self.risk, time, reference, "identity")

    def risk_ratio(self, time: ArrayLike, *, reference: Any = None) -> Estimate:
        """Each group's risk by `time` over that of the `reference` group, by default the first.

        The numbers are floats for two groups and one time, and otherwise labelled arrays.
        """
        return self._compare(self.risk, time, reference, "log")

    def hazard(self) -> pd.DataFrame:
        """The hazard from each event time to the next: events / (at_risk * width).

        It is NaN at the last event time, which has no next. `se` is binomial and the limits are
        symmetric on the log scale; both are NaN for a curve with robust errors.
        """
        tables = []
        for steps in self._steps:
            sets, has_event = steps.sets, steps.events > 0
            time, events = sets.time[has_event], sets.events[has_event]
            share = sets.hazard[has_event]
            width = np.diff(time, append=np.nan)
            log_se = np.sqrt((1 - share) / events) * (np.nan if self.robust else 1)
            hazard = _columns(wald_estimate(share / width, log_se, scale="log", alpha=self.alpha))
            hazard["se"] = hazard["estimate"] * log_se
            counts = {"at_risk": sets.at_risk[has_event], "events": events}
            tables.append({"time": time, "width": width, **counts, **hazard})
        return self._stack(tables)

    def _life_table(self, steps: Steps) -> Columns:
        return super()._life_table(steps) | {"person_time": steps.sets.person_time()}

    def _headline(self) -> dict[str, Any]:
        median = self.median()
        return {"median": median["estimate"], **self._limit_columns(median)}

    def _quantiles(self, steps: Steps, levels: FloatArray, *, open_end: bool) -> Columns:
        curves = (steps.estimate, *self._limits(steps.estimate, steps.se))
        return {
            name: crossing_times(steps.sets.time, curve, levels, open_end=open_end)
            for name, curve in zip(("estimate", "lower", "upper"), curves, strict=True)
        }

    def _area(self, steps: Steps, horizon: float) -> tuple[float, float]:
        """The area up to `horizon`. Its slope in log(1 - h_j) is the area from t_j on."""
        sets = steps.sets
        if not steps.is_final and sets.is_past_end(np.array(horizon)):
            return np.nan, np.nan
        time = np.minimum(sets.time, horizon)
        widths = np.diff(time, append=horizon)
        remaining = np.cumsum((steps.estimate * widths)[::-1])[::-1]
        if self.robust:
            influences = steps.influences().on_sums(widths[None])
            variance = variances(self._cohort.sampling, sets.rows.positions, influences)[0]
        else:
            variance = np.sum(remaining**2 * sets.hazard * sets.per_survivor())
        return time[0] + remaining[0], np.sqrt(variance)


def _columns(value: Estimate) -> Columns:
    return {name: getattr(value, name) for name in ("estimate", "se", "lower", "upper")}

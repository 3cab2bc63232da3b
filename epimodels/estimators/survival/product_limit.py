"""The Kaplan-Meier estimator, and what is read from it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.errors import check_alpha, check_option
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators.survival.cohort import (
    Cohort,
    cohort_of,
    read_follow_up,
    warn_of_rows_after_events,
)
from epimodels.estimators.survival.curves import (
    Columns,
    Plotted,
    Steps,
    check_times,
)
from epimodels.estimators.survival.influences import on_hazard_sum
from epimodels.estimators.survival.limits import CONF_TYPES
from epimodels.estimators.survival.probabilities import (
    ProbabilityCurves,
    blocks,
    estimate_columns,
    picks,
)
from epimodels.estimators.survival.quantiles import crossing_times
from epimodels.estimators.survival.risk_sets import RiskSets
from epimodels.sampling.curves import simple_variances
from epimodels.sampling.drawing import Drawn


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
    data : DataFrame or sample
        With a sample, such as a `Survey`, the errors allow for how it was drawn and weighted.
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
    rows = {"weights": weights, "subset": subset, "missing": missing}
    frame = read_follow_up(formula, data, keep_pairs=bool(robust), **rows)
    cohort = cohort_of(frame, robust)
    warn_of_rows_after_events(frame, cohort.rows)
    steps = [_product_limit(sets, cohort) for sets in cohort.risk_sets("empty or failed")]
    return KaplanMeier(steps, cohort, alpha, conf_type)


def _product_limit(sets: RiskSets, cohort: Cohort) -> Steps:
    """S = prod(1 - d / n), with Greenwood's se = S sqrt(sum d / (n (n - d))) or the jackknife's."""
    survival, slope = sets.survival(), sets.per_survivor()
    influences = partial(on_hazard_sum, sets, -slope, survival)
    estimate, se = np.append(1, survival), None
    if not cohort.robust:
        se = estimate * np.sqrt(np.cumsum(np.append(0, sets.hazard * slope)))
        se[estimate == 0] = np.nan
    return Steps.of(cohort, sets, sets.events, estimate, se, bool(survival[-1] == 0), influences)


class KaplanMeier(Plotted, ProbabilityCurves):
    """Survival curves, as `kaplan_meier` returns them.

    `table` is the life table. It has one more column than other curves have, `person_time`: the
    time at risk that the group has accumulated so far. From a survey with one row a person, `at`
    and `risk` also have `design_effect`.
    """

    _title = "Kaplan-Meier survival"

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
        return self._restricted_means(times)

    def risk_difference(self, time: ArrayLike, *, reference: Any = None) -> Estimate:
        """Each group's risk by `time` less that of the `reference` group, by default the first.

        The numbers are floats for two groups and one time, and otherwise labelled arrays.
        """
        return self._compare("Risk difference", self._steps, time, reference)

    def risk_ratio(self, time: ArrayLike, *, reference: Any = None) -> Estimate:
        """Each group's risk by `time` over that of the `reference` group, by default the first.

        The numbers are floats for two groups and one time, and otherwise labelled arrays.
        """
        return self._compare("Risk ratio", self._steps, time, reference)

    def restricted_mean_difference(self, time: ArrayLike, *, reference: Any = None) -> Estimate:
        """Each group's `restricted_mean` less that of the `reference` group, by default the first.

        The numbers are floats for two groups and one time, and otherwise labelled arrays.
        """
        return self._compare("Restricted mean difference", self._steps, time, reference)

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
            hazard = estimate_columns(
                wald_estimate(share / width, log_se, scale="log", alpha=self.alpha)
            )
            hazard["se"] = hazard["estimate"] * log_se
            counts = {"at_risk": sets.at_risk[has_event], "events": events}
            tables.append({"time": time, "width": width, **counts, **hazard})
        return self._stack(tables)

    def _life_table(self, steps: Steps) -> Columns:
        return super()._life_table(steps) | {"person_time": steps.sets.person_time()}

    def _evaluate(self, steps: Steps, times: FloatArray) -> Columns:
        table, rows, sampling = (
            super()._evaluate(steps, times),
            steps.sets.rows,
            self._cohort.sampling,
        )
        # With (start, stop] rows it is not known how many people a simple sample would have.
        if isinstance(sampling, Drawn) and sampling.drawing.stages and rows.start is None:
            simple = np.full(len(times), np.nan)
            for block in blocks(len(times), len(rows.stop)):
                influences = steps.on_sums(picks(steps, times[block]))
                simple[block] = simple_variances(influences, np.asarray(rows.weights))
            table["design_effect"] = table["se"] ** 2 / np.where(simple > 0, simple, np.nan)
        return table

    def _headline(self) -> dict[str, Any]:
        median = self.median()
        return {"median": median["estimate"], **self._limit_columns(median)}

    def _quantiles(self, steps: Steps, levels: FloatArray, *, open_end: bool) -> Columns:
        estimate = steps.estimate[1:]
        curves = (estimate, *self._limits(estimate, steps.se[1:], steps.df))
        return {
            name: crossing_times(steps.sets.time, curve, levels, open_end=open_end)
            for name, curve in zip(("estimate", "lower", "upper"), curves, strict=True)
        }

    def _risks(self, steps: Steps, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        survival, se = steps.at(times)
        return 1 - survival, se

    def _variance_of_sums(self, steps: Steps, weights: FloatArray) -> FloatArray:
        """Greenwood's. The slope of a sum in log(1 - h_j) is its part from t_j on."""
        if self.robust:
            return super()._variance_of_sums(steps, weights)
        remaining = np.cumsum((weights * steps.estimate)[:, :0:-1], axis=1)[:, ::-1]
        return remaining**2 @ (steps.sets.hazard * steps.sets.per_survivor())

"""Gray's test, which compares the cumulative incidence of one cause between groups."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.design.causes import choose_label
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, HypothesisTest, IntArray, joint_test
from epimodels.estimators.survival.cohort import cohort_of, read_follow_up
from epimodels.estimators.survival.rank_sets import (
    at_risk_by_group,
    check_groups,
    check_rho,
    chi_square,
    count_free,
    number_risk_sets,
)
from epimodels.estimators.survival.risk_sets import FollowUp
from epimodels.sampling.sample import Sample


def gray_test(
    formula: str,
    data: Any,
    *,
    event: Any,
    censored: Any = 0,
    rho: float = 0.0,
    subset: Any = None,
    missing: str = "drop",
) -> HypothesisTest:
    """Test whether groups have the same cumulative incidence of one of several competing causes.

    The variance is that of Gray (1988), with cmprsk's factors for tied events.
    In R: ``cmprsk::cuminc(time, cause, group, strata, rho=, cencode=)$Tests``.

    Parameters
    ----------
    formula : str
        ``Surv(time, cause) ~ group``, or ``Surv(start, stop, cause)`` for late entry. With
        ``strata()``, groups are compared within each stratum.
    data : DataFrame
    event : label
        The cause of interest. All others compete with it.
    censored : label or None
        The value of `cause` that means no event. None if nobody is censored.
    rho : float
        Weights each time by (1 - F(t-))^rho, where F is the pooled incidence. Above 0, it stresses
        early differences.
    subset : column name, expression or array-like, optional
    missing : {"drop", "raise"}

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import epimodels as em
    >>> mgus = em.datasets.load("mgus")
    >>> em.gray_test("Surv(time, cause) ~ sex", mgus, event="pcm", censored="censor")
    Gray's test of pcm: statistic = 1.195, df = 1, p = 0.2744
    """
    check_rho(rho)
    if isinstance(data, Sample):
        raise DataError(
            "Gray's test needs independent people of equal weight, so it cannot take a sample. "
            "Use aalen_johansen(formula, sample).risk_difference(time, cause=), or the Wald test "
            "of a FineGray fit."
        )
    frame = read_follow_up(
        formula, data, ["strata"], subset=subset, missing=missing, multistate=True
    )
    cohort = cohort_of(frame, censored=censored, strata_are_groups=False)
    check_groups(cohort)
    label = choose_label("event", event, cohort.causes)
    is_event = cohort.rows.outcome == cohort.causes.index(label) + 1
    if not is_event.any():
        raise DataError(f"event={event!r} does not occur in these rows. Choose another cause.")
    strata = None if frame.strata is None else frame.strata.codes
    excess, covariance = _score(cohort.rows, is_event, cohort.groups.codes, strata, rho)
    details = ["stratified"] * (strata is not None) + [f"rho = {rho:g}"] * bool(rho)
    df = count_free(covariance, cohort)
    method = ", ".join([f"Gray's test of {label}", *details])
    return joint_test(chi_square(excess, covariance), df, method)


def _score(
    rows: FollowUp, is_event: Any, group: IntArray, strata: IntArray | None, rho: float
) -> tuple[FloatArray, FloatArray]:
    """The groups' excess events (k,), and their covariance (k, k).

    Group r stands for h_r = Y_r / S_r(t-) people, of whom R_r = h_r (1 - F_r(t-)) have not had the
    event, and its excess is sum K (d_r - d R_r / sum R). The pooled incidence F rises by d / sum h.
    With D_gr = K h_g (1[g = r] - h_r / sum h), and C_gr the sum of D_gr dF / (1 - F(t-)) over later
    times, an event in group r moves the excess of g by (D_gr + (1 - q_r) C_gr) / h_r, and a
    competing one by -q_r C_gr / h_r, where q_r = (1 - F) / S_r.
    """
    first, after, stratum = number_risk_sets(rows, strata)
    m, k = len(stratum), int(group.max()) + 1
    at_risk = np.vstack([counts for _, counts in at_risk_by_group(first, after, group, m, k)])
    events, competing = (
        np.bincount((after[among] - 1) * k + group[among], minlength=m * k).reshape(m, k)
        for among in (is_event, (rows.outcome > 0) & ~is_event)
    )

    def by_stratum(values: FloatArray) -> Any:
        return pd.DataFrame(values).groupby(stratum, sort=False)

    def so_far(values: FloatArray) -> FloatArray:
        return np.asarray(by_stratum(values).cumsum())

    survival = by_stratum(1 - _ratio(events + competing, at_risk)).cumprod().to_numpy()
    before = by_stratum(survival).shift(fill_value=1.0).to_numpy()
    if ((before == 0) & (at_risk > 0)).any():
        raise DataError(
            "Everybody at risk in a group has an event before others enter it, so its incidence "
            "is not identified. Raise the entry times to a time from which people are at risk."
        )
    people, rises = _ratio(at_risk, before), before * _ratio(events, at_risk)
    unharmed = people * (1 - so_far(rises) + rises)
    total, everybody = events.sum(axis=1, keepdims=True), people.sum(axis=1, keepdims=True)
    rise = total / everybody
    free = 1 - so_far(rise)
    weight = np.maximum(free + rise, 0) ** rho
    excess = weight * (events - total * _ratio(unharmed, unharmed.sum(axis=1, keepdims=True)))

    own_ties = 1 - _ratio(total - 1, (everybody * before - 1) * (total > 1))
    own_variance = own_ties * _ratio(rise, people)
    other_variance = (1 - _ratio(competing - 1, at_risk - 1)) * _ratio(competing, people**2)
    last = np.searchsorted(stratum, stratum, "right") - 1
    covariance, q = np.zeros((k, k)), _ratio(free, survival)
    for r in range(k):
        direct = weight * people * ((np.arange(k) == r) - people[:, [r]] / everybody)
        passed = so_far(direct * _ratio(rise, free + rise))
        later = passed[last] - passed
        for slope, variance in (
            (direct + (1 - q[:, [r]]) * later, own_variance),
            (q[:, [r]] * later, other_variance),
        ):
            covariance += (variance[:, [r]] * slope).T @ slope
    return excess.sum(axis=0), covariance


def _ratio(top: Any, bottom: Any) -> FloatArray:
    """0 where a group has nobody left."""
    return np.asarray(top / np.where(bottom != 0, bottom, np.inf))

"""Sample size and power of a trial with two groups."""

from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.estimators.trials.assumptions import Assumptions, SampleSize, round_up


def sample_size_risks(
    risk_treated: Any,
    risk_control: Any,
    *,
    power: Any = 0.8,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
    method: str = "unpooled",
) -> SampleSize:
    """The people needed to tell two risks apart.

    Parameters
    ----------
    risk_treated, risk_control : float, array or Series
        The risks that the trial expects, as proportions.
    power : float
        The chance of a significant result.
    alpha : float
        The level of the two-sided test.
    ratio : float
        Treated people for each control.
    dropout : float
        The proportion whose outcome will be unknown. Sizes are rounded up once, after this.
    method : {"unpooled", "pooled"}
        The variance under the null. "pooled" suits Pearson's chi-square test. With unequal groups
        "unpooled" can leave that test short of power, and then warns.

    Notes
    -----
    In R: ``power.prop.test`` and ``Hmisc::bsamsize``, for "pooled".

    Examples
    --------
    >>> import epimodels as em
    >>> em.sample_size_risks(0.05, 0.10, power=0.9).per_group
    578
    """
    design = Assumptions(
        risk_treated=risk_treated,
        risk_control=risk_control,
        power=power,
        ratio=ratio,
        dropout=dropout,
    )
    size = design.size(design.risks(method), alpha)
    design.warn_of_lost_power(method, size.control, design["power"], alpha)
    return size


def power_risks(
    risk_treated: Any,
    risk_control: Any,
    n: Any,
    *,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
    method: str = "unpooled",
) -> Any:
    """The power with `n` controls and `ratio * n` treated. It inverts `sample_size_risks`.

    As in R's ``power.prop.test``, a significant result in the wrong direction does not count.

    Examples
    --------
    >>> import epimodels as em
    >>> em.power_risks(0.05, 0.10, [300, 578]).round(3)
    array([0.646, 0.9  ])
    """
    design = Assumptions(
        risk_treated=risk_treated, risk_control=risk_control, n=n, ratio=ratio, dropout=dropout
    )
    power = design.power(design.risks(method), design["n"], alpha)
    design.warn_of_lost_power(method, design["n"], power, alpha)
    return power


def sample_size_means(
    difference: Any,
    sd: Any,
    *,
    power: Any = 0.8,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
) -> SampleSize:
    """The people needed to tell two means apart, by the normal approximation.

    Parameters
    ----------
    difference : float, array or Series
        The difference in means that the trial should find.
    sd : float, array or Series
        The standard deviation within a group.
    power, alpha, ratio, dropout
        As for `sample_size_risks`.

    Notes
    -----
    R's ``power.t.test`` uses the t distribution, and asks for about one more a group.

    Examples
    --------
    >>> import epimodels as em
    >>> em.sample_size_means(5, 12, power=0.9, dropout=0.2).per_group
    152
    """
    design = Assumptions(difference=difference, sd=sd, power=power, ratio=ratio, dropout=dropout)
    return design.size(design.means(), alpha)


def power_means(
    difference: Any, sd: Any, n: Any, *, alpha: float = 0.05, ratio: Any = 1, dropout: Any = 0
) -> Any:
    """The power with `n` controls and `ratio * n` treated. It inverts `sample_size_means`.

    R's ``power.t.test`` uses the t distribution, and gives slightly less.

    Examples
    --------
    >>> import epimodels as em
    >>> round(em.power_means(5, 12, 122), 3)
    0.902
    """
    design = Assumptions(difference=difference, sd=sd, n=n, ratio=ratio, dropout=dropout)
    return design.power(design.means(), design["n"], alpha)


def sample_size_events(
    hazard_ratio: Any,
    *,
    event_probability: Any = None,
    power: Any = 0.8,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
) -> SampleSize:
    """The events, and people, that a log-rank test needs, by Schoenfeld's formula.

    Parameters
    ----------
    hazard_ratio : float, array or Series
        Treated against control.
    event_probability : float
        The proportion of all participants who will have an event during the trial. Without it,
        the result has only `events`.
    power, alpha, ratio, dropout
        As for `sample_size_risks`. Dropout raises the people, not the events.

    Notes
    -----
    In R, for equal groups: ``4 * (qnorm(1 - alpha / 2) + qnorm(power))^2 / log(hazard_ratio)^2``.

    Examples
    --------
    >>> import epimodels as em
    >>> size = em.sample_size_events(0.7, event_probability=0.4, power=0.9)
    >>> size.events, size.per_group
    (331, 413)
    """
    design = Assumptions(
        hazard_ratio=hazard_ratio,
        event_probability=1 if event_probability is None else event_probability,
        power=power,
        ratio=ratio,
        dropout=dropout,
    )
    if event_probability is None and np.any(design["dropout"]):
        raise TypeError("dropout= changes the people, not the events. Give event_probability= too.")
    size = design.size(design.hazards(), alpha)
    controls = design.controls(design.hazards(), alpha)
    events = round_up(controls * (1 + design["ratio"]) * design["event_probability"])
    if event_probability is None:
        return replace(size, events=events, treated=None, control=None)
    return replace(size, events=events)


def power_events(hazard_ratio: Any, events: Any, *, alpha: float = 0.05, ratio: Any = 1) -> Any:
    """The power of a log-rank test with `events` in all. It inverts `sample_size_events`.

    In R, for equal groups: ``pnorm(abs(log(hazard_ratio)) * sqrt(events / 4) - qnorm(0.975))``.

    Examples
    --------
    >>> import epimodels as em
    >>> round(em.power_events(0.7, 331), 3)
    0.901
    """
    design = Assumptions(
        hazard_ratio=hazard_ratio, events=events, ratio=ratio, dropout=0, event_probability=1
    )
    return design.power(design.hazards(), design["events"] / (1 + design["ratio"]), alpha)

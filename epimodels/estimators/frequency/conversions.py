"""From one measure to another: rates to risks and back, and odds ratios to risk ratios."""

from typing import Any

import numpy as np

from epimodels.errors import DataError, check_option
from epimodels.estimators import inputs


def risk_from_rate(rate: Any, time: Any, *, per: float = 1) -> Any:
    """The risk over `time` at a constant rate, with no competing risk.

    Parameters
    ----------
    rate : number, array or Series
        Cases per `per` units of person-time.
    time : number, array or Series
        The length of the period, in the same unit.
    per : float
        What the rate is given per. The risk is always a proportion.

    Notes
    -----
    In R: ``pexp(time, rate)``.

    Examples
    --------
    >>> import epimodels as em
    >>> round(em.risk_from_rate(59.8, 2, per=1000), 4)
    0.1127
    """
    inputs.check_per(per)
    (rates, period), index = inputs.aligned(rate=rate, time=time)
    inputs.check_nonnegative("rate", rates)
    inputs.check_nonnegative("time", period)
    return inputs.labelled(-np.expm1(-rates / per * period), index, "risk")


def rate_from_risk(risk: Any, time: Any, *, per: float = 1) -> Any:
    """The constant rate that gives `risk` over `time`. It undoes `risk_from_rate`.

    Parameters
    ----------
    risk : number, array or Series
        A proportion.
    time : number, array or Series
        The length of the period.
    per : float
        Report the rate per this much person-time.

    Notes
    -----
    In R: ``qexp(risk) / time``.

    Examples
    --------
    >>> import epimodels as em
    >>> round(em.rate_from_risk(0.1127, 2, per=1000), 1)
    59.8
    """
    inputs.check_per(per)
    (risks, period), index = inputs.aligned(risk=risk, time=time)
    inputs.check_proportion("risk", risks)
    inputs.check_positive("time", period)
    with np.errstate(divide="ignore"):
        return inputs.labelled(-per * np.log1p(-risks) / period, index, "rate")


def cumulative_risk(
    rates: Any, widths: Any = 1, *, method: str = "exponential", per: float = 1
) -> Any:
    """The risk by the end of each of a series of periods, with no competing risk.

    Parameters
    ----------
    rates : array or Series
        The rate in each period, in order of time. After a missing rate every risk is missing.
    widths : number, array or Series
        The length of each period.
    method : {"exponential", "product"}
        "exponential" suits cases over person-time. "product" suits cases over the people still
        at risk when the period starts.
    per : float
        What the rates are given per. The risks are always proportions.

    Notes
    -----
    In R: ``1 - exp(-cumsum(rates * widths))`` and ``1 - cumprod(1 - rates * widths)``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.cumulative_risk([10 / 100, 18 / 90], method="product").round(2)
    array([0.1 , 0.28])
    """
    check_option("method", method, ("exponential", "product"))
    inputs.check_per(per)
    (values, lengths), index = inputs.aligned(rates=rates, widths=widths)
    if values.ndim != 1 or np.ndim(rates) > 1:
        raise DataError("rates must be one series of numbers, with one rate for each period.")
    inputs.check_nonnegative("rates", values)
    inputs.check_nonnegative("widths", lengths)
    hazard = values / per * lengths
    if method == "product":
        rule = 'the product formula needs proportions, at most 1. Give per=, or use "exponential".'
        inputs.refuse(hazard > 1 + 1e-12, "rates * widths", hazard, rule)
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-np.minimum(hazard, 1))
    return inputs.labelled(-np.expm1(-np.cumsum(hazard)), index, "risk")


def risk_ratio_from_odds_ratio(odds_ratio: Any, risk_unexposed: Any) -> Any:
    """The risk ratio that an odds ratio implies, given the risk of the unexposed.

    This is exact for a crude odds ratio. For an adjusted one it holds only among people who have
    that risk, so use a model's `standardize` there.

    Parameters
    ----------
    odds_ratio : number, array or Series
        Exposed against unexposed.
    risk_unexposed : number, array or Series
        A proportion.

    Notes
    -----
    In R: ``plogis(qlogis(risk) + log(odds_ratio)) / risk``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.risk_ratio_from_odds_ratio(3, 0.5)
    1.5
    """
    (ratio, risk), index = inputs.aligned(odds_ratio=odds_ratio, risk_unexposed=risk_unexposed)
    inputs.refuse(ratio < 0, "odds_ratio", ratio, "cannot be negative. Is that its logarithm?")
    inputs.check_proportion("risk_unexposed", risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        return inputs.labelled(1 / ((1 - risk) / ratio + risk), index, "risk_ratio")

"""Weibull and exponential regression."""

from epimodels.likelihood.lifetimes.laws import ExtremeValue
from epimodels.models.bases.lifetimes import LifetimeModel


class Weibull(LifetimeModel):
    """Weibull regression, for hazard ratios and time ratios. In R: ``survreg(formula, data)``.

    The parameters are survreg's: the coefficients of log time, and then ``Log(scale)``, where the
    scale is 1 / shape. `effects` turns them into hazard ratios, or with strata into time ratios.

    Parameters
    ----------
    formula : str
        ``Surv(time, event)`` on the left, ``Surv(start, stop, event)`` for late entry, or
        ``Surv(left, right, type = "interval2")`` for left and interval censoring. The right may
        have ``cluster()``, ``offset()`` and ``strata()``, which gives each stratum a scale.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. The offset is added to the predicted log time.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Weibull("Surv(time, status) ~ age + sex", em.datasets.load("lung")).fit()
    >>> fit.effects()[["measure", "estimate"]].round(4)
                      measure  estimate
    (Intercept)          rate    0.0019
    age          hazard ratio    1.0164
    sex          hazard ratio    0.6025
    shape               shape    1.3262
    """

    _law = ExtremeValue()
    _distribution = "Weibull"


class Exponential(LifetimeModel):
    """Exponential regression: a `Weibull` model, with the same arguments, whose shape is 1.

    The parameters are the coefficients of log time, so they are minus the log rate ratios.
    In R: ``survreg(formula, data, dist = "exponential")``.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Exponential("Surv(time, status) ~ 1", em.datasets.load("lung")).fit()
    >>> round(fit.rate * 69593)  # the deaths, from the days of follow-up
    165
    """

    _law = ExtremeValue()
    _distribution = "Exponential"
    _has_scale = False

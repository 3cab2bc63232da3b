"""Log-normal regression of survival times."""

from epimodels.likelihood.lifetimes.laws import Normal
from epimodels.models.bases.lifetimes import LifetimeModel


class LogNormal(LifetimeModel):
    """Log-normal regression, for time ratios. The hazard rises from 0, and then falls.

    The arguments, the kinds of censoring and the parameters are those of `Weibull`. The scale is
    the standard deviation of log time. In R: ``survreg(formula, data, dist = "lognormal")``.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.LogNormal("Surv(time, status) ~ age + sex", em.datasets.load("lung")).fit()
    >>> fit.effects()[["measure", "estimate"]].round(2)
                    measure  estimate
    (Intercept)        time    606.67
    age          time ratio      0.98
    sex          time ratio      1.68
    scale             scale      1.05
    """

    _law = Normal()
    _distribution = "Log Normal"

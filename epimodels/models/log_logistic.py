"""Log-logistic regression of survival times."""

from epimodels.likelihood.lifetimes.laws import Logistic
from epimodels.models.bases.lifetimes import LifetimeModel


class LogLogistic(LifetimeModel):
    """Log-logistic regression, for time ratios: S(t) = 1 / (1 + (rate t)^shape).

    The arguments, the kinds of censoring and the parameters are those of `Weibull`. With a shape
    above 1 the hazard rises and then falls. In R: ``survreg(formula, data, dist = "loglogistic")``.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.LogLogistic("Surv(time, status) ~ age + sex", em.datasets.load("lung")).fit()
    >>> fit.effects()[["measure", "estimate"]].round(2)
                    measure  estimate
    (Intercept)        time    373.27
    age          time ratio      0.99
    sex          time ratio      1.61
    shape             shape      1.77
    """

    _law = Logistic()
    _distribution = "Log logistic"

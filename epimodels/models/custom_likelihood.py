"""A model that is a log-likelihood function and nothing more."""

from typing import Any

import numpy as np

from epimodels.answers.results import Results
from epimodels.likelihood.numeric.objective import Function, Objective
from epimodels.models.bases.likelihood import LikelihoodModel


class CustomLikelihood(LikelihoodModel[Results]):
    """A log-likelihood of one's own, with the fit, tests and profile intervals of any model.

    In R: ``optim(start, loglike, control = list(fnscale = -1), hessian = TRUE)``, or
    ``stats4::mle``.

    Parameters
    ----------
    loglike : callable
        Takes the parameters as a NumPy array, and returns the log-likelihood, or one value for
        each independent row. Only the latter gives `nobs`, `bic`, a robust covariance and the
        bootstrap. NaN, an infinity, or an arithmetic or value error marks a point as invalid.
    start : dict, Series or sequence
        Valid values to start from, by name. Those of a sequence are called p0, p1, and so on.
    bounds : dict or sequence, optional
        ``(lower, upper)`` by name, or for every parameter in order. None is no bound.

    Examples
    --------
    >>> import numpy as np
    >>> import epimodels as em
    >>> def loglike(params):
    ...     return 33 * np.log(params[0]) + 67 * np.log(1 - params[0])
    >>> fit = em.CustomLikelihood(loglike, start={"risk": 0.5}, bounds={"risk": (0, 1)}).fit()
    >>> fit.conf_int().round(4)
          lower   upper
    risk  0.243  0.4256
    """

    def __init__(self, loglike: Function, start: Any, bounds: Any = None) -> None:
        if not callable(loglike):
            raise TypeError(f"loglike must be a function of the parameters, but is {loglike!r}.")
        super().__init__(start, bounds)
        self._function = loglike
        _ = self._problem  # so that bad input is refused here

    def loglike(self, params: Any) -> float:
        """The total log-likelihood, which is minus infinity outside the valid parameters."""
        with np.errstate(all="ignore"):
            total = Objective(self._function, self._declared).total(self._vector(params))
        return total if np.isfinite(total) else -np.inf

    def _written_loglike(self) -> Function:
        return self._function

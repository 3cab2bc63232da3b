"""The bases of all models, where a likelihood meets the results that it gives."""

import copy
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from epimodels.answers.results import Results
from epimodels.errors import DataWarning, warn
from epimodels.estimate import IntArray
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.model import Likelihood
from epimodels.likelihood.numeric.kernel import NEEDS_ROWS, PointwiseKernel, pointwise_problem
from epimodels.likelihood.numeric.objective import Function, Objective, Parameters
from epimodels.likelihood.numeric.search import solve_numerically
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.solver import MAXITER, TOL
from epimodels.sampling.units import Units

R = TypeVar("R", bound=Results)


class LikelihoodModel(Likelihood, Generic[R]):
    """A log-likelihood with named parameters, which can be evaluated anywhere and maximized.

    Wherever a method takes `params`, they are a sequence in the order of `names`, or a Series or
    dict by name.

    For a model of your own, call ``super().__init__(start, bounds)`` in a subclass and write
    `loglike`, all as for `CustomLikelihood`. If you write `score`, `hessian` or `information` too,
    they are used in place of numerical ones. Each is given a NumPy array.

    Examples
    --------
    >>> import numpy as np
    >>> import epimodels as em
    >>> class WaitingTimes(em.LikelihoodModel):
    ...     def __init__(self, times):
    ...         super().__init__(start={"rate": 1}, bounds={"rate": (0, None)})
    ...         self.times = np.asarray(times)
    ...     def loglike(self, params):
    ...         return np.log(params[0]) - params[0] * self.times
    >>> WaitingTimes([1, 2, 4, 9]).fit().params.round(6).to_dict()
    {'rate': 0.25}
    """

    _results: ClassVar[Any] = Results

    def __init__(self, start: Any, bounds: Any = None) -> None:
        self._declared = Parameters.read(start, bounds)

    def _build(self) -> Problem:
        """The likelihood that a user wrote. The package's own models override this."""
        if not hasattr(self, "_declared"):
            raise TypeError(f"{type(self).__name__}.__init__ must call super().__init__(start).")
        kinds = filter(self._overrides, ("score", "hessian", "information"))
        written = {kind: getattr(self, kind) for kind in kinds}
        return pointwise_problem(Objective(self._written_loglike(), self._declared, written))

    def _written_loglike(self) -> Function:
        if not self._overrides("loglike"):
            raise TypeError(
                f"{type(self).__name__} has no log-likelihood. Write loglike(self, params) in a "
                "subclass, or give a function to CustomLikelihood."
            )
        return self.loglike

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(LikelihoodModel, method)

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
    ) -> R:
        """Maximize the likelihood.

        Parameters
        ----------
        start : sequence, Series or dict, optional
            Where to begin. None is ever needed.
        maxiter : int
            The most Newton steps to take. Running out of them gives a `ConvergenceWarning`.
        tol : float
            The fit ends when a step moves no centred and scaled parameter further than this.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3"}, optional
            The covariance. The default is "nonrobust", or "HC0" with a ``cluster()`` term.
            As in R, it is "HC0" too for a Cox model with a weight that is not a whole number.
        """
        return self._fitted(start=start, maxiter=maxiter, tol=tol, cov_type=cov_type)

    def _fitted(self, **options: Any) -> R:
        results: R = self._results._of(self, options)
        if options["cov_type"] is None and (doubt := results._fit.doubt_about_weights()):
            warn(doubt, DataWarning)
        return results

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        if isinstance(self._problem.kernel, PointwiseKernel):
            return solve_numerically(self._problem, self._start(start), **options)
        return super()._solve(start=start, **options)

    def _units(self) -> Units:
        if self._objective.nobs is None:
            raise ValueError(f"The bootstrap {NEEDS_ROWS}")
        return Units("rows", np.arange(self._objective.nobs))

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        counts = np.bincount(rows, minlength=self._problem.nobs).astype(float)
        other = copy.copy(self)
        other._problem = pointwise_problem(self._objective.counted(counts))
        return other

    @property
    def _objective(self) -> Objective:
        assert isinstance(self._problem.kernel, PointwiseKernel)
        return self._problem.kernel.objective


class RegressionModel(FormulaLikelihood, LikelihoodModel[R]):
    """A model of a formula. A subclass calls `_read`, and makes `_frame` a problem in `_build`."""

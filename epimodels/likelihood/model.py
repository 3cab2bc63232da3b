"""The base of every model."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from epimodels.answers.resampling import Units
from epimodels.answers.results import LikelihoodResults
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.constraints import unknown_name
from epimodels.likelihood.fit import Fit, solve
from epimodels.likelihood.kernel import Evaluation
from epimodels.likelihood.numeric.kernel import NEEDS_ROWS, PointwiseKernel, pointwise_problem
from epimodels.likelihood.numeric.objective import Function, Objective, Parameters
from epimodels.likelihood.numeric.search import solve_numerically
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.solver import MAXITER, TOL, evaluate


class LikelihoodModel:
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

    @cached_property
    def _problem(self) -> Problem:
        return self._build()

    @property
    def names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self._problem.names)

    def loglike(self, params: Any) -> float:
        """The log-likelihood, which is minus infinity outside the valid parameters."""
        return float(self._evaluate(params).loglike + self._problem.kernel.constant())

    def score(self, params: Any) -> pd.Series:
        """The first derivatives of the log-likelihood; NaN outside the valid parameters."""
        at = self._evaluate(params)
        values = at.score @ self._problem.coordinates.to_working
        return pd.Series(values if at.valid else np.nan, index=self.names, dtype=float)

    def hessian(self, params: Any) -> pd.DataFrame:
        """The second derivatives of the log-likelihood; NaN outside the valid parameters."""
        at = self._evaluate(params)
        return self._matrix(-at.information, at.valid)

    def information(self, params: Any) -> pd.DataFrame:
        """The information that the covariance inverts: the expected one, where R uses that.

        Rows on the edge have infinite information, and are left out.
        """
        at, kernel = self._evaluate(params), self._problem.kernel
        if kernel.expected_is_observed or not at.valid:
            return self._matrix(at.information, at.valid)
        with np.errstate(all="ignore"):
            return self._matrix(kernel.information(self._theta(params)).finite, valid=True)

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
    ) -> LikelihoodResults:
        """Maximize the likelihood.

        Parameters
        ----------
        start : sequence, Series or dict, optional
            Where to begin. None is ever needed.
        maxiter : int
            The most Newton steps to take. Running out of them gives a `ConvergenceWarning`.
        tol : float
            The fit ends when a step moves no centred and scaled parameter further than this.
        cov_type : {"nonrobust", "HC0", "HC1", "HC3"}, optional
            The covariance. The default is "nonrobust", or "HC0" with a ``cluster()`` term.
        """
        return LikelihoodResults._of(self, start=start, maxiter=maxiter, tol=tol, cov_type=cov_type)

    def _solve(self, **options: Any) -> Fit:
        """Fit with the options of `fit`, without a warning."""
        options["start"] = self._start(options["start"])
        is_numerical = isinstance(self._problem.kernel, PointwiseKernel)
        return (solve_numerically if is_numerical else solve)(self._problem, **options)

    def _start(self, start: Any) -> FloatArray | None:
        if isinstance(start, Mapping):  # names that are left out keep the usual start
            problem = self._problem
            usual = problem.coordinates.to_params @ problem.kernel.start()
            start = dict(zip(problem.names, usual, strict=True)) | dict(start)
        return None if start is None else self._vector(start, "start")

    def _units(self) -> Units:
        """What a bootstrap draws."""
        if self._objective.nobs is None:
            raise ValueError(f"The bootstrap {NEEDS_ROWS}")
        return Units("rows", np.arange(self._objective.nobs))

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        """The same model of some of its `rows`. Those of a unit share a number in `draws`."""
        counts = np.bincount(rows, minlength=self._problem.nobs).astype(float)
        other = copy.copy(self)
        other._problem = pointwise_problem(self._objective.counted(counts))
        return other

    @property
    def _objective(self) -> Objective:
        assert isinstance(self._problem.kernel, PointwiseKernel)
        return self._problem.kernel.objective

    def _why_not_nested(self, fit: LikelihoodResults) -> str | None:
        """Why the model of `fit` cannot be shown to be a special case of this one, if so."""
        return "nothing shows that one likelihood is a special case of the other"

    def _call(self) -> str:
        """How the model was made, for a summary."""
        return f"{type(self).__name__}({', '.join(self.names)})"

    def __repr__(self) -> str:
        return self._call()

    def _vector(self, params: Any, role: str = "params") -> FloatArray:
        names = self._problem.names
        if isinstance(params, pd.Series) and not pd.api.types.is_integer_dtype(params.index):
            params = params.to_numpy() if tuple(params.index) == names else params.to_dict()
        if isinstance(params, Mapping):
            for name in params.keys() - set(names):
                raise unknown_name(str(name), "parameter", names)
            params = [params[name] for name in names if name in params]
        values = np.array(params, dtype=float, ndmin=1)
        if values.shape != (len(names),):
            raise ValueError(
                f"{role} needs {len(names)} numbers, one for each of {', '.join(names)}, "
                f"but has shape {values.shape}."
            )
        values[self._problem.coordinates.aliased & np.isnan(values)] = 0.0
        if not np.isfinite(values).all():
            raise ValueError(f"{role} must be finite numbers, but is {values.tolist()}.")
        return values

    def _theta(self, params: Any) -> FloatArray:
        return self._problem.coordinates.to_working @ self._vector(params)

    def _evaluate(self, params: Any) -> Evaluation:
        return evaluate(self._problem.kernel, self._theta(params))

    def _matrix(self, working: FloatArray, valid: bool) -> pd.DataFrame:
        to_working = self._problem.coordinates.to_working
        values = to_working.T @ working @ to_working if valid else np.nan
        return pd.DataFrame(values, index=self.names, columns=self.names, dtype=float)

"""A log-likelihood that can be evaluated anywhere, and maximized."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.constraints import unknown_name
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit, solve
from epimodels.likelihood.kernel import Evaluation
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.solver import evaluate
from epimodels.sampling.units import Units


class Likelihood:
    """A log-likelihood with named parameters. A subclass makes it a problem in `_build`."""

    def _build(self) -> Problem:
        raise NotImplementedError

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

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        """Fit with the options of `fit`, without a warning."""
        return solve(self._problem, self._start(start), **options)

    def _check_penalized(self, fit: Estimates) -> None:
        """Refuse a fit that has left out the penalty of a term."""

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        """What the user must be told of a fit."""
        return fit.troubles()

    def _start(self, start: Any) -> FloatArray | None:
        problem = self._problem
        if problem.unlisted and np.shape(start) == (len(problem.names) - problem.unlisted,):
            start = dict(zip(problem.names, start, strict=False))
        if isinstance(start, Mapping):  # names that are left out keep the usual start
            usual = problem.coordinates.to_params @ problem.kernel.start()
            start = dict(zip(problem.names, usual, strict=True)) | dict(start)
        return None if start is None else self._vector(start, "start")

    def _units(self) -> Units:
        """What a bootstrap draws."""
        raise NotImplementedError

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        """The same model of some of its `rows`. Those of a unit share a number in `draws`."""
        raise NotImplementedError

    def _why_not_nested(self, smaller: "Likelihood", fit: Fit) -> str | None:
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

"""The base of the accelerated-failure-time models."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import pandas as pd

from epimodels.answers.lifetimes import LifetimeResults
from epimodels.design import Interval, ModelFrame
from epimodels.errors import FormulaError
from epimodels.likelihood import nesting
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.lifetimes.fit import solve_lifetimes
from epimodels.likelihood.lifetimes.kernels import TimeKernel
from epimodels.likelihood.lifetimes.rows import LifetimeLikelihood
from epimodels.likelihood.model import Likelihood
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.models.row_model import RowModel
from epimodels.sampling.variance import Convention


class LifetimeModel(LifetimeLikelihood, RowModel[LifetimeResults]):
    """A subclass names the `_law` of its errors, and the `_distribution` as survreg prints it."""

    _specials = ("strata", "cluster", "offset")
    # Tying tiny times would change their logarithms.
    _reading: ClassVar = {"timefix": False, "intervals": True}
    _convention = Convention(adjust_clusters=False)
    _results = LifetimeResults
    _has_scale: ClassVar[bool] = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._read(formula, data, weights=weights, offset=offset, subset=subset, missing=missing)

    def _build(self) -> Problem:
        sample = self._sample
        if sample.strata is not None and not self._has_scale:
            raise FormulaError(
                f"{self._distribution} does not take {sample.strata.name}. Make it a "
                "covariate, fit each stratum by itself with subset=, or use PiecewiseExponential "
                "or CoxPH, which give each stratum a baseline of its own."
            )
        if not sample.recipe.names:
            raise FormulaError(f"{self.formula!r} has no coefficient. Keep the intercept.")
        if not isinstance(sample.response, Interval):
            sample.surv()  # refuses any other outcome
        self.auxiliary = [Auxiliary(name) for name in self._scale_names()]
        self._eventless = str(self._no_events())
        problem = super()._build()
        parts = {part.name: getattr(problem.kernel, part.name) for part in fields(RowKernel)}
        return replace(problem, kernel=TimeKernel(**parts))

    def _scale_names(self) -> list[str]:
        """Those of survreg's table, or of its vcov if a coefficient has a stratum's name."""
        strata = list(self._frame.strata_levels or ())
        if len(strata) < 2:
            return ["Log(scale)"] * self._has_scale
        is_taken = set(strata) & set(self._frame.recipe.names)
        return [f"Log(scale[{name}])" for name in strata] if is_taken else strata

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        return solve_lifetimes(self._problem, self._start(start), **options)

    def _contains(self, smaller: Any) -> bool:
        if not isinstance(smaller, LifetimeModel) or type(smaller._law) is not type(self._law):
            return False
        return len(smaller.auxiliary) <= len(self.auxiliary)

    def _why_not_nested(self, smaller: Likelihood, fit: Fit) -> str | None:
        """Strata share their coefficients here, so they are compared apart from the terms."""
        if not isinstance(smaller, LifetimeModel):
            return super()._why_not_nested(smaller, fit)
        big, small = self._without_strata(), smaller._without_strata()
        if reason := RowModel._why_not_nested(big, small, fit):
            return reason
        if big is self or small is smaller or len(smaller.auxiliary) < 2:
            return None
        fine, coarse = (
            self._sample.strata,
            nesting.in_order_of(self._sample, smaller._sample).strata,
        )
        assert fine is not None
        assert coarse is not None
        if pd.Series(coarse.codes).groupby(fine.codes).nunique().max() > 1:
            return "the strata of one do not lie within those of the other"
        return None

    def _without_strata(self) -> Self:
        if isinstance(self._frame, ModelFrame) and self._frame.strata is not None:
            return self._with_frame(replace(self._frame, strata=None))
        return self

"""What a frailty() term changes in a Cox model."""

from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from epimodels.design.terms import outline
from epimodels.errors import BoundaryWarning, DataError, FormulaError
from epimodels.likelihood import nesting
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.model import Likelihood
from epimodels.likelihood.problem import Problem
from epimodels.models.results.frailty import FrailtyResults
from epimodels.models.risk_sets.frailty import NOT_ROBUST, FrailtyKernel, with_frailty
from epimodels.models.risk_sets.kernel import PartialLikelihood
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.results import PartialResults
from epimodels.models.risk_sets.timed import timed_labels
from epimodels.sampling.sample import Sample

R = TypeVar("R", bound=PartialResults)
_AT_ZERO = (
    "The frailty's variance is 0: the clusters differ no more than by chance, so this is the "
    "ordinary Cox fit. The upper limit in `variance` says how large it could be."
)


class MayHaveFrailty(PartialModel[R]):
    """The variable of frailty() is the frame's `cluster`."""

    @property
    def _has_frailty(self) -> bool:
        return self._frame.recipe._coding.plan.outline.has_frailty and self._frame.has("cluster")

    @property
    def _title(self) -> str | None:
        return "Cox regression, with a gamma frailty," if self._has_frailty else None

    def _read(self, formula: str, data: Any, *options: Any, **arguments: Any) -> None:
        if isinstance(data, Sample) and outline(formula, (), self._specials).has_frailty:
            raise DataError(NOT_ROBUST)
        super()._read(formula, data, *options, **arguments)

    def _build(self) -> Problem:
        if not self._has_frailty:
            return super()._build()
        frame = self._in_memory("A frailty() term")
        return with_frailty(super()._build(), frame)

    def _fitted(self, **options: Any) -> R:
        if not self._has_frailty:
            return super()._fitted(**options)
        if options.get("firth") or timed_labels(self._frame.recipe):
            raise FormulaError("frailty() cannot be combined with firth=True or a tt() term.")
        return cast(R, FrailtyResults._of(self, options))

    @property
    def _kernel(self) -> PartialLikelihood:
        kernel = self._problem.kernel
        return kernel.plain if isinstance(kernel, FrailtyKernel) else super()._kernel

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        found = super()._troubles(fit)
        return [(k, _AT_ZERO if k is BoundaryWarning else message) for k, message in found]

    def _why_not_nested(self, smaller: Likelihood, fit: Fit) -> str | None:
        reason = super()._why_not_nested(smaller, fit)
        if reason or not isinstance(smaller, MayHaveFrailty):
            return reason
        if self._has_frailty != smaller._has_frailty:
            return "only one has a frailty, whose test is its variance.pvalue"
        if self._has_frailty:
            frames = self._sample, nesting.in_order_of(self._sample, smaller._sample)
            ours, theirs = (pd.factorize(f.cluster.codes)[0] for f in frames if f.cluster)
            return None if np.array_equal(ours, theirs) else "their frailties have other clusters"
        return None

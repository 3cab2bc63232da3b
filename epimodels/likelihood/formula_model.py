"""The likelihood of a formula: its rows, their sampling, and what is nested in it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from epimodels.design import (
    Counts,
    ModelFrame,
    Numeric,
    PartitionedFrame,
    is_partitioned,
    read_partitioned,
)
from epimodels.design.blocks import needs_memory
from epimodels.design.smooths import splines_of
from epimodels.errors import DataError, DataWarning, FormulaError, warn
from epimodels.estimate import BoolArray, IntArray
from epimodels.likelihood import nesting
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.estimability import Estimability, empty_levels
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.kernel import Kernel
from epimodels.likelihood.model import Likelihood
from epimodels.likelihood.penalty import Smooth
from epimodels.likelihood.problem import Problem, Term
from epimodels.sampling.lone_levels import doubts_about_levels
from epimodels.sampling.people import people_of
from epimodels.sampling.sample import SampleFrame, read_rows
from epimodels.sampling.units import Units
from epimodels.sampling.variance import Convention, sampling_of


class FormulaLikelihood(Likelihood):
    """The class attributes say how the formula is read, and which of R's conventions hold."""

    _specials: ClassVar[tuple[str, ...]] = ("cluster", "offset")
    _intercept: Literal["formula", "absorbed"] = "formula"
    _accepts_dask: ClassVar[bool] = True
    _has_spread: ClassVar[bool] = False  # between rows, which makes them the study's units
    _reading: ClassVar[dict[str, Any]] = {}  # further options of read_frame
    _convention: ClassVar[Convention] = Convention()
    _frame: ModelFrame | PartitionedFrame

    def _read(
        self, formula: str, data: Any, options: dict[str, Any] | None = None, **arguments: Any
    ) -> None:
        """Read and check the data. `options` are the model's own arguments, for the summary."""
        reader: Any = read_rows
        if is_partitioned(data):
            if not self._accepts_dask:
                raise needs_memory(type(self).__name__)
            reader = read_partitioned
        rules = {"specials": self._specials, "intercept": self._intercept, **self._reading}
        self._frame = reader(formula, data, **rules, **arguments)
        shown = {
            name: repr(value) if np.isscalar(value) else "..."
            for name, value in arguments.items()
            if value is not None and name != "missing"
        }
        self._arguments = shown | {name: repr(value) for name, value in (options or {}).items()}
        _ = self._problem  # so that bad input is refused here

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._frame.formula

    @property
    def _sample(self) -> ModelFrame:
        """The rows, or some of them if they are not in memory."""
        return self._frame if isinstance(self._frame, ModelFrame) else self._frame.sample

    def _in_memory(self, what: str) -> ModelFrame:
        if not isinstance(self._frame, ModelFrame):
            raise needs_memory(what)
        return self._frame

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        found = super()._troubles(fit)
        if fit.problem.coordinates.aliased.any():
            found += [
                (DataWarning, message) for message in empty_levels(self._sample, self._estimability)
            ]
        robust = fit.sandwich  # whose own doubts, if it has any, are of all the errors
        if robust is not None and robust.cov_type != "nonrobust" and not robust.doubts(""):
            found += [(DataWarning, message) for message in doubts_about_levels(self._frame)]
        return found

    def _check_penalized(self, fit: Estimates) -> None:
        names, penalty = list(splines_of(self._frame.recipe)), fit.problem.penalty
        # A dispersion that the penalty did not know of would have changed its strength.
        if names and not (
            isinstance(fit, Fit) and penalty and np.isclose(fit.dispersion, penalty.dispersion)
        ):
            raise FormulaError(
                f"{type(self).__name__} cannot take the penalized spline {names[0]}. Use rcs() or "
                "ns(), which have no penalty."
            )

    def _counted(self, frame: ModelFrame) -> BoolArray | None:
        """Which rows have a score, or None if all have."""
        return None if frame.weights is None else frame.weights > 0

    def _with_frame(self, frame: ModelFrame) -> Self:
        """The same model of other rows under the same recipe."""
        other = copy.copy(self)
        other._frame = frame
        other.__dict__.pop("_problem", None)
        return other

    def _build(self) -> Problem:
        # Repeated so that a regression model does not inherit that of `LikelihoodModel`.
        raise NotImplementedError

    def _units(self) -> Units:
        frame = self._in_memory("Resampling")
        if isinstance(frame, SampleFrame):
            return frame.units()
        if frame.cluster is not None:
            return Units("clusters", pd.factorize(frame.cluster.codes)[0])
        _warn_of_groups(frame, self._has_spread)
        return Units("rows", np.arange(frame.n))

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        frame = self._in_memory("Resampling")
        if isinstance(frame, SampleFrame):  # the rows are the sample's, some of which are not used
            frame = frame.resampled(rows, frame.drawing.resampled(rows, draws))
            draws = draws[frame.positions]
        else:
            frame = frame.take(rows)
        if frame.cluster is not None:  # a cluster that is drawn twice is two clusters
            frame = replace(frame, cluster=replace(frame.cluster, codes=draws.astype(np.intp)))
        return self._with_frame(frame)

    def _new_problem(
        self,
        kernel: Kernel,
        coordinates: Coordinates,
        scored: ModelFrame | PartitionedFrame,
        *,
        before: Sequence[str] = (),
        predictors: Sequence[str] = ("",),
        after: Sequence[str] = (),
        nobs: int | None = None,
        **details: Any,
    ) -> Problem:
        """A problem whose coefficients are `before`, the design's in each predictor, and `after`.

        `scored` has the rows of the kernel's scores.
        """
        recipe, names, columns = self._frame.recipe, list(before), {}
        for label in predictors:
            columns[label] = slice(len(names), len(names) + len(recipe.names))
            names += [f"{label}:{name}" if label else name for name in recipe.names]
        firsts = [part.start for part in columns.values()]
        terms = tuple(
            Term(term.name, term.variables, [first + j for first in firsts for j in term.columns])
            for term in recipe.terms
        )
        splines = splines_of(recipe)
        smooths = tuple(
            Smooth(f"{label}:" * bool(label) + term.name, own, splines[term.name])
            for label, part in columns.items()
            for term in recipe.terms
            if term.name in splines
            and (own := range(part.start + term.columns.start, part.start + term.columns.stop))
        )
        return Problem(
            smooths=smooths,
            kernel=kernel,
            coordinates=coordinates,
            names=(*names, *after),
            terms=terms,
            predictors=columns,
            sampling=sampling_of(scored, self._convention, nobs),
            **details,
        )

    @property
    def _estimability(self) -> Estimability:
        first = next(iter(self._problem.predictors.values()))
        return Estimability.of(self._problem.coordinates, first, self._sample)

    def _why_not_nested(self, smaller: Likelihood, fit: Fit) -> str | None:
        unlike = "they differ in more than their terms, such as in model, link or strata"
        if not isinstance(smaller, FormulaLikelihood):
            return unlike
        in_memory = all(isinstance(model._frame, ModelFrame) for model in (self, smaller))
        if in_memory and not self._contains(smaller):
            return unlike
        if self._frame.n != smaller._frame.n:
            return (
                f"they did not use the same rows ({self._frame.n:,} and {smaller._frame.n:,}). "
                "If values are missing, drop the incomplete rows before both fits"
            )
        if not in_memory:
            return nesting.why_not_a_point_of(self, fit)
        big = self._sample
        small = nesting.in_order_of(big, smaller._sample)
        outcomes = self._outcome_and_offset(big), smaller._outcome_and_offset(small)
        return nesting.why_not_nested(big, small, *outcomes, self._intercept == "absorbed")

    def _contains(self, smaller: "FormulaLikelihood") -> bool:
        """Whether the other model has this one's likelihood, or a special case, terms apart."""
        return type(smaller) is type(self)

    def _outcome_and_offset(self, frame: ModelFrame) -> nesting.Shared:
        """What nested models must share, and the offset. These are a survival model's."""
        surv = frame.surv()
        return [
            surv.start is None or surv.start,
            surv.stop,
            surv.event,
            frame.weights,
        ], frame.offset

    def _no_events(self) -> DataError:
        assert self._sample.response is not None
        return DataError(
            f"{self._sample.response.name} has no events in the {self._frame.n:,} rows used, so "
            "there is nothing to fit. Check which value of the status is the event."
        )

    def _call(self) -> str:
        arguments = "".join(f", {name}={text}" for name, text in self._arguments.items())
        return f"{type(self).__name__}({self.formula!r}{arguments})"


def _warn_of_groups(frame: ModelFrame, has_spread: bool) -> None:
    """Say so if a row is plainly several people, or a piece of one."""
    response, weights = frame.response, frame.weights
    several = weights is not None and not (weights % 1).any() and weights.max() > 1
    if isinstance(response, Counts):
        several |= np.max(response.cases + response.noncases) > 1
    elif isinstance(response, Numeric) and (frame.time is not None or frame.offset is not None):
        is_table_of_rates = response.values.mean() > 2 and not (response.values % 1).any()
        several |= is_table_of_rates and not has_spread
    if several:
        warn(
            f"Each of the {frame.n:,} rows is resampled whole, though some stand for several "
            "people. If those people are independent, give each a row. If the rows are the units "
            "of the study, say so with a cluster() term.",
            DataWarning,
        )
    elif not people_of(frame).are_rows:
        warn(
            "The rows look like split follow-up, and each is resampled by itself. To keep people "
            "whole, name the person in cluster(id).",
            DataWarning,
        )

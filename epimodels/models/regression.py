"""What all models of a formula share."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from epimodels.answers import modification
from epimodels.answers.measures import Measure
from epimodels.answers.permutation import PermutationTest, permutation_test
from epimodels.answers.population import Standard, Standardized, standardize
from epimodels.answers.resampling import Units
from epimodels.answers.results import LikelihoodResults
from epimodels.design import (
    Counts,
    ModelFrame,
    PartitionedFrame,
    is_partitioned,
    read_frame,
    read_partitioned,
)
from epimodels.design.blocks import needs_memory
from epimodels.errors import DataWarning, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood import nesting
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.estimability import Estimability
from epimodels.likelihood.intervals import exponentiated
from epimodels.likelihood.kernel import Kernel
from epimodels.likelihood.model import LikelihoodModel
from epimodels.likelihood.problem import Problem


class RegressionModel(LikelihoodModel):
    """A model of a formula. A subclass calls `_read`, and makes `_frame` a problem in `_build`."""

    _specials: ClassVar[tuple[str, ...]] = ("cluster", "offset")
    _intercept: ClassVar[Literal["formula", "absorbed"]] = "formula"
    _accepts_dask: ClassVar[bool] = True
    _timefix: ClassVar[bool] = True
    _frame: ModelFrame | PartitionedFrame

    def _read(
        self, formula: str, data: Any, options: dict[str, Any] | None = None, **arguments: Any
    ) -> None:
        """Read and check the data. `options` are the model's own arguments, for the summary."""
        reader: Any = read_frame
        if is_partitioned(data):
            if not self._accepts_dask:
                raise needs_memory(type(self).__name__)
            reader = read_partitioned
        rules = {"specials": self._specials, "intercept": self._intercept, "timefix": self._timefix}
        self._frame = reader(formula, data, **rules, **arguments)
        if isinstance(self._frame, PartitionedFrame) and self._frame.has("cluster"):
            raise needs_memory("A cluster() term")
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

    def _with_frame(self, frame: ModelFrame) -> Self:
        """The same model of other rows under the same recipe."""
        other = copy.copy(self)
        other._frame = frame
        other.__dict__.pop("_problem", None)
        return other

    def _units(self) -> Units:
        frame = self._in_memory("Resampling")
        if frame.cluster is not None:
            return Units("clusters", pd.factorize(frame.cluster.codes)[0])
        whole = frame.weights is not None and not (frame.weights % 1).any()
        if isinstance(frame.response, Counts) or whole:
            _warn_of_groups(frame)
        return Units("rows", np.arange(frame.n))

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        frame = self._in_memory("Resampling").take(rows)
        if frame.cluster is not None:  # a cluster that is drawn twice is two clusters
            frame = replace(frame, cluster=replace(frame.cluster, codes=draws.astype(np.intp)))
        return self._with_frame(frame)

    def _new_problem(
        self,
        kernel: Kernel,
        coordinates: Coordinates,
        *,
        before: Sequence[str] = (),
        after: Sequence[str] = (),
        **details: Any,
    ) -> Problem:
        """A problem whose coefficients are `before`, the design's columns, and `after`."""
        recipe, shift = self._frame.recipe, len(before)
        terms = tuple(
            replace(term, columns=range(term.columns.start + shift, term.columns.stop + shift))
            for term in recipe.terms
        )
        names = (*before, *recipe.names, *after)
        return Problem(kernel=kernel, coordinates=coordinates, names=names, terms=terms, **details)

    @property
    def _design_columns(self) -> slice:
        """Where the design's coefficients stand among all of them."""
        recipe, terms = self._frame.recipe, self._problem.terms
        first = terms[0].columns.start - recipe.terms[0].columns.start if terms else 0
        return slice(first, first + len(recipe.names))

    @property
    def _estimability(self) -> Estimability:
        return Estimability.of(self._problem.coordinates, self._design_columns, self._sample)

    def _why_not_nested(self, fit: LikelihoodResults) -> str | None:
        smaller = fit.model
        unlike = "they differ in more than their terms, such as in model, link or strata"
        if not isinstance(smaller, RegressionModel):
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
        return nesting.why_not_nested(self, smaller)

    def _contains(self, smaller: "RegressionModel") -> bool:
        """Whether the other model has this one's likelihood, or a special case, terms apart."""
        return type(smaller) is type(self)

    def _outcome_and_offset(self, frame: ModelFrame) -> tuple[list[Any], FloatArray | None]:
        """The arrays that nested models must share, and the offset of the linear predictor."""
        raise NotImplementedError

    def _call(self) -> str:
        arguments = "".join(f", {name}={text}" for name, text in self._arguments.items())
        return f"{type(self).__name__}({self.formula!r}{arguments})"


def _warn_of_groups(frame: ModelFrame) -> None:
    response, people = frame.response, 1.0 if frame.weights is None else frame.weights
    if isinstance(response, Counts):
        people = people * (response.cases + response.noncases)
    if np.max(people) > 1:
        warn(
            f"Each of the {frame.n:,} rows is resampled whole, though some stand for several "
            "people. If those people are independent, give each a row. If the rows are the units "
            "of the study, say so with a cluster() term.",
            DataWarning,
        )


def cluster_codes(frame: ModelFrame | PartitionedFrame) -> IntArray | None:
    return frame.cluster.codes if isinstance(frame, ModelFrame) and frame.cluster else None


class RegressionResults(LikelihoodResults):
    """A fit of a formula, which can also answer questions about exposures and populations."""

    model: RegressionModel

    @property
    def _measure(self) -> Measure:
        raise NotImplementedError

    def effects(
        self,
        of: Any = None,
        by: Any = None,
        method: str | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The coefficients on the epidemiologist's scale, such as rate ratios.

        Parameters
        ----------
        of : str or dict, optional
            An exposure. Each of its levels is compared with the first, and a number's effect is
            per unit. ``{"age": [50, 60]}`` compares chosen values.
        by : str, list or dict, optional
            The modifiers, within each level of which the effect is given, as ``Epi::effx`` does.
            ``{"age": [50, 70]}`` gives it at chosen values.
        method : {"wald", "profile", "profile-spline"}, optional
            For both the intervals and the p-values. The default is that of `conf_int`.
        alpha : float
            The intervals have confidence 1 - alpha.

        Returns
        -------
        DataFrame
            `measure`, `estimate`, `se`, `lower`, `upper` and `pvalue`. A ratio's `se` is that of
            its logarithm.
        """
        if of is None and by is not None:
            raise ValueError("by= needs of=, the exposure whose effect is wanted.")
        rows, labels = self._rows, self._names
        measures = [self._measure.baseline] * len(labels)
        if of is None:
            absorbed = self.model._intercept == "absorbed"
            measures[self.model._design_columns] = self._measure.names(self.model._sample, absorbed)
        else:
            differences, labels = modification.differences(self.model, of, by)
            rows, measures = self._as_rows(differences), [self._measure.effect] * len(labels)
        table = self._on_effect_scale(self._intervals(rows, labels, alpha, method))
        table.insert(0, "measure", measures)
        return table

    def additive_interaction(self, a: Any, b: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Interaction of two exposures on the additive scale, from a model of ratios.

        `a` and `b` name variables with two levels, or choose two, as ``{"size": [low, high]}``.
        The rows are "RERI" (the relative excess risk due to interaction), "AP" (the attributable
        proportion) and "S" (the synergy index), with delta-method intervals. They are easiest to
        read when both first levels are those of lower risk.
        """
        return modification.additive_interaction(self, a, b, alpha)

    def standardize(
        self,
        exposure: Any,
        time: float | None = None,
        population: Any = None,
        *,
        alpha: float = 0.05,
    ) -> Standardized:
        """The mean risk or rate had everyone had each level of an exposure.

        Parameters
        ----------
        exposure : str or dict
            A variable of the model. ``{"age": [50, 60]}`` chooses the values.
        time : float, optional
            For a survival model, the time by which the risk is taken.
        population : DataFrame, optional
            The people to average over, if not the fitted rows. Rows count by their weights,
            trials or person-time if it has those columns, and otherwise equally.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        return standardize(self, exposure, time, population, alpha)

    def permutation_test(
        self, term: Any, n: int = 1000, *, seed: int | None = None
    ) -> PermutationTest:
        """Test a term, or a list of terms, by shuffling its variables `n` times and refitting.

        Values are shuffled within strata. Clusters trade values whole if each has one value, and
        otherwise rows trade within their cluster. The statistic is the likelihood ratio, or under
        a robust covariance the robust score. Failed refits are counted and left out.
        """
        return permutation_test(self, term, n, seed)

    def _on_effect_scale(self, table: pd.DataFrame) -> pd.DataFrame:
        return exponentiated(table) if self._measure.is_ratio else table

    def _as_rows(self, design: FloatArray) -> FloatArray:
        """Rows of a design, (m, p), as quantities of the fit, (m, r)."""
        return design @ self._rows[self.model._design_columns]

    def _standard(self, time: float | None) -> Standard:
        """What `standardize` averages, after checking `time`."""
        raise NotImplementedError

    def _row_sizes(self, frame: ModelFrame) -> FloatArray:
        """How much each row counts in a population."""
        return np.ones(frame.n) if frame.weights is None else frame.weights

    def _population_means(
        self, frames: list[ModelFrame], shares: FloatArray, time: float | None
    ) -> tuple[FloatArray, FloatArray]:
        """The mean outcome of each frame, by `shares` that sum to 1, and their covariance."""
        means, slopes = zip(*(self._mean(frame, shares, time) for frame in frames), strict=True)
        rows = np.array(slopes) @ self._rows
        return np.array(means), rows @ self._fit.covariance @ rows.T

    def _mean(
        self, frame: ModelFrame, shares: FloatArray, time: float | None
    ) -> tuple[float, FloatArray]:
        """One frame's mean outcome, and its derivative by each coefficient."""
        raise NotImplementedError

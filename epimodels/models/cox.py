"""Cox regression and conditional logistic regression."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from epimodels.answers.resampling import Units
from epimodels.answers.survival import SurvivalModel
from epimodels.design import Factor, ModelFrame, PartitionedFrame
from epimodels.design.blocks import needs_memory, rows_of
from epimodels.design.responses import distinct_times, tie_times, with_tied_times
from epimodels.errors import DataError, FormulaError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import working_basis
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.solver import MAXITER, TOL
from epimodels.models.regression import RegressionModel
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.kernel import ExactLikelihood, PartialLikelihood, follow_up_table
from epimodels.models.risk_sets.results import ConditionalLogitResults
from epimodels.models.risk_sets.timeline import FollowUp, Reader, check_times, tally_stops
from epimodels.sampling.variance import Convention, sampling_of

_MATCHED_SET = 10  # a Cox model's strata are matched sets if they have fewer rows on average


class PartialModel(RegressionModel):
    """What `CoxPH` and `ConditionalLogit` share."""

    _specials = ("strata", "cluster", "offset")
    _intercept = "absorbed"
    _ties: str

    @property
    def ties(self) -> str:
        """How tied events are treated."""
        return self._ties

    def _read_with_ties(self, formula: str, data: Any, ties: str, **rows: Any) -> None:
        check_option("ties", ties, ("efron", "breslow", "exact"))
        self._ties = ties
        self._read(formula, data, {"ties": ties}, **rows)

    def _reader(self) -> Reader:
        """What reads the follow-up of the fitted rows, or of a part of them."""
        raise NotImplementedError

    def _no_events(self) -> DataError:
        raise NotImplementedError

    def _build(self) -> Problem:
        frame, exact = self._frame, self._ties == "exact"
        if exact and isinstance(frame, PartitionedFrame):
            raise needs_memory("ties='exact'")
        read = self._reader()
        rows = rows_of(frame, partial(follow_up_table, read))
        weights = self._sample.weights
        if exact and weights is not None and (weights != 1).any():
            raise DataError(
                f"ties='exact' takes no weights ({frame.labels['weights']}), as its likelihood "
                "counts subsets of whole rows. Use ties='efron', or repeat the rows."
            )
        events = tally_stops(rows, events_only=True)
        if not len(events.time):
            raise self._no_events()
        basis, coordinates = working_basis(rows, intercept=False, absorbed=True)
        parts = (read, events, basis, len(coordinates.to_working))
        kernel: PartialLikelihood
        if exact and events.number.max() > 1:
            kernel = ExactLikelihood(self._sample, *parts)
        else:
            kernel = PartialLikelihood(frame, *parts, efron=self._ties == "efron")
        return self._new_problem(
            kernel,
            kernel.identify(coordinates),
            sampling=sampling_of(
                frame, Convention(adjust_clusters=False, robust_if_fractional=True)
            ),
            bic_size=int(events.number.sum()),
        )

    @property
    def _kernel(self) -> PartialLikelihood:
        assert isinstance(self._problem.kernel, PartialLikelihood)
        return self._problem.kernel

    def _units(self) -> Units:
        """Whole strata if they are matched sets, which a sample of rows would tear apart."""
        frame = self._in_memory("Resampling")
        if frame.cluster is None and frame.strata is not None and self._is_matched(frame.strata):
            return Units("matched sets", pd.factorize(frame.strata.codes)[0])
        return super()._units()

    def _is_matched(self, strata: Factor) -> bool:
        return len(strata.codes) < _MATCHED_SET * len(strata.levels)

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        model = super()._resampled(rows, draws)
        frame, strata = model._sample, self._sample.strata
        if strata is None or frame.strata is None or not self._is_matched(strata):
            return model
        # A set that is drawn twice is two sets.
        keys = draws * len(strata.levels) + frame.strata.codes
        return model._with_frame(frame.with_strata(pd.factorize(keys)[0]))

    def _contains(self, smaller: RegressionModel) -> bool:
        return type(smaller) is type(self) and smaller._ties == self._ties

    def _outcome_and_offset(self, frame: ModelFrame) -> tuple[list[Any], FloatArray | None]:
        rows = self._kernel.read(frame)
        entry = rows.start is None or rows.start
        return [entry, rows.stop, rows.event, rows.codes, rows.weight], rows.offset


class CoxPH(PartialModel, SurvivalModel):
    """Cox's proportional-hazards regression. In R: ``coxph(formula, data)``.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ ...``, or ``Surv(start, stop, event) ~ ...`` for late entry and
        time-varying covariates. It may have ``strata()``, ``cluster()`` and ``offset()`` terms.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    ties : {"efron", "breslow", "exact"}
        How events at one time are treated. "exact" is the discrete-time likelihood, as in R.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> lung = em.datasets.load("lung")
    >>> fit = em.CoxPH("Surv(time, status) ~ age + sex", lung).fit()
    >>> fit.effects()[["measure", "estimate", "lower", "upper"]].round(3)
              measure  estimate  lower  upper
    age  hazard ratio     1.017  0.999  1.036
    sex  hazard ratio     0.599  0.431  0.831
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        ties: str = "efron",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read_with_ties(formula, data, ties, **rows)

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
    ) -> CoxResults:
        """Maximize the partial likelihood. See `LikelihoodModel.fit`.

        As in R, `cov_type` is "HC0" by default if there is a ``cluster()`` term, or a weight that
        is not a whole number.
        """
        return CoxResults._of(self, start=start, maxiter=maxiter, tol=tol, cov_type=cov_type)

    def _no_events(self) -> DataError:
        return SurvivalModel._no_events(self)

    def _reader(self) -> Reader:
        self._sample.surv()  # refuses any other outcome
        if isinstance(self._frame, ModelFrame):
            return partial(_read_survival, None)
        times = self._frame.reduce(_times, _union, description="Reading the times")
        return partial(_read_survival, None if tie_times(times) is times else times)


def _read_survival(all_times: FloatArray | None, frame: ModelFrame) -> FollowUp:
    """With `all_times`, the frame's times have yet to be tied as the whole data's would be."""
    surv = frame.surv()
    if all_times is not None:
        surv = with_tied_times(surv, frame.index, all_times)
    return FollowUp.of(frame, surv.start, surv.stop, surv.event)


def _times(frame: ModelFrame) -> FloatArray:
    return _union(distinct_times(frame.surv()), np.empty(0))


def _union(left: FloatArray, right: FloatArray) -> FloatArray:
    times = np.union1d(left, right)
    check_times(len(times))
    return times


class ConditionalLogit(PartialModel):
    """Conditional logistic regression, for matched sets. In R: ``clogit(formula, data)``.

    Parameters
    ----------
    formula : str
        ``case ~ ... + strata(set)``. A set may have any numbers of cases and controls.
    data : DataFrame
        A pandas or Polars frame, or an Arrow table.
    ties : {"exact", "efron", "breslow"}
        The conditional likelihood, or an approximation that also takes weights and clusters.
        They are the same if no set has more than one case.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> infert = em.datasets.load("infert")
    >>> fit = em.ConditionalLogit("case ~ spontaneous + induced + strata(stratum)", infert).fit()
    >>> fit.effects()[["measure", "estimate", "lower", "upper"]].round(3)
                    measure  estimate  lower   upper
    spontaneous  odds ratio     7.285  3.651  14.536
    induced      odds ratio     4.092  2.018   8.298
    """

    _accepts_dask = False

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        ties: str = "exact",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read_with_ties(formula, data, ties, **rows)

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
    ) -> ConditionalLogitResults:
        """Maximize the conditional likelihood. See `LikelihoodModel.fit`."""
        options = {"start": start, "maxiter": maxiter, "tol": tol, "cov_type": cov_type}
        return ConditionalLogitResults._of(self, **options)

    def _is_matched(self, strata: Factor) -> bool:
        return True

    def _no_events(self) -> DataError:
        return DataError(
            f"There are no cases in the {self._frame.n:,} rows used by {self.formula!r}, so there "
            "is nothing to fit. Check which value of the outcome is a case."
        )

    def _reader(self) -> Reader:
        if not self._frame.has("strata"):
            raise FormulaError(
                f"{self.formula!r} does not say which rows are matched. Add a strata() term, as in "
                '"case ~ x + strata(set)", or use Binomial for unmatched data.'
            )
        return _read_sets


def _read_sets(frame: ModelFrame) -> FollowUp:
    """A matched set is a stratum in which everyone is followed to the same time."""
    return FollowUp.of(frame, None, np.ones(frame.n), frame.binary_outcome())

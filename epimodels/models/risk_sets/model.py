"""What the models with a partial likelihood share."""

from functools import partial
from typing import Any, Self, TypeVar

import pandas as pd

from epimodels.design import Factor, ModelFrame, PartitionedFrame
from epimodels.design.blocks import needs_memory, rows_of
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import working_basis
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.problem import Problem
from epimodels.models.base import RegressionModel
from epimodels.models.risk_sets.kernel import ExactLikelihood, PartialLikelihood, follow_up_table
from epimodels.models.risk_sets.results import PartialResults
from epimodels.models.risk_sets.timeline import Reader, tally_stops
from epimodels.sampling.sample import SampleFrame
from epimodels.sampling.units import Units
from epimodels.sampling.variance import Convention

R = TypeVar("R", bound=PartialResults)
_MATCHED_SET = 10  # a Cox model's strata are matched sets if they have fewer rows on average


class PartialModel(RegressionModel[R]):
    """What `CoxPH` and `ConditionalLogit` share."""

    _specials = ("strata", "cluster", "offset")
    _intercept = "absorbed"
    _convention = Convention(adjust_clusters=False, robust_if_fractional=True)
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
            frame,
            bic_size=int(events.number.sum()),
        )

    @property
    def _kernel(self) -> PartialLikelihood:
        assert isinstance(self._problem.kernel, PartialLikelihood)
        return self._problem.kernel

    def _units(self) -> Units:
        """Whole strata if they are matched sets, which a sample of rows would tear apart."""
        frame = self._in_memory("Resampling")
        sets, cluster = frame.strata, frame.cluster
        if isinstance(frame, SampleFrame) or sets is None or not self._is_matched(sets):
            return super()._units()
        if cluster is None:
            return Units("matched sets", pd.factorize(sets.codes)[0])
        if pd.Series(cluster.codes).groupby(sets.codes).nunique().max() > 1:
            raise DataError(
                f"Some matched sets of {sets.name} have rows in several clusters of "
                f"{cluster.name}, so drawing clusters would tear them apart. Leave out cluster() "
                "to draw whole sets, or use the robust covariance."
            )
        return super()._units()

    def _is_matched(self, strata: Factor) -> bool:
        return len(strata.codes) < _MATCHED_SET * len(strata.levels)

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        model = super()._resampled(rows, draws)
        frame, strata = model._sample, self._sample.strata
        if strata is None or frame.strata is None or not self._is_matched(strata):
            return model
        # A set that is drawn twice is two sets.
        draws = draws[frame.positions] if isinstance(frame, SampleFrame) else draws
        keys = draws * len(strata.levels) + frame.strata.codes
        return model._with_frame(frame.with_strata(pd.factorize(keys)[0]))

    def _contains(self, smaller: FormulaLikelihood) -> bool:
        return type(smaller) is type(self) and smaller._ties == self._ties

    def _outcome_and_offset(self, frame: ModelFrame) -> tuple[list[Any], FloatArray | None]:
        rows = self._kernel.read(frame)
        entry = rows.start is None or rows.start
        return [entry, rows.stop, rows.event, rows.codes, rows.weight], rows.offset

"""What the models with a partial likelihood share."""

from functools import partial
from typing import Any, TypeVar

from epimodels.design import ModelFrame, PartitionedFrame
from epimodels.design.blocks import needs_memory, rows_of
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.coordinates import working_basis
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.problem import Problem
from epimodels.models.bases.likelihood import RegressionModel
from epimodels.models.bases.matched import MatchedSets
from epimodels.models.risk_sets.kernel import ExactLikelihood, PartialLikelihood, follow_up_table
from epimodels.models.risk_sets.results import PartialResults
from epimodels.models.risk_sets.timeline import Reader, tally_stops
from epimodels.sampling.variance import Convention

R = TypeVar("R", bound=PartialResults)


class PartialModel(MatchedSets, RegressionModel[R]):
    """The base of `CoxPH`, `ConditionalLogit` and the two models of competing risks."""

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

    def _contains(self, smaller: FormulaLikelihood) -> bool:
        return type(smaller) is type(self) and smaller._ties == self._ties

    def _outcome_and_offset(self, frame: ModelFrame) -> tuple[list[Any], FloatArray | None]:
        rows = self._kernel.read(frame)
        entry = rows.start is None or rows.start
        return [entry, rows.stop, rows.event, rows.codes, rows.weight], rows.offset

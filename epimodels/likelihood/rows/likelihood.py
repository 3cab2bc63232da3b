"""What a model says of one row. It holds no data, so it can be sent to wherever the rows are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, Rows, Table, select
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.likelihood.rows.links import LINKS
from epimodels.likelihood.rows.response import Response

Obstacles = dict[tuple[float, ...], BoolArray]
_MEASURES = {
    "identity": ("mean", "mean difference"),
    "log": ("mean", "mean ratio"),
    "logit": ("odds", "odds ratio"),
    "cloglog": ("cumulative hazard", "hazard ratio"),
}


@dataclass(frozen=True)
class Outcome:
    """What `RowLikelihood.outcome` gave: an array, or a tuple of them. Indexing selects rows."""

    value: Any

    @property
    def arrays(self) -> list[Any]:
        return list(self.value) if isinstance(self.value, tuple) else [self.value]

    def __getitem__(self, rows: Any) -> "Outcome":
        if not isinstance(self.value, tuple):
            return Outcome(self.value[rows])
        parts = (None if part is None else part[rows] for part in self.value)
        return Outcome(getattr(self.value, "_make", tuple)(parts))


class RowData(NamedTuple):
    outcome: Outcome
    weights: FloatArray | None
    offset: FloatArray | None

    @property
    def y(self) -> Any:
        return self.outcome.value


class Sizes(NamedTuple):
    """The rows, a cautious `level` and a natural `unit` of the predictors, and `Kernel.weight`."""

    nobs: int
    level: Any
    unit: float
    weight: float


class RowLikelihood:
    """The part of `RowModel` that a subclass writes. See there."""

    link: str = "identity"
    measure: tuple[str, str] | dict[str, tuple[str, str]] | None = None
    predictors: Sequence[str] = ("",)
    auxiliary: Sequence[Auxiliary] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)

    _has_time = False
    _has_cut_points = False  # whether the auxiliary parameters must rise

    def outcome(self, response: Response) -> Any:
        """Read the left side of the formula into `y`: an array, or a tuple of arrays."""
        return response.numbers()

    def row_loglike(self, y: Any, eta: FloatArray, *auxiliary: float) -> Any:
        """Each row's log-likelihood, or a tuple of that and its first one or two derivatives.

        The *inputs* are the linear predictors and then the auxiliary parameters. With one input,
        each derivative is an array. With k, the first is a list of k arrays, and the second is a
        list of k such lists, of which only the lower triangle is read. A number means all rows.
        """
        raise TypeError(f"{type(self).__name__} must have a method row_loglike(self, y, eta, ...).")

    def row_information(self, y: Any, eta: FloatArray, *auxiliary: float) -> Any:
        """Optional: each row's expected information, shaped like the second derivative.

        The covariance then inverts it and not the observed one, and HC2 and HC3 become available.
        """
        raise NotImplementedError

    def mean(self, eta: FloatArray, *auxiliary: float) -> Any:
        """What `predict` gives and `standardize` averages. The default is the inverse link."""
        if len(self.predictors) > 1:
            raise TypeError(
                f"{type(self).__name__} has several linear predictors, so it must say what to "
                "predict in a method mean(self, eta, ...)."
            )
        return LINKS[self.link].mean(eta)

    def obstacles(self, y: Any) -> Obstacles | None:
        """Optional: for each combination of the inputs, the rows that keep it from rising for ever.

        For a logit that is ``{(1,): y < 1, (-1,): y > 0}``. It shows which estimates are infinite.
        By default the likelihood is probed along each linear predictor.
        """
        return None

    def _writes(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(RowLikelihood, method)

    @property
    def _has_own_information(self) -> bool:
        return self._writes("row_information")

    def _measure(self, predictor: str | None = None) -> tuple[str, str]:
        """Of a linear predictor, or the first. The link says nothing of the others."""
        predictor = self.predictors[0] if predictor is None else predictor
        given = self.measure.get(predictor) if isinstance(self.measure, dict) else self.measure
        if given or predictor != self.predictors[0]:
            return given or ("intercept", "difference")
        return ("rate", "rate ratio") if self._has_time else _MEASURES[self.link]

    @property
    def _quantity(self) -> str:
        """What the mean is called."""
        return "risk" if self.link in ("logit", "cloglog") else self._measure()[0]

    def _row_data(self, frame: ModelFrame) -> tuple[RowData, BoolArray | None]:
        """All the rows, and which of them contribute, if not all do."""
        response, offset = Response(frame), frame.offset
        outcome = Outcome(self.outcome(response))
        if any(part is not None and np.shape(part)[:1] != (frame.n,) for part in outcome.arrays):
            raise TypeError("outcome must return an array with a value for each row, or a tuple.")
        counted = None if frame.weights is None else frame.weights > 0
        if frame.time is not None:
            with np.errstate(divide="ignore"):
                offset = np.log(frame.time) + (0.0 if offset is None else offset)
        if offset is not None and (infinite := np.isinf(offset)).any():
            infinite &= True if counted is None else counted
            if self.link != "log" or not isinstance(outcome.value, np.ndarray):
                cause = f"The offset {frame.labels.get('offset', 'log(time)')} is infinite"
                response.refuse(infinite, cause, "Drop those rows")
            refuse_events_without_time(frame, infinite & (outcome.value != 0))
            counted = np.isfinite(offset) & (True if counted is None else counted)
        return RowData(outcome, frame.weights, offset), counted

    def _table(self, frame: ModelFrame) -> Table[RowData]:
        """The rows that contribute to the likelihood."""
        data, counted = self._row_data(frame)
        if counted is None or counted.all():
            return Table(frame, data)
        used = np.flatnonzero(counted)
        return Table(frame.take(used), select(data, used))

    def _collapsed(self, rows: Table[RowData]) -> Table[RowData]:
        """The fewest rows that give the same sums."""
        return rows

    def _sizes(self, rows: Rows[RowData]) -> Sizes:
        """Judged from a sample. An outcome that is one array is taken to be near its mean."""
        sample = rows.sample(4096)
        data, level, unit = sample.outcome, 0.0, 1.0
        if isinstance(data.y, np.ndarray) and data.y.ndim == 1 and sample.n:
            with np.errstate(all="ignore"):
                level = float(LINKS[self.link].predictor(np.average(data.y, weights=data.weights)))
            unit = float(np.std(data.y)) if self.link == "identity" else 1.0
        level = level if np.isfinite(level) else 0.0
        level -= 0.0 if data.offset is None or not sample.n else float(data.offset.mean())
        weight = rows.n * (1.0 if data.weights is None or not sample.n else data.weights.mean())
        nobs = rows.total(_count_rows)  # on Dask, this pass checks every outcome
        return Sizes(nobs, np.eye(len(self.predictors))[0] * level, unit or 1.0, float(weight))

    def _constant(self, data: RowData) -> float:
        """What `row_loglike` leaves out of these rows' log-likelihood, to save time."""
        return 0.0


def _count_rows(block: Block[RowData]) -> int:
    return len(block.outcome.outcome.arrays[0])


def refuse_events_without_time(frame: ModelFrame, rows: BoolArray) -> None:
    response = Response(frame)
    source = " and ".join(text for role, text in frame.labels.items() if role != "weights")
    response.refuse(
        rows,
        f"{response.name} has an event, but {source} gives no person-time,",
        "Give those rows some time, such as half a day, or drop them",
    )

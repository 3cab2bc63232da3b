"""A sample, which goes where data go, and the reading of a formula from one."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from epimodels.data.columns import Column
from epimodels.data.levels import describe_rows
from epimodels.data.table import Table, to_frame
from epimodels.design import Counts, ModelFrame, Scope, caller_scope, code_new_rows, read_frame
from epimodels.design.rows import check_subset, evaluate_all
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray, IntArray
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.memory import Memory
from epimodels.formula.syntax import name_node, parse
from epimodels.sampling.drawing import Drawing, Drawn, Target
from epimodels.sampling.units import Units
from epimodels.sampling.variance import Convention, Sampling, sampling_of

Frame = TypeVar("Frame", bound=ModelFrame)


class Readable:
    """What goes where data go, and reads a formula in its own way."""

    def _read(self, formula: str, scope: Scope, options: dict[str, Any]) -> ModelFrame:
        raise NotImplementedError


class Sample(Readable):
    """Rows, with how they were chosen.

    Attributes
    ----------
    data : DataFrame
        The rows. Columns may be added to it, but its rows must stay as they are.
    weights : Series
        How many people each row stands for. A row of weight 0 is in no analysis.
    """

    def __init__(self, data: Any, drawing: Drawing) -> None:
        table = Table(data)
        is_pandas = isinstance(table.data, pd.DataFrame)
        self.data = table.data.copy(deep=False) if is_pandas else table.data
        self._index = table.index
        self._drawing = drawing

    @property
    def weights(self) -> Any:
        return pd.Series(self._drawing.weights, index=self._index, name="weight", copy=True)

    def _read(self, formula: str, scope: Scope, options: dict[str, Any]) -> ModelFrame:
        if options.pop("weights", None) is not None:
            raise DataError(
                "weights= cannot be given with a sample, which has its own. Give them to "
                "em.Survey(data, weights=...), and make the sample from that."
            )
        table, drawing = self._table(), self._drawing
        weights = drawing.weights
        if drawing.incomplete is not None:  # so that they are counted among the missing
            weights = np.where(drawing.incomplete, np.nan, weights)
        subset = None
        if not weights.all():
            subset = _read_subset(options.get("subset"), table, scope)
            options["subset"] = subset & (weights != 0)
        frame = read_frame(formula, self.data, scope=scope, weights=weights, **options)
        if frame.cluster is not None:
            drawing = _clustered(drawing, frame, table, scope)
        parts = {item.name: getattr(frame, item.name) for item in fields(frame) if item.init}
        everyone = None
        if len(drawing.targets) > 1 and subset is not None and options.get("design", True):
            everyone = _with_those_who_left(frame, self.data, drawing, subset)
        return SampleFrame(**parts, drawing=drawing, everyone=everyone)

    def _reused(self) -> Table:
        """The rows, to make another sample from."""
        return self._table()

    def _table(self) -> Table:
        table = Table(self.data)
        if not table.index.equals(self._index):
            raise DataError(
                "The rows of the sample's data have changed since it was made. Make it again from "
                "the changed data, or choose rows with subset=."
            )
        return table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleFrame(ModelFrame):
    """The rows of a sample that a formula uses. All have a positive weight.

    Under selection weights `everyone` has the covariates of those who left too, if all are known.
    """

    drawing: Drawing
    everyone: ModelFrame | None = None

    def sampling(self, convention: Convention | None = None) -> Drawn:
        """The sampling of these rows. Its `domain` gives that of some of them."""
        return Drawn(
            nobs=self.n,
            fractional=True,
            convention=convention or Convention(),
            drawing=self.drawing,
            positions=self.positions,
        )

    def population(self) -> tuple[ModelFrame, Target]:
        """The rows to average over, with the weights of the population that they stand for."""
        frame, target = self.everyone or self, self.drawing.populations[0 if self.everyone else -1]
        return replace(frame, weights=target.weights[frame.positions]), target

    def units(self) -> Units:
        """What the bootstrap draws, from all the sample's rows."""
        stages, codes = self.drawing.stages, self.drawing.units
        if stages and (len(stages[0].sizes) > 1 or stages[0].fractions.any()):
            raise DataError(
                "The bootstrap draws independent units, which those of a survey with strata or "
                "fpc= are not. Use the fit's own errors and limits, which allow for the design."
            )
        if codes is None or len(codes) == codes.max() + 1:
            return Units("rows", np.arange(len(self.drawing.weights)))
        return Units("clusters", codes)

    def resampled(self, rows: IntArray, drawing: Drawing) -> Self:
        """This formula's frame in a new sample, of the old one's `rows` under this `drawing`."""
        frame = _among(self, rows)
        return replace(
            frame,
            weights=drawing.weights[frame.positions],
            drawing=drawing,
            everyone=self.everyone and _among(self.everyone, rows),
        )


def _among(frame: Frame, rows: IntArray) -> Frame:
    """The frame that would be read from these rows of its data."""
    places = np.full(len(frame.full_index), -1)
    places[frame.positions] = np.arange(frame.n)
    kept = np.flatnonzero(places[rows] >= 0)
    taken = replace(
        frame.take(places[rows[kept]]), full_index=frame.full_index.take(rows), _positions=kept
    )
    return cast(Frame, taken)


def _with_those_who_left(
    frame: ModelFrame, data: Any, drawing: Drawing, subset: Any
) -> ModelFrame | None:
    """The covariates of the first target's rows in the subset, or None if any are not known."""
    rows = subset & (drawing.targets[0].weights > 0)
    if drawing.incomplete is not None:
        rows &= ~drawing.incomplete
    left = drawing.weights == 0
    if rows[left].isna().any() or isinstance(frame.response, Counts):
        return None
    positions = np.flatnonzero(rows.to_numpy(dtype=bool, na_value=False))
    try:
        found = code_new_rows(
            frame.recipe, to_frame(data).iloc[positions], need=("offset", "strata", "time")
        )
    except (DataError, FormulaError):
        return None
    coded = positions[found.positions]
    if left[coded].sum() < left[positions].sum():
        return None
    return replace(found, full_index=frame.full_index, _positions=coded)


def read_rows(formula: str, data: Any, *, scope: Scope | None = None, **options: Any) -> ModelFrame:
    """As `read_frame`, from a frame or a sample. A sample gives a `SampleFrame`."""
    scope = caller_scope() if scope is None else scope
    if isinstance(data, Readable):
        return data._read(formula, scope, options)
    return read_frame(formula, data, scope=scope, **options)


def sampling_of_rows(frame: ModelFrame, convention: Convention | None = None) -> Sampling:
    """The sampling of a frame from `read_rows`."""
    return sampling_of(frame, convention or Convention())


@sampling_of.register
def _of_sample(frame: SampleFrame, convention: Convention, nobs: int | None = None) -> Sampling:
    return frame.sampling(convention)


def read_column(role: str, value: Any, table: Table, scope: Scope) -> tuple[str, Column]:
    """The label and all rows of an argument: a column's name, an expression or an array."""
    if isinstance(value, str):
        node = name_node(value) if table.find(value) else parse(value)
        return node.label, evaluate_all(Evaluator(table, Memory(), scope), [node])[node.label]
    if np.ndim(value) != 1:
        raise DataError(
            f"{role}= takes a column name, an expression, or one value for each row in an array "
            f"or Series; got a {type(value).__name__}."
        )
    name = getattr(value, "name", None)
    label = name if name and isinstance(name, str) else f"given as {role}="
    return label, table.aligned(value, f"{role}=")


def _read_subset(subset: Any, table: Table, scope: Scope) -> Any:
    """Whether each row is in the subset: true, false or missing."""
    if subset is None:
        return pd.array(np.ones(len(table.index), dtype=bool), dtype="boolean")
    label, column = read_column("subset", subset, table, scope)
    check_subset(label, column)
    return pd.array(column.to_pandas(), dtype="boolean")


def _clustered(drawing: Drawing, frame: ModelFrame, table: Table, scope: Scope) -> Drawing:
    """The drawing under a cluster() term, which must agree with any units that the sample has."""
    assert frame.cluster is not None
    name, units = frame.cluster.name, drawing.units
    if units is not None:
        if not varies_within(frame.cluster.codes, units[frame.positions]).any():
            return drawing
        raise DataError(
            f"cluster({name}) joins rows that the sample holds to be independent. Remove the term, "
            f'or make {name} the units of the sample, as in em.Survey(data, clusters="{name}").'
        )
    # Rows that the formula does not use have an influence too, through the estimated weights.
    column = read_column("cluster", name, table, scope)[1]
    if (gaps := column.missing()) is not None:
        raise DataError(
            f"cluster({name}) is missing in {describe_rows(table.index, gaps)}, which helped to "
            "estimate the weights. Fill in the values, or drop those rows before the weighting."
        )
    codes = pd.factorize(column.values)[0]
    return replace(drawing, clusters=codes, allows_for=(*drawing.allows_for, f"clusters of {name}"))


def varies_within(groups: IntArray, values: FloatArray | IntArray) -> Any:
    """Which rows differ in `values` from one row of their group."""
    return values != one_of_each(groups, values)[groups]


def one_of_each(groups: IntArray, values: Any) -> Any:
    """The value of one row of each group."""
    chosen = np.zeros(int(groups.max()) + 1, dtype=values.dtype)
    chosen[groups] = values
    return chosen

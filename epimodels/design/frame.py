"""The checked rows of one fit."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.levels import Mask, describe_rows, show_values
from epimodels.data.text import is_measurement
from epimodels.design.layout import Term, entries, fill, is_wide
from epimodels.design.patterns import find_patterns
from epimodels.design.products import Coded
from epimodels.design.recipe import INPUTS, Recipe
from epimodels.design.responses import event_advice, two_level_events
from epimodels.design.variables import Factor, Numeric, Response, Surv, Variable
from epimodels.errors import DataError, FormulaError, check_option

T = TypeVar("T")
Floats = NDArray[np.float64]


class Described:
    """What the recipe says about a frame, be its rows in memory or in partitions."""

    recipe: Recipe

    @property
    def formula(self) -> str:
        return self.recipe.formula

    @property
    def labels(self) -> dict[str, str]:
        """How to name the "time", "weights" and "offset" in messages."""
        return self.recipe._coding.plan.labels()

    @property
    def strata_levels(self) -> tuple[str, ...] | None:
        """The labels of the fit's strata, in the order of their codes."""
        strata = self.recipe._coding.strata
        return strata.factor.levels if strata else None


@dataclass(frozen=True, eq=False, repr=False)
class ModelFrame(Described):
    """The rows that a formula uses, as checked arrays, none with a missing value.

    `index` labels the kept rows, and `full_index` all those of the data. `response` is None only
    for new rows coded without it. The arrays are private copies, and many are read-only.
    """

    recipe: Recipe
    index: Any
    full_index: Any
    n_missing: int
    response: Response | None
    variables: dict[str, Variable]
    strata: Factor | None = None
    cluster: Factor | None = None
    offset: Floats | None = None
    weights: Floats | None = None
    time: Floats | None = None
    waves: Factor | None = None
    _raw: dict[str, Column] = field(default_factory=dict)
    _positions: NDArray[np.intp] | None = None

    def __repr__(self) -> str:
        return f"<ModelFrame of {self.n:,} rows: {self.formula}>"

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}  # less the caches

    @property
    def n(self) -> int:
        return len(self.index)

    def has(self, role: str) -> bool:
        """Whether there is a "time", "offset", "weights", "strata" or "cluster"."""
        check_option("role", role, INPUTS)
        return getattr(self, role) is not None

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """Where the kept rows stand in the data."""
        return np.arange(self.n) if self._positions is None else self._positions

    @property
    def data(self) -> Any:
        """The kept rows of the raw columns that were used, as a DataFrame."""
        arrays = {
            node.label
            for node in self.recipe._coding.plan.arguments.values()
            if node.kind == "array"
        }
        columns = {
            name: column.values.copy() if column.kind == "date" else column.to_pandas()
            for name, column in self._raw.items()
            if name not in arrays and column.values.ndim == 1
        }
        return pd.DataFrame(columns, index=self.index, copy=False)

    def describe_rows(self, mask: Mask) -> str:
        """A count and a few index labels for a message, such as "2 rows (index 4, 17)"."""
        return describe_rows(self.index, mask)

    def design(self, rows: slice | NDArray[Any] = slice(None)) -> Floats:
        """The design matrix of some rows: a new (m, p) array in Fortran order."""
        return self._columns(rows, coded=False)

    def block(
        self, rows: slice | NDArray[Any] = slice(None), only: Collection[Term] | None = None
    ) -> Floats:
        """As `design`, but `Coded` if a term is wide, which makes its products far cheaper.

        With `only` some terms it is always `Coded`, and all other columns are zero.
        """
        return self._columns(rows, coded=True, only=only)

    def _columns(
        self, rows: slice | NDArray[Any], coded: bool, only: Collection[Term] | None = None
    ) -> Floats:
        if isinstance(rows, slice):
            m = len(range(*rows.indices(self.n)))
        else:
            rows = _as_positions(rows)
            m = len(rows)
        recipe, narrow, wide = self.recipe, [], []
        intercept = recipe.has_intercept and only is None
        places = [0] if intercept else []
        for term, parts in zip(recipe.terms, recipe._coding.parts, strict=True):
            if only is not None and term not in only:
                continue
            if coded and is_wide(parts):
                wide.append(entries(term.columns.start, parts, self.variables, rows))
            else:
                narrow.append((slice(len(places), len(places) + len(term.columns)), parts))
                places += term.columns
        out = np.empty((len(places), m))
        if intercept:
            out[0] = 1.0
        for where, parts in narrow:
            fill(out[where], parts, self.variables, rows)
        if not wide and only is None:
            return out.T
        none = np.empty((0, m), np.intp), np.empty((0, m))
        columns, values = map(np.concatenate, zip(none, *wide, strict=True))
        return Coded(
            out.T, np.array(places, np.intp), len(recipe.names), columns, values
        ).as_array()

    def patterns(self) -> tuple[NDArray[np.intp], NDArray[np.intp]] | None:
        """Each row's covariate pattern and one row of each, if there are few patterns."""
        return find_patterns(self.variables.values(), self.n)

    def take(self, positions: NDArray[Any]) -> "ModelFrame":
        """Some of these rows, possibly repeated, under the same recipe."""
        rows = _as_positions(positions)
        taken: dict[int, Any] = {}

        def part(array: Any) -> Any:
            if array is not None and id(array) not in taken:
                taken[id(array)] = array[rows]
            return taken.get(id(array))

        variables: dict[str, Variable] = {
            label: replace(v, codes=part(v.codes))
            if isinstance(v, Factor)
            else Numeric(v.name, part(v.values))
            for label, v in self.variables.items()
        }
        return replace(
            self,
            index=self.index.take(rows),
            response=self.response and self.response.take(rows),
            variables=variables,
            strata=self.strata and self.strata.take(rows),
            cluster=self.cluster and self.cluster.take(rows),
            waves=self.waves and self.waves.take(rows),
            offset=part(self.offset),
            weights=part(self.weights),
            time=part(self.time),
            _raw={name: c.with_values(part(c.values)) for name, c in self._raw.items()},
            _positions=rows if self._positions is None else self._positions[rows],
        )

    def with_variables(self, variables: Mapping[str, Variable]) -> "ModelFrame":
        """These rows with some variables replaced by others of the same shape and levels."""
        for label, new in variables.items():
            if label not in self.variables or _form(new) != _form(self.variables[label]):
                raise ValueError(f"{label} must be a variable of the frame, in the same form.")
        return replace(self, variables=self.variables | dict(variables))

    def with_strata(self, codes: NDArray[Any]) -> "ModelFrame":
        """These rows in other strata, which are known only by their numbers."""
        coding, numbers = self.recipe._coding, range(int(codes.max()) + 1)
        assert coding.strata is not None
        strata = Factor(coding.strata.factor.name, codes, tuple(map(str, numbers)), tuple(numbers))
        # No new row is in any of them.
        known = replace(coding.strata, factor=strata.take([]), cells=np.full(len(numbers), -1))
        recipe = replace(self.recipe, _coding=replace(coding, strata=known))
        return replace(self, recipe=recipe, strata=strata)

    def reduce(
        self, function: Callable[["ModelFrame"], T], combine: Callable[[T, T], T], description: str
    ) -> T:
        """As a `PartitionedFrame` of one partition."""
        return function(self)

    def binary_outcome(self) -> Mask:
        """The outcome as booleans, from 0/1, booleans or a two-level categorical."""
        outcome = self._single_outcome()
        if isinstance(outcome, Factor):
            return two_level_events(outcome, self.index)
        event: Mask = outcome.values == 1
        if (other := ~event & (outcome.values != 0)).any():
            found = np.unique(outcome.values[other]).tolist()
            raise DataError(
                f"The outcome {outcome.name} must be 0 or 1, but has {show_values(found)} in "
                f"{self.describe_rows(other)}. "
                f"{event_advice(outcome.name, np.unique(outcome.values).tolist())}"
            )
        return event

    def numeric_outcome(self) -> Floats:
        """The outcome as floats, from numbers, booleans or a two-level categorical."""
        outcome = self._single_outcome()
        if isinstance(outcome, Factor):
            if is_measurement(outcome.values):
                kind = "text" if outcome.from_text else "category"
                Column(kind, outcome.codes, outcome.values).numbers(f"The outcome {outcome.name}")
            return two_level_events(outcome, self.index).astype(np.float64)
        return np.asarray(outcome.values, dtype=np.float64)

    def factor_outcome(self) -> Factor:
        """The outcome of a frame that was read with `outcome_levels`."""
        outcome = self._single_outcome()
        assert isinstance(outcome, Factor)
        return outcome

    def surv(self) -> Surv:
        """The survival outcome."""
        if not isinstance(self.response, Surv):
            raise FormulaError(
                f"The left side of {self.formula!r} must be a survival outcome. Write "
                "Surv(time, event) ~ ..., or Surv(start, stop, event) ~ ... for late entry."
            )
        return self.response

    def _single_outcome(self) -> Variable:
        if not isinstance(self.response, Factor | Numeric):
            raise FormulaError(
                f"The left side of {self.formula!r} must be one variable here, as in "
                '"event ~ x", and not Surv() or cbind().'
            )
        return self.response


def _as_positions(rows: Any) -> NDArray[np.intp]:
    array = np.asarray(rows)
    return np.flatnonzero(array) if array.dtype == bool else array.astype(np.intp, copy=False)


def _form(variable: Variable) -> tuple[Any, ...]:
    if isinstance(variable, Factor):
        return variable.codes.shape, variable.levels
    return (variable.values.shape,)

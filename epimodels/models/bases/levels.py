"""The base of models of an outcome with several levels."""

from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from epimodels.answers.row_levels import LevelResults
from epimodels.data.levels import level_label
from epimodels.design.blocks import Block, Rows
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.likelihood.rows.response import Response
from epimodels.models.row_model import RowModel

R = TypeVar("R", bound=LevelResults)
_MOST_LEVELS = 100


class LevelModel(RowModel[R]):
    """`y` is the position of a row's level.

    `mean` gives each level's probability, (levels, m), and its derivative by each input.
    """

    link = "logit"
    levels: tuple[str, ...]
    _reading: ClassVar[dict[str, Any]] = {"outcome_levels": True}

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
        self._review_levels()

    def outcome(self, response: Response) -> IntArray:
        return response.levels()

    @property
    def _quantity(self) -> str:
        return "probability"

    def _build(self) -> Problem:
        outcome = self._sample.factor_outcome()
        self.levels, count = outcome.levels, len(outcome.levels)
        if count < 2:
            raise DataError(
                f"The outcome {outcome.name} is {outcome.levels[0]} in all {self._frame.n:,} rows "
                "used, so there is nothing to fit."
            )
        if count > _MOST_LEVELS:
            raise DataError(
                f"The outcome {outcome.name} has {count:,} levels; the limit is {_MOST_LEVELS}. "
                "Group its values with cut(), or for a measurement use Gaussian."
            )
        self._declare()
        return super()._build()

    def _declare(self) -> None:
        """Name the parameters that the `levels` call for."""
        raise NotImplementedError

    def _totals(self, rows: Rows[RowData]) -> FloatArray:
        """The weight at each level, which must all have some."""
        totals: FloatArray = rows.total(partial(_weight_by_level, len(self.levels)))
        if not totals.all():
            name, empty = self._sample.factor_outcome().name, np.array(self.levels)[totals == 0]
            raise DataError(
                f"The outcome {name} has an empty level: no row at {', '.join(empty)} has any "
                "weight. Leave those rows out with subset=, or merge levels."
            )
        return totals

    def _review_levels(self) -> None:
        name = self._sample.factor_outcome().name
        column = self._sample._raw.get(name)
        declared = column.levels if column is not None and column.kind == "category" else ()
        if empty := [label for label in map(level_label, declared) if label not in self.levels]:
            warn(
                f"The outcome {name} has an empty level: none of the rows used is at "
                f"{', '.join(empty)}. The model has only {', '.join(self.levels)}.",
                DataWarning,
            )


def _weight_by_level(count: int, block: Block[RowData]) -> FloatArray:
    return np.bincount(block.outcome.y, block.outcome.weights, count).astype(float)

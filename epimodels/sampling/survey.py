"""A complex sample: weights, strata, clusters and finite populations."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column
from epimodels.data.levels import describe_rows, level_label
from epimodels.data.table import Table
from epimodels.design import Scope, caller_scope
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.sampling.drawing import Drawing
from epimodels.sampling.sample import Sample, one_of_each, read_column, varies_within
from epimodels.sampling.stages import Stage

LONELY_RULES = ("adjust", "average", "certainty", "remove")


class Survey(Sample):
    """A complex sample, to give to any model or closed form in place of its data.

    Standard errors are by linearization. Limits and tests use t and F, with the units less the
    strata as degrees of freedom, and one fewer for each coefficient after the first. `subset=` is
    a domain: the other rows, and those with missing values, stay in the design as zeros.

    In R: ``svydesign(~clusters, strata = ~strata, weights = ~weights, fpc = ~fpc, nest = TRUE)``.

    Parameters
    ----------
    data : DataFrame
        All the rows of the survey. Choose among them later, with `subset=`.
    weights : str or array, optional
        How many people each row stands for. By default N/n from `fpc`, or else 1.
    strata : str, array or list of str, optional
        The strata. Several columns are crossed.
    clusters : str, array or list of str, optional
        The units that were drawn, or a column for each stage. Their labels may repeat between
        strata. By default each row is a unit. Without `fpc`, only the first stage matters.
    fpc : str, array or list of str, optional
        The number of units in the stratum's population, or the fraction drawn if no value is
        above 1. With a column for each stage, later stages add to the variance.
    lonely : {"adjust", "average", "certainty", "remove"}, optional
        What a stratum with one unit adds to the variance: its squared distance from the mean of
        all, which is conservative; the average of the other strata; or, for the last two, nothing.
        By default such a stratum is an error.
    df : float, optional
        The degrees of freedom of every limit and test. `np.inf` gives the normal distribution.

    Examples
    --------
    >>> people = {"town": [1, 1, 2, 2, 3, 3], "weight": [10, 10, 20, 20, 30, 30]}
    >>> from epimodels.sampling.survey import Survey
    >>> print(Survey(people, weights="weight", clusters="town"))
    Survey of 6 rows in 3 clusters, with 2 degrees of freedom
    Weights from 10 to 30, which sum to 120; effective sample size 5.1
    """

    def __init__(
        self,
        data: Any,
        *,
        weights: Any = None,
        strata: Any = None,
        clusters: Any = None,
        fpc: Any = None,
        lonely: str | None = None,
        df: float | None = None,
    ) -> None:
        if isinstance(data, Sample):
            raise DataError(
                "A Survey is made from a DataFrame, not from another sample. Make the Survey "
                "first, and give it to propensity_weights or selection_weights."
            )
        if lonely is not None:
            check_option("lonely", lonely, LONELY_RULES)
        if df is not None and not (isinstance(df, Real) and df > 0):
            raise ValueError(f"df={df!r} must be a positive number, or np.inf.")
        reader = _Reader(Table(data), caller_scope())
        if not len(reader.table.index):
            raise DataError("There are no rows: the data are empty.")
        stages = _read_stages(reader, strata, clusters, fpc, lonely)
        if weights is not None:
            values = reader.amounts("weights", weights)[1]
        elif fpc is not None:
            last = stages[-1]
            values = 1 / (last.reached * last.fractions)[last.groups[last.units]]
        else:
            values = np.ones(len(reader.table.index))
        drawing = Drawing(values, ("the survey's design",), stages=stages, df=df)
        super().__init__(reader.table.data, drawing)

    def __repr__(self) -> str:
        first, rows = self._drawing.stages[0], len(self._index)
        units, strata = len(first.groups), len(first.sizes)
        parts = [f"{units:,} clusters"] * (units < rows) + [f"{strata:,} strata"] * (strata > 1)
        within = f" in {' and '.join(parts)}" if parts else ""
        touched = first.touched(np.flatnonzero(self._drawing.weights))
        df = self._drawing.df or len(touched[0]) - len(touched[1])
        lines = [
            f"Survey of {rows:,} rows{within}, with {df:,.10g} degrees of freedom",
            describe_weights(self._drawing.weights),
        ]
        if first.fractions.any():
            lines.append("Variances are corrected for the finite population")
        if first.is_lonely.any():
            lines.append(f"Strata with one unit: {first.is_lonely.sum()} (lonely={first.lonely!r})")
        return "\n".join(lines)


def effective_size(weights: FloatArray) -> float:
    """Kish's: how many rows of equal weight would give a mean as precisely."""
    return float(weights.sum() ** 2 / (weights @ weights))


def describe_weights(weights: FloatArray) -> str:
    used = weights[weights > 0]
    low, high, total = (_rounded(value) for value in (used.min(), used.max(), used.sum()))
    size = f"effective sample size {effective_size(used):,.1f}"
    return f"Weights from {low} to {high}, which sum to {total}; {size}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


@dataclass(frozen=True)
class _Reader:
    """Reads the columns of the design, which must be known for every row."""

    table: Table
    scope: Scope

    def rows(self, mask: Any) -> str:
        return describe_rows(self.table.index, mask)

    def column(self, role: str, value: Any) -> tuple[str, Column]:
        label, column = read_column(role, value, self.table, self.scope)
        if (gaps := column.missing()) is not None:
            zero = " Give weight 0 to rows that are to be in no analysis." * (role == "weights")
            raise DataError(
                f"The survey's {role} column {label} is missing in {self.rows(gaps)}. Fill in the "
                f"values, or drop those rows if they were not part of the sample.{zero}"
            )
        return label, column

    def amounts(self, role: str, value: Any) -> tuple[str, FloatArray]:
        label, column = self.column(role, value)
        name = f"The survey's {role} column {label}"
        values = column.numbers(name).copy()
        for fault, mask in (("negative", values < 0), ("infinite", np.isinf(values))):
            if mask.any():
                raise DataError(f"{name} is {fault} in {self.rows(mask)}. Correct those rows.")
        if not values.any():
            raise DataError(f"{name} is 0 in every row. Check how the data were read.")
        return label, values

    def several(self, value: Any) -> list[Any]:
        """The columns of an argument that may list some."""
        if isinstance(value, list | tuple) and len(value) != len(self.table.index):
            return list(value) if all(isinstance(item, str) for item in value) else [value]
        return [] if value is None else [value]


def _read_stages(
    reader: _Reader, strata: Any, clusters: Any, fpc: Any, lonely: str | None
) -> tuple[Stage, ...]:
    n = len(reader.table.index)
    columns = [reader.column("strata", value) for value in reader.several(strata)]
    stage_columns = [reader.column("clusters", value) for value in reader.several(clusters)]
    populations = [reader.amounts("fpc", value) for value in reader.several(fpc)]
    if len(populations) > max(len(stage_columns), 1):
        raise DataError(
            f"fpc= has {len(populations)} columns, which is more than the stages in clusters=. "
            "Name the units of every stage, the people included."
        )
    groups: IntArray = np.zeros(n, dtype=np.intp)
    for _, column in columns:
        groups = _crossed(groups, column)
    reached, stages = np.ones(int(groups.max()) + 1), []
    for k in range(max(len(populations), 1)):
        units = _crossed(groups, stage_columns[k][1]) if stage_columns else np.arange(n)
        unit_groups = one_of_each(units, groups)
        sizes = np.bincount(unit_groups)
        name = _namer(columns + stage_columns[:k])
        fractions = np.zeros(len(sizes))
        if populations:
            fractions = _fractions(reader, *populations[k], groups, sizes, name)
        stage = Stage(units, unit_groups, sizes, fractions, reached, lonely)
        _check_lonely(stage, groups, name)
        stages.append(stage)
        groups, reached = units, (reached * fractions)[unit_groups]
    return tuple(stages)


def _crossed(groups: IntArray, column: Column) -> IntArray:
    """The codes of a column's values within groups."""
    codes, distinct = pd.factorize(column.values)
    return np.asarray(pd.factorize(groups * len(distinct) + codes)[0] if groups.any() else codes)


def _namer(columns: list[tuple[str, Column]]) -> Callable[[Any], str]:
    """A function that names the group of the first row in a mask."""

    def name(mask: Any) -> str:
        row = [int(mask.argmax())]
        values = [f"{label} = {level_label(c.take(row).to_pandas()[0])}" for label, c in columns]
        return f"the stratum with {', '.join(values)}" if values else "the survey"

    return name


def _fractions(
    reader: _Reader,
    label: str,
    values: FloatArray,
    groups: IntArray,
    sizes: IntArray,
    name: Callable[[Any], str],
) -> FloatArray:
    """The fraction of each group's units that was drawn."""
    if (differs := varies_within(groups, values)).any():
        raise DataError(
            f"The survey's fpc column {label} has several values in {name(differs)}. Give the "
            "number of units in the stratum's population, the same in each of its rows."
        )
    given: FloatArray = one_of_each(groups, values)
    if given.max() <= 1 and given.min() > 0:
        return given
    if (small := (given < sizes)[groups]).any():
        group = groups[small.argmax()]
        raise DataError(
            f"The survey's fpc column {label} gives a population of {given[group]:g} units for "
            f"{name(small)}, which is smaller than its sample of {sizes[group]:,}. Give the number "
            "of units in the population: clusters if there are any, and else people."
        )
    return sizes / given


def _check_lonely(stage: Stage, groups: IntArray, name: Callable[[Any], str]) -> None:
    lonely = stage.is_lonely
    if len(lonely) == 1 and lonely[0]:
        raise DataError(
            "The survey has one unit only, so no variance can be estimated. Check clusters=."
        )
    if stage.lonely is None and lonely.any():
        others = f" and in {lonely.sum() - 1:,} more" if lonely.sum() > 1 else ""
        raise DataError(
            f"There is only one unit in {name(lonely[groups])}{others}, so its variance cannot be "
            "estimated. Merge it with a like stratum, or choose a rule: lonely='adjust' "
            "(conservative), 'average', or 'certainty' if the unit was sure to be drawn. If you "
            "filtered the rows, give the Survey all of them and use subset= in the analysis."
        )

"""The rows of a Dask DataFrame, coded one partition at a time under one recipe."""

import io
import pickle
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epimodels.data.passes import Keeper, counted_in_part, map_partitions, reduce_partitions
from epimodels.data.table import Table, is_partitioned
from epimodels.design.coding import code_new_rows, code_own_rows, roles_of_new_rows
from epimodels.design.contrasts import Learner
from epimodels.design.frame import Described, ModelFrame
from epimodels.design.reading import learn, make_plan
from epimodels.design.recipe import ARGUMENTS, INPUTS, Recipe
from epimodels.design.rows import no_rows_error
from epimodels.design.terms import possible_columns
from epimodels.design.witnesses import Scan
from epimodels.errors import DataError
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.memory import Memory
from epimodels.formula.scope import Scope, caller_scope
from epimodels.formula.syntax import Node

T = TypeVar("T")

_ALL_ROLES = ("variables", *INPUTS, "subset")


@dataclass(frozen=True, eq=False, repr=False)
class LazyFrame:
    """Rows of a Dask DataFrame that are coded when a result is computed.

    `_need` is what `code_new_rows` takes for new rows, and None for the fit's own.
    """

    recipe: Recipe
    _data: Any
    _need: tuple[str, ...] | None

    def map_rows(self, function: Callable[[ModelFrame], Any], meta: Any) -> Any:
        """A lazy Dask Series or DataFrame of `function` of each partition's `ModelFrame`.

        `meta` describes the result, as in Dask: an empty Series or DataFrame, `(name, dtype)` or
        `{name: dtype}`. `function` returns a Series or DataFrame, or an array with a row for each
        of the frame's. It is called for every partition that has rows, even if none is usable.
        """
        from dask.dataframe.dispatch import make_meta

        meta = make_meta(meta).set_axis(self._data._meta.index)
        work = partial(_mapped, self._coder(), function, meta)
        return map_partitions(self._data, work, meta)

    def _coder(self) -> "_Coder":
        return _Coder(self.recipe, self.recipe._coding.memory.constants, self._need)


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedFrame(LazyFrame, Described):
    """The rows that a formula uses in a Dask DataFrame. Every pass codes them again.

    `sample` is a random 50,000 of the `n` rows, or all of them if there are fewer. In it and in
    each partition's frame, factors and strata have the levels of the whole data. A `cluster` has
    only its own partition's levels, and survival times are not tied. With a `keeper`, a cluster
    holds the used columns between passes if it can.
    """

    n: int
    n_missing: int
    sample: ModelFrame
    keeper: Keeper | None = None

    def __repr__(self) -> str:
        return f"<PartitionedFrame of {self.n:,} rows: {self.formula}>"

    def has(self, role: str) -> bool:
        return self.sample.has(role)

    def reduce(
        self, function: Callable[[ModelFrame], T], combine: Callable[[T, T], T], *, description: str
    ) -> T:
        """One pass: `function` of each partition that has usable rows, combined in their order.

        `description` labels the progress bar, which appears once the pass has run for a while.
        """
        work = partial(_counted, self._coder(), function)
        found: tuple[int, T] | None = reduce_partitions(
            self._source, work, partial(_combined, combine), description
        )
        if found is None or found[0] != self.n:
            raise DataError(
                f"The Dask DataFrame had {self.n:,} usable rows, and now has "
                f"{found[0] if found else 0:,}. Its files have changed, or it is computed with "
                "unseeded random numbers. Write it to Parquet, and fit that."
            )
        return found[1]

    def shuffled(self, function: Callable[[ModelFrame], Any], meta: Any, on: list[str]) -> Any:
        """The DataFrames that `function` makes, with rows that agree `on` in one partition."""
        work = partial(_mapped, self._coder(), partial(_if_any, function, meta), meta)
        return map_partitions(self._source, work, meta).shuffle(on, ignore_index=True)

    def reread(self, formula: str, **given: Any) -> "PartitionedFrame":
        """Another formula on these rows and their columns, as `read_partitioned` takes it."""
        rows = map_partitions(self._data, partial(_own_rows, self._coder()), self._data._meta)
        found = read_partitioned(formula, rows, **given)
        coding = found.recipe._coding
        plan = replace(coding.plan, columns=self.recipe._coding.plan.columns)
        recipe = replace(found.recipe, _coding=replace(coding, plan=plan))
        sample = replace(found.sample, recipe=recipe)
        return replace(
            found, recipe=recipe, sample=sample, n_missing=self.n_missing + found.n_missing
        )

    @property
    def _source(self) -> Any:
        return self.keeper(self._data) if self.keeper else self._data


def without_rows(function: Callable[[ModelFrame], T]) -> Callable[[ModelFrame], T]:
    """A copy to send to the workers, of a function that holds a fit but makes no pass itself."""
    import cloudpickle  # which Dask requires

    class Lean(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            if not isinstance(part, PartitionedFrame):
                return super().reducer_override(part)
            few = part.sample.take(np.arange(min(part.sample.n, 1000)))
            return PartitionedFrame, (part.recipe, None, None, part.n, part.n_missing, few)

    Lean(packed := io.BytesIO()).dump(function)
    return partial(_unpacked, packed.getvalue())


def _unpacked(function: bytes, frame: ModelFrame) -> Any:
    return pickle.loads(function)(frame)


def _if_any(function: Callable[[ModelFrame], Any], meta: Any, frame: ModelFrame) -> Any:
    found = function(frame) if frame.n else None
    return meta if found is None else found


@dataclass(frozen=True)
class _Coder:
    """Codes a partition. The constants travel beside the recipe, whose pickle drops lambdas."""

    recipe: Recipe
    constants: dict[str, Any]
    need: tuple[str, ...] | None

    def __call__(self, partition: Any) -> ModelFrame:
        coding = self.recipe._coding
        lost = coding.memory.lost - set(self.constants)
        memory = replace(coding.memory, constants=self.constants, lost=lost)
        recipe = replace(self.recipe, _coding=replace(coding, memory=memory))
        if self.need is None:
            return code_own_rows(recipe, partition)
        return code_new_rows(recipe, partition, self.need)


def _own_rows(code: _Coder, partition: Any) -> Any:
    return partition.take(code(partition).positions) if len(partition) else partition


def _counted(
    code: _Coder, function: Callable[[ModelFrame], T], partition: Any
) -> tuple[int, T] | None:
    if not len(partition) or not (frame := code(partition)).n:
        return None
    return frame.n, function(frame)


def _combined(
    combine: Callable[[T, T], T], first: tuple[int, T], second: tuple[int, T]
) -> tuple[int, T]:
    return first[0] + second[0], combine(first[1], second[1])


def _mapped(code: _Coder, function: Callable[[ModelFrame], Any], meta: Any, partition: Any) -> Any:
    if not len(partition):
        return meta
    frame = code(partition)
    result = function(frame)
    if not isinstance(result, np.ndarray):
        return result
    if isinstance(meta, pd.Series):
        return pd.Series(result, frame.index, name=meta.name)
    return pd.DataFrame(result, frame.index, meta.columns)


def read_partitioned(
    formula: str, data: Any, *, scope: Scope | None = None, keep: bool = True, **given: Any
) -> PartitionedFrame:
    """Scan a Dask DataFrame in one pass, for the recipe that `read_frame` would give it.

    The arguments are those of `read_frame`, except that none may be an array or Series. Terms
    that depend on all rows at once, such as `scale(x)`, are refused. `keep` is for many passes.
    """
    header = _header(data)
    for role in ARGUMENTS:
        if not ((value := given.get(role)) is None or np.isscalar(value)):
            raise DataError(
                f"With a Dask DataFrame, {role}= takes a column name or an expression, since a "
                f"{type(value).__name__} cannot be matched to the partitions. Make it a column "
                f'with data.assign(), and write {role}="column".'
            )
    plan = make_plan(formula, header, given)
    nodes = plan.all_nodes(_ALL_ROLES)
    scope = _used_scope(
        [*nodes, *plan.outline.removed], header, caller_scope() if scope is None else scope
    )
    data = _selected(data, header, possible_columns(nodes, header.keys))
    scan, keeper = Scan(plan, scope, header.keys), Keeper() if keep else None
    source = keeper(data) if keeper else data
    found = reduce_partitions(source, scan.look, scan.combine, "Reading the levels")
    if found is None:
        raise no_rows_error({}, 0, 0)
    if not found.n:
        raise no_rows_error(found.missing, found.n_all, found.n_missing)
    memory = Memory(learned=found.learned)
    evaluator = Learner(scan.table(found.witnesses), memory, scope, extent="witnesses")
    try:
        recipe = learn(plan, evaluator, found.undefined, found.n).recipe
    except DataError as error:
        raise counted_in_part(error) from None
    sample = code_own_rows(recipe, found.sample)
    return PartitionedFrame(recipe, data, None, found.n, found.n_missing, sample, keeper)


def code_lazily(recipe: Recipe, data: Any, need: Collection[str] = ()) -> LazyFrame:
    """As `code_new_rows`, for a Dask DataFrame. Nothing is read until a result is computed."""
    header, coding = _header(data), recipe._coding
    nodes = coding.plan.all_nodes(roles_of_new_rows(coding, need))
    names = [name for node in nodes for name in coding.reads[node.label]]
    for name in names:
        if header.find(name) is None:
            raise Evaluator(header, coding.memory).unknown(name)
    return LazyFrame(recipe, _selected(data, header, names), tuple(need))


def _header(data: Any) -> Table:
    """The columns, without rows."""
    if not (is_partitioned(data) and isinstance(getattr(data, "_meta", None), pd.DataFrame)):
        raise DataError(f"The data must be a Dask DataFrame here; got a {type(data).__name__}.")
    return Table(data._meta)


def _selected(data: Any, header: Table, names: Collection[str]) -> Any:
    """Only the named columns, so that no others are read from files."""
    found = dict.fromkeys(filter(None, map(header.find, names))) or list(header.keys)[:1]
    for name in header.repeats.intersection(found):
        header.column(name)  # refuses it
    return data[[header.keys[name] for name in found]]


def _used_scope(nodes: list[Node], header: Table, scope: Scope) -> dict[str, Any]:
    """Those of the caller's variables that the expressions name, to be sent to the workers."""
    used = {}
    for part in (part for node in nodes for part in node.walk() if part.kind == "name"):
        for name in {part.value, part.value.partition(".")[0]}:
            if name not in scope:
                continue
            value = scope[name]
            is_code = callable(value) or isinstance(value, ModuleType)
            if not is_code and (header.find(name) or header.find(part.value)):
                continue
            if is_partitioned(value):
                raise DataError(
                    f"{part.label} is a Dask collection from outside the data. Make it a column "
                    "with data.assign(), and write the column's name alone."
                )
            used[name] = value
    return used

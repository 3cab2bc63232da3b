"""Run a function over the partitions of a Dask DataFrame. Dask is imported only when called."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from epimodels.data.allocator import reusing_memory
from epimodels.errors import DataError
from epimodels.progress import progress_bar

T = TypeVar("T")

_FAN_IN = 8
_KEPT_SHARE = 0.25  # of the workers' memory, which leaves room for the work and for the user's data
_kept: WeakKeyDictionary[Any, tuple[Any, list[Any]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Task:
    """A function under a name of its own, which spares Dask from hashing all that it holds."""

    function: Callable[[Any], Any]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    __name__ = "epimodels"  # Dask names tasks by this, or else by a long repr

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, partition: Any) -> Any:
        try:
            with reusing_memory():
                return self.function(partition)
        except DataError as error:
            raise counted_in_part(error) from None


def counted_in_part(error: DataError) -> DataError:
    """An error that says so if the rows that it counts may not be all."""
    if " (index " not in str(error):
        return error
    return DataError(f"{error} Other partitions may have more such rows.")


def map_partitions(data: Any, function: Callable[[Any], Any], meta: Any) -> Any:
    """The lazy result of `function` on each partition, shaped like `meta`."""
    return data.map_partitions(_Task(function), meta=meta, enforce_metadata=False)


def reduce_partitions(
    data: Any,
    function: Callable[[Any], T | None],
    combine: Callable[[T, T], T],
    description: str,
) -> T | None:
    """Combine `function` of each partition, in their order. Results of None are passed over."""
    from dask.base import get_scheduler

    # Optimizing joins reading and `function` into one task, so no partition is stored or sent.
    mapped = map_partitions(data, function, (None, object)).optimize()
    graph, leaves = dict(mapped.__dask_graph__()), mapped.__dask_keys__()
    name, fold = f"combine-{uuid.uuid4().hex}", partial(_fold, combine)
    level = leaves
    while len(level) > 1:
        groups = [level[k : k + _FAN_IN] for k in range(0, len(level), _FAN_IN)]
        level = [(name, len(graph) + k) for k in range(len(groups))]
        graph |= {key: (fold, group) for key, group in zip(level, groups, strict=True)}
    get = get_scheduler(collections=[data])
    run = _on_this_machine if _client_of(data) is None else _on_cluster
    with progress_bar(description, len(leaves), "partition") as bar:
        result: T | None = run(get, graph, level[0], leaves, bar.update)
    return result


class Keeper:
    """Holds data in a cluster's memory if they fit there easily.

    They are let go with their keeper, or when other data are kept.
    """

    def __call__(self, data: Any) -> Any:
        from dask.dataframe import from_delayed  # type: ignore[attr-defined, unused-ignore]

        if (client := _client_of(data)) is None:
            return data
        holder, parts = _kept.get(self, (None, []))
        if holder is not client or any(part.cancelled() for part in parts):  # as by a restart
            _kept.clear()
            parts = _read_if_room(client, data)
            _kept[self] = client, parts
        return from_delayed(parts, data._meta, verify_meta=False) if parts else data


def _read_if_room(client: Any, data: Any) -> list[Any]:
    """Futures of the partitions, or none as soon as those read say that all will not fit."""
    from dask.sizeof import sizeof
    from distributed import as_completed

    room = _KEPT_SHARE * sum(client.run(_memory_limit, on_error="ignore").values())
    if not room:
        return []
    # Under its usual keys, an earlier reading that a traceback still holds would be served again.
    afresh = map_partitions(data, _unchanged, data._meta)
    parts: list[Any] = client.compute(afresh.to_delayed())
    sizes, size = client.map(sizeof, parts, priority=1), 0  # ahead of reading more
    unwanted = [*sizes, *parts]
    try:
        with progress_bar("Reading the data", len(parts), "partition") as bar:
            for count, done in enumerate(as_completed(sizes, loop=client.loop), 1):
                if (size := size + done.result()) > room * max(count / len(parts), 0.1):
                    return []
                bar.update()
        unwanted = sizes
        return parts
    finally:
        for future in unwanted:
            future.release()


def _unchanged(partition: T) -> T:
    return partition


def _memory_limit(dask_worker: Any) -> int:
    return int(dask_worker.memory_manager.memory_limit or 0)


def _client_of(data: Any) -> Any:
    from dask.base import get_scheduler

    client = getattr(get_scheduler(collections=[data]), "__self__", None)
    return client if hasattr(client, "gather") else None


def _fold(combine: Callable[[T, T], T], results: list[T | None]) -> T | None:
    present = [result for result in results if result is not None]
    return reduce(combine, present) if present else None


def _on_this_machine(
    get: Any, graph: dict[Any, Any], root: Any, leaves: list[Any], advance: Callable[[], Any]
) -> Any:
    from dask.callbacks import Callback

    counted = set(leaves)

    def after_task(key: Any, *_: Any) -> None:
        if key in counted:
            advance()

    return get(graph, root, callbacks=[*Callback.active, (None, None, None, after_task, None)])


def _on_cluster(
    get: Any, graph: dict[Any, Any], root: Any, leaves: list[Any], advance: Callable[[], Any]
) -> Any:
    from distributed import as_completed

    # Waiting for the partitions' own results would keep them all in the workers' memory.
    name = f"count-{uuid.uuid4().hex}"
    marks = {(name, k): (_nothing, leaf) for k, leaf in enumerate(leaves)}
    result, *waiting = get(graph | marks, [root, *marks], sync=False)
    try:
        for mark in as_completed(waiting, loop=result.client.loop):
            if mark.status in ("error", "cancelled"):
                mark.result()
            mark.release()
            advance()
        return result.result()
    finally:
        for future in (result, *waiting):
            future.release()


def _nothing(result: object) -> None:
    return None

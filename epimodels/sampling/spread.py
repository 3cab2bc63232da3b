"""Sums within clusters whose rows lie in any partitions of a Dask DataFrame.

Each partition adds up its own rows of a cluster. A shuffle then brings a cluster's parts together
on one worker, so that no process holds them all.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.passes import reduce_partitions
from epimodels.design import Factor, ModelFrame, PartitionedFrame
from epimodels.design.blocks import Block, PartitionedTable, Table, add
from epimodels.estimate import FloatArray
from epimodels.sampling.influences import BlockInfluences, StoredInfluences

_KEYS = ["high", "low"]


def crossproduct_of_clusters(influences: Any) -> tuple[int, FloatArray]:
    """The number of clusters, and the sum of the outer products of their summed influences.

    Those are a `function` of each block of their `rows`, as `BlockInfluences` are.
    """
    rows = influences.rows
    assert isinstance(rows, PartitionedTable)
    return _over_clusters(rows.frame, partial(_sums, rows.reader, influences.function))


def count_clusters(frame: PartitionedFrame) -> int:
    return _over_clusters(frame, _identities)[0]


def _over_clusters(
    frame: PartitionedFrame, parts: Callable[[ModelFrame], Any]
) -> tuple[int, FloatArray]:
    shuffled = frame.shuffled(parts, parts(frame.sample).head(0), _KEYS)
    found: tuple[int, FloatArray] | None = reduce_partitions(
        shuffled, _crossproduct, add, "Summing within clusters"
    )
    assert found is not None
    return found


def _identities(frame: ModelFrame) -> pd.DataFrame:
    assert frame.cluster is not None
    return _keys(frame.cluster)[
        np.bincount(frame.cluster.codes, None, len(frame.cluster.values)) > 0
    ]


def _sums(
    read: Callable[[ModelFrame], Table[Any]],
    function: Callable[[Block[Any]], FloatArray],
    frame: ModelFrame,
) -> pd.DataFrame | None:
    table = read(frame)
    cluster = table.frame.cluster
    assert cluster is not None
    if not table.n:
        return None
    present = np.flatnonzero(np.bincount(cluster.codes))
    sums = BlockInfluences(table, function).sums(cluster.codes)[present]
    keys = _keys(cluster).take(present).reset_index(drop=True)
    return pd.concat([keys, pd.DataFrame(sums, copy=False).rename(columns=str)], axis=1)


def _keys(cluster: Factor) -> pd.DataFrame:
    """128 bits for each level, the same whether a partition holds it as integer or as float."""
    values = pd.Index(cluster.values)
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy()
        whole = (numbers % 1 == 0) & ((np.abs(numbers) < 2.0**63) | (values.dtype.kind != "f"))
        high = np.where(whole, numbers, 0).astype(np.int64)
        low = np.where(whole, 0.0, numbers).view(np.int64)
    else:
        texts = values.astype(str).to_numpy(dtype=object)
        high, low = (
            pd.util.hash_array(texts, hash_key=f"{key:>16}", categorize=False).view(np.int64)
            for key in _KEYS
        )
    return pd.DataFrame({"high": high, "low": low})


def _crossproduct(parts: pd.DataFrame) -> tuple[int, FloatArray] | None:
    if not len(parts):
        return None
    clusters = parts.groupby(_KEYS, sort=False).ngroup().to_numpy()
    sums = StoredInfluences(parts.drop(columns=_KEYS).to_numpy(dtype=float)).sums(clusters)
    return len(sums), sums.T @ sums

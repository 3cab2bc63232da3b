"""Rows that are sorted by cluster, and sums over each cluster's."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from epimodels.design import ModelFrame
from epimodels.estimate import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Groups:
    """Row i is in cluster `codes[i]`, whose rows run from `edges[g]` to before `edges[g + 1]`."""

    codes: IntArray
    edges: IntArray

    @classmethod
    def of(cls, ids: IntArray) -> Self:
        """From ids that are in order."""
        is_first = np.append(True, ids[1:] != ids[:-1])
        return cls(np.cumsum(is_first) - 1, np.flatnonzero(np.append(is_first, True)))

    @classmethod
    def sorting(cls, frame: ModelFrame) -> tuple[IntArray, Self]:
        """The order of a frame's rows by cluster and visit, and their groups in that order."""
        assert frame.cluster is not None
        ids = frame.cluster.codes.astype(np.int64)
        keys = ids if frame.waves is None else ids * len(frame.waves.levels) + frame.waves.codes
        order = np.argsort(keys, kind="stable")
        return order, cls.of(ids[order])

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def starts(self) -> IntArray:
        return self.edges[:-1]

    @property
    def sizes(self) -> IntArray:
        return np.diff(self.edges)

    def sums(self, values: FloatArray) -> FloatArray:
        """(..., n) to (..., clusters)."""
        return np.asarray(np.add.reduceat(values, self.starts, axis=-1))

    def products(self, weights: FloatArray, design: FloatArray) -> FloatArray:
        """Each cluster's ``weights @ design``: (..., n) and (n, r) to (..., clusters, r)."""
        n, count = len(design), weights.size // len(design)
        edges = np.append(n * np.arange(count)[:, None] + self.starts, n * count)
        members = sparse.csr_array((weights.ravel(), np.tile(np.arange(n), count), edges))
        return np.reshape(members @ design, (*weights.shape[:-1], len(self), design.shape[1]))

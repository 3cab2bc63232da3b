"""The variables of a baseline table from a Dask DataFrame, read one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.data.table import Table
from epimodels.design import Factor, ModelFrame, PartitionedFrame, Scope, read_partitioned
from epimodels.design.condensed import Condensed, Reader, centred, condense
from epimodels.design.variables import as_factor
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.baseline.reading import (
    Cohort,
    check_counts,
    checked_factor,
    checked_groups,
    read_plan,
)
from epimodels.estimators.baseline.summaries import QUARTILES, Groups, Levels, Numbers

_BINS = 5_000
_FEW_VALUES = 20  # among the rows of the sample


@dataclass(frozen=True, eq=False)
class Register(Cohort):
    """Its `groups` have one row each. `read` takes a formula's left side, and reads it by group."""

    read: Any

    def summaries(
        self, skewed: set[str], tests: bool, hides: bool
    ) -> Iterator[tuple[str, Any, Levels | Numbers]]:
        for label, node in self.nodes.items():
            frame = self.read(label)
            if isinstance(factor := frame.sample.response, Factor):
                merged, groups, order = self._merged(frame, _codes)
                kind: Any = "text" if factor.from_text else "category"
                column = Column(kind, merged.keys["value"][order], list(factor.values))
                column = checked_factor(node, column.without_unused(), self.groups.sizes.sum())
                yield label, column.levels, Levels.of(column, groups)
                continue
            merged, groups, order = self._merged(frame, centred)
            numbers = Numbers.of(merged.keys["centre"][order], groups, merged.sums["spread"][order])
            if label in skewed or hides:
                merged, groups, order = self._values(frame, label in skewed, tests)
                numbers = replace(numbers, values=merged.keys["value"][order], groups=groups)
            yield label, None, numbers

    def _values(
        self, frame: PartitionedFrame, skewed: bool, tests: bool
    ) -> tuple[Condensed, Groups, IntArray]:
        """The distinct values, or stand-ins that have the same quartiles and commonest value."""
        edges, counts = np.unique(frame.sample.numeric_outcome(), return_counts=True)
        if (skewed and tests) or len(edges) < _FEW_VALUES:
            return self._merged(frame, _exact)
        edges = np.union1d(edges[:: max(len(edges) // _BINS, 1)], edges[counts.argmax()])
        found = merged, groups, order = self._merged(frame, partial(_rounded, edges, []))
        if not skewed:
            return found
        bins, wanted = np.searchsorted(edges, merged.keys["value"][order], "right"), []
        for part in [*groups.parts, slice(None)]:
            below = np.cumsum(np.bincount(bins[part], merged.sums["weights"][order][part], 1))
            place = QUARTILES * (below[-1] - 1)
            wanted += list(np.searchsorted(below, np.append(place // 1, np.ceil(place)), "right"))
        return self._merged(frame, partial(_rounded, edges, wanted))

    def _merged(self, frame: PartitionedFrame, read: Reader) -> tuple[Condensed, Groups, IntArray]:
        """The merged rows, the groups of those that have weight, and their places in that order."""
        what = f"values of {frame.sample.response and frame.sample.response.name}"
        merged = condense(frame, read, what, "Round it, or leave out tests=")
        weights, codes = merged.sums["weights"], np.zeros(merged.n, dtype=np.intp)
        if self.by is not None:
            own = as_factor(*merged.variables.values())
            places = {level: k for k, level in enumerate(self.levels)}
            codes = np.array([places.get(value, -1) for value in own.values])[own.codes]
        order = np.flatnonzero(weights)
        order = order[np.argsort(codes[order], kind="stable")]
        return merged, Groups(codes[order], len(self.levels), weights[order], None), order


def read_register(formula: str, data: Any, weights: Any, subset: Any, scope: Scope) -> Register:
    header = Table(data._meta)
    _, by, nodes = read_plan(formula, header)
    options = {"weights": weights, "subset": subset, "scope": scope, "design": False, "keep": False}

    def read(left: str, right: str = by.label if by else "1") -> PartitionedFrame:
        return read_partitioned(f"{left} ~ {right}", data, **options)

    anybody = f"is.na({(by or next(iter(nodes.values()))).label})"
    everyone = condense(read(anybody, "1"), _codes, "values", "")
    check_counts(everyone.sums["fractions"].any())
    sizes, levels, left_out = everyone.sums["weights"], [0], {}
    if by is not None:
        left_out[by.label] = float(sizes[everyone.keys["value"] == 1].sum())
        merged = condense(read(anybody), _codes, f"values of {by.label}", "Make fewer groups")
        factor, sizes = as_factor(*merged.variables.values()), merged.sums["weights"]
        column = Column("category", factor.codes[sizes > 0], list(factor.values))
        column = checked_groups(by.label, column)
        sizes = np.bincount(column.values, sizes[sizes > 0]).astype(float)
        levels = list(column.levels)
    groups = Groups(
        np.arange(len(levels)), len(levels), sizes if by else sizes.sum(keepdims=True), None
    )
    left_out["weight or subset"] = everyone.n_missing
    return Register(groups, by, levels, left_out, nodes, list(header.keys), read)


def _codes(frame: ModelFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    return {"value": frame.factor_outcome().codes}, {}


def _exact(frame: ModelFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    return {"value": frame.numeric_outcome()}, {}


def _rounded(
    edges: FloatArray, wanted: list[Any], frame: ModelFrame
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Values between edges moved down to just above one, but in the `wanted` bins.

    Whole numbers stay whole, as that decides their decimals.
    """
    values, bins = frame.numeric_outcome(), np.arange(len(edges) + 1)
    own = np.searchsorted(edges, values, "right")
    floors = np.append(np.finfo(float).min, edges)[own]
    moved = np.where(values % 1, np.nextafter(floors, np.inf), np.floor(floors) + 1)
    return {"value": np.where(np.isin(bins, wanted)[own] | (values == floors), values, moved)}, {}

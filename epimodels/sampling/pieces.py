"""A sample whose follow-up is cut into pieces, which keep the weight and the unit of their row."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.table import to_frame
from epimodels.estimate import IntArray
from epimodels.sampling.drawing import Drawing, EstimatedWeights
from epimodels.sampling.sample import Sample


class SplitSample(Sample):
    """Piece j of `data` is from row `rows[j]` of `whole`. A row's pieces stand together."""

    def __init__(self, whole: Sample, data: pd.DataFrame, rows: IntArray) -> None:
        super().__init__(data, _in_pieces(whole._drawing, rows))
        self._whole = repr(whole)

    def __repr__(self) -> str:
        return f"{self._whole}\nFollow-up is split into {len(self._index):,} rows"


def rows_to_split(data: Any) -> pd.DataFrame:
    return to_frame(data._reused().data if isinstance(data, Sample) else data)


def as_given(data: Any, pieces: pd.DataFrame, rows: IntArray) -> Any:
    """The `pieces` of these `rows` of `data`, as a sample if that was one."""
    return SplitSample(data, pieces, rows) if isinstance(data, Sample) else pieces


def _in_pieces(whole: Drawing, rows: IntArray) -> Drawing:
    is_first = np.diff(rows, prepend=-1) > 0

    def spread(parts: tuple[EstimatedWeights, ...]) -> tuple[EstimatedWeights, ...]:
        """Every piece's weight is estimated, but a person helped to estimate them only once."""
        return tuple(
            EstimatedWeights(part.slopes[rows], part.influences[rows] * is_first[:, None])
            for part in parts
        )

    clusters = rows if whole.clusters is None else whole.clusters[rows]
    return replace(
        whole,
        weights=whole.weights[rows],
        clusters=None if whole.stages else clusters,
        stages=tuple(replace(stage, units=stage.units[rows]) for stage in whole.stages),
        estimated=spread(whole.estimated),
        given=None if whole.given is None else whole.given[rows],
        incomplete=None if whole.incomplete is None else whole.incomplete[rows],
        targets=tuple(
            replace(target, weights=target.weights[rows], estimated=spread(target.estimated))
            for target in whole.targets
        ),
        estimate_again=partial(_again, whole, rows, is_first),
    )


def _again(
    whole: Drawing, rows: IntArray, is_first: Any, pieces: IntArray, draws: IntArray
) -> Drawing:
    starts = is_first[pieces]
    return _in_pieces(whole.resampled(rows[pieces[starts]], draws[starts]), np.cumsum(starts) - 1)

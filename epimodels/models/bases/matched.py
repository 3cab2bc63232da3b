"""The resampling of a model whose strata may be matched sets."""

from typing import Self

import pandas as pd

from epimodels.design import Factor
from epimodels.errors import DataError
from epimodels.estimate import IntArray
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.sampling.sample import SampleFrame
from epimodels.sampling.units import Units

_MATCHED_SET = 10  # strata are matched sets if they have fewer rows on average


class MatchedSets(FormulaLikelihood):
    def _units(self) -> Units:
        """Whole strata if they are matched sets, which a sample of rows would tear apart."""
        frame = self._in_memory("Resampling")
        sets, cluster = frame.strata, frame.cluster
        if isinstance(frame, SampleFrame) or sets is None or not self._is_matched(sets):
            return super()._units()
        if cluster is None:
            return Units("matched sets", pd.factorize(sets.codes)[0])
        if pd.Series(cluster.codes).groupby(sets.codes).nunique().max() > 1:
            raise DataError(
                f"Some matched sets of {sets.name} have rows in several clusters of "
                f"{cluster.name}, so drawing clusters would tear them apart. Leave out cluster() "
                "to draw whole sets, or use the robust covariance."
            )
        return super()._units()

    def _is_matched(self, strata: Factor) -> bool:
        return len(strata.codes) < _MATCHED_SET * len(strata.levels)

    def _resampled(self, rows: IntArray, draws: IntArray) -> Self:
        model = super()._resampled(rows, draws)
        frame, strata = model._sample, self._sample.strata
        if strata is None or frame.strata is None or not self._is_matched(strata):
            return model
        # A set that is drawn twice is two sets.
        draws = draws[frame.positions] if isinstance(frame, SampleFrame) else draws
        keys = draws * len(strata.levels) + frame.strata.codes
        return model._with_frame(frame.with_strata(pd.factorize(keys)[0]))

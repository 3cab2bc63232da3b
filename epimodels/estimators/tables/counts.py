"""The counts of two groups, in one table or in strata, and the comparison within each."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from epimodels.estimate import Estimate, FloatArray
from epimodels.estimators.linearized import Each, SampledRows, Slopes, slopes_of_pairs
from epimodels.estimators.tables import measures


@dataclass(frozen=True)
class Tables:
    """Two groups in each of K strata. `cases` and `totals` are K x 2, the exposed first.

    The totals are people, or person-time where `has_time`. `strata` is None for a lone table.
    A sample has `rows`, and its counts are weighted.
    """

    cases: FloatArray
    totals: FloatArray
    has_time: bool = False
    strata: pd.Index | None = None
    groups: tuple[str, str] = ("Exposed", "Unexposed")
    outcome: str = "Cases"
    n_missing: int = 0
    rows: SampledRows | None = None

    @property
    def cells(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """a, b (the exposed cases and non-cases) and c, d (the unexposed)."""
        noncases = self.totals - self.cases
        return self.cases[:, 0], noncases[:, 0], self.cases[:, 1], noncases[:, 1]

    @property
    def overall(self) -> tuple[FloatArray, FloatArray]:
        """The cases and totals of the two groups, over all strata."""
        return self.cases.sum(axis=0), self.totals.sum(axis=0)

    def crude(self, measure: str, alpha: float) -> Estimate:
        return self._compare(measure, *self.overall, "table", alpha=alpha)

    def by_stratum(self, measure: str, alpha: float, index: pd.Index) -> Estimate:
        return self._compare(measure, self.cases, self.totals, "stratum", alpha=alpha, index=index)

    def _compare(
        self, measure: str, cases: FloatArray, totals: FloatArray, each: Each, **options: Any
    ) -> Estimate:
        comparison = measures.compare(measure, cases, totals)
        if self.rows is None:
            return measures.as_estimate(measure, comparison, **options)
        slopes, quiet = slopes_of(measure, cases, totals), each == "stratum"
        value = comparison.value
        return measures.from_sample(measure, self.rows, value, slopes, each, quiet=quiet, **options)

    def collapsed(self) -> "Tables":
        cases, totals = self.overall
        rows = self.rows and self.rows.collapsed()
        return replace(self, cases=cases[None], totals=totals[None], strata=None, rows=rows)

    def heading(self) -> str:
        """What was compared, for the top of a summary."""
        lines = [f"Outcome   : {self.outcome}", f"Comparing : {' vs. '.join(self.groups)}"]
        if self.n_missing:
            lines.append(f"Left out  : {self.n_missing} row(s) with missing values")
        if self.rows is not None:
            lines.append(f"Sample    : {len(self.rows.cell):,} rows; the counts are weighted")
            lines.append(self.rows.drawn(2).describe())
        return "\n".join(lines)


def slopes_of(measure: str, cases: FloatArray, totals: FloatArray) -> Slopes:
    return slopes_of_pairs(lambda *counts: measures.compare(measure, *counts).value, cases, totals)

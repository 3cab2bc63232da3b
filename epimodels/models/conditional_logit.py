"""Conditional logistic regression."""

from typing import Any

import numpy as np

from epimodels.design import Factor, ModelFrame
from epimodels.errors import DataError, FormulaError
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.results import ConditionalLogitResults
from epimodels.models.risk_sets.timeline import FollowUp, Reader


class ConditionalLogit(PartialModel[ConditionalLogitResults]):
    """Conditional logistic regression, for matched sets. In R: ``clogit(formula, data)``.

    Parameters
    ----------
    formula : str
        ``case ~ ... + strata(set)``. A set may have any numbers of cases and controls.
    data : DataFrame
        A pandas or Polars frame, or an Arrow table.
    ties : {"exact", "efron", "breslow"}
        The conditional likelihood, or an approximation that also takes weights and clusters.
        They are the same if no set has more than one case.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> infert = em.datasets.load("infert")
    >>> fit = em.ConditionalLogit("case ~ spontaneous + induced + strata(stratum)", infert).fit()
    >>> fit.effects()[["measure", "estimate", "lower", "upper"]].round(3)
                    measure  estimate  lower   upper
    spontaneous  odds ratio     7.285  3.651  14.536
    induced      odds ratio     4.092  2.018   8.298
    """

    _results = ConditionalLogitResults
    _accepts_dask = False

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        ties: str = "exact",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read_with_ties(formula, data, ties, **rows)

    def _is_matched(self, strata: Factor) -> bool:
        return True

    def _no_events(self) -> DataError:
        return DataError(
            f"There are no cases in the {self._frame.n:,} rows used by {self.formula!r}, so there "
            "is nothing to fit. Check which value of the outcome is a case."
        )

    def _reader(self) -> Reader:
        if not self._frame.has("strata"):
            raise FormulaError(
                f"{self.formula!r} does not say which rows are matched. Add a strata() term, as in "
                '"case ~ x + strata(set)", or use Binomial for unmatched data.'
            )
        return _read_sets


def _read_sets(frame: ModelFrame) -> FollowUp:
    """A matched set is a stratum in which everyone is followed to the same time."""
    return FollowUp.of(frame, None, np.ones(frame.n), frame.binary_outcome())

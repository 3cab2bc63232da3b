"""Cox regression."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.responses import distinct_times, tie_times, with_tied_times
from epimodels.estimate import FloatArray
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.timeline import FollowUp, Reader, check_times


class CoxPH(PartialModel[CoxResults]):
    """Cox's proportional-hazards regression. In R: ``coxph(formula, data)``.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ ...``, or ``Surv(start, stop, event) ~ ...`` for late entry and
        time-varying covariates. It may have ``strata()``, ``cluster()`` and ``offset()`` terms.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    ties : {"efron", "breslow", "exact"}
        How events at one time are treated. "exact" is the discrete-time likelihood, as in R.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> lung = em.datasets.load("lung")
    >>> fit = em.CoxPH("Surv(time, status) ~ age + sex", lung).fit()
    >>> fit.effects()[["measure", "estimate", "lower", "upper"]].round(3)
              measure  estimate  lower  upper
    age  hazard ratio     1.017  0.999  1.036
    sex  hazard ratio     0.599  0.431  0.831
    """

    _results = CoxResults
    _reading: ClassVar = {"negative_times": "always"}  # only the order of the times matters

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        ties: str = "efron",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read_with_ties(formula, data, ties, **rows)

    def _reader(self) -> Reader:
        self._sample.surv()  # refuses any other outcome
        if isinstance(self._frame, ModelFrame):
            return partial(_read_survival, None)
        times = self._frame.reduce(_times, _union, description="Reading the times")
        return partial(_read_survival, None if tie_times(times) is times else times)


def _read_survival(all_times: FloatArray | None, frame: ModelFrame) -> FollowUp:
    """With `all_times`, the frame's times have yet to be tied as the whole data's would be."""
    surv = frame.surv()
    if all_times is not None:
        surv = with_tied_times(surv, frame.index, all_times)
    return FollowUp.of(frame, surv.start, surv.stop, surv.event)


def _times(frame: ModelFrame) -> FloatArray:
    return _union(distinct_times(frame.surv()), np.empty(0))


def _union(left: FloatArray, right: FloatArray) -> FloatArray:
    times = np.union1d(left, right)
    check_times(len(times))
    return times

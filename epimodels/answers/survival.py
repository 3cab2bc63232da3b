"""What the models of a survival outcome share."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.measures import HAZARD_RATIO, Measure
from epimodels.answers.population import Means, Standard
from epimodels.answers.prediction import among_all_rows
from epimodels.answers.regression import RegressionResults
from epimodels.data.dates import date_error
from epimodels.data.floats import as_typed
from epimodels.design import ModelFrame, code_new_rows, is_partitioned
from epimodels.design.blocks import needs_memory
from epimodels.errors import DataError, check_alpha, check_option
from epimodels.estimate import BoolArray, FloatArray, critical_value


class SurvivalResults(RegressionResults):
    """A fit that predicts survival. A subclass gives `_cumulative_hazard`."""

    _default_conf_type: ClassVar[Literal["log", "log-log"]] = "log-log"

    @property
    def _measure(self) -> Measure:
        return HAZARD_RATIO

    def predict_survival(
        self, data: Any, times: Any, *, alpha: float = 0.05, conf_type: str | None = None
    ) -> pd.DataFrame:
        """The probability that each row of `data` survives past each of `times`.

        The result goes by row, then time, and is indexed like the data. Its columns are `time`,
        `estimate`, `se`, `lower` and `upper`. `conf_type` is "log", "log-log" or "plain"; the
        default is "log" for a Cox model, as in R, and otherwise "log-log". A row with a missing
        value gives NaN. In R: ``summary(survfit(fit, data), times)``.
        """
        return self._predict_curve(data, times, alpha, conf_type)

    def predict_risk(
        self, data: Any, times: Any, *, alpha: float = 0.05, conf_type: str | None = None
    ) -> pd.DataFrame:
        """The risk of the event by each of `times`: one minus `predict_survival`."""
        table = self._predict_curve(data, times, alpha, conf_type)
        return table.assign(
            estimate=1 - table["estimate"], lower=1 - table["upper"], upper=1 - table["lower"]
        )

    def _predict_curve(
        self, data: Any, times: Any, alpha: float, conf_type: str | None
    ) -> pd.DataFrame:
        check_alpha(alpha)
        conf_type = conf_type or self._default_conf_type
        check_option("conf_type", conf_type, ("log", "log-log", "plain"))
        frame, at = self._new_rows(data), read_times(times, self._has_negative_times)
        hazard, error = (
            among_all_rows(frame, v).ravel() for v in self._cumulative_hazard(frame, at)
        )
        lower, upper = _survival_limits(
            hazard, critical_value(alpha, self._fit.df) * error, conf_type
        )
        survival = np.exp(-hazard)
        with np.errstate(invalid="ignore"):
            columns = {"estimate": survival, "se": survival * error, "lower": lower, "upper": upper}
        columns = {"time": np.tile(at, len(frame.full_index))} | columns
        return pd.DataFrame(columns, index=frame.full_index.repeat(len(at)))

    @property
    def _has_negative_times(self) -> bool:
        return False

    def _new_rows(self, data: Any) -> ModelFrame:
        if is_partitioned(data):
            raise needs_memory("A prediction at several times")
        return code_new_rows(self.model._frame.recipe, data, need=("offset", "strata"))

    def _cumulative_hazard(
        self, frame: ModelFrame, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each row's cumulative hazard at each time, (m, t), and its standard error."""
        raise NotImplementedError

    def _standard(self, time: Any) -> Standard:
        return self._over_times("risk", " by", time, self._mean_risks)

    def _restricted_mean(self, time: Any) -> Standard:
        return self._over_times("restricted mean", " up to", time, self._mean_times)

    def _over_times(
        self, quantity: str, by: str, time: Any, means: Callable[..., Means]
    ) -> Standard:
        signed = self._has_negative_times and quantity == "risk"
        is_one = isinstance(time, Real) and (signed or 0 < float(time) < np.inf)
        if not (is_one or (np.ndim(time) == 1 and len(time))):
            raise ValueError(
                f"time={time!r} must be one positive number, or a list of times: a survival "
                "model's risk is the risk by some time, as in standardize(exposure, time=5)."
            )
        times = np.unique(read_times(time, signed))
        when, axis = (f"{by} time {time:g}", None) if is_one else ("", pd.Index(times, name="time"))
        inputs = ("offset", "strata"), ("weights",)
        return Standard(quantity, *inputs, self._row_sizes, partial(means, times), when, axis)

    def _mean_risks(
        self, times: FloatArray, frames: list[ModelFrame], shares: FloatArray, area: bool = False
    ) -> Means:
        """The risks by the rising `times`, or the `area` under them from 0. See `Standard`."""
        raise NotImplementedError

    def _mean_times(self, times: FloatArray, frames: list[ModelFrame], shares: FloatArray) -> Means:
        lost = self._mean_risks(times, frames, shares, area=True)
        return lost._replace(values=times - lost.values)  # it varies just as the time lost does


def deviance_residuals(event: BoolArray, expected: FloatArray) -> FloatArray:
    squares = -2 * (event - expected + special.xlogy(event, expected))
    return np.asarray(np.copysign(np.sqrt(np.maximum(squares, 0.0)), event - expected))


def read_times(times: Any, signed: bool = False) -> FloatArray:
    given = np.atleast_1d(np.asarray(times))
    if given.dtype.kind in "mM" or any(isinstance(t, timedelta | date) for t in given.flat):
        raise date_error("times")
    at = np.array(as_typed(given) if given.dtype.kind == "f" else given, dtype=float)
    if at.ndim != 1 or not np.all(np.isfinite(at) & ((at >= 0) | signed)):
        raise DataError(f"times must be a list of finite numbers, 0 or more; got {times!r}.")
    return at


def _survival_limits(
    hazard: FloatArray, margin: FloatArray, conf_type: str
) -> tuple[FloatArray, FloatArray]:
    with np.errstate(all="ignore"):
        if conf_type == "log-log":
            factor = np.exp(np.where(margin == 0, 0.0, margin / hazard))
            return np.exp(-hazard * factor), np.exp(-hazard / factor)
        if conf_type == "log":
            return np.exp(-hazard - margin), np.minimum(np.exp(margin - hazard), 1.0)
        survival = np.exp(-hazard)
        return np.maximum(survival * (1 - margin), 0.0), np.minimum(survival * (1 + margin), 1.0)

"""What the survival models with a parametric baseline share: predictions and residuals."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.survival import SurvivalModel, SurvivalResults, read_times
from epimodels.design import ModelFrame, code_new_rows, is_partitioned
from epimodels.design.blocks import needs_memory, row_blocks
from epimodels.errors import DataError, DataWarning, check_alpha, check_option, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.intervals import exponentiated


class People(NamedTuple):
    """A block of rows to predict for. The follow-up is there if the frame has it."""

    design: FloatArray
    offset: FloatArray
    stratum: IntArray
    start: FloatArray
    stop: FloatArray

    def until(self, time: float) -> "People":
        return self._replace(start=np.zeros(len(self.stop)), stop=np.full(len(self.stop), time))


# The logarithm of a prediction, (m,), and its derivative by each coefficient, (m, p).
Logarithm = tuple[FloatArray, FloatArray]
Predictor = Callable[[People], Logarithm]


def weighted_rows(frame: ModelFrame) -> ModelFrame:
    """The rows that contribute to the likelihood, with their offset checked."""
    if frame.weights is not None and not frame.weights.all():
        frame = frame.take(frame.weights > 0)
    if frame.offset is not None and (infinite := np.isinf(frame.offset)).any():
        raise DataError(
            f"The offset {frame.labels['offset']} is infinite in {frame.describe_rows(infinite)}. "
            "Drop those rows."
        )
    return frame


def inner(first: FloatArray, second: FloatArray) -> float:
    return float((first * second).sum())  # BLAS would start threads, which cost more than this


def weighted_events(frame: ModelFrame) -> FloatArray:
    events = frame.surv().event.astype(np.float64)
    return events if frame.weights is None else events * frame.weights


class ParametricModel(SurvivalModel):
    """A survival model whose likelihood is a sum over rows."""

    _timefix = False  # no rank of a time is used, and tying tiny times would change their logs


class ParametricResults(SurvivalResults):
    """A fit whose baseline has parameters. A subclass gives `_log_expected` and `_log_hazard`."""

    _residual_kinds = ("martingale", "deviance", "cox-snell", "score", "dfbeta", "dfbetas")
    _unknown: ClassVar[str] = (
        "it would need an aliased coefficient, as the fitted data had no such combination of values"
    )

    def predict_hazard(self, data: Any, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard of each row of `data` at each of `times`, laid out as `predict_survival`.

        The limits are Wald's on the log scale, and `se` stands on that scale.
        """
        return self._over_time(data, times, alpha, self._log_hazard)

    def residuals(self, kind: str = "martingale") -> Any:
        """Residuals of the fitted rows, none of them multiplied by the weights.

        "martingale", "deviance" and "cox-snell" (the expected events) are a Series. "score",
        "dfbeta" and "dfbetas" have a column a coefficient. A row of zero weight has NaN.
        """
        check_option("kind", kind, self._residual_kinds)
        frame = self.model._in_memory("A residual")
        if kind in ("score", "dfbeta", "dfbetas"):
            weights = 1.0 if frame.weights is None else frame.weights[:, None]
            values = self._scores(frame) @ self._score_scale(kind) / weights
            return pd.DataFrame(values, frame.index, self._names, copy=False)
        event = frame.surv().event
        values = expected = np.exp(self._logarithms(frame, self._log_expected)[0])
        if kind != "cox-snell":
            values = event - expected
        if kind == "deviance":
            squares = -2 * (values + special.xlogy(event, expected))
            values = np.copysign(np.sqrt(np.maximum(squares, 0.0)), values)
        return self._by_row(frame, values, kind)

    def influence(self) -> pd.DataFrame:
        """How much each fitted row, with its weight, moves the fit to first order.

        `displacement` is the fall in twice the log-likelihood if the coefficients were those
        without the row. Each `dfbeta_` column is how much the row adds to a coefficient.
        """
        frame = self.model._in_memory("influence")
        scores = self._scores(frame)
        dfbeta = scores @ self._score_scale("dfbeta")
        table = pd.DataFrame(dfbeta, frame.index, self._names).add_prefix("dfbeta_")
        table.insert(0, "displacement", np.einsum("ij,ij->i", scores @ self._fit.bread, scores))
        return table

    def _log_expected(self, people: People) -> Logarithm:
        """The cumulative hazard from `start` to `stop`; NaN where it cannot be estimated."""
        raise NotImplementedError

    def _log_hazard(self, people: People) -> Logarithm:
        """The hazard at `stop`."""
        raise NotImplementedError

    @property
    def _params(self) -> FloatArray:
        """The coefficients, with 0 for aliased ones."""
        return self._rows @ self._fit.theta

    def _by_row(self, frame: ModelFrame, values: FloatArray, name: str) -> pd.Series:
        if frame.weights is not None:
            values = np.where(frame.weights > 0, values, np.nan)
        return pd.Series(values, index=frame.index, name=name, copy=False)

    def _scores(self, frame: ModelFrame) -> FloatArray:
        scores = self._fit.problem.kernel.scores(self._fit.theta).stack()
        if frame.weights is None:
            return scores
        everyone = np.full((frame.n, scores.shape[1]), np.nan)
        everyone[frame.weights > 0] = scores
        return everyone

    def _score_scale(self, kind: str) -> FloatArray:
        """What turns the working scores into residuals of this kind, (r, p)."""
        fit, coordinates = self._fit, self._fit.problem.coordinates
        if kind == "score":
            return np.where(coordinates.aliased, np.nan, coordinates.to_working)
        unknown = coordinates.aliased | fit.infinite(self._rows)
        scale = np.where(unknown, np.nan, fit.bread @ self._rows.T)
        return scale / np.sqrt(np.diag(self._rows @ scale)) if kind == "dfbetas" else scale

    def _blocks(self, frame: ModelFrame) -> Iterator[tuple[slice, People]]:
        surv = None if frame.response is None else frame.surv()
        zeros = np.zeros(frame.n)
        columns = [
            zeros if frame.offset is None else frame.offset,
            np.zeros(frame.n, np.intp) if frame.strata is None else frame.strata.codes,
            zeros if surv is None or surv.start is None else surv.start,
            zeros if surv is None else surv.stop,
        ]
        for rows in row_blocks(frame.n, len(self._names)):
            parts: list[Any] = [column[rows] for column in columns]
            yield rows, People(frame.design(rows), *parts)

    def _logarithms(
        self, frame: ModelFrame, predictor: Predictor, errors: bool = False
    ) -> FloatArray:
        """Each row's log prediction and, if asked, its standard error: (2, n)."""
        found, uncertainty = np.zeros((2, frame.n)), self._fit.uncertainty(self._rows)
        for rows, people in self._blocks(frame):
            with np.errstate(all="ignore"):
                found[0, rows], slopes = predictor(people)
                if errors:
                    found[1, rows] = uncertainty.errors(slopes)
        found[1, np.isinf(found[0])] = 0.0  # such as the cumulative hazard at time 0
        found[1, np.isnan(found[0])] = np.nan
        return found

    def _grid(self, frame: ModelFrame, predictors: list[Predictor], errors: bool) -> FloatArray:
        """`_logarithms` of several predictions, (2, n, k), with one warning for all the NaN."""
        found = np.empty((2, frame.n, len(predictors)))
        for k, predictor in enumerate(predictors):
            found[:, :, k] = self._logarithms(frame, predictor, errors)
        if (unknown := np.isnan(found[0]).any(axis=1)).any():
            rows = frame.describe_rows(unknown)
            warn(f"A prediction for {rows} is NaN: {self._unknown}.", DataWarning)
        return found

    def _predict(
        self, data: Any, kind: str, predictor: Predictor, interval: bool, alpha: float
    ) -> Any:
        """A Series or a table for `predict`. Only "lp" stays on the log scale."""
        check_option("interval", interval, (False, True))
        check_alpha(alpha)
        if is_partitioned(data):
            raise needs_memory("predict")
        if data is None:
            frame = self.model._in_memory("predict without data")
            index, found = frame.index, self._grid(frame, [predictor], interval)
        else:
            need = ["offset", "strata", "response"] if kind == "expected" else ["offset", "strata"]
            frame = code_new_rows(self.model._frame.recipe, data, need=need)
            index, found = (
                frame.full_index,
                _filled(frame, self._grid(frame, [predictor], interval)),
            )
        table = _wald_table(found, index, alpha)
        table = table if kind == "lp" else exponentiated(table)
        return table if interval else table["estimate"].rename(kind)

    def _table(
        self, data: Any, name: str, at: FloatArray, predictors: list[Predictor], alpha: float
    ) -> pd.DataFrame:
        """Predictions by row, then by the values `at`, which make the first column."""
        check_alpha(alpha)
        frame = self._new_rows(data)
        found = _filled(frame, self._grid(frame, predictors, errors=True))
        table = exponentiated(_wald_table(found, frame.full_index.repeat(len(at)), alpha))
        table.insert(0, name, np.tile(at, len(frame.full_index)))
        return table

    def _over_time(self, data: Any, times: Any, alpha: float, predictor: Predictor) -> pd.DataFrame:
        at = read_times(times)
        return self._table(data, "time", at, [_at(time, predictor) for time in at], alpha)

    def _cumulative_hazard(
        self, frame: ModelFrame, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        logs, errors = self._grid(frame, [_at(t, self._log_expected) for t in times], errors=True)
        with np.errstate(all="ignore"):
            return np.exp(logs), np.exp(logs) * errors

    def _mean(
        self, frame: ModelFrame, shares: FloatArray, time: float | None
    ) -> tuple[float, FloatArray]:
        assert time is not None
        risk, slope = 0.0, np.zeros(len(self._names))
        for rows, people in self._blocks(frame):
            with np.errstate(all="ignore"):
                logs, slopes = self._log_expected(people.until(time))
                hazard = np.exp(logs)
            if np.isnan(logs).any():
                raise DataError(f"The risk by time {time:g} cannot be estimated: {self._unknown}.")
            risk -= float(shares[rows] @ np.expm1(-hazard))
            slope += (shares[rows] * np.exp(logs - hazard)) @ slopes
        return risk, slope


def _at(time: float, predictor: Predictor) -> Predictor:
    return lambda people: predictor(people.until(time))


def _filled(frame: ModelFrame, found: FloatArray) -> FloatArray:
    """With NaN for the rows of the data that lack a value."""
    everyone = np.full((2, len(frame.full_index), found.shape[2]), np.nan)
    everyone[:, frame.positions] = found
    return everyone


def _wald_table(found: FloatArray, index: Any, alpha: float) -> pd.DataFrame:
    estimate, se = found.reshape(2, -1)
    margin = -special.ndtri(alpha / 2) * se
    columns = {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({"estimate": estimate, "se": se} | columns, index=index)

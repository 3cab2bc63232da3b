"""What the survival models with a parametric baseline share: predictions and residuals."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from epimodels.answers.population import Average, Means
from epimodels.answers.prediction import Prediction, predict
from epimodels.answers.survival import SurvivalResults, deviance_residuals, read_times
from epimodels.design import ModelFrame, Surv, is_partitioned
from epimodels.design.blocks import needs_memory, row_blocks
from epimodels.errors import DataError, DataWarning, check_alpha, check_option, warn
from epimodels.estimate import FloatArray, IntArray, critical_value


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
        if kind in ("score", "dfbeta", "dfbetas"):
            return self._score_residuals(kind)
        frame = self.model._in_memory("A residual")
        event = frame.surv().event
        values = np.exp(self._logarithms(frame, self._log_expected)[0])
        if kind != "cox-snell":
            values = deviance_residuals(event, values) if kind == "deviance" else event - values
        return self._by_row(frame, values, kind)

    def _log_expected(self, people: People) -> Logarithm:
        """The cumulative hazard from `start` to `stop`; NaN where it cannot be estimated."""
        raise NotImplementedError

    def _log_hazard(self, people: People) -> Logarithm:
        """The hazard at `stop`."""
        raise NotImplementedError

    def _by_row(self, frame: ModelFrame, values: FloatArray, name: str) -> pd.Series:
        if frame.weights is not None:
            values = np.where(frame.weights > 0, values, np.nan)
        return pd.Series(values, index=frame.index, name=name, copy=False)

    def _blocks(self, frame: ModelFrame) -> Iterator[tuple[slice, People]]:
        surv = frame.response if isinstance(frame.response, Surv) else None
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
        if is_partitioned(data):
            raise needs_memory("predict")
        if data is None:
            self.model._in_memory("predict without data")

        def work(frame: ModelFrame, new: bool, errors: bool) -> Prediction:
            values, se = self._grid(frame, [predictor], errors)[..., 0]
            return Prediction(values, se, np.asarray if kind == "lp" else np.exp)

        need = ["offset", "strata", "response"] if kind == "expected" else ["offset", "strata"]
        return predict(self.model._frame, data, need, work, kind, self._critical(alpha, interval))

    def _table(
        self, data: Any, name: str, at: FloatArray, predictors: list[Predictor], alpha: float
    ) -> pd.DataFrame:
        """Predictions by row, then by the values `at`, which make the first column."""
        check_alpha(alpha)
        frame = self._new_rows(data)
        values, errors = self._grid(frame, predictors, errors=True)
        found = Prediction(values, errors, np.exp).among_all_rows(frame)
        table = found.table(frame.full_index.repeat(len(at)), critical_value(alpha, self._fit.df))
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

    def _mean_risks(
        self, times: FloatArray, frames: list[ModelFrame], shares: FloatArray, area: bool = False
    ) -> Means:
        nodes, weights = self._quadrature(times, frames) if area else (times, np.eye(len(times)))
        return self._delta_method([self._mean_risk(f, shares, nodes, weights) for f in frames])

    def _mean_risk(
        self, frame: ModelFrame, shares: FloatArray, nodes: FloatArray, weights: FloatArray
    ) -> Average:
        """Sums, by `weights` (nodes, q), of the risks by the times `nodes`."""
        risks, slopes = np.zeros(len(nodes)), np.zeros((len(nodes), len(self._names)))
        each = None if self._drawn is None else np.zeros((frame.n, weights.shape[1]))
        for rows, people in self._blocks(frame):
            for k in np.flatnonzero(nodes):
                risk, by_log, gradient = self._risks(people, nodes[k])
                risks[k] += shares[rows] @ risk
                slopes[k] += (shares[rows] * by_log) @ gradient
                if each is not None:
                    each[rows] += np.outer(risk, weights[k])
        return Average(risks @ weights, weights.T @ slopes, each)

    def _risks(self, people: People, time: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each row's risk, its derivative by the log cumulative hazard, and that log's gradient."""
        with np.errstate(all="ignore"):
            logs, gradient = self._log_expected(people.until(time))
            hazard = np.exp(logs)
        if np.isnan(logs).any():
            raise DataError(f"The risk by time {time:g} cannot be estimated: {self._unknown}.")
        return -np.expm1(-hazard), np.exp(logs - hazard), gradient

    def _quadrature(
        self, times: FloatArray, frames: list[ModelFrame]
    ) -> tuple[FloatArray, FloatArray]:
        """Gauss's nodes and weights, in panels that suit some rows from least risk to most."""
        from scipy.integrate import quad_vec  # which is slow to import

        end, few = times[-1], []
        for frame in frames:
            order = np.argsort(self._logarithms(frame, _at(end, self._log_expected))[0])
            chosen = frame.take(order[np.linspace(0, frame.n - 1, 30, dtype=int)])
            few += [people for _, people in self._blocks(chosen)]
        people = People._make(map(np.concatenate, zip(*few, strict=True)))
        breaks = [*times, *getattr(self.model, "breaks", ())]
        options = {"epsrel": 1e-7, "norm": "max", "quadrature": "gk15", "full_output": True}
        found = quad_vec(lambda t: self._risks(people, t)[0], 0, end, points=breaks, **options)
        start, stop = found[2].intervals.T[:, :, None]
        places, sizes = np.polynomial.legendre.leggauss(7)
        nodes, half = start + (stop - start) * (places + 1) / 2, (stop - start) / 2
        return nodes.ravel(), (half * sizes).reshape(-1, 1) * (nodes.reshape(-1, 1) < times)


def _at(time: float, predictor: Predictor) -> Predictor:
    return lambda people: predictor(people.until(time))

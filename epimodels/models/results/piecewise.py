"""The results of a piecewise-exponential model."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.answers.measures import Measure
from epimodels.answers.parametric import Logarithm, ParametricResults, People
from epimodels.design import ModelFrame
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimability import Estimability
from epimodels.likelihood.intervals import exponentiated
from epimodels.likelihood.piecewise.cells import Cells
from epimodels.likelihood.piecewise.kernel import PiecewiseKernel
from epimodels.report import Summary, likelihood_summary, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PiecewiseResults(ParametricResults):
    """A fitted piecewise-exponential model."""

    _unknown = (
        "it needs the rate of an interval in which the fitted data had no person-time, or an "
        "aliased coefficient. See the NaN in params"
    )

    def baseline_hazard(self, *, method: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The rate in each interval, at covariates and offset of zero.

        The columns are `stratum` (if there are strata), `interval`, `start`, `stop`, the observed
        `events` and `person_time`, the rate as `estimate`, `se` (of its log), `lower` and `upper`,
        and the `cumulative_hazard` at `stop`. The last interval stops where follow-up ends.
        `method` is that of `conf_int`.
        """
        cells, totals = self._cells, self._kernel.totals
        stratum, interval = np.divmod(np.arange(cells.count), cells.width)
        rows, names = self._rows[: cells.count], self._names[: cells.count]
        rates = exponentiated(self._intervals(rows, names, alpha, method, tests=False))
        edges = cells.intervals.edges.copy()
        edges[-1] = self._end if self._end > edges[-2] else np.inf
        hazards = rates["estimate"].to_numpy().reshape(-1, cells.width) * np.diff(edges)
        table = pd.DataFrame(
            {
                "interval": pd.Categorical.from_codes(interval, cells.intervals.labels),
                "start": edges[interval],
                "stop": edges[interval + 1],
                "events": totals.events,
                "person_time": np.where(totals.passing > 0, totals.time, 0.0),
                **{name: rates[name].to_numpy() for name in ("estimate", "se", "lower", "upper")},
                "cumulative_hazard": np.cumsum(hazards, axis=1).ravel(),
            }
        )
        if levels := self.model._frame.strata_levels:
            table.insert(0, "stratum", pd.Categorical.from_codes(stratum, levels))
        return table

    def plot(
        self,
        *,
        log: bool = False,
        method: str | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the rates of `baseline_hazard` with their limits, on a `log` axis if asked."""
        table = self.baseline_hazard(method=method, alpha=alpha).dropna(subset="estimate")
        if self._fit.problem.terms:
            labels = {"Rate": "Rate at covariates of zero", **(labels or {})}
        return plots.rates(
            table.rename(columns={"stratum": "group"}), log=log, labels=labels, ax=ax
        )

    def predict(
        self, data: Any = None, kind: str = "lp", interval: bool = False, *, alpha: float = 0.05
    ) -> Any:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        data : DataFrame, optional
            A row with a missing value gives NaN.
        kind : {"lp", "risk", "expected"}
            The log rate ratio against covariates and offset of zero; that ratio itself; or the
            expected events over the row's own follow-up, for which `data` needs the outcome too.
        interval : bool
            Whether to give a table with `estimate`, `se`, `lower` and `upper`, and not a Series.
            The limits are Wald's on the log scale, and `se` stands on that scale.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        check_option("kind", kind, ("lp", "risk", "expected"))
        predictor = self._log_expected if kind == "expected" else self._log_ratio
        return self._predict(data, kind, predictor, interval, alpha)

    def summary(self) -> Summary:
        """The coefficient table and the fit's statistics, for a terminal or a notebook."""
        totals = self._kernel.totals
        facts = [
            f"n= {self.nobs}, number of events= {totals.events.sum():.10g}, "
            f"person-time= {totals.time.sum():.10g}"
        ]
        return likelihood_summary(
            call=self.model._call(),
            title="Piecewise-exponential model: log rates, then log rate ratios",
            coefficients=self._coefficients(),
            loglik=self.llf,
            aic=self.aic,
            facts=[*facts, f"Number of Newton iterations: {self.iterations}"],
            n_missing=self.model._frame.n_missing,
            notes=self._notes(),
        )

    @property
    def _measure(self) -> Measure:
        return Measure("rate", "rate ratio")

    @property
    def _kernel(self) -> PiecewiseKernel:
        assert isinstance(self._fit.problem.kernel, PiecewiseKernel)
        return self._fit.problem.kernel

    @property
    def _cells(self) -> Cells:
        return self._kernel.cells

    @cached_property
    def _end(self) -> float:
        return self.model._frame.reduce(_last_stop, max, description="Finding the end of follow-up")

    def _notes(self) -> list[str]:
        problem, sandwich = self._fit.problem, self._fit.sandwich
        aliased = problem.coordinates.aliased
        is_rate = np.arange(len(aliased)) < self._cells.count
        notes = [] if sandwich is None else [sandwich.describe()]
        for cause, columns in (
            ("having no person-time", aliased & is_rate),
            ("being aliased with earlier columns", aliased & ~is_rate),
        ):
            if columns.any():
                notes.append(f"Not estimated, {cause}: {problem.describe(columns)}.")
        return notes + [message for _, message in self.model._troubles(self._fit)]

    def _log_ratio(self, people: People) -> Logarithm:
        count = self._cells.count
        slopes = np.hstack([np.zeros((len(people.design), count)), people.design])
        shares = self._stratum_shares[people.stratum]
        known = self._estimability.holds(np.hstack([shares, people.design]))
        return np.where(known, slopes @ self._params + people.offset, np.nan), slopes

    def _log_expected(self, people: People) -> Logarithm:
        way = self._cells.passage(people.start, people.stop, people.stratum)
        return self._log_total(people, self._cells.times(way))

    def _log_hazard(self, people: People) -> Logarithm:
        way = self._cells.passage(None, people.stop, people.stratum)
        return self._log_total(people, 1.0 * (way.last[:, None] == np.arange(self._cells.count)))

    def _log_total(self, people: People, times: FloatArray) -> Logarithm:
        """The sum over the cells of `times` by the row's rate there."""
        count, params = self._cells.count, self._params
        unknown = self._fit.problem.coordinates.aliased[:count]
        top = params[:count][~unknown].max()  # rates at covariates of zero may be out of range
        shares = times * np.exp(np.where(unknown, -np.inf, params[:count] - top))
        total = shares.sum(axis=1)
        shares /= np.where(total > 0, total, 1.0)[:, None]
        slopes = np.hstack([shares, people.design])
        logs = np.log(total) + top + people.design @ params[count:] + people.offset
        known = ~times[:, unknown].any(axis=1) & (self._estimability.holds(slopes) | (total == 0))
        return np.where(known, logs, np.nan), slopes

    @cached_property
    def _stratum_shares(self) -> FloatArray:
        """For each stratum, equal shares of its cells that have a rate: (strata, count)."""
        cells, followed = self._cells, self._kernel.followed
        shares = np.zeros((cells.strata, cells.count))
        shares[followed // cells.width, followed] = 1.0
        return np.asarray(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1.0))

    @cached_property
    def _estimability(self) -> Estimability:
        """Of rows with a column a coefficient, as a covariate can be aliased with the cells."""
        coordinates, slopes = self._fit.problem.coordinates, self.model._estimability
        aliased = np.r_[np.zeros(self._cells.count, dtype=bool), slopes.aliased]
        stand_ins = coordinates.to_params @ coordinates.columns[:, aliased]
        return Estimability(aliased, stand_ins, np.r_[np.ones(self._cells.count), slopes.sizes])


def _last_stop(frame: ModelFrame) -> float:
    return float(frame.surv().stop.max())

"""What a Cox fit says about time: the baseline, survival, and whether hazards are proportional."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.answers.population import Means
from epimodels.answers.survival import SurvivalResults
from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, joint_test
from epimodels.likelihood.constraints import unknown_name
from epimodels.models.risk_sets import proportionality
from epimodels.models.risk_sets.averages import Curves
from epimodels.models.risk_sets.prediction import until
from epimodels.models.risk_sets.results import PartialResults, in_time_order
from epimodels.models.risk_sets.timeline import FollowUp, tally_stops
from epimodels.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CoxResults(PartialResults, SurvivalResults):
    """A fitted Cox model. It predicts nothing past the end of a stratum's follow-up."""

    _default_conf_type = "log"

    def baseline_hazard(self) -> pd.DataFrame:
        """The cumulative hazard at covariates and offset of zero.

        There is a row for each `time` at which anyone stops, in each `stratum` if the model has
        them. In R: ``basehaz(fit, centered = FALSE)``.
        """
        kernel, levels = self._kernel, self.model._frame.strata_levels
        stops = tally_stops(kernel.follow_up, events_only=False)
        zero = kernel.basis(np.zeros((1, len(self._names))))
        hazard = np.empty(len(stops.time))
        for rows in row_blocks(len(hazard), kernel.size):
            time, stratum = stops.time[rows], stops.stratum[rows] if levels else None
            no_event = np.zeros(len(time), dtype=bool)
            follow_up = FollowUp(None, time, no_event, stratum, None, np.zeros(len(time)))
            design = zero.repeat(len(time), axis=0)
            hazard[rows] = self._predictions.baseline.over(follow_up, design).value
        table = pd.DataFrame({"time": stops.time, "cumulative_hazard": hazard})
        if levels:
            table.insert(0, "stratum", pd.Categorical.from_codes(stops.stratum, levels))
        return table

    def ph_test(self, transform: Any = "km", *, terms: bool = True) -> pd.DataFrame:
        """Test whether each term's effect changes with time. In R: ``cox.zph(fit, transform)``.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"} or function
            The scale of time on which the alternative is a straight line. A function gets an
            array of the distinct event times.
        terms : bool
            Whether to have a row for each term, or else for each coefficient.

        Returns
        -------
        DataFrame
            The score `statistic`, `df` and `pvalue`, with a last row "GLOBAL" for all at once.
            As in R, exact ties count as Breslow's. Unlike in R, the test is the robust one if a
            robust fit has weights, or a cluster with several events. For a survey it is an F test.
            A penalized spline has one degree of freedom: whether its curve grows or fades.
        """
        check_option("terms", terms, (False, True))
        problem, sets = self._fit.problem, self._sets
        finite = ~(problem.coordinates.aliased | self._fit.infinite(self._rows))
        if not finite.any():
            raise ValueError("The model has no coefficients with a finite estimate to test.")
        groups = {name: [j] for j, name in enumerate(problem.names)}
        if terms:
            groups = {term.name: list(term.columns) for term in problem.terms}
        columns = problem.coordinates.columns.copy()
        for name, own, _ in problem.smooths:  # one column, its curve, stands for a smooth term
            curve = columns[:, own] @ self._params[own]
            columns[:, own[0]] = curve / (np.linalg.norm(curve) or 1.0)
            finite[own] = np.arange(len(own)) == 0
            groups = {name if k == [own[0]] else key: k for key, k in groups.items()}
        hidden = [[j] for smooth in problem.smooths for j in smooth.columns[1:]]
        groups = {key: k for key, k in groups.items() if k not in hidden}
        groups = {**groups, "GLOBAL": list(range(len(finite)))}
        g = self._on_scale(sets.timeline.time, transform)
        trends = proportionality.trend_tests(
            sets,
            g,
            columns,
            self._maximum.separation.finite_part().basis,
            [[j for j in group if finite[j]] for group in groups.values()],
            self._fit.sandwich if self._doubts_martingales else None,
            0.0 if problem.penalty is None else problem.penalty.matrix,
        )
        tests = [
            (joint_test(statistic, count, "", self._fit.df), count) for statistic, count in trends
        ]
        rows = [(test.statistic if count else np.nan, count, test.pvalue) for test, count in tests]
        index = pd.Index(list(groups), name="term")
        return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])

    def plot_schoenfeld(
        self, name: str, ax: "Axes | None" = None, *, transform: Any = "identity"
    ) -> "Axes":
        """Draw a coefficient's scaled Schoenfeld residuals over time, with a smooth curve.

        `transform` is as for `ph_test`.
        In R: ``plot(cox.zph(fit, transform, terms = FALSE)[name])``.
        """
        if name not in self._names:
            raise unknown_name(name, "coefficient", self._names)
        values = self.residuals("scaled_schoenfeld")[name].to_numpy()
        if np.isnan(values).any():
            raise ValueError(f"{name} has no finite estimate, so it has no residuals to draw.")
        rows, row = self._fitted_rows("A residual")[1], self._rows[self._names.index(name)]
        events = in_time_order(rows)
        times, weights = self._on_scale(rows.stop[events], transform), np.ones(len(events))
        if rows.weight is not None:  # the information counts weights, and the residuals rows
            weights = rows.weight[events] / rows.weight[events].mean()
            values = self.params[name] + rows.weight[events].mean() * (values - self.params[name])
        variance = len(times) * float(row @ self._fit.covariance @ row)
        smooth = proportionality.smoothed(times, values, weights, variance)
        ax = plots.schoenfeld(pd.Series(values, times, name=name), self.params[name], smooth, ax=ax)
        if transform != "identity":
            ax.set_xlabel(
                "Transformed time" if callable(transform) else f"Time, on the {transform} scale"
            )
        return ax

    def _on_scale(self, times: FloatArray, transform: Any) -> FloatArray:
        if not callable(transform):
            return proportionality.transformed(times, transform, self._kernel.follow_up)
        distinct, position = np.unique(times, return_inverse=True)
        with np.errstate(all="ignore"):
            values = np.asarray(transform(distinct), dtype=float)
        if values.shape != distinct.shape or not np.isfinite(values).all():
            raise DataError(
                "transform must take an array of event times, and give a finite number for each."
            )
        return values[position]

    def _cumulative_hazard(
        self, frame: ModelFrame, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        found = np.empty((2, frame.n, len(times)))
        step = max(1, 50_000 // max(frame.n, 1))  # few rows take many times in one go
        for first in range(0, len(times), step):
            some = times[first : first + step]
            pairs = frame.take(np.arange(frame.n).repeat(len(some))) if step > 1 else frame
            follow_up = until(pairs, np.tile(some, frame.n))
            part = self._predictions.cumulative(pairs, follow_up)
            if self._doubts_martingales:
                part = part[0], self._robust_errors(pairs, follow_up)
            found[:, :, first : first + step] = np.reshape(part, (2, frame.n, len(some)))
        found[:, self._predictions.unknown(frame)] = np.nan
        return found[0], found[1]

    def _mean_risks(
        self, times: FloatArray, frames: list[ModelFrame], shares: FloatArray, area: bool = False
    ) -> Means:
        self._check_times(times, frames)
        curves = Curves(self._sets, self._kernel.basis, times, area)
        return curves.means(self._maximum, frames, shares)

    @property
    def _has_negative_times(self) -> bool:
        return bool(self._ends[0].max() > 0)

    def _check_times(self, times: FloatArray, frames: list[ModelFrame]) -> None:
        """The risk by time 0 is known if follow-up begins then."""
        if not self._ends[0].any():
            times = times[times != 0]
        for frame, time in product(frames, {*times[:1], *times[-1:]}):
            self._check_followed(time, frame)

    def _check_followed(self, time: float, frame: ModelFrame) -> None:
        strata = frame.strata
        codes = np.zeros(1, int) if strata is None else np.unique(strata.codes)
        begins, ends = -self._ends[0, codes], self._ends[1, codes]
        for outside, fault, bounds, remedy in (
            (time > ends, "after follow-up ends", ends, "an earlier"),
            (time <= begins, "before follow-up begins", begins, "a later"),
        ):
            if outside.any():
                k = outside.argmax()
                where = f" in the stratum {strata.levels[codes[k]]}" if strata else ""
                raise DataError(
                    f"time={time:g} is {fault}{where}, at {bounds[k]:g}, and a Cox model says "
                    f"nothing of the risk then. Choose {remedy} time."
                )
        # The first test spares the pass over the rows that makes `_predictions`.
        if self.model._estimability.aliased.any() and self._predictions.needs_aliased(frame).any():
            raise DataError(
                "The risk cannot be estimated for everyone, as it needs an aliased coefficient: "
                "some combination of levels has no data. Merge levels, or restrict the population."
            )

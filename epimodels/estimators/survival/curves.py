"""What the kinds of curve share: a table of steps, its value at any time, and a printout."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.data.columns import to_column
from epimodels.estimate import BoolArray, FloatArray
from epimodels.estimators.printing import Summarized
from epimodels.estimators.survival.cohort import Cohort, notes_on_missing
from epimodels.estimators.survival.risk_sets import RiskSets
from epimodels.report import Summary, Table, format_numbers, plots
from epimodels.sampling.curves import CurveInfluences, curve_variance
from epimodels.sampling.drawing import Drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Columns = dict[str, FloatArray]


@dataclass(frozen=True, eq=False)
class Steps:
    """One step function of the m times of a group's `sets`.

    `estimate` and `se` have m + 1 values, of which the first holds before the first time.
    `influences` gives those on one stretch of these values after another. The rows at risk and
    censored in its tables are those of `counted`.
    """

    sets: RiskSets
    counted: RiskSets
    events: FloatArray
    estimate: FloatArray
    se: FloatArray
    is_final: bool  # It cannot move again, so it is known after follow-up ends.
    influences: Callable[[], Iterable[CurveInfluences]]
    df: float
    lacks_errors: bool

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        sets: RiskSets,
        events: FloatArray,
        estimate: FloatArray,
        se: FloatArray | None,
        is_final: bool,
        influences: Callable[[], Iterable[CurveInfluences]],
        counted: RiskSets | None = None,
    ) -> "Steps":
        """Without `se`, errors are those of the influences under the cohort's sampling."""
        if se is None:
            se = np.sqrt(np.hstack([curve_variance(cohort.sampling, u) for u in influences()]))
        if lacks := cohort.lacks_errors(sets):
            se = np.full(len(estimate), np.nan)
        df = cohort.df_of(sets)
        return cls(sets, counted or sets, events, estimate, se, is_final, influences, df, lacks)

    def is_unknown(self, times: FloatArray) -> BoolArray:
        return self.sets.is_past_end(times) & (not self.is_final)

    def at(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The estimates and their standard errors."""
        passed, unknown = self.sets.passed(times), self.is_unknown(times)
        estimate, se = np.where(unknown, np.nan, [self.estimate[passed], self.se[passed]])
        return estimate, se

    def on_sums(self, weights: FloatArray) -> FloatArray:
        """The rows' influences (k, n) on sums of the estimates, with `weights` (k, m + 1)."""
        total, begin = np.zeros((len(weights), len(self.sets.exit))), 0
        for stretch in self.influences():
            end = begin + stretch.basis.shape[-1]
            total += stretch.on_sums(weights[:, begin:end])
            if not weights[:, end:].any():
                break
            begin = end
        return total


class Curves(Summarized, ABC):
    """Step functions of time: one for each group, or for each cause in each group."""

    _title: ClassVar[str]
    _key: ClassVar[str] = "cause"

    def __init__(self, steps: Sequence[Steps], cohort: Cohort, alpha: float) -> None:
        self._steps, self._cohort, self._alpha = tuple(steps), cohort, alpha

    @property
    def alpha(self) -> float:
        """The limits have confidence 1 - alpha."""
        return self._alpha

    @property
    def group_names(self) -> tuple[str, ...]:
        """The variables whose combinations are the groups."""
        return self._cohort.groups.names

    @property
    def robust(self) -> bool:
        """Whether the standard errors are those of the infinitesimal jackknife."""
        return self._cohort.robust

    @property
    def table(self) -> pd.DataFrame:
        """One row for each time at which somebody has an event or is censored.

        The columns are `group` (if there are groups), `cause` or `state` (if there are several),
        `time`, `at_risk`, `events`, `censored`, `estimate`, `se`, `lower` and `upper`.
        """
        return self._stack(map(self._life_table, self._steps))

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The curves at `times`, in the columns of `table`.

        `events` and `censored` count from the next earlier of `times`. After a group's follow-up
        ends the estimate is NaN, unless everybody had an event. In R: ``summary(fit, times=)``.
        """
        asked = check_times(times)
        return self._stack(self._evaluate(steps, asked) for steps in self._steps)

    def summary(self) -> Summary:
        """The size of each group and the main result of each curve."""
        overview = self._overview()
        cells = zip(*(format_numbers(values, 4) for values in overview.values()), strict=True)
        keys = self._stack({"time": np.zeros(1)} for _ in self._steps)
        if self.group_names:
            keys["group"] = [self._cohort.groups.prefix + label for label in keys["group"]]
        labels = [", ".join(row) for row in keys.drop(columns="time").to_numpy()]
        notes = ["Standard errors are robust (infinitesimal jackknife)."] * self.robust
        if isinstance(self._cohort.sampling, Drawn):
            notes = ["Events are weighted, and n is not."] * self._cohort.sampling.is_weighted
            notes.append(self._cohort.sampling.describe())
        elif self._cohort.sampling.fractional and not self.robust:
            notes = ["Standard errors take the weights for counts, which they are not."]
        notes += notes_on_missing(self._cohort.n_missing)
        return Summary(self._title, "", Table(list(overview), labels, list(cells)), *notes)

    @abstractmethod
    def _limits(self, estimate: FloatArray, se: FloatArray, df: float) -> Any:
        """Pointwise confidence limits."""

    def _life_table(self, steps: Steps) -> Columns:
        estimate, se = steps.estimate[1:], steps.se[1:]
        lower, upper = self._limits(estimate, se, steps.df)
        return {
            "time": steps.sets.time,
            "at_risk": steps.counted.at_risk,
            "events": steps.events,
            "censored": steps.counted.censored,
            "estimate": estimate,
            "se": se,
            "lower": lower,
            "upper": upper,
        }

    def _evaluate(self, steps: Steps, times: FloatArray) -> Columns:
        sets, (estimate, se) = steps.counted, steps.at(times)
        is_given = (sets.passed(times) == 0) & (se == 0)
        lower, upper = np.where(is_given, estimate, self._limits(estimate, se, steps.df))
        distinct, which = np.unique(times, return_inverse=True)

        def since_previous(counts: FloatArray) -> FloatArray:
            so_far = np.append(0, np.cumsum(counts))[sets.passed(distinct)]
            return np.diff(so_far, prepend=0)[which]

        return {
            "time": times,
            "at_risk": sets.at_risk_at(times),
            "events": since_previous(steps.events),
            "censored": since_previous(sets.censored),
            "estimate": estimate,
            "se": se,
            "lower": lower,
            "upper": upper,
        }

    def _overview(self) -> dict[str, Any]:
        """The columns of the summary, each with one value a curve."""
        return {
            "n": [self._cohort.copies(steps.sets.rows).sum() for steps in self._steps],
            "events": [steps.events.sum() for steps in self._steps],
            **self._headline(),
        }

    def _headline(self) -> dict[str, Any]:
        """The value of each curve where its follow-up ends."""
        last = self._stack(self._evaluate(s, s.sets.time[-1:]) for s in self._steps)
        return {
            "last time": last["time"],
            "estimate": last["estimate"],
            **self._limit_columns(last),
        }

    def _limit_columns(self, table: pd.DataFrame) -> dict[str, Any]:
        level = f"{1 - self._alpha:.10g}"
        return {f"{level}LCL": table["lower"], f"{level}UCL": table["upper"]}

    def _stack(self, tables: Iterable[Columns]) -> pd.DataFrame:
        """One table for each curve, set end to end and labelled."""
        parts = list(tables)
        sizes = [len(next(iter(part.values()))) for part in parts]
        groups, causes = self._cohort.groups, self._cohort.causes
        group, cause = np.divmod(np.arange(len(parts), dtype=np.int32), len(causes) or 1)
        columns: dict[str, Any] = {}
        if groups.names:
            columns["group"] = pd.Categorical.from_codes(group.repeat(sizes), groups.labels)
        if causes:
            columns[self._key] = pd.Categorical.from_codes(cause.repeat(sizes), causes)
        for name in parts[0]:
            columns[name] = np.concatenate([part[name] for part in parts])
        if not self._cohort.sampling.fractional:
            for name in columns.keys() & {"at_risk", "events", "censored"}:
                columns[name] = np.rint(columns[name]).astype(np.int64)
        return pd.DataFrame(columns, copy=False)


class Plotted:
    """Curves that `epimodels.plots.survival` can draw."""

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str | None = None,
        cause: Any = None,
        bands: bool | None = None,
        censor_marks: bool = True,
        at_risk: bool = True,
        times: ArrayLike | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> "Axes":
        """Draw the curves, with the options of `epimodels.plots.survival`."""
        return plots.survival(
            self,
            kind=kind,
            cause=cause,
            bands=bands,
            censor_marks=censor_marks,
            at_risk=at_risk,
            times=times,
            labels=labels,
            ax=ax,
        )


def check_times(times: ArrayLike, name: str = "times") -> FloatArray:
    """One or more finite numbers as a one-dimensional array."""
    values = np.atleast_1d(np.asarray(times))
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not np.isfinite(values).all():
        raise ValueError(f"{name} must be a finite number or a list of them, not {times!r}.")
    return to_column(values).numbers(name).copy()  # read as the times in the data are

"""What curves of probabilities share: limits, areas, and the differences between groups."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.design.causes import choose_label
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators.survival.cohort import Cohort
from epimodels.estimators.survival.curves import Columns, Curves, Steps, check_times
from epimodels.estimators.survival.limits import probability_limits
from epimodels.sampling.curves import variances

Measure = Literal["Risk difference", "Risk ratio", "Restricted mean difference"]
_BLOCK_CELLS = 1 << 24


class ProbabilityCurves(Curves):
    """Curves that lie between 0 and 1."""

    def __init__(self, steps: Sequence[Steps], cohort: Cohort, alpha: float, conf_type: str):
        super().__init__(steps, cohort, alpha)
        self._conf_type = conf_type

    @property
    def _origin(self) -> float:
        """The time from which areas count."""
        return 0.0

    def _limits(self, estimate: FloatArray, se: FloatArray, df: float) -> Any:
        return probability_limits(estimate, se, self._conf_type, self.alpha, df)

    def _risks(self, steps: Steps, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        return steps.at(times)

    def _restricted_means(self, times: ArrayLike) -> pd.DataFrame:
        asked, tables = self._check_horizons(times, "times"), []
        for steps in self._steps:
            mean = wald_estimate(*self._areas(steps, asked), alpha=self.alpha, df=steps.df)
            tables.append({"time": asked, **estimate_columns(mean)})
        return self._stack(tables)

    def _check_horizons(self, times: ArrayLike, name: str) -> FloatArray:
        asked = check_times(times, name)
        if (asked < 0).any() and not self._cohort.rows.has_negative_times:
            raise ValueError(f"{name}={times!r} must not be negative.")
        return asked

    def _widths(self, steps: Steps, horizons: FloatArray) -> FloatArray:
        """How long the curve holds each of its values before each horizon, (k, m + 1)."""
        ends = np.minimum(np.append(steps.sets.time, np.inf), horizons[:, None])
        return np.asarray(np.diff(ends, prepend=self._origin))

    def _areas(self, steps: Steps, horizons: FloatArray) -> tuple[FloatArray, FloatArray]:
        area, variance = np.zeros((2, len(horizons)))
        for block in blocks(len(horizons), len(steps.sets.exit)):
            widths = self._widths(steps, horizons[block])
            area[block] = widths @ steps.estimate
            variance[block] = self._variance_of_sums(steps, widths)
        unknown = steps.is_unknown(horizons)
        area[unknown] = variance[unknown | steps.lacks_errors] = np.nan
        return area, np.sqrt(variance)

    def _variance_of_sums(self, steps: Steps, weights: FloatArray) -> FloatArray:
        return variances(self._cohort.sampling, steps.sets.rows.positions, steps.on_sums(weights))

    def _compare_one(
        self, measure: Measure, value: Any, time: ArrayLike, reference: Any
    ) -> Estimate:
        """`measure` of each group's curve of one cause or state."""
        known, key = self._cohort.causes, self._key
        label = choose_label(key, value, known)
        curves = self._steps[known.index(label) :: len(known)]
        if not any(steps.estimate.any() for steps in curves):
            raise DataError(f"{key}={value!r} does not occur in these rows. Choose another {key}.")
        return self._compare(measure, curves, time, reference, f" of {label}")

    def _compare(
        self,
        measure: Measure,
        curves: Sequence[Steps],
        time: ArrayLike,
        reference: Any,
        of: str = "",
    ) -> Estimate:
        """`measure` of each group's curve against the reference group's."""
        is_area, is_ratio = measure == "Restricted mean difference", measure == "Risk ratio"
        times = self._check_horizons(time, "time") if is_area else check_times(time, "time")
        labels, base = self._cohort.groups.labels, self._reference(reference)
        others = [k for k in range(len(labels)) if k != base]
        read, weigh = (self._areas, self._widths) if is_area else (self._risks, picks)
        value, se = np.stack([read(steps, times) for steps in curves], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = 1 / value if is_ratio else np.ones_like(value)
            estimate = value[others] / value[base] if is_ratio else value[others] - value[base]
            variance = (slope * se)[others] ** 2 + (slope * se)[base] ** 2
            if self._cohort.groups_may_covary:
                pairs = ([(curves[k], slope[k]), (curves[base], -slope[base])] for k in others)
                joint = [self._joint_variance(pair, weigh, times) for pair in pairs]
                variance = np.where(np.isfinite(variance), joint, variance)
        self._warn_past_end(curves, times)
        if (certain := (variance == 0) & (estimate != is_ratio)).any():
            variance[certain] = np.nan
            warn(
                "Nothing varies within the groups that are compared, so the difference has no "
                "standard error. Compare them at an earlier time, or merge small groups.",
                DataWarning,
            )

        name, index = measure + of, None
        if len(others) == 1 and not np.ndim(time):
            name += f" at {times[0]:g}, {labels[others[0]]} against {labels[base]}"
        else:
            name += f" against {labels[base]}"
            compared = [labels[k] for k in others]
            index = pd.MultiIndex.from_product([compared, times], names=["group", "time"])
        shape = () if index is None else (-1,)
        df = [self._cohort.df_of(curves[k].sets, curves[base].sets) for k in others]
        return wald_estimate(
            estimate.reshape(shape),
            np.sqrt(variance).reshape(shape),
            scale="log" if is_ratio else "identity",
            alpha=self.alpha,
            null=float(is_ratio),
            name=name,
            index=index,
            df=np.repeat(df, len(times)).reshape(shape),
        )

    def _reference(self, reference: Any) -> int:
        labels = self._cohort.groups.labels
        if len(labels) < 2:
            raise DataError(
                "There is only one curve, so nothing to compare. Put a variable with two or more "
                "groups on the right of the formula."
            )
        return (
            0 if reference is None else labels.index(choose_label("reference", reference, labels))
        )

    def _joint_variance(
        self,
        terms: Sequence[tuple[Steps, FloatArray]],
        weigh: Callable[[Steps, FloatArray], FloatArray],
        times: FloatArray,
    ) -> FloatArray:
        """Of a sum over curves that share clusters or a sample, each times its slope."""
        positions = np.concatenate([steps.sets.rows.positions for steps, _ in terms])
        variance = np.zeros(len(times))
        for block in blocks(len(times), len(positions)):
            parts = [s.on_sums(slope[block, None] * weigh(s, times[block])) for s, slope in terms]
            variance[block] = variances(self._cohort.sampling, positions, np.hstack(parts))
        return variance

    def _warn_past_end(self, curves: Sequence[Steps], times: FloatArray) -> None:
        ends = [steps.sets.time[-1] for steps in curves if steps.is_unknown(times).any()]
        if ends:
            where = " in one of the groups" if self.group_names else ""
            warn(
                f"Follow-up ends at time {min(ends):g}{where}, so its estimates at {times.max():g} "
                f"are NaN. Ask for times up to {min(ends):.15g}.",
                DataWarning,
            )


def estimate_columns(value: Estimate) -> Columns:
    return {name: getattr(value, name) for name in ("estimate", "se", "lower", "upper")}


def picks(steps: Steps, times: FloatArray) -> FloatArray:
    """Weights (k, m + 1) that pick the curve's value at each time."""
    return np.asarray(np.arange(len(steps.estimate)) == steps.sets.passed(times)[:, None], float)


def blocks(count: int, rows: int) -> list[slice]:
    """Few enough times at once for all rows' influences on them to fit in memory."""
    size = max(_BLOCK_CELLS // max(rows, 1), 1)
    return [slice(begin, begin + size) for begin in range(0, count, size)]

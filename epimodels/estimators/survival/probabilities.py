"""What curves of probabilities share: limits, areas, and the differences between groups."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.errors import DataError
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators.survival.cohort import Cohort, find_label
from epimodels.estimators.survival.curves import Curves, Steps, check_times
from epimodels.estimators.survival.limits import probability_limits
from epimodels.sampling.curves import variances


class ProbabilityCurves(Curves):
    """Curves that lie between 0 and 1."""

    def __init__(self, steps: Sequence[Steps], cohort: Cohort, alpha: float, conf_type: str):
        super().__init__(steps, cohort, alpha)
        self._conf_type = conf_type

    def _limits(self, estimate: FloatArray, se: FloatArray) -> tuple[FloatArray, FloatArray]:
        return probability_limits(estimate, se, self._conf_type, self.alpha)

    def _compare(
        self,
        table_at: Callable[[FloatArray], pd.DataFrame],
        time: ArrayLike,
        reference: Any,
        scale: Literal["identity", "log"],
    ) -> Estimate:
        times, labels = check_times(time, "time"), self._cohort.groups.labels
        if len(labels) < 2:
            raise DataError(
                "There is only one curve, so nothing to compare. Put a variable with two or more "
                "groups on the right of the formula."
            )
        base_label = labels[0] if reference is None else find_label(reference, labels)
        if base_label is None:
            known = ", ".join(map(repr, labels))
            raise ValueError(f"reference={reference!r} is not a group. Use {known}.")
        base = labels.index(base_label)
        others = [k for k in range(len(labels)) if k != base]

        table = table_at(times)
        risk, se = (table[k].to_numpy().reshape(len(labels), -1) for k in ("estimate", "se"))
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = 1 / risk if scale == "log" else np.ones_like(risk)
            estimate = risk[others] / risk[base] if scale == "log" else risk[others] - risk[base]
            variance = (slope * se)[others] ** 2 + (slope * se)[base] ** 2
            if self._cohort.groups_may_covary:
                joint = [self._joint_variance(k, base, times, slope) for k in others]
                variance = np.where(np.isfinite(variance), joint, variance)

        name, index = "Risk ratio" if scale == "log" else "Risk difference", None
        if len(others) == 1 and not np.ndim(time):
            name += f" at {times[0]:g}, {labels[others[0]]} against {base_label}"
        else:
            name += f" against {base_label}"
            compared = [labels[k] for k in others]
            index = pd.MultiIndex.from_product([compared, times], names=["group", "time"])
        shape = () if index is None else (-1,)
        return wald_estimate(
            estimate.reshape(shape),
            np.sqrt(variance).reshape(shape),
            scale=scale,
            alpha=self.alpha,
            null=1.0 if scale == "log" else 0.0,
            name=name,
            index=index,
        )

    def _joint_variance(
        self, group: int, base: int, times: FloatArray, slope: FloatArray
    ) -> FloatArray:
        influences, positions = [], []
        for k, sign in ((group, 1), (base, -1)):
            sets = self._steps[k].sets
            picks = np.arange(1, len(sets.time) + 1) == sets.passed(times)[:, None]
            influences.append(self._steps[k].influences().on_sums(sign * slope[k, :, None] * picks))
            positions.append(sets.rows.positions)
        return variances(self._cohort.sampling, np.concatenate(positions), np.hstack(influences))

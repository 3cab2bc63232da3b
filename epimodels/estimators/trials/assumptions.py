"""The assumptions of a trial, and the size or power that they give by the normal approximation.

Each design is an effect and the variance of its estimate with one control and `ratio` treated
people. With n controls the test statistic has mean |effect| sqrt(n / variance).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import DataError, DataWarning, check_alpha, check_option, warn
from epimodels.estimate import FloatArray, critical_value, html_table
from epimodels.estimators import inputs


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSize:
    """How many people a trial must enrol. The numbers are ints, or arrays for array input.

    Attributes
    ----------
    treated, control : int or None
        The people in each group. None where only the events are known.
    events : int or None
        The events that a comparison of hazards needs, in both groups together.
    power, alpha : float
        What was asked for. The test is two-sided.
    index : pandas.Index or None
        The labels of labelled input.
    """

    treated: Any
    control: Any
    events: Any = None
    power: Any
    alpha: float
    index: pd.Index | None = None

    @property
    def per_group(self) -> Any:
        """The people in each of two equal groups."""
        if not np.array_equal(self.total, 2 * self.control):
            raise ValueError("The groups differ in size. Use .treated and .control.")
        return self.control

    @property
    def total(self) -> Any:
        """The people in both groups."""
        if self.control is None:
            raise ValueError("Only .events is known. Give event_probability= to count people.")
        return self.treated + self.control

    def to_frame(self) -> pd.DataFrame:
        """One row a design."""
        names = [] if self.control is None else ["treated", "control", "total"]
        names += ["power"] if self.events is None else ["events", "power"]
        return pd.DataFrame({name: np.ravel(getattr(self, name)) for name in names}, self.index)

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=self.index is not None, max_rows=60)
        return f"Sample size for a two-sided test at alpha = {self.alpha:g}\n{table}"

    def _repr_html_(self) -> str:
        title = f"Sample size for a two-sided test at alpha = {self.alpha:g}"
        return html_table(self.to_frame(), title, index=self.index is not None)


def round_up(size: FloatArray) -> Any:
    rule = "that is beyond any trial. Check the effect."
    inputs.refuse(size > 1e15, "The sample size", size, rule)
    return np.ceil(size).astype(np.int64) if np.ndim(size) else int(np.ceil(size))


class Signal(NamedTuple):
    """An effect, the variance of its estimate, and the variance that the test assumes."""

    effect: FloatArray
    variance: FloatArray
    null_variance: FloatArray

    def threshold(self, alpha: float) -> FloatArray:
        """The true standard errors that an estimate must reach to be significant."""
        check_alpha(alpha)
        return np.asarray(critical_value(alpha) * np.sqrt(self.null_variance / self.variance))


class Assumptions(dict[str, FloatArray]):
    """The checked assumptions of a trial, by name, as arrays of one shape."""

    def __init__(self, **given: Any) -> None:
        arrays, self.index = inputs.aligned(**given)
        super().__init__(zip(given, arrays, strict=True))
        for name, values in self.items():
            inputs.check_complete(name, values)
            inputs.refuse(np.isinf(values), name, values, "must be finite.")
            if name in ("risk_treated", "risk_control", "event_probability", "power", "dropout"):
                inputs.check_proportion(name, values)
            if name in ("power", "dropout"):
                inputs.refuse(values == 1, name, values, "must be below 1.")
            if name in ("sd", "hazard_ratio", "event_probability", "ratio", "n", "events"):
                inputs.check_positive(name, values)

    def risks(self, method: str) -> Signal:
        check_option("method", method, ("unpooled", "pooled"))
        treated, control, ratio = self["risk_treated"], self["risk_control"], self["ratio"]
        variance = treated * (1 - treated) / ratio + control * (1 - control)
        if np.any(variance == 0):
            raise DataError("risk_treated and risk_control cannot both be 0 or 1.")
        overall = (ratio * treated + control) / (ratio + 1)
        pooled = overall * (1 - overall) * (1 + 1 / ratio)
        return Signal(treated - control, variance, pooled if method == "pooled" else variance)

    def means(self) -> Signal:
        variance = self["sd"] ** 2 * (1 + 1 / self["ratio"])
        return Signal(self["difference"], variance, variance)

    def hazards(self) -> Signal:
        variance = (1 + 1 / self["ratio"]) / self["event_probability"]
        return Signal(np.log(self["hazard_ratio"]), variance, variance)

    def controls(self, signal: Signal, alpha: float) -> FloatArray:
        """The controls who must complete the trial, unrounded."""
        if np.any(signal.effect == 0):
            raise DataError("The groups do not differ, so no sample size gives that power.")
        power, threshold = self["power"], signal.threshold(alpha)
        inputs.refuse(power <= alpha, "power", power, "must exceed alpha. For beta, give 1 - beta.")
        needed = threshold + special.ndtri(power)
        inputs.refuse(needed <= 0, "power", power, "any number of people has that much.")
        return np.asarray(signal.variance * (needed / signal.effect) ** 2)

    def size(self, signal: Signal, alpha: float) -> SampleSize:
        enrolled = self.controls(signal, alpha) / (1 - self["dropout"])
        return SampleSize(
            treated=round_up(enrolled * self["ratio"]),
            control=round_up(enrolled),
            power=inputs.labelled(self["power"], None, ""),
            alpha=alpha,
            index=self.index,
        )

    def power(self, signal: Signal, enrolled: Any, alpha: float) -> Any:
        mean = np.abs(signal.effect) * np.sqrt(enrolled * (1 - self["dropout"]) / signal.variance)
        return inputs.labelled(special.ndtr(mean - signal.threshold(alpha)), self.index, "power")

    def warn_of_lost_power(self, method: str, enrolled: Any, claimed: Any, alpha: float) -> None:
        """Where unequal groups leave Pearson's test over two points short of `claimed`."""
        real, claimed = (
            np.ravel(self.power(self.risks("pooled"), enrolled, alpha)),
            np.ravel(claimed),
        )
        loss = np.where(np.ravel(self["ratio"]) == 1, 0, claimed - real)
        if method == "unpooled" and np.any(loss > 0.02):
            worst = loss.argmax()
            warn(
                f"With these unequal groups Pearson's chi-square test has {real[worst]:.0%} power, "
                f'not the {claimed[worst]:.0%} of the unpooled formula. Use method="pooled".',
                DataWarning,
            )

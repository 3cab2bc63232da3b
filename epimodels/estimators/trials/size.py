"""Sample size and power of a trial with two groups, by the normal approximation.

Each design is an effect and the variance of its estimate with one control and `ratio` treated
people. With n controls the test statistic has mean |effect| sqrt(n / variance).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.errors import DataError, check_alpha
from epimodels.estimate import FloatArray
from epimodels.estimators import inputs
from epimodels.estimators.intervals import normal_quantile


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
        table = self.to_frame().to_html(index=self.index is not None, max_rows=60)
        return (
            f"<div><p>Sample size for a two-sided test at alpha = {self.alpha:g}</p>{table}</div>"
        )


def sample_size_risks(
    risk_treated: Any,
    risk_control: Any,
    *,
    power: Any = 0.8,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
) -> SampleSize:
    """The people needed to tell two risks apart, with the unpooled variance.

    Parameters
    ----------
    risk_treated, risk_control : float, array or Series
        The risks that the trial expects, as proportions.
    power : float
        The chance of a significant result.
    alpha : float
        The level of the two-sided test.
    ratio : float
        Treated people for each control.
    dropout : float
        The proportion whose outcome will be unknown. Sizes are rounded up once, after this.

    Notes
    -----
    R's ``power.prop.test`` pools the variance under the null, and asks for slightly more.

    Examples
    --------
    >>> import epimodels as em
    >>> em.sample_size_risks(0.05, 0.10, power=0.9).per_group
    578
    """
    design = _Design(
        risk_treated=risk_treated,
        risk_control=risk_control,
        power=power,
        ratio=ratio,
        dropout=dropout,
    )
    return design.size(*design.risks(), alpha)


def power_risks(
    risk_treated: Any,
    risk_control: Any,
    n: Any,
    *,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
) -> Any:
    """The power with `n` controls and `ratio * n` treated. It inverts `sample_size_risks`.

    As in R's ``power.prop.test``, a significant result in the wrong direction does not count.

    Examples
    --------
    >>> import epimodels as em
    >>> em.power_risks(0.05, 0.10, [300, 578]).round(3)
    array([0.646, 0.9  ])
    """
    design = _Design(
        risk_treated=risk_treated, risk_control=risk_control, n=n, ratio=ratio, dropout=dropout
    )
    return design.power(*design.risks(), alpha)


def sample_size_means(
    difference: Any,
    sd: Any,
    *,
    power: Any = 0.8,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
) -> SampleSize:
    """The people needed to tell two means apart, by the normal approximation.

    Parameters
    ----------
    difference : float, array or Series
        The difference in means that the trial should find.
    sd : float, array or Series
        The standard deviation within a group.
    power, alpha, ratio, dropout
        As for `sample_size_risks`.

    Notes
    -----
    R's ``power.t.test`` uses the t distribution, and asks for about one more a group.

    Examples
    --------
    >>> import epimodels as em
    >>> em.sample_size_means(5, 12, power=0.9, dropout=0.2).per_group
    152
    """
    design = _Design(difference=difference, sd=sd, power=power, ratio=ratio, dropout=dropout)
    return design.size(*design.means(), alpha)


def power_means(
    difference: Any, sd: Any, n: Any, *, alpha: float = 0.05, ratio: Any = 1, dropout: Any = 0
) -> Any:
    """The power with `n` controls and `ratio * n` treated. It inverts `sample_size_means`.

    R's ``power.t.test`` uses the t distribution, and gives slightly less.

    Examples
    --------
    >>> import epimodels as em
    >>> round(em.power_means(5, 12, 122), 3)
    0.902
    """
    design = _Design(difference=difference, sd=sd, n=n, ratio=ratio, dropout=dropout)
    return design.power(*design.means(), alpha)


def sample_size_events(
    hazard_ratio: Any,
    *,
    event_probability: Any = None,
    power: Any = 0.8,
    alpha: float = 0.05,
    ratio: Any = 1,
    dropout: Any = 0,
) -> SampleSize:
    """The events, and people, that a log-rank test needs, by Schoenfeld's formula.

    Parameters
    ----------
    hazard_ratio : float, array or Series
        Treated against control.
    event_probability : float
        The proportion of all participants who will have an event during the trial. Without it,
        the result has only `events`.
    power, alpha, ratio, dropout
        As for `sample_size_risks`. Dropout raises the people, not the events.

    Notes
    -----
    In R, for equal groups: ``4 * (qnorm(1 - alpha / 2) + qnorm(power))^2 / log(hazard_ratio)^2``.

    Examples
    --------
    >>> import epimodels as em
    >>> size = em.sample_size_events(0.7, event_probability=0.4, power=0.9)
    >>> size.events, size.per_group
    (331, 413)
    """
    design = _Design(
        hazard_ratio=hazard_ratio,
        event_probability=1 if event_probability is None else event_probability,
        power=power,
        ratio=ratio,
        dropout=dropout,
    )
    if event_probability is None and np.any(design["dropout"]):
        raise TypeError("dropout= changes the people, not the events. Give event_probability= too.")
    effect, variance = design.hazards()
    size = design.size(effect, variance, alpha)
    controls = design.controls(effect, variance, alpha)
    events = _round_up(controls * (1 + design["ratio"]) * design["event_probability"])
    if event_probability is None:
        return replace(size, events=events, treated=None, control=None)
    return replace(size, events=events)


def power_events(hazard_ratio: Any, events: Any, *, alpha: float = 0.05, ratio: Any = 1) -> Any:
    """The power of a log-rank test with `events` in all. It inverts `sample_size_events`.

    In R, for equal groups: ``pnorm(abs(log(hazard_ratio)) * sqrt(events / 4) - qnorm(0.975))``.

    Examples
    --------
    >>> import epimodels as em
    >>> round(em.power_events(0.7, 331), 3)
    0.901
    """
    design = _Design(
        hazard_ratio=hazard_ratio, events=events, ratio=ratio, dropout=0, event_probability=1
    )
    design["n"] = design["events"] / (1 + design["ratio"])
    return design.power(*design.hazards(), alpha)


def _round_up(size: FloatArray) -> Any:
    rule = "that is beyond any trial. Check the effect."
    inputs.refuse(size > 1e15, "The sample size", size, rule)
    return np.ceil(size).astype(np.int64) if np.ndim(size) else int(np.ceil(size))


class _Design(dict[str, FloatArray]):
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

    def risks(self) -> tuple[FloatArray, FloatArray]:
        treated, control = self["risk_treated"], self["risk_control"]
        variance = treated * (1 - treated) / self["ratio"] + control * (1 - control)
        if np.any(variance == 0):
            raise DataError("risk_treated and risk_control cannot both be 0 or 1.")
        return treated - control, variance

    def means(self) -> tuple[FloatArray, FloatArray]:
        return self["difference"], self["sd"] ** 2 * (1 + 1 / self["ratio"])

    def hazards(self) -> tuple[FloatArray, FloatArray]:
        return np.log(self["hazard_ratio"]), (1 + 1 / self["ratio"]) / self["event_probability"]

    def controls(self, effect: FloatArray, variance: FloatArray, alpha: float) -> FloatArray:
        """The controls who must complete the trial, unrounded."""
        check_alpha(alpha)
        if np.any(effect == 0):
            raise DataError("The groups do not differ, so no sample size gives that power.")
        power = self["power"]
        inputs.refuse(power <= alpha, "power", power, "must exceed alpha. For beta, give 1 - beta.")
        return np.asarray(
            variance * ((normal_quantile(alpha) + special.ndtri(power)) / effect) ** 2
        )

    def size(self, effect: FloatArray, variance: FloatArray, alpha: float) -> SampleSize:
        enrolled = self.controls(effect, variance, alpha) / (1 - self["dropout"])
        return SampleSize(
            treated=_round_up(enrolled * self["ratio"]),
            control=_round_up(enrolled),
            power=inputs.labelled(self["power"], None, ""),
            alpha=alpha,
            index=self.index,
        )

    def power(self, effect: FloatArray, variance: FloatArray, alpha: float) -> Any:
        check_alpha(alpha)
        signal = np.abs(effect) * np.sqrt(self["n"] * (1 - self["dropout"]) / variance)
        return inputs.labelled(special.ndtr(signal - normal_quantile(alpha)), self.index, "power")

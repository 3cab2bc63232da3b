"""The probability of each of several states over time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.design.causes import choose_label
from epimodels.errors import check_alpha, check_option
from epimodels.estimate import BoolArray, Estimate
from epimodels.estimators.survival.cohort import Cohort, cohort_of
from epimodels.estimators.survival.curves import Steps, check_times
from epimodels.estimators.survival.histories import Histories, read_histories
from epimodels.estimators.survival.limits import CONF_TYPES
from epimodels.estimators.survival.occupation import Occupation
from epimodels.estimators.survival.probabilities import ProbabilityCurves
from epimodels.estimators.survival.risk_sets import GOES_ON, RiskSets
from epimodels.report.plots.states import draw_states
from epimodels.sampling.curves import curve_variance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def multistate(
    formula: str,
    data: Any,
    *,
    id: str | None = None,
    censored: Any = 0,
    initial: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    conf_type: str = "log",
    alpha: float = 0.05,
) -> "MultiState":
    """The probability of being in each state over time, by the Aalen-Johansen estimator.

    Standard errors are those of the infinitesimal jackknife, summed by person.
    In R: ``survfit(Surv(start, stop, state) ~ group, data, id=, istate=)``.

    Parameters
    ----------
    formula : str
        ``Surv(start, stop, state) ~ group``, where `state` is the one entered at `stop`. A person's
        rows follow one another with no gap or overlap, and may begin late. ``cluster()`` names
        groups of people, such as families.
    data : DataFrame or sample
    id : str
        The column that names the person. It can be left out with ``Surv(time, state)``.
    censored : label or None
        The value of `state` that means no change. None if every row ends in one.
    initial : str or label, optional
        A column with the state in which each person starts, or in which each row does. Or else the
        one state in which everybody starts. By default that is a state of its own, "(s0)".
    weights, subset, missing, conf_type, alpha
        As for `kaplan_meier`.

    Returns
    -------
    MultiState

    Examples
    --------
    >>> import epimodels as em
    >>> rows = {
    ...     "id": [1, 1, 2, 3],
    ...     "start": [0, 1, 0, 0],
    ...     "stop": [1, 3, 4, 5],
    ...     "to": ["ill", "dead", "dead", "none"],
    ... }
    >>> states = em.multistate("Surv(start, stop, to) ~ 1", rows, id="id", censored="none")
    >>> states.at(2)[["state", "estimate", "se"]].round(3)
      state  estimate     se
    0  (s0)     0.667  0.272
    1  dead     0.000  0.000
    2   ill     0.333  0.272
    """
    check_option("conf_type", conf_type, CONF_TYPES)
    check_alpha(alpha)
    histories = read_histories(
        formula, data, id, initial, censored, weights=weights, subset=subset, missing=missing
    )
    cohort = cohort_of(histories.frame, robust=True, censored=censored)
    positions = cohort.rows.positions
    group = np.full(histories.frame.n, -1)
    group[positions] = cohort.groups.codes
    linked = group[histories.earlier] == group[histories.later]
    goes_on, is_entry = np.zeros(len(group), dtype=bool), np.ones(len(group), dtype=bool)
    goes_on[histories.earlier[linked]], is_entry[histories.later[linked]] = True, False
    outcome = np.where(histories.is_event, 1, GOES_ON * goes_on)[positions]
    cohort = replace(cohort, rows=replace(cohort.rows, outcome=outcome), causes=histories.states)

    all_sets = cohort.risk_sets(gaps="empty")
    steps = [one for sets in all_sets for one in _curves(sets, histories, is_entry, cohort)]
    curves = MultiState(steps, cohort, alpha, conf_type)
    curves._transitions = curves._stack(
        table for sets in all_sets for table in _transitions(sets, histories)
    )
    curves._people = [int(is_entry[sets.rows.positions].sum()) for sets in all_sets]
    return curves


def _curves(
    sets: RiskSets, histories: Histories, is_entry: BoolArray, cohort: Cohort
) -> Iterator[Steps]:
    """Those of one group, a state at a time."""
    rows, count = sets.rows, len(histories.states)
    source, target = histories.source[rows.positions], histories.target[rows.positions]
    by_state = [sets.among(source == state) for state in range(count)]
    at_risk = np.column_stack([np.append(0, part.at_risk) for part in by_state])
    occupation = Occupation(
        sets, source, target, at_risk, _founders(sets, is_entry[rows.positions])
    )
    parts = [(p, curve_variance(cohort.sampling, u)) for p, u in occupation.stretches()]
    estimate, variance = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
    is_certain = (estimate == 0) | (np.count_nonzero(estimate, axis=0) == 1)
    estimate[is_certain], variance[is_certain] = estimate[is_certain] > 0, 0

    can_leave = np.isin(np.arange(count), histories.source)
    is_final = not estimate[can_leave, -1].any()
    for state, part in enumerate(by_state):
        entries = sets.total((rows.outcome > 0) & (target == state))
        influences = partial(occupation.influences, state)
        curve = estimate[state], np.sqrt(variance[state])
        yield Steps.of(cohort, sets, entries, *curve, is_final, influences, counted=part)


def _founders(sets: RiskSets, is_entry: BoolArray) -> BoolArray:
    """As in R: all first rows if they start together, or else those at risk at the first event."""
    start = sets.rows.start
    if start is None or sets.entry is None or np.ptp(start[is_entry]) == 0:
        return is_entry
    first = np.argmax(sets.events > 0)
    return np.asarray((sets.entry <= first) & (first <= sets.exit))


def _transitions(sets: RiskSets, histories: Histories) -> Iterator[dict[str, Any]]:
    """For each state of one group, the weight that leaves it for each state or is censored."""
    rows, count = sets.rows, len(histories.states)
    to = np.where(rows.outcome > 0, histories.target[rows.positions], count)
    cell = histories.source[rows.positions] * (count + 1) + to
    weights = (rows.outcome != GOES_ON) * rows.weight
    for counts in np.bincount(cell, weights, count * (count + 1)).reshape(count, -1):
        yield {"events": counts}


class MultiState(ProbabilityCurves):
    """The probabilities of states, as `multistate` returns them.

    In its tables `at_risk` counts those in the row's state, `events` those who enter it, and
    `censored` those whose follow-up ends in it.
    """

    _title = "Probability of each state"
    _key = "state"
    _transitions: pd.DataFrame
    _people: list[int]

    @property
    def states(self) -> tuple[str, ...]:
        """The labels of the states."""
        return self._cohort.causes

    @property
    def transitions(self) -> pd.DataFrame:
        """How many moved from each state to each other, or were censored in it, in all groups.

        With weights these are sums of weights. In R: ``fit$transitions``.
        """
        count = len(self.states)
        counts = self._transitions["events"].to_numpy().reshape(-1, count, count + 1).sum(axis=0)
        to = pd.Index([*self.states, "(censored)"], name="to")
        return pd.DataFrame(counts, pd.Index(self.states, name="from"), to)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The probabilities at `times`, in the columns of `table`.

        After a group's follow-up ends they are NaN, with a warning, unless everybody has reached a
        state that nobody leaves. In R: ``summary(fit, times=)``.
        """
        self._warn_past_end(self._steps, check_times(times))
        return super().at(times)

    def restricted_mean(self, times: ArrayLike) -> pd.DataFrame:
        """The mean time in each state from 0 to each of `times`: the area under its curve.

        With negative times it starts at the first. In R: ``summary(fit, rmean=time)$table``.
        """
        self._warn_past_end(self._steps, check_times(times))
        return self._restricted_means(times)

    def risk_difference(self, time: ArrayLike, *, state: Any, reference: Any = None) -> Estimate:
        """Each group's probability of being in `state` at `time`, less the `reference` group's."""
        return self._compare_one("Risk difference", state, time, reference)

    def risk_ratio(self, time: ArrayLike, *, state: Any, reference: Any = None) -> Estimate:
        """Each group's probability of being in `state` at `time`, over the `reference` group's."""
        return self._compare_one("Risk ratio", state, time, reference)

    def restricted_mean_difference(
        self, time: ArrayLike, *, state: Any, reference: Any = None
    ) -> Estimate:
        """Each group's mean time in `state` up to `time`, less the `reference` group's."""
        return self._compare_one("Restricted mean difference", state, time, reference)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "lines",
        state: Any = None,
        group: Any = None,
        bands: bool | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> "Axes":
        """Draw the probabilities. In R: ``plot(fit)``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        kind : {"lines", "stacked"}
            Stacked areas fill the height, and each group gets a panel, of which the first is
            returned. On a given `ax`, choose one with `group`.
        state, group : label or list of labels, optional
            Draw only these, in this order.
        bands : bool, optional
            Shade the pointwise limits of lines. By default, if there are at most four.
        labels : dict, optional
            Your words for any name that the plot shows, such as ``{"(s0)": "Waiting"}``.
        """
        before = np.array([2 * self._origin - 1])
        first = self._stack(self._evaluate(steps, before) for steps in self._steps)
        table = pd.concat([first.assign(time=self._origin), self.table], ignore_index=True)
        chosen = {"state": _labels("state", state, self.states)}
        chosen["group"] = _labels("group", group, self._cohort.groups.labels)
        return draw_states(table, chosen, self._cohort.groups.prefix, kind, bands, labels, ax)

    @property
    def _origin(self) -> float:
        rows = self._cohort.rows
        return min(0.0, float((rows.stop if rows.start is None else rows.start).min()))

    def _overview(self) -> dict[str, Any]:
        return super()._overview() | {"n": np.repeat(self._people, len(self.states))}


def _labels(name: str, values: Any, known: tuple[str, ...]) -> list[str]:
    if values is None:
        return list(known)
    return [choose_label(name, value, known) for value in np.atleast_1d(np.array(values, object))]

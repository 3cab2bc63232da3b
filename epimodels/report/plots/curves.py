"""Survival, risk, cumulative hazard and log-log curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.errors import DataError, check_option
from epimodels.report.plots import at_risk as risk_table
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_VALUES = ["estimate", "lower", "upper"]
_SERIES = ("row", "group", "cause")
_MOST_MARKS = 100
_AXIS_LABELS = {
    "survival": "Survival",
    "risk": "Risk",
    "cumulative_hazard": "Cumulative hazard",
    "log-log": "log(-log survival)",
}
# What each quantity can be drawn as.
_KINDS = {
    "survival": tuple(_AXIS_LABELS),
    "cumulative_hazard": ("cumulative_hazard", "log-log"),
    "risk": ("risk",),
}


def survival(
    curves: Any,
    *,
    kind: str | None = None,
    cause: Any = None,
    bands: bool | None = None,
    censor_marks: bool = True,
    at_risk: bool = True,
    times: ArrayLike | None = None,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot curves over time. In R: ``plot(survfit(...), fun=, conf.int=, mark.time=TRUE)``.

    Parameters
    ----------
    curves : result or DataFrame
        From `kaplan_meier`, `nelson_aalen`, `aalen_johansen` or a model's `predict_survival`.
        The rows of a table are joined by straight lines, so ask for them at many times.
    kind : {"survival", "risk", "cumulative_hazard", "log-log"}, optional
        By default, what `curves` estimates. "log-log" has time on a log axis, where proportional
        hazards give parallel curves.
    cause : label, optional
        Of competing risks, draw only this one.
    bands : bool, optional
        Shade the pointwise confidence limits. By default they are shaded except for "log-log".
    censor_marks : bool
        Mark the times at which somebody is censored. More than 100 on a curve are thinned out.
    at_risk : bool
        List the numbers at risk under the axis. Tables and "log-log" plots have none.
    times : list of float, optional
        The ticks of the time axis, where the numbers at risk stand. The axis spans them.
    labels : dict, optional
        Your words for any name that the plot shows, such as ``{"Time": "Days"}``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epimodels as em
    >>> curves = em.kaplan_meier("Surv(time, status) ~ sex", em.datasets.load("lung"))
    >>> em.plots.survival(curves, kind="risk", times=[0, 365, 730]).get_ylabel()
    'Risk'
    """
    check_option("kind", kind, (None, *_AXIS_LABELS))
    check_option("bands", bands, (None, True, False))
    is_result = not isinstance(curves, pd.DataFrame) and hasattr(curves, "at")
    table = getattr(curves, "table", curves) if is_result else curves
    expected = "the result of kaplan_meier, nelson_aalen, aalen_johansen or predict_survival"
    style.require_columns(table, ["time", *_VALUES], expected)
    if "state" in table:
        raise DataError("These are the probabilities of states. Draw them with their own plot().")
    if not is_result:
        table = _as_series_of_points(table)
    quantity = _quantity_of_result(curves, table) if is_result else _quantity_of_table(table, kind)
    kind = kind or quantity
    if kind not in _KINDS[quantity]:
        allowed = " or ".join(map(repr, _KINDS[quantity]))
        raise ValueError(f"These curves cannot be drawn as kind={kind!r}. Use {allowed}.")
    ticks = _check_ticks(times, kind)
    y_label = "Cumulative incidence" if "cause" in table else _AXIS_LABELS[kind]
    if cause is not None:
        table, y_label = _one_cause(table, cause), f"{y_label} of {cause}"

    series = [
        (label, _convert(_from_the_start(rows, quantity), quantity, kind))
        for label, rows in style.split_series(table, _SERIES)
    ]
    # The labels of several variables, or of strata, name them already.
    names = list(curves.group_names) if is_result else []
    by = names[0] if len(names) == 1 and not names[0].startswith("strata(") else ""
    groups = [label for label, _ in style.split_series(table, ["group"])]
    say = style.wording(labels, ["Time", y_label, by, *groups, *(label for label, _ in series)])

    ax = style.get_axes(ax)
    earlier = style.series_drawn(ax)
    looks = [style.line_style(earlier + number, ax) for number in range(len(series))]
    for number, look in enumerate(looks[style.MOST_DASHES :]):
        look |= style.sparse_markers(number // style.MOST_DASHES)
    shade = 0.0 if bands is False or (bands is None and kind == "log-log") else 0.2
    _scale_axes(ax, [rows for _, rows in series], kind, ticks, _VALUES if shade else _VALUES[:1])
    for (label, rows), look in zip(series, looks, strict=True):
        _draw(ax, rows, say(label), look, shade / max(1, len(series) / 2) ** 0.6, censor_marks)
    style.name_axes(ax, say("Time"), say(y_label))
    at_risk = at_risk and is_result and kind != "log-log"
    table_is_key = at_risk and "cause" not in table
    if at_risk:
        risk_table.draw(ax, curves, say(by), looks if table_is_key else None, say)
    if not table_is_key or style.legend_fits_inside(ax, ax.get_legend_handles_labels()[1]):
        style.add_legend(ax, title=f"{say(by)}, cause" if by and "cause" in table else say(by))
    elif legend := ax.get_legend():
        legend.remove()  # of earlier curves alone
    style.make_room(ax)
    return ax


def _as_series_of_points(table: pd.DataFrame) -> pd.DataFrame:
    """A bare table, with a column `row` where its index tells the curves apart."""
    # Its times need not be those at which anything happened, so it gets no steps or marks.
    points = table.drop(columns="censored", errors="ignore").reset_index(drop=True)
    if table.index.is_unique or any(key in table for key in _SERIES):
        return points
    label = pd.Series(map(style.join_label, table.index))
    repeat = points.groupby([label, "time"]).cumcount()  # rows of new data may share a label
    return points.assign(
        row=label.where(repeat == 0, label + " (" + (repeat + 1).astype(str) + ")")
    )


def _quantity_of_result(curves: Any, table: pd.DataFrame) -> str:
    if "cause" in table:
        return "risk"
    first = table["time"].min()
    before_any_event = curves.at(first - 1 - abs(first))["estimate"].iloc[0]
    return "survival" if before_any_event == 1 else "cumulative_hazard"


def _quantity_of_table(table: pd.DataFrame, kind: str | None) -> str:
    """A bare table does not say what it holds, but only survival falls."""
    if "cause" in table:
        return "risk"
    series = style.split_series(table.sort_values("time"), _SERIES)
    steps = np.concatenate([rows["estimate"].diff() for _, rows in series])
    if not (steps > 1e-9).any():
        if not (steps < 0).any() and not (table["estimate"].dropna() == 1).all():
            raise DataError("The column 'estimate' never changes with time. Ask for more times.")
        return "survival"
    if kind not in ("risk", "cumulative_hazard"):
        raise DataError(
            "The column 'estimate' rises with time, so it is not survival. Say what it is with "
            "kind='risk' or kind='cumulative_hazard'."
        )
    return kind


def _one_cause(table: pd.DataFrame, cause: Any) -> pd.DataFrame:
    if "cause" not in table:
        raise ValueError("cause= applies only to the curves of aalen_johansen.")
    causes = table["cause"].astype(str)
    check_option("cause", str(cause), list(causes.unique()))
    return table[causes == str(cause)].drop(columns="cause")


def _check_ticks(times: ArrayLike | None, kind: str) -> Any:
    if times is None:
        return None
    ticks = np.unique(np.asarray(times, dtype=float))
    if ticks.size < 2 or not np.isfinite(ticks).all():
        raise ValueError(f"times={times!r} must hold two or more different finite numbers.")
    if kind == "log-log" and ticks[0] <= 0:
        raise ValueError(f"times={times!r} must be positive, because the time axis is logarithmic.")
    return ticks


def _from_the_start(rows: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """One curve in order of time. A step function gains its value before the first event."""
    columns = [name for name in ("time", *_VALUES, "censored") if name in rows]
    rows = rows[columns].astype(float).sort_values("time", kind="stable")
    if "censored" not in rows:
        return rows
    start = dict.fromkeys(_VALUES, float(quantity == "survival"))
    start |= {"time": min(0.0, rows["time"].iloc[0]), "censored": 0.0}
    return pd.concat([pd.DataFrame([start]), rows], ignore_index=True)


def _convert(rows: pd.DataFrame, quantity: str, kind: str) -> pd.DataFrame:
    """The curve as `kind`. What has no finite place on the axes becomes NaN, and is not drawn."""
    values = rows[_VALUES].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        if quantity == "survival" and kind != "survival":
            values = (1 - values if kind == "risk" else -np.log(values))[:, [0, 2, 1]]
        if kind == "log-log":
            values = np.where(rows[["time"]] > 0, np.log(values), np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    return rows.assign(**dict(zip(_VALUES, values.T, strict=True)))


def _draw(
    ax: Axes, rows: pd.DataFrame, label: str, look: dict[str, Any], shade: float, marks: bool
) -> None:
    time, estimate, lower, upper = rows[["time", *_VALUES]].to_numpy().T
    if "censored" in rows:
        censored = np.flatnonzero(rows["censored"] > 0)
        if censored.size > _MOST_MARKS:
            # Crowded marks would melt into a bar that hides the dashes of the line.
            stretch = time[censored] // (np.ptp(ax.get_xlim()) / _MOST_MARKS)
            censored = censored[np.unique(stretch, return_index=True)[1]]
        if marks and censored.size:
            ax.plot(time[censored], estimate[censored], "|", color=look["color"], ms=5, mew=0.6)
        # Corners are spelled out, so that a step is drawn to its end even if the next is NaN.
        time = time.repeat(2)[1:]
        estimate, lower, upper = (values.repeat(2)[:-1] for values in (estimate, lower, upper))
    elif len(rows) <= 12:
        look = {**look, "marker": "o", "markersize": 4}
    ax.plot(time, estimate, label=style.series_label(ax, label), **look)
    if shade:
        # The last step has no width, and its wide limits would only stretch the axis.
        band = slice(-1 if "censored" in rows else None)
        fill = {"color": look["color"], "alpha": shade, "linewidth": 0}
        ax.fill_between(time[band], lower[band], upper[band], **fill)


def _scale_axes(
    ax: Axes, series: list[pd.DataFrame], kind: str, ticks: Any, drawn: list[str]
) -> None:
    """Fit the time axis to the curves or the `ticks`, and the other to what those times show."""
    rows = pd.concat(series)
    if kind == "log-log":
        times = rows["time"][rows["estimate"].notna()].to_numpy()
        style.log_axis(ax, "x", *style.padded(times if ticks is None else ticks, log=True))
    elif ticks is None:
        first = min(0, rows["time"].min())
        style.span(ax, "x", first, style.padded([first, rows["time"].max()])[1])
    else:
        ax.set_xlim(ticks[0], ticks[-1])
    if ticks is not None:
        ax.set_xticks(ticks)
    left, right = sorted(ax.get_xlim())
    shown = np.concatenate([_values_shown(rows, left, right, drawn) for rows in series])
    if kind == "survival":
        style.span(ax, "y", 0, 1.02)
    elif kind == "log-log":
        style.span(ax, "y", *style.padded(shown))
    else:
        style.span(ax, "y", 0, 1.05 * np.nanmax(shown, initial=0) or 1)


def _values_shown(rows: pd.DataFrame, left: float, right: float, drawn: list[str]) -> Any:
    """The heights of one curve and its band between two times."""
    time, values = rows["time"].to_numpy(), rows[drawn].to_numpy(copy=True)
    if "censored" in rows:
        values[-1, 1:] = np.nan  # the last step has no band
        edges = values[time <= left][-1:]
    else:
        edges = np.array([np.interp([left, right], time, column) for column in values.T])
    return np.append(values[(left <= time) & (time <= right)], edges)

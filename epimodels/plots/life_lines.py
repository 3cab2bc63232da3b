"""Each person's follow-up as a line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, DataWarning, warn
from epimodels.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 60  # people whose labels fit beside the axis


def follow_up(
    data: Any,
    *,
    stop: Any,
    event: Any = None,
    start: Any = None,
    origin: Any = None,
    group: Any = None,
    label: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a line for each person from entry to exit. In R: ``plot(Epi::Lexis(...))``.

    People are sorted by group, entry and exit. Each argument that describes them is the name of a
    column of `data`, or has one value a row. Incomplete rows are left out, with a warning.

    Parameters
    ----------
    data : DataFrame
    stop
        The time of exit.
    event : optional
        Whether follow-up ended in the event: boolean, 0/1, 1/2 as R's `Surv` reads it, or a
        categorical whose second of two levels is the event.
    start : optional
        The time of entry. By default 0.
    origin : optional
        Added to both times. Age at time 0 puts the lines on age, and the year on calendar time.
    group : optional
        Sets the colour and dashes of each row.
    label : optional
        Names the person. Rows with the same label share a line.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epimodels as em
    >>> women = em.datasets.load("brca").sample(20, random_state=1)
    >>> ax = em.plots.follow_up(women, stop="tox", event="xst", origin="age", group="grade")
    >>> ax.get_xlabel()
    'age'
    """
    given = {"stop": stop, "event": event, "start": start, "origin": origin}
    rows = _read(data, given | {"group": group, "label": label})
    rows["line"], names = _place_people(rows)
    named = label is not None and len(names) <= _MOST_NAMED
    by_group = rows.sort_values("group_order", kind="stable")
    series = list(style.split_series(by_group, ["group"]))
    ax = style.get_axes(
        ax,
        7
        + style.label_inches([name for name, _ in series], 24)
        + named * style.label_inches(names, 60),
        float(np.clip(1 + 0.17 * len(names), 3, 11 if named else 7)),
    )

    thickness = float(np.clip(120 / len(names), 0.3, 1.5))
    for number, (name, part) in enumerate(series):
        look = style.line_style(number)
        ax.hlines(part["line"], part["start"], part["stop"], linewidth=thickness, **look)
        ax.plot([], [], label=style.plain(name, 24) or None, **look)
    if event is not None:
        is_last = rows["stop"] == rows.groupby("line")["stop"].transform("max")
        ends = {"Event": rows[rows["event"]], "Censored": rows[is_last & ~rows["event"]]}
        for (name, part), fill in zip(ends.items(), ("black", "white"), strict=True):
            dots: dict[str, Any] = {"ms": 1.5 + 2.2 * thickness, "mew": 0.6 * thickness}
            ax.plot(part["stop"], part["line"], "o", mec="black", mfc=fill, label=name, **dots)

    margin = max(0.7, 0.01 * len(names))
    ax.set_ylim(len(names) - 1 + margin, -margin)
    if named:
        ax.set_yticks(range(len(names)), [style.plain(name, 1000) for name in names], size="small")
    else:
        ax.set(yticks=[], ylabel=f"People (n = {len(names)})")
    if origin is None:
        ax.set_xlim(left=min(0, rows["start"].min()))
        ax.set_xlabel("Time since entry" if start is None else "Time")
    else:
        ax.set_xlabel(style.plain(origin) if isinstance(origin, str) else "Time")
    style.add_legend(ax, outside=True)
    return ax


def _read(data: Any, given: dict[str, Any]) -> pd.DataFrame:
    """The complete rows, with times moved to their origin."""
    given = {role: value for role, value in given.items() if value is not None or role == "stop"}
    names = {role: repr(value) if isinstance(value, str) else role for role, value in given.items()}
    rows = pd.DataFrame({role: _column(data, role, value) for role, value in given.items()})
    if (gaps := rows.isna()).any(axis=None):
        where = ", ".join(names[role] for role in rows.columns[gaps.any()])
        warn(f"{gaps.any(axis=1).sum()} row(s) with no value of {where} are left out.", DataWarning)
        rows = rows.dropna().copy()
    if rows.empty:
        raise DataError("There are no complete rows to draw.")
    for role in ("stop", "start", "origin"):
        if role not in rows:
            rows[role] = 0.0
        if rows[role].dtype.kind not in "iuf" or not np.isfinite(rows[role]).all():
            raise DataError(
                f"{names[role]} must hold finite numbers. For dates, use follow_up_time() first."
            )
        rows[role] = rows[role].astype(float)
    if (early := rows["stop"] < rows["start"]).any():
        raise DataError(f"{names['stop']} is before entry in {early.sum()} row(s). Correct these.")
    if "event" in rows:
        rows["event"] = _is_event(rows["event"], names["event"])
    return rows.assign(
        start=rows["start"] + rows["origin"],
        stop=rows["stop"] + rows["origin"],
        group_order=pd.factorize(rows["group"], sort=True)[0] if "group" in rows else 0,
    )


def _column(data: Any, role: str, value: Any) -> pd.Series:
    if isinstance(value, str):
        columns = list(getattr(data, "column_names", data.columns))
        if columns.count(value) != 1:
            raise DataError(f"{role}={value!r} must name one column. The data have {columns}.")
        value = data[value]
    elif np.ndim(value) != 1 or len(value) != len(data):
        raise DataError(f"{role} must be a column name, or have a value for each row of the data.")
    if not isinstance(value, pd.Series):
        return pd.Series(value.to_pandas() if hasattr(value, "to_pandas") else value)
    if isinstance(data, pd.DataFrame) and not value.index.equals(data.index):
        raise DataError(f"{role} has other row labels than the data. Take both from one frame.")
    return value.reset_index(drop=True)


def _is_event(status: pd.Series, name: str) -> pd.Series:
    if isinstance(status.dtype, pd.CategoricalDtype) and len(status.cat.categories) == 2:
        return status.cat.codes == 1
    values = set(status.unique())
    if values <= {0, 1} or values <= {1, 2}:
        return (status == (2 if 2 in values else 1)).astype(bool)
    raise DataError(
        f"{name} must be 0/1, 1/2 or boolean, but has {sorted(map(str, values))[:6]}. "
        "Pass a comparison, such as event=data['status'] == 'Dead'."
    )


def _place_people(rows: pd.DataFrame) -> tuple[Any, list[str]]:
    """The line of each row, counted from the top, and the label of each line."""
    person, names = pd.factorize(rows.get("label", rows.index))
    people = rows.groupby(person).agg({"group_order": "min", "start": "min", "stop": "max"})
    order = people.sort_values(list(people.columns), kind="stable").index.to_numpy()
    return np.argsort(order)[person], list(names[order].astype(str))

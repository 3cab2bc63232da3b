"""Each person's follow-up as a line."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, any_missing
from epimodels.data.levels import show_values
from epimodels.data.table import Table
from epimodels.errors import DataError, DataWarning, warn
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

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
    width = 7 + style.label_inches([name for name, _ in series], 24)
    height = float(np.clip(1 + 0.17 * len(names), 3, 11 if named else 7))
    ax = style.get_axes(ax, width + named * style.label_inches(names, 60), height)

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
    table = Table(data)
    given = {role: value for role, value in given.items() if value is not None or role == "stop"}
    names = {role: repr(value) if isinstance(value, str) else role for role, value in given.items()}
    columns = {role: _column(table, role, value) for role, value in given.items()}
    if (gaps := any_missing(list(columns.values()))) is not None:
        where = ", ".join(names[role] for role in given if columns[role].missing() is not None)
        warn(f"{gaps.sum()} row(s) with no value of {where} are left out.", DataWarning)
        columns = {role: column.take(~gaps) for role, column in columns.items()}
    if columns["stop"].is_void:
        raise DataError("There are no complete rows to draw.")
    times = {r: columns[r].numbers(names[r]) for r in ("stop", "start", "origin") if r in given}
    if endless := [names[role] for role in times if np.isinf(times[role]).any()]:
        raise DataError(f"{endless[0]} must hold finite numbers.")
    rows = pd.DataFrame({"stop": times["stop"], "start": times.get("start", 0.0)})
    rows = rows.add(times.get("origin", 0.0), axis=0)
    if (early := rows["stop"] < rows["start"]).any():
        raise DataError(f"{names['stop']} is before entry in {early.sum()} row(s). Correct these.")
    if "event" in given:
        rows["event"] = _is_event(columns["event"], names["event"])
    labels = {r: columns[r].categories().to_pandas() for r in ("group", "label") if r in given}
    return rows.assign(**labels, group_order=labels["group"].codes if "group" in given else 0)


def _column(table: Table, role: str, value: Any) -> Column:
    if isinstance(value, str):
        if (found := table.find(value)) is None:
            raise DataError(f"{role}={value!r} must name one column. {table.hint(value)}")
        return table.column(found)
    if np.ndim(value) != 1:
        raise DataError(f"{role} must be a column name, or have a value for each row of the data.")
    return table.aligned(value, role)


def _is_event(status: Column, name: str) -> Any:
    if status.kind in ("category", "logical") and len(status.levels) == 2:
        return status.values == 1
    values = set(status.categories().without_unused().levels)
    if values <= {0, 1} or values <= {1, 2}:
        return np.asarray(status.to_pandas()) == (2 if 2 in values else 1)
    raise DataError(
        f"{name} must be 0/1, 1/2 or boolean, but has {show_values(sorted(values, key=str))}. "
        "Pass a comparison, such as event=data['status'] == 'Dead'."
    )


def _place_people(rows: pd.DataFrame) -> tuple[Any, list[str]]:
    """The line of each row, counted from the top, and the label of each line."""
    person, names = pd.factorize(rows.get("label", rows.index))
    people = rows.groupby(person).agg({"group_order": "min", "start": "min", "stop": "max"})
    order = people.sort_values(list(people.columns), kind="stable").index.to_numpy()
    return np.argsort(order)[person], list(names[order].astype(str))

"""Each person's follow-up as a line, on one time scale or on two."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.levels import describe_rows
from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.estimators.survival import follow_up_time
from epimodels.plots.inputs import People
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_MOST_NAMED = 60  # people whose labels fit beside the axis
_DATES = ("birth", "entry", "exit")
_EARLIEST = np.datetime64("1700-01-01")


def follow_up(
    data: Any,
    *,
    stop: Any,
    event: Any = None,
    start: Any = None,
    origin: Any = None,
    group: Any = None,
    label: Any = None,
    labels: Mapping[Any, str] | None = None,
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
    labels : dict, optional
        Your words for the axis and the groups, such as ``{"age": "Age, years"}``.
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
    people = People(
        data, {"stop": stop}, event=event, start=start, origin=origin, group=group, label=label
    )
    shift = people.times("origin")
    rows = people.frame(people.times("start") + shift, people.times("stop") + shift)
    _check_order(people, rows["start"], rows["stop"], "stop", "entry")
    rows["line"], names = _place_people(rows)
    scale = "Time since entry" if start is None and origin is None else "Time"
    scale = origin if isinstance(origin, str) else scale
    by = people.names.get("group", "")
    say = _wording(labels, rows, scale, by)
    named = label is not None and len(names) <= _MOST_NAMED
    ax = style.get_axes(ax, 6, float(np.clip(1 + 0.17 * len(names), 3, 11 if named else 7)))

    # The people of a second call go below those of the first.
    notes = style.memory(ax)
    earlier = notes.get("people", [])
    rows["line"] += len(earlier)
    everyone = notes["people"] = earlier + (names if named else [""] * len(names))
    left, right = style.padded(rows[["start", "stop"]].to_numpy())
    style.span(ax, "x", min(0, rows["start"].min()) if origin is None else left, right)
    margin = max(0.7, 0.01 * len(everyone))
    style.span(ax, "y", len(everyone) - 1 + margin, -margin)
    is_last = rows["stop"] == rows.groupby("line")["stop"].transform("max")
    _draw(ax, rows.assign(first=rows["line"], last=rows["line"], leaves=is_last), len(names), say)

    # Panels that share the axis have other people on the same lines, so none can name them.
    if any(everyone) and len(style.sharing(ax, "y")) == 1:
        size = style.font_points("small")
        style.grow(ax, height=max(0, size * (7 + 1.4 * len(everyone)) - style.panel_points(ax)[1]))
        size = min(size, (style.panel_points(ax)[1] - 6 * size) / (1.3 * len(everyone)))
        texts = [style.plain(name, 1000) for name in everyone]
        ax.set_yticks(range(len(everyone)), texts, size=max(size, 4))
        style.grow(ax, width=max(style.points_of(text)[0] for text in ax.get_yticklabels()))
    else:
        ax.set(yticks=[], ylabel=f"People (n = {len(everyone)})")
    style.name_axes(ax, say(scale))
    style.add_legend(ax, outside=True, title=say(by))
    return ax


def lexis(
    data: Any,
    *,
    entry: Any,
    exit: Any,
    birth: Any,
    event: Any = None,
    group: Any = None,
    dayfirst: bool | None = None,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a Lexis diagram: each person's follow-up, by calendar year and age.

    In R: ``plot(Epi::Lexis(entry = list(year = cal.yr(entry), age = ...), exit = ...))``. As there,
    a year has 365.25 days. Incomplete rows are left out, with a warning.

    Parameters
    ----------
    data : DataFrame
    entry, exit, birth
        Each is a column's name or has one value a row: dates, text that holds dates, or calendar
        years such as 1987.25.
    event, group : optional
        As in `follow_up`.
    dayfirst : bool, optional
        Whether 03/04/2020 is the 3rd of April, if no date settles the matter.
    labels : dict, optional
        Your words for the axes and the groups, such as ``{"Age": "Age, years"}``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epimodels as em
    >>> people = {"born": ["1950-03-01"], "seen": ["1990-06-15"], "left": ["2004-01-31"]}
    >>> em.plots.lexis(people, entry="seen", exit="left", birth="born").get_ylabel()
    'Age'
    """
    people = People(data, {"entry": entry, "exit": exit, "birth": birth}, event=event, group=group)
    years = _calendar_years(people, dayfirst)
    born, start, stop = (years[role] for role in _DATES)
    _check_order(people, born, start, "entry", "birth")
    _check_order(people, start, stop, "exit", "entry")
    rows = people.frame(start, stop).assign(first=start - born, last=stop - born, leaves=True)
    by = people.names.get("group", "")
    say = _wording(labels, rows, "Calendar year", "Age", by)
    ax = style.get_axes(ax, 5, 4.6)
    style.span(ax, "x", *style.padded([start, stop]))
    youngest, oldest = style.padded(rows[["first", "last"]].to_numpy())
    style.span(ax, "y", max(youngest, 0), oldest)
    _draw(ax, rows, len(rows), say)
    ax.locator_params(nbins="auto", steps=[1, 2, 5, 10])
    ax.ticklabel_format(useOffset=False)
    ax.grid(color=style.GUIDE, alpha=0.3, linewidth=0.5)
    ax.set_axisbelow(True)
    style.name_axes(ax, say("Calendar year"), say("Age"))
    style.add_legend(ax, outside=True, title=say(by))
    return ax


def _calendar_years(people: People, dayfirst: bool | None) -> dict[str, FloatArray]:
    """Dates as years with a fraction. Text is read together, so all has the day in one place."""
    kinds = {role: people.columns[role].kind for role in _DATES}
    years = {role: people.times(role) for role in _DATES if kinds[role] == "number"}
    for role, values in years.items():
        if values.min() < 1000 or values.max() > 3000:
            raise DataError(
                f"{people.names[role]!r} holds numbers that are not calendar years. Make them "
                "dates with pandas.to_datetime(), giving their unit and origin or format."
            )
    texts = [role for role in _DATES if people.columns[role].is_coded]
    for roles in filter(None, [texts, *([role] for role in _DATES if kinds[role] == "date")]):
        dates = pd.concat(pd.Series(people.columns[r].to_pandas(), people.index) for r in roles)
        dates.name = " or ".join(people.names[role] for role in roles)
        if isinstance(dates.dtype, pd.DatetimeTZDtype):
            dates = dates.dt.tz_localize(None)
        days = follow_up_time(_EARLIEST, dates, unit="days", dayfirst=dayfirst).to_numpy()
        since_1970 = days + _EARLIEST.astype(float)
        years |= zip(roles, np.split(1970 + since_1970 / 365.25, len(roles)), strict=True)
    return years


def _check_order(people: People, first: Any, then: Any, role: str, earlier: str) -> None:
    if (early := np.asarray(then < first)).any():
        where = describe_rows(people.index, early)
        raise DataError(f"{people.names[role]!r} is before {earlier} in {where}. Correct these.")


def _wording(labels: Any, rows: pd.DataFrame, *names: str) -> Callable[[str], str]:
    groups = [name for name, _ in style.split_series(rows, ["group"])]
    return style.wording(labels, [*names, *groups, "Event", "Censored"])


def _draw(ax: Axes, rows: pd.DataFrame, count: int, say: Callable[[str], str]) -> None:
    """A line from (`start`, `first`) to (`stop`, `last`) for each row, and a dot where it ends."""
    from matplotlib.collections import LineCollection

    thickness = float(np.clip(120 / count, 0.3, 1.5)) * style.font_points() / 10
    series = style.split_series(rows.sort_values("group_order", kind="stable"), ["group"])
    for number, (name, part) in enumerate(series, style.series_drawn(ax)):
        look = style.line_style(number, ax)
        ends = part[["start", "first", "stop", "last"]].to_numpy(dtype=float).reshape(-1, 2, 2)
        ax.add_collection(LineCollection(ends, linewidth=thickness, **look))
        ax.plot([], [], label=style.series_label(ax, say(name)), **look)
    if "event" not in rows:
        return
    named = ax.get_legend_handles_labels()[1]
    dots: dict[str, Any] = {"ms": 1.5 + 2.2 * thickness, "mew": 0.6 * thickness}
    for name, part, fill in [
        ("Event", rows[rows["event"]], style.ink(ax)),
        ("Censored", rows[rows["leaves"] & ~rows["event"]], style.paper(ax)),
    ]:
        label = style.series_label(ax, say(name))
        dots |= {"mec": style.ink(ax), "mfc": fill, "label": None if label in named else label}
        ax.plot(part["stop"], part["last"], "o", **dots)


def _place_people(rows: pd.DataFrame) -> tuple[Any, list[str]]:
    """The line of each row, counted from the top, and the label of each line."""
    person, names = pd.factorize(rows.get("label", rows.index))
    people = rows.groupby(person).agg({"group_order": "min", "start": "min", "stop": "max"})
    order = people.sort_values(list(people.columns), kind="stable").index.to_numpy()
    return np.argsort(order)[person], list(names[order].astype(str))

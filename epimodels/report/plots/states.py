"""The probabilities of several states, as lines or stacked."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import check_option
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_MOST_BANDS = 4
_MOST_COLUMNS = 3
_HATCHES = ("", "//", "..", "\\\\", "xx")


def draw_states(
    table: pd.DataFrame,
    chosen: Mapping[str, Sequence[str]],
    prefix: str,
    kind: str,
    bands: bool | None,
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
) -> Axes:
    """Draw the `chosen` "state" and "group" of a table of steps. `prefix` goes before a group."""
    check_option("kind", kind, ("lines", "stacked"))
    check_option("bands", bands, (None, True, False))
    shown = [*chosen["state"], *chosen["group"]]
    say = style.wording(labels, ["Time", "Probability", *shown])
    groups = {
        prefix + group if say(group) == group else say(group): (
            table[table["group"] == group] if "group" in table else table
        )
        for group in chosen["group"]
    }
    states = {say(state): state for state in chosen["state"]}
    count = len(groups) if kind == "stacked" else 1
    if ax is not None and count > 1:
        raise ValueError("Stacked areas need a panel a group. Choose group=, or leave out ax=.")
    panels = [style.get_axes(ax)] if count == 1 else _panels(count)
    highest = max(np.nanmax(_columns(g, s)[1:]) for g in groups.values() for s in states.values())
    top = 1.02 * highest if kind == "lines" and highest else 1
    for panel in panels:
        style.span(panel, "x", table["time"].min(), table["time"].max())
        style.span(panel, "y", 0, top)
        style.name_axes(panel, say("Time"), say("Probability"))
    if kind == "lines":
        _lines(panels[0], groups, states, bands)
    else:
        wrap = min(int(0.7 * style.letters(panels[0])), 40)
        for panel, (title, rows) in zip(panels, groups.items(), strict=True):
            _stack(panel, rows, states)
            panel.set_title(style.plain(title, wrap), fontsize="medium")
    # Below the last row, or beside the first.
    is_narrow = style.letters(panels[0]) < style.NARROW
    style.add_legend(
        panels[-1] if is_narrow else panels[:_MOST_COLUMNS][-1], outside=kind == "stacked"
    )
    return panels[0]


def _lines(
    ax: Axes, groups: Mapping[str, pd.DataFrame], states: Mapping[str, str], bands: bool | None
) -> None:
    """Colours and markers tell states apart and dashes groups, if there are several of each."""
    earlier, count = style.series_drawn(ax), len(states) * len(groups)
    for number, (name, group) in enumerate(product(states, groups)):
        look = style.line_style(earlier + number, ax)
        if len(states) > 1 and len(groups) > 1:
            state = earlier + number // len(groups)
            look = style.line_style(number % len(groups), ax) | style.sparse_markers(state)
            look["color"] = style.line_style(state, ax)["color"]
        time, estimate, lower, upper = _columns(groups[group], states[name])
        label = style.series_label(ax, f"{group}, {name}" if group else name)
        ax.step(time, estimate, where="post", label=label, **look)
        if bands or (bands is None and count <= _MOST_BANDS):
            fill = {"color": look["color"], "alpha": 0.15, "linewidth": 0}
            ax.fill_between(time, lower, upper, step="post", **fill)


def _panels(count: int) -> list[Axes]:
    rows, columns = -(-count // _MOST_COLUMNS), min(count, _MOST_COLUMNS)
    first = style.get_axes(None, 0.8 + 3.6 * columns, 0.8 + 3 * rows)
    if style.letters(first) < style.NARROW:
        rows, columns = -(-count // 2), 2
        style.grow(
            first, height=max(0, 17 * rows * style.font_points() - style.panel_points(first)[1])
        )
    figure: Any = first.figure
    grid = figure.add_gridspec(rows, columns)
    first.set_subplotspec(grid[0])
    others = [figure.add_subplot(grid[k], sharex=first, sharey=first) for k in range(1, count)]
    for panel in others:
        panel.spines[["top", "right"]].set_visible(False)
        style.memory(panel).update(style.memory(first))
    return [first, *others]


def _stack(ax: Axes, rows: pd.DataFrame, states: Mapping[str, str]) -> None:
    """The first state is on top, as it is in the legend."""
    times, heights, *_ = np.stack([_columns(rows, state) for state in states.values()], axis=1)
    tops = np.cumsum(heights[::-1], axis=0)[::-1]
    for number, (name, top, height) in enumerate(zip(states, tops, heights, strict=True)):
        ax.fill_between(
            times[0],
            top - height,
            top,
            step="post",
            label=style.series_label(ax, name),
            facecolor=style.line_style(number, ax)["color"],
            edgecolor=style.paper(ax),
            hatch=_HATCHES[number % len(_HATCHES)],
            linewidth=0,
            alpha=0.75,
        )
        ax.step(times[0], top, where="post", color=style.ink(ax), linewidth=0.6)  # for grey print


def _columns(rows: pd.DataFrame, state: str) -> Any:
    return rows.loc[rows["state"] == state, ["time", "estimate", "lower", "upper"]].to_numpy().T

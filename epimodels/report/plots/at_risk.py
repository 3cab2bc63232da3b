"""The table of numbers at risk under a plot of curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_WRAP = 28


@dataclass(frozen=True)
class _Row:
    """One group of some curves, with the `look` of its line if it has just one."""

    curves: Any
    group: int
    label: str
    look: dict[str, Any] | None

    def counts(self, times: Sequence[float]) -> pd.DataFrame:
        counts = _groups(self.curves, times)[self.group][1].drop_duplicates("time")
        texts = [f"{n:.0f}" if n % 1 == 0 else f"{n:.1f}" for n in counts["at_risk"]]
        return counts.assign(text=texts)


def _groups(curves: Any, times: Sequence[float]) -> list[tuple[str, pd.DataFrame]]:
    return list(style.split_series(curves.at(times), ["group"]))


def draw(
    ax: Axes, curves: Any, by: str, looks: Sequence[Any] | None, say: Callable[[str], str]
) -> None:
    """Add a row for each group, with a count under each tick.

    The curves may have changed the ticks, so the rows of earlier curves are drawn again, in panels
    that share the time axis too.
    """
    notes = style.memory(ax)
    notes.setdefault("at_risk", []).extend(
        _Row(curves, number, say(label), looks[number] if looks else None)
        for number, (label, _) in enumerate(_groups(curves, [0]))
    )
    notes["by"] = by if notes.get("by", by) == by else ""
    panels = [panel for panel in style.sharing(ax, "x") if "at_risk" in style.memory(panel)]
    ticks = _fix_ticks(ax, panels)
    for panel in panels:
        _draw_table(panel, ticks)


def _fix_ticks(ax: Axes, panels: list[Axes]) -> list[float]:
    """Ticks far enough apart for the counts, which a change of the figure's size cannot move."""
    from matplotlib import ticker

    locator = ax.xaxis.get_major_locator()
    ours = any(locator is style.memory(panel).get("locator") for panel in panels)
    left, right = sorted(ax.get_xlim())
    if ours or isinstance(locator, ticker.AutoLocator):
        rows = [row for panel in panels for row in style.memory(panel)["at_risk"]]
        times = list(np.linspace(left, right, 9))
        digits = max(row.counts(times)["text"].str.len().max() for row in rows)
        count = int(np.clip(0.6 * style.letters(ax) / (max(digits, 4) + 1), 2, 9))
        ticks = ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(left, right)
        ax.set_xticks([tick for tick in ticks if left <= tick <= right])
        style.memory(ax)["locator"] = ax.xaxis.get_major_locator()
    return [tick for tick in ax.get_xticks() if left <= tick <= right] or [left]


def _draw_table(ax: Axes, ticks: list[float]) -> None:
    from matplotlib.lines import Line2D

    notes = style.memory(ax)
    for artist in notes.get("artists", ()):
        artist.remove()
    rows, size, across = notes["at_risk"], style.font_points("small"), style.letters(ax)
    tables = [row.counts(ticks) for row in rows]
    # In a narrow panel, a long label stands above its counts and not beside them.
    above = across < style.NARROW and max(len(row.label) for row in rows) > across / 7
    text: dict[str, Any] = {"size": size, "va": "center"}
    placed: dict[str, Any] = {"transform": style.from_corner(ax), **text}
    edge = -size * (1 + 0.33 * max(table["text"].str.len().max() for table in tables))
    title = f"Number at risk, by {notes['by']}" if notes["by"] else "Number at risk"
    title = style.plain(title, int(0.7 * across))
    y = -size * (5.4 + 0.6 * title.count("\n"))
    drawn: list[Any] = [ax.text(edge + size, y, title, weight="bold", **placed)]
    y -= size * (0.8 + 0.6 * title.count("\n"))
    widest = 0.0
    for row, table in zip(rows, tables, strict=True):
        label = style.plain(row.label, int(0.8 * across) if above else _WRAP)
        half_row = size * (0.8 + 0.6 * label.count("\n"))
        y -= half_row
        key = 3.6 * size if row.look and (label or len(rows) > 1) else 0
        end = edge + key + 0.5 * size if above else edge
        if row.look and key:
            line = Line2D([end - key + 0.5 * size, end], [y, y], clip_on=False, **row.look)
            line.set_transform(placed["transform"])
            drawn.append(ax.add_artist(line))
        x, side = (end + 0.5 * size, "left") if above else (edge - key, "right")
        drawn.append(ax.text(x, y, label, ha=side, **placed))
        widest = max(widest, key + style.points_of(drawn[-1])[0])
        if above:
            y, half_row = y - half_row - 0.4 * size, 0.8 * size
        under: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": True, **text}
        drawn += [
            ax.annotate(count, (time, 0), (0, y), ax.get_xaxis_transform(), ha="center", **under)
            for time, count in zip(table["time"], table["text"], strict=True)
        ]
        y -= half_row
    style.grow(ax, max(0, widest - notes.get("widest", 0)), -y - notes.get("depth", 4.6 * size))
    notes.update(artists=drawn, depth=-y, widest=widest)
    style.make_room(ax)

"""Drawing a forest plot: one labelled row for each estimate and its interval."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_VALUES = ["estimate", "lower", "upper"]
_DEFAULTS = {"pooled": False, "heading": False, "indent": False, "series": "", "text": None}
_SMALLEST_FONT = 5


def draw(
    rows: pd.DataFrame, *, measure: str, log: bool, null: float | None, ax: Axes | None
) -> Axes:
    """Draw `rows`, which are indexed by label and have `estimate`, `lower` and `upper`.

    Other columns are optional. `pooled` marks diamonds and `weight` sets the area of a square.
    `heading` rows are bold, and `indent` rows stand under them. `text` replaces the numbers at the
    right. `series` names a model, which gets a marker of its own and a place in the legend.
    """
    rows = completed(rows)
    values = rows[_VALUES].to_numpy(dtype=float)
    ax = style.get_axes(ax, 4.4, 1)
    for panel in style.sharing(ax, "x"):
        if style.memory(panel).get("log", log) != log:
            raise DataError("Ratios and differences cannot share an axis. Give each its own.")
    style.memory(ax)["log"] = log
    if log:
        left, right = sorted(style.log_axis(ax, "x", *axis_range(values, log, null)))
    else:
        left, right = sorted(style.span(ax, "x", *axis_range(values, log, null)))
        ax.locator_params(axis="x", nbins=5 if style.letters(ax) > 70 else 2, steps=[1, 2, 5, 10])
    y, size = place_rows(ax, rows)
    if null is not None:
        ax.axvline(null, color=style.GUIDE, linewidth=0.8, zorder=0)
    named = [name for name in rows["series"].unique() if name]
    earlier = style.memory(ax).get("forests", 0)
    for number, name in enumerate(named or [""]):
        chosen = (rows["series"] == name).to_numpy()
        _draw_intervals(ax, rows[chosen], y[chosen], earlier + number, name, left, right)
    style.memory(ax)["forests"] = earlier + max(1, len(named))

    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": 0.85 * size}
    widest = 0.0
    for row, text, level in zip(values, rows["text"], y, strict=True):
        text = style.plain(text) if isinstance(text, str) else _describe(*row)
        note = ax.annotate(text, (1, level), (0.8 * size, 0), ax.get_yaxis_transform(), **beside)
        widest = max(widest, style.points_of(note)[0])
    style.grow(ax, width=widest)
    ax.set_xlabel(style.plain(measure, style.letters(ax) // 2))
    style.add_legend(ax, outside=True, below=True)
    style.make_room(ax)
    return ax


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{name: value for name, value in _DEFAULTS.items() if name not in rows})


def place_rows(ax: Axes, rows: pd.DataFrame) -> tuple[FloatArray, float]:
    """Label the rows, and give their heights and the size of text that fits between them.

    Rows go below any that are on `ax`. Those that a panel with the same y axis has keep its places.
    """
    shared = (style.memory(panel).get("places") for panel in style.sharing(ax, "y"))
    places: dict[Any, Any] = next((found for found in shared if found), {})
    notes = style.memory(ax)
    notes["places"], seen = places, notes.setdefault("seen", Counter())
    wrap = int(np.clip(0.6 * style.letters(ax) - 16, 15, 36))
    depth = max((y + height / 2 for y, height, *_ in places.values()), default=0.0)
    depth += 0.5 * bool(seen)
    levels, parent, last_named, after_pooled = [], "", "", False
    for index, row in zip(rows.index, rows.itertuples(), strict=True):
        name = style.join_label(index)
        parent, last_named = parent if row.indent or not name else name, name or last_named
        seen[parent, last_named] += 1
        key = (parent, last_named, seen[parent, last_named])
        if key not in places:
            lines = style.plain(name, wrap - 2 * row.indent).split("\n")
            label = "\n".join("   " * row.indent + line for line in lines) if name else ""
            height = 1 + 0.65 * label.count("\n")
            depth += height + 0.5 * (row.pooled and not after_pooled)
            places[key] = (depth - height / 2, height, label, row.heading)
        after_pooled |= row.pooled
        levels.append(places[key][0])

    y, _, labels, headings = zip(*places.values(), strict=True)
    size = style.font_points(ax.yaxis.majorTicks[0].label1.get_fontsize())
    style.grow(ax, height=max(0, size * (6 + 2 * depth) - style.panel_points(ax)[1]))
    fitting = (style.panel_points(ax)[1] - 5.5 * size) / (1.75 * depth)
    size = min(size, max(fitting, _SMALLEST_FONT))
    ax.set_ylim(depth + 0.2, -0.2)
    ax.set_yticks(y, labels)
    ax.tick_params(axis="y", length=0, pad=0.8 * size, labelsize=size)
    ax.spines["left"].set_visible(False)
    ax.grid(False, axis="y")
    texts = ax.get_yticklabels()
    for text, is_heading in zip(texts, headings, strict=False):
        text.set(weight="bold" if is_heading else "normal")
    widest = max((style.points_of(text)[0] for text in texts), default=0)
    if rows["indent"].any():
        ax.tick_params(axis="y", pad=widest + 0.8 * size)
        for text in texts:
            text.set(ha="left")
    style.grow(ax, width=widest)
    if names := ", ".join(str(name) for name in rows.index.names if name):
        ax.set_ylabel(style.plain(names, 30))
    return np.array(levels), size


def _draw_intervals(
    ax: Axes, rows: pd.DataFrame, y: FloatArray, number: int, name: str, left: float, right: float
) -> None:
    values = rows[_VALUES].to_numpy(dtype=float)
    estimate, lower, upper = values.T
    centre, low, high = np.clip(values, left, right).T
    colour = style.line_style(number, ax)["color"]
    pooled = rows["pooled"].to_numpy(dtype=bool)
    diamond = pooled & (left <= lower) & (upper <= right) & np.isfinite(estimate)
    # With one limit unknown, the line covers the side that is known.
    low, high = np.where(np.isnan(low), centre, low), np.where(np.isnan(high), centre, high)
    ax.hlines(y[~diamond], low[~diamond], high[~diamond], color=colour, linewidth=1.2)
    square = ~diamond & (estimate == centre)
    look: dict[str, Any] = {"color": colour, "marker": "s", "linewidths": 0}
    if number:
        look |= {"marker": "oD^vPX"[(number - 1) % 6], "linewidths": 1, "zorder": 3}
        look["facecolors"] = [style.paper(ax)] if number % 2 else colour
    areas = _areas(rows)[square] * (style.font_points() / 10) ** 2
    ax.scatter(estimate[square], y[square], areas, label=style.series_label(ax, name), **look)
    for edge, arrow, beyond in [
        (left, "<", np.fmin(lower, estimate) < left),
        (right, ">", np.fmax(upper, estimate) > right),
    ]:
        if beyond.any():
            ax.plot([edge] * beyond.sum(), y[beyond], arrow, color=colour, ms=5, clip_on=False)
    for (middle, start, end), level in zip(values[diamond], y[diamond], strict=True):
        corners = [start, middle, end, middle], level + np.array([0, 0.3, 0, -0.3])
        ax.fill(*corners, color=style.ink(ax))


def axis_range(values: Any, log: bool, null: float | None) -> tuple[float, float]:
    """Wide enough for every row, except those whose size would squeeze the others into a point."""
    if log:
        with np.errstate(all="ignore"):
            bounded = values[:, 2] / values[:, 1] < 1e6
        values = values[bounded[:, None] | ((values > 1e-3) & (values < 1e3))]
    return style.padded(np.append(values, [] if null is None else null), log=log)


def _areas(rows: pd.DataFrame) -> Any:
    """In square points. The smallest stays visible."""
    if "weight" not in rows:
        return np.full(len(rows), 36.0)
    weights = rows["weight"].mask(rows["pooled"])
    return (130 * weights / weights.max()).fillna(36).clip(lower=6).to_numpy()


def _describe(estimate: float, lower: float, upper: float) -> str:
    if np.isnan([estimate, lower, upper]).all():
        return "not estimable"
    return f"{_number(estimate)} ({_number(lower)} to {_number(upper)})"


def _number(value: float) -> str:
    """Three significant digits, with their trailing zeros."""
    if not np.isfinite(value) or value == 0:
        return {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}.get(str(value), "0")
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"

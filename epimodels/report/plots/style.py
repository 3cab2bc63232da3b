"""What all plots share: getting an Axes, telling series apart, and labels that stay text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from epimodels.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # matplotlib is optional, and slow to import

GUIDE = "0.55"  # the grey of reference lines

# Okabe and Ito's colours for colour-blind readers. Dashes and markers carry the same information,
# for print in grey. The cycles differ in length, so their combination repeats late.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = (
    "solid",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (10, 2.5)),
    (0, (3, 1.2, 1, 1.2, 1, 1.2)),
)
_MARKERS = "os^Dv"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. In a checkout of epimodels, run: pip install ".[plot]"'
        ) from error
    return pyplot


def get_axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """`ax`, or a new one in a figure of this size in inches that makes room for its labels."""
    if ax is not None:
        return ax
    new: Axes = _pyplot().figure(figsize=(width, height), layout="constrained").subplots()
    new.spines[["top", "right"]].set_visible(False)
    return new


def make_room(ax: Axes) -> None:
    """Widen the margins of a figure without a layout engine, where labels would be cut off."""
    figure: Any = ax.figure
    if figure.get_layout_engine() is not None or ax.get_subplotspec() is None:
        return
    if not hasattr(figure, "get_size_inches"):  # a subfigure's margins are not its own
        return
    box = ax.get_tightbbox()
    assert box is not None
    (left, bottom), (right, _) = box.transformed(figure.transFigure.inverted()).get_points()
    now, gap = figure.subplotpars, 0.01
    margins = {
        "left": now.left + max(gap - left, 0),
        "right": now.right - max(right + gap - 1, 0),
        "bottom": now.bottom + max(gap - bottom, 0),
    }
    if margins["right"] - margins["left"] > 0.1 and now.top - margins["bottom"] > 0.1:
        figure.subplots_adjust(**margins)


def line_style(series: int) -> dict[str, Any]:
    """Colour and dashes of the series with this number."""
    return {"color": _COLOURS[series % len(_COLOURS)], "linestyle": _DASHES[series % len(_DASHES)]}


def marker(series: int) -> str:
    """The marker of the series with this number."""
    return _MARKERS[series % len(_MARKERS)]


def plain(label: object, width: int = 60) -> str:
    """A label wrapped to `width` letters, which matplotlib will draw as it is spelled."""
    text = "\n".join(textwrap.wrap(str(label), width, break_on_hyphens=False))
    if _pyplot().rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out labels that begin with an underscore.
    return f" {text}" if text.startswith("_") else text


def join_label(key: object) -> str:
    """The text of an index entry, which may be a tuple."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def label_inches(labels: Iterable[str], width: int) -> float:
    """About how wide the longest label is, once wrapped to `width` letters."""
    return 0.08 * min(width, max(map(len, labels), default=0))


def split_series(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The label and rows of each combination of those `keys` that are columns of `table`."""
    present = [key for key in keys if key in table]
    if not present:
        yield "", table
        return
    for key, rows in table.groupby(present, sort=False, observed=True, dropna=False):
        yield join_label(key), rows


def require_columns(table: Any, columns: Sequence[str], expected: str) -> None:
    """Refuse what is not a table with these columns and at least one row."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"Cannot plot a {type(table).__name__}. Pass {expected}.")
    if absent := [name for name in columns if name not in table]:
        raise DataError(f"The table has no column {', '.join(map(repr, absent))}. Pass {expected}.")
    if table.empty:
        raise DataError(f"The table has no rows to plot. Pass {expected}.")


def legend_fits_inside(labels: Sequence[str]) -> bool:
    """Whether a legend is small enough to find a free corner."""
    return len(labels) <= 4 and all(len(label) <= 24 for label in labels)


def legend_inches(labels: Sequence[str]) -> float:
    """The width to add to a figure for its legend."""
    return 0 if legend_fits_inside(labels) else 0.8 + label_inches(labels, 24)


def add_legend(ax: Axes, *, outside: bool = False, title: str = "", **place: Any) -> None:
    """A legend of all that is labelled: in a free corner if it is small, else on the right."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    if outside or not (place or legend_fits_inside(labels)):
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    if title:
        place |= {"title": plain(title, 24), "title_fontsize": "small", "alignment": "left"}
    ax.legend(handles, labels, handlelength=3.2, fontsize="small", **{"frameon": False} | place)
    if "bbox_to_anchor" in place:
        make_room(ax)


def log_axis(ax: Axes, which: Literal["x", "y"], low: float, high: float) -> None:
    """A log axis from `low` to `high`, with ticks at round numbers written plainly."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = ax.xaxis if which == "x" else ax.yaxis
    decades = np.log10(high) - np.log10(low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        within = (1, 2, 3, 5) if decades < 1.3 else (1, 2, 5) if decades < 2.5 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=within, numticks=7))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def padded(values: Any, *, log: bool = False) -> tuple[float, float]:
    """Axis limits a little beyond the values that an axis can show."""
    with np.errstate(divide="ignore", invalid="ignore"):
        points = np.log(values) if log else np.asarray(values, dtype=float)
    points = points[np.isfinite(points)]
    low, high = (points.min(), points.max()) if points.size else (0, 0)
    margin = 0.06 * (high - low) or 0.5 * (abs(low) if low and not log else 1)
    low, high = low - margin, high + margin
    return (float(np.exp(low)), float(np.exp(high))) if log else (float(low), float(high))

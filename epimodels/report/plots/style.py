"""What all plots share: an Axes, the user's style, telling series apart, and plain labels."""

import difflib
import importlib
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from epimodels.errors import DataError
from epimodels.report.text import check_labels, latex_text, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # matplotlib is optional, and slow to import

GUIDE = "0.55"  # the grey of reference lines, which shows on white and on black
NARROW = 70  # letters across a panel that has no room for a legend or long labels at its side

# Okabe and Ito's colours for colour-blind readers; None is the ink. Dashes and markers carry the
# same information, for print in grey. The cycles differ in length, so the whole repeats late.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", None, "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = (
    "solid",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (10, 2.5)),
    (0, (3, 1.2, 1, 1.2, 1, 1.2)),
    (0, (2, 3.5)),
    (0, (1, 1, 1, 4)),
)
MOST_DASHES = len(_DASHES)
_MARKERS = "osD*PXph"  # triangles mean that a value is off the axis


def _matplotlib(module: str = "") -> Any:
    try:
        return importlib.import_module(f"matplotlib{module}")
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. In a checkout of epimodels, run: pip install ".[plot]"'
        ) from error


def _setting(key: str, ours: Any) -> Any:
    """The user's choice, or ours where they left matplotlib's default."""
    library = _matplotlib()
    theirs = library.rcParams[key]
    # A notebook's backend has a size of its own.
    defaults = [library.rcParamsDefault[key], *[[6.0, 4.0]] * (key == "figure.figsize")]
    return ours if theirs in defaults else theirs


def memory(ax: Axes) -> dict[str, Any]:
    """What earlier plots noted on `ax`. It is kept on the background, which `clear` replaces."""
    notes: dict[str, Any] = vars(ax.patch).setdefault("_epimodels", {})
    return notes


def sharing(ax: Axes, which: Literal["x", "y"]) -> list[Axes]:
    """`ax` and every Axes that shares this axis with it."""
    group = ax.get_shared_x_axes() if which == "x" else ax.get_shared_y_axes()
    return list(group.get_siblings(ax))


def get_axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """`ax`, or a new one in a figure of the user's size, or else of these inches at 10 points."""
    if ax is not None:
        return ax
    chosen = _setting("figure.figsize", None)
    size = chosen or np.multiply((width, height), font_points() / 10)
    new: Axes = _matplotlib(".pyplot").figure(figsize=size, layout="constrained").subplots()
    new.spines[["top", "right"]].set_visible(False)
    memory(new).update(may_lengthen=True, may_widen=chosen is None)
    return new


def grow(ax: Axes, width: float = 0, height: float = 0) -> None:
    """Add points to a figure that `get_axes` made. A width that the user chose stays."""
    notes = memory(ax)
    if notes.get("may_lengthen"):
        figure: Any = ax.figure
        added = np.divide([width * notes["may_widen"], height], 72)
        figure.set_size_inches(np.minimum(figure.get_size_inches() + added, 100))


def font_points(size: str | float = "medium") -> float:
    return float(_matplotlib(".font_manager").FontProperties(size=size).get_size_in_points())


def panel_points(ax: Axes) -> tuple[float, float]:
    """The width and height of the figure's part that `ax` has, its labels included."""
    figure, place = ax.figure, ax.get_subplotspec()
    margins = figure.subplotpars
    box = ax.get_position() if place is None else place.get_position(figure)  # type: ignore[arg-type]
    share = np.divide(box.size, (margins.right - margins.left, margins.top - margins.bottom))
    width, height = np.minimum(share, 1) * figure.bbox.size * 72 / figure.dpi
    return float(width), float(height)


def letters(ax: Axes) -> int:
    """About how many letters fit across the panel."""
    across = int(panel_points(ax)[0] / (0.55 * font_points()))
    return max(across, 120) if memory(ax).get("may_widen") else max(across, 20)


def points_of(artist: Any) -> Any:
    """The width and height of a text or a legend."""
    return artist.get_window_extent().size * 72 / artist.figure.dpi


def from_corner(ax: Axes) -> Any:
    """Places in points from the foot of the axes, which hold at any size of figure."""
    transforms = _matplotlib(".transforms")
    corner = transforms.ScaledTranslation(0, 0, ax.transAxes)
    return transforms.Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans + corner


def make_room(ax: Axes) -> None:
    """Widen the margins of a figure without a layout engine, where labels would be cut off."""
    figure: Any = ax.figure
    if figure.get_layout_engine() is not None or ax.get_subplotspec() is None:
        return
    if not hasattr(figure, "get_size_inches"):  # a subfigure's margins are not its own
        return
    box = ax.get_tightbbox()
    assert box is not None
    (left, bottom), (right, top) = box.transformed(figure.transFigure.inverted()).get_points()
    now, gap = figure.subplotpars, 0.01
    margins = {
        "left": now.left + max(gap - left, 0),
        "right": now.right - max(right + gap - 1, 0),
        "bottom": now.bottom + max(gap - bottom, 0),
        "top": now.top - max(top + gap - 1, 0),
    }
    if margins["right"] - margins["left"] > 0.1 and margins["top"] - margins["bottom"] > 0.1:
        figure.subplots_adjust(**margins)


def paper(ax: Axes) -> Any:
    """The colour behind the plot."""
    behind = (ax.get_facecolor(), ax.figure.get_facecolor())
    text = _matplotlib(".colors").to_rgb(ax.title.get_color())
    unseen = (1, 1, 1) if sum(text) < 1.5 else (0, 0, 0)
    return next((colour for colour in behind if colour[3]), unseen)  # type: ignore[misc]


def ink(ax: Axes) -> str:
    """Black, or white on a dark background."""
    return "white" if sum(paper(ax)[:3]) < 1.5 else "black"


def line_style(series: int, ax: Axes) -> dict[str, Any]:
    """Colour and dashes of the series with this number, from the user's cycle if they set one."""
    cycle = _setting("axes.prop_cycle", None)
    theirs = {} if cycle is None else cycle.by_key()
    colours, dashes = theirs.get("color", _COLOURS), theirs.get("linestyle", _DASHES)
    colour = colours[series % len(colours)]
    if colour is None:
        colour = ink(ax)
    return {"color": colour, "linestyle": dashes[series % len(dashes)]}


def marker(series: int) -> str:
    """The marker of the series with this number."""
    return _MARKERS[series % len(_MARKERS)]


def sparse_markers(series: int) -> dict[str, Any]:
    """A few markers along a line, where dashes alone would not tell it apart in grey."""
    return {"marker": marker(series), "markevery": 0.15, "markersize": 3.5}


def series_drawn(ax: Axes) -> int:
    """How many lines are on `ax` already, so that an overlay can take the next style."""
    lines = [line for line in ax.lines if line.get_transform() is ax.transData]
    return sum(line.get_linestyle() != "None" for line in lines)


def plain(label: object, width: int = 60) -> str:
    """A label wrapped to `width` letters, which matplotlib will draw as it is spelled."""
    lines = [one_line(line) for line in textwrap.wrap(str(label), width, break_on_hyphens=False)]
    settings = _matplotlib().rcParams
    if settings["text.usetex"]:
        lines = [latex_text(line) for line in lines]
    elif settings["text.parse_math"]:
        lines = [line.replace("$", r"\$") for line in lines]
    text = "\n".join(lines)
    # A legend leaves out labels that begin with an underscore.
    return f" {text}" if text.startswith("_") else text


def wording(labels: Mapping[Any, str] | None, names: Iterable[str]) -> Callable[..., str]:
    """A function that gives the user's words for any of the `names` that a plot shows.

    As in a table, a key may be a variable and its level. In a plot of several variables, say which
    one a level is `of`. One dict may serve a whole paper, so a key that is not shown is refused
    only if no other is shown, or if it looks like a misspelling of a name that has no words.
    """
    known = dict.fromkeys(filter(None, names))
    known |= dict.fromkeys(map(_column_of, known))
    if not hasattr(labels, "items"):
        labels = check_labels(labels, known, "")
    words: dict[tuple[str, str], str] = {}
    others = []
    for key, text in (labels or {}).items():
        first, *levels = map(str, key if isinstance(key, tuple) and key else [key])
        if first not in known:
            others.append(first)
            continue
        check_labels(dict.fromkeys(levels), known, "shown in this plot")
        words[(_column_of(first), levels[-1]) if levels else ("", first)] = str(text)
    unnamed = [str(name).lower() for name in known if ("", name) not in words]
    doubted = [key for key in others if difflib.get_close_matches(key.lower(), unnamed, 1, 0.85)]
    check_labels(dict.fromkeys(doubted if words else others), known, "shown in this plot")
    of_any = {name: text for (variable, name), text in words.items() if variable}

    def say(name: str, of: str = "") -> str:
        bare = words.get(("", name), words.get(("", _column_of(name))))
        if of:
            return words.get((_column_of(of), name), name if bare is None else bare)
        return of_any.get(name, name) if bare is None else bare

    return say


def _column_of(name: str) -> str:
    return re.sub(r"^(?:as\.)?factor\(([\w.]+)\)$", r"\1", str(name))


def name_axes(ax: Axes, x: str, y: str = "") -> None:
    """Name the axes, in lines that fit along them."""
    width, height = np.divide(panel_points(ax), font_points())
    ax.set_xlabel(plain(x, max(int(1.3 * width), 20)))
    if y:
        ax.set_ylabel(plain(y, int(np.clip(1.45 * height, 20, 40))))


def join_label(key: object) -> str:
    """The text of an index entry, which may be a tuple."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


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


def span(ax: Axes, which: Literal["x", "y"], start: float, end: float) -> tuple[float, float]:
    """Let an axis run from `start` to `end`, and give its limits. Call this before drawing.

    What is on the axis already, here or in a panel that shares it, stays in view. Limits that the
    user set on empty axes stay as they are.
    """
    now = getattr(ax, f"get_{which}lim")()
    if any(other.has_data() for other in sharing(ax, which)):
        ends = [start, end, *now]
        start, end = sorted((min(ends), max(ends)), reverse=bool(start > end))
    elif not getattr(ax, f"get_autoscale{which}_on")():
        start, end = now
    getattr(ax, f"set_{which}lim")(start, end)
    return start, end


def log_axis(ax: Axes, which: Literal["x", "y"], low: float, high: float) -> tuple[float, float]:
    """As `span`, on a log axis with ticks at round numbers written plainly."""
    from epimodels.report.plots.ticks import plain_log_ticks

    if min(span(ax, which, low, high)) <= 0:
        getattr(ax, f"set_{which}lim")(low, high)
    getattr(ax, f"set_{which}scale")("log")
    axis = ax.xaxis if which == "x" else ax.yaxis
    plain_log_ticks(axis)
    low, high = axis.get_view_interval()
    return low, high


def padded(values: Any, *, log: bool = False) -> tuple[float, float]:
    """Axis limits a little beyond the values that an axis can show."""
    with np.errstate(divide="ignore", invalid="ignore"):
        points = np.log(values) if log else np.asarray(values, dtype=float)
    points = points[np.isfinite(points)]
    low, high = (points.min(), points.max()) if points.size else (0, 0)
    margin = 0.06 * (high - low) or 0.5 * (abs(low) if low and not log else 1)
    low, high = low - margin, high + margin
    return (float(np.exp(low)), float(np.exp(high))) if log else (float(low), float(high))


def series_label(ax: Axes, label: str) -> str | None:
    """A label wrapped for the legend, which stands beside a wide panel and below a narrow one."""
    across = letters(ax)
    return plain(label, 24 if across >= NARROW else int(0.7 * across)) or None


def legend_fits_inside(ax: Axes, labels: Sequence[str]) -> bool:
    """Whether a legend is small enough to find a free corner."""
    return len(labels) <= 4 and all(len(label) <= min(24, letters(ax) / 3.5) for label in labels)


def add_legend(
    ax: Axes, *, outside: bool = False, below: bool = False, title: str = "", **place: Any
) -> None:
    """A legend of all that is labelled: in a free corner if it is small, else outside the axes."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    outside = outside or not (place or legend_fits_inside(ax, labels))
    below = below or (outside and letters(ax) < NARROW)
    if below:
        lines = ax.get_xlabel().count("\n")
        depth = memory(ax).get("depth", (3.6 + 1.2 * lines) * font_points())
        longest = max(len(line) for label in labels for line in label.split("\n"))
        place = {"bbox_to_anchor": (0, -depth), "bbox_transform": from_corner(ax)}
        place["ncols"] = max(1, int(0.8 * min(letters(ax), NARROW) / (longest + 9)))
    elif outside:
        place = {"bbox_to_anchor": (1.02, 1)}
    if outside:
        place |= {"loc": "upper left", "borderaxespad": 0}
    if title:
        place |= {"title": series_label(ax, title), "alignment": "left"}
    size = _setting("legend.fontsize", "small")
    options = {"frameon": False, "fontsize": size, "title_fontsize": size} | place
    legend = ax.legend(handles, labels, handlelength=3.2, **options)
    if outside:
        width, height = points_of(legend)
        lacking = max(0, height + 5 * font_points() - panel_points(ax)[1])
        # An overlay's legend replaces the one for which room was made.
        needed, made = np.array((0, height) if below else (width, 0)), memory(ax).get("legend", 0)
        memory(ax)["legend"] = np.maximum(needed, made)
        grow(ax, *(memory(ax)["legend"] - made + (0, 0 if below else lacking)))
    make_room(ax)

"""What a paper's table says, apart from the format that it is written in."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from epimodels.report.text import one_line, text_width

MARKS = "abcdefghijklmnop"
_RAISED = str.maketrans(MARKS, "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖ")


class Cell(NamedTuple):
    """Text, with the letter of a footnote if it has one. A note with a `mark` is that footnote."""

    text: str
    mark: str = ""

    @property
    def raised(self) -> str:
        """The mark, for a format without superscripts."""
        return self.mark.translate(_RAISED)


class Column(NamedTuple):
    """A `heading` with a `detail` below it. Neighbours with the same `group` stand under it."""

    heading: str
    detail: str = ""
    group: str = ""

    @property
    def name(self) -> str:
        """All three in one line."""
        name = f"{self.heading} ({self.detail})" if self.detail else self.heading
        return f"{self.group}: {name}" if self.group else name


class Row(NamedTuple):
    """A variable, or with `indent` one of its levels. Cells that are left off the end are empty."""

    label: str
    cells: Sequence[Cell | str] = ()
    indent: bool = False


class Line(NamedTuple):
    """A row as it is written: the label's cell, and one for every other column."""

    cells: list[Cell]
    indent: bool


@dataclass(frozen=True)
class Content:
    """Clean text in a full grid, whose first column has the labels."""

    columns: list[Column]
    lines: list[Line]
    notes: list[Cell]
    title: str = ""

    @classmethod
    def of(
        cls, columns: Sequence[Column], rows: Sequence[Row], notes: Sequence[Cell | str]
    ) -> "Content":
        lines = []
        for row in rows:
            cells = [row.label, *row.cells] + [""] * (len(columns) - len(row.cells))
            lines.append(Line([_clean(cell) for cell in cells], row.indent))
        headings = [Column(*map(one_line, column)) for column in (Column(""), *columns)]
        return cls(headings, lines, [_clean(note) for note in notes])

    @property
    def groups(self) -> list[tuple[str, int, int]]:
        """Each run of columns under one group or none: its text, first column and length."""
        runs = groupby(range(len(self.columns)), lambda k: self.columns[k].group or k)
        spans = [list(run) for _, run in runs]
        found = [(self.columns[span[0]].group, span[0], len(span)) for span in spans]
        return found if any(text for text, _, _ in found) else []

    @property
    def headings(self) -> list[list[str]]:
        """The row of headings, and that of details if there are any."""
        details = [column.detail for column in self.columns]
        return [[column.heading for column in self.columns], *[details] * any(details)]

    @property
    def widths(self) -> list[int]:
        """The letters across each column's body, where an indent counts as four."""
        widths = [0] * len(self.columns)
        for cells, indent in self.lines:
            own = [text_width(cell.text) + 2 * len(cell.mark) for cell in cells]
            widths = list(map(max, widths, [own[0] + 4 * indent, *own[1:]]))
        return widths

    def widths_with_headings(self, longest: int = 10_000) -> list[int]:
        """As `widths`, with room for the headings, which wrap if they pass `longest` letters."""
        widths = self.widths
        for texts in self.headings:
            widths = [
                max(w, min(text_width(t), longest)) for w, t in zip(widths, texts, strict=True)
            ]
        return widths


def unbroken(heading: str) -> str:
    """So that a heading wraps before "(95% CI)", and not within it."""
    return heading.replace("% CI)", "%\N{NO-BREAK SPACE}CI)")


def _clean(cell: Cell | str) -> Cell:
    return Cell(one_line(cell)) if isinstance(cell, str) else Cell(one_line(cell.text), cell.mark)

"""Printouts of text and tables: plain text in a terminal, HTML in a notebook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epimodels.estimate import html_frame, html_text
from epimodels.report.text import one_line, text_width

LINE_WIDTH = 80

# No colours are set, so the notebook's own theme, light or dark, shows through.
_FONT = "font-family:var(--jp-code-font-family,monospace);font-size:13px;line-height:1.4"
_TEXT = f"margin:0;padding:0;white-space:pre-wrap;background:none;color:inherit;{_FONT}"
_TABLE = f"margin:0.3em 0;border-collapse:collapse;table-layout:auto;color:inherit;{_FONT}"
_CELL = "padding:0.15em 0.6em;white-space:pre"
_RULE = "border-bottom:1px solid rgba(128,128,128,0.7)"


@dataclass(frozen=True, repr=False)
class Table:
    """A grid of ready strings, laid out as R prints a matrix.

    Row labels go to the left and cells to the right. Columns that do not fit in 80 characters
    continue below.

    >>> Table(["cases", "risk"], ["exposed", "unexposed"], [["30", "0.30"], ["5", "0.05"]])
              cases risk
    exposed      30 0.30
    unexposed     5 0.05
    """

    columns: Sequence[str]
    rows: Sequence[str]
    cells: Sequence[Sequence[str]]

    def __post_init__(self) -> None:
        def frozen(texts: Sequence[str]) -> tuple[str, ...]:
            return tuple(one_line(str(text)) for text in texts)

        object.__setattr__(self, "columns", frozen(self.columns))
        object.__setattr__(self, "rows", frozen(self.rows))
        object.__setattr__(self, "cells", tuple(frozen(row) for row in self.cells))
        if [len(row) for row in self.cells] != [len(self.columns)] * len(self.rows):
            raise ValueError(
                f"cells must be {len(self.rows)} rows of {len(self.columns)} strings, "
                "one for each row label and column label."
            )

    def __str__(self) -> str:
        return "\n".join(
            "".join(line) for part in self._parts() for line in zip(*part, strict=True)
        )

    __repr__ = __str__

    def _parts(self) -> Iterator[list[list[str]]]:
        """Runs of padded columns that fit on a line, each led by the row labels."""
        margin = max(map(text_width, self.rows), default=0)
        labels = [label + " " * (margin - text_width(label)) for label in ("", *self.rows)]
        part, used = [labels], margin
        for column in zip(self.columns, *self.cells, strict=True):
            width = 1 + max(map(text_width, column))
            if len(part) > 1 and used + width >= LINE_WIDTH:
                yield part
                part, used = [labels], margin
            part.append([" " * (width - text_width(text)) + text for text in column])
            used += width
        yield part

    def _html(self) -> str:
        head = "".join(
            f'<th scope="col" style="{_CELL};{_RULE};text-align:right">{html_text(label)}</th>'
            for label in ("", *self.columns)
        )
        body = "".join(
            f'<tr><th scope="row" style="{_CELL};text-align:left">{html_text(label)}</th>'
            + "".join(f'<td style="{_CELL};text-align:right">{html_text(c)}</td>' for c in row)
            + "</tr>"
            for label, row in zip(self.rows, self.cells, strict=True)
        )
        return (
            f'<table style="{_TABLE}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
        )

    def _repr_html_(self) -> str:
        return html_frame(self._html())


class Summary:
    """A printout: blocks of text and tables, each starting on a new line.

    An empty string is a blank line. ``print`` shows plain text and a notebook shows HTML.

    >>> Summary("Risks:", Table(["risk"], ["exposed"], [["0.30"]]), "", "n = 100")
    Risks:
            risk
    exposed 0.30
    <BLANKLINE>
    n = 100
    """

    def __init__(self, *blocks: str | Table) -> None:
        self._blocks = blocks

    def __str__(self) -> str:
        return "\n".join(map(str, self._blocks))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        # A browser drops the newline after <pre>, and the last one ends a line without adding one.
        return html_frame(
            "".join(
                block._html()
                if isinstance(block, Table)
                else f'<pre style="{_TEXT}">\n{html_text(block)}\n</pre>'
                for block in self._blocks
            )
        )

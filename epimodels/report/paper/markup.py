"""A paper's table as plain text, CSV, Markdown, HTML and LaTeX. Every cell stays text."""

import csv
import io
import re
import textwrap
from html import escape

from epimodels.estimate import html_frame, html_text
from epimodels.report.paper.content import Cell, Content, unbroken
from epimodels.report.text import latex_text, text_width

_GAP = "   "
_INDENT = "    "
_NUMBER = re.compile(r"-\d[\d,]*(\.\d+)?")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # and their full-width forms
_MARKDOWN = {character: "\\" + character for character in "\\`*_[]|"}
_MARKDOWN |= {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;", "^": "&#94;"}
_ROWS_ON_A_PAGE = 40
_LETTERS_ACROSS = 125


def as_text(table: Content) -> str:
    widths = table.widths_with_headings()
    for text, first, count in table.groups:
        lacking = text_width(text) - sum(widths[first : first + count]) - len(_GAP) * (count - 1)
        widths[first] += max(lacking, 0)
    marked = [any(line.cells[k].mark for line in table.lines) for k in range(len(widths))]

    def joined(texts: list[str]) -> str:
        pads = [" " * (width - text_width(text)) for width, text in zip(widths, texts, strict=True)]
        right = map(str.__add__, pads[1:], texts[1:])
        return _GAP.join([texts[0] + pads[0], *right]).rstrip()

    spans = []
    for text, first, count in table.groups:
        room = sum(widths[first : first + count]) + len(_GAP) * (count - 1) - text_width(text)
        spans.append(" " * (room // 2) + text + " " * (room - room // 2))
    lines = [_GAP.join(spans).rstrip()] * bool(spans) + [joined(row) for row in table.headings]
    for cells, indent in table.lines:
        texts = [
            f"{c.text} {c.mark:1}" if m else c.text for c, m in zip(cells, marked, strict=True)
        ]
        lines.append(joined([_INDENT * indent + texts[0], *texts[1:]]))
    width = min(max(80, *map(text_width, lines)), 100)
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines + [wrapper.fill(f"{mark} {text}".strip()) for text, mark in table.notes])


def as_csv(table: Content) -> str:
    """The headings, the rows, and then any title and the notes in the first column."""

    def inert(text: str) -> str:
        is_formula = text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text)
        return "'" * is_formula + text

    rows = [[inert(column.name) for column in table.columns]]
    for cells, indent in table.lines:
        label, *others = (inert(cell.text + cell.raised) for cell in cells)
        rows.append([_INDENT * indent + label, *others])
    below = [table.title, *(note.raised + note.text for note in table.notes)]
    rows += [[inert(text)] + [""] * (len(table.columns) - 1) for text in below if text]
    out = io.StringIO()
    # Quoted throughout, or where a semicolon parts columns, what follows one could be a formula.
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(rows)
    return "\N{ZERO WIDTH NO-BREAK SPACE}" + out.getvalue()  # tells Excel that this is UTF-8


def as_markdown(table: Content) -> str:
    def plain(text: str) -> str:
        return text.translate(str.maketrans(_MARKDOWN))

    rows = [[plain(column.name) for column in table.columns]]
    rows.append([":--"] + ["--:"] * (len(table.columns) - 1))
    for cells, indent in table.lines:
        label, *others = (plain(cell.text) + cell.raised for cell in cells)
        rows.append(["&emsp;" * indent + label, *others])
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    # At the start of a paragraph, these would make a heading or a list.
    notes = [re.sub(r"^(\d*)([#+.)-])", r"\1\\\2", n.raised + plain(n.text)) for n in table.notes]
    title = [f"**{plain(table.title.strip())}**"] * bool(table.title)
    return "\n\n".join([*title, grid, *notes]) + "\n"


def as_html(table: Content) -> str:
    """No colours are set, so a notebook's theme shows through."""
    rule = "1px solid currentColor"

    def tag(name: str, cell: Cell, style: str, attributes: str = "") -> str:
        text = html_text(cell.text) + f"<sup>{cell.mark}</sup>" * bool(cell.mark)
        return f'<{name}{attributes} style="padding:0.15em 0.7em;{style}">{text}</{name}>'

    centred, spans = "text-align:center", ""
    for text, _, count in table.groups:
        style = centred + f";border-bottom:{rule}" * bool(text)
        spans += tag("th", Cell(text), style, f' colspan="{count}"')
    head = [spans] * bool(spans) + [
        "".join(tag("th", Cell(text), centred, ' scope="col"') for text in texts)
        for texts in table.headings
    ]
    body = []
    for (label, *cells), indent in table.lines:
        style = "text-align:left;font-weight:normal" + ";padding-left:2em" * indent
        others = "".join(tag("td", cell, f"{centred};white-space:nowrap") for cell in cells)
        body.append(tag("th", label, style, ' scope="row"') + others)
    caption = tag("caption", Cell(table.title), "text-align:left") * bool(table.title)
    notes = "".join(
        '<p style="margin:0.3em 0 0;max-width:60em;font-size:0.85em">'
        f"{f'<sup>{mark}</sup> ' * bool(mark)}{html_text(text)}</p>"
        for text, mark in table.notes
    )
    return html_frame(
        f'<table style="border-collapse:collapse;border-top:{rule};border-bottom:{rule};margin:0">'
        f'{caption}<thead style="border-bottom:{rule}"><tr>{"</tr><tr>".join(head)}</tr></thead>'
        f"<tbody><tr>{'</tr><tr>'.join(body)}</tr></tbody></table>{notes}"
    )


def as_page(table: Content) -> str:
    head = f'<meta charset="utf-8"><title>{escape(table.title or "Table")}</title>'
    return f"<!DOCTYPE html>\n<html><head>{head}</head><body>{as_html(table)}</body></html>\n"


def as_latex(table: Content) -> str:
    """A float to input, or a longtable if the rows pass one page. A wide table turns the page."""

    def row(texts: list[str]) -> str:
        return " & ".join(texts) + r" \\"

    def raised(mark: str) -> str:
        return rf"\textsuperscript{{{mark}}}" * bool(mark)

    def number(cell: Cell) -> str:
        return re.sub(r"(?<![\w}])-(?=\d|Inf)", "$-$", latex_text(cell.text)) + raised(cell.mark)

    widths = table.widths_with_headings(longest=12)
    widths[0] = min(widths[0], 30)

    def heading(text: str, room: int) -> str:
        lines = [
            latex_text(line) for line in textwrap.wrap(unbroken(text), room, break_long_words=False)
        ]
        stacked = r"\begin{tabular}[b]{@{}c@{}}" + r"\\".join(lines) + r"\end{tabular}"
        return stacked if len(lines) > 1 else "".join(lines)

    head = [r"\toprule"]
    if groups := table.groups:
        spans = [(heading(t, sum(widths[k : k + n]) + 2 * n), n) for t, k, n in groups]
        head.append(row([rf"\multicolumn{{{count}}}{{c}}{{{text}}}" for text, count in spans]))
        head.append("".join(rf"\cmidrule(lr){{{k + 1}-{k + n}}}" for text, k, n in groups if text))
    for texts in table.headings:
        head.append(row([heading(t, max(w, 12)) for t, w in zip(texts, widths, strict=True)]))
    head.append(r"\midrule")
    body = []
    for (label, *cells), indent in table.lines:
        text = latex_text(label.text) + raised(label.mark)
        if len(label.text) + 4 * indent > 30:
            text = rf"\parbox[t]{{13em}}{{\raggedright {text}\strut}}"
        body.append(row([r"\quad " * indent + text, *map(number, cells)]))
    notes = [rf"\noindent {raised(mark)}{latex_text(text)}\par" for text, mark in table.notes]
    notes = [r"{\footnotesize\raggedright", *notes, "}"]
    across = sum(widths) + 2 * len(widths)
    size = r"\small" if across < 95 else r"\footnotesize" if across < 110 else r"\scriptsize"
    size += r"\setlength{\tabcolsep}{4pt}"
    columns = f"{{@{{}}l{'c' * (len(widths) - 1)}@{{}}}}"
    title = re.sub(r"^Table \d+[.:] ", "", table.title)  # LaTeX numbers its tables
    caption = [rf"\caption{{{latex_text(title)}}}"] * bool(title)
    is_wide = across > _LETTERS_ACROSS
    if is_long := len(body) > _ROWS_ON_A_PAGE - 10 * is_wide:
        first = [text + r"\\" for text in caption] + [*head, r"\endfirsthead"]
        lines = ["{" + size, r"\begin{longtable}" + columns, *first, *head, r"\endhead", *body]
        lines += [r"\bottomrule", r"\end{longtable}}", *notes]
    else:
        shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
        lines = [r"\begin{table}[htbp]", *caption, r"\centering" + size, shrunk]
        lines += [r"\begin{tabular}" + columns, *head, *body]
        lines += [r"\bottomrule", r"\end{tabular}}\par\smallskip", *notes, r"\end{table}"]
    packages = ["booktabs", "longtable" if is_long else "graphicx"]
    if is_wide:
        lines, packages = [r"\begin{landscape}", *lines, r"\end{landscape}"], [*packages, "lscape"]
    return "\n".join([rf"% Needs \usepackage{{{','.join(packages)}}}", *lines]) + "\n"

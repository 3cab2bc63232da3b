"""A paper's table as a Word document and as an Excel workbook."""

import importlib
import io
from typing import Any

from epimodels.report.paper.content import Cell, Content, unbroken

_MARGIN = 72  # points
_PADDING = 11  # points, on the two sides of a cell together
_SLACK = 2  # letters, for capitals, bold and a reader without the font
_UNBROKEN = 8  # letters in the longest p-value, with its mark
_LETTER = 0.5  # of the font's size


def _extra(module: str, package: str, ending: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Saving as {ending} needs {package}, which is in the export extra. In a checkout of "
            'epimodels, run: pip install ".[export]"'
        ) from error


def as_word(table: Content) -> bytes:
    """A real table with three rules, whose headings repeat on each page."""
    document = _extra("docx", "python-docx", ".docx").Document()
    from docx.shared import Pt

    document.core_properties.author = document.core_properties.comments = ""
    size, widths = _fit_page(document.sections[0], table)
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(size)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    normal.paragraph_format.line_spacing = 1
    if table.title:
        title = document.add_paragraph()
        title.add_run(table.title).bold = title.paragraph_format.keep_with_next = True
    grid = document.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    _add_headings(grid, table)
    for number, (cells, indent) in enumerate(table.lines):
        # A variable stays on the page of its first level, and the last row on that of the notes.
        following = table.lines[number + 1 : number + 2]
        leads = not following or (following[0].indent and not indent)
        places = _add_row(grid, "cantSplit")
        for k, (place, cell) in enumerate(zip(places, cells, strict=True)):
            layout = _write(place.paragraphs[0], cell).paragraph_format
            layout.alignment, layout.keep_with_next = int(k > 0), leads
        places[0].paragraphs[0].paragraph_format.left_indent = Pt(12 * indent)
    for place in grid.rows[-1].cells:
        _rule(place, bottom=8)
    for text, mark in table.notes:
        note = _write(_write(document.add_paragraph(), Cell("", mark)), Cell(text))
        for run in note.runs:
            run.font.size = Pt(size - 1)
    document.save(out := io.BytesIO())
    return out.getvalue()


def _fit_page(page: Any, table: Content) -> tuple[int, list[float]]:
    """The font's size and the columns' widths, in points. A wide table turns the page."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    letters = table.widths_with_headings(longest=13)
    longest, letters[0] = letters[0], min(letters[0], 22)

    def widths(size: int) -> list[float]:
        return [_LETTER * size * (count + _SLACK) + _PADDING for count in letters]

    page.left_margin = page.right_margin = Pt(_MARGIN)
    if sum(widths(8)) > page.page_width.pt - 2 * _MARGIN:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    room = page.page_width.pt - 2 * _MARGIN
    size = next((size for size in (10, 9, 8) if sum(widths(size)) <= room), 7)
    # If it is still too wide, the widest cells wrap at their spaces, and short numbers stay whole.
    while sum(widths(size)) > room and (widest := max(letters[1:])) > _UNBROKEN:
        letters[1:] = [min(count, widest - 1) for count in letters[1:]]
    label, *others = widths(size)
    label = max(label, min(_LETTER * size * longest + _PADDING, room - sum(others)))
    return size, [width * room / (label + sum(others)) for width in (label, *others)]


def _add_headings(grid: Any, table: Content) -> None:
    if table.groups:
        places = _add_row(grid, "cantSplit", "tblHeader")
        for text, first, count in table.groups:
            place = places[first].merge(places[first + count - 1])
            _rule(place, top=8, bottom=4 * bool(text))
            _write_heading(place, text)
    places = _add_row(grid, "cantSplit", "tblHeader")
    for place, column in zip(places, table.columns, strict=True):
        _rule(place, top=0 if table.groups else 8, bottom=4)
        _write_heading(place, unbroken(column.heading))
        if column.detail:
            place.paragraphs[0].add_run("\n" + column.detail)


def _write_heading(place: Any, text: str) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT

    place.paragraphs[0].add_run(text).bold = True
    place.paragraphs[0].alignment = 1
    place.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM


def _add_row(grid: Any, *properties: str) -> Any:
    from docx.oxml import OxmlElement

    row = grid.add_row()
    row._tr.get_or_add_trPr().extend(OxmlElement(f"w:{name}") for name in properties)
    return row.cells


def _write(paragraph: Any, cell: Cell) -> Any:
    if cell.text:
        paragraph.add_run(cell.text)
    if cell.mark:
        paragraph.add_run(cell.mark).font.superscript = True
    return paragraph


def _rule(place: Any, **eighths_of_a_point: int) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side, size in eighths_of_a_point.items():
        if size:
            line = {qn("w:val"): "single", qn("w:sz"): str(size), qn("w:color"): "auto"}
            borders.append(OxmlElement(f"w:{side}", line))
    place._tc.get_or_add_tcPr().append(borders)


def as_excel(table: Content) -> bytes:
    """One sheet, in which every cell is text."""
    book = _extra("openpyxl", "openpyxl", ".xlsx").Workbook()
    from openpyxl.styles import Alignment, Border, Font, Side

    sheet, rule = book.active, Side("thin")
    sheet.title, book.properties.creator = "Table", ""

    def add(texts: list[str], indent: bool = False) -> list[Any]:
        number = sheet.max_row + 1 if sheet["A1"].number_format == "@" else 1
        places = [sheet.cell(number, k, text or None) for k, text in enumerate(texts, 1)]
        for place in places:
            place.data_type, place.number_format, place.quotePrefix = "s", "@", True
            place.alignment = Alignment("center", "top", wrap_text=True)
        places[0].alignment = Alignment("left", "top", indent=int(indent), wrap_text=len(texts) > 1)
        return places

    if table.title:
        add([table.title])[0].font = Font(bold=True)
    for place in add([column.name for column in table.columns]):
        place.font, place.border = Font(bold=True), Border(top=rule, bottom=rule)
    sheet.freeze_panes = f"B{sheet.max_row + 1}"
    rows = [add([c.text + c.raised for c in cells], indent) for cells, indent in table.lines]
    for place, width in zip(rows[-1], table.widths_with_headings(longest=20), strict=True):
        place.border = Border(bottom=rule)
        sheet.column_dimensions[place.column_letter].width = min(width, 50) + 3
    for note in table.notes:
        add([note.raised + note.text])
    book.save(out := io.BytesIO())
    return out.getvalue()

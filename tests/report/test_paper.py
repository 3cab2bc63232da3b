"""Every file that a paper's table writes is read back."""

import csv
import os
import pickle
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import docx
import openpyxl
import pytest
from markdown_it import MarkdownIt

from epimodels.report.paper import Cell, Column, Content, PaperTable, Row, cells

LABELS = ["=1+1", "<b>5% & $x_1$", "@SUM(A1)", "-2+3", r"[a] | *b* `c` \d ~e^ {#}", "≥ 65, β; =é"]
VALUES = ["-0.35 (-0.71 to 0.01)", "<0.001"]
ENDINGS = [".docx", ".xlsx", ".html", ".tex", ".md", ".csv"]


def table_of(label, rows=1):
    columns = [Column(label, "n = 5", label), Column("p", "", label)]
    lines = [Row(label), *[Row(label, [VALUES[0], Cell(VALUES[1], "a")], indent=True)] * rows]
    return PaperTable(Content.of(columns, lines, [label, Cell("A test.", "a")]))


def wide(count):
    columns = [*[Column("HR (95% CI)")] * count, Column("SMD")]
    return PaperTable(Content.of(columns, [Row("Age", [*VALUES[:1] * count, "0.04"])], []))


def read_html(text):
    body = ElementTree.fromstring(f"<body>{text}</body>")
    allowed = {"body", "div", "table", "thead", "tbody", "tr", "th", "td", "p", "span", "sup"}
    assert {part.tag for part in body.iter()} <= allowed
    rows = [["".join(cell.itertext()).strip() for cell in row] for row in body.iter("tr")]
    return rows, ["".join(note.itertext()) for note in body.iter("p")]


def read_back(path):
    """The rows of the table, and the notes."""
    if path.suffix == ".docx":
        document = docx.Document(path)
        rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
        return rows, [paragraph.text for paragraph in document.paragraphs]
    if path.suffix == ".xlsx":
        sheet = openpyxl.load_workbook(path).active
        assert {cell.data_type for row in sheet for cell in row if cell.value} == {"s"}
        rows = [[text or "" for text in row] for row in sheet.values]
        return rows[:-2], [row[0] for row in rows[-2:]]
    text = path.read_text(encoding="utf-8-sig")
    if path.suffix == ".csv":
        rows = [[cell.lstrip() for cell in row] for row in csv.reader(text.splitlines())]
        assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row)
        rows = [[cell.removeprefix("'") for cell in row] for row in rows]
        return rows[:-2], [row[0] for row in rows[-2:]]
    if path.suffix == ".md":
        assert "$" not in text
        return read_html(MarkdownIt().enable(["table", "strikethrough"]).render(text))
    return read_html(re.search("<body>(.*)</body>", text)[1])


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("ending", [ending for ending in ENDINGS if ending != ".tex"])
def test_labels_and_numbers_come_back_as_they_were(tmp_path, ending, label):
    table_of(label).save(path := tmp_path / f"table{ending}")
    rows, notes = read_back(path)
    assert label in rows[0][1]
    assert rows[-2] == [label, "", ""]
    assert rows[-1][:2] == [label, VALUES[0]]
    assert rows[-1][2] in ("<0.001a", "<0.001ᵃ")
    assert notes[0] == label
    assert notes[1].endswith("A test.")


def test_latex_escapes_every_special_character(tmp_path):
    table_of(LABELS[1]).save(path := tmp_path / "table.tex")
    label = r"\textless{}b\textgreater{}5\% \& \$x\_1\$"
    row = rf"\quad {label} & $-$0.35 ($-$0.71 to 0.01) & \textless{{}}0.001\textsuperscript{{a}} \\"
    assert row in path.read_text(encoding="utf-8").splitlines()


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_latex_compiles_and_a_long_table_repeats_its_headings(tmp_path):
    for k, label in enumerate(LABELS):
        table_of(label, rows=1 if k else 70).save(tmp_path / f"t{k}.tex", title=label)
    wide(12).save(tmp_path / f"t{len(LABELS)}.tex")
    inputs = "".join(rf"\input{{t{k}}}" for k in range(len(LABELS) + 1))
    start = (
        r"\documentclass{article}\usepackage{booktabs,graphicx,longtable,lscape}\begin{document}"
    )
    (tmp_path / "paper.tex").write_text(start + inputs + r"\end{document}")
    run = {"cwd": tmp_path, "check": True, "capture_output": True, "encoding": "utf-8"}
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"], **run)
    text = subprocess.run(["pdftotext", "paper.pdf", "-"], **run).stdout
    assert text.count("n=5") + text.count("n = 5") == len(LABELS) + 1
    assert "<b>5% &" in text
    assert "0.04" in text  # the wide table's last column is on the page
    assert r"Overfull \hbox" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_word_has_three_rules_indents_and_headings_that_repeat(tmp_path):
    table_of("Age").save(path := tmp_path / "table.docx", title="Table 1")
    document = docx.Document(path)
    rows = document.tables[0].rows
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in rows] == [True, True, False, False]
    sides = [re.findall(r"<w:(top|bottom|left|right) ", row.cells[0]._tc.xml) for row in rows]
    assert sides == [["top"], ["bottom"], [], ["bottom"]]
    indents = [row.cells[0].paragraphs[0].paragraph_format.left_indent.pt for row in rows[2:]]
    assert indents == [0, 12]
    assert rows[3].cells[2].paragraphs[0].runs[1].font.superscript
    assert document.paragraphs[0].text == "Table 1"


@pytest.mark.parametrize("ending", ENDINGS)
def test_control_characters_cannot_break_a_file(tmp_path, ending):
    table_of("a\nb\x00\ud800\uffff").save(tmp_path / f"table{ending}")
    if ending != ".tex":
        assert read_back(tmp_path / f"table{ending}")[0][-1][0] == r"a\nb\x00\ud800\uffff"


def test_a_terminal_and_a_notebook_show_the_same_table():
    table = pickle.loads(pickle.dumps(table_of("$5-$9")))
    assert str(table).splitlines() == [
        "                         $5-$9",
        "                            $5-$9          p",
        "                            n = 5",
        "$5-$9",
        "    $5-$9   -0.35 (-0.71 to 0.01)   <0.001 a",
        "$5-$9",
        "a A test.",
    ]
    assert read_html(table._repr_html_())[0][-1] == ["$5-$9", VALUES[0], "<0.001a"]
    assert "$5-$9" not in table._repr_html_()
    assert table.to_frame().loc["$5-$9", "$5-$9"].tolist() == VALUES


def test_a_failed_save_leaves_the_file_whole(tmp_path, monkeypatch):
    (path := tmp_path / "table.docx").write_text("before")

    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(PermissionError, match="Close the file"):
        table_of("x").save(path)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"python-docx.*\[export\]"):
        table_of("x").save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["before"]


def test_an_unknown_ending_or_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"table\.pdf.*\.docx, \.xlsx"):
        table_of("x").save(tmp_path / "table.pdf")
    with pytest.raises(FileNotFoundError, match="no folder"):
        table_of("x").save(tmp_path / "absent" / "table.csv")


def test_rounding_never_crosses_the_line_of_five_percent():
    assert [cells.pvalue(p) for p in (0.04999, 0.05, 0.0996)] == ["0.0499", "0.050", "0.10"]


def test_a_wide_word_table_leaves_room_for_a_short_number(tmp_path):
    wide(9).save(path := tmp_path / "table.docx")
    document = docx.Document(path)
    size = document.styles["Normal"].font.size.pt
    assert document.tables[0].columns[-1].width.pt > 11 + 4 * 0.6 * size  # padding, four figures

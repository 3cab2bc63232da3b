"""A table for a paper, which prints in a terminal and a notebook and saves itself."""

import os
import shutil
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from epimodels.report.paper import markup, office
from epimodels.report.paper.content import Content
from epimodels.report.text import one_line

_WRITERS: dict[str, Callable[[Content], str | bytes]] = {
    ".docx": office.as_word,
    ".xlsx": office.as_excel,
    ".html": markup.as_page,
    ".tex": markup.as_latex,
    ".md": markup.as_markdown,
    ".csv": markup.as_csv,
}


class PaperTable:
    """Rows of variables and their levels, with the notes that name each method."""

    def __init__(self, content: Content) -> None:
        self._content = content

    @property
    def notes(self) -> list[str]:
        """The footnotes."""
        return [f"{mark} {text}".strip() for text, mark in self._content.notes]

    def to_frame(self) -> pd.DataFrame:
        """The cells as they are printed, by `variable` and `level`, without footnotes."""
        keys, variable = [], ""
        for (label, *_), indent in self._content.lines:
            variable = variable if indent else label.text
            keys.append((variable, label.text if indent else ""))
        return pd.DataFrame(
            [[cell.text for cell in line.cells[1:]] for line in self._content.lines],
            pd.MultiIndex.from_tuples(keys, names=["variable", "level"]),
            [column.name for column in self._content.columns[1:]],
        )

    def save(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        """Write the table in the format of the path's ending. If that fails, the path is as it was.

        Parameters
        ----------
        path : str or path
            Ends in .docx, .xlsx, .html, .tex, .md or .csv. The first two need the `export` extra.
        title : str, optional
            A caption, such as "Table 1. The cohort at baseline".
        """
        target = Path(path).expanduser()
        if (writer := _WRITERS.get(target.suffix.lower())) is None:
            raise ValueError(
                f"Cannot tell the format of {target.name!r} from its ending. "
                f"End it in one of {', '.join(_WRITERS)}."
            )
        written = writer(replace(self._content, title=one_line(title)))
        _replace_file(target.resolve(), written.encode() if isinstance(written, str) else written)

    def __repr__(self) -> str:
        return markup.as_text(self._content)

    def _repr_html_(self) -> str:
        return markup.as_html(self._content)


def _replace_file(target: Path, content: bytes) -> None:
    """Write beside the target and then rename, so that no reader sees half a file."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r}. Make it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(0, "The file is read-only")
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(
            f"Cannot save {str(target)!r}: {error.strerror or error}. Nothing was changed. "
            "Close the file if it is open in another program, or choose another path."
        ) from error
    finally:
        draft.unlink(missing_ok=True)

"""Tables that go into a paper as they are."""

from epimodels.report.paper.content import Cell, Column, Content, Row
from epimodels.report.paper.table import PaperTable

__all__ = ["Cell", "Column", "Content", "PaperTable", "Row"]

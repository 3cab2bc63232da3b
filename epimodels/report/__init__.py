"""Text and HTML printouts with R's number formatting. Nothing here computes a statistic."""

from epimodels.report.numbers import format_number, format_numbers, format_pvalues
from epimodels.report.paper import PaperTable
from epimodels.report.printouts import cox_summary, glm_summary, likelihood_summary, survreg_summary
from epimodels.report.summary import Summary, Table

__all__ = [
    "PaperTable",
    "Summary",
    "Table",
    "cox_summary",
    "format_number",
    "format_numbers",
    "format_pvalues",
    "glm_summary",
    "likelihood_summary",
    "survreg_summary",
]

"""The table of a paper's effects, from any fit of a formula."""

from epimodels.study.effects.result import EffectsTable
from epimodels.study.effects.table import effects_table

__all__ = ["EffectsTable", "effects_table"]

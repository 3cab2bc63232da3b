"""From a formula and data to checked arrays, and a recipe that codes new rows the same way."""

from epimodels.data.table import is_partitioned
from epimodels.design.coding import code_new_rows, set_values
from epimodels.design.frame import ModelFrame
from epimodels.design.layout import Term
from epimodels.design.partitioned import LazyFrame, PartitionedFrame, code_lazily, read_partitioned
from epimodels.design.reading import read_frame
from epimodels.design.recipe import Recipe
from epimodels.design.responses import tie_times
from epimodels.design.variables import Counts, Factor, Interval, Numeric, Surv, as_factor
from epimodels.formula.scope import Scope, caller_scope

__all__ = [
    "Counts",
    "Factor",
    "Interval",
    "LazyFrame",
    "ModelFrame",
    "Numeric",
    "PartitionedFrame",
    "Recipe",
    "Scope",
    "Surv",
    "Term",
    "as_factor",
    "caller_scope",
    "code_lazily",
    "code_new_rows",
    "is_partitioned",
    "read_frame",
    "read_partitioned",
    "set_values",
    "tie_times",
]

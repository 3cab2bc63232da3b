"""From a formula and data to checked arrays, and a recipe that codes new rows the same way."""

from epimodels.formula.design import Term
from epimodels.formula.frame import ModelFrame
from epimodels.formula.partitioned import LazyFrame, PartitionedFrame, read_partitioned
from epimodels.formula.reading import read_frame
from epimodels.formula.recipe import Recipe
from epimodels.formula.responses import tie_times
from epimodels.formula.scope import Scope, caller_scope
from epimodels.formula.table import is_partitioned
from epimodels.formula.variables import Counts, Factor, Numeric, Surv, as_factor

__all__ = [
    "Counts",
    "Factor",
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
    "is_partitioned",
    "read_frame",
    "read_partitioned",
    "tie_times",
]

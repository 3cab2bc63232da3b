"""From a formula and data to checked arrays, and a recipe that codes new rows the same way."""

from epimodels.data.table import is_partitioned
from epimodels.design.frame import ModelFrame
from epimodels.design.layout import Term
from epimodels.design.partitioned import LazyFrame, PartitionedFrame, read_partitioned
from epimodels.design.reading import read_frame
from epimodels.design.recipe import Recipe
from epimodels.design.responses import tie_times
from epimodels.design.variables import Counts, Factor, Numeric, Surv, as_factor
from epimodels.formula.scope import Scope, caller_scope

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

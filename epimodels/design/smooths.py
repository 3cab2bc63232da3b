"""The penalized splines of a design."""

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.design.recipe import INPUTS, Plan, Recipe
from epimodels.design.rows import Rows
from epimodels.errors import FormulaError
from epimodels.formula.memory import Memory
from epimodels.formula.smooths import Spline


def settle_splines(plan: Plan, memory: Memory, rows: Rows) -> None:
    """Refuse a spline that would lose its penalty, and give each s() its columns in `rows`."""
    splines = {label: kept for label, kept in memory.learned.items() if isinstance(kept, Spline)}
    if not splines:
        return
    used = {part.label for node in plan.all_nodes() for part in node.walk()}
    splines = {label: splines[label] for label in splines if label in used}  # update may drop one
    terms = plan.outline.terms if plan.options.design else ()
    inner = [part for node in plan.nodes("variables") for arg in node.args for part in arg.walk()]
    inner += [part for node in plan.all_nodes((*INPUTS, "subset")) for part in node.walk()]
    for label, spline in splines.items():
        is_inner = any(part.label == label for part in inner)
        if not is_inner and label not in plan.outline.variables:
            continue  # of a formula that this one updates
        if is_inner or [term for term in terms if label in term] != [(label,)]:
            raise FormulaError(
                f"{label} is penalized, so it must be a term of its own in a regression model, "
                "in no interaction or function. Use rcs() or ns(), which have no penalty."
            )
        if spline.ends is None:
            memory.learned[label], basis = spline.fitted_to(label, rows.finite(label))
            rows.columns[label] = Column("number", basis)


def splines_of(recipe: Recipe) -> dict[str, Spline]:
    """By the name of their term."""
    found = {term.name: recipe._coding.memory.learned.get(term.name) for term in recipe.terms}
    return {name: kept for name, kept in found.items() if isinstance(kept, Spline)}


def roughness(recipe: Recipe) -> NDArray[np.float64]:
    """The combinations of the design's coefficients that are penalized, as rows."""
    splines, size = splines_of(recipe), len(recipe.names)
    roots = [
        np.pad(splines[term.name].root, [(0, 0), (term.columns.start, size - term.columns.stop)])
        for term in recipe.terms
        if term.name in splines
    ]
    return np.vstack([np.empty((0, size)), *roots])

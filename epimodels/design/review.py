"""Find what may not mean what was intended in the rows of a fit."""

from collections.abc import Mapping

from epimodels.data.columns import Column
from epimodels.data.levels import Mask, describe_rows
from epimodels.data.text import doubts
from epimodels.design.recipe import Plan
from epimodels.errors import DataError
from epimodels.formula.evaluate import Evaluator


def review(
    plan: Plan, evaluator: Evaluator, undefined: Mapping[str, Mask], counts: Mapping[str, int]
) -> None:
    """Add to the evaluator's warnings. `counts` are those of `undefined` in a larger whole."""
    table = evaluator.table
    for node in plan.outline.removed:
        if node.kind == "name" and not table.find(node.value) and node.value not in evaluator.scope:
            raise evaluator.unknown(node.value)
    tidied = {
        name
        for node in plan.all_nodes()
        if node.kind != "name"
        and any(word in node.label for word in ("lower", "upper", "trimws", "strip"))
        for name in evaluator.sources.get(node.label, ())
    }
    for name, column in table.read.items():
        if column.kind in ("text", "category"):
            found = doubts(name, column)
            evaluator.warnings += found[: column.had_blanks] if name in tidied else found
    for label, gaps in undefined.items():
        where = describe_rows(table.index, gaps, counts.get(label))
        if any(node.label == label for node in plan.all_nodes(("offset", "time"))):
            raise DataError(
                f"{label} is undefined in {where}, as the log of a negative person-time "
                "would be. Correct those rows, or leave them out with subset=."
            )
        evaluator.warnings.append(
            f"{label} has no value in {where} whose data are not missing, as with the log of a "
            "negative number or a value outside the breaks or levels. Those rows are dropped as "
            "missing. If that is meant, leave them out with subset=."
        )


def undefined_rows(
    plan: Plan, evaluator: Evaluator, columns: Mapping[str, Column], subset: Column | None
) -> dict[str, Mask]:
    """The rows in which an expression is missing though its inputs are not, as log(-1) is."""
    found = {}
    for node in plan.all_nodes():
        if node.kind in ("name", "array") or (gaps := columns[node.label].missing()) is None:
            continue
        if any(part.kind == "literal" and part.label.startswith("NA") for part in node.walk()):
            continue
        for name in evaluator.sources[node.label]:
            if (own := evaluator.table.read[name].missing()) is not None:
                gaps = gaps & ~own
        gaps = gaps if subset is None else gaps & (subset.values > 0)
        if gaps.any():
            found[node.label] = gaps
    return found

"""Find what may not mean what was intended in the rows of a fit."""

from collections.abc import Mapping

from epimodels.data.columns import Column
from epimodels.data.floats import may_have_lost_digits
from epimodels.data.levels import Mask, describe_rows
from epimodels.data.text import check_categories_are_a_factor, doubts
from epimodels.design.recipe import Plan
from epimodels.design.rows import Rows
from epimodels.errors import DataError
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.syntax import Node


def review(
    plan: Plan, evaluator: Evaluator, undefined: Mapping[str, Mask], counts: Mapping[str, int]
) -> None:
    """Add to the evaluator's warnings. `counts` are those of `undefined` in a larger whole."""
    table = evaluator.table
    for node in plan.outline.removed:
        if node.kind == "name" and not table.find(node.value) and node.value not in evaluator.scope:
            raise evaluator.unknown(node.value)
    for node in plan.outline.variables.values():
        if node.function == "te" and all(arg.kind == "name" for arg in node.args):
            evaluator.warnings.append(
                f"{node.label} is patsy's te, which here is only the product of the columns, and "
                "not mgcv's smooth surface. For a surface write ns(a, 3) * ns(b, 3)."
            )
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
            evaluator.warnings += [
                d for d in found if name not in tidied or "in case or spaces" not in d
            ]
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


def review_kept(plan: Plan, evaluator: Evaluator, rows: Rows) -> None:
    """Add the warnings about the rows that are used."""
    found = evaluator.warnings
    for label, node in plan.outline.variables.items():
        if node.kind == "name" and (column := rows.columns[label]).kind == "category":
            labelled = bool(plan.value_labels.get(node.value))
            found += filter(None, [check_categories_are_a_factor(label, column.levels, labelled)])
    for node in plan.all_nodes(("strata", "cluster")):
        for name in evaluator.sources[node.label]:
            column = rows.raw[name]
            if column.kind == "number" and may_have_lost_digits(column.values).any():
                found.append(
                    f"{name} holds numbers that are too long for its floating-point type, so "
                    "different identifiers may have been rounded to one. Read it from its source "
                    f'as text or as integers, as with dtype={{"{name}": "Int64"}}.'
                )
    if (early := negative_durations(plan, rows)) is not None and early.any():
        where = "some rows" if evaluator.partial else rows.describe(early)
        found.append(
            f"The time {plan.outline.outcome['stop'].label} is negative in {where}, and is used "
            "as it is. If that is an error or a code for unknown, correct it or make it missing."
        )


def negative_durations(plan: Plan, rows: Rows) -> Mask | None:
    """The rows of Surv(time, event) with a negative time, if such are allowed."""
    labels = plan.outline.outcome_labels
    if plan.options.negative_times != "always" or "stop" not in labels or "start" in labels:
        return None
    return rows.finite(labels["stop"], single=True, role="The time", rough=True) < 0


def _asks_for_gaps(node: Node) -> bool:
    is_na = node.kind == "literal" and node.label.startswith("NA")
    return is_na or node.function == "na_if" or bool({"exclude", "NULL"} & set(node.keywords))


def undefined_rows(
    plan: Plan, evaluator: Evaluator, columns: Mapping[str, Column], subset: Column | None
) -> dict[str, Mask]:
    """The rows in which an expression is missing though its inputs are not, as log(-1) is."""
    found = {}
    for node in plan.all_nodes():
        if node.kind in ("name", "array") or (gaps := columns[node.label].missing()) is None:
            continue
        if any(map(_asks_for_gaps, node.walk())):
            continue
        for name in evaluator.sources[node.label]:
            if (own := evaluator.table.read[name].missing()) is not None:
                gaps = gaps & ~own
        gaps = gaps if subset is None else gaps & (subset.values > 0)
        if gaps.any():
            found[node.label] = gaps
    return found

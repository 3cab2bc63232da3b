"""Change a formula as R's update does, and read it from the rows of an earlier frame."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from epimodels.data.columns import Column
from epimodels.data.table import Table
from epimodels.design.coding import tied
from epimodels.design.contrasts import Learner
from epimodels.design.frame import ModelFrame
from epimodels.design.reading import learn
from epimodels.design.recipe import Options, Plan
from epimodels.design.terms import _Algebra, outline
from epimodels.errors import FormulaError
from epimodels.formula.memory import Memory
from epimodels.formula.scope import Scope
from epimodels.formula.syntax import Node, parse

_DOT = re.compile(r"""(?<![\w.`'")\]])\.(?![\w.])""")


def write_term(labels: Iterable[str]) -> str:
    """A term as a formula must have it, with any condition in brackets."""
    is_bare = {label: parse(label).kind not in ("binary", "unary") for label in labels}
    return ":".join(label if bare else f"({label})" for label, bare in is_bare.items())


class _Update(_Algebra):
    """Takes "." for the `old` right side."""

    old: Node | None = None

    def expand(self, node: Node, adding: bool) -> list[int]:
        if self.old is None or (node.kind, node.value) != ("name", "."):
            return super().expand(node, adding)
        old, self.old = self.old, None
        terms = super().expand(old, adding)
        self.old = old
        return terms


def updated_formula(plan: Plan, change: str) -> str:
    """The formula, term by term, in which "." stands for what the plan has on that side."""
    tree = parse(re.sub(r"^\s*~", ". ~", change)) if isinstance(change, str) else None
    if tree is None or (tree.kind, tree.value) != ("binary", "~"):
        raise FormulaError(f'update takes a formula, as in ". ~ . + age"; got {change!r}.')
    response, old = parse(plan.formula).args
    left = response.label
    if tree.args[0].label != ".":
        left = _DOT.sub(lambda _: write_term([response.label]), tree.args[0].label)
    known = plan.outline.variables.values()
    dot = [str(node.value) for node in (*known, *plan.outline.removed) if node.kind == "name"]
    algebra = _Update(dot, "|" in plan.options.specials)
    algebra.old = old
    terms = algebra.labelled(algebra.expand(tree.args[-1], True))
    used = {label for term in terms for label in term}
    before = {node.label for node in old.walk()} | set(plan.outline.variables)
    for label in algebra.nodes.keys() - used - before - {n.label for n in plan.outline.removed}:
        raise FormulaError(f"{label} cannot be removed, as it is no term of {plan.formula!r}.")
    right = " + ".join(map(write_term, terms)) or "1"
    return f"{left} ~ {right}{'' if algebra.intercept else ' - 1'}"


class _Relearner(Learner):
    """Keeps what the `known` expressions learned, which may have been from more rows."""

    known: set[str]

    def _value(self, node: Node, *, setting: bool = False) -> Any:
        if not self.learning or node.label not in self.known:
            return super()._value(node, setting=setting)
        self.learning = False
        value = super()._value(node, setting=setting)
        self.learning = True
        return value


def reread(
    frame: ModelFrame, formula: str, columns: Mapping[str, Column], scope: Scope, options: Options
) -> ModelFrame:
    """Another formula on the frame's rows and raw columns, and further `columns` of those rows."""
    coding, table = frame.recipe._coding, Table(frame.data)
    plan, memory = coding.plan, coding.memory
    table.read.update({**columns, **frame._raw})
    arguments = {role: node for role, node in plan.arguments.items() if role != "subset"}
    new = replace(
        plan,
        formula=formula,
        outline=outline(formula, (), options.specials),
        options=options,
        arguments=arguments,
    )
    used = {part.label for node in new.all_nodes() for part in node.walk()}
    if frame.n < len(frame.full_index) and (whole := used & memory.not_rowwise):
        raise FormulaError(
            f"{min(whole)} depends on rows that the fit did not keep. Make it a column of the data."
        )
    copied = Memory(dict(memory.constants), dict(memory.learned), set(memory.outside))
    evaluator = _Relearner(table, copied, scope)
    evaluator.known = set(memory.constants) | {
        part.label
        for node in plan.all_nodes()
        for part in node.walk()
        if part.kind != "name" and not any(p.label in memory.not_rowwise for p in part.walk())
    }
    found = tied(learn(new, evaluator, {}))
    rows, parts = found.positions, dict[str, Any]()
    if frame.weights is not None:  # as a resample has them
        parts["weights"] = frame.weights[rows]
    if frame.cluster and found.cluster and frame.cluster.name == found.cluster.name:
        parts["cluster"] = frame.cluster.take(rows)
    return replace(
        found,
        full_index=frame.full_index,
        n_missing=frame.n_missing + found.n_missing,
        _positions=frame.positions[rows],
        **parts,
    )

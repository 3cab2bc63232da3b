"""Expand a formula into its response, terms and special terms, in R's order."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import patsy

from epimodels.errors import FormulaError
from epimodels.formula.syntax import Node, name_node, parse

SPECIALS = ("strata", "cluster", "offset")
_TERM_OPERATORS = ("+", "-", "*", "/", ":", "^", "%in%")
_NO_VARIABLE = "none"  # stands in for 0 and 1, whose meaning in parentheses differs in patsy


@dataclass(frozen=True)
class Outline:
    """What a formula says, before any data are read.

    `outcome` holds the response's expressions by role: "value"; "cases" and "noncases"; or
    "start", "stop" and "status". `terms` holds labels of `variables` and of `strata`.
    """

    response: Node
    outcome: dict[str, Node]
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    variables: dict[str, Node]
    strata: tuple[Node, ...]
    cluster: Node | None
    offsets: tuple[Node, ...]
    removed: tuple[Node, ...]


def outline(formula: str, columns: Collection[str], specials: Collection[str]) -> Outline:
    """Read a formula. `columns` gives "." its meaning, and `specials` are the ones allowed."""
    if not isinstance(formula, str):
        raise FormulaError(
            f'The formula comes first, as text such as "y ~ x"; got a {type(formula).__name__}.'
        )
    return _outline(formula, tuple(columns) if _has_dot(formula) else (), tuple(specials))


def column_names(node: Node, columns: Collection[str]) -> list[str]:
    """The columns that an expression may read."""
    found = []
    for part in node.walk():
        if part.function == "Q" and len(part.args) == 2:
            found.append(str(part.args[1].value))
        elif part.kind == "name":
            name = part.value
            while name not in columns and "." in name:
                name = name.rpartition(".")[0]
            found.append(name)
    return [name for name in dict.fromkeys(found) if name in columns]


@lru_cache(maxsize=512)
def _has_dot(formula: str) -> bool:
    return any(node.kind == "name" and node.value == "." for node in parse(formula).walk())


@lru_cache(maxsize=512)
def _outline(formula: str, columns: tuple[str, ...], specials: tuple[str, ...]) -> Outline:
    tree = parse(formula)
    if tree.kind != "binary" or tree.value != "~" or tree.args[0].value == "~":
        raise FormulaError(f'{formula!r} needs an outcome, one ~ and terms, as in "y ~ x".')
    response, right = tree.args
    in_response = column_names(response, columns)
    algebra = _Algebra([name for name in columns if name not in in_response])
    terms = algebra.expand(right)
    if (response.label,) in terms:
        raise FormulaError(f"{response.label} is on both sides of {formula!r}. Remove one.")
    used = {label for term in terms for label in term}
    nodes = {label: node for label, node in algebra.nodes.items() if label in used}
    found = {kind: [n for n in nodes.values() if n.function == kind] for kind in SPECIALS}
    _check_specials(found, terms, specials)
    left_out = {node.label for node in found["cluster"] + found["offset"]}
    return Outline(
        response=response,
        outcome=_outcome(response),
        terms=tuple(term for term in terms if term[0] not in left_out),
        intercept=algebra.intercept,
        variables={label: n for label, n in nodes.items() if n.function not in SPECIALS},
        strata=tuple(found["strata"]),
        cluster=found["cluster"][0].args[1] if found["cluster"] else None,
        offsets=tuple(node.args[1] for node in found["offset"]),
        removed=tuple(node for label, node in algebra.nodes.items() if label not in used),
    )


def _check_specials(
    found: dict[str, list[Node]], terms: list[tuple[str, ...]], allowed: Collection[str]
) -> None:
    for kind, nodes in found.items():
        for node in nodes:
            if kind not in allowed:
                raise FormulaError(f"{node.label}: {kind}() cannot be used here. Remove the term.")
            if len(node.args) < 2 or any(node.keywords):
                raise FormulaError(f"{node.label}: {kind}() takes variables, and no options.")
            if kind != "strata" and len(node.args) > 2:
                raise FormulaError(f"{node.label}: {kind}() takes one variable.")
            crossed = any(node.label in term and len(term) > 1 for term in terms)
            if crossed and kind != "strata":
                raise FormulaError(f"{node.label} cannot be in an interaction. Add it with +.")
            if crossed and len(nodes) > 1:
                raise FormulaError(
                    f"{node.label} can be in an interaction only as the one strata() term. "
                    "Join the terms as strata(a, b)."
                )
    if len(found["cluster"]) > 1:
        raise FormulaError("A formula can have only one cluster() term. Keep the widest.")


def _outcome(response: Node) -> dict[str, Node]:
    if response.function not in ("cbind", "Surv"):
        return {"value": response}
    given = list(zip(response.keywords, response.args[1:], strict=True))
    if response.function == "cbind":
        if len(given) != 2:
            raise FormulaError(f"{response.label}: write two counts, as cbind(cases, noncases).")
        return {"cases": given[0][1], "noncases": given[1][1]}
    named = {keyword: node for keyword, node in given if keyword}
    kind = named.pop("type", None)
    free = [role for role in ("time", "time2", "event") if role not in named]
    unnamed = [node for keyword, node in given if not keyword]
    named |= dict(zip(free, unnamed, strict=False))
    parts = [named.pop(role) for role in ("time", "time2", "event") if role in named]
    expected = "counting" if len(parts) == 3 else "right"
    if named or not parts or len(unnamed) > len(free) or (kind and kind.value != expected):
        raise FormulaError(
            f"{response.label}: write Surv(time, event) or Surv(start, stop, event). "
            "Other kinds of censoring are not supported."
        )
    roles = ("start", "stop", "status") if len(parts) == 3 else ("stop", "status")
    return dict(zip(roles, parts, strict=False))


class _Algebra:
    """Hands the right side to patsy with a number in place of each variable."""

    def __init__(self, dot: list[str]) -> None:
        self.dot = dot
        self.intercept = True
        self.nodes: dict[str, Node] = {}
        self.numbers: dict[str, int] = {}

    def expand(self, right: Node) -> list[tuple[str, ...]]:
        expanded = patsy.ModelDesc.from_formula("0 + " + self.write(right, True)).rhs_termlist
        labels = list(self.nodes)
        codes = [[factor.code for factor in term.factors] for term in expanded]
        terms = [sorted(int(c[1:]) for c in term) for term in codes if _NO_VARIABLE not in term]
        return [tuple(labels[k] for k in term) for term in sorted(terms, key=len)]

    def write(self, node: Node, adding: bool) -> str:
        if node.kind == "group":
            return self.write(node.args[0], adding)
        if node.kind == "literal":
            if node.value not in (0, 1):
                raise FormulaError(
                    f"{node.label} is not a term. Arithmetic goes inside I(), as in I(2 * x), "
                    "and a name with spaces between backticks."
                )
            self.intercept = bool(node.value) == adding
            return _NO_VARIABLE
        if node.kind == "name" and node.value == ".":
            return _sum([self.variable(name_node(name)) for name in self.dot])
        if node.kind == "unary" and node.value in ("+", "-"):
            inner = self.write(node.args[0], adding == (node.value == "+"))
            return f"({_NO_VARIABLE} {node.value} {inner})"
        if node.kind == "binary" and node.value in _TERM_OPERATORS:
            return self.operation(node, adding)
        if node.kind in ("binary", "unary") and (
            node.value in ("|", "~") or any(arg.value in ("+", "*", ":") for arg in node.args)
        ):
            raise FormulaError(
                f"It is unclear how far {node.value} reaches in {node.label}. Put the condition "
                "inside I(), as in I(age > 50). Random effects are not supported."
            )
        return self.variable(node)

    def operation(self, node: Node, adding: bool) -> str:
        if node.value == "+":  # a loop, since a sum can have more terms than Python has stack
            summands = []
            while node.kind == "binary" and node.value == "+":
                node, last = node.args
                summands.append(last)
            return _sum([self.write(part, adding) for part in [node, *reversed(summands)]])
        left, right = self.write(node.args[0], adding), node.args[1]
        if node.value == "^":
            if right.kind != "literal" or not isinstance(right.value, int) or right.value < 1:
                raise FormulaError(
                    f"In {node.label}, ^ crosses terms and takes a whole number. "
                    f"For a power, write I({node.label})."
                )
            return f"({left} ** {right.value})"
        other = self.write(right, adding != (node.value == "-"))
        if node.value == "%in%":
            if right.function == "c":
                raise FormulaError(f"Between terms, %in% means nesting. Write I({node.label}).")
            outer = patsy.ModelDesc.from_formula(other).rhs_termlist
            return f"({left}:{':'.join(f.code for term in outer for f in term.factors)})"
        return f"({left} {node.value} {other})"

    def variable(self, node: Node) -> str:
        self.nodes.setdefault(node.label, node)
        return f"v{self.numbers.setdefault(node.label, len(self.numbers))}"


def _sum(parts: list[str]) -> str:
    """A balanced sum, because patsy recurses once for each level."""
    if len(parts) < 2:
        return parts[0] if parts else _NO_VARIABLE
    half = len(parts) // 2
    return f"({_sum(parts[:half])} + {_sum(parts[half:])})"

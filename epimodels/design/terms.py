"""Expand a formula into its response, terms and special terms, in R's order."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sized
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import accumulate
from operator import or_
from typing import Any, TypeVar

import epimodels.design.layout as layout
from epimodels.errors import DataError, FormulaError
from epimodels.formula.arguments import abbreviated, match
from epimodels.formula.censoring import INTERVAL
from epimodels.formula.syntax import Node, name_node, parse

T = TypeVar("T", bound=Sized)

SPECIALS = ("strata", "cluster", "offset")
_MAX_PAIRS = 2_000_000
_TERM_OPERATORS = ("+", "-", "*", "/", ":", "^", "%in%")
# How many variables each type of Surv() takes.
_SURV_PARTS = {"right": (1, 2), "counting": (3,), "mstate": (1, 2, 3)}
_SURV_PARTS |= {"left": (2,), "interval": (3,), "interval2": (2,)}


@dataclass(frozen=True)
class Outline:
    """What a formula says, before any data are read.

    `outcome` holds the response's expressions by role: "value"; "cases" and "noncases"; "start",
    "stop" and "status"; or "interval". `terms` holds labels of `variables` and of `strata`.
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
    has_frailty: bool = False  # then `cluster` is its variable

    @property
    def outcome_labels(self) -> dict[str, str]:
        return {role: node.label for role, node in self.outcome.items()}

    @property
    def coded_outcome(self) -> Node | None:
        """The part of the response that may be a factor."""
        return self.outcome.get("value") or self.outcome.get("status")


def outline(formula: str, columns: Collection[str], specials: Collection[str]) -> Outline:
    """Read a formula. `columns` gives "." its meaning, and `specials` are the ones allowed."""
    if not isinstance(formula, str):
        raise FormulaError(
            f'The formula comes first, as text such as "y ~ x"; got a {type(formula).__name__}.'
        )
    return _outline(formula, tuple(columns) if _has_dot(formula) else (), tuple(specials))


def possible_columns(nodes: Iterable[Node], columns: Collection[str]) -> list[str]:
    """The names by which expressions may read columns: age.mean() may mean age."""
    names: list[str] = []
    parts = [part for node in nodes for part in node.walk()]
    called = Counter(part.function for part in parts)  # s(x) reads no column s
    for part in parts:
        if part.function == "Q" and len(part.args) == 2:
            names += [str(part.args[1].value)] if part.args[1].kind == "literal" else columns
        elif part.kind == "name":
            is_called, called[part.value] = called[part.value] > 0, called[part.value] - 1
            pieces = part.value.split(".")
            if is_called:
                pieces.pop()
            elif part.value in columns:
                pieces = [part.value]
            names += accumulate(pieces, "{}.{}".format)
    return names


@lru_cache(maxsize=512)
def _has_dot(formula: str) -> bool:
    return any(node.kind == "name" and node.value == "." for node in parse(formula).walk())


@lru_cache(maxsize=512)
def _outline(formula: str, columns: tuple[str, ...], specials: tuple[str, ...]) -> Outline:
    tree = parse(formula)
    if tree.kind != "binary" or tree.value != "~" or tree.args[0].value == "~":
        raise FormulaError(f'{formula!r} needs an outcome, one ~ and terms, as in "y ~ x".')
    response, right = tree.args
    in_response = possible_columns([response], columns)
    algebra = _Algebra([name for name in columns if name not in in_response], "|" in specials)
    terms = algebra.labelled(_within_limit(algebra.expand(right, True), layout.MAX_COLUMNS))
    if (response.label,) in terms:
        raise FormulaError(f"{response.label} is on both sides of {formula!r}. Remove one.")
    used = {label for term in terms for label in term}
    nodes = {label: node for label, node in algebra.nodes.items() if label in used}
    frailties = [n for n in nodes.values() if n.function.partition(".")[0] == "frailty"]
    nodes |= {node.label: _as_cluster(node, specials) for node in frailties}
    found = {kind: [n for n in nodes.values() if n.function == kind] for kind in SPECIALS}
    if frailties and len(found["cluster"]) > 1:
        raise FormulaError("A formula can have one frailty() term or one cluster() term, not two.")
    _check_specials(found, terms, specials)
    left_out = {node.label for node in found["cluster"] + found["offset"]}
    return Outline(
        response=response,
        outcome=_outcome(response),
        terms=tuple(term for term in terms if term[0] not in left_out),
        intercept=algebra.intercept,
        variables={
            label: _timed(n) if n.function == "tt" and "tt" in specials else n
            for label, n in nodes.items()
            if n.function not in SPECIALS
        },
        strata=tuple(found["strata"]),
        cluster=found["cluster"][0].args[1] if found["cluster"] else None,
        offsets=tuple(node.args[1] for node in found["offset"]),
        removed=tuple(node for label, node in algebra.nodes.items() if label not in used),
        has_frailty=bool(frailties),
    )


def _as_cluster(node: Node, specials: Collection[str]) -> Node:
    """frailty(id), which from here on is read as cluster(id) is."""
    if "frailty" not in specials:
        raise FormulaError(
            f"{node.label}: only CoxPH takes a frailty. Use cluster() for robust errors, or "
            "em.Mixed for a random intercept."
        )
    options = zip(node.keywords[1:], node.args[2:], strict=True)
    is_gamma = all("distribution".startswith(key) and arg.value == "gamma" for key, arg in options)
    if len(node.args) < 2 or node.function not in ("frailty", "frailty.gamma") or not is_gamma:
        raise FormulaError(
            f"{node.label}: write frailty(id). It is always gamma, and its variance is estimated."
        )
    return Node("call", node.label, None, (name_node("cluster"), node.args[1]), ("",))


def _timed(node: Node) -> Node:
    """tt(x) is read as the number x, which the model then changes with time."""
    if len(node.args) != 2 or any(node.keywords):
        raise FormulaError(f"{node.label}: tt() takes one variable. Give its function as tt=.")
    number = Node("binary", f"1 * ({node.label})", "*", (Node("literal", "1", 1), node.args[1]))
    return Node("call", node.label, None, (name_node("I"), number), ("",))


def _check_specials(
    found: dict[str, list[Node]], terms: list[tuple[str, ...]], allowed: Collection[str]
) -> None:
    for kind, nodes in found.items():
        for node in nodes:
            if kind not in allowed and not node.label.startswith("(1 |"):
                other = ", or adjust for it with factor()" * (kind == "strata")
                raise FormulaError(
                    f"{node.label}: {kind}() cannot be used here. Remove the term{other}."
                )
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
    return _survival_outcome(response)


def _surv(step: Any, time: Any, time2: Any = None, event: Any = None, type_: Any = None) -> None:
    """The parameters of Surv(), for matching its arguments."""


def _survival_outcome(response: Node) -> dict[str, Node]:
    named = {role: response.args[k + 1] for role, k in match(response, _surv)[0].items()}
    typed = named.pop("type_", None)
    parts = list(named.values())
    kinds = abbreviated(str(typed.value), list(_SURV_PARTS)) if typed else ["mstate"]
    if len(kinds) != 1 or len(parts) not in _SURV_PARTS[kinds[0]]:
        raise FormulaError(
            f"{response.label}: write Surv(time, event), Surv(start, stop, event) for late entry, "
            'or Surv(left, right, type = "interval2") for an event between two times.'
        )
    if kinds[0] in ("left", "interval", "interval2"):
        args = (name_node(INTERVAL), Node("literal", kinds[0], kinds[0]), *parts)
        return {"interval": Node("call", response.label, None, args, ("",) * (len(parts) + 1))}
    roles = ("start", "stop", "status") if len(parts) == 3 else ("stop", "status")
    return dict(zip(roles, parts, strict=False))


class _Algebra:
    """Expands the right side. A term is an integer, with one bit set for each of its variables."""

    def __init__(self, dot: list[str], takes_random: bool) -> None:
        self.dot, self.takes_random = dot, takes_random
        self.intercept = True
        self.nodes: dict[str, Node] = {}
        self.bits: dict[str, int] = {}

    def labelled(self, terms: list[int]) -> list[tuple[str, ...]]:
        labels = list(self.nodes)
        return [tuple(labels[k] for k in _set_bits(t)) for t in sorted(terms, key=int.bit_count)]

    def expand(self, node: Node, adding: bool) -> list[int]:
        if node.kind == "group":
            if self.takes_random and (node.args[0].kind, node.args[0].value) == ("binary", "|"):
                return [self.variable(self.random_intercept(node.args[0]))]
            return self.expand(node.args[0], adding)
        if node.kind == "literal":
            if node.value not in (0, 1):
                raise FormulaError(
                    f"{node.label} is not a term. Arithmetic goes inside I(), as in I(2 * x), "
                    "and a name with spaces between backticks."
                )
            self.intercept = bool(node.value) == adding
            return []
        if node.kind == "name" and node.value == ".":
            return [self.variable(name_node(name)) for name in self.dot]
        if node.kind == "unary" and node.value in ("+", "-"):
            inner = self.expand(node.args[0], adding == (node.value == "+"))
            return inner if node.value == "+" else []
        if node.kind == "binary" and node.value in _TERM_OPERATORS:
            first, operations = node.chain(_TERM_OPERATORS)
            terms = dict.fromkeys(self.expand(first, adding))
            for operation in operations:
                if operation.value == "+":
                    terms |= dict.fromkeys(self.expand(operation.args[1], adding))
                elif operation.value == "-":
                    for term in self.expand(operation.args[1], not adding):
                        terms.pop(term, None)
                else:
                    terms = dict.fromkeys(self.operate(list(terms), operation, adding))
            return list(terms)
        if node.kind in ("binary", "unary") and (
            node.value in ("|", "~") or any(arg.value in ("+", "*", ":") for arg in node.args)
        ):
            raise FormulaError(
                f"It is unclear how far {node.value} reaches in {node.label}. Put the condition "
                "inside I(), as in I(age > 50). Random effects, as (1 | id), need em.Mixed."
            )
        if node.function == "offset" and not adding and node.label not in self.nodes:
            raise FormulaError(  # R would add it, and to leave it out is never what is meant
                f"{node.label} follows a minus, which removes a term and does not subtract it. "
                "To subtract an offset, write + offset(-x)."
            )
        return [self.variable(node)]

    def operate(self, left: list[int], node: Node, adding: bool) -> list[int]:
        symbol, operand = node.value, node.args[1]
        if symbol == "^":
            if operand.kind != "literal" or not isinstance(operand.value, int) or operand.value < 1:
                raise FormulaError(
                    f"In {node.label}, ^ crosses terms and takes a whole number. "
                    f"For a power, write I({node.label})."
                )
            terms = left
            for _ in range(min(operand.value, len(left)) - 1):
                terms = list(dict.fromkeys(terms + _crossed(left, terms)))
            return terms
        if symbol == "%in%" and operand.function == "c":
            raise FormulaError(f"Between terms, %in% means nesting. Write I({node.label}).")
        right = self.expand(operand, adding)
        if symbol == "/":
            return left + _crossed([reduce(or_, left, 0)], right)
        if symbol == "%in%":
            return _crossed(left, [reduce(or_, right, 0)])
        return _crossed(left, right) if symbol == ":" else left + right + _crossed(left, right)

    def random_intercept(self, node: Node) -> Node:
        """(1 | group), which from here on is read as cluster(group) is."""
        (left, group), label = node.args, f"({node.label})"
        if left.label != "1":
            raise FormulaError(
                f"{label}: random slopes are not supported. Write (1 | {group.label}), or use "
                "em.GEE, whose errors hold whatever the correlation within clusters."
            )
        others = [known for known in self.nodes if known.startswith("(1 |") and known != label]
        if others or (group.kind == "binary" and group.value in ("/", "+", "*")):
            raise FormulaError(
                f"{' + '.join([*others, label])}: a second grouping, nested or crossed, is not "
                "supported. Keep one, and make the other a factor if it has few levels. Or use "
                "em.GEE with the widest grouping as the cluster."
            )
        if group.kind == "binary" and group.value == ":":
            raise FormulaError(f"{label}: join the variables as in (1 | interaction(a, b)).")
        return Node("call", label, None, (name_node("cluster"), group), ("",))

    def variable(self, node: Node) -> int:
        self.nodes.setdefault(node.label, node)
        return self.bits.setdefault(node.label, 1 << len(self.bits))


def _crossed(left: list[int], right: list[int]) -> list[int]:
    if len(left) * len(right) > _MAX_PAIRS:
        raise _too_many(f"crosses {len(left):,} terms with {len(right):,} terms or more")
    terms: dict[int, None] = {}
    for a in left:
        terms |= dict.fromkeys(a | b for b in right)
        _within_limit(terms, 4 * layout.MAX_COLUMNS)  # some may yet be removed
    return list(terms)


def _within_limit(terms: T, limit: int) -> T:
    if len(terms) > limit:
        raise _too_many(f"expands to {len(terms):,} terms or more")
    return terms


def _too_many(cause: str) -> DataError:
    return DataError(
        f"The formula {cause}, and the limit is {layout.MAX_COLUMNS:,} columns. Use fewer "
        "variables or fewer interactions: (a + b + c)^2 has only pairs, where a * b * c has all."
    )


def _set_bits(term: int) -> Iterator[int]:
    while term:
        yield (term & -term).bit_length() - 1
        term &= term - 1

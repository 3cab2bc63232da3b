"""Read R expressions, with a few of Python's spellings, and write them back as R does."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NoReturn

from epimodels.data.labels import NAME, name_label, number_label, quote
from epimodels.errors import FormulaError


@dataclass(frozen=True)
class Node:
    """One step of an expression. `label` is the whole subexpression as R deparses it.

    A "call", "index" or "attribute" has what it acts on as its first argument. `keywords` names
    the other arguments of a call, with "" for a positional one.
    """

    kind: str
    label: str
    value: Any = None
    args: tuple["Node", ...] = ()
    keywords: tuple[str, ...] = ()

    @property
    def function(self) -> str:
        """The name that this node calls, or "" if it calls none."""
        named = self.kind == "call" and self.args[0].kind == "name"
        return str(self.args[0].value) if named else ""

    def walk(self) -> list["Node"]:
        """This node and all those under it, from left to right."""
        found, waiting = [], [self]
        while waiting:
            found.append(waiting.pop())
            waiting += reversed(found[-1].args)
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        if self.kind != "binary":
            return Node, (self.kind, self.label, self.value, self.args, self.keywords)
        first, operations = self.chain()
        return _joined, (first, [(node.value, node.args[1]) for node in operations])

    def chain(self, symbols: Collection[str] | None = None) -> tuple["Node", list["Node"]]:
        """The first operand and each operation of a + b - c, which may be too long to recurse."""
        first, operations = self, []
        while first.kind == "binary" and (symbols is None or first.value in symbols):
            operations.append(first)
            first = first.args[0]
        return first, operations[::-1]


COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# How tightly each operator binds, in R's order.
_BINDING = {"~": 1, "|": 2, "&": 3, "in": 5, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11}
_BINDING |= dict.fromkeys(COMPARISONS, 5) | dict.fromkeys(("%in%", "%%", "%/%"), 8)
_PIPES = ("|>", "%>%")
_BINDING |= {"%": 7, "//": 7} | dict.fromkeys(_PIPES, 8)
_PREFIX = {"!": 4, "-": 10, "+": 10, "~": 10}
_SPELLINGS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!", "in": "in"}
_FROM_PYTHON = {"%": "%%", "//": "%/%", "in": "%in%"}
_UNSPACED = ("/", "^", ":", "%%", "%/%")
_LITERALS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "Inf": math.inf}
_LITERALS |= dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), math.nan)
_NOTHING = ("NULL", "None")
_ESCAPES = {"n": "\n", "t": "\t"}

_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    |(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    |(?P<quoted>`(?:\\.|[^`\\])+`)
    |(?P<name>{NAME.pattern})
    |(?P<symbol>%(?:in|n[a-z]*in|like|between|[/>*]|)%|\|>|\*\*|//|&&|\|\||[=!<>]=|:::?|[-+*/^:~!&|<>=%(),$\[\]{{}}])""",
    re.VERBOSE,
)


def name_node(name: str) -> Node:
    return Node("name", name_label(name), name)


@lru_cache(maxsize=512)
def parse(text: str) -> Node:
    """The tree of an expression or formula."""
    parser = _Parser(text)
    try:
        node = parser.expression(0)
    except RecursionError:
        parser.fail("It is nested too deeply. Compute a part of it as a column of the data.")
    if parser.kind != "end":
        parser.fail("A name with spaces or signs goes between backticks: `like this`.")
    return node


def _joined(left: Node, operations: list[tuple[str, Node]]) -> Node:
    for symbol, right in operations:
        gap = "" if symbol in _UNSPACED else " "
        left = Node("binary", f"{left.label}{gap}{symbol}{gap}{right.label}", symbol, (left, right))
    return left


def _piped(value: Node, symbol: str, target: Node) -> Node:
    """x |> f(y) is f(x, y)."""
    callee, *args = target.args if target.kind == "call" else [target]
    label = f"{value.label} {symbol} {target.label}"
    return Node("call", label, None, (callee, value, *args), ("", *target.keywords))


def _unquote(token: str) -> str:
    return re.sub(r"""\\([\\"'`nt])""", lambda m: _ESCAPES.get(m[1], m[1]), token[1:-1])


class _Parser:
    """Precedence climbing over one token of look-ahead: `kind` and `token`."""

    def __init__(self, text: str) -> None:
        self.text, self.start, self.end = text, 0, 0
        self.kind, self.token = "", ""
        self.advance()

    def fail(self, remedy: str) -> NoReturn:
        place = f"at {self.text[self.start :][:20]!r}" if self.kind != "end" else "at its end"
        raise FormulaError(f"Cannot read {self.text!r} {place}. {remedy}")

    def advance(self) -> str:
        passed, self.kind = self.token, "space"
        while self.kind == "space":
            self.start = self.end
            if self.start == len(self.text):
                self.kind, self.token = "end", ""
                return passed
            match = _TOKEN.match(self.text, self.start)
            if match is None:
                self.fail("Quotation marks must be straight and closed; odd names need backticks.")
            self.kind, self.token, self.end = str(match.lastgroup), match[0], match.end()
        if self.token in _SPELLINGS:
            self.kind, self.token = "symbol", _SPELLINGS[self.token]
        return passed

    def accept(self, symbol: str) -> bool:
        return self.token == symbol and bool(self.advance())

    def expect(self, symbol: str) -> None:
        if self.token == "=":
            self.fail("To compare, write ==.")
        if not self.accept(symbol):
            self.fail(f"A {symbol!r} or an operator is missing.")

    def expression(self, floor: int) -> Node:
        left = self.operand()
        while _BINDING.get(self.token, 0) > floor:
            if self.token in COMPARISONS and left.kind == "binary" and left.value in COMPARISONS:
                self.fail("Comparisons cannot be chained: write a < x & x < b.")
            symbol = self.advance()
            right = self.expression(_BINDING[symbol] - (symbol == "^"))
            if symbol in _PIPES:
                left = _piped(left, symbol, right)
            else:
                left = _joined(left, [(_FROM_PYTHON.get(symbol, symbol), right)])
        if self.token[:1] == "%" and self.token not in _BINDING:
            self.fail("That operator is not known. For the opposite of %in%, write !(x %in% y).")
        if self.token == "=" and floor == 0:
            self.fail("To compare, write ==.")
        return left

    def operand(self) -> Node:
        if self.token in _PREFIX:
            symbol = self.advance()
            inner = self.expression(_PREFIX[symbol])
            return Node("unary", symbol + inner.label, symbol, (inner,))
        node = self.atom()
        while True:
            if self.accept("("):
                args, keywords, label = self.arguments(")")
                node = Node("call", f"{node.label}({label})", None, (node, *args), keywords)
            elif self.accept("["):
                if self.token == ",":
                    self.fail('For scale(x)[, 1] write scale(x), and for data[, "x"] write x.')
                key = self.expression(0)
                self.expect("]")
                node = Node("index", f"{node.label}[{key.label}]", None, (node, key))
            elif self.accept("$"):
                field = self.atom()
                key = Node("literal", quote(str(field.value)), field.value)
                node = Node("index", f"{node.label}${field.label}", None, (node, key))
            elif self.kind == "name" and self.token.startswith(".") and len(self.token) > 1:
                path = self.advance()
                node = Node("attribute", node.label + path, path[1:], (node,))
            else:
                return node

    def atom(self) -> Node:
        kind, token = self.kind, self.token
        if self.accept("("):
            args, keywords, label = self.arguments(")")
            if any(keywords):
                self.fail("To compare, write ==.")
            return Node("group" if len(args) == 1 else "list", f"({label})", None, args)
        if self.accept("["):
            args, _, label = self.arguments("]")
            return Node("list", f"[{label}]", None, args)
        if self.accept("{"):
            return self.mapping()
        if kind in ("symbol", "end"):
            self.fail("A variable or a value is missing.")
        self.advance()
        if kind == "number":
            digits = token.rstrip("L")
            is_long = digits.isdigit() and int(digits) != float(digits)  # an identifier
            label = digits if token.endswith("L") or is_long else number_label(float(digits))
            return Node("literal", label, int(digits) if digits.isdigit() else float(digits))
        if kind == "text":
            return Node("literal", quote(_unquote(token)), _unquote(token))
        if token in _LITERALS or token in _NOTHING:
            return Node("literal", token, _LITERALS.get(token))
        if self.token in ("::", ":::"):  # a package's name changes only the label
            prefix, inner = token + self.advance(), self.atom()
            return Node(inner.kind, prefix + inner.label, inner.value)
        return name_node(_unquote(token) if kind == "quoted" else token)

    def arguments(self, closing: str) -> tuple[tuple[Node, ...], tuple[str, ...], str]:
        args, keywords, labels = [], [], []
        while not self.accept(closing):
            node, keyword, prefix = self.expression(1), "", ""
            if node.kind in ("name", "literal") and self.accept("="):
                keyword = node.value if isinstance(node.value, str) else node.label
                prefix = "`NULL` = " if keyword == "NULL" else f"{node.label} = "
                node = self.expression(1)
            if self.accept("~"):  # as in case_when()
                node = _joined(node, [("~", self.expression(1))])
            args.append(node)
            keywords.append(keyword)
            labels.append(prefix + node.label)
            if not self.accept(","):
                self.expect(closing)
                break
        return tuple(args), tuple(keywords), ", ".join(labels)

    def mapping(self) -> Node:
        args: list[Node] = []
        labels = []
        while not self.accept("}"):
            key = self.expression(_BINDING[":"])
            self.expect(":")
            args += [key, self.expression(1)]
            labels.append(f"{key.label}: {args[-1].label}")
            self.accept(",")
        return Node("mapping", "{" + ", ".join(labels) + "}", None, tuple(args))

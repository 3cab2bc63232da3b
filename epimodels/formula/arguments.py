"""Match a call's arguments to a function's parameters, as R does."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from epimodels.errors import FormulaError
from epimodels.formula.syntax import Node


@dataclass(frozen=True)
class Signature:
    """A function's parameters after its `Step`, by their names in R: those before any dots, and
    those that only a name can reach."""

    leading: dict[str, str]
    has_dots: bool
    named: dict[str, str]
    required: tuple[str, ...]


@cache
def signature(function: Callable[..., Any]) -> Signature:
    _, *parameters = inspect.signature(function).parameters.values()
    by_name = {p.name.rstrip("_").replace("_", "."): p for p in parameters}
    leading = {name: p.name for name, p in by_name.items() if p.kind == p.POSITIONAL_OR_KEYWORD}
    return Signature(
        leading=leading,
        has_dots=any(p.kind == p.VAR_POSITIONAL for p in parameters),
        named={name: p.name for name, p in by_name.items() if p.kind == p.KEYWORD_ONLY},
        required=tuple(name for name in leading if by_name[name].default is by_name[name].empty),
    )


def match(call: Node, function: Callable[..., Any]) -> tuple[dict[str, int], list[int]]:
    """Which argument goes to each of Python's parameters, in their order, and which to the dots.

    Whole names are matched first, then abbreviations, and then the rest by position.
    """
    own = signature(function)
    parameters = own.leading | own.named
    spelled = [keyword.replace("_", ".") for keyword in call.keywords]
    taken = {name: spelled.index(name) for name in parameters if name in spelled}
    dots = []
    for k, keyword in enumerate(spelled):
        if not keyword or k in taken.values():
            continue
        free = [] if own.has_dots else [name for name in parameters if name not in taken]
        if len(meant := abbreviated(keyword, free)) == 1:
            taken[meant[0]] = k
        elif own.has_dots:
            dots.append(k)
        else:
            problem = "is ambiguous" if meant else "is not known, or is given twice"
            raise _mismatch(call, f"the argument {call.keywords[k]} {problem}", own)
    unnamed = [k for k, keyword in enumerate(spelled) if not keyword]
    free = [name for name in own.leading if name not in taken]
    if len(unnamed) > len(free) and not own.has_dots:
        raise _mismatch(call, "there are too many arguments without a name", own)
    taken |= dict(zip(free, unnamed, strict=False))
    if lacking := [name for name in own.required if name not in taken]:
        raise _mismatch(call, f"the argument {lacking[0]} is missing", own)
    matched = {python: taken[name] for name, python in parameters.items() if name in taken}
    return matched, sorted(dots + unnamed[len(free) :])


def abbreviated(start: str, names: Sequence[str]) -> list[str]:
    """The names that `start` may stand for."""
    return [start] if start in names else [name for name in names if name.startswith(start)]


def _mismatch(call: Node, problem: str, own: Signature) -> FormulaError:
    names = [*own.leading, *["..."] * own.has_dots, *(f"{name} =" for name in own.named)]
    return FormulaError(f"In {call.label}, {problem}. Write {call.function}({', '.join(names)}).")

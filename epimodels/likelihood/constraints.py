"""Reads terms, linear constraints and contrasts as users write them."""

import ast
import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import FormulaError
from epimodels.estimate import FloatArray
from epimodels.likelihood.problem import Term

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SIGN = r"\s+|==|[-+*/(),=]"


@dataclass(frozen=True)
class Linear:
    """The quantities ``matrix @ params + constants``, each with a label."""

    matrix: FloatArray
    constants: FloatArray
    labels: list[str]


def find_term(text: str, terms: Sequence[Term]) -> Term | None:
    """The term that `text` names, whatever its spacing and the order of an interaction."""

    def key(name: str) -> list[str]:
        return sorted(_tight(name.replace("`", "")).split(":"))

    return next((term for term in terms if key(term.name) == key(text)), None)


def unknown_name(name: str, kind: str, known: Sequence[str]) -> FormulaError:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    shown = ", ".join(map(repr, known[:20])) + (", ..." if len(known) > 20 else "")
    return FormulaError(f"The model has no {kind} {name!r}.{hint} It has {shown}.")


def read_linear(given: Any, names: Sequence[str]) -> Linear:
    """Read expressions, a mapping from label to expression, or a matrix with a row a quantity.

    An equation stands for its left side less its right.
    """
    if isinstance(given, str):
        return _read_text(given, names)
    if isinstance(given, Mapping) and all(isinstance(text, str) for text in given.values()):
        linear = read_linear(list(given.values()), names)
        if len(linear.labels) != len(given):
            raise FormulaError("Each label needs exactly one expression.")
        return Linear(linear.matrix, linear.constants, list(map(str, given)))
    if isinstance(given, list | tuple) and given and all(isinstance(text, str) for text in given):
        return _read_text(", ".join(given), names)
    labels = None
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).to_frame().T.set_axis(["contrast"])
    if isinstance(given, pd.DataFrame):
        for name in given.columns.difference(names):
            raise unknown_name(str(name), "coefficient", names)
        labels, given = list(map(str, given.index)), given.reindex(columns=names, fill_value=0)
    matrix = np.atleast_2d(np.asarray(given, dtype=float))
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not np.isfinite(matrix).all():
        raise ValueError(
            f"A contrast matrix needs {len(names)} columns of finite numbers, one for each of "
            f"{', '.join(names)}; this one has shape {matrix.shape}."
        )
    return Linear(matrix, np.zeros(len(matrix)), labels or [_spell(row, names) for row in matrix])


def _spell(row: FloatArray, names: Sequence[str]) -> str:
    parts = [
        ("- " if weight < 0 else "+ ") + ("" if abs(weight) == 1 else f"{abs(weight):g} * ") + name
        for weight, name in zip(row, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ") or "0"


def _tight(name: str) -> str:
    return re.sub(r"\s", "", name).replace("'", '"').replace("**", "^")


def _as_typed(name: str) -> str:
    """A pattern for a name, with any spacing and either quotation mark inside its brackets."""
    head, bracket, tail = name.partition("(")
    if not (bracket and head):
        return re.escape(name)
    inner, closing, level = tail.rpartition(")")
    signs = {'"': "[\"']", "^": r"(?:\^|\*\*)"}
    parts = [signs.get(part, re.escape(part)) for part in re.findall(r"[\w.]+|\S", inner)]
    return r"\s*".join([re.escape(head + bracket), *parts, re.escape(closing + level)])


def _read_text(text: str, names: Sequence[str]) -> Linear:
    # Names hold spaces, signs and brackets, so they are found first, the longest one winning.
    spellings = {f"`{name}`": j for j, name in enumerate(names)}
    spellings |= {name: j for j, name in enumerate(names)}
    loose = {_tight(name): j for name, j in spellings.items()}
    any_name = "|".join(map(_as_typed, sorted(spellings, key=len, reverse=True))) or "(?!)"
    token = re.compile(rf"(?P<name>{any_name})(?![\w.])|{_NUMBER}|{_SIGN}")
    code, labels, depth, position = [""], [""], 0, 0
    while position < len(text):
        match = token.match(text, position)
        if match is None:
            raise unknown_name(re.split(r"[\s=*+]", text[position:])[0], "coefficient", names)
        word, position = match[0], match.end()
        depth += (word == "(") - (word == ")")
        if word == "," and depth == 0:
            code.append("")
            labels.append("")
            continue
        labels[-1] += word
        if match["name"]:
            word = f" b{spellings.get(word, loose[_tight(word)])} "
        code[-1] += "==" if word == "=" else " " if word.isspace() else word
    rows, row_labels = [], []
    for source, label in zip(code, labels, strict=True):
        try:
            tree = ast.parse(source.strip(), mode="eval").body
            sides = [tree.left, *tree.comparators] if isinstance(tree, ast.Compare) else [tree]
            values = np.array([_value(side, len(names)) for side in sides])
        except (SyntaxError, ArithmeticError):
            raise FormulaError(
                f"{label.strip()!r} is not a linear expression in the coefficients. "
                "Write it like 'a + 10 * b', or like 'a = b, c = 0.25' for a test."
            ) from None
        found = values if len(values) == 1 else values[:-1] - values[1:]
        rows.append(found)
        row_labels += [label.strip()] * len(found)
    stacked = np.vstack(rows)
    return Linear(stacked[:, :-1], stacked[:, -1], row_labels)


def _value(node: ast.expr, size: int) -> FloatArray:
    """Weights of the coefficients, followed by a constant."""
    value = np.zeros(size + 1)
    match node:
        case ast.Name(name):
            value[int(name[1:])] = 1.0
            return value
        case ast.Constant(int() | float() as number):
            value[-1] = number
            return value
        case ast.UnaryOp(sign, operand):
            return _value(operand, size) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(first, operator, second):
            left, right = _value(first, size), _value(second, size)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not left[:-1].any():
                return right * float(left[-1])
            if isinstance(operator, ast.Mult | ast.Div) and not right[:-1].any():
                number = float(right[-1])
                return left * (number if isinstance(operator, ast.Mult) else 1 / number)
    raise SyntaxError

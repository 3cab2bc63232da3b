"""Evaluate expressions on a table: at the fit with the caller's variables, later from memory."""

import copy
import math
from functools import reduce
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epimodels.data.columns import Column
from epimodels.data.table import Table
from epimodels.errors import DataError, FormulaError
from epimodels.formula import operators
from epimodels.formula.advice import ADVICE, unknown_function
from epimodels.formula.arguments import match, signature
from epimodels.formula.factors import R_CONTRASTS
from epimodels.formula.foreign import call_foreign, has_rows, is_callers_own
from epimodels.formula.functions import FUNCTIONS, HELPERS, WITH_SETTINGS, Function
from epimodels.formula.memory import Extent, Memory, Step, needs_all_rows
from epimodels.formula.scope import Scope
from epimodels.formula.syntax import Node

_RESERVED = ("I", "C", "c", "Surv", "cbind", "strata", "cluster", "offset")
_LONG_CHAIN = 10
_AS_COLUMN = "Compute it first, as a column of the data."


class Evaluator:
    """With a `scope` it learns, and fills `memory`. Without, it repeats what `memory` holds.

    A value is a `Column`, which has one element a row, or else a constant. Each largest constant
    subexpression is remembered, so neither mean(age) nor the caller's variables are read again.
    """

    # Names that neither the data nor the caller need define.
    defaults: ClassVar[dict[str, Any]] = {"T": True, "F": False, "pi": math.pi, "np": np, "pd": pd}
    defaults |= {kind.__name__: kind for kind in (int, float, str, bool, list, len)}

    def __init__(
        self, table: Table, memory: Memory, scope: Scope | None = None, *, extent: Extent = "all"
    ) -> None:
        self.table, self.memory, self.extent = table, memory, extent
        self.partial = extent != "all"
        self.learning = scope is not None
        self.scope: Scope = {} if scope is None else scope
        self.warnings: list[str] = []
        self.sources: dict[str, tuple[str, ...]] = {}
        self._ready: dict[int, Any] = {}
        self._reads: list[str] = []
        self._constants: list[tuple[str, Any]] = []

    def evaluate(self, node: Node) -> Any:
        """The value of a whole expression. Notes in `sources` the columns that it read."""
        self._reads, self._constants = [], []
        if node.kind == "name" and node.value in self.table.keys and self.learning:
            value = self._column(node.value)
        else:
            with np.errstate(all="ignore"):
                value = self._value(node)
        self.sources[node.label] = tuple(dict.fromkeys(self._reads))
        self.memory.constants.update({label: _keepsake(v) for label, v in self._constants})
        return value

    def unknown(self, name: str) -> Exception:
        hint = self.table.hint(name)
        if self.learning:
            return FormulaError(f"{name} is not a column of the data. {hint}")
        return DataError(f"The new data lack the column {name}, which the fit used. {hint}")

    def _value(self, node: Node, *, setting: bool = False) -> Any:
        if node.kind == "literal":
            return node.value
        if id(node) in self._ready:
            return self._ready.pop(id(node))
        if not self.learning:
            return self._recalled(node)
        reads, constants = len(self._reads), len(self._constants)
        value = self._computed(node, setting)
        if isinstance(value, Column):
            if self.partial and node.label in self.memory.not_rowwise:
                raise needs_all_rows(node.label, _AS_COLUMN)
            return value
        from_data = len(self._reads) > reads
        if self.partial and from_data:
            raise needs_all_rows(node.label, "Compute it first, and write the number or its name.")
        del self._constants[constants:]
        literal = node.kind in ("list", "binary", "unary", "group") or node.function in FUNCTIONS
        if not (setting or literal) and self._is_outside(node, value, from_data):
            return self._outside(node, value, from_data)
        self._constants.append((node.label, value))
        return value

    def _is_outside(self, node: Node, value: Any, from_data: bool) -> bool:
        if self.partial:
            return False
        if isinstance(value, pd.Series) and node.kind == "name":
            return True
        # A table as such is no variable, but one of its columns may be.
        return not isinstance(value, pd.DataFrame) and has_rows(value, len(self.table.index))

    def _outside(self, node: Node, value: Any, from_data: bool) -> Column:
        name = node.value if node.kind == "name" else node.label
        self.table.read[name] = self.table.aligned(value, node.label)
        (self.memory.not_rowwise if from_data else self.memory.outside).add(node.label)
        return self._column(name)

    def _recalled(self, node: Node) -> Any:
        memory, label = self.memory, node.label
        self._check_not_lost(label)
        if label in memory.constants:
            return memory.constants[label]
        if label in memory.not_rowwise:
            raise FormulaError(
                f"{label} gives a row a value that depends on the other rows, so new rows cannot "
                f"be coded as the fit's were. {_AS_COLUMN} Or write it with scale(), mean(), "
                "quantile() and the like, whose values the fit remembers."
            )
        if label in memory.outside and node.kind != "name":
            if self.table.find(label) is None:
                raise DataError(
                    f"{label} came from outside the data, so it is not known for new rows. "
                    "Make it a column of the data, and fit again."
                )
            return self._column(label)
        return self._computed(node, False)

    def _check_not_lost(self, label: str) -> None:
        if label in self.memory.lost:
            raise FormulaError(
                f"The formula uses {label}, which did not survive pickling, so new rows cannot be "
                "coded. Define it at the top level of a module that can be imported, or fit again."
            )

    def _computed(self, node: Node, setting: bool) -> Any:
        step = Step(node, self.memory, self.learning, self.extent, self.warnings.append)
        try:
            return self._dispatch(step, setting)
        except (DataError, FormulaError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise FormulaError(f"Cannot compute {node.label}. {cause}") from error

    def _dispatch(self, step: Step, setting: bool) -> Any:
        node = step.node
        if node.kind == "call":
            return self._call(step, setting)
        if node.kind in ("name", "attribute"):
            owner, path = self._owner(node)
            if not path:
                return owner
            if node.kind == "name" and not hasattr(pd.Series, path[0]):
                raise self.unknown(node.value)
            return call_foreign(step, lambda base: _follow(base, path), path[-1], [owner])
        if node.kind == "index":
            owner, path = self._owner(node.args[0], setting=True)
            key = self._value(node.args[1], setting=True)
            return call_foreign(step, lambda base, k: _follow(base, path)[k], "", [owner, key])
        self._start_long_chain(node, setting)
        step.labels = [arg.label for arg in node.args]
        values = [
            self._value(arg, setting=setting or (k == 1 and node.value == "%in%"))
            for k, arg in enumerate(node.args)
        ]
        if node.kind == "group":
            return values[0]
        if node.kind in ("list", "mapping"):
            if node.kind == "mapping":
                return dict(zip(values[::2], values[1::2], strict=True))
            if any(isinstance(value, Column) for value in values):
                raise TypeError("a list cannot hold columns; use ifelse() or cbind()")
            return values
        if node.kind == "unary":
            return operators.unary(step, *values)
        return operators.binary(step, *values)

    def _start_long_chain(self, node: Node, setting: bool) -> None:
        """Work out a + b + ... from the left, as it may have more terms than Python has stack."""
        if node.kind == "binary" and id(node.args[0]) not in self._ready:
            operations = node.chain()[1]
            for operation in operations[:-1] if len(operations) > _LONG_CHAIN else ():
                self._ready[id(operation)] = self._value(operation, setting=setting)

    def _column(self, name: str) -> Column:
        self._reads.append(name)
        return self.table.column(name)

    def _owner(
        self, node: Node, *, called: bool = False, setting: bool = False
    ) -> tuple[Any, list[str]]:
        """Split `age.mean` into the value of `age` and the attributes to follow."""
        if node.kind == "attribute":
            return self._value(node.args[0], setting=True), node.value.split(".")
        if node.kind != "name":
            return self._value(node, setting=setting), []
        key = node.label + ("()" if called else "[]" if setting else "")
        self._check_not_lost(key)
        if not self.learning and key in self.memory.constants:
            return self.memory.constants[key], []
        parts = node.value.split(".")
        for length in range(len(parts) - called, 0, -1):
            name = self.table.find(".".join(parts[:length]))
            shadows = isinstance(self.scope.get(parts[0], self.defaults.get(parts[0])), ModuleType)
            if name is not None and (length == len(parts) or not (shadows and self.learning)):
                return self._column(name), parts[length:]
        value = self._callers(node.value, called)
        self._constants.append((key, value))
        return value, []

    def _callers(self, name: str, called: bool) -> Any:
        """The caller's variable or function of this name."""
        root, *path = name.split(".")
        for space in (self.scope, self.defaults) if self.learning else ():
            try:
                value = space[name] if name in space else _follow(space[root], path)
            except (KeyError, AttributeError):
                continue
            if callable(value) or not called:
                return value
        if called and self.learning:
            raise unknown_function(name, FUNCTIONS)
        raise self.unknown(root if called else name)

    def _call(self, step: Step, setting: bool) -> Any:
        node, name = step.node, step.node.function
        callee, *args = node.args
        if name == "Q" and len(args) == 1:
            wanted = str(self._value(args[0], setting=True))
            if (found := self.table.find(wanted)) is None:
                raise self.unknown(wanted)
            return self._column(found)
        if name in FUNCTIONS and ("::" in callee.label or not self._is_redefined(name)):
            return self._call_own(step, FUNCTIONS[name], setting)
        if name == "list" and (len(args) > 1 or any(node.keywords)):
            raise FormulaError(f"{node.label}: {ADVICE['list']}")
        owner, path = self._owner(callee, called=True)
        if isinstance(owner, Column) and callee.kind == "name" and not hasattr(pd.Series, path[0]):
            raise unknown_function(name, FUNCTIONS)

        def function(base: Any, *values: Any) -> Any:
            pairs = list(zip(node.keywords, values, strict=True))
            return _follow(base, path)(
                *(v for k, v in pairs if not k), **{k: v for k, v in pairs if k}
            )

        short = path[-1] if path else getattr(owner, "__name__", "")
        lookup = setting or short in ("isin", "map", "replace", "interp", "digitize", "cut")
        values = [
            self._value(arg, setting=setting or (lookup and (k > 0 or bool(path))))
            for k, arg in enumerate(args)
        ]
        return call_foreign(step, function, short, [owner, *values], warn=is_callers_own(owner))

    def _call_own(self, step: Step, function: Function, setting: bool) -> Any:
        node = step.node
        args = node.args[1:]
        named, dots = match(node, function)
        leading = [name for name in named if name in signature(function).leading.values()]
        order = [named[name] for name in leading] + dots
        step.labels = [args[k].label for k in order]
        step.names = [node.keywords[k] for k in dots]
        values: list[Any] = []
        for k, arg in enumerate(args):
            fixed = setting or (node.function in WITH_SETTINGS and k != order[0])
            if node.function == "case_when" and arg.kind == "binary" and arg.value == "~":
                values.append(tuple(self._value(side) for side in arg.args))
            elif node.function == "C" and k != order[0] and self._is_r_contrast(arg.label):
                values.append(f"contr.{arg.label}")
            else:
                values.append(self._value(arg, setting=fixed))
        first = [values[named.pop(name)] for name in leading if dots]
        keywords = {name: values[k] for name, k in named.items()}
        return function(step, *first, *(values[k] for k in dots), **keywords)

    def _is_r_contrast(self, name: str) -> bool:
        """Whether a name is short for R's contrast, as sum is in C(x, sum)."""
        return name in R_CONTRASTS and name not in self.scope and name not in self.memory.constants

    def _is_redefined(self, name: str) -> bool:
        """Whether the caller has written a function of the same name as one of R's."""
        if self.learning:
            own = self.scope.get(name)
            return (
                callable(own) if name in HELPERS else name not in _RESERVED and is_callers_own(own)
            )
        return f"{name}()" in self.memory.constants or f"{name}()" in self.memory.lost


def _follow(value: Any, path: list[str]) -> Any:
    return reduce(getattr, path, value)


def _keepsake(value: Any) -> Any:
    """A constant as the recipe keeps it: safe from later changes, and free of patsy's contrasts."""
    if hasattr(value, "code_without_intercept") or type(value).__name__ == "ContrastMatrix":
        return None
    if isinstance(value, list | dict | set | np.ndarray | pd.Series | pd.DataFrame):
        return copy.deepcopy(value)
    return value

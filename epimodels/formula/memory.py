"""What expressions took from the caller and learned from the data, kept for new rows."""

import importlib
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, Literal, TypeVar

from epimodels.data.columns import Column
from epimodels.errors import FormulaError
from epimodels.formula.syntax import Node

T = TypeVar("T")

# Which of the data's rows are at hand. "witnesses" are few, but show every level.
Extent = Literal["all", "partition", "witnesses"]


@dataclass
class Memory:
    """Everything is filed under the label of the subexpression that it belongs to.

    `constants` are the caller's values and functions, and summaries such as mean(age). `learned`
    are knots, breaks and the like. `outside` are values for each row that came from the caller,
    `not_rowwise` depend on other rows, and `lost` are constants that could not be pickled.
    """

    constants: dict[str, Any] = field(default_factory=dict)
    learned: dict[str, Any] = field(default_factory=dict)
    outside: set[str] = field(default_factory=set)
    not_rowwise: set[str] = field(default_factory=set)
    lost: set[str] = field(default_factory=set)

    def __getstate__(self) -> dict[str, Any]:
        # One pickle for each constant, so that a fit survives a function that does not.
        packed = {label: _pack(value) for label, value in self.constants.items()}
        return self.__dict__ | {"constants": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, constants={}, lost=set(state["lost"]))
        for label, packed in state["constants"].items():
            try:
                load: Any = importlib.import_module if isinstance(packed, str) else pickle.loads
                self.constants[label] = load(packed)
            except Exception:
                self.lost.add(label)

    def __deepcopy__(self, memo: object) -> "Memory":
        return self  # never changed after the fit, and a copy would lose lambdas


def _pack(value: Any) -> bytes | str:
    if isinstance(value, ModuleType):
        return value.__name__
    try:
        return pickle.dumps(value)
    except Exception:
        return b""


@dataclass
class Step:
    """One call or operation, at the fit (`learning`) or on new rows."""

    node: Node
    memory: Memory
    learning: bool
    extent: Extent
    warn: Callable[[str], None]
    labels: list[str] = field(default_factory=list)  # of the arguments, in the parameters' order
    names: list[str] = field(default_factory=list)  # of the arguments that went to the dots

    @property
    def label(self) -> str:
        return self.node.label

    def as_operator(self, symbol: str) -> "Step":
        """This step, for a function that works by an operator on its first argument."""
        node = Node("binary", self.label, symbol)
        return replace(self, node=node, labels=[self.labels[0], self.label])

    def remember(self, learn: Callable[[], T], remedy: str, part: str = "") -> T:
        """What `learn` finds in the fit's data. `remedy` says how to give it instead."""
        if self.learning:
            if self.extent != "all":
                raise needs_all_rows(self.label, remedy)
            self.memory.learned[self.label + part] = learn()
        found: T = self.memory.learned[self.label + part]
        return found

    def levels(self, column: Column, part: str = "") -> Sequence[Any]:
        """The levels that a column had at the fit, for steps that depend on their positions."""
        if self.learning and column.kind == "category":
            # Partitions each learn these and must agree. Their witnesses inherit them.
            levels: list[Any] = self.memory.learned.setdefault(self.label + part, [*column.levels])
            return levels
        return self.remember(
            lambda: list(column.categories().levels), "Give factor() its levels = c(...).", part
        )


def needs_all_rows(label: str, remedy: str) -> FormulaError:
    return FormulaError(
        f"{label} depends on all rows at once, so it cannot be computed exactly on the partitions "
        f"of a Dask DataFrame. {remedy}"
    )

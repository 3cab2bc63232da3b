"""The words that a table has for a formula's variables and their levels."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epimodels.data.levels import find_levels, level_label, show_values
from epimodels.errors import DataError
from epimodels.formula.syntax import Node
from epimodels.report.text import check_labels

_RECODINGS = ("factor", "as.factor", "ordered", "relevel", "C", "cut", "strata")
_TRUTHS = {True: "Yes", False: "No"}
HEADINGS = {"events": "Events", "people": "People", "time": "Person-time"}


class Words:
    """The user's `labels`, whose keys are variables, columns, or either with one of its levels.

    A variable that only recodes a column, as `factor(stage)` does, goes by the column's name.
    The `HEADINGS` of counts may always be keys, so that one dict serves every table.
    """

    def __init__(
        self, labels: Mapping[Any, str] | None, nodes: Iterable[Node], others: Collection[str] = ()
    ) -> None:
        self._nodes = {node.label: node for node in nodes}
        self._names = {label: _column(node) or label for label, node in self._nodes.items()}
        inside = [name for node in self._nodes.values() for name in _columns_in(node)]
        known = dict.fromkeys([*inside, *self._nodes, *others, *HEADINGS.values()])
        self._given = check_labels(labels, known, "a column of the data")
        if nested := [key for key, text in self._given.items() if isinstance(text, Mapping)]:
            raise TypeError(f'Label a level with a pair, as in {{({nested[0]!r}, 1): "Men"}}.')
        self._levels_seen: dict[str, Sequence[Any]] = {}

    def has(self, label: str) -> bool:
        return label in self._given

    def is_column(self, label: str) -> bool:
        return label in self._nodes and self._nodes[label].kind == "name"

    def name(self, label: str) -> str:
        short = self._names.get(label, label)
        if label in self._given or short in self._given:
            return str(self._given.get(label, self._given.get(short)))
        return re.sub(r"^I\((.*)\)$", r"\1", short)

    def brief(self, label: str) -> str:
        """For a sentence: without the unit that may follow a comma in the user's words."""
        name = self.name(label)
        return name.partition(", ")[0] if name in self._given.values() else name

    def levels(self, label: str, values: Sequence[Any]) -> list[str]:
        names = [
            _TRUTHS[bool(v)] if isinstance(v, bool | np.bool_) else level_label(v) for v in values
        ]
        given = []
        for name in {label, self._names.get(label, label)}:
            self._levels_seen[name] = values
            for key, text in self._given.items():
                if isinstance(key, tuple) and key[0] == name:
                    for place in set(find_levels(key[1:2], values).tolist()) - {-1}:
                        names[place] = str(text)
                        given.append(str(text))
        for text in (text for text in given if names.count(text) > 1):
            raise DataError(
                f"labels= calls two levels of {label} {text!r}. Give each its own words, or merge "
                "them in the data."
            )
        return names

    def check_levels_were_found(self) -> None:
        """Refuse the label of a level that a variable in the table does not have."""
        for key in self._given:
            if isinstance(key, tuple) and key[0] in self._levels_seen:
                values = self._levels_seen[key[0]]
                if len(key) != 2 or find_levels(key[1:], values)[0] < 0:
                    raise DataError(
                        f"labels= names {key!r}, but the levels of {key[0]} are "
                        f"{show_values(values, 10)}."
                    )

    def choose(self, option: str, asked: str | Iterable[str], among: Collection[str]) -> list[str]:
        """The variables that an option names, by their labels or by a column that they use."""
        chosen = []
        for name in [asked] if isinstance(asked, str) else asked:
            using = [v for v in among if v in self._nodes and name in _columns_in(self._nodes[v])]
            if not (found := [name] if name in among else using):
                raise DataError(
                    f"{option}= names {name!r}, which is not in the formula. "
                    f"Use {show_values(list(among), 12)}."
                )
            chosen += found
        return list(dict.fromkeys(chosen))


def _column(node: Node) -> str | None:
    """The column that `node` is, or that it only recodes."""
    while node.function in _RECODINGS and len(node.args) > 1:
        node = node.args[1]
    return str(node.value) if node.kind == "name" else None


def _columns_in(node: Node) -> list[str]:
    functions = {id(part.args[0]) for part in node.walk() if part.function}
    return [str(p.value) for p in node.walk() if p.kind == "name" and id(p) not in functions]

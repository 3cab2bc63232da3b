"""What to compare for each variable of a fit, so that no coefficient passes for a plain effect.

A factor's levels are set against its reference, and a straight line is taken per step. A curve is
read at the quartiles. A variable in an interaction is compared within each level of the others.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from epimodels.answers.settings import columns_read
from epimodels.data.levels import text_order
from epimodels.design import Factor, Term
from epimodels.design.naming import Words
from epimodels.errors import DataError
from epimodels.report.paper.cells import decimals_for, fixed
from epimodels.study.effects.counts import Census

_FEW_VALUES = 5


@dataclass(frozen=True)
class Exposure:
    """A variable, or a column that several variables read, and the values to give it.

    `kind` is "levels", "step" or "curve". `keys` are the values as `Census.tally` has them.
    """

    name: str
    title: str
    kind: str
    values: list[Any]
    labels: list[str]
    reference: int = 0
    keys: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Question:
    """The effect of some `variables`, which act together, within the levels of others.

    `exposure` is None if they cannot be set by themselves. `terms` are all that they are in, and
    `linked` has those of the modifiers too.
    """

    title: str
    variables: list[str]
    terms: list[Term]
    linked: list[Term]
    exposure: Exposure | None
    modifiers: list[Exposure]


class Planner:
    """Steps and quartiles come from the first fit that needs them, so that all fits share them.

    `per` has each variable's step, after the name by which the user gave it.
    """

    def __init__(self, words: Words, per: Mapping[str, tuple[str, Any]]) -> None:
        self._words, self._per = words, per
        self._steps: dict[str, tuple[float, str]] = {}
        self._quartiles: dict[str, list[float]] = {}

    def questions(self, census: Census) -> list[Question]:
        frame = census.frame
        strata = frame.strata.name if frame.strata else None
        reads = columns_read(frame.recipe)
        labels = [label for term in frame.recipe.terms for label in term.variables]
        families = _joined([{label, *reads[label]} for label in labels if label != strata])
        groups = [[label for label in dict.fromkeys(labels) if label in f] for f in families]
        groups += [[strata]] if strata in labels else []
        linked = _joined([*map(set, groups), *(set(term.variables) for term in frame.recipe.terms)])
        questions = []
        for group in groups:
            if group == [strata]:
                continue
            terms = [term for term in frame.recipe.terms if set(term.variables) & set(group)]
            partners = {label for term in terms for label in term.variables} - set(group)
            modifiers = [self._modifier(census, g, reads) for g in groups if partners & set(g)]
            exposure = self._exposure(census, group, reads)
            component = next(part for part in linked if group[0] in part)
            questions.append(
                Question(
                    exposure.title if exposure else " and ".join(map(self._words.name, group)),
                    group,
                    terms,
                    [term for term in frame.recipe.terms if component & set(term.variables)],
                    exposure if all(modifiers) else None,
                    [modifier for modifier in modifiers if modifier],
                )
            )
        return questions

    def check_steps_were_taken(self) -> None:
        for name in self._per.keys() - self._steps.keys():
            raise DataError(
                f"per= names {name}, whose effect is not one number per unit: it is a factor or "
                "a curve. Remove it from per=."
            )

    def _exposure(
        self, census: Census, group: list[str], reads: dict[str, set[str]]
    ) -> Exposure | None:
        frame, label = census.frame, group[0]
        variable, columns = frame.variables[label], set().union(*(reads[v] for v in group))
        if any(name.startswith("tt(") for name in group):  # its effect depends on time
            return None
        is_alone = len(group) == 1
        if is_alone and isinstance(variable, Factor):
            values, name = list(variable.values), self._words.name(label)
            names = self._words.levels(label, values)
            reference, codes = _reference(census, label), list(range(len(values)))
            return Exposure(label, name, "levels", values, names, reference, codes)
        in_offset = any(columns & reads[key] for key in reads if key.startswith("offset("))
        is_line = is_alone and not in_offset
        if is_line and not isinstance(variable, Factor) and variable.values.ndim == 1:
            name = self._words.name(label)
            may_be_binary = label not in self._per and len(np.unique(variable.values[:1000])) <= 2
            if may_be_binary and len(values := census.spread(label)[0].tolist()) == 2:
                names = self._words.levels(label, values)
                return Exposure(label, name, "levels", values, names, keys=values)
            step, title = self._step(census, label)
            return Exposure(label, title, "step", [0, step], ["", ""])
        if len(columns) != 1 or frame._raw[(column := min(columns))].kind != "number":
            return None
        values = self._typical(census, column)
        names, title = self._words.levels(column, values), self._words.name(column)
        return Exposure(column, f"{title} (non-linear)", "curve", values, names, len(values) // 2)

    def _modifier(
        self, census: Census, group: list[str], reads: dict[str, set[str]]
    ) -> Exposure | None:
        if census.frame.strata and group == [census.frame.strata.name]:
            return self._strata(census, reads[group[0]])
        found = self._exposure(census, group, reads)
        if found is None or found.kind == "levels":
            return found
        values = self._typical(census, found.name)
        names = self._words.levels(found.name, values)
        return Exposure(found.name, self._words.name(found.name), "curve", values, names)

    def _strata(self, census: Census, columns: set[str]) -> Exposure | None:
        """The strata as a modifier, if they are the values of one column."""
        name, raw = min(columns), census.frame._raw[min(columns)]
        if len(columns) > 1 or raw.kind == "date":
            return None
        keys = census.tally([name]).index.tolist()
        if raw.kind == "text":
            keys.sort(key=lambda code: text_order(raw.levels[code]))
        values = [raw.levels[code] for code in keys] if raw.is_coded else keys
        names = self._words.levels(name, values)
        return Exposure(name, self._words.name(name), "levels", values, names, keys=keys)

    def _step(self, census: Census, label: str) -> tuple[float, str]:
        """The step, and the variable's title with it."""
        if label not in self._steps:
            key, given = self._per.get(label, (label, 1))
            if isinstance(given, str) and given.lower() == "sd":
                step, size = census.deviation(label), "SD"
            elif not (isinstance(given, Real) and 0 < float(given) < np.inf):
                raise ValueError(
                    f"per= must give {label} a positive number or 'sd', not {given!r}."
                )
            elif key != label:
                raise DataError(
                    f"per= names {key}, but the model has {label}, whose units are not those of "
                    f"{key}. Give a step for {label!r}, or use dose_response({key!r})."
                )
            else:
                step, size = float(given), f"{float(given):,.10g}"
            self._steps[label] = step, self._title(label, step, size)
        return self._steps[label]

    def _title(self, label: str, step: float, size: str) -> str:
        """The user's words may state the step, which must then be the one taken."""
        name, brief = self._words.name(label), self._words.brief(label)
        if stated := re.search(r"[,(] ?per (SD|\d[\d,.]*)?", name):
            said = (stated[1] or "1").replace(",", "")
            if said == size.replace(",", "") or (step == 1 and not self._words.is_column(label)):
                return name
            if stated[1] and self._words.is_column(label):
                raise DataError(
                    f"labels= calls {label} {name!r}, but its effect is per {size}. Change per=."
                )
        if size == "SD":
            return f"{name}, per SD ({fixed(step, decimals_for(step, 3))})"
        if step != 1 and name != brief and not stated:  # "Age, years" has its unit
            return f"{brief}, per {size} {name.removeprefix(brief + ', ')}"
        return f"{name}, per {'unit' if step == 1 else size + ' units'}"

    def _typical(self, census: Census, key: str) -> list[float]:
        """All the values of a number that has few, and else its quartiles, rounded."""
        if key not in self._quartiles:
            values, weights = census.spread(key)
            shares = np.cumsum(weights) / weights.sum() + 1e-12
            chosen = values
            if len(values) > _FEW_VALUES:
                # Where most have one value, the quartiles move outwards until they differ.
                for tail in (0.25, 0.1, 0.01, 0):
                    chosen = np.unique(values[np.searchsorted(shares, [tail, 0.5, 1 - tail])])
                    if len(chosen) > 1:
                        break
                rounded = chosen.round(decimals_for(np.diff(chosen).min(), 2))
                chosen = np.clip(rounded, values[0], values[-1])
            self._quartiles[key] = chosen.tolist()
        return self._quartiles[key]


def _reference(census: Census, label: str) -> int:
    """The level that a contrast such as Treatment("b") codes as zeros, or else the first."""
    parts = (part for term in census.frame.recipe._coding.parts for part in term)
    coded = (p.contrasts for p in parts if p.variable == label and p.contrasts is not None)
    return next((int(np.argmax(~contrasts.any(axis=0))) for contrasts in coded), 0)


def _joined(sets: Iterable[set[str]]) -> list[set[str]]:
    """The unions of sets that overlap, in the order in which each first comes."""
    found: list[set[str]] = []
    for members in sets:
        touching = [k for k, other in enumerate(found) if other & members] or [len(found)]
        union = members.union(*(other for other in found if other & members))
        found = [other for other in found if not other & members]
        found.insert(touching[0], union)
    return found

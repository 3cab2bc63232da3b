"""The plain-data record of how a fit's rows were coded, which codes new rows the same way."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from epimodels.design.layout import Part, Term
from epimodels.design.strata import Strata
from epimodels.design.terms import Outline
from epimodels.design.variables import Factor, Variable
from epimodels.errors import check_option
from epimodels.formula.memory import Memory
from epimodels.formula.syntax import Node

INPUTS = ("response", "strata", "cluster", "time", "weights", "offset", "waves")
ARGUMENTS = ("weights", "offset", "time", "subset", "waves")


@dataclass(frozen=True)
class Options:
    """How a model or closed form wants its rows read."""

    missing: str = "drop"  # or "raise"
    specials: Collection[str] = ()  # of "strata", "cluster", "offset", "frailty", "tt" and "|"
    intercept: str = "formula"  # "absorbed" codes factors as beside one, but makes no column
    design: bool = True  # False allows factors with one level or very many
    multistate: bool = False  # keep the status of Surv() as a factor of causes
    timefix: bool = True  # tie times that differ by rounding, as coxph does and survreg does not
    negative_times: str = "never"  # or "with_start" for Surv(start, stop) alone, or "always"
    intervals: bool = False  # read left and interval censoring, as an `Interval`
    outcome_levels: bool = False  # read any outcome as a `Factor` of the levels that occur

    def __post_init__(self) -> None:
        check_option("missing", self.missing, ("drop", "raise"))
        check_option("intercept", self.intercept, ("formula", "absorbed"))
        check_option("negative_times", self.negative_times, ("never", "with_start", "always"))


@dataclass(frozen=True)
class Plan:
    """All the expressions of a fit: the formula's, and those given as `arguments`, by role."""

    formula: str
    outline: Outline
    arguments: dict[str, Node]
    options: Options
    columns: tuple[str, ...] = ()  # the names of all the data's columns, used or not
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # of an SPSS file

    def nodes(self, role: str) -> list[Node]:
        """The expressions behind "variables", "subset" or one of `INPUTS`."""
        outline = self.outline
        if role == "variables":
            return list(outline.variables.values())
        if role == "response":
            return list(outline.outcome.values())
        if role == "strata":
            return [arg for term in outline.strata for arg in term.args[1:]]
        if role == "cluster":
            return [outline.cluster] if outline.cluster else []
        given = [self.arguments[role]] if role in self.arguments else []
        return [*given, *outline.offsets] if role == "offset" else given

    def all_nodes(self, roles: Collection[str] = ("variables", *INPUTS)) -> list[Node]:
        return [node for role in roles for node in self.nodes(role)]

    def labels(self) -> dict[str, str]:
        """How to name the time, weights and offset in messages."""
        found = {role: self.nodes(role) for role in ("time", "weights", "offset")}
        return {
            role: " + ".join(role if node.kind == "array" else node.label for node in nodes)
            for role, nodes in found.items()
            if nodes
        }


@dataclass(frozen=True, eq=False)
class Coding:
    """What was learned from the fit's data. The variables here have levels, but no rows."""

    plan: Plan
    memory: Memory
    variables: dict[str, Variable]
    parts: tuple[tuple[Part, ...], ...]
    strata: Strata | None
    outcome: Factor | None
    event_status: int
    reads: dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Recipe:
    """The columns of a design, and how to make them.

    Attributes
    ----------
    names : tuple of str
        R's coefficient names, in R's order.
    terms : tuple of Term
        The terms, without the intercept.
    has_intercept : bool
        Whether column 0 is the intercept.
    sources : dict
        For each variable's label, the raw columns that it reads. The strata are here too.
    """

    formula: str
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    has_intercept: bool
    sources: dict[str, tuple[str, ...]] = field(hash=False)
    _coding: Coding = field(compare=False, repr=False)

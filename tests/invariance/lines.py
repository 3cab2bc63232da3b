"""The kinds of line in the table."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import epimodels as em


@cache
def _conditions(when):
    return [{word.strip() for word in part.split("|")} for part in when.split(",") if part]


def holds(when, tags):
    """Whether `tags` meet a condition such as "a|b, !c", which is (a or b) and not c."""
    return all(
        any(word[1:] not in tags if word[0] == "!" else word in tags for word in either)
        for either in _conditions(when)
    )


class Model:
    """A model or closed form. Its tags are its name, its maker's name and its `traits`."""

    def __init__(self, make, formula, traits="", *, name=None, rtol=1e-6, **options):
        self.make, self.formula, self.rtol, self.options = make, formula, rtol, options
        self.name = name or make.__name__
        kind = "model" if hasattr(make, "fit") else "closed"
        self.tags = frozenset({self.name, make.__name__, kind, *traits.split()})

    def fit(self, sample, study):
        formula, options = self.formula, self.options | sample.options | study.options
        unit = sample.cluster or ("id" if study.names_people else None)
        if unit and "cluster(" not in formula:
            formula += f" + cluster({unit})"
        if "breaks" in options:
            options["breaks"] = study.time(options["breaks"])
        if "tt" in options:  # a function of years
            options["tt"] = lambda x, t: self.options["tt"](
                x, (t - study.time_origin) / study.time_unit
            )
        if sample.cov_type and "robust" in inspect.signature(self.make).parameters:
            options["robust"] = True
        how = {"firth": True} if "firth" in self.tags else {}
        how |= {"cov_type": sample.cov_type} if sample.cov_type else {}

        def fit_to(data):
            made = self.make(study.write(formula), sample.draw(study.store(data)), **options)
            return made if "closed" in self.tags else made.fit(**how)

        if sample.complete:
            return em.pool(map(fit_to, sample.complete(study.data)))
        return fit_to(study.data)


@dataclass(frozen=True)
class Sample:
    """How rows were drawn. `draw` wraps the data, as in ``lambda d: em.Survey(d, weights="w")``.

    `units` takes the rows' influences under the weights "w", and the data. It gives a row for each
    independent unit, such that their squares add up to the variance. `complete` gives the
    imputations whose fits are to be pooled. To save time a model meets one in `every` of the
    trials, and the next model the next ones.
    """

    name: str
    traits: str = ""
    weights: str | None = None
    cluster: str | None = None
    cov_type: str | None = None
    draw: Callable = lambda data: data
    units: Callable | None = None
    complete: Callable | None = None
    every: int = 1

    @property
    def tags(self):
        return {self.name, *self.traits.split()}

    @property
    def options(self):
        return {"weights": self.weights} if self.weights else {}


@dataclass(frozen=True)
class Question:
    """`ask` takes the result and the `Study`, and answers in the cohort's original units.

    It is asked `when` the tags allow. A result that has an attribute `name` has the tag ".name".
    """

    name: str
    when: str
    ask: Callable
    traits: str = ""

    @property
    def tags(self):
        return {self.name, *self.traits.split()}


@dataclass(frozen=True)
class Refused:
    """A combination that must raise an error or a warning, whose message matches `reason`."""

    when: str
    reason: str


@dataclass(frozen=True)
class Exempt:
    """A combination of which a law is not true. It still holds for the columns in `but`."""

    when: str
    reason: str
    but: tuple = ()

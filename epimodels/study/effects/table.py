"""From fits and the user's choices to the questions that a table of effects answers."""

from collections.abc import Iterable, Mapping
from typing import Any

from epimodels.answers.population import is_balanced
from epimodels.answers.regression import RegressionResults
from epimodels.design.naming import Words
from epimodels.design.updating import write_term
from epimodels.errors import check_alpha, check_option
from epimodels.likelihood.hypotheses import trusts_likelihood
from epimodels.likelihood.intervals import METHODS
from epimodels.report.paper.disclosure import read_min_count
from epimodels.study.effects.blocks import Answers
from epimodels.study.effects.comparisons import Planner, Question
from epimodels.study.effects.counts import Census
from epimodels.study.effects.result import EffectsTable, assemble


def effects_table(
    fit: Any,
    *,
    terms: str | Iterable[str] | None = None,
    crude: bool = False,
    labels: Mapping[Any, str] | None = None,
    digits: int = 2,
    per: Mapping[str, Any] | None = None,
    method: str | None = None,
    alpha: float = 0.05,
    min_count: int | None = None,
) -> EffectsTable:
    """A paper's table of effects, with reference rows and the events behind each level.

    A curve is shown at its variable's quartiles against the median. A variable in an interaction
    is shown within each level of the others. In R: ``gtsummary::tbl_regression``.

    Parameters
    ----------
    fit : fit or dict of fits
        Several go side by side, under their names.
    terms : list of str, optional
        The variables to show, in this order. By default all.
    crude : bool
        Add each variable fitted alone on the same rows. Strata, clusters and offsets stay.
    labels : dict, optional
        Words for variables, levels and the headings of the counts:
        ``{"age": "Age", ("sex", 1): "Men", "Person-time": "Person-years"}``.
    digits : int
        Decimals. More are shown where the limits would look alike, or a ratio would look like 0.
    per : dict, optional
        The step for a number, such as ``{"age": 10, "bmi": "sd"}``. By default one unit.
    method : {"wald", "profile", "profile-spline"}, optional
        For all limits and p-values. By default that of `effects`, or Wald's if the fits differ.
    alpha : float
        The intervals have confidence 1 - alpha.
    min_count : int, optional
        Hide counts from 1 to below this, and whatever in this table would give them away.

    Returns
    -------
    EffectsTable
        It prints, and has `save(path)`, `to_frame()`, `plot()` and the unrounded `estimates`.

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> fit = em.CoxPH('Surv(tox, xst == "Dead") ~ grade + age + nodes', brca).fit()
    >>> em.effects_table(fit, terms=["grade", "age"], per={"age": 10})
                        Events   Person-time           HR (95% CI)        p
    grade
        2                  262         6,323         1 (reference)
        3                1,010        14,947   1.51 (1.32 to 1.73)   <0.001
    age, per 10 units                          1.18 (1.13 to 1.23)   <0.001
    Cox regression of 2,982 people with 1,272 events. Adjusted for grade, age and nodes.
    Wald limits and p-values. CI: confidence interval. HR: hazard ratio.
    """
    check_option("crude", crude, (True, False))
    check_option("digits", digits, range(10))
    check_option("method", method, (None, *METHODS))
    check_alpha(alpha)
    fits, least = _read_fits(fit), read_min_count(min_count)
    if crude and any(is_balanced(own.model._sample) for own in fits.values()):
        raise ValueError(
            "These weights remove confounding, so no fit under them is crude. Fit the plain data "
            'too, and pass both: effects_table({"Crude": plain, "Weighted": fit}).'
        )
    plans = [own.model._frame.recipe._coding.plan for own in fits.values()]
    nodes = {label: node for plan in plans for label, node in plan.outline.variables.items()}
    columns = [name for plan in plans for name in plan.columns]
    words = Words(labels, nodes.values(), columns)
    chosen = (
        list(nodes) if terms is None else words.choose("terms", _variables(terms, nodes), nodes)
    )
    if not isinstance(per := {} if per is None else per, Mapping):
        raise TypeError("per= takes a dict from variables to steps, such as {'age': 10}.")
    steps = {
        v: (name, step) for name, step in per.items() for v in words.choose("per", name, nodes)
    }
    planner, method = Planner(words, steps), method or _common_method(fits.values())
    answers = {}
    for name, own in fits.items():
        answers[name] = Answers(Census(own), words, method, alpha, least)
        _ask(answers[name], planner.questions(answers[name].census), chosen, crude)
    planner.check_steps_were_taken()
    words.check_levels_were_found()
    return assemble(answers, crude, digits)


def _read_fits(given: Any) -> dict[str, Any]:
    if isinstance(given, list | tuple):
        given = {f"Model {number}": fit for number, fit in enumerate(given, 1)}
    fits = {str(k): fit for k, fit in given.items()} if isinstance(given, Mapping) else {"": given}
    for fit in fits.values() or [given]:
        if not isinstance(fit, RegressionResults):
            remedy = " Call its fit() first." * hasattr(fit, "fit")
            raise TypeError(
                "effects_table takes the fit of a formula, or a dict of them by name; got a "
                f"{type(fit).__name__}.{remedy}"
            )
    return fits


def _variables(terms: str | Iterable[str], known: Iterable[str]) -> list[str]:
    """An interaction stands for its variables."""
    names = [terms] if isinstance(terms, str) else terms
    return [part for name in names for part in ([name] if name in known else name.split(":"))]


def _common_method(fits: Iterable[Any]) -> str:
    methods = {fit._default_method if trusts_likelihood(fit._fit) else "wald" for fit in fits}
    return str(methods.pop()) if len(methods) == 1 else "wald"


def _ask(answers: Answers, questions: list[Question], chosen: list[str], crude: bool) -> None:
    fit, terms = answers.census.fit, answers.census.frame.recipe.terms
    plan = answers.census.frame.recipe._coding.plan
    asked = {id(q): q for label in chosen for q in questions if label in q.variables}
    refits: dict[tuple[str, ...], Any] = {(): fit}
    for question in asked.values():
        others = tuple(write_term(t.variables) for t in terms if t not in question.linked)
        if crude and others not in refits:
            refits[others] = fit.update(" - ".join([". ~ .", *others]))
        answers.add(question, refits[others] if crude else None)
    alone = {term.name for term in terms} | {node.label for node in plan.outline.strata}
    for term in dict.fromkeys(term for question in asked.values() for term in question.terms):
        is_within = any(set(term.variables) < set(other.variables) for other in terms)
        has_margins = set(term.variables) <= alone
        if len(term.variables) > 1 and has_margins and not is_within:
            answers.add_interaction(term, questions)

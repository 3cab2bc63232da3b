"""The footnotes of a table of effects: the model, the numbers, the adjustment and the method."""

import re
from typing import Any

import numpy as np

from epimodels.design.naming import Words
from epimodels.report.paper.cells import listed
from epimodels.report.paper.disclosure import count_in_words, hiding_note, is_small
from epimodels.sampling.sample import SampleFrame
from epimodels.study.effects.counts import Census

_MODELS = {
    "CoxPH": "Cox",
    "CauseSpecificCox": "Cause-specific Cox",
    "ConditionalLogit": "Conditional logistic",
    "FineGray": "Fine-Gray",
    "Gaussian": "Linear",
    "LogLogistic": "Log-logistic",
    "LogNormal": "Log-normal",
}
_SHORT = {"rate ratio": "IRR", "rate difference": "IRD"}
_METHODS = {
    "wald": "Wald limits and p-values.",
    "profile": "Profile-likelihood limits and likelihood-ratio p-values.",
    "profile-spline": "Interpolated profile-likelihood limits and likelihood-ratio p-values.",
}
_REMARKS = {
    "curve": "Curves and numeric modifiers are read at the quartiles, or at each of a few values.",
    "joint": "Where there is no single effect, the p-value tests all of the variable's terms.",
    "crude": "Crude effects are of each variable alone, with any interactions, on the same rows.",
}


def abbreviation(measure: str) -> str:
    words = measure.split()
    if len(words) == 1 or words[-1] not in ("ratio", "difference"):
        return measure.capitalize()
    return _SHORT.get(measure, "".join(word[0] for word in words).upper())


def describe_fit(
    census: Census, words: Words, least: int, earlier: list[Census], only: list[str]
) -> str:
    """The numbers of the table's `earlier` fits less these must not be small.

    If the table shows `only` one variable, that is adjusted for the others.
    """
    fit, frame = census.fit, census.frame
    is_telling = any(is_small(abs(_told(census) - _told(other)), least).any() for other in earlier)
    model = _model(fit)
    sentences = [
        f"{model.rstrip(',')}." if is_telling else f"{model} of {_numbers(census, least)}."
    ]
    if (missing := fit.model._frame.n_missing) and not is_telling:
        sentences.append(f"Rows left out for missing values: {count_in_words(missing, least)}.")
    if hasattr(fit.model, "_rows_of"):
        sentences.append(f"The event is {fit.model.event}, and other causes compete.")
    sentences += _clustering(census, words)
    for how, used in frame.drawing.scored_on if isinstance(frame, SampleFrame) else ():
        sentences.append(f"{how} {listed([*map(words.brief, used)]) or 'no covariates'}.")
    if frame.weights is not None and not census.weights_count and (frame.weights != 1).any():
        sentences.append("Effects are weighted, and counts are not.")
    sources = frame.recipe.sources
    strata = frame.strata.name if frame.strata else None
    variables = [label for term in frame.recipe.terms for label in term.variables]
    others = [label for label in variables if label != strata and label not in only]
    columns = dict.fromkeys(name for label in others for name in sources[label])
    if len(columns) > (0 if only else 1):
        names = [_name(column, variables, sources, words) for column in columns]
        sentences.append(f"Adjusted for {listed(list(dict.fromkeys(names)))}.")
    if strata:
        sentences.append(f"Stratified by {listed([words.brief(c) for c in sources[strata]])}.")
    if offsets := [node.label for node in frame.recipe._coding.plan.nodes("offset")]:
        sentences.append(f"The offset is {' + '.join(offsets)}.")
    if census.is_pooled:
        sentences.append(
            f"Pooled over {len(fit.fits)} imputations by Rubin's rules; counts are means."
        )
    if (sandwich := fit._fit.sandwich) is not None:
        sentences.append(sandwich.describe())
    elif fit._options.get("dispersion") is not None:
        dispersion = np.mean([own.dispersion for own in (fit.fits if census.is_pooled else [fit])])
        sentences.append(f"Standard errors allow for a dispersion of {dispersion:.3g}.")
    if fit._options.get("firth"):
        sentences.append("The likelihood has Firth's penalty.")
    if not fit.converged:
        sentences.append("The fit did not converge, so these figures are not to be trusted.")
    return " ".join(sentences)


def describe_table(method: str, measures: list[str], remarks: set[str], least: int) -> str:
    short = [f"{abbreviation(m)}: {m}." for m in measures if abbreviation(m).isupper()]
    sentences = [_METHODS[method], *(text for kind, text in _REMARKS.items() if kind in remarks)]
    sentences += [hiding_note(least)] * (least > 1)
    return " ".join([*sentences, "CI: confidence interval.", *short])


def _told(census: Census) -> Any:
    """The numbers that a note gives, or that follow from them."""
    people, events = census.totals[["people", "events"]]
    return np.array([people, events, people - events, census.fit.model._frame.n_missing])


def _clustering(census: Census, words: Words) -> list[str]:
    """For a model that is of clusters. Robust errors tell of their own."""
    model, cluster = census.fit.model, census.frame.cluster
    if correlation := getattr(model, "correlation", None):
        return [f"The working correlation is {correlation}."]
    if cluster is None or census.fit._fit.sandwich is not None or not getattr(model, "_title", ""):
        return []
    count = len(np.unique(cluster.codes))
    return [f"The clusters are the {count:,} values of {words.brief(cluster.name)}."]


def _name(column: str, variables: list[str], sources: Any, words: Words) -> str:
    """A column's words, which may have been given to the one variable that reads it."""
    readers = {label for label in variables if column in sources[label]}
    return words.brief(min(readers) if len(readers) == 1 and words.has(min(readers)) else column)


def _model(fit: Any) -> str:
    if title := getattr(fit.model, "_title", None):
        if isinstance(family := getattr(fit.model, "family", None), str):
            return f"{title} ({family} family, {fit.model.link} link)"
        return str(title)
    name = type(fit.model).__name__
    if name == "Binomial" and fit._measure.effect == "odds ratio":
        return "Logistic regression"
    if name == "Binomial":
        return f"Binomial regression ({fit.model.link} link)"
    spaced = re.sub(r"(?<=[a-z])[A-Z](?=[a-z])", lambda found: f" {found[0].lower()}", name)
    return f"{_MODELS.get(name, spaced)} regression"


def _numbers(census: Census, least: int) -> str:
    people, events = census.totals[["people", "events"]]
    text = f"{count_in_words(people, least)} {'people' if census.rows_are_people else 'records'}"
    if np.isnan(events) or is_small(people - events, least):
        return text
    return f"{text} with {count_in_words(events, least)} event{'s' * (events != 1 or least > 1)}"

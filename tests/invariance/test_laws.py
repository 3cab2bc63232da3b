"""Six laws, over every combination in the table."""

import os
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from invariance.asking import answers, is_exempt, is_refused, matching
from invariance.laws import TRIALS
from invariance.study import Study, cohort
from invariance.table import EXEMPT, MODELS, QUESTIONS, SAMPLES, WITHOUT_DATA

import epimodels as em

STUDY = Study.of(cohort(120, seed=1))
MAY_BE_OPEN = ["upper", "stop", "pvalue", "weight", "df"]
EVERY_TRIAL = bool(os.environ.get("EVERY_TRIAL"))
PAIRS = [pytest.param(m, s, id=f"{m.name}-{s.name}") for m, s in product(MODELS, SAMPLES)]


def cases():
    """The trials whose turn it is for each pair. A change that is refused is tried alone."""
    for (i, model), (j, sample) in product(enumerate(MODELS), enumerate(SAMPLES)):
        tags = model.tags | sample.tags
        for k, trial in enumerate([] if is_refused(tags) else TRIALS):
            is_its_own = trial[0].when == sample.name
            if (i + j + k) % sample.every and not (is_its_own or EVERY_TRIAL):
                continue
            changes = [c for c in matching(trial, tags) if not is_exempt(tags | {c.name})]
            alone = [[c] for c in changes if is_refused(tags | {c.name})]
            for made in filter(None, [[c for c in changes if [c] not in alone], *alone]):
                name = "+".join(change.name for change in made)
                yield pytest.param(model, sample, made, id=f"{name}-{model.name}-{sample.name}")


@cache
def plain(model, sample):
    return answers(model, sample, STUDY, model.tags | sample.tags)


def difference(found, expected, rtol, labelled, columns=()):
    """What is wrong with an answer, if anything."""
    for answer in (found, expected):
        if isinstance(answer, Exception):
            return repr(answer)
    if columns:
        found, expected = found[list(columns)], expected[list(columns)]
    (ours, our_labels), (right, right_labels) = _parts(found), _parts(expected)
    same = ours.shape == right.shape and np.allclose(ours, right, rtol, rtol / 1e3, equal_nan=True)
    if same and (not labelled or our_labels == right_labels):
        return None
    return f"\n{found.to_string()}\nshould be\n{expected.to_string()}"


def _parts(frame):
    cells, is_number = frame.to_numpy(), np.array([dtype.kind in "fiu" for dtype in frame.dtypes])
    labels = list(frame.index), list(frame.columns), cells[:, ~is_number].tolist()
    return cells[:, is_number].astype(float), labels


def report(faults):
    faults = {name: fault for name, fault in faults.items() if fault}
    details = "\n\n".join(f"{name}: {fault}" for name, fault in faults.items())
    if faults:
        pytest.fail(f"{', '.join(faults)}\n\n{details}", pytrace=False)


@pytest.mark.parametrize(("model", "sample"), PAIRS)
def test_every_combination_is_answered_or_refused(model, sample):
    """With finite numbers, since NaN would obey every law."""
    found = plain(model, sample)
    assert found or is_refused(model.tags | sample.tags)
    report({q.name: repr(answer) for q, answer in found.items() if isinstance(answer, Exception)})
    for question, answer in found.items():
        if "estimated" in sample.tags and "measure" in answer:  # which balanced groups do not have
            answer = answer[answer["measure"] != "attributable fraction"]
        needed = _parts(answer.drop(columns=MAY_BE_OPEN, errors="ignore"))[0]
        assert needed.size, question.name
        assert np.isfinite(needed).all(), f"{question.name}\n{answer}"


def broken(model, sample, changes):
    """The questions whose answers the changes move, and how."""
    study, expected, tags = STUDY, plain(model, sample), model.tags | sample.tags
    for change in changes:
        if change.before and (study := change.before(study, sample)).names_people:
            expected = answers(model, sample, study, tags)
        study = change.apply(study, sample)
    tags |= {change.name for change in changes}
    try:
        found = answers(model, sample, study, tags)
    except (ValueError, Warning) as error:
        return {"fit": repr(error)}
    assert found or is_refused(tags)
    labelled, faults = not any(change.relabels for change in changes), {}
    for question, answer in found.items():
        columns = [name for line in matching(EXEMPT, tags | question.tags) for name in line.but]
        if fault := difference(answer, expected[question], model.rtol, labelled, columns):
            faults[question.name] = fault
    return faults


@pytest.mark.parametrize(("model", "sample", "changes"), list(cases()))
def test_no_answer_changes(model, sample, changes):
    together = broken(model, sample, changes)
    for_each = {
        f"{change.name} breaks {name}": fault
        for change in (changes if together and len(changes) > 1 else [])
        for name, fault in broken(model, sample, [change]).items()
    }
    report(for_each or together)


@pytest.mark.parametrize(
    "model",
    [model for model in MODELS if not is_exempt(model.tags | {"same_estimates"})],
    ids=lambda model: model.name,
)
def test_clusters_change_no_estimate(model):
    rows, clusters = (plain(model, s) for s in SAMPLES if s.name in ("rows", "clusters"))
    assert rows or clusters
    shared = [q for q in rows if q in clusters and "estimate" in getattr(rows[q], "columns", ())]
    report(
        {q.name: difference(clusters[q], rows[q], model.rtol, True, ["estimate"]) for q in shared}
    )


def test_every_public_model_is_in_the_table():
    public = [getattr(em, name) for name in em.__all__]
    listed = [model.make for model in MODELS]
    bases = [
        base for make in listed if make not in public for base in getattr(make, "__bases__", ())
    ]
    models = [cls for cls in public if isinstance(cls, type) and hasattr(cls, "fit")]
    assert [cls.__name__ for cls in models if cls not in [*listed, *bases, *WITHOUT_DATA]] == []


def test_every_question_is_answered():
    answered = {q for model in MODELS for q in plain(model, SAMPLES[0])}
    assert [question.name for question in QUESTIONS if question not in answered] == []


def test_names_are_unique():
    names = pd.Series([line.name for line in [*MODELS, *SAMPLES]])
    assert names[names.duplicated()].tolist() == []

"""Fitting a combination once, and asking it every question that applies."""

import re

import dask
import pandas as pd
from invariance.lines import holds
from invariance.table import EXEMPT, QUESTIONS, REFUSED


def matching(lines, tags):
    return [line for line in lines if holds(line.when, tags)]


def is_refused(tags):
    return bool(matching(REFUSED, tags))


def is_exempt(tags):
    return any(not line.but for line in matching(EXEMPT, tags))


def attempt(tags, function, *arguments):
    """The function's value, or None after the refusal that the table lists for these tags."""
    reasons = "|".join(line.reason for line in matching(REFUSED, tags))
    try:
        with dask.config.set(scheduler="synchronous"):
            found = function(*arguments)
    except (ValueError, TypeError, NotImplementedError, Warning) as error:
        if reasons and re.search(reasons, str(error)):
            return None
        raise
    assert not reasons, f"The table lists a refusal ({reasons}), but there was none."
    return found


def answers(model, sample, study, tags, only=""):
    """Each question's answer as a frame, or the error that it should not have met."""
    fit = attempt(tags, model.fit, sample, study)
    if fit is None:
        return {}
    found, tags = {}, tags | {f".{name}" for name in dir(fit)}
    for question in matching(QUESTIONS, tags):
        asked = tags | question.tags
        if is_exempt(asked) or not holds(only, asked):
            continue
        try:
            answer = attempt(asked, question.ask, fit, study)
        except Exception as error:  # so that one question's fault does not hide another's
            found[question] = error
        else:
            if answer is not None:
                found[question] = _as_frame(answer)
    return found


def _as_frame(answer):
    frame = answer if isinstance(answer, pd.DataFrame) else answer.to_frame()
    if "group" in frame:  # by label, whichever level is the first
        return frame.iloc[frame["group"].to_numpy(str).argsort(kind="stable")]
    return frame

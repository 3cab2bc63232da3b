"""Printouts against R's own, recorded by tests/reference/report.R."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epimodels import report
from epimodels.estimate import HypothesisTest

SAMPLE = Path(__file__).parents[1] / "reference" / "report.json"
R = json.loads(Path(os.environ.get("REPORT_REFERENCE", SAMPLE)).read_text(encoding="utf-8"))
TEXT = {"call", "family", "statistic", "distribution"}


def floats(texts):
    return [float(text) for text in texts]


def decode(name, value):
    if name in TEXT or not isinstance(value, str | list | dict):
        return value
    if isinstance(value, str):
        return float(value)
    if isinstance(value, list):
        return floats(value)
    if name in ("coefficients", "limits"):
        columns = {key: floats(column) for key, column in value.items() if key != "name"}
        return pd.DataFrame(columns, index=value.get("name"))
    return HypothesisTest(*floats(value.values()), method=name)


def arguments(case):
    return {name: decode(name, value) for name, value in case.items() if name != "printed"}


def lines(printout):
    return [line.rstrip() for line in str(printout).strip("\n").split("\n")]


def glm_arguments(**changes):
    return arguments(R["glm"][0]) | {"algorithm": "Fisher Scoring"} | changes


@pytest.mark.parametrize("case", R["numbers"])
def test_numbers_are_formatted_as_in_r(case):
    ours = report.format_numbers(floats(case["values"]), case["digits"], nan="NaN")
    assert ours == case["printed"]


@pytest.mark.parametrize("case", R["pvalues"])
def test_pvalues_are_formatted_as_in_r(case):
    assert report.format_pvalues(floats(case["values"]), case["digits"]) == case["printed"]


@pytest.mark.parametrize("case", R["glm"])
def test_glm_summary_is_rs(case):
    ours = report.glm_summary(**arguments(case), algorithm="Fisher Scoring")
    assert lines(ours) == lines(case["printed"])


@pytest.mark.parametrize("case", R["cox"])
def test_cox_summary_is_rs(case):
    assert lines(report.cox_summary(**arguments(case))) == lines(case["printed"])


@pytest.mark.parametrize("case", R["survreg"])
def test_survreg_summary_is_rs(case):
    assert lines(report.survreg_summary(**arguments(case))) == lines(case["printed"])


@pytest.mark.parametrize(
    "feature",
    ["not defined because", "missingness", "robust se", "Naive SE", "Null model", "Inf", "NaN"],
)
def test_the_recorded_sample_holds_the_hard_cases(feature):
    assert any(feature in case["printed"] for case in R["glm"] + R["cox"] + R["survreg"])


def test_empty_vectors_give_no_strings():
    assert report.format_numbers([], 4) == report.format_pvalues([], 4) == []


def test_residuals_can_be_left_out_and_the_algorithm_named():
    changes = {"deviance_residuals": None, "algorithm": "Newton", "iterations": 7}
    text = str(report.glm_summary(**glm_arguments(**changes)))
    assert "Deviance Residuals" not in text
    assert text.endswith("Number of Newton iterations: 7")


def test_many_residuals_become_quartiles_and_few_keep_their_labels():
    many = glm_arguments(deviance_residuals=np.arange(101.0)[::-1], df_resid=99)
    assert "     0      25      50      75     100" in lines(report.glm_summary(**many))
    few = glm_arguments(deviance_residuals=pd.Series([-1.5, 2], ["ann", "bo"]), df_resid=1)
    assert " ann    bo\n-1.5   2.0" in str(report.glm_summary(**few))


def test_notes_are_wrapped_paragraphs_at_the_end():
    summary = report.glm_summary(**glm_arguments(notes=["word " * 20, "Second."]))
    assert lines(summary)[-5:] == [
        "",
        " ".join(["word"] * 16),
        "word word word word",
        "",
        "Second.",
    ]


def test_likelihood_summary():
    row = {"estimate": 0.5, "se": 0.25, "statistic": 2.0, "pvalue": 0.0455}
    summary = report.likelihood_summary(
        call="f(x)",
        title="A model",
        coefficients=pd.DataFrame(row, index=["rate"]),
        loglik=-10.5,
        aic=23.0,
        facts=["n = 12"],
        notes=["A note."],
    )
    assert lines(summary)[:4] == ["A model", "", "Call:", "f(x)"]
    assert "rate     0.50       0.25       2   0.0455 *" in lines(summary)
    assert lines(summary)[-5:] == ["Log-likelihood: -10.5", "AIC: 23", "n = 12", "", "A note."]

"""Frames as pandas reads them from Stata, SPSS and SAS."""

import numpy as np
import pandas as pd
import pytest

import epimodels as em
from epimodels.design import read_frame
from epimodels.errors import DataError, DataWarning

pyreadstat = pytest.importorskip("pyreadstat")

DATA = pd.DataFrame({"dead": [0, 1, 1, 0], "smoke": [0, 0, 1, 1], "age": [50.0, 61, 999, 70]})


@pytest.fixture
def spss(tmp_path):
    def saved(**options):
        pyreadstat.write_sav(DATA, str(tmp_path / "a.sav"), **options)
        return tmp_path / "a.sav"

    return saved


@pytest.fixture
def stata(tmp_path):
    def saved(data=DATA, **labels):
        data.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
        return tmp_path / "a.dta"

    return saved


@pytest.mark.parametrize("labels", [("Control", "Case"), ("Zonder", "Met"), ("Alive", "Dead")])
def test_an_spss_outcome_is_in_the_order_of_its_codes(spss, labels):
    data = pd.read_spss(spss(variable_value_labels={"dead": dict(enumerate(labels))}))
    assert read_frame("dead ~ smoke", data).binary_outcome().tolist() == DATA.dead.tolist()
    assert read_frame("Surv(age, dead) ~ 1", data).surv().event.tolist() == DATA.dead.tolist()
    levels = read_frame("dead ~ smoke", data, outcome_levels=True).factor_outcome()
    assert (levels.levels, levels.order) == (labels, "declared")


@pytest.mark.parametrize("labels", [("Case", "Control"), ("Yes", "No"), ("Stroke", "No stroke")])
@pytest.mark.parametrize("left", ["y", "Surv(t, y)"])
def test_labels_that_put_the_event_first(labels, left):
    with pytest.warns(DataWarning, match=f'labels suggest "{labels[0]}"'):
        read_frame(f"{left} ~ 1", {"t": 1, "y": pd.Categorical(labels, labels)})


@pytest.mark.parametrize("ranges", [{}, {"age": [999]}])
def test_a_measurement_with_one_label(spss, ranges):
    path = spss(variable_value_labels={"age": {999: "Unknown"}}, missing_ranges=ranges)
    with pytest.warns(DataWarning, match="age is a categorical of numbers.*convert_categoricals"):
        read_frame("dead ~ age", pd.read_spss(path))
    frame = read_frame("dead ~ na_if(age, 999)", pd.read_spss(path, convert_categoricals=False))
    assert frame.design()[:, 1].tolist() == [50, 61, 70]


def test_a_stata_measurement_with_one_label(stata):
    with pytest.warns(DataWarning, match='the labels "Refused"'):
        read_frame("dead ~ age", pd.read_stata(stata(age={999: "Refused"})))


@pytest.mark.parametrize("condition", ["smoke != 1", "!(smoke %in% c(1, 2))"])
@pytest.mark.parametrize("labels", [{0: "No", 1: "Yes"}, {1: "Yes"}])
def test_a_code_compared_with_labels(stata, condition, labels):
    path = stata(smoke=labels)
    with pytest.warns(DataWarning, match="no value is [12], since the column holds labels"):
        read_frame("dead ~ 1", pd.read_stata(path), subset=condition)
    codes = pd.read_stata(path, convert_categoricals=False)
    assert list(read_frame("dead ~ 1", codes, subset=condition).index) == [0, 1]


@pytest.mark.parametrize("row", [0, 2])
def test_statas_missing_values(stata, row):
    data = DATA.assign(age=DATA.age.mask(DATA.index == row))
    frame = read_frame("dead ~ age", pd.read_stata(stata(data), convert_missing=True))
    assert frame.design()[:, 1].tolist() == data.age.dropna().tolist()


def test_the_zeros_of_a_sas_transport_file(tmp_path):
    pyreadstat.write_xport(DATA, str(tmp_path / "a.xpt"), file_format_version=5)
    read = pd.read_sas(tmp_path / "a.xpt")
    for data in (read, read.astype("Float64"), read.astype({"smoke": "category"})):
        frame = read_frame("dead ~ factor(smoke) + I(smoke == 0)", data)
        assert frame.binary_outcome().tolist() == DATA.dead.tolist()
        assert frame.variables["factor(smoke)"].levels == ("0", "1")
        assert frame.design()[:, 2].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_bytes(dtype):
    towns = ("Berg", "Håle", "Höle")

    def levels(encoding):
        column = pd.Series([town.encode(encoding) for town in towns], dtype=dtype)
        return read_frame("y ~ town", {"y": 0, "town": column}).variables["town"].levels

    assert levels("utf-8") == towns
    with pytest.warns(DataWarning, match="not UTF-8.*encoding="):
        assert levels("cp1252") == towns


def test_letters_that_were_lost():
    with pytest.warns(DataWarning, match="letters that were lost"):
        read_frame("y ~ town", {"y": 0, "town": np.array(["Berg", "H\ufffdle"])})


def test_a_refit_keeps_the_event_of_an_spss_outcome(tmp_path):
    data = pd.DataFrame({"ill": [1, 1, 1, 0, 1, 0, 0, 0], "x": [1] * 4 + [0] * 4, "z": [0, 1] * 4})
    data = pd.concat([data, data.assign(z=1 - data.z)], ignore_index=True)
    labels = {"ill": {0: "Zonder", 1: "Met"}}
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"), variable_value_labels=labels)
    fit = em.Binomial("ill ~ x + z", pd.read_spss(tmp_path / "a.sav")).fit()
    assert np.exp(fit.update(". ~ . - z").params["x"]) == pytest.approx(9)
    assert em.effects_table(fit, crude=True).to_frame().to_string().count(" 9.00 (") == 2


def test_a_labelled_code_for_unknown_is_named_wherever_it_is_used():
    score = pd.Categorical([*range(12), "Unknown"] * 3, [*range(12), "Unknown"])
    data = pd.DataFrame({"score": score, "x": [0, 1, 1] * 13, "z": [np.nan, *range(38)]})
    with pytest.raises(DataError, match=r'must be numbers.*"Unknown".*convert_categoricals'):
        em.Gaussian("score ~ x", data)
    with pytest.warns(DataWarning, match="score is a categorical of numbers"):
        em.table_one("x ~ score", data)
    with pytest.warns(DataWarning, match='score mixes numbers with "Unknown"'):
        em.impute(data, 2, iterations=1, seed=1)


def test_the_remedy_for_a_grade_that_means_no_answer():
    grades = ["None", "Mild", "Severe", "Refused"]
    pain = pd.Categorical.from_codes([0, 1, 2, 3] * 4, grades, ordered=True)
    data = pd.DataFrame({"pain": pain, "x": [0, 1, 1, 0, 1, 0, 0, 1] * 2})
    with pytest.warns(DataWarning, match="""subset='pain != "Refused"'"""):
        em.Ordinal("pain ~ x", data).fit()
    with pytest.warns(DataWarning, match="The model has only None, Mild, Severe"):
        fit = em.Ordinal("pain ~ x", data, subset='pain != "Refused"').fit()
    assert list(fit.params.index) == ["x", "None|Mild", "Mild|Severe"]


def test_visits_and_splits_read_zeros_and_gaps_as_models_do():
    zero, gap = 16.0**-65, pd.io.stata.StataMissingValue(101)
    people = pd.DataFrame({"id": [1, 2], "t": [5.0, 3.0], "dead": [1, zero]})
    visits = pd.DataFrame({"id": 1, "at": [0, 1, 2], "drug": ["a", " ", "b"], "sbp": [9, 8, gap]})
    rows = em.merge_visits(people, visits, id="id", time="at", stop="t", event="dead")
    assert rows[["drug", "sbp"]].head(3).to_numpy().tolist() == [["a", 9], ["a", 8], ["b", 8]]
    rows = em.split_follow_up(people, stop="t", event="dead", breaks=[1])
    assert read_frame("dead ~ 1", rows).binary_outcome().tolist() == [0, 1, 0, 0]

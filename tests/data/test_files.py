"""Frames as pandas reads them from Stata, SPSS and SAS."""

import numpy as np
import pandas as pd
import pytest

from epimodels.design import read_frame
from epimodels.errors import DataWarning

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

"""The bundled data against the R originals, described by tests/reference/report.R."""

import json
from importlib import resources
from pathlib import Path

import pandas as pd
import pytest

from epimodels import datasets

ROOT = Path(__file__).parents[1]
R = json.loads((ROOT / "tests/reference/report.json").read_text(encoding="utf-8"))["datasets"]
FOLDER = resources.files(datasets) / "data"


@pytest.mark.parametrize("name", R)
def test_data_equal_the_r_original(name):
    data, original = datasets.load(name), R[name]
    assert (len(data), list(data)) == (original["rows"], original["columns"])
    assert data.isna().to_numpy().sum() == original["missing"]
    assert data.select_dtypes("number").sum().to_dict() == pytest.approx(original["sums"])
    for column, counts in dict(original["counts"]).items():
        assert list(data[column].cat.categories) == list(counts)
        assert data[column].value_counts().to_dict() == counts


@pytest.mark.parametrize("name", datasets.names())
def test_no_value_is_lost_to_a_misspelled_level(name):
    with (FOLDER / f"{name}.csv").open("rb") as file:
        assert datasets.load(name).isna().equals(pd.read_csv(file).isna())


def test_every_file_has_a_name():
    files = sorted(file.name for file in FOLDER.iterdir() if file.name.endswith(".csv"))
    assert files == [f"{name}.csv" for name in datasets.names()]


@pytest.mark.parametrize("name", datasets.names())
def test_every_set_is_credited_and_every_column_documented(name):
    assert f"{name}.csv" in (FOLDER / "NOTICE").read_text(encoding="utf-8")
    page = (ROOT / "docs/datasets.md").read_text(encoding="utf-8")
    section = page.split(f"\n## {name}\n")[1].split("\n## ")[0]
    assert [column for column in datasets.load(name) if f"`{column}`" not in section] == []


def test_each_call_gives_a_fresh_frame():
    changed = datasets.load("doctors")
    changed.loc[0, "deaths"] = -1
    assert datasets.load("doctors").loc[0, "deaths"] == 2


@pytest.mark.parametrize("name", ["BrCa", "brca.csv", "", None, ["brca"]])
def test_an_unknown_name_lists_the_known_ones(name):
    with pytest.raises(ValueError, match=r"is not known\. Use 'bcg', 'brca'"):
        datasets.load(name)

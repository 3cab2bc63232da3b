"""The same data give the same arrays, however they are stored or were saved."""

import io
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from epimodels.data.table import to_frame
from epimodels.design import code_new_rows, read_frame
from epimodels.errors import DataError, DataWarning

FORMULA = "y ~ dose + count + smoker + arm + factor(site)"
COLUMNS = {
    "y": [0, 1, 1, 0, 1, 0, 1],
    "dose": [0.5, 1.25, None, 2.0, 1024.5, 3.0, 1.0],
    "count": [120, 2, 3, 100, 5, None, 7],
    "smoker": [True, False, True, False, True, True, False],
    "arm": ["b", "a", "a", "Ö", "b", "b", None],
    "site": [10, 2, 2, 10, 2, 2, 10],
    "unused": [None, None, "x", None, None, None, None],
}
NAMES = ("(Intercept)", "dose", "count", "smokerTRUE", "armb", "armÖ", "factor(site)10")
DESIGN = [
    [1, 0.5, 120, 1, 1, 0, 1],
    [1, 1.25, 2, 0, 0, 0, 0],
    [1, 2.0, 100, 0, 0, 1, 1],
    [1, 1024.5, 5, 1, 1, 0, 0],
]


def plain():
    return pd.DataFrame(COLUMNS)


def polars(**types):
    library = pytest.importorskip("polars")
    return library.DataFrame(COLUMNS).cast({k: make(library) for k, make in types.items()})


def assert_read(data, n_missing=3):
    frame = read_frame(FORMULA, data)
    assert frame.recipe.names == NAMES
    assert frame.design().tolist() == DESIGN
    assert frame.binary_outcome().tolist() == [False, True, False, True]
    assert frame.n_missing == n_missing
    assert code_new_rows(read_frame(FORMULA, plain()).recipe, data).design().tolist() == DESIGN
    assert code_new_rows(frame.recipe, plain()).design().tolist() == DESIGN


FRAMES = {
    "numpy": plain,
    "dict": lambda: COLUMNS,
    "nullable": lambda: plain().convert_dtypes(),
    "arrow columns": lambda: plain().convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda: pa.table(
        COLUMNS | {"arm": pa.DictionaryArray.from_arrays([1, 0, 0, 2, 1, 1, None], ["a", "b", "Ö"])}
    ).to_pandas(types_mapper=pd.ArrowDtype),
    "small": lambda: plain().astype({"y": "i1", "dose": "f4", "count": "Int8", "site": "u1"}),
    "big-endian": lambda: plain().astype({"dose": ">f8", "site": ">i4"}),
    "boolean outcome": lambda: plain().astype({"y": bool, "smoker": "boolean"}),
    "object": lambda: pd.DataFrame(COLUMNS, dtype=object),
    "decimal": lambda: plain().assign(dose=[v and Decimal(v) for v in COLUMNS["dose"]]),
    "string": lambda: plain().astype({"arm": "string[python]"}),
    "arrow string": lambda: plain().astype({"arm": "string[pyarrow]"}),
    "categorical": lambda: plain().astype({"arm": "category", "site": "category", "y": "category"}),
    "sparse": lambda: plain().astype({"dose": "Sparse[float]", "y": "Sparse[int]"}),
    "polars": polars,
    "polars categorical": lambda: polars(arm=lambda pl: pl.Categorical, dose=lambda pl: pl.Float32),
    "polars enum": lambda: polars(arm=lambda pl: pl.Enum(["a", "c", "b", "Ö"])),
    "polars decimal": lambda: polars(dose=lambda pl: pl.Decimal(10, 2)),
    "arrow table": lambda: pa.table(COLUMNS),
    "arrow chunks": lambda: pa.Table.from_batches(pa.table(COLUMNS).to_batches(2)),
    "arrow batch": lambda: pa.record_batch(COLUMNS),
    "shuffled index": lambda: plain().set_axis([5, 3, 0, 6, 1, 2, 4]),
    "duplicated index": lambda: plain().set_axis(list("aabbaab")),
    "multi-level index": lambda: plain().set_index(["site", "unused"], drop=False),
    "unused duplicates": lambda: plain()[[*COLUMNS, "unused"]],
}


@pytest.mark.parametrize("kind", FRAMES)
def test_storage(kind):
    assert_read(FRAMES[kind]())


def test_empty_rows_are_missing_rows():
    assert_read(plain().reindex([-1, 0, 1, 2, -2, 3, 4, 5, 6, -3]), n_missing=6)


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "Int8", "int8[pyarrow]", "float16", "float32", object]
)
def test_small_types_do_not_overflow(dtype):
    data = pd.DataFrame({"y": [0, 1], "a": [100, 3], "b": [120, 5]}).astype(dtype)
    frame = read_frame("y ~ 0 + I(a * b) + I(a - b) + np.square(a) + I(a > 300) + a:b", data)
    assert frame.design().tolist() == [[12000, -20, 1e4, 1, 0, 12000], [15, -2, 9, 1, 0, 15]]


def test_float32_is_compared_as_it_was_typed():
    data = pd.DataFrame({"y": [0, 1, 1], "x": np.float32([0.1, 0.3, 0.2])})
    frame = read_frame("y ~ I(x == 0.1) + factor(x) + cut(x, c(0, 0.1, 1))", data)
    assert frame.recipe.names[2:4] == ("factor(x)0.2", "factor(x)0.3")
    assert frame.design()[:, [1, 4]].tolist() == [[1, 0], [0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("write", "read"),
    [
        ({}, {}),
        ({"encoding": "utf-8-sig", "lineterminator": "\r\n"}, {}),
        ({"encoding": "utf-16", "sep": "\t"}, {"encoding": "utf-16", "sep": "\t"}),
        ({"encoding": "cp1252", "sep": ";", "decimal": ","},) * 2,
        ({"quoting": 1, "na_rep": "NA"}, {}),
        ({"na_rep": "."}, {"na_values": "."}),
        ({}, {"dtype_backend": "numpy_nullable"}),
        ({}, {"dtype_backend": "pyarrow", "engine": "pyarrow"}),
    ],
)
def test_csv_files(write, read):
    saved = io.BytesIO()
    plain().to_csv(saved, index=False, **write)
    assert_read(pd.read_csv(io.BytesIO(saved.getvalue()), **read))


@pytest.mark.parametrize("kind", ["parquet", "feather", "json", "excel"])
def test_other_files(kind, tmp_path):
    if kind == "excel":
        pytest.importorskip("openpyxl")
    path = tmp_path / f"data.{'xlsx' if kind == 'excel' else kind}"
    getattr(plain(), f"to_{kind}")(path)
    assert_read(getattr(pd, f"read_{kind}")(path))


def test_files_read_with_the_wrong_options_get_a_message():
    data = pd.DataFrame({"y": [0, 1] * 6, "dose": np.arange(12) + 0.5, "arm": ["a", "b", ""] * 4})
    text = data.to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(DataError, match=r'dose is text.*"0,5".*decimal='):
        read_frame("y ~ dose", pd.read_csv(io.StringIO(text), sep=";"))
    with pytest.raises(ValueError, match="check sep="):
        read_frame("y ~ dose", pd.read_csv(io.StringIO(data.to_csv(sep=";"))))
    with pytest.warns(DataWarning, match="arm has blank text"):
        frame = read_frame("y ~ arm", pd.read_csv(io.StringIO(text), sep=";", na_filter=False))
    assert frame.n_missing == 4


@pytest.mark.parametrize(
    ("column", "typed"),
    [
        ("body mass", "`body mass`"),
        ("body mass", 'Q("body mass")'),
        ("größe", "größe"),
        (unicodedata.normalize("NFD", "âge"), "âge"),
        ("年齢", "年齢"),
        ("आयु", "आयु"),
        ("ph.ecog", "ph.ecog"),
        ("class", "class"),
        ("a`b", r"`a\`b`"),
        ("1 / 0", "`1 / 0`"),
        (2020, "`2020`"),
        *((name, name) for name in ("C", "I", "Q", "c", "T", "np", "log", "pi")),
    ],
)
def test_column_names(column, typed):
    data = pd.DataFrame({"y": [0, 1, 1], column: [1.0, 2.0, 4.0], "g": ["a", "b", "a"]})
    frame = read_frame(f'y ~ {typed} + I({typed}^2) + C(g) + log(Q("y") + 1):np.sqrt(y)', data)
    assert frame.recipe.names[1] == typed
    assert frame.design()[:, 1:4].tolist() == [[1, 1, 0], [2, 4, 1], [4, 16, 0]]
    assert code_new_rows(frame.recipe, data).design().tolist() == frame.design().tolist()


def test_the_callers_variables_do_not_hide_functions():
    C, I, Q = 2, np.array([1, 0, 3]), "x"  # noqa: E741, F841
    data = {"y": [0, 1, 1], "x": [1, 2, 4], "g": ["a", "b", "a"]}
    frame = read_frame("y ~ 0 + I(C * x) + I + Q(Q) + C(g)", data)
    assert frame.design().tolist() == [[2, 1, 1, 1, 0], [4, 0, 2, 0, 1], [8, 3, 4, 1, 0]]


def test_a_series_is_aligned_and_an_array_is_not():
    data = pd.DataFrame({"y": [0, 1, 1], "x": [1, None, 3]}, index=["c", "a", "b"])
    time = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0, "d": 4.0})
    frame = read_frame("y ~ x", data, time=time, weights=[5, 6, 7], subset=time > 0)
    assert (frame.time.tolist(), frame.weights.tolist()) == ([3, 2], [5, 7])
    assert (list(frame.index), list(frame.full_index)) == (["c", "b"], ["c", "a", "b"])


def test_the_data_are_neither_changed_nor_shared():
    def spoil(values):
        values *= 2
        return values

    data = pd.DataFrame({"y": [0, 1], "x": [1.0, 2.0], "g": pd.Categorical(["a", "b"])})
    before = data.copy()
    frame = read_frame("y ~ x + g + spoil(x)", data, time="x")
    pd.testing.assert_frame_equal(data, before)
    data.loc[0] = [1, 9.0, "b"]
    assert frame.design().tolist() == [[1, 1, 0, 2], [1, 2, 1, 4]]
    assert (frame.time.tolist(), frame.numeric_outcome().tolist()) == ([1, 2], [0, 1])


def test_text_sorts_without_regard_to_case_and_categories_keep_their_order():
    levels = ["banana", "Cherry", "Éclair", "apple", "fig"]
    data = pd.DataFrame({"y": 0, "text": levels, "kept": pd.Categorical(levels, ["no", *levels])})
    variables = read_frame("y ~ text + kept", data).variables
    assert variables["text"].levels == ("apple", "banana", "Cherry", "Éclair", "fig")
    assert variables["kept"].levels == tuple(levels)


def test_dates_as_levels_are_labelled_as_in_r():
    days = pd.date_range("2020-01-01", periods=2)
    for values in (days, days.date):
        names = read_frame("y ~ factor(day)", {"y": [0, 1], "day": values}).recipe.names
        assert names[1] == "factor(day)2020-01-02"


@pytest.mark.parametrize("values", [[[1], [2]], [{"a": 1}, {"a": 2}]])
def test_nested_columns_are_refused_by_name(values):
    data = pytest.importorskip("polars").DataFrame({"y": [0, 1], "visits": values})
    for table in (data, data.to_arrow()):
        with pytest.raises(DataError, match="visits holds lists"):
            read_frame("y ~ visits", table)


def test_any_table_becomes_a_plain_frame():
    columns = {"y": [0, 1, 1], "arm": ["b", "a", None]}
    tables = [pytest.importorskip("polars").DataFrame, pytest.importorskip("pyarrow").table, dict]
    for table in tables:
        frame = to_frame(table(columns))
        assert frame["y"].tolist() == [0, 1, 1]
        assert frame["arm"].fillna("none").tolist() == ["b", "a", "none"]

"""A baseline table of 20 variables, beside pandas' own summaries and the tableone package.

python -m benchmarks.table_one [rows]
"""

import importlib.util
import sys
import time
import warnings

import numpy as np
import pandas as pd

import epimodels as em

NUMBERS = [f"x{k}" for k in range(9)]
SKEWED = [f"s{k}" for k in range(3)]
FACTORS = [f"f{k}" for k in range(8)]
TARGET = 2  # at most this many times pandas' time


def people(rows: int) -> pd.DataFrame:
    """Every third variable has gaps, and two of the factors are text."""
    rng = np.random.default_rng(1)
    columns = {name: rng.normal(50, 10, rows) for name in NUMBERS}
    columns |= {name: rng.lognormal(size=rows) for name in SKEWED}
    for k, name in enumerate(["arm", *FACTORS]):
        columns[name] = pd.Categorical.from_codes(rng.integers(0, 2 + k, rows), range(2 + k))
    data = pd.DataFrame(columns).astype(dict.fromkeys(FACTORS[:2], str))
    gaps = (NUMBERS + SKEWED + FACTORS)[::3]
    return data.assign(**{name: data[name].mask(rng.random(rows) < 0.05) for name in gaps})


def ours(data: pd.DataFrame) -> str:
    return str(em.table_one("arm ~ .", data, skewed=SKEWED))


def with_pandas(data: pd.DataFrame) -> list:
    """By group only: no overall column, standardized differences or text."""
    groups = data.groupby("arm", observed=True)
    return [
        groups[NUMBERS].agg(["mean", "std", "count"]),
        groups[SKEWED].quantile([0.25, 0.5, 0.75]),
        *(groups[name].value_counts(dropna=False) for name in FACTORS),
    ]


def with_tableone(data: pd.DataFrame) -> str:
    from tableone import TableOne

    options = {"categorical": FACTORS, "nonnormal": SKEWED, "groupby": "arm", "smd": True}
    with warnings.catch_warnings(action="ignore"):
        return str(TableOne(data, NUMBERS + SKEWED + FACTORS, include_null=False, **options))


def seconds(work, data: pd.DataFrame, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work(data)
        times.append(time.process_time() - began)
    return min(times)


def main(rows: int = 1_000_000) -> None:
    data = people(rows)
    own, peer = seconds(ours, data, 3), seconds(with_pandas, data, 3)
    verdict = "met" if own <= TARGET * peer else "MISSED"
    print(f"table_one, 20 variables, {rows:,} rows: {own:.2f} s of processor time")
    print(f"pandas groupby: {peer:.2f} s; ours takes {own / peer:.2f} times that ({verdict})")
    if importlib.util.find_spec("tableone"):
        peer = seconds(with_tableone, data, 1)
        print(f"tableone: {peer:.2f} s; ours is {peer / own:.1f} times as fast")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

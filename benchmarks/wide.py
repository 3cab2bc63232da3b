"""Fits with a factor of many levels: time beside the peers, memory, and the products alone.

python -m benchmarks.wide [share of the rows, as 0.1 for a quick look]
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import epimodels as em
from benchmarks import speed
from benchmarks.cohort import cohort
from benchmarks.growth import frame, peak_bytes
from epimodels.design import read_frame
from epimodels.design.blocks import Table
from epimodels.design.products import weighted_crossproduct

NUMBERS = "exposed + age + bmi + sbp + chol"
TERMS = f"{NUMBERS} + hospital"
MEMORY_TARGET = 300  # MB more with 1,000 levels than with 10


def with_hospitals(n: int, levels: int) -> pd.DataFrame:
    codes = np.random.default_rng(2).integers(0, levels, n)
    names = [f"h{k:04}" for k in range(levels)]
    return cohort(n).assign(hospital=pd.Categorical.from_codes(codes, names))


def cox(data: pd.DataFrame) -> pd.DataFrame:
    return speed.errors(em.CoxPH(f"Surv(time, event) ~ {TERMS}", data))


R_COX = f"errors(coxph(Surv(time, event) ~ {TERMS}, d))"
WORK = [
    (speed.poisson(TERMS, "100 levels", 2), 100),
    (speed.poisson(TERMS, "1,000 levels", 2), 1000),
    (speed.Work("Cox, 100k rows, 100 levels", 100_000, 15, cox, {"R": R_COX}), 100),
]


def memory(n: int) -> str:
    fit = WORK[0][0].ours
    few, many = (peak_bytes(frame, fit, with_hospitals(n, k)) / 1e6 for k in (10, 1000))
    verdict = "met" if many - few <= MEMORY_TARGET else "MISSED"
    return (
        f"Peak memory above the frame is {few:.0f} MB with 10 levels and {many:.0f} MB with 1,000. "
        f"The target of at most {MEMORY_TARGET} MB more is {verdict}."
    )


class Weights(NamedTuple):
    w: np.ndarray


def our_products(data: pd.DataFrame):
    rows = read_frame(f"event ~ {TERMS}", data)
    table = Table(rows, Weights(data["time"].to_numpy()), lambda design: design)

    def of_block(b, block):
        design, w = block.design, block.outcome.w
        return (w * (design @ b)) @ design, weighted_crossproduct(design, w)

    return lambda b, w: table.products(partial(of_block, b))


def numbers_and_levels(data: pd.DataFrame):
    numbers = np.column_stack([np.ones(len(data)), data[NUMBERS.split(" + ")]])
    return np.ascontiguousarray(numbers), data["hospital"].array


def scipy_products(data: pd.DataFrame):
    """Sparse indicators beside dense numbers, which is faster than one sparse matrix."""
    x, levels = numbers_and_levels(data)
    n, d = x.shape
    z = sparse.csr_array((np.ones(n), levels.codes, np.arange(n + 1)))[:, 1:]

    def products(b, w):
        r, wx = w * (x @ b[:d] + z @ b[d:]), x * w[:, None]
        mixed = z.T @ wx
        return np.r_[r @ x, r @ z], np.block([[x.T @ wx, mixed.T], [mixed, np.diag(w @ z)]])

    return products


def tabmat_products(data: pd.DataFrame):
    import tabmat

    x, levels = numbers_and_levels(data)
    parts = [tabmat.DenseMatrix(x), tabmat.CategoricalMatrix(levels, drop_first=True)]
    design = tabmat.SplitMatrix(parts)
    return lambda b, w: (design.transpose_matvec(w * design.matvec(b)), design.sandwich(w))


def products(n: int) -> None:
    """X b, X' r and X' W X together, once whatever can be kept between passes has been made."""
    print("| Levels | epimodels | scipy.sparse | tabmat |\n| --- | --- | --- | --- |")
    for levels in (100, 1000):
        data = with_hospitals(n, levels)
        b, w = np.linspace(-1, 1, levels + 5), data["time"].to_numpy()
        ways = [make(data) for make in (our_products, scipy_products, tabmat_products)]
        times, found = zip(*(speed.timed(partial(way, b), w) for way in ways), strict=True)
        for score, information in found[1:]:
            np.testing.assert_allclose(score, found[0][0], rtol=1e-8)
            np.testing.assert_allclose(information, found[0][1], rtol=1e-8)
        print(f"| {levels:,} | " + " | ".join(f"{1000 * t:.0f} ms" for t in times) + " |")


def main(share: float = 1.0) -> None:
    cases = ((work, with_hospitals(int(share * work.rows), levels)) for work, levels in WORK)
    speed.print_table(cases, quick=True)
    print(f"\n{memory(int(share * 1_000_000))}\n")
    products(int(share * 1_000_000))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

"""Fits of 100 million rows from Parquet, on two workers of 3 GB each.

python -m benchmarks.large [millions of rows] [part of a name]

The files go to a temporary folder, and take 36 MB for each million rows.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster

import epimodels as em
from benchmarks.cohort import MIXED, cohort
from epimodels.design import partitioned

FILE_ROWS = 1_000_000
SURVIVAL = f"Surv(time, event) ~ {MIXED}"
MODELS = {
    "Poisson": lambda data: em.Poisson(f"event ~ {MIXED}", data, time="time"),
    "Logit": lambda data: em.Binomial(f"event ~ {MIXED}", data),
    "Piecewise-exponential": lambda data: em.PiecewiseExponential(
        SURVIVAL, data, breaks=range(1, 15)
    ),
    "Cox (Efron)": lambda data: em.CoxPH(SURVIVAL, data),
}


def write(folder: str, seed: int) -> None:
    cohort(FILE_ROWS, seed).to_parquet(Path(folder, f"part.{seed}.parquet"), index=False)


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def count_passes() -> list[str]:
    """A list that gains an entry at each pass over the data."""
    passes, reduce = [], partitioned.reduce_partitions

    def counted(*arguments):
        passes.append(arguments[-1])
        return reduce(*arguments)

    partitioned.reduce_partitions = counted
    return passes


def sent_megabytes(client: Client) -> float:
    """What the workers have sent to each other."""
    return (
        sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())
        / 1e6
    )


def main(millions: int, only: str) -> None:
    limits = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "3GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address=None, **limits) as cluster,
        Client(cluster) as client,
    ):
        client.gather(client.map(write, [folder] * millions, range(millions)))
        data, passes = dd.read_parquet(folder), count_passes()
        print("| Model | Time | Passes | Between workers | A worker's peak | exposed (se) |")
        print("| --- " * 6 + "|")
        for name, make in MODELS.items():
            if only not in name:
                continue
            passes.clear()
            sent, began = sent_megabytes(client), time.perf_counter()
            fit = make(data).fit()
            estimate, se = fit.params["exposed"], fit.bse["exposed"]
            seconds, sent = time.perf_counter() - began, sent_megabytes(client) - sent
            assert fit.converged
            assert fit.nobs == millions * FILE_ROWS
            print(
                f"| {name} | {seconds:.0f} s | {len(passes)} | {sent:.0f} MB "
                f"| {max(client.run(peak_gigabytes).values()):.2f} GB "
                f"| {estimate:.4f} ({se:.4f}) |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100, "".join(sys.argv[2:]))

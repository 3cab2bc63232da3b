"""A whole analysis of a register in Parquet files, on two workers of 3 GB each.

python -m benchmarks.large [millions of rows] [part of a name]

Times are also given in readings of the used columns. The files go to a temporary folder, and take
37 MB for each million rows.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster

import epimodels as em
from benchmarks.cohort import MIXED, study
from epimodels.design import partitioned

FILE_ROWS = 1_000_000
SURVIVAL = f"Surv(time, event) ~ {MIXED}"
USED = ["time", "event", *MIXED.split(" + ")]
TARGETS = {"Poisson": 6, "Cox": 15}  # readings, at 20 million rows


def exposed(model) -> str:
    fit = model.fit()
    assert fit.converged
    return f"exposed {fit.params['exposed']:.4f} ({fit.bse['exposed']:.4f})"


def table_one(data) -> str:
    table = em.table_one("exposed ~ age + bmi + sex + smoking", data, skewed=["bmi"])
    return f"largest SMD {table.smd.max():.4f}"


def rates(data) -> str:
    table = em.person_time("Surv(time, event) ~ exposed", data, breaks=[5, 10])
    return f"{table.events.sum():,} events"


def curves(data) -> str:
    ratio = em.kaplan_meier("Surv(time, event) ~ exposed", data).risk_ratio(10)
    return f"risk ratio {ratio.estimate:.4f}"


WORK = {
    "Table 1": table_one,
    "Rates": rates,
    "Kaplan-Meier": curves,
    "Poisson": lambda data: exposed(em.Poisson(f"event ~ {MIXED}", data, time="time")),
    "Cox": lambda data: exposed(em.CoxPH(SURVIVAL, data)),
    "Clustered Cox": lambda data: exposed(em.CoxPH(f"{SURVIVAL} + cluster(clinic)", data)),
}


def write(folder: str, seed: int) -> None:
    rows = study(FILE_ROWS, seed)[[*USED, "clinic"]]
    rows.to_parquet(Path(folder, f"part.{seed}.parquet"), index=False)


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


def one_reading(data) -> float:
    """The faster of two, since the first fills the file cache."""
    runs = []
    for rows in (1, 2):  # different tasks, or the scheduler may reuse the first one's results
        began = time.perf_counter()
        data[USED].map_partitions(pd.DataFrame.head, rows).compute()
        runs.append(time.perf_counter() - began)
    return min(runs)


def main(millions: int = 100, only: str = "") -> None:
    limits = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "3GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address=None, **limits) as cluster,
        Client(cluster) as client,
    ):
        client.gather(client.map(write, [folder] * millions, range(millions)))
        data, passes = dd.read_parquet(folder), count_passes()
        reading = one_reading(data)
        print(f"One reading of {millions} million rows takes {reading:.1f} s.\n")
        print("| Work | Time | Readings | Passes | A worker's peak | Result |")
        print("| --- " * 6 + "|")
        for name, work in WORK.items():
            if only not in name:
                continue
            passes.clear()
            began = time.perf_counter()
            result, seconds = work(data), time.perf_counter() - began
            readings = f"{seconds / reading:.1f}"
            if millions == 20 and (target := TARGETS.get(name)):
                readings += f"; {target} is {'met' if seconds <= target * reading else 'missed'}"
            print(
                f"| {name} | {seconds:.0f} s | {readings} | {len(passes)} "
                f"| {max(client.run(peak_gigabytes).values()):.2f} GB | {result} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100, " ".join(sys.argv[2:]))

"""How often 95% intervals for the exposure's coefficient hold the truth, on and off the edge.

python -m benchmarks.edge_coverage [number of studies]
"""

import math
import sys
import warnings

import pandas as pd

import epimodels as em
from benchmarks.studies import study

METHODS = ["profile", "wald"]


def outcome(seed: int) -> dict:
    case = study(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.BoundaryWarning)
        warnings.simplefilter("ignore", em.SeparationWarning)
        fit = case.model().fit()
    found = {"model": f"{case.family}, {case.link}", "edge": fit.on_boundary}
    for method in METHODS:
        limits = fit.contrast("exposed", method=method).iloc[0]
        truth = math.exp(case.truth[1]) if case.link == "log" else case.truth[1]
        found[method] = bool(limits["lower"] <= truth <= limits["upper"])  # NaN is a miss
    return found


def coverage(outcomes: pd.DataFrame) -> pd.DataFrame:
    groups = pd.concat([outcomes, outcomes.assign(model="together")]).groupby("model")
    table = 100 * groups[METHODS].mean()
    table.insert(0, "fits", groups.size())
    return table


def main(count: int) -> None:
    outcomes = pd.DataFrame(map(outcome, range(count)))
    edge = outcomes["edge"]
    parts = {"on the edge": outcomes[edge], "inside": outcomes[~edge], "all fits": outcomes}
    table = pd.concat({name: coverage(part) for name, part in parts.items()}, axis=1)
    print(f"Coverage (%) of 95% intervals for the exposure, in {count:,} studies\n")
    print(table.rename_axis(None).to_string(float_format="%.1f"))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 6000)

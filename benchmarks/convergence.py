"""How often each package reaches the maximum of a log or identity link model.

python -m benchmarks.convergence [number of studies]
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.studies import Study, shortfall, study

REACHED = 1e-4  # of log-likelihood still to be gained

R_SCRIPT = """
for (file in sort(list.files(commandArgs(TRUE), full.names = TRUE))) {
  d <- read.csv(file); x <- as.matrix(d[-(1:4)]); family <- get(d$family[1])(d$link[1])
  rate <- d$family[1] == "poisson"
  y <- if (rate) d$events else cbind(d$events, d$size - d$events)
  flat <- c(family$linkfun(sum(d$events) / sum(d$size)), rep(0, ncol(x) - 1))
  if (rate) x <- x * d$size
  attempt <- function(...) tryCatch(
    coef(suppressWarnings(glm(y ~ 0 + x, family, ...))), error = function(e) NA * flat)
  found <- c(attempt(), attempt(start = flat, maxit = 1000))
  writeLines(paste(sprintf("%.17g", found), collapse = " "))
}
"""


def with_statsmodels(case: Study) -> np.ndarray:
    events, size = case.data["events"].to_numpy(), case.data["size"].to_numpy()
    link = sm.families.links.Log() if case.link == "log" else sm.families.links.Identity()
    if case.family == "poisson":
        model = sm.GLM(events, case.design * size[:, None], sm.families.Poisson(link))
    else:
        counts = np.column_stack([events, size - events])
        model = sm.GLM(counts, case.design, sm.families.Binomial(link))
    try:
        return np.asarray(model.fit().params)
    except (ValueError, np.linalg.LinAlgError):
        return np.full(len(case.truth), np.nan)


def with_r(cases: list[Study]) -> list[list[np.ndarray]]:
    """For each study, glm as it comes, and with valid start values and 1,000 iterations."""
    with tempfile.TemporaryDirectory() as folder:
        for k, case in enumerate(cases):
            head = case.data[["events", "size"]].assign(family=case.family, link=case.link)
            head.join(pd.DataFrame(case.design)).to_csv(Path(folder, f"{k:06}.csv"), index=False)
        run = ["Rscript", "-e", R_SCRIPT, folder]
        lines = subprocess.run(run, capture_output=True, text=True, check=True).stdout.splitlines()
    return [np.split(np.array(line.replace("NA", "nan").split(), float), 2) for line in lines]


def main(count: int) -> None:
    warnings.simplefilter("ignore")
    cases = [study(seed) for seed in range(count)]
    fits = [case.model().fit() for case in cases]
    found = {
        "epimodels": [fit.params.fillna(0) for fit in fits],
        "statsmodels": [with_statsmodels(case) for case in cases],
    }
    if shutil.which("Rscript"):
        found["R glm"], found["R glm, helped"] = zip(*with_r(cases), strict=True)
    gaps = pd.DataFrame({name: map(shortfall, cases, params) for name, params in found.items()})
    table = (gaps < REACHED).astype(int)
    table.insert(0, "on the edge", [int(fit.on_boundary) for fit in fits])
    table.insert(0, "studies", 1)
    by_model = table.groupby([f"{case.family}, {case.link}" for case in cases]).sum()
    by_design = table.groupby([case.kind for case in cases]).sum()
    print(pd.concat([by_model, by_design, table.sum().to_frame("all").T]).to_string())
    print(f"\nThe most that any epimodels fit left to gain: {gaps['epimodels'].max():.1e}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)

"""The same fits by other packages. Each gives estimates and standard errors under R's names."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

HAS_R = shutil.which("Rscript") is not None


def table(names, estimates, errors) -> pd.DataFrame:
    def as_in_r(name: str) -> str:
        name = name.replace("[T.", "").replace("[", "").replace("]", "").replace("__", "")
        return "(Intercept)" if name.lower() == "intercept" else name

    values = np.column_stack([estimates, errors])
    return pd.DataFrame(values, index=[as_in_r(name) for name in names])


def glum(family: str, terms: str, data: pd.DataFrame) -> pd.DataFrame:
    from glum import GeneralizedLinearRegressor

    x, y = data[terms.split(" + ")], data["event"].to_numpy()
    offset = np.log(data["time"].to_numpy()) if family == "poisson" else None
    model = GeneralizedLinearRegressor(family=family, alpha=0, drop_first=True)
    model.fit(x, y, offset=offset)
    errors = model.std_errors(
        x, y, offset=offset, robust=False, dispersion=1, expected_information=True
    )
    return table(["Intercept", *model.feature_names_], [model.intercept_, *model.coef_], errors)


def statsmodels(family: str, terms: str, data: pd.DataFrame) -> pd.DataFrame:
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    if family == "poisson":
        poisson = sm.families.Poisson()
        fit = smf.glm(f"event ~ {terms}", data, family=poisson, exposure=data["time"]).fit()
    else:
        fit = smf.logit(f"event ~ {terms}", data).fit(disp=0)
    return table(fit.params.index, fit.params, fit.bse)


def lifelines(terms: str, data: pd.DataFrame, breaks: list[int] | None = None) -> pd.DataFrame:
    from lifelines import CoxPHFitter

    columns = data[[*terms.split(" + "), "time", "event"]]
    coded = pd.get_dummies(columns, prefix_sep="", drop_first=True, dtype=float)
    if breaks is None:
        fit = CoxPHFitter().fit(coded, "time", "event")
        return table(fit.params_.index, fit.params_, fit.standard_errors_)
    fit = CoxPHFitter(baseline_estimation_method="piecewise", breakpoints=breaks)
    fit.fit(coded, "time", "event")
    params, errors = (part["beta_"] for part in (fit.params_, fit.standard_errors_))
    return table(params.index, params, errors).drop("(Intercept)", errors="ignore")


def r(code: str, data: pd.DataFrame, packages: Sequence[str] = ()) -> tuple[float, pd.DataFrame]:
    """R's own timing of `code`, which turns the frame `d` into a matrix of two columns."""
    loads = "; ".join(f"library({name})" for name in ("survival", "MASS", *packages))
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "run.R").write_text(
            f"""
            suppressMessages({{{loads}}})
            d <- read.csv("d.csv", stringsAsFactors = TRUE)
            errors <- function(fit) cbind(coef(fit), sqrt(diag(vcov(fit))))
            seconds <- system.time(found <- suppressMessages({{{code}}}))[["elapsed"]]
            cat(jsonlite::toJSON(list(seconds, rownames(found), found), digits = NA))
            """
        )
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, check=True)
    (seconds,), names, values = json.loads(run.stdout)
    return seconds, pd.DataFrame(values, index=names)

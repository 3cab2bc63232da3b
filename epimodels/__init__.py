"""Epidemiological models and closed-form estimators from formulas, with R's numbers."""

import importlib


def __getattr__(name):  # replaced by explicit exports once the subpackages exist
    if name in ("datasets", "plots"):
        return importlib.import_module("epimodels.datasets" if name == "datasets" else "epimodels.report.plots")
    if name == "crosscheck":
        f = importlib.import_module("epimodels.crosscheck").crosscheck
        globals()[name] = f
        return f
    for module in ("errors", "estimate", "estimators", "estimators.survival", "models", "likelihood"):
        try:
            found = getattr(importlib.import_module("epimodels." + module), name)
        except (AttributeError, ImportError, SyntaxError):
            continue
        return found
    raise AttributeError(name)

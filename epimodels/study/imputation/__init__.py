"""Multiple imputation by chained equations."""

from epimodels.study.imputation.result import Imputations, impute

__all__ = ["Imputations", "impute"]

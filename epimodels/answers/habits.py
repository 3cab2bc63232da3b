"""What R's and statsmodels' names for the parts of a fit are called here."""

import difflib

_OURS = {
    "params": ("coef", "coefficients", "coefs", "fixef"),
    "conf_int()": ("confint", "ci"),
    "cov_params()": ("vcov", "var"),
    "bse": ("se", "std_err", "stderr"),
    "llf": ("logLik", "loglik", "log_likelihood"),
    "aic": ("AIC",),
    "bic": ("BIC",),
    "nobs": ("n",),
    "df_resid": ("df_residual",),
    "fittedvalues": ("fitted", "fitted_values"),
    "residuals()": ("resid",),
    "influence()": ("hatvalues", "cooks_distance", "rstandard", "rstudent", "get_influence"),
    "effects()": ("tidy", "ci_exp", "odds_ratios", "hazard_ratios", "hazard_ratios_"),
    "lr_test()": ("lrtest",),
    "wald_test()": ("waldtest", "linearHypothesis", "regTermTest"),
    "ph_test()": ("zph", "cox_zph", "check_assumptions"),
    "baseline_hazard()": ("basehaz",),
    "predict_survival()": ("survfit", "predict_survival_function"),
    "summary()": ("print_summary",),
}


def no_such_attribute(fit: object, name: str) -> AttributeError:
    public = [known for known in dir(fit) if not known.startswith("_")]
    meant = [
        ours for ours, theirs in _OURS.items() if name in theirs and ours.strip("()") in public
    ]
    meant += (
        [] if name.startswith("_") else difflib.get_close_matches(name, public, n=1, cutoff=0.75)
    )
    hint = f" Use .{meant[0]}." if meant else ""
    return AttributeError(f"This fit has no attribute {name!r}.{hint}")

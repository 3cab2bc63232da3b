"""How often the 95% delta-method intervals that R has no reference for hold the truth.

python -m benchmarks.delta_coverage [repeats] [people] [design ...]

Each repeat draws a new cohort, with two binary exposures that interact and age as a confounder.
A standardized interval takes its population as given, so its truth is the mean over those rows.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

import epimodels as em

TARGET = (93.5, 96.5)
TERMS = "a * b + age"
RATIOS = A_ALONE, B_ALONE, BOTH = 1.8, 1.6, 3.5
PER_YEAR_OF_AGE = 0.03
TIME = 5.0
PERSON = pd.DataFrame({"a": [1], "b": [0], "age": [5.0]})
RATE, SHAPE = 0.04, 1.4  # of the Weibull baseline
EDGES, RATES = np.array([0, 2, 4, 7, 1e6]), np.array([0.015, 0.025, 0.03, 0.04])

# A name, something with `lower` and `upper`, and the truth.
Checks = Iterator[tuple[str, object, float]]


def people(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """`age` is in years from 60. The old are exposed to `a` more often."""
    age = rng.normal(0, 10, n)
    a, b = rng.binomial(1, special.expit(-0.4 + 0.04 * age)), rng.binomial(1, 0.4, n)
    return pd.DataFrame({"a": a, "b": b, "age": age})


def ratio(rows: pd.DataFrame) -> np.ndarray:
    """Each row's true odds, rate or hazard, over that of an unexposed person of 60."""
    joint = np.array([1, *RATIOS])[rows["a"] + 2 * rows["b"]]
    return joint * np.exp(PER_YEAR_OF_AGE * rows["age"].to_numpy())


def followed(rng: np.random.Generator, rows: pd.DataFrame, death: np.ndarray) -> pd.DataFrame:
    censoring = rng.uniform(2, 12, len(rows))
    return rows.assign(time=np.minimum(death, censoring), event=death <= censoring)


def weibull_hazard(time: float) -> float:
    """The cumulative hazard of the baseline."""
    return (RATE * time) ** SHAPE


def weibull_cohort(rng: np.random.Generator, n: int) -> pd.DataFrame:
    rows = people(rng, n)
    return followed(rng, rows, rng.exponential(1 / ratio(rows)) ** (1 / SHAPE) / RATE)


def standardized(found, rows: pd.DataFrame, outcome: Callable, sizes=None) -> Checks:
    """`outcome` turns a row's `ratio` into its true risk or rate."""
    nobody, everyone, as_is = (
        np.average(outcome(ratio(rows.assign(a=a))), weights=sizes) for a in (0, 1, rows["a"])
    )
    yield "standardized, unexposed", found.levels.iloc[0], nobody
    yield "standardized, exposed", found.levels.iloc[1], everyone
    yield "standardized difference", found.difference.iloc[0], everyone - nobody
    yield "standardized ratio", found.ratio.iloc[0], everyone / nobody
    yield "attributable fraction", found.attributable_fraction, 1 - nobody / as_is


def interaction(fit) -> Checks:
    found, excess = fit.additive_interaction("a", "b"), BOTH - A_ALONE - B_ALONE + 1
    yield "RERI", found.loc["RERI"], excess
    yield "AP", found.loc["AP"], excess / BOTH
    yield "S", found.loc["S"], (BOTH - 1) / (A_ALONE + B_ALONE - 2)


def standardized_by_time(fit, rows: pd.DataFrame, baseline: float) -> Checks:
    found = fit.standardize("a", time=TIME)
    return standardized(found, rows, lambda ratio: -np.expm1(-baseline * ratio))


def predicted(fit, cumulative: float, hazard: float) -> Checks:
    own = ratio(PERSON)[0]
    survival = fit.predict_survival(PERSON, [TIME]).iloc[0]
    yield "predicted survival", survival, np.exp(-cumulative * own)
    yield "predicted hazard", fit.predict_hazard(PERSON, [TIME]).iloc[0], hazard * own


def binomial(rng: np.random.Generator, n: int) -> Checks:
    def risk(ratio: np.ndarray) -> np.ndarray:
        return special.expit(np.log(0.15 * ratio))

    rows = people(rng, n)
    fit = em.Binomial(
        f"event ~ {TERMS}", rows.assign(event=rng.binomial(1, risk(ratio(rows))))
    ).fit()
    yield from standardized(fit.standardize("a"), rows, risk)
    yield from interaction(fit)


def poisson(rng: np.random.Generator, n: int) -> Checks:
    rows = people(rng, n).assign(time=rng.uniform(2, 12, n))
    rows["events"] = rng.poisson(0.02 * ratio(rows) * rows["time"])
    fit = em.Poisson(f"events ~ {TERMS}", rows, time="time").fit()
    yield from standardized(fit.standardize("a"), rows, lambda ratio: 0.02 * ratio, rows["time"])
    yield from interaction(fit)


def cox(rng: np.random.Generator, n: int) -> Checks:
    rows = weibull_cohort(rng, n)
    fit = em.CoxPH(f"Surv(time, event) ~ {TERMS}", rows).fit()
    yield from standardized_by_time(fit, rows, weibull_hazard(TIME))
    yield from interaction(fit)


def cox_robust(rng: np.random.Generator, n: int) -> Checks:
    rows = weibull_cohort(rng, n)
    fit = em.CoxPH(f"Surv(time, event) ~ {TERMS}", rows).fit(cov_type="HC0")
    yield from standardized_by_time(fit, rows, weibull_hazard(TIME))


def piecewise(rng: np.random.Generator, n: int) -> Checks:
    rows, cumulative = people(rng, n), np.r_[0, np.cumsum(RATES * np.diff(EDGES))]
    rows = followed(rng, rows, np.interp(rng.exponential(1 / ratio(rows)), cumulative, EDGES))
    fit = em.PiecewiseExponential(f"Surv(time, event) ~ {TERMS}", rows, breaks=EDGES[1:-1]).fit()
    baseline = np.interp(TIME, EDGES, cumulative)
    yield from standardized_by_time(fit, rows, baseline)
    yield from interaction(fit)
    yield from predicted(fit, baseline, RATES[np.searchsorted(EDGES, TIME) - 1])


def weibull(rng: np.random.Generator, n: int) -> Checks:
    rows, baseline = weibull_cohort(rng, n), weibull_hazard(TIME)
    fit = em.Weibull(f"Surv(time, event) ~ {TERMS}", rows).fit()
    yield from standardized_by_time(fit, rows, baseline)
    yield from interaction(fit)
    yield from predicted(fit, baseline, SHAPE * baseline / TIME)
    effects, own = fit.effects(), ratio(PERSON)[0]
    yield "hazard ratio of a", effects.loc["a"], A_ALONE
    yield "hazard ratio of age", effects.loc["age"], np.exp(PER_YEAR_OF_AGE)
    density = SHAPE * baseline / TIME * own * np.exp(-baseline * own)
    yield "predicted density", fit.predict_density(PERSON, [TIME]).iloc[0], density
    first, second = special.gamma([1 + 1 / SHAPE, 1 + 2 / SHAPE])
    scale = own ** (-1 / SHAPE) / RATE
    for kind, truth in {"mean": scale * first, "variance": scale**2 * (second - first**2)}.items():
        yield f"predicted {kind}", fit.predict(PERSON, kind, interval=True).iloc[0], truth


def two_by_two(rng: np.random.Generator, n: int) -> Checks:
    """A sample of a population in which 40% are exposed, with risks of 27% and 15%."""
    share, exposed, unexposed = 0.4, 0.27, 0.15
    cells = np.array([[exposed, 1 - exposed], [unexposed, 1 - unexposed]]) * [[share], [1 - share]]
    table = em.two_by_two(rng.multinomial(n, cells.ravel()).reshape(2, 2))
    yield "attributable fraction", table.attributable_fraction(), 1 - unexposed / exposed
    in_all = 1 - unexposed / cells[:, 0].sum()
    yield "population attributable fraction", table.population_attributable_fraction(), in_all


def kaplan_meier(rng: np.random.Generator, n: int) -> Checks:
    """Two groups that differ in `a` alone."""
    rows = people(rng, n).assign(b=0, age=0.0)
    rows = followed(rng, rows, rng.exponential(1 / ratio(rows)) ** (1 / SHAPE) / RATE)
    curves = em.kaplan_meier("Surv(time, event) ~ a", rows)
    unexposed, exposed = -np.expm1(-weibull_hazard(TIME) * np.array([1, A_ALONE]))
    yield "risk difference", curves.risk_difference(TIME), exposed - unexposed
    yield "risk ratio", curves.risk_ratio(TIME), exposed / unexposed


def screening(rng: np.random.Generator, n: int) -> Checks:
    """A quarter of those studied have the disease, and the test is for a prevalence of 5%."""
    sensitivity, specificity, prevalence, ill = 0.85, 0.9, 0.05, n // 4
    tp, tn = rng.binomial([ill, n - ill], [sensitivity, specificity])
    found = em.screening(tp=tp, fn=ill - tp, tn=tn, fp=n - ill - tn, prevalence=prevalence)
    right = np.array([prevalence * sensitivity, (1 - prevalence) * specificity])
    wrong = np.array([1 - prevalence, prevalence]) - right[::-1]
    for name, truth in zip(["ppv", "npv"], right / (right + wrong), strict=True):
        yield f"{name} at a given prevalence", found.loc[name], truth


MODELS = [binomial, poisson, cox, cox_robust, piecewise, weibull]
DESIGNS = [*MODELS, two_by_two, kaplan_meier, screening]


def coverage(design: Callable, repeats: int, n: int) -> pd.DataFrame:
    """The share of intervals that hold the truth, and that lie below or above it."""
    outcomes = [
        (name, found.lower <= truth <= found.upper, found.upper < truth, found.lower > truth)
        for repeat in range(repeats)
        for name, found, truth in design(np.random.default_rng([DESIGNS.index(design), repeat]), n)
    ]
    table = pd.DataFrame(outcomes, columns=["interval", "coverage", "below", "above"])
    return 100 * table.groupby("interval", sort=False).mean()


def main(repeats: int = 2000, n: int = 10_000, *names: str) -> None:
    warnings.filterwarnings("ignore", "An exposure lowers the risk")  # by chance
    chosen = [design for design in DESIGNS if not names or design.__name__ in names]
    table = pd.concat({design.__name__: coverage(design, repeats, n) for design in chosen})
    met = table["coverage"].round(6).between(*TARGET)
    print(f"Coverage (%) of 95% intervals, in {repeats:,} cohorts of {n:,}\n")
    print(table.assign(target=np.where(met, "met", "MISSED")).to_string(float_format="%.2f"))
    print(f"\n{met.sum()} of {len(met)} are within {TARGET[0]}% to {TARGET[1]}%.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])

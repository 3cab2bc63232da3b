import numpy as np
import pandas as pd
import pytest
from closed_reference import SAMPLES, R, floats, limits, same, with_pvalue

import epimodels as em

COLUMNS = ["estimate", "lower", "upper"]


@pytest.mark.parametrize("r", R["populations"])
def test_standardization_equals_r(r):
    counts, alpha = (r["cases"], r["time"]), r["alpha"]
    direct = em.standardized_rate(*counts, r["standard"], method="gamma", alpha=alpha, per=1000)
    same([direct.crude.estimate, *limits(direct)], 1000 * floats(r["direct"]))
    same(direct.specific["estimate"], 1000 * np.divide(*counts))
    wald = em.standardized_rate(*counts, r["standard"])
    same([wald.se, (wald.upper - wald.lower) / 2 / 1.959963984540054], [r["direct_se"]] * 2, 1e-7)

    log = em.smr(*counts, r["reference"], method="log", alpha=alpha)
    same([log.observed, log.expected, *limits(log)], r["indirect"])
    options = {"method": "exact", "alpha": alpha}
    for exact in (
        em.smr(*counts, 1e5 * floats(r["reference"]), per=1e5, **options),
        em.smr(sum(r["cases"]), r["time"], r["reference"], **options),
        em.smr(sum(r["cases"]), expected=r["indirect"][1], **options),
        em.smr(r["cases"], expected=np.multiply(r["time"], r["reference"]), **options),
    ):
        same(with_pvalue(exact), r["exact"], atol=0)
        assert "expected" in str(exact.summary())
    same(em.smr(*counts, r["reference"]).se, np.sqrt(log.observed) / log.expected)


def test_labels_align_and_a_reference_may_cover_more():
    cases, time = pd.Series({"young": 4, "old": 36}), {"old": 3000, "young": 2000}
    same(em.standardized_rate(cases, time, {"old": 30, "young": 70}).estimate, 0.005)
    result = em.smr(cases, time, {"oldest": 0.1, "old": 0.006, "young": 0.001})
    assert result.specific["expected"].to_dict() == {"young": 2, "old": 18}
    with pytest.raises(em.DataError, match="only one has 'oldest'"):
        em.standardized_rate(cases, time, {"oldest": 1, "old": 30, "young": 70})
    with pytest.raises(em.DataError, match="only one has 'old'"):
        em.smr(cases, time, {"young": 0.001})


def test_a_formula_gives_one_estimate_a_group():
    doctors, r = em.datasets.load("doctors").sample(frac=1, random_state=1), R["populations"][0]
    formula, ages = "deaths ~ smoke + strata(age)", [40, 50, 60, 70, 80]
    standard, reference = (pd.Series(r[key], ages)[::-1] for key in ("standard", "reference"))
    direct = em.standardized_rate(formula, doctors, standard, time="pyears", method="gamma")
    same(direct.to_frame().loc[1, COLUMNS], r["direct"][1:])
    assert direct.specific.loc[(1, 50), "cases"] == 104
    assert "smoke=1: Standardized" in str(direct.summary())
    assert "smoke=1, age=50" in str(direct.summary())
    ratios = em.smr(formula, doctors, reference, time="pyears", method="exact").to_frame()
    same(ratios["estimate"], [1, r["exact"][0]])
    alone = em.smr("deaths ~ strata(age)", doctors, reference, time="pyears", subset="smoke == 1")
    same(alone.estimate, r["exact"][0])


def test_no_cases():
    with pytest.warns(em.DataWarning, match="gamma"):
        em.standardized_rate([0, 0], [100, 50], [1, 1])
    gamma = em.standardized_rate([0, 0], [100, 50], [1, 1], method="gamma")
    same(limits(gamma), [0, 0, -np.log(0.025) / 100])
    with pytest.warns(em.DataWarning, match="exact"):
        same(with_pvalue(em.smr(0, expected=2)), [0, 0, np.nan, np.nan])
    same(limits(em.smr(0, expected=2, method="exact")), [0, 0, -np.log(0.025) / 2])


def test_a_stratum_without_time_matters_only_if_it_has_weight():
    same(em.standardized_rate([5, 0], [100, 0], [1, 0]).estimate, 0.05)
    same(em.smr([5, 0], [100, 0], [0.01, 0.5]).estimate, 5)
    with pytest.raises(em.DataError, match="no person-time in old"):
        em.standardized_rate([5, 0], [100, 0], {"young": 1, "old": 1})


def test_reference_rates_in_another_unit_are_noticed():
    with pytest.warns(em.DataWarning, match="per="):
        em.smr([4, 36], [2000, 3000], [100, 600])


@pytest.mark.parametrize("r", R["screening"])
def test_screening_equals_r(r):
    counts = dict(zip(["tp", "fp", "fn", "tn"], r["cells"], strict=True))
    for method in ("exact", "wilson"):
        same(em.screening(**counts, method=method)[COLUMNS], r[method] + r["ratios"])
    at_prevalence = em.screening(**counts, prevalence=0.02)
    same(at_prevalence.loc[["ppv", "npv"], COLUMNS], r["at_2_percent"], 1e-6)


def test_screening_from_tables_and_rows():
    expected = em.screening(tp=32, fp=29, fn=14, tn=84)
    rows = pd.DataFrame({"test": list("++--"), "ill": [1, 0, 1, 0], "n": [32, 29, 14, 84]})
    for result in (
        em.screening([[32, 29], [14, 84]]),
        em.screening("ill ~ test", rows, weights="n", exposed="+"),
        em.screening(rows.pivot(index="test", columns="ill", values="n"), exposed="+"),
    ):
        pd.testing.assert_frame_equal(result, expected)


def test_screening_does_not_guess_which_text_is_positive():
    rows = pd.DataFrame({"test": ["abnormal", "normal"] * 2, "ill": [1, 0, 0, 1]})
    with pytest.raises(em.DataError, match="exposed="):
        em.screening("ill ~ test", rows)


def test_a_perfect_specificity():
    with pytest.warns(em.DataWarning, match="lr_positive"):
        result = em.screening(tp=9, fp=0, fn=1, tn=40, method="exact")
    same(result.loc["specificity", COLUMNS], [1, 0.025 ** (1 / 40), 1])
    same(result.loc["lr_positive", COLUMNS], [np.inf, np.nan, np.inf])


def test_dobsons_limits():
    counts = [4, 36, 20], [2000, 3000, 500], [70, 25, 5]
    same(limits(em.standardized_rate(*counts, method="dobson", alpha=0.1)), SAMPLES["dobson"])
    # With one stratum they are the exact limits, and a stratum without weight adds no cases.
    one = em.standardized_rate([7, 90], [300, 10], [1, 0], method="dobson")
    same(limits(one), limits(em.rate(7, 300, method="exact")))


AREAS = pd.DataFrame(
    {"area": list("aabb"), "age": [1, 2, 1, 2], "d": [4, 36, 0, 0], "py": [2000, 3000, 0, 0]}
)


@pytest.mark.parametrize(
    ("function", "method"),
    [(em.standardized_rate, m) for m in ("wald", "gamma", "dobson")]
    + [(em.smr, m) for m in ("wald", "log", "exact")],
)
def test_an_empty_group_gets_nan_and_one_warning(function, method):
    outside = {1: 0.007, 2: 0.003}
    with pytest.warns(em.DataWarning, match="b.* NaN") as caught:
        result = function("d ~ area + strata(age)", AREAS, outside, time="py", method=method)
    assert len(caught) == 1
    alone = function([4, 36], [2000, 3000], [0.007, 0.003], method=method)
    same(limits(result), [limits(alone), [np.nan] * 3])
    assert "NaN" in str(result.summary())


PEOPLE = pd.DataFrame({"sex": [1, 1, 2, 2], "age": [1, 2, 1, 2], "d": [2, 6, 4, 12], "py": 1000})
RATES = pd.Series([1, 3, 2, 6], pd.MultiIndex.from_frame(PEOPLE[["sex", "age"]])) / 1000


@pytest.mark.parametrize(
    "terms",
    ["sex + strata(age)", "strata(sex, age)", "strata(age, factor(sex))", "age + strata(sex)"],
)
@pytest.mark.parametrize("rates", [RATES, RATES.swaplevel().sort_index(), RATES.unstack("sex")])
def test_reference_rates_by_several_variables_are_paired_by_name(terms, rates):
    result = em.smr(f"d ~ {terms}", PEOPLE, rates, time="py")
    same(result.specific["observed"], 2 * result.specific["expected"])


def test_reference_rates_by_fewer_variables_or_without_names():
    same(em.smr("d ~ strata(age, sex)", PEOPLE, RATES[1], time="py").expected, 8)
    same(em.smr("d ~ sex + strata(age)", PEOPLE, RATES.to_dict(), time="py").estimate, [2, 2])
    with pytest.raises(em.DataError, match="name its levels"):
        em.smr("d ~ strata(age, sex)", PEOPLE, {1: 0.1, 2: 0.2}, time="py")


def test_a_standard_is_paired_by_the_names_of_its_levels():
    result = em.standardized_rate("d ~ strata(age, sex)", PEOPLE, RATES, time="py")
    same(result.estimate, np.average(PEOPLE.d / PEOPLE.py, weights=RATES))


@pytest.mark.parametrize("test", ["I(marker > 1)", "positive"])
def test_screening_when_everybody_tests_positive(test):
    rows = pd.DataFrame({"ill": [1, 1, 0, 0, 0], "marker": [9, 7, 3, 4, 2], "positive": 1})
    with pytest.warns(em.DataWarning, match="npv"):
        found = em.screening(f"ill ~ {test}", rows)["estimate"]
    same(found[["sensitivity", "specificity", "ppv", "npv"]], [1, 0, 0.4, np.nan])

import numpy as np
import pandas as pd
import pytest
from closed_reference import R, floats, limits, same, sparse_data, triple, with_pvalue
from scipy import stats

import epimodels as em

TABLE = [[30, 70], [15, 85]]


def name(r):
    return str(r.get("table") or r["cases"])


@pytest.mark.parametrize("r", R["tables"], ids=name)
def test_two_by_two_equals_r(r):
    t, alpha = em.two_by_two(r["table"]), r["alpha"]
    with sparse_data():
        same(limits(t.risks(method="logit", alpha=alpha))[:, 0], floats(r["risks"])[:, 0])
        same(limits(t.risk_ratio(alpha=alpha)), r["risk_ratio"])
        same(limits(t.odds_ratio(alpha=alpha)), r["odds_ratio"])
        same(limits(t.risk_difference(alpha=alpha))[1:], r["difference"])
        same(triple(t.chi2_test()), r["chi2"])
        same(triple(t.chi2_test(correction=True)), r["yates"])
    same(limits(t.risk_difference(method="newcombe", alpha=alpha)), r["newcombe"])
    exact = t.odds_ratio(method="exact", alpha=alpha)
    same(limits(exact), r["conditional"])
    same([exact.pvalue, t.fisher_test().pvalue], [r["fisher"][3]] * 2, atol=0)
    # fisher.test finds a root in the odds ratio, or its inverse, to within 1.2e-4.
    with np.errstate(divide="ignore"):
        ours, theirs = (np.minimum(x, 1 / x) for x in (limits(exact), floats(r["fisher"][:3])))
    same(ours, theirs, atol=1.3e-4)
    if r["paf"]:
        same(limits(t.risks(method="logit", alpha=alpha)), r["risks"])
        same(limits(t.population_attributable_fraction(alpha=alpha)), r["paf"], 1e-6, 1e-9)
        same(limits(t.attributable_fraction(alpha=alpha)), 1 - 1 / floats(r["risk_ratio"]))


@pytest.mark.parametrize("r", R["tables"], ids=name)
def test_summary_has_the_words_of_twoby2(r):
    def words(lines):
        start = next(i for i, line in enumerate(lines) if "Relative Risk" in line)
        end = next(i for i, line in enumerate(lines) if "Asymptotic" in line)
        # R's conditional limits are wrong in the last digits shown, so only that label is compared.
        kept = ["Conditional" if "Conditional" in x else x for x in lines[start : end + 1]]
        return " ".join(kept).split()

    ours = str(em.two_by_two(r["table"]).summary(alpha=r["alpha"])).splitlines()
    theirs = words(r["printed"])
    if 1e15 < float(r["fisher"][2]) < np.inf:
        # R gave up on that limit at 1 / eps, which turns its whole column to scientific notation.
        theirs = [f"{float(x):.7g}" if x[0].isdigit() else x for x in theirs]
        assert [f"{float(x):.7g}" if x[0].isdigit() else x for x in words(ours)] == theirs
    else:
        assert words(ours) == theirs


def test_counts_of_nations_do_not_overflow():
    counts = np.array([[13231166, 34224428], [2889610, 7470000]], dtype=np.int32)
    t = em.two_by_two(counts)
    same(t.chi2_test().statistic, stats.chi2_contingency(counts * 1.0, correction=False).statistic)
    same(t.odds_ratio().estimate, 13231166 * 7470000 / (34224428 * 2889610))
    # With so many, exact and large-sample methods agree.
    same(limits(t.odds_ratio(method="exact")), limits(t.odds_ratio()), 1e-6)
    same(t.fisher_test().pvalue, t.chi2_test().pvalue, 1e-3)


def test_an_empty_cell_gives_the_limit_that_exists():
    t = em.two_by_two([[7, 3], [0, 12]])
    for method in (t.odds_ratio, t.risk_ratio):
        with pytest.warns(em.DataWarning, match='empty cell.*method="exact"'):
            same(limits(method()), [np.inf, np.nan, np.inf])
    for method in (t.attributable_fraction, t.population_attributable_fraction):
        with pytest.warns(em.DataWarning, match="empty cell"):
            same(limits(method()), [1, np.nan, 1])
    with pytest.warns(em.DataWarning, match="newcombe"):
        t.risk_difference()
    with pytest.warns(em.DataWarning, match="fisher_test"):
        t.chi2_test()
    assert "empty" in str(t)


def test_a_table_without_cases_says_nothing():
    t = em.two_by_two([[0, 10], [0, 20]])
    same(with_pvalue(t.odds_ratio(method="exact")), [np.nan, 0, np.inf, 1])
    with pytest.warns(em.DataWarning, match="empty cell"):
        same(with_pvalue(t.risk_difference()), [0, np.nan, np.nan, np.nan])
    assert "NaN" in str(t)


@pytest.mark.parametrize("labels", [(1, 0), (True, False), (1.0, 0.0), ("1", "0")])
@pytest.mark.parametrize("rows", [[0, 1], [1, 0]])
@pytest.mark.parametrize("columns", [[0, 1], [1, 0]])
def test_zero_and_one_decide_themselves_in_any_order(labels, rows, columns):
    table = pd.DataFrame(TABLE, list(labels), list(labels)).iloc[rows, columns]
    same(em.two_by_two(table.astype("Int64")).table, TABLE)


def test_other_labels_must_be_chosen():
    table = pd.DataFrame(TABLE, pd.Index(["yes", "no"], name="smoker"), ["ill", "well"])
    with pytest.raises(em.DataError, match="Give case="):
        em.two_by_two(table)
    with pytest.raises(em.DataError, match="Give exposed="):
        em.two_by_two(table, case="ill")
    with pytest.raises(em.DataError, match="'Yes' is not among"):
        em.two_by_two(table, case="ill", exposed="Yes")
    with pytest.raises(em.DataError, match="default numbering"):
        em.two_by_two(pd.DataFrame(TABLE))
    t = em.two_by_two(table, case="well", exposed="no")
    same(t.table, [[85, 15], [70, 30]])
    assert "Outcome   : well\nComparing : smoker = no vs. smoker = yes" in str(t)


def test_a_formula_has_the_first_level_as_its_reference():
    rows = pd.DataFrame(
        {
            "arm": pd.Categorical(["new", "new", "old", "old", None], ["old", "new"]),
            "state": ["ill", "well", "ill", "well", "ill"],
            "n": [30, 70, 15, 85, 1],
        }
    )
    t = em.two_by_two("state ~ arm", rows, case="ill", weights="n")
    same(t.table, TABLE)
    for words in ("state = ill", "arm = new vs. arm = old", "1 row(s) with missing"):
        assert words in str(t)
    same(em.two_by_two('state == "ill" ~ arm', rows, weights="n", exposed="old").table, TABLE[::-1])
    with pytest.raises(em.DataError, match="state"):
        em.two_by_two("state ~ arm", rows)


def test_to_frame_lists_every_measure():
    frame = em.two_by_two(TABLE).to_frame()
    same(frame["estimate"], [0.15, 2, 30 * 85 / (70 * 15), 0.5, 1 / 3])
    same(em.two_rates([30, 10], [100, 200]).to_frame(per=100)["estimate"], [25, 6, -5])


@pytest.mark.parametrize("r", R["two_rates"], ids=name)
def test_two_rates_equal_r(r):
    t = em.two_rates(r["cases"], r["time"])
    same(with_pvalue(t.rate_ratio(method="exact")), r["exact"], atol=0)
    same(limits(t.efficacy(method="exact")), 1 - floats(r["exact"])[[0, 2, 1]])
    assert "Rate ratio (exact)" in str(t)
    if r["ratio"]:
        same(with_pvalue(t.rate_ratio()), r["ratio"])
        same(with_pvalue(t.rate_difference(per=100)), floats(r["difference"]) * [100, 100, 100, 1])
    else:
        for method in (t.rate_ratio, t.rate_difference, t.efficacy):
            with pytest.warns(em.DataWarning, match="exact"):
                method()


def test_two_rates_from_labels_and_formulas():
    doctors = em.datasets.load("doctors")
    sums = doctors.groupby("smoke").sum()
    for t in (
        em.two_rates(sums.deaths, sums.pyears[::-1]),
        em.two_rates("deaths ~ smoke", doctors, time="pyears"),
        em.two_rates({"no": 101, "yes": 630}, time={"yes": 142247, "no": 39220}, exposed="yes"),
    ):
        same(t.table, [[630, 142247], [101, 39220]])
        same(t.rates().estimate, [630 / 142247, 101 / 39220])


def test_no_cases_at_all_bound_no_rate_ratio():
    t = em.two_rates([0, 0], [10, 20])
    same(with_pvalue(t.rate_ratio(method="exact")), [np.nan, 0, np.inf, 1])

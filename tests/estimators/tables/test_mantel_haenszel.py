import pickle

import numpy as np
import pandas as pd
import pytest
from closed_reference import R, floats, limits, same, sparse_data, triple, with_pvalue

import epimodels as em

TWO = np.array([[[68, 22], [23, 13]], [[43, 47], [45, 66]]])


@pytest.mark.parametrize("name", R["strata"])
def test_tables_equal_r(name):
    r = R["strata"][name]
    s = em.mantel_haenszel(np.reshape(r["cells"], (-1, 2, 2)))
    same(with_pvalue(s.odds_ratio()), r["OR"])
    same(with_pvalue(s.risk_ratio()), r["RR"])
    same(with_pvalue(s.risk_difference()), r["RD"])
    same(triple(s.test()), r["test"])
    same(triple(s.test(correction=True)), r["corrected"])
    for method in ("breslow-day", "tarone"):
        same(triple(s.homogeneity_test(method=method))[::2], r[method.replace("-", "_")])
    for measure, expected in r["woolf"].items():
        with sparse_data():
            same(triple(s.homogeneity_test(measure, method="woolf")), expected)
        assert "Pooled" in str(s.summary(measure))


@pytest.mark.parametrize("r", R["rate_strata"])
def test_rates_equal_r(r):
    s = em.mantel_haenszel(r["cases"], time=r["time"])
    same(with_pvalue(s.rate_ratio()), r["IRR"])
    same(with_pvalue(s.rate_difference(per=10)), floats(r["IRD"]) * [10, 10, 10, 1])
    same(s.test().statistic, r["test"])
    same(s.homogeneity_test().statistic, r["breslow_day"])
    with sparse_data():
        same(s.homogeneity_test(method="woolf").statistic, r["woolf"])


def test_haucks_variance():
    a, b, c, d = TWO.reshape(-1, 4).T
    w, v = b * c / (a + b + c + d), 1 / a + 1 / b + 1 / c + 1 / d
    same(em.mantel_haenszel(TWO).odds_ratio(variance="hauck").se ** 2, w**2 @ v / w.sum() ** 2)
    with pytest.warns(em.DataWarning, match="Hauck"):
        result = em.mantel_haenszel([*TWO, [[3, 0], [1, 2]]]).odds_ratio(variance="hauck")
    assert np.isnan(result.lower)


def test_one_stratum_is_the_crude_table():
    s, t = em.mantel_haenszel(TWO[0]), em.two_by_two(TWO[0])
    for name in ("odds_ratio", "risk_ratio", "risk_difference"):
        same(with_pvalue(getattr(s, name)()), with_pvalue(getattr(t, name)()))
    assert s.homogeneity_test().df == 0
    assert "Breslow" not in str(s)


def test_one_informative_stratum_cannot_show_homogeneity():
    test = em.mantel_haenszel([[[3, 4], [5, 6]], [[0, 2], [0, 3]]]).homogeneity_test()
    assert test.df == 0
    assert np.isnan(test.pvalue)


def test_matched_pairs_give_mcnemars_results():
    pairs = [[[1, 0], [0, 1]]] * 30 + [[[0, 1], [1, 0]]] * 12 + [[[1, 1], [0, 0]]] * 9
    s = em.mantel_haenszel(pairs)
    same([s.odds_ratio().estimate, s.odds_ratio().se ** 2], [30 / 12, 1 / 30 + 1 / 12])
    same(s.test().statistic, (30 - 12) ** 2 / 42)
    assert "too sparse" in str(s)
    assert "9 of 51" in str(s)


def test_strata_that_lack_a_group_change_nothing():
    idle = [[[0, 0], [0, 0]], [[1, 0], [0, 0]], [[0, 0], [4, 9]]]
    plain, padded = em.mantel_haenszel(TWO), em.mantel_haenszel([*TWO, *idle])
    for measure in plain.measures:
        same(with_pvalue(padded.pooled(measure)), with_pvalue(plain.pooled(measure)))
        same(triple(padded.homogeneity_test(measure)), triple(plain.homogeneity_test(measure)))
    same(triple(padded.test()), triple(plain.test()))
    same(padded.odds_ratio(variance="hauck").se, plain.odds_ratio(variance="hauck").se)
    same(padded.crude.table, [[112, 69], [72, 88]])


def test_corrections_and_missing_limits_are_announced():
    s = em.mantel_haenszel({"young": [[0, 5], [2, 3]], "old": [[0, 9], [4, 4]]})
    with pytest.warns(em.DataWarning, match="lacks a limit"):
        same(limits(s.odds_ratio()), [0, 0, np.nan])
    with pytest.warns(em.DataWarning, match=r"0\.5.*young, old"):
        s.homogeneity_test(method="woolf")
    assert "0.5 added" in str(s.summary("RR"))
    assert "NaN" in str(em.mantel_haenszel([[[0, 5], [0, 3]], [[0, 9], [0, 4]]]))


@pytest.mark.parametrize("measure", ["OR", "RR", "RD"])
def test_the_pooled_row_is_the_weighted_mean_of_the_strata(measure):
    frame = em.mantel_haenszel(TWO).to_frame(measure)
    assert frame["kind"].tolist() == ["stratum", "stratum", "crude", "pooled"]
    same(frame["estimate"][:2] @ frame["weight"][:2], frame.loc["Pooled", "estimate"])


def test_every_form_of_input_gives_the_same_strata():
    brca = em.datasets.load("brca").assign(dead=lambda d: d.xst == "Dead")
    s = em.mantel_haenszel("dead ~ grade + strata(meno, size)", brca)
    crosstab = pd.crosstab([brca.meno, brca["size"], brca.grade], brca.dead)
    parts = brca.groupby(["meno", "size"], observed=True)
    by_label = {key: pd.crosstab(part.grade, part.dead) for key, part in parts}
    assert s.table.index.names == ["meno", "size"]
    for source in (crosstab, by_label):
        other = em.mantel_haenszel(source, exposed="3")
        same(other.table, s.table)
        assert list(other.table.index) == list(s.table.index)
    same(s.table["exposed_n"], parts.grade.agg(lambda g: int((g == "3").sum())))
    assert str(pickle.loads(pickle.dumps(s))) == str(s)


def test_rates_from_a_formula_and_from_labels():
    doctors = em.datasets.load("doctors")
    indexed = doctors.set_index(["age", "smoke"])
    for s in (
        em.mantel_haenszel("deaths ~ smoke + strata(age)", doctors, time="pyears"),
        em.mantel_haenszel(indexed.deaths, time=indexed.pyears[::-1]),
    ):
        same(with_pvalue(s.rate_ratio()), R["rate_strata"][0]["IRR"])
        assert s.by_stratum().index.tolist() == [40, 50, 60, 70, 80]
        assert s.by_stratum().index.name == "age"

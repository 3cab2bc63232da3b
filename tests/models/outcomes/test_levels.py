"""Ordinal and multinomial regression against R's clm and multinom, and algebra."""

import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from outcomes_reference import DATA, NEW, NHEFS, R, close, errors, survey

import epimodels as em

TERMS, CLM, MULTINOM = "grade ~ e + g + x", R["ordinal"], R["multinomial"]
WORDS = ["none", "mild", "severe", "fatal"]
NAMED = DATA.assign(grade=np.array(WORDS)[DATA.grade])
BOTH = pytest.mark.parametrize("model", [em.Ordinal, em.Multinomial])


@pytest.mark.parametrize("name", ["nhefs", "weighted"])
def test_ordinal_is_clm(name):
    model, new = em.Ordinal(TERMS, DATA, weights="w"), NEW
    if name == "nhefs":
        model, new = em.Ordinal("factor(exercise) ~ age + factor(sex) + qsmk", NHEFS), NHEFS.head(2)
    fit, right = model.fit(), CLM[name]
    assert list(fit.params.index) == right["names"]
    close(errors(fit), right["table"])
    close([fit.llf, fit.aic], right["sizes"])
    close(fit.drop1()["statistic"], right["drop1"])
    close(fit.conf_int().iloc[: fit.df_model], right["limits"], 1e-3, 1e-4)  # R interpolates
    close(fit.predict(new), right["probabilities"])
    found = fit.predict(new, interval=True)[["lower", "upper"]]
    close(found.T, [np.ravel(right["lower"]), np.ravel(right["upper"])])


@pytest.mark.parametrize("name", ["nhefs", "weighted"])
def test_multinomial_is_multinom(name):
    model, new, term = em.Multinomial(TERMS, DATA, weights="w"), NEW, "g"
    if name == "nhefs":
        model = em.Multinomial("factor(exercise) ~ I(age/10) + qsmk", NHEFS)
        new, term = NHEFS.head(2), "qsmk"
    fit, right = model.fit(), MULTINOM[name]
    assert list(fit.params.index) == right["names"]
    close(errors(fit), right["table"], 1e-4)  # R's quasi-Newton search stops short
    close([fit.llf, fit.aic], right["sizes"])
    close(fit.lr_test(term).statistic, right["lr"])
    close(fit.predict(new), right["probabilities"], 1e-5)


def test_offsets():
    close(errors(em.Ordinal(TERMS, DATA, offset="o").fit()), CLM["offset"])
    with pytest.raises(em.FormulaError, match="takes no offset"):
        em.Multinomial(TERMS, DATA, offset="o")


def test_a_survey_is_svyolr():
    fit = em.Ordinal(TERMS, survey()).fit()
    close(errors(fit), CLM["survey"], 1e-4)  # R's Hessian is numerical
    assert "higher levels" in " ".join(str(fit.summary()).split())


def test_brants_test_has_the_covariance_between_the_logits():
    for k, formula in enumerate([TERMS, f"{TERMS} + cluster(id)"]):
        table = em.Ordinal(formula, DATA).fit().proportional_odds_test()
        close(table["statistic"], np.array(CLM["brant"])[:, k], 1e-6)
        assert table["df"].to_dict() == {"e": 2, "g": 4, "x": 2, "GLOBAL": 8}
    data = DATA.assign(grade=np.where(DATA.g == "c", DATA.grade.clip(upper=2), DATA.grade))
    with pytest.warns(em.SeparationWarning, match="cannot be tested"):
        table = em.Ordinal(TERMS, data).fit().proportional_odds_test()
    assert table["pvalue"].isna().tolist() == [False, True, False, True]
    with pytest.raises(ValueError, match="three levels"):
        em.Ordinal("e ~ x", DATA).fit().proportional_odds_test()


@BOTH
def test_two_levels_make_a_logit(model):
    fit, logit = model("e ~ x + g", DATA).fit(), em.Binomial("e ~ x + g", DATA).fit()
    ends = ["estimate", "se", "lower", "upper"]
    close(fit.effects(of="g")[ends], logit.effects(of="g")[ends], 1e-6)
    found = fit.predict(NEW, interval=True).query("level == '1'")
    close(found[ends], logit.predict(NEW, interval=True))


@BOTH
def test_the_declared_order_is_kept(model):
    fit = model(TERMS, NAMED.assign(grade=pd.Categorical(NAMED.grade, WORDS))).fit()
    close(errors(fit), errors(model(TERMS, DATA).fit()))
    assert list(fit.predict(NEW)) == list(fit.fittedvalues) == WORDS
    compared = fit.effects()["outcome"]
    if model is em.Ordinal:
        assert (compared["e"], compared["mild|severe"]) == (
            "higher vs lower",
            "up to mild vs higher",
        )
        assert "above 1, means higher levels: none < mild" in " ".join(str(fit.summary()).split())
    else:
        assert compared["severe:e"] == "severe vs none"


def test_text_has_no_order_but_may_have_a_reference():
    for outcome in ("grade", "factor(grade)"):
        with pytest.raises(em.DataError, match="has no order"):
            em.Ordinal(f"{outcome} ~ x", NAMED)
    with pytest.warns(em.DataWarning, match="only that of the alphabet"):
        em.Ordinal(TERMS, NAMED.astype({"grade": "category"}))
    written = em.Ordinal(f"factor(grade, levels = c({str(WORDS)[1:-1]})) ~ x", NAMED).fit()
    close(written.params, em.Ordinal("grade ~ x", DATA).fit().params)
    fit = em.Multinomial('relevel(factor(grade), "none") ~ x', NAMED).fit()
    close(fit.params["mild:x"], em.Multinomial("grade ~ x", DATA).fit().params["1:x"])


@pytest.mark.parametrize(
    "outcome",
    ['factor(word, levels = c("mild", "moderate", "severe"))', "cut(rank, c(-1, 0, 1, 2))"],
)
def test_a_written_order_may_be_that_of_the_alphabet(outcome):
    rank = DATA.grade.clip(upper=2)
    data = DATA.assign(rank=rank, word=np.array(["mild", "moderate", "severe"])[rank])
    close(
        em.Ordinal(f"{outcome} ~ x", data).fit().params, em.Ordinal("rank ~ x", data).fit().params
    )


@BOTH
def test_bic_counts_people_and_the_summary_counts_rows(model):
    copies = model(TERMS, DATA.loc[DATA.index.repeat(DATA.w)]).fit()
    close(model(TERMS, DATA, weights="w").fit().bic, copies.bic)
    fit = model(TERMS, DATA.assign(x=DATA.x.mask(DATA.index < 3))).fit()
    assert f"n= {len(DATA) - 3}\n(3 observations deleted" in str(fit.summary())


@BOTH
def test_limits_of_probabilities_stay_inside(model):
    new = pd.DataFrame({"e": 1, "g": "a", "x": [-300, -8, 0, 8, 300, np.nan]})
    fit = model(TERMS, DATA).fit()
    table = fit.predict(new, interval=True)
    assert table.loc[5, "estimate"].isna().all()
    ordered = np.pad(
        table.loc[:4, ["lower", "estimate", "upper"]], [(0, 0), (1, 1)], constant_values=(0, 1)
    )
    assert (np.diff(ordered) >= 0).all()
    close(fit.predict(new[:5]).sum(axis=1), np.ones(5))


@BOTH
def test_empty_levels_are_named(model):
    with pytest.warns(em.DataWarning, match="none of the rows used is at mild"):
        model(
            "grade ~ x",
            NAMED.assign(grade=pd.Categorical(NAMED.grade, WORDS)),
            subset='grade != "mild"',
        )
    with pytest.raises(em.DataError, match="no row at 2 has any weight"):
        model(TERMS, DATA, weights="1 * (grade != 2)")
    with pytest.raises(em.DataError, match="nothing to fit"):
        model(TERMS, DATA, subset="grade == 1")
    with pytest.raises(em.DataError, match="use Gaussian"):
        model("wt71 ~ age", NHEFS)


def test_separation_is_named():
    data = DATA.assign(grade=np.where(DATA.g == "c", 3, DATA.grade))
    with pytest.warns(em.SeparationWarning, match="no finite estimate of gc"):
        fit = em.Ordinal(TERMS, data).fit()
    rest = em.Ordinal(TERMS, data, subset='g != "c"').fit()
    close(errors(fit)[fit.params.index != "gc"], errors(rest), 1e-6)
    data = DATA.query("g != 'c' or grade != 2")  # one empty cell
    with pytest.warns(em.SeparationWarning, match=r"no finite estimate of 2:gc \(of g\)"):
        fit = em.Multinomial(TERMS, data).fit()
    assert fit.tvalues.isna().sum() == 1
    assert fit.effects().loc["2:gc", ["estimate", "lower"]].tolist() == [0, 0]


@pytest.mark.parametrize("extra", ["I(1 - e)", "I(1 + 0 * x)", "I(3 - 2 * x)"])
def test_cut_points_alias_what_an_intercept_would(extra):
    fit, plain = (em.Ordinal(formula, DATA).fit() for formula in (f"{TERMS} + {extra}", TERMS))
    assert fit.params.index[fit.params.isna()].tolist() == [extra]
    close(fit.conf_int().dropna(), plain.conf_int(), 1e-6)
    close(fit.predict(NEW), plain.predict(NEW))
    close(fit.proportional_odds_test().loc["GLOBAL"], plain.proportional_odds_test().loc["GLOBAL"])


def test_the_profile_of_a_cut_point_passes_its_neighbours():
    """With no terms, a cut point is the log odds of one proportion."""
    data = pd.DataFrame({"grade": [0] * 9 + [1] + [2] + [3] * 8})
    limits = em.Ordinal("grade ~ 1", data).fit().conf_int()
    close(
        limits,
        [em.Binomial(f"grade <= {k} ~ 1", data).fit().conf_int().iloc[0] for k in range(3)],
        1e-6,
    )


@BOTH
def test_dask_tables_resampling_and_pickling(model):
    fit = pickle.loads(pickle.dumps(model(TERMS, DATA).fit()))
    lazy = dd.from_pandas(DATA, npartitions=2)
    for interval in (False, True):
        found = fit.predict(lazy, interval=interval).compute(scheduler="synchronous")
        pd.testing.assert_frame_equal(
            found, fit.predict(interval=interval), check_column_type=False
        )
    table = " ".join(str(em.effects_table(fit, method="wald")).split())
    assert ("for higher grade" if model is em.Ordinal else "3 vs 0") in table
    fit = model("exercise ~ qsmk", NHEFS).fit()
    close(fit.bootstrap(50, seed=1).bse, fit.bse, 0.3)


@pytest.mark.parametrize("data", [DATA, survey()], ids=["rows", "survey"])
def test_standardized_levels_are_the_standardized_risks_of_a_saturated_model(data):
    found = em.Multinomial("g ~ e * area", data).fit().standardize("e")
    for level in "abc":
        risk = em.Binomial(f'g == "{level}" ~ e * area', data).fit().standardize("e")
        for table in ("levels", "difference", "ratio"):
            ours, right = getattr(found, table).xs(level, level="g"), getattr(risk, table)
            close(ours[["estimate", "se"]], right[["estimate", "se"]], 1e-7)


def test_standardized_grades_add_up_and_stay_inside():
    fit = em.Ordinal("grade ~ e + x", DATA).fit()
    table = fit.standardize({"x": [0, 12]}).levels
    close(table["estimate"], np.ravel([fit.predict(DATA.assign(x=x)).mean() for x in (0, 12)]))
    assert ((table["lower"] > 0) & (table["upper"] < 1)).all()


def test_subgroups_and_curves_name_both_outcomes():
    fit = em.Multinomial("grade ~ e + x", DATA).fit()
    within = fit.subgroups("e", "g", DATA)
    assert "2 vs 0" in str(within)
    ticks = [label.get_text().strip() for label in within.plot().get_yticklabels()]
    assert "a: 1 vs 0, odds of 2 vs 0" in ticks
    legend = fit.dose_response("x").plot().get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["1 vs 0", "2 vs 0", "3 vs 0"]
    plt.close("all")

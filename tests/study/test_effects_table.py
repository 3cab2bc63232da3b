"""Tables of effects against R's figures, recorded by tests/reference/effects_table.R."""

import json
import re
from pathlib import Path
from zipfile import ZipFile

import dask.dataframe as dd
import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import epimodels as em

R = json.loads((Path(__file__).parents[1] / "reference" / "effects_table.json").read_text())
FIGURES = ["estimate", "lower", "upper", "pvalue"]
STEPS = {"age": 10, "pr": "sd"}


@pytest.fixture(scope="module")
def women():
    d = em.datasets.load("brca").iloc[3:2400:4].reset_index(drop=True)
    k = d.index + 1
    return d.assign(dead=d.xst == "Dead", pr=d.pr.mask(k % 9 == 0), w=1 + k % 7)


def cox(terms, data):
    return em.CoxPH(f"Surv(tox, dead) ~ {terms}", data).fit()


def test_crude_and_adjusted_effects_are_rs_on_the_same_rows(women):
    table = em.effects_table(cox("size + age + pr", women), crude=True, per=STEPS)
    for model, rows in table.estimates.groupby("model"):
        assert_allclose(rows[FIGURES], R[model.lower()], rtol=1e-6)
    frame = table.to_frame()
    assert list(frame) == [
        "Events",
        "Person-time",
        "Crude HR (95% CI)",
        "Adjusted HR (95% CI)",
        "p",
    ]
    assert frame.iloc[1:4, 0].astype(int).tolist() == R["events"]
    assert frame.iloc[1:4, 1].tolist() == [f"{time:,.0f}" for time in R["time"]]
    assert frame.iloc[1, 2:].tolist() == ["1 (reference)", "1 (reference)", ""]
    assert frame.loc[("age, per 10 units", ""), "Adjusted HR (95% CI)"] == (
        "{:.2f} ({:.2f} to {:.2f})".format(*R["adjusted"][2])
    )
    assert table.notes[0] == (
        f"Cox regression of 534 people with {sum(R['events'])} events. Rows left out for missing "
        "values: 66. Adjusted for size, age and pr."
    )


def test_a_crude_effect_keeps_the_strata_and_its_interactions(women):
    fit = cox("hormon * meno + age + strata(size)", women)
    rows = em.effects_table(fit, crude=True, terms="hormon").estimates.query("model == 'Crude'")
    alone = cox("hormon * meno + strata(size)", women).effects(of="hormon", by="meno")
    assert_allclose(rows[FIGURES], alone[FIGURES], rtol=1e-6)


def test_a_spline_is_read_at_the_quartiles(women):
    fit = cox("ns(age, knots = c(50, 60), Boundary.knots = c(25, 90)) + nodes", women)
    table = em.effects_table(fit, terms=["age"])
    assert list(table.to_frame().index)[1:] == [("age (non-linear)", str(at)) for at in R["at"]]
    assert_allclose(table.estimates[FIGURES], R["curve"], rtol=1e-6)


@pytest.mark.parametrize("terms", ["age + I(age^2)", "poly(age, 2)", "age + offset(log(age))"])
def test_a_number_that_enters_twice_has_no_effect_per_unit(women, terms):
    assert set(em.effects_table(cox(terms, women)).estimates.variable) == {"age (non-linear)"}


def test_an_interaction_is_shown_within_each_level(women):
    table = em.effects_table(cox("hormon * meno", women), terms="hormon")
    *within, test = table.estimates.itertuples()
    assert [row.variable for row in within] == [f"hormon, with meno = {m}" for m in ("pre", "post")]
    assert_allclose(table.estimates[FIGURES][:2], R["modified"], rtol=1e-6)
    assert test.variable == "Interaction of hormon by meno"
    assert test.pvalue == pytest.approx(R["interaction"], rel=1e-6)
    events = women.groupby(["meno", "hormon"], observed=True).dead.sum()
    assert [int(n) for n in table.to_frame()["Events"] if n] == events.tolist()


def test_strata_can_modify_an_effect(women):
    table = em.effects_table(cox("hormon * strata(meno)", women))
    apart = [cox("hormon", rows).effects() for _, rows in women.groupby("meno", observed=True)]
    assert_allclose(table.estimates[FIGURES][:2], pd.concat(apart)[FIGURES], rtol=1e-5)


def test_variables_that_cannot_be_set_apart_get_only_a_test(women):
    fit = cox("I(nodes / age) + age", women)
    (row,) = em.effects_table(fit).estimates.itertuples()
    assert np.isnan(row.estimate)
    assert row.pvalue == pytest.approx(fit.wald_test().pvalue)


def test_limits_and_p_values_come_from_the_one_method_that_is_named(women):
    logit = em.Binomial("dead ~ chemo + age", women).fit()
    table = em.effects_table(logit, terms="chemo")
    assert_allclose(table.estimates[FIGURES], [R["profile"]], rtol=1e-3)  # R interpolates
    assert table.notes[1].startswith("Profile-likelihood limits and likelihood-ratio p-values.")
    both = em.effects_table({"Odds": logit, "Hazard": cox("chemo", women)})
    assert both.notes[2].startswith("Wald limits and p-values.")
    assert both.estimates.pvalue[0] == pytest.approx(logit.pvalues["chemoyes"])


def test_a_survey_has_its_own_limits_and_unweighted_counts(women):
    fit = em.Binomial("dead ~ chemo + age", em.Survey(women, weights="w")).fit()
    table = em.effects_table(fit, terms="chemo", crude=True)
    assert_allclose(table.estimates[FIGURES][1:], R["survey"], rtol=1e-6)
    assert table.to_frame()["People"][1:].astype(int).sum() == len(women)
    assert "counts are not. Adjusted for age. Standard errors allow" in table.notes[0]


@pytest.mark.parametrize("term", ["C(size, Treatment('>50 mm'))", "relevel(size, '>50 mm')"])
def test_the_reference_is_that_of_the_formula(women, term):
    fit = cox(term, women)
    table = em.effects_table(fit)
    assert table.to_frame().loc[("size", ">50 mm"), "HR (95% CI)"] == "1 (reference)"
    assert_allclose(table.estimates.estimate, np.exp(fit.params))


def test_counts_are_shown_once_if_fits_have_the_same_rows(women):
    first = cox("size", women)
    same = em.effects_table([first, cox("size + chemo", women)]).to_frame()
    assert list(same)[:3] == ["Events", "Person-time", "Model 1: HR (95% CI)"]
    assert same.loc[("chemo", "yes"), "Model 1: HR (95% CI)"] == ""
    other = em.effects_table({"All": first, "Known": cox("size + pr", women)}).to_frame()
    assert other["Known: Events"][1:4].astype(int).tolist() == R["events"]


def test_counted_rows_partitions_and_people_give_one_table(women):
    people = women[["dead", "size", "chemo"]]
    cells = people.groupby(list(people), observed=True).size().reset_index(name="n")
    totals = people.groupby(["size", "chemo"], observed=True).dead.agg(["sum", "count"])
    models = [
        em.Binomial("dead ~ size + chemo", people),
        em.Binomial("dead ~ size + chemo", cells, weights="n"),
        em.Binomial("cbind(sum, count - sum) ~ size + chemo", totals.reset_index()),
        em.Binomial("dead ~ size + chemo", dd.from_pandas(people, npartitions=2)),
    ]
    assert len({str(em.effects_table(model.fit(), method="wald")) for model in models}) == 1


def test_differences_have_a_reference_of_zero_and_an_infinite_limit_is_shown():
    data = pd.DataFrame({"x": list("abc"), "cases": [20, 10, 0], "others": [20, 30, 9]})
    fit = em.Binomial("cbind(cases, others) ~ x", data[:2], link="identity").fit()
    cells = em.effects_table(fit, method="wald").to_frame()["RD (95% CI)"]
    assert cells.tolist() == ["", "0 (reference)", "-0.25 (-0.45 to -0.05)"]  # se = 0.1046
    with pytest.warns(em.SeparationWarning):
        fit = em.Binomial("cbind(others, cases) ~ x", data).fit()
    table = em.effects_table(fit)
    assert table.to_frame().iloc[3, 2].startswith("Inf (")
    assert [line.get_marker() for line in table.plot(Figure().subplots()).lines][1:] == [">"]


def test_min_count_hides_a_small_count_its_complement_and_their_effects():
    data = pd.DataFrame({"x": list("abcd"), "cases": [40, 3, 9, 30], "others": [50, 60, 70, 80]})
    table = em.effects_table(em.Binomial("cbind(cases, others) ~ x", data).fit(), min_count=5)
    assert (table.to_frame() == "hidden").all(axis=1).tolist() == [False, False, True, True, False]
    assert table.estimates.level.tolist() == ["d"]
    assert len(table.plot(Figure().subplots()).collections[1].get_offsets()) == 1


def test_the_forest_plot_and_the_file_have_the_tables_numbers_and_words(women, tmp_path):
    labels = {"size": "=1+1", ("size", ">50 mm"): "<b>5% & $x_1$", "er": "Not in this fit"}
    table = em.effects_table(cox("size + age + pr", women), crude=True, per=STEPS, labels=labels)
    ax = table.plot(Figure(figsize=(8, 5)).subplots())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Hazard ratio (95% CI)")
    assert [text.get_text() for text in ax.get_legend().texts] == ["Crude", "Adjusted"]
    for points, model in zip(ax.collections[1::2], ("crude", "adjusted"), strict=True):
        assert_allclose(points.get_offsets()[:, 0], np.array(R[model])[:, 0], rtol=1e-6)
    table.save(tmp_path / "table.docx")
    rows = [
        [c.text for c in row.cells] for row in docx.Document(tmp_path / "table.docx").tables[0].rows
    ]
    assert [row[1:] for row in rows[1:]] == table.to_frame().to_numpy().tolist()
    assert (rows[1][0], rows[4][0]) == ("=1+1", "<b>5% & $x_1$")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"aeg": "Age"}}, "not a column of the data. Did you mean 'age'"),
        ({"labels": {("size", "huge"): "Huge"}}, "levels of size are"),
        ({"terms": ["nodes"]}, "not in the formula"),
        ({"terms": []}, "no variable to show"),
        ({"per": {"size": 2}}, "factor or a curve"),
        ({"per": {"age": -1}}, "positive number or 'sd'"),
        ({"labels": {"age": "Age, per 10 years"}}, "its effect is per 1. Change per="),
        ({"labels": {("size", ">50 mm"): ">20-50 mm"}}, "two levels of size"),
    ],
)
def test_bad_options_are_refused(women, options, message):
    with pytest.raises(ValueError, match=message):
        em.effects_table(cox("size + age", women), **options)


def test_a_model_must_be_fitted_first(women):
    with pytest.raises(TypeError, match=r"Call its fit\(\) first"):
        em.effects_table(em.Binomial("dead ~ age", women))


@pytest.mark.parametrize(
    ("words", "step", "title"),
    [
        ("Cigarettes per day", 10, "Cigarettes per day, per 10 units"),
        ("Cigarettes, per day", 10, "Cigarettes, per day, per 10 units"),
        ("Age, years", 10, "Age, per 10 years"),
        ("Age (per 10 years)", 10, "Age (per 10 years)"),
        ("Age, per year", 1, "Age, per year"),
        ("Age, per SD", "sd", "Age, per SD"),
    ],
)
def test_a_label_never_hides_the_step(women, words, step, title):
    table = em.effects_table(cox("age", women), labels={"age": words}, per={"age": step})
    assert table.estimates.variable.item() == title


def test_a_step_of_a_column_is_not_taken_for_one_of_its_function(women):
    fit = cox("I(age / 10)", women)
    with pytest.raises(ValueError, match="units are not those of age"):
        em.effects_table(fit, per={"age": 10})
    table = em.effects_table(fit, labels={"I(age/10)": "Age, per 10 years"})
    assert table.estimates.variable.item() == "Age, per 10 years"


def test_lines_are_neither_merged_nor_countless(women):
    with pytest.raises(ValueError, match="Two variables are called 'Therapy'"):
        em.effects_table(
            cox("hormon + chemo", women), labels={"hormon": "Therapy", "chemo": "Therapy"}
        )
    fit = em.Gaussian("age ~ factor(pair)", women.assign(pair=women.index // 2)).fit()
    with pytest.raises(ValueError, match="300 levels, so it looks like an identifier"):
        em.effects_table(fit)


def test_one_dict_of_labels_serves_both_tables(women):
    labels = {"age": "Age, years", "Person-time": "Person-years"}
    table = em.effects_table(cox("ns(age, 2) * grade", women), labels=labels)
    assert table.estimates.variable.iloc[-1] == "Interaction of Age by grade"
    assert "Age, years, mean (SD)" in str(em.table_one("~ age", women, labels=labels))


@pytest.mark.parametrize("ending", [".docx", ".xlsx", ".html", ".tex", ".md", ".csv"])
def test_each_file_of_both_tables_has_their_numbers(women, tmp_path, ending):
    labels, path = {"size": "=1+1", ("size", ">50 mm"): "<b>5% & $x_1$"}, tmp_path / f"t{ending}"
    fit = cox("size + age + pr", women)
    em.effects_table(fit, per=STEPS, labels=labels).save(path)
    numbers = ["{:.2f} ({:.2f} to {:.2f})".format(*row) for row in R["adjusted"][:3]]
    assert all(number in text_of(path) for number in numbers)
    em.table_one("hormon ~ size + age", women, labels=labels).save(path)
    assert f"{women.age.mean():.1f} ({women.age.std():.1f})" in text_of(path)


def text_of(path):
    if path.suffix in (".docx", ".xlsx"):
        with ZipFile(path) as parts:
            return "".join(parts.read(n).decode() for n in parts.namelist() if n.endswith(".xml"))
    return path.read_text(encoding="utf-8")


def test_a_penalized_spline_leaves_a_crude_fit(women):
    table = em.effects_table(cox("grade + pspline(age)", women), crude=True, terms="grade")
    assert_allclose(table.estimates[FIGURES][:1], cox("grade", women).effects()[FIGURES], rtol=1e-6)


def test_no_effect_under_propensity_weights_is_called_crude(women):
    weighted = cox("hormon + age", em.propensity_weights("hormon ~ age", women))
    with pytest.raises(ValueError, match="no fit under them is crude"):
        em.effects_table(weighted, crude=True)
    both = em.effects_table({"Crude": cox("hormon", women), "Weighted": weighted}, terms="hormon")
    assert list(both.to_frame())[:3] == ["Events", "Person-time", "Crude: HR (95% CI)"]


def test_the_notes_name_what_each_fit_adjusts_for(women):
    fits = {
        "A": cox("hormon + age", women),
        "W": cox("hormon", em.propensity_weights("hormon ~ log(age) + size", women)),
    }
    table = em.effects_table(fits, terms="hormon", labels={"age": "Age, years"})
    assert table.notes[0].endswith("Adjusted for Age.")
    assert "effect in everyone, by a propensity score of Age and size." in table.notes[1]
    assert str(table).count("Person-time") == 1
    note = em.effects_table(cox("hormon", em.match("hormon ~ age", women))).notes[0]
    assert "Matched on a propensity score of age." in note
    assert "weighted" not in note


def test_the_notes_of_several_fits_cannot_be_subtracted(women):
    fewer = women.assign(age=women.age.mask(women.index < 2))
    fits = [cox("hormon", women), cox("hormon + pr", women), cox("hormon + pr + age", fewer)]
    notes = em.effects_table(fits, min_count=5).notes
    assert "534 people" in notes[1]
    assert notes[2] == "Model 3: Cox regression. Adjusted for hormon, pr and age."


def test_the_notes_describe_clusters_offsets_and_repeated_people(women):
    d = women.assign(g=women.index % 60)
    drawn = em.sample_controls("Surv(tox, dead) ~ 1", d, n=1, seed=1)
    for model, words in [
        (em.GEE("dead ~ chemo + cluster(g)", d, family="binomial"), "logit link.*exchangeable"),
        (em.Mixed("I(age + g) ~ chemo + (1 | g)", d, family="gaussian"), "the 60 values of g"),
        (em.Poisson("dead ~ chemo + offset(log(tox))", d), "The offset is log.tox"),
        (em.ConditionalLogit("case ~ chemo + strata(set)", drawn), "records with"),
    ]:
        assert re.search(words, em.effects_table(model.fit()).notes[0])


def test_a_step_does_not_show_the_effect_of_a_small_count():
    data = {"x": [0] * 40 + [10] * 20, "y": [1] * 20 + [0] * 38 + [1] * 2}
    table = em.effects_table(em.Binomial("y ~ x", data).fit(), per={"x": 10}, min_count=5)
    assert table.to_frame().iloc[0].tolist() == ["hidden", "hidden"]

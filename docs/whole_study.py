import epimodels as em

nhefs = em.datasets.load("nhefs")
nhefs["years"] = (nhefs.yrdth - 83 + nhefs.modth / 12).fillna(10)
labels = {"qsmk": "Smoking", ("qsmk", 0): "Continued", ("qsmk", 1): "Quit", "age": "Age, years"}
labels |= {"sex": "Sex", ("sex", 1): "Men", ("sex", 2): "Women", "wt71": "Weight, kg"}
em.table_one("qsmk ~ age + factor(sex) + wt71", nhefs, labels=labels).save("table1.docx")
fit = em.CoxPH("Surv(years, death) ~ qsmk + age + sex + wt71", nhefs).fit()
em.effects_table(fit, crude=True, per={"age": 10, "wt71": 10}, labels=labels).save("table2.docx")
curves = fit.standardize("qsmk", time=range(11))
curves.plot(labels=labels | {"Time": "Years"}).figure.savefig("figure1.pdf")

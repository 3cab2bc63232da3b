import epimodels as em

brca = em.datasets.load("brca")
fit = em.Poisson('xst == "Dead" ~ grade + age', brca, time="tox").fit()
print(fit.summary())  # what R prints for summary(glm(...))
print(fit.effects().to_string())  # rate ratios with profile-likelihood intervals
print(fit.lr_test("grade"))

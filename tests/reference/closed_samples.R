# Records R's values for closed forms on a survey, and for the options of trials and standardized
# rates that closed.R does not have. From the repository root:
#   Rscript tests/reference/closed_samples.R
suppressMessages({library(survey); library(metafor)})
load <- function(name) read.csv(file.path("epimodels/datasets/data", paste0(name, ".csv")))
people <- transform(load("nhanes"), y = HI_CHOL, x = RIAGENDR - 1, age = as.numeric(factor(agecat)))
people <- transform(people, t = age + race / 4, one = 1, expected = (age + race / 4) * age / 100)
whole <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = people)
s <- subset(whole, !is.na(y))
tight <- glm.control(1e-14, 100)
by_race <- function(f) t(sapply(1:4, function(k) f(subset(s, race == k))))

proportions <- sapply(c("mean", "xlogit", "beta"), simplify = FALSE, function(method) {
  by_race(function(d) { p <- svyciprop(~y, d, method, level = 0.9); c(p, confint(p)) })
})
described <- function(m, d) c(coef(m), SE(m), degf(d), deff(m))
means <- by_race(function(d) described(svymean(~t, d, deff = "replace"), d))
rates <- by_race(function(d) described(svyratio(~y, ~t, d, deff = "replace"), d)[1:3])

slope <- function(formula, family, back) {
  m <- svyglm(formula, s, family = family, control = tight)
  c(back(c(coef(m)[2], confint(m)[2, ])), coef(summary(m))[2, 4])
}
compared <- list(
  OR = slope(y ~ x, quasibinomial(), exp), RR = slope(y ~ x, quasipoisson(), exp),
  RD = slope(y ~ x, gaussian(), identity), IRR = slope(y ~ x + offset(log(t)), quasipoisson(), exp)
)
f_test <- function(test) c(test$statistic, test$parameter, test$p.value)
chi2 <- f_test(svychisq(~y + x, s))
sparse <- f_test(svychisq(~y + x, subset(s, !(y == 1 & x == 1))))
homogeneity <- lapply(list(OR = quasibinomial(), RR = quasipoisson(), RD = gaussian()), function(f) {
  m <- svyglm(y ~ x * factor(age), s, family = f, control = tight)
  with(regTermTest(m, ~x:factor(age)), c(Ftest, df, ddf, p))
})

# A function of the totals of y, one and t by age and x, with its delta-method standard error.
totals <- svyby(~y + one + t, ~age + x, s, svytotal, covmat = TRUE)
delta <- function(f) {
  of <- function(v) { k <- matrix(v, 4); f(k[, 2], k[, 1], k[, 4], k[, 3], k[, 6], k[, 5]) }
  g <- numDeriv::grad(of, coef(totals))
  c(of(coef(totals)), sqrt(g %*% vcov(totals) %*% g))
}
ratio <- function(a, c, n1, n0) log(sum(a * n0 / (n1 + n0)) / sum(c * n1 / (n1 + n0)))
gap <- function(a, c, n1, n0) weighted.mean(a / n1 - c / n0, n1 * n0 / (n1 + n0))
pooled <- list(
  OR = delta(function(a, c, n1, n0, ...) log(sum(a * (n0 - c) / (n1 + n0)) / sum(c * (n1 - a) / (n1 + n0)))),
  RR = delta(function(a, c, n1, n0, ...) ratio(a, c, n1, n0)),
  RD = delta(function(a, c, n1, n0, ...) gap(a, c, n1, n0)),
  IRR = delta(function(a, c, n1, n0, t1, t0) ratio(a, c, t1, t0)),
  IRD = delta(function(a, c, n1, n0, t1, t0) gap(a, c, t1, t0))
)
fraction <- delta(function(a, c, n1, n0, ...) log(sum(c) / sum(n0) / (sum(a + c) / sum(n1 + n0))))
direct <- delta(function(a, c, n1, n0, t1, t0) weighted.mean((a + c) / (t1 + t0), 4:1))
standardized <- svyby(~y, ~race, svystandardize(s, ~age, ~race, 4:1), svymean)
smr <- by_race(function(d) { m <- svyratio(~y, ~expected, d); c(coef(m), SE(m)) })

sizes <- lapply(c(1, 3, 0.4), function(k) {
  n <- Hmisc::bsamsize(0.15, 0.05, fraction = k / (1 + k), power = 0.9)
  list(risks = c(0.15, 0.05), ratio = k, n = unname(n))
})
studies <- escalc("RR", tpos, tneg, cpos, cneg, data = load("bcg"))
knha <- Map(function(rows, method) {
  y <- c(studies$yi)[rows]; v <- studies$vi[rows]
  m <- rma(y, v, method = method, test = "knha", level = 90, control = list(threshold = 1e-12))
  list(y = y, v = v, method = method, pooled = with(m, c(beta, ci.lb, ci.ub, pval, se)),
       test = with(m, c(QM, 1, QMp, ddf)), prediction = with(predict(m), c(pi.lb, pi.ub)))
}, list(1:13, 1:13, 1:3, 5:6), c("REML", "DL", "REML", "DL"))
# Dobson's limits, from the exact limits of the total count.
d <- c(4, 36, 20); w <- c(0.7, 0.25, 0.05) / c(2000, 3000, 500)
exact <- poisson.test(sum(d), conf.level = 0.9)$conf.int
dobson <- sum(w * d) + c(0, sqrt(sum(w^2 * d) / sum(d)) * (exact - sum(d)))

jsonlite::write_json(list(
  proportions = proportions, means = means, rates = rates, compared = compared, chi2 = chi2,
  sparse = sparse, homogeneity = homogeneity, pooled = pooled, fraction = fraction, direct = direct,
  standardized = cbind(coef(standardized), SE(standardized)), smr = smr, sizes = sizes,
  knha = knha, dobson = dobson
), "tests/reference/closed_samples.json", digits = NA, auto_unbox = TRUE)

# Records what cmprsk, survival, riskRegression and survey give for competing-risk regression.
# Run from the repository root: Rscript tests/reference/competing.R
suppressMessages({library(survival); library(cmprsk); library(riskRegression); library(prodlim)})
set.seed(14)
n <- 160
d <- data.frame(id = 1:n, x = rbinom(n, 1, 0.5), z = round(rnorm(n), 2), g = sample(c("a", "b"), n, TRUE))
ends <- cbind(runif(n, 1, 9), rexp(n, 0.15 * exp(0.5 * d$x + 0.3 * d$z)), rexp(n, 0.1 * exp(-0.4 * d$z)), rexp(n, 0.05))
d <- transform(d, time = round(apply(ends, 1, min), 6), cause = apply(ends, 1, which.min) - 1)
d <- transform(d, tied = ceiling(2 * time) / 2, entry = round(time * runif(n, 0, 0.7) * (id %% 3 == 0), 7),
  w = round(runif(n, 0.5, 3), 2), count = sample(3, n, TRUE), family = (id - 1) %/% 4)
mgus <- with(mgus2, data.frame(age, sex, time = ifelse(pstat == 1, ptime, futime), cause = ifelse(pstat == 1, 1, 2 * death)))

by_crr <- function(time, cause, x, new, times) {
  fit <- crr(time, cause, x, gtol = 1e-13, maxiter = 50)
  curve <- predict(fit, new)
  list(params = unname(fit$coef), cov = fit$var, llf = fit$loglik, risk = c(curve[findInterval(times, curve[, 1]), -1]),
    schoenfeld = fit$res)
}
by_finegray <- function(left, right) {
  rows <- finegray(as.formula(paste(left, "~ x + z + id + g", "+ strata(g)"[right])), transform(d, cause = factor(cause)), id = id, etype = "1")
  model <- paste("Surv(fgstart, fgstop, fgstatus) ~ x + z", "+ strata(g)"[right])
  fit <- coxph(as.formula(model), rows, weights = fgwt, cluster = id, ties = "breslow", eps = 1e-11)
  list(params = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
}
by_csc <- function(formula, data, new, times) {
  fit <- CSC(formula, data, ties = "breslow", eps = 1e-11)
  risk <- predict(fit, new, times = times, cause = 1, se = TRUE)
  list(params = unname(sapply(fit$models, coef)), risk = c(t(risk$absRisk)), se = c(t(risk$absRisk.se)))
}
new <- data.frame(x = 0:1, z = c(-1, 0.5), g = c("a", "b"))
old <- data.frame(age = c(60, 80), sex = factor(c("F", "M")))
plain <- function(time, rows = d) by_crr(rows[[time]], rows$cause, cbind(rows$x, rows$z), as.matrix(new[1:2]), c(2, 5))

jsonlite::write_json(list(
  cohort = d,
  crr = list(time = plain("time"), tied = plain("tied"), counts = plain("tied", d[rep(1:n, d$count), ])[1:4],
    mgus = with(mgus, by_crr(time, cause, cbind(age, sex == "M"), rbind(c(60, 0), c(80, 1)), c(120, 240)))[1:4]),
  finegray = list(late = by_finegray("Surv(entry, time, cause)", FALSE), strata = by_finegray("Surv(time, cause)", TRUE)),
  csc = list(plain = by_csc(Hist(time, cause) ~ x + z, d, new, c(2, 5)),
    strata = by_csc(Hist(tied, cause) ~ x + z + strata(g), d, new, c(2, 5)),
    mgus = by_csc(Hist(time, cause) ~ age + sex, mgus, old, c(120, 240)))
), "tests/reference/competing.json", digits = NA, dataframe = "columns", auto_unbox = TRUE)

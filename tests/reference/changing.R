# Records tt() terms, paths of covariates and Firth's penalty, for tests/models/cox/test_changing.py.
# Run from the repository root: Rscript tests/reference/changing.R
library(survival)

lung <- read.csv("epimodels/datasets/data/lung.csv")
heart <- transform(read.csv("epimodels/datasets/data/heart.csv"), w = 1 + id %% 3)
heart$transplant <- factor(heart$transplant)
timed <- function(formula, data, ties = "efron", weights = NULL) {
  arguments <- list(as.formula(formula), as.name(data), ties = ties, eps = 1e-11)
  arguments$tt <- function(x, t, ...) x * log(t)
  if (!is.null(weights)) arguments$weights <- as.name(weights)
  m <- do.call(coxph, arguments)
  list(
    formula = formula, data = data, ties = ties, weights = weights, names = names(coef(m)),
    params = unname(coef(m)), cov = m$var, loglik = m$loglik
  )
}
tt <- list(
  timed("Surv(time, status) ~ ph.karno + tt(ph.karno) + sex", "lung"),
  timed("Surv(time, status) ~ sex + tt(sex) + tt(age) + strata(ph.ecog)", "lung", "breslow"),
  timed("Surv(start, stop, event) ~ transplant + age + tt(age)", "heart", weights = "w")
)

m <- coxph(Surv(start, stop, event) ~ transplant + age + strata(surgery), heart, eps = 1e-11)
path <- data.frame(
  start = c(0, 30, 200), stop = c(30, 200, 900), event = 0, transplant = factor(c(0, 1, 1)),
  age = c(2, 2, 3), surgery = 0, id = 1
)
# survfit's error takes the latest covariates to have held throughout. So the coefficients' part is
# found here by the delta method, and only the baseline's part from survfit.
at <- function(b) {
  k <- coxph(formula(m), heart, init = b, iter.max = 0, model = TRUE)
  k$var[] <- 0
  summary(survfit(k, path, id = id), c(10, 30, 100, 800))
}
slopes <- apply(1e-5 * diag(2), 1, function(step) (at(coef(m) + step)$surv - at(coef(m) - step)$surv) / 2e-5)
curve <- with(at(coef(m)), cbind(time, surv, sqrt(std.err^2 + rowSums(slopes %*% m$var * slopes))))

# Firth's estimates and limits by search, from the likelihood and variance that coxph gives.
few <- data.frame(
  t = c(1, 2, 2, 2, 3, 4, 5, 5, 6, 7, 8, 9), d = c(1, 1, 1, 1, 0, 1, 1, 1, 0, 1, 0, 0),
  drug = c(0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 1, 1), x = c(3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8),
  w = c(1, 2, 1, 3, 1, 1, 2, 1, 1, 1, 2, 1)
)
firth <- function(ties) {
  penalized <- function(b) {
    k <- coxph(Surv(t, d) ~ drug + x, few, weights = w, ties = ties, init = b, iter.max = 0)
    k$loglik[1] - log(det(k$var)) / 2
  }
  profile <- function(b) optimize(function(x) penalized(c(b, x)), c(-2, 2), maximum = TRUE, tol = 1e-9)
  best <- optimize(function(b) profile(b)$objective, c(-8, 2), maximum = TRUE, tol = 1e-9)
  fall <- function(b) 2 * (best$objective - profile(b)$objective) - qchisq(0.95, 1)
  list(
    params = c(best$maximum, profile(best$maximum)$maximum),
    limits = sapply(c(-12, 4), function(end) uniroot(fall, sort(c(end, best$maximum)), tol = 1e-10)$root),
    lr = fall(0) + qchisq(0.95, 1)
  )
}
jsonlite::write_json(
  list(
    tt = tt, path = path, curve = curve, few = few,
    firth = sapply(c("efron", "breslow"), firth, simplify = FALSE),
    zph = cox.zph(coxph(Surv(time, status) ~ age + sex, lung, eps = 1e-11), sqrt)$table
  ),
  "tests/reference/changing.json",
  digits = I(12), auto_unbox = TRUE, null = "null"
)

# Records pooling.json. From the root of the repository: Rscript tests/reference/pooling.R
suppressMessages({library(mice); library(survival); library(survey); library(splines); library(jsonlite)})
bundled <- function(name) read.csv(sprintf("epimodels/datasets/data/%s.csv", name), na.strings = "")
nhefs <- bundled("nhefs"); nhanes <- bundled("nhanes"); lung <- bundled("lung")
# The k-th completed copy of a frame: gaps take the observed values in turn, from the (7k + 1)-th on.
completed <- function(frame, k) {
  frame[] <- lapply(frame, function(x) {
    seen <- x[!is.na(x)]
    replace(x, is.na(x), seen[(7 * k + seq_len(sum(is.na(x))) - 1) %% length(seen) + 1])
  })
  frame
}
each <- function(frame, fit, m = 5) lapply(seq_len(m), function(k) fit(completed(frame, k)))
logit <- function(formula, d) {
  m <- glm(formula, binomial, d, control = glm.control(1e-14, 100))
  glm(formula, binomial, d, start = coef(m))
}
table <- function(fits, ...) {
  p <- pool(fits, ...); s <- summary(p, conf.int = TRUE)
  unname(cbind(as.matrix(s[c("estimate", "std.error", "df", "p.value", "2.5 %", "97.5 %")]), p$pooled$fmi))
}
scalar <- function(q, u, n) with(pool.scalar(q, u, n + 1, 1), c(qbar, sqrt(t), qbar + c(-1, 1) * qt(0.975, df) * sqrt(t)))
d1 <- function(fits, names, ...) unname(mitml::testConstraints(qhat = sapply(fits, coef), uhat = simplify2array(lapply(fits, vcov)), constraints = names, ...)$test[1, 1:4])
out <- list()

fits <- each(nhefs, function(d) logit(death ~ qsmk + age + sbp + cholesterol + income, d))
n <- fits[[1]]$df.residual
out$logit <- table(fits)
out$large <- table(fits, dfcom = Inf)
out$small <- table(fits, dfcom = 30)
out$d1 <- list(large = d1(fits, c("sbp", "income")), own = d1(fits, c("sbp", "income"), df.com = n),
               small = d1(fits, c("sbp", "income"), df.com = 30), three = d1(fits[1:3], c("sbp", "income")))
new <- data.frame(qsmk = 1, age = 50, sbp = 180, cholesterol = 200, income = 12)
found <- sapply(fits, function(m) unlist(predict(m, new, se.fit = TRUE)[1:2]))
out$predicted <- scalar(found[1, ], found[2, ]^2, n)
found <- sapply(fits, function(m) {
  risk <- function(sbp) { x <- model.matrix(m); x[, "sbp"] <- sbp; p <- c(plogis(x %*% coef(m))); c(mean(p), colMeans(x * p * (1 - p))) }
  gap <- risk(160) - risk(120); c(gap[1], gap[-1] %*% vcov(m) %*% gap[-1])
})
out$standardized <- scalar(found[1, ], found[2, ], n)

out$linear <- table(each(nhefs[1:60, ], function(d) lm(sbp ~ age + income, d)))
knots <- attributes(ns(completed(nhefs, 1)$wt82_71, 3))
out$spline <- table(each(nhefs, function(d) logit(death ~ ns(wt82_71, knots = knots$knots, Boundary.knots = knots$Boundary.knots), d)))

fits <- each(lung, function(d) coxph(Surv(time, status) ~ sex + meal.cal + wt.loss, d, eps = 1e-11))
out$cox <- table(fits)
out$cox_d1 <- d1(fits, c("meal.cal", "wt.loss"), df.com = 162)
found <- sapply(fits, function(m) with(summary(survfit(m, data.frame(sex = 1, meal.cal = 400, wt.loss = 20)), 365), c(log(-log(surv)), std.err / (surv * log(surv)))))
out$survival <- exp(-exp(scalar(found[1, ], found[2, ]^2, 162)[c(1, 4, 3)]))
fits <- each(lung, function(d) coxph(Surv(time, status) ~ sex + meal.cal + wt.loss, d, cluster = inst, eps = 1e-11))
out$robust <- scalar(sapply(fits, coef)[2, ], sapply(fits, function(m) vcov(m)[2, 2]), 162)
found <- sapply(each(lung, function(d) survreg(Surv(time, status) ~ sex + wt.loss, d, rel.tolerance = 1e-12)), function(m) {
  slope <- c(0, 0, -1, coef(m)[3]) / m$scale; c(-coef(m)[3] / m$scale, slope %*% vcov(m) %*% slope)
})
out$weibull <- scalar(found[1, ], found[2, ], 224)

fits <- each(nhanes, function(d) svyglm(HI_CHOL ~ agecat + RIAGENDR, svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = d),
                                        family = quasibinomial, control = glm.control(1e-14, 100)))
out$survey <- table(fits)
write_json(out, "tests/reference/pooling.json", digits = I(11), auto_unbox = TRUE)

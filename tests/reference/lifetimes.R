# Records survreg with each distribution and kind of censoring, for tests/models/parametric/.
# Run from the repository root: Rscript tests/reference/lifetimes.R
library(survival)

d <- read.csv("epimodels/datasets/data/lung.csv")
d <- transform(d, dead = status - 1, w = 1 + age %% 3 / 2, visit = time %/% 90 * 90)
# Deaths are seen between visits, but for one in four.
d$left <- with(d, ifelse(dead == 1 & age %% 4 > 0, ifelse(visit > 0, visit, NA), time))
d$right <- with(d, ifelse(dead == 1, ifelse(age %% 4 > 0, visit + 90, time), NA))

first <- function(values) unname(head(as.matrix(values), 8))
record <- function(dist, left, right, weights = NULL) {
  formula <- paste(left, "~", right)
  arguments <- list(as.formula(formula), quote(d), dist = dist, rel.tolerance = 1e-13, x = TRUE)
  m <- do.call(survreg, c(arguments, if (!is.null(weights)) list(weights = as.name(weights))))
  printed <- capture.output(summary(m))
  found <- list(
    formula = formula, dist = dist, weights = weights, names = I(rownames(summary(m)$table)),
    params = unname(summary(m)$table[, 1]), cov = unname(m$var), loglik = m$loglik, aic = AIC(m),
    summary = printed[grep("Value", printed)[1]:length(printed)]
  )
  if (grepl("cluster|offset", right)) return(found)
  quantiles <- predict(m, type = "uquantile", p = c(0.1, 0.5), se.fit = TRUE)
  kinds <- c(response = "response", deviance = "deviance", dfbeta = "dfbeta")
  c(found, list(
    log_quantile = first(quantiles$fit), log_quantile_se = first(quantiles$se.fit),
    residuals = lapply(kinds, function(type) first(residuals(m, type)))
  ))
}
plain <- "Surv(time, status)"
between <- 'Surv(left, right, type = "interval2")'
cases <- lapply(c("weibull", "lognormal", "loglogistic"), function(dist) list(
  record(dist, plain, "age + sex"),
  record(dist, plain, "age + sex + strata(sex)", "w"),
  record(dist, plain, "age + offset(sex / 2) + strata(sex) + cluster(inst)"),
  record(dist, 'Surv(time, dead, type = "left")', "age + sex"),
  record(dist, between, "age * factor(sex)", "w"),
  record(dist, between, "0 + factor(sex) + strata(sex, age > 62)")
))
jsonlite::write_json(
  c(do.call(c, cases), list(record("exponential", between, "age + sex"))),
  "tests/reference/lifetimes.json",
  digits = I(11), auto_unbox = TRUE, na = "null", null = "null"
)

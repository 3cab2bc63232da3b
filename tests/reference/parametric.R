# Records survreg, survSplit + glm and written-out likelihoods, for tests/parametric/.
# Run from the repository root: Rscript tests/reference/parametric.R
library(survival)

load_data <- function(name) read.csv(file.path("epimodels/datasets/data", paste0(name, ".csv")))
frames <- list(
  lung = transform(load_data("lung"), dead = status - 1, w = 1 + age %% 3 / 2, start = 0, stop = time),
  heart = transform(load_data("heart"), dead = event, w = 1 + id %% 3 / 2),
  brca = transform(load_data("brca"), dead = as.numeric(xst == "Dead"), start = age, stop = age + tox)
)
z <- qnorm(0.975)
slope <- function(f, b, h = 1e-6) {
  sapply(seq_along(b), function(j) (f(replace(b, j, b[j] + h)) - f(replace(b, j, b[j] - h))) / (2 * h))
}
delta <- function(f, b, v) {
  g <- matrix(slope(f, b), ncol = length(b))
  cbind(f(b), sqrt(rowSums(g %*% v * g)))
}
limits <- function(loglik, estimate, se) {
  top <- loglik(estimate)
  gap <- function(value) 2 * (top - loglik(value)) - z^2
  sapply(c(-1, 1), function(side) uniroot(gap, sort(estimate + c(0, side * 4 * se)), tol = 1e-11)$root)
}
tight <- glm.control(epsilon = 1e-13, maxit = 100)

accelerated <- function(right, dist, weights = NULL) {
  formula <- paste("Surv(time, status) ~", right)
  d <- frames$lung
  arguments <- list(as.formula(formula), quote(d), dist = dist, rel.tolerance = 1e-13, x = TRUE)
  m <- do.call(survreg, c(arguments, if (!is.null(weights)) list(weights = as.name(weights))))
  if (!is.null(weights) && !is.null(m$naive.var)) {
    # survreg leaves the weights out of the scores, so that ten times the weights give a tenth of the error.
    m$var <- crossprod(rowsum(residuals(m, "dfbeta") * m$weights, na.omit(d$inst)))
  }
  b <- summary(m)$table[, 1]
  shape <- function(b) if (dist == "weibull") exp(-b[length(b)]) else 1
  log_ratios <- function(b) -b[seq_along(coef(m))] * shape(b)
  printed <- capture.output(summary(m))
  first <- function(values) unname(head(as.matrix(values), 8))
  list(
    formula = formula, dist = dist, weights = weights, names = I(rownames(summary(m)$table)),
    params = unname(b), cov = unname(m$var), loglik = m$loglik, aic = AIC(m),
    summary = printed[grep("Value", printed)[1]:length(printed)],
    log_hazard_ratios = delta(log_ratios, b, m$var), lp = first(m$linear.predictors),
    lp_se = first(predict(m, type = "lp", se.fit = TRUE)$se.fit),
    log_quantile_se = first(predict(m, head(na.omit(d[all.vars(m$terms)]), 8), type = "uquantile", p = c(0.1, 0.5), se.fit = TRUE)$se.fit),
    residuals = lapply(
      c(response = "response", deviance = "deviance", dfbeta = "dfbeta", dfbetas = "dfbetas", ldcase = "ldcase"),
      function(type) first(residuals(m, type))
    )
  )
}
rights <- c(
  "1", "age + sex", "age * factor(sex) + ph.ecog", "0 + factor(sex) + wt.loss",
  "sex + offset(age / 100)", "age + sex + cluster(inst)"
)
grid <- expand.grid(right = rights, dist = c("weibull", "exponential"), weighted = 0:1, stringsAsFactors = FALSE)
survreg_cases <- with(grid, unname(Map(function(r, d, w) accelerated(r, d, if (w) "w"), right, dist, weighted)))

# At a given shape k the Weibull likelihood is a Poisson one, with exposure stop^k - start^k.
late_entry <- function(data, right) {
  d <- frames[[data]]
  x <- model.matrix(as.formula(paste("~", right)), d)
  written <- function(b) {
    shape <- exp(-b[length(b)])
    scale <- exp(x %*% b[-length(b)])
    log_survival <- function(t) pweibull(t, shape, scale, lower.tail = FALSE, log.p = TRUE)
    sum(ifelse(d$dead == 1, dweibull(d$stop, shape, scale, log = TRUE), log_survival(d$stop)) - log_survival(d$start))
  }
  at_shape <- function(k, columns = x, offset = 0) {
    m <- glm.fit(columns, d$dead, offset = offset + log(d$stop^k - d$start^k), family = poisson(), control = tight)
    eta <- offset + columns %*% m$coefficients
    list(b = m$coefficients, loglik = sum(d$dead * (log(k) + (k - 1) * log(d$stop) + eta) - m$fitted.values))
  }
  best <- function(...) optimize(function(k) at_shape(k, ...)$loglik, c(0.1, 8), maximum = TRUE, tol = 1e-10)
  k <- best()$maximum
  b <- c(-at_shape(k)$b / k, -log(k))
  v <- solve(-optimHess(b, written, control = list(ndeps = rep(2e-5, length(b)))))
  j <- ncol(x)
  log_ratio <- delta(function(b) -b[j] * exp(-b[j + 1]), b, v)
  held <- function(value) best(x[, -j, drop = FALSE], value * x[, j])$objective
  list(
    data = data, formula = paste("Surv(start, stop, dead) ~", right), params = unname(b),
    bse = unname(sqrt(diag(v))), loglik = written(b), null = best(x[, 1, drop = FALSE])$objective,
    ratio_limits = exp(limits(held, log_ratio[1], log_ratio[2])),
    ratio_pvalue = pchisq(2 * (written(b) - held(0)), 1, lower.tail = FALSE),
    shape_limits = limits(function(k) at_shape(k)$loglik, k, k * sqrt(v[j + 1, j + 1]))
  )
}

piecewise <- function(data, left, right, breaks, strata = NULL, weights = NULL, cluster = NULL) {
  d <- transform(frames[[data]], row = seq_along(dead))
  d$weight <- if (is.null(weights)) 1 else d[[weights]]
  if (!is.null(cluster)) d <- d[!is.na(d[[cluster]]), ]
  long <- survSplit(Surv(start, stop, dead) ~ ., d, cut = breaks, episode = "band")
  long$cell <- interaction(long$band, if (is.null(strata)) 1 else long[[strata]], drop = FALSE)
  model <- as.formula(paste("dead ~ 0 + cell + offset(log(stop - start)) +", right))
  m <- glm(model, poisson, long, weights = weight, control = tight)
  m <- update(m, start = coef(m))
  used <- long[rownames(m$model), ]
  x <- model.matrix(m)
  profile <- function(j) {
    held <- function(value) {
      offset <- m$offset + value * x[, j]
      -glm.fit(x[, -j], m$y, used$weight, offset = offset, family = poisson(), control = tight)$deviance / 2
    }
    limits(held, coef(m)[j], sqrt(vcov(m)[j, j]))
  }
  terms <- c(right, sprintf("strata(%s)", strata), sprintf("cluster(%s)", cluster))
  unit <- used[[if (is.null(cluster)) "row" else cluster]]
  list(
    data = data, formula = paste(left, "~", paste(terms, collapse = " + ")), breaks = I(breaks),
    weights = weights, params = unname(coef(m)), cov = unname(vcov(m)),
    robust = unname(sandwich::vcovCL(m, cluster = unit, type = "HC0")),
    loglik = with(used, sum(weight * (dead * log(fitted(m) / (stop - start)) - fitted(m)))),
    profile = t(sapply(c(1, ncol(x)), profile)), drop1 = I(drop1(m, test = "LRT")$LRT[-(1:2)]),
    expected = unname(head(rowsum(fitted(m), used$row)[, 1], 8))
  )
}
plain <- "Surv(time, status)"
counting <- "Surv(start, stop, dead)"
piecewise_cases <- list(
  piecewise("lung", plain, "age + sex", c(180, 365)),
  piecewise("lung", plain, "age * factor(sex) + ph.ecog", c(60, 163, 310, 524), weights = "w"),
  piecewise("lung", plain, "wt.loss + offset(age / 100)", c(180, 365), strata = "sex"),
  piecewise("lung", plain, "age + sex", 200, cluster = "inst", weights = "w"),
  piecewise("heart", counting, "age + transplant", c(5, 16, 40, 100, 300)),
  piecewise("heart", counting, "year + transplant", c(30, 200), strata = "surgery", weights = "w", cluster = "id"),
  piecewise("brca", counting, "size + nodes", seq(40, 85, 5))
)

# The risk by one year had everyone been of each sex, their difference, and the log of their ratio.
standardized <- function(cumulative, b, v) {
  risks <- function(b) sapply(1:2, function(sex) mean(1 - exp(-cumulative(b, frames$lung$age, sex))))
  delta(function(b) c(risks(b), diff(risks(b)), diff(log(risks(b)))), b, v)
}
m <- survreg(Surv(time, status) ~ age + sex, frames$lung, rel.tolerance = 1e-13)
b <- c(coef(m), log(m$scale))
scale_of <- function(b, age, sex) exp(b[1] + b[2] * age + b[3] * sex)
described <- function(b) {
  shape <- exp(-b[4])
  scale <- scale_of(b, 60, 2)
  density <- dweibull(365, shape, scale)
  survival <- pweibull(365, shape, scale, lower.tail = FALSE)
  mean <- scale * gamma(1 + 1 / shape)
  variance <- scale^2 * gamma(1 + 2 / shape) - mean^2
  log(c(1 / scale, qweibull(0.5, shape, scale), mean, variance, density / survival, density, -log(survival)))
}
steps <- piecewise_cases[[1]]

record <- list(
  survreg = survreg_cases,
  late_entry = list(late_entry("heart", "age + surgery + transplant"), late_entry("brca", "nodes + chemo"), late_entry("lung", "age + sex")),
  piecewise = piecewise_cases,
  described = unname(delta(described, b, m$var)),
  standardized = list(
    weibull = standardized(function(b, age, sex) (365 / scale_of(b, age, sex))^exp(-b[4]), b, m$var),
    piecewise = standardized(
      function(b, age, sex) sum(exp(b[1:2]) * c(180, 185)) * exp(b[4] * age + b[5] * sex), steps$params, steps$cov
    )
  )
)
jsonlite::write_json(
  record, "tests/reference/parametric.json",
  digits = I(12), auto_unbox = TRUE, na = "null", null = "null"
)

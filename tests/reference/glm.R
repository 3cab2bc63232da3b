# Records R's values for Poisson and binomial models. From the repository root:
#   Rscript tests/reference/glm.R
suppressMessages({library(MASS); library(sandwich); library(Epi)})
options(warn = -1, useFancyQuotes = FALSE)
set.seed(2)
n <- 60
d <- data.frame(x = round(runif(n), 2), g = sample(c("a", "b", "c"), n, TRUE), e = rbinom(n, 1, 0.5),
                w = sample(1:4, n, TRUE), o = round(runif(n, 0, 0.05), 3),
                t = round(runif(n, 1, 6), 1), m = sample(10:25, n, TRUE), id = sample(1:14, n, TRUE))
risk <- with(d, 0.25 + 0.15 * x + 0.08 * (g == "b") + 0.1 * e)
d <- transform(d, count = rpois(n, 6 * t * risk), cases = rbinom(n, m, risk), y = rbinom(n, 1, risk))

# glm stops early, so restart it from its own answer until nothing moves.
settle <- function(fit) {
  for (i in 1:60) fit <- update(fit, start = coef(fit))
  fit
}

profile_limit <- function(fit, j, side) {
  x <- model.matrix(fit)
  offset <- if (is.null(fit$offset)) 0 else fit$offset
  excess <- function(value) {
    start <- (coef(fit) + vcov(fit)[, j] / vcov(fit)[j, j] * (value - coef(fit)[j]))[-j]
    for (i in 1:5) {
      held <- glm.fit(x[, -j], fit$y, fit$prior.weights, start = start, family = family(fit),
                      offset = offset + value * x[, j], control = list(epsilon = 1e-15, maxit = 200))
      start <- held$coefficients
    }
    held$deviance - deviance(fit) - qchisq(0.95, 1)
  }
  reach <- side * 1.96 * sqrt(vcov(fit)[j, j])
  uniroot(excess, sort(coef(fit)[j] + reach * c(0.8, 1.2)), extendInt = "yes", tol = 1e-12)$root
}

errors <- function(covariance) sqrt(diag(covariance))
outcomes <- c(count = "count", grouped = "cbind(cases, m - cases)", share = "cases / m", binary = "y")
grid <- rbind(
  expand.grid(outcome = "count", link = c("log", "identity"), weights = 0:1, offset = 0:1),
  expand.grid(outcome = "grouped", link = c("logit", "log", "identity", "cloglog"), weights = 0:1,
              offset = 0:1),
  expand.grid(outcome = "share", link = c("logit", "identity"), weights = 1, offset = 0),
  expand.grid(outcome = "binary", link = c("logit", "cloglog"), weights = 0:1, offset = 1))

record <- function(outcome, link, weights, offset) {
  outcome <- as.character(outcome); link <- as.character(link)
  name <- if (outcome == "count") "poisson" else "binomial"
  weight <- if (outcome == "share") "m" else if (weights) "w"
  d$prior <- if (is.null(weight)) 1 else d[[weight]]
  # The identity link multiplies the whole predictor by the person-time.
  additive <- outcome == "count" && link == "identity"
  d$off <- offset * d$o * (if (additive) d$t else 1) + (if (outcome == "count" && !additive) log(d$t) else 0)
  x <- model.matrix(~ e + g + x, d) * (if (additive) d$t else 1)
  d$one <- x[, 1]; d$E <- x[, 2]; d$G <- x[, 3:4]; d$X <- x[, 5]
  fit_of <- function(terms, family = name, start = NULL) eval(bquote(glm(
    .(as.formula(paste(outcomes[[outcome]], "~ 0 + one", terms))), .(as.name(family))(.(link)), .(d),
    weights = prior, offset = off, start = .(start))))
  raw <- fit_of("+ E + G + X"); fit <- settle(raw); null <- settle(fit_of(""))
  # anova and drop1 find no start for some links, so the smaller models are fitted here.
  part <- function(terms, slopes) settle(fit_of(terms, start = c(coef(null), rep(0, slopes))))
  small <- part("+ E + X", 2)
  raw_quasi <- fit_of("+ E + G + X", paste0("quasi", name)); quasi <- settle(raw_quasi)
  few <- 1:6
  new <- predict(fit, se.fit = TRUE)
  list(outcome = outcomes[[outcome]], family = name, link = link, weights = weight,
       offset = if (offset) "o",
       params = coef(fit), cov = vcov(fit), pvalues = coef(summary(fit))[, 4],
       fit = c(logLik(fit), logLik(null), AIC(fit), BIC(fit), deviance(fit), deviance(null)),
       fitted = fitted(fit)[few], link_scale = cbind(new$fit, new$se.fit)[few, ],
       residuals = sapply(c("deviance", "pearson", "working", "response"),
                          function(kind) residuals(fit, kind)[few] /
                            (if (additive && kind == "working") d$t[few] else 1)),
       influence = cbind(hatvalues(fit), cooks.distance(fit), rstandard(fit), rstudent(fit))[few, ],
       robust = sapply(c("HC0", "HC1", "HC3"), function(type) errors(vcovHC(fit, type))),
       clustered = sapply(c("HC0", "HC1"), function(type) errors(vcovCL(fit, d$id, type))),
       lr = deviance(small) - deviance(fit),
       # anova(test = "Rao") centres by an intercept that these fits do not flag, so it is written out.
       score = summary(lm(residuals(small, "working") ~ 0 + x, weights = small$weights))$r.squared *
         sum(small$weights * residuals(small, "working")^2),
       wald = drop(coef(fit)[3:4] %*% solve(vcov(fit)[3:4, 3:4], coef(fit)[3:4])),
       anova = -diff(sapply(list(null, part("+ E", 1), part("+ E + G", 3), fit), deviance)),
       drop1 = sapply(list(part("+ G + X", 3), small, part("+ E + G", 3)), AIC),
       profile = c(profile_limit(fit, 2, -1), profile_limit(fit, 2, 1)),
       spline = suppressMessages(confint(fit, "E", level = 0.9)),
       quasi = list(table = coef(summary(quasi))[, c(2, 4)], dispersion = summary(quasi)$dispersion,
                    spline = suppressMessages(confint(quasi, "E")),
                    influence = cbind(cooks.distance(quasi), rstandard(quasi), rstudent(quasi))[few, ]),
       irls = list(table = coef(summary(raw))[, 1:2], iterations = raw$iter,
                   fit = c(deviance(raw), AIC(raw)), quasi = errors(vcov(raw_quasi))))
}
cases <- lapply(seq_len(nrow(grid)), function(k) do.call(record, grid[k, ]))

printed <- function(fit) paste(capture.output(summary(fit)), collapse = "\n")
gaps <- transform(d, x = replace(x, c(3, 9), NA))
few <- data.frame(y = c(0, 0, 0, 1, 0, 1, 1, 1, 1, 1), drug = rep(0:1, c(6, 4)),
                  x = c(1, 4, 2, 3, 5, 7, 2, 6, 1, 3))
printouts <- list(
  poisson = printed(glm(count ~ g * e + x, poisson, gaps, offset = log(t))),
  quasi = printed(glm(cbind(cases, m - cases) ~ g + x, quasibinomial("log"), d)),
  aliased = printed(glm(y ~ x + I(2 * x) + e, binomial, d)),
  no_intercept = printed(glm(count ~ 0 + g, poisson, d, offset = log(t))),
  separated = printed(glm(y ~ drug + x, binomial, few)))

firth_of <- function(formula, family, data) {
  fit <- glm(formula, family, data, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-13,
             maxit = 1000)
  coef(summary(fit))[, 1:2]
}
firth <- list(logit = firth_of(y ~ drug + x, binomial, few),
              grouped = firth_of(cbind(cases, m - cases) ~ g * e, binomial, d),
              poisson = firth_of(I(count * (g != "c")) ~ g + x + offset(log(t)), poisson, d))

modified <- settle(glm(count ~ g * e + x + offset(log(t)), poisson, d))
within <- rbind(c(0, 0, 0, 1, 0, 0, 0), c(0, 0, 0, 1, 0, 1, 0), c(0, 0, 0, 1, 0, 0, 1))
rao <- anova(settle(glm(y ~ e + x, binomial("cloglog"), d)),
             settle(glm(y ~ e + g + x, binomial("cloglog"), d)), test = "Rao")$Rao[2]

result <- list(data = d, few = few, cases = cases, printouts = printouts, firth = firth, rao = rao,
               within = ci.exp(modified, ctr.mat = within))
json <- jsonlite::toJSON(result, digits = I(13), auto_unbox = TRUE, null = "null", na = "string",
                         dataframe = "columns")
writeLines(json, "tests/reference/glm.json")

# Records R's values for linear, negative binomial, ordinal, multinomial and stratified Poisson
# models. From the repository root:
#   Rscript tests/reference/outcomes.R
suppressMessages({library(MASS); library(sandwich); library(survey)})
options(warn = -1, useFancyQuotes = FALSE)
nhefs <- read.csv("epimodels/datasets/data/nhefs.csv")
epil <- MASS::epil[c("y", "trt", "base", "age", "subject", "period")]
set.seed(3)
n <- 90
d <- data.frame(x = round(rnorm(n), 2), g = sample(c("a", "b", "c"), n, TRUE), e = rbinom(n, 1, 0.5),
                w = sample(1:4, n, TRUE), o = round(runif(n, 0, 0.5), 2),
                t = round(runif(n, 1, 6), 1), id = rep(1:30, 3), area = rep(1:2, 45))
eta <- with(d, 0.5 * x + 0.4 * (g == "b") + 0.5 * e)
d <- transform(d, y = round(10 + eta + rnorm(n), 2), count = rnbinom(n, 2, mu = t * exp(eta - 1)),
               grade = findInterval(eta + rlogis(n), c(-0.7, 0.4, 1.5)))
d$count[d$id %in% c(4, 9)] <- 0
new <- d[1:3, ]
design <- svydesign(~id, strata = ~area, weights = ~t, data = d, nest = TRUE)

printed <- function(fit) capture.output(print(summary(fit)))
errors <- function(fit, v = vcov(fit)) cbind(coef(fit), sqrt(diag(v)))
robust <- function(fit) sapply(paste0("HC", 0:3), function(k) sqrt(diag(vcovHC(fit, k))), simplify = FALSE)
influence <- function(fit) cbind(hatvalues(fit), cooks.distance(fit), rstandard(fit), rstudent(fit))
settle <- function(fit) { for (i in 1:5) fit <- update(fit, start = coef(fit)); fit }

# ---- lm
f <- wt82_71 ~ qsmk * smokeintensity + factor(sex) + age + I(age^2) + factor(exercise)
linear_of <- function(m, new) list(
  table = coef(summary(m))[, c(1, 2, 4)], limits = confint(m), printed = printed(m),
  sizes = c(logLik(m), AIC(m), BIC(m), summary(m)$r.squared, summary(m)$adj.r.squared, m$df.residual, sigma(m)),
  drop1 = as.matrix(drop1(m, test = "F")[-1, c("RSS", "F value", "Pr(>F)")]),
  anova = head(anova(m)[["F value"]], -1), robust = robust(m),
  mean = predict(m, new, interval = "confidence"),
  one = predict(m, new, interval = "prediction", weights = if (is.null(weights(m))) 1 else new$w))
m <- lm(f, nhefs); weighted <- lm(y ~ e + g + x, d, weights = w); used <- nhefs[!is.na(nhefs$wt82_71), ]
a <- anova(update(m, . ~ . - factor(exercise)), m)
linear <- list(
  nhefs = linear_of(m, nhefs[1:2, ]), weighted = linear_of(weighted, new),
  origin = linear_of(lm(y ~ 0 + x + t, d), new),
  exercise = c(a$F[2], a$Df[2], a[["Pr(>F)"]][2], a$Res.Df[2]),
  hc3 = sqrt(diag(vcovHC(lm(f, nhefs, weights = wt71), "HC3"))),
  quitting = mean(predict(m, transform(used, qsmk = 1)) - predict(m, transform(used, qsmk = 0))),
  influence = influence(weighted), dfbeta = dfbeta(weighted), dfbetas = dfbetas(weighted),
  clustered = sqrt(diag(vcovCL(weighted, ~id, type = "HC1"))),
  survey = coef(summary(svyglm(y ~ e + g + x, design)))[, c(1, 2, 4)])

# ---- glm.nb
tight <- glm.control(1e-13, 200)
negbin_of <- function(m, without) list(
  table = errors(m), printed = printed(m), robust = robust(m),
  sizes = c(m$theta, m$SE.theta, logLik(m), AIC(m), deviance(m), m$null.deviance, m$df.residual),
  lr = 2 * c(logLik(m) - logLik(without)), residuals = cbind(resid(m), resid(m, "pearson"), resid(m, "working")),
  influence = influence(m))
m <- glm.nb(y ~ trt + log(base) + age + offset(log(period)), epil, control = tight)
held <- function(b) glm.nb(y ~ trt + log(base) + offset(log(period) + b * age), epil, control = tight)
at_theta <- function(theta) logLik(glm(formula(m), negative.binomial(theta), epil, control = tight))
limit <- function(loglik, range) uniroot(function(v) 2 * c(logLik(m) - loglik(v)) - qchisq(.95, 1), range, tol = 1e-12)$root
weighted <- glm.nb(count ~ e + g + x + offset(log(t)), d, weights = w, control = tight)
negbin <- list(
  epil = negbin_of(m, update(m, . ~ . - trt)), weighted = negbin_of(weighted, update(weighted, . ~ . - g)),
  age = sapply(c(-1, 1), function(side) limit(function(b) logLik(held(b)), coef(m)["age"] + side * c(.005, .05))),
  theta = c(limit(at_theta, c(0.3, m$theta)), limit(at_theta, c(m$theta, 9))),
  against_poisson = 2 * c(logLik(m) - logLik(glm(formula(m), poisson, epil))),
  clustered = sqrt(diag(vcovCL(m, ~subject))),
  predicted = with(predict(weighted, new, se.fit = TRUE), cbind(exp(fit), se.fit)))

# ---- clm and multinom
slopes_first <- function(m) c(length(m$alpha) + seq_along(m$beta), seq_along(m$alpha))
ordinal_of <- function(m, new) {
  p <- predict(m, new, interval = TRUE, se.fit = TRUE)
  list(names = names(coef(m))[slopes_first(m)], table = errors(m)[slopes_first(m), ],
       sizes = c(logLik(m), AIC(m)), drop1 = drop1(m, test = "Chi")$LRT[-1], limits = confint(m),
       probabilities = p$fit, lower = p$lwr, upper = p$upr)
}
# Brant (1990), Biometrics 46:1171: the binary fits, their joint covariance, and Wald's test.
brant <- function(x, y, columns) {
  k <- max(y); p <- ncol(x)
  fits <- lapply(1:k, function(j) glm(y >= j ~ 0 + x, binomial, control = tight))
  v <- matrix(0, k * p, k * p)
  bread <- lapply(fits, function(fit) solve(crossprod(x, x * fitted(fit) * (1 - fitted(fit)))))
  for (j in 1:k) for (l in 1:k) {
    w <- fitted(fits[[max(j, l)]]) * (1 - fitted(fits[[min(j, l)]]))
    v[(j - 1) * p + 1:p, (l - 1) * p + 1:p] <- bread[[j]] %*% crossprod(x, x * w) %*% bread[[l]]
  }
  scores <- do.call(cbind, lapply(1:k, function(j) (x * ((y >= j) - fitted(fits[[j]]))) %*% bread[[j]]))
  contrast <- diff(diag(k)) %x% diag(p)[columns, , drop = FALSE]
  gap <- contrast %*% unlist(lapply(fits, coef))
  sapply(list(v, crossprod(rowsum(scores, d$id)) * 30 / 29), function(v) c(t(gap) %*% solve(contrast %*% v %*% t(contrast), gap)))
}
m <- ordinal::clm(level ~ age + factor(sex) + qsmk, data = transform(nhefs, level = ordered(exercise)), gradTol = 1e-10)
weighted <- ordinal::clm(level ~ e + g + x, data = transform(d, level = ordered(grade)), weights = w, gradTol = 1e-10)
shifted <- ordinal::clm(level ~ e + g + x + offset(o), data = transform(d, level = ordered(grade)), gradTol = 1e-10)
ordinal <- list(
  nhefs = ordinal_of(m, nhefs[1:2, c("age", "sex", "qsmk")]), weighted = ordinal_of(weighted, new[c("e", "g", "x")]),
  offset = errors(shifted)[slopes_first(shifted), ],
  brant = t(sapply(list(2, 3:4, 5, 2:5), brant, x = model.matrix(~ e + g + x, d), y = d$grade)),
  survey = errors(svyolr(ordered(grade) ~ e + g + x, design, control = list(reltol = 1e-15))))

multinom <- function(f, data) nnet::multinom(f, data, weights = w, reltol = 1e-15, maxit = 2000, trace = FALSE, Hess = TRUE)
multinomial_of <- function(f, data, without, new) {
  u <- multinom(f, data)
  list(names = rownames(vcov(u)), table = cbind(c(t(coef(u))), sqrt(diag(vcov(u)))), sizes = c(logLik(u), AIC(u)),
       lr = deviance(multinom(update(f, without), data)) - deviance(u), probabilities = predict(u, new, "probs"))
}
multinomial <- list(
  nhefs = multinomial_of(factor(exercise) ~ I(age / 10) + qsmk, transform(nhefs, w = 1), . ~ . - qsmk, nhefs[1:2, ]),
  weighted = multinomial_of(factor(grade) ~ e + g + x, d, . ~ . - g, new))

# ---- Poisson with an intercept for each stratum
m <- settle(glm(y ~ period + trt:period + factor(subject), poisson, subset(epil, ave(y, subject) > 0)))
some <- subset(d, ave(count, id) > 0); k <- 2:5
weighted <- settle(glm(count ~ e + g + x + factor(id) + offset(log(t)), poisson, some, weights = w))
strata <- list(
  epil = list(table = errors(m)[c("period", "period:trtprogabide"), ], deviance = deviance(m)),
  table = errors(weighted)[k, ], robust = lapply(robust(weighted), `[`, k),
  sizes = c(logLik(weighted), AIC(weighted), deviance(weighted), weighted$df.residual, nrow(some),
            deviance(update(weighted, . ~ factor(id) + offset(log(t)), start = NULL))),
  drop1 = as.matrix(drop1(weighted, ~ e + g + x, test = "LRT")[-1, c("Deviance", "AIC", "LRT")]),
  quasi = coef(summary(update(weighted, family = quasipoisson, start = coef(weighted))))[k, c(1, 2, 4)],
  clustered = sqrt(diag(vcovCL(weighted, ~id)))[k], fitted = fitted(weighted),
  residuals = resid(weighted), influence = influence(weighted))

result <- list(data = d, epil = epil, linear = linear, negbin = negbin, ordinal = ordinal,
               multinomial = multinomial, strata = strata)
json <- jsonlite::toJSON(result, digits = I(12), auto_unbox = TRUE, na = "string", dataframe = "columns")
writeLines(json, "tests/reference/outcomes.json")

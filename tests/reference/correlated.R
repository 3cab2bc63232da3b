# Records correlated.json. From the root of the repository: Rscript tests/reference/correlated.R
suppressMessages({library(geepack); library(lme4); library(survey); library(jsonlite)})
bundled <- function(name) read.csv(sprintf("epimodels/datasets/data/%s.csv", name))
ohio <- bundled("ohio"); epil <- bundled("epil"); cbpp <- bundled("cbpp")
gaps <- ohio[(ohio$id + ohio$age) %% 7 != 0, ]
epil$w <- 1 + (epil$subject + epil$period) %% 3; epil$weeks <- 2 + epil$subject %% 2 + epil$period / 4
missed <- epil[(epil$subject + 2 * epil$period) %% 5 != 0, ]
out <- list()

# GEE. geeglm needs each cluster's rows together, as they are here.
tight <- geese.control(1e-12, 200)
gee <- function(m) list(params = unname(coef(m)), bse = unname(sqrt(diag(vcov(m)))), naive = sqrt(diag(m$geese$vbeta.naiv)),
  alpha = I(unname(m$geese$alpha)), dispersion = unname(m$geese$gamma),
  qic = unname(QIC(m)[1]), pearson = unname(residuals(m, "pearson")[1:6]))
out$gee <- list(
  gaps = gee(geeglm(resp ~ age + smoke, binomial, gaps, id = id, corstr = "exchangeable", control = tight)),
  log = gee(geeglm(resp ~ age + smoke, binomial("log"), ohio, id = id, corstr = "exchangeable", control = tight)),
  identity = gee(geeglm(resp ~ age + smoke, binomial("identity"), ohio, id = id, corstr = "exchangeable", control = tight)),
  ar1 = gee(geeglm(y ~ trt + log(base), poisson, epil, id = subject, waves = period, corstr = "ar1", control = tight)),
  missed = gee(geeglm(y ~ trt + period + offset(log(weeks)), poisson, missed, id = subject, waves = period, corstr = "ar1", control = tight)),
  unstructured = gee(geeglm(resp ~ age + smoke, binomial, ohio, id = id, corstr = "unstructured", control = tight)),
  linear = gee(geeglm(log(y + 1) ~ trt + period, gaussian, missed, id = subject, corstr = "exchangeable", control = tight)),
  independence = gee(geeglm(y ~ trt + period, poisson, epil, id = subject, control = tight)),
  weighted = gee(geeglm(log(y + 1) ~ trt + period, gaussian, epil, weights = w, id = subject, waves = period, corstr = "ar1", control = tight)),
  trials = gee(geeglm(cbind(incidence, size - incidence) ~ period, binomial, cbpp, id = herd, corstr = "exchangeable", control = tight)))
# The jackknife of the correlation. Clusters that are alike need one refit between them.
kinds <- c(tapply(paste(ohio$resp, ohio$smoke), ohio$id, paste, collapse = " "))
jackknife <- function(corstr) {
  left <- rbind(sapply(names(kinds)[!duplicated(kinds)], function(k)
    geese(resp ~ age + smoke, id = id, data = ohio[ohio$id != k, ], family = binomial, corstr = corstr)$alpha))
  left <- left[, match(kinds, unique(kinds)), drop = FALSE]
  I(unname(sqrt(rowSums((left - rowMeans(left))^2)))) }
out$jackknife <- sapply(c("exchangeable", "ar1", "unstructured"), jackknife, simplify = FALSE)
s <- svydesign(~subject, strata = ~I(subject %% 3), weights = ~w, data = epil)
m <- svyglm(y ~ trt + period, s, family = quasipoisson, control = glm.control(1e-14, 100))
out$survey <- unname(c(coef(m), SE(m), confint(m)))

# Random intercepts
tight <- glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-10))
mixed <- function(m) { u <- ranef(m, condVar = TRUE)[[1]]
  list(params = unname(fixef(m)), bse = unname(sqrt(diag(as.matrix(vcov(m))))), variance = VarCorr(m)[[1]][1], sigma = sigma(m),
       modes = u[1:8, 1], mode_se = sqrt(attr(u, "postVar")[1:8]), fitted = unname(fitted(m)[1:8]),
       median = unname(predict(m, re.form = NA, type = "response")[1:8]), pearson = unname(residuals(m, "pearson")[1:8])) }
herds <- cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)
a <- glmer(herds, cbpp, binomial, tight, nAGQ = 25); laplace <- glmer(herds, cbpp, binomial, tight)
close <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
l <- lmer(log(y + 1) ~ trt + period + (1 | subject), epil, control = close)
ml <- update(l, REML = FALSE)
weighted <- lmer(log(y + 1) ~ trt + period + offset(weeks / 9) + (1 | subject), missed, weights = w, control = close)
out$mixed <- list(herds = mixed(a), laplace = mixed(laplace), linear = mixed(l), ml = mixed(ml), precisions = mixed(weighted),
  counts = mixed(glmer(y ~ trt + log(base) + (1 | subject), epil, poisson, tight, nAGQ = 25)),
  rates = mixed(glmer(y ~ trt + period + offset(log(weeks)) + (1 | subject), missed, poisson, tight, nAGQ = 25, weights = w)),
  wheeze = mixed(glmer(resp ~ age + smoke + (1 | id), ohio, binomial, tight, nAGQ = 100)))
out$period <- 2 * c(logLik(a) - logLik(update(a, . ~ . - factor(period))))
out$laplace <- list(llf = c(logLik(laplace)), aic = AIC(laplace), bic = BIC(laplace), limits = unname(confint(laplace, quiet = TRUE)))
out$linear <- list(reml = c(REMLcrit(l), REMLcrit(weighted)), llf = c(logLik(ml), logLik(refitML(weighted))), aic = AIC(ml),
  limits = unname(confint(l, quiet = TRUE)), drop1 = drop1(ml, test = "Chisq")$LRT[-1])
# To mgcv a random intercept is one more penalized term. For a linear model that is exact.
smooth <- function(m) list(trt = unname(summary(m)$p.table[2, 1:2]), edf = summary(m)$edf[1], variance = unname(m$sig2 / m$sp[2] * m$smooth[[2]]$S.scale))
epil$person <- factor(epil$subject)
terms <- ~ trt + s(base, bs = "ps") + s(person, bs = "re")
out$smooth <- list(gaussian = smooth(mgcv::gam(update(terms, log(y + 1) ~ .), data = epil, weights = w, method = "REML")),
  poisson = smooth(mgcv::gam(update(terms, y ~ .), poisson, epil, method = "REML")))
write_json(out, "tests/reference/correlated.json", digits = I(11), auto_unbox = TRUE)

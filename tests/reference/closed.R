# Records R's values for the closed-form estimators. From the repository root:
#   Rscript tests/reference/closed.R
suppressMessages({library(Epi); library(epitools); library(metafor)})
options(warn = -1)
set.seed(4)
load <- function(name) read.csv(file.path("epimodels/datasets/data", paste0(name, ".csv")))
doctors <- load("doctors"); esoph <- load("esoph"); infert <- load("infert"); bcg <- load("bcg")
each <- function(items, f) lapply(items, function(item) do.call(f, item))
limits <- function(test) c(test$estimate, test$conf.int)
chi2 <- function(test) c(test$statistic, test$parameter, test$p.value)
row <- function(fit, back = identity) c(back(c(fit$beta, fit$ci.lb, fit$ci.ub)), fit$pval)
tight <- glm.control(epsilon = 1e-14, maxit = 100)
wald <- function(fit, back, alpha) back(c(coef(fit), confint.default(fit, level = 1 - alpha)))
# The delta-method standard error of a function of independent Poisson counts.
delta_se <- function(f, x) sqrt(sum(numDeriv::grad(f, x)^2 * x))

proportions <- each(list(
  list(231, 794, 0.05), list(1, 4, 0.1), list(0, 12, 0.05), list(12, 12, 0.01), list(3, 5e7, 0.05)
), function(x, n, alpha) {
  inside <- x > 0 && x < n
  fit <- function(link) glm(cbind(x, n - x) ~ 1, binomial(link), start = binomial(link)$linkfun(x / n), control = tight)
  list(cases = x, n = n, alpha = alpha,
       exact = limits(binom.test(x, n, conf.level = 1 - alpha)),
       wilson = limits(prop.test(x, n, conf.level = 1 - alpha, correct = FALSE)),
       wald = if (inside) unlist(binom.approx(x, n, 1 - alpha)[3:5]),
       logit = if (inside) wald(fit("logit"), plogis, alpha),
       odds = if (inside) wald(fit("logit"), exp, alpha))
})

rates <- each(list(list(231, 5852.509, 0.05), list(2, 23.9, 0.1), list(0, 50, 0.05), list(3e7, 4e9, 0.01)),
  function(x, time, alpha) list(cases = x, time = time, alpha = alpha,
    exact = limits(poisson.test(x, time, r = x / time, conf.level = 1 - alpha)),
    wald = if (x > 0) wald(glm(x ~ offset(log(time)), poisson, start = log(x / time), control = tight), exp, alpha)))

# fisher.test() solves to about 1e-4 only, so its equations are also solved closely.
conditional <- function(x, alpha) {
  k <- max(0, x[1] - x[4]):min(x[1] + x[2], x[1] + x[3])
  base <- dhyper(k, x[1] + x[3], x[2] + x[4], x[1] + x[2], log = TRUE)
  root <- function(f) exp(uniroot(function(b) {
    p <- exp(base + k * b - max(base + k * b)); f(p / sum(p))
  }, c(-30, 30), tol = 1e-13)$root)
  low <- x[1] == min(k); high <- x[1] == max(k)
  c(if (low) 0 else if (high) Inf else root(function(p) sum(p * k) - x[1]),
    if (low) 0 else root(function(p) sum(p[k >= x[1]]) - alpha / 2),
    if (high) Inf else root(function(p) sum(p[k <= x[1]]) - alpha / 2))
}
tables <- each(list(
  list(c(77, 273, 60, 290), 0.05), list(c(814, 441, 48, 172), 0.1), list(c(3, 1, 1, 3), 0.05),
  list(c(0, 10, 5, 5), 0.05), list(c(7, 3, 0, 12), 0.01), list(c(9, 0, 4, 6), 0.05),
  list(c(50, 50, 50, 50), 0.05), list(c(2, 4000, 1, 5000), 0.05), list(c(5, 1, 1, 9), 0.001),
  list(c(30000, 70000, 29500, 70500), 0.05)
), function(x, alpha) {
  tab <- matrix(x, 2, byrow = TRUE)
  printed <- capture.output(t2 <- twoby2(tab, alpha = alpha))
  remaining <- function(x) log(x[3] / (x[3] + x[4]) / ((x[1] + x[3]) / sum(x)))
  fisher <- fisher.test(tab, conf.level = 1 - alpha)
  list(table = tab, alpha = alpha, printed = printed, risks = t2$table[, 3:5],
       risk_ratio = t2$measures[1, ], odds_ratio = t2$measures[2, ],
       newcombe = t2$measures[nrow(t2$measures), ],
       difference = prop.test(tab, correct = FALSE, conf.level = 1 - alpha)$conf.int,
       fisher = c(limits(fisher), fisher$p.value), conditional = conditional(x, alpha),
       chi2 = chi2(chisq.test(tab, correct = FALSE)), yates = chi2(chisq.test(tab)),
       paf = if (all(x > 0)) 1 - exp(remaining(x) + c(0, 1, -1) * qnorm(1 - alpha / 2) * delta_se(remaining, x)))
})

two_rates <- each(list(
  list(c(8, 162), c(2214, 2222)), list(c(940, 231), c(14149.946, 5852.509)),
  list(c(0, 7), c(120, 95.5)), list(c(4, 0), c(10, 30)), list(c(3, 7), c(50, 50))
), function(x, time) {
  exact <- poisson.test(x, time)
  fit <- function(measure) rma(measure = measure, x1i = x[1], x2i = x[2], t1i = time[1], t2i = time[2], method = "FE")
  list(cases = x, time = time, exact = c(limits(exact), exact$p.value),
       ratio = if (all(x > 0)) row(fit("IRR"), exp), difference = if (all(x > 0)) row(fit("IRD")))
})

heavy <- esoph$alcgp %in% c("80-119", "120+")
by_age <- function(column, keep) c(tapply(esoph[[column]] * keep, esoph$agegp, sum))
matched <- table(infert$stratum, infert$spontaneous > 0, infert$case)
counts <- list(
  two = cbind(c(68, 43), c(22, 47), c(23, 45), c(13, 66)),
  esoph = cbind(by_age("ncases", heavy), by_age("ncontrols", heavy), by_age("ncases", !heavy), by_age("ncontrols", !heavy)),
  bcg = as.matrix(bcg[c("tpos", "tneg", "cpos", "cneg")]),
  sparse = rbind(c(3, 5, 1, 9), c(0, 6, 0, 4), c(2, 0, 3, 0), c(0, 7, 2, 5), c(4, 0, 2, 3), c(1, 1, 1, 1)),
  matched = cbind(matched[, 2, 2], matched[, 2, 1], matched[, 1, 2], matched[, 1, 1]),
  null = rbind(c(10, 10, 5, 5), c(3, 6, 4, 8))
)
strata <- lapply(counts, function(all) {
  x <- all[all[, 1] + all[, 2] > 0 & all[, 3] + all[, 4] > 0, ]
  mh <- function(measure) rma.mh(x[, 1], x[, 2], x[, 3], x[, 4], measure = measure, correct = FALSE)
  woolf <- function(measure, keep) with(rma(measure = measure, ai = x[keep, 1], bi = x[keep, 2],
    ci = x[keep, 3], di = x[keep, 4], method = "FE"), c(QE, k - 1, QEp))
  cube <- array(t(x[, c(1, 3, 2, 4)]), c(2, 2, nrow(x)))
  some <- x[, 1] + x[, 3] > 0; mixed <- some & x[, 2] + x[, 4] > 0
  or <- mh("OR")
  list(cells = unname(all), OR = row(or, exp), RR = row(mh("RR"), exp), RD = row(mh("RD")),
       test = chi2(mantelhaen.test(cube, correct = FALSE)), corrected = chi2(mantelhaen.test(cube)),
       breslow_day = c(or$BD, or$BDp), tarone = c(or$TA, or$TAp),
       woolf = list(OR = woolf("OR", mixed), RR = woolf("RR", some), RD = woolf("RD", TRUE)))
})

smokers <- subset(doctors, smoke == 1); others <- subset(doctors, smoke == 0)
rate_strata <- each(list(
  list(cbind(smokers$deaths, others$deaths), cbind(smokers$pyears, others$pyears)),
  list(rbind(c(0, 3), c(5, 0), c(0, 0), c(7, 2)), rbind(c(10, 22.5), c(40, 8), c(5, 5), c(31, 29)))
), function(x, time) {
  mh <- function(measure) rma.mh(x1i = x[, 1], x2i = x[, 2], t1i = time[, 1], t2i = time[, 2], measure = measure)
  some <- rowSums(x) > 0
  # Given each stratum's total, the exposed cases are binomial, with the time ratio as an offset.
  y <- x[some, ]; shift <- log(time[some, 1] / time[some, 2]); pooled <- shift + c(mh("IRR")$beta)
  null <- glm(y ~ 0 + offset(shift), binomial); at_pooled <- glm(y ~ 0 + offset(pooled), binomial)
  p <- fitted(null); m <- rowSums(y)
  list(cases = x, time = time, IRR = row(mh("IRR"), exp), IRD = row(mh("IRD")),
       test = sum(y[, 1] - m * p)^2 / sum(m * p * (1 - p)),
       breslow_day = sum(residuals(at_pooled, "pearson")^2),
       woolf = rma(measure = "IRR", x1i = y[, 1], x2i = y[, 2], t1i = time[some, 1], t2i = time[some, 2], method = "FE")$QE)
})

populations <- each(list(
  list(smokers$deaths, smokers$pyears, c(12, 11, 8, 5, 2), others$deaths / others$pyears, 0.05),
  list(c(0, 1, 0, 2), c(900, 410.5, 80, 12), c(40000, 30000, 20000, 10000), c(1e-4, 1e-3, 4e-3, 0.03), 0.1),
  list(17, 250, 1, 0.1, 0.05)
), function(x, time, standard, reference, alpha) {
  expected <- sum(time * reference)
  exact <- poisson.test(sum(x), expected, conf.level = 1 - alpha)
  list(cases = I(x), time = I(time), standard = I(standard), reference = I(reference), alpha = alpha,
       direct = ageadjust.direct(x, time, stdpop = standard, conf.level = 1 - alpha),
       direct_se = delta_se(function(x) weighted.mean(x / time, standard), x),
       indirect = ageadjust.indirect(x, time, 0, 1, stdrate = reference, conf.level = 1 - alpha)$sir,
       exact = c(limits(exact), exact$p.value))
})

screening <- each(list(list(c(32, 29, 14, 84)), list(c(1, 990, 3, 98000))), function(x) {
  parts <- list(c(1, 3), c(4, 2), c(3, 1), c(2, 4), c(1, 2), c(4, 3))
  all <- function(test) t(sapply(parts, function(i) limits(test(x[i[1]], sum(x[i])))))
  bayes <- function(x) {
    diseased <- 0.02 * x[c(1, 3)] / sum(x[c(1, 3)]); healthy <- 0.98 * x[c(2, 4)] / sum(x[c(2, 4)])
    qlogis(c(diseased[1], healthy[2]) / (diseased + healthy))
  }
  ratio <- function(tab) twoby2(tab, print = FALSE)$measures[1, ]
  list(cells = x, exact = all(binom.test), wilson = all(function(...) prop.test(..., correct = FALSE)),
       ratios = rbind(ratio(matrix(x, 2)), ratio(matrix(x, 2)[, 2:1])),
       at_2_percent = t(sapply(1:2, function(i)
         plogis(bayes(x)[i] + c(0, -1, 1) * qnorm(0.975) * delta_se(function(x) bayes(x)[i], x)))))
})

effects <- lapply(counts[c("bcg", "sparse")], function(x) c(list(cells = unname(x)),
  sapply(c("OR", "RR", "RD"), simplify = FALSE, function(measure)
    unname(as.matrix(escalc(measure, ai = x[, 1], bi = x[, 2], ci = x[, 3], di = x[, 4]))))))

studies <- list(
  bcg = effects$bcg$RR, bcg_difference = effects$bcg$RD, sparse = effects$sparse$OR,
  alike = cbind(c(0.2, 0.22, 0.19, 0.25), c(0.1, 0.04, 0.2, 0.3)), two = cbind(c(-1, 1), c(0.1, 0.3)),
  one = cbind(0.4, 0.09), many = cbind(rnorm(60, 500, 80), rexp(60, 1 / 3000)),
  dominant = cbind(c(0.1, 0.9, -0.6, 1.4), c(1e-5, 0.2, 0.3, 0.5))
)
meta <- lapply(studies, function(x) c(list(effect = I(x[, 1]), variance = I(x[, 2])),
  lapply(c(fixed = "FE", DL = "DL", REML = "REML"), function(method) {
    fit <- rma(x[, 1], x[, 2], method = method, level = 90, control = list(threshold = 1e-11 * mean(x[, 2]), maxiter = 1e4))
    new <- predict(fit)
    list(pooled = row(fit), tau2 = fit$tau2, i2 = fit$I2 / 100, q = c(fit$QE, fit$k - 1, fit$QEp),
         weights = I(unname(weights(fit)) / 100), prediction = c(new$pi.lb, new$pi.ub),
         prediction_t = if (fit$k > 2 && method != "FE") with(predict(fit, pi.type = "riley"), c(pi.lb, pi.ub)),
         egger = if (fit$k > 2) with(regtest(fit, model = "lm"), c(zval, dfs, pval)))
  })))

result <- mget(c("proportions", "rates", "tables", "two_rates", "strata", "rate_strata", "populations",
                 "screening", "effects", "meta"))
json <- jsonlite::toJSON(result, digits = I(15), auto_unbox = TRUE, null = "null", na = "string")
writeLines(json, "tests/reference/closed.json")

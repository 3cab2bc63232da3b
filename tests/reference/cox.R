# Records cox.json. From the root of the repository: Rscript tests/reference/cox.R
suppressMessages({library(survival); library(jsonlite)})
bundled <- function(name) read.csv(sprintf("epimodels/datasets/data/%s.csv", name), na.strings = "")
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)

# Many tied events, entries at event times, and rows that are never at risk for an event.
set.seed(5)
n <- 70
d <- data.frame(x = round(rnorm(n, 50, 8), 1), g = sample(c("a", "b", "c"), n, TRUE),
                s = sample(c("north", "south"), n, TRUE), id = sample(25, n, TRUE),
                w = sample(c(0.5, 1, 1.5, 3), n, TRUE), o = round(runif(n, 1, 2), 2),
                start = sample(c(0, 0, 0:6), n, TRUE), event = rbinom(n, 1, 0.7))
d$stop <- d$start + ceiling(2 * rexp(n, exp(0.04 * (d$x - 50) + 0.4 * (d$g == "b")) / 3)) / 2
new <- data.frame(x = c(44, 58), g = c("a", "c"), s = c("south", "north"), o = c(1.2, 1.9),
                  start = c(1, 2.5), stop = c(4, 6.2), event = 0)
times <- c(0.2, 2, 5.3)

# The first three rows, and a sum to which every row matters.
digest <- function(values) {
  values <- as.matrix(values)
  unname(rbind(values[1:3, , drop = FALSE], cos(seq_len(nrow(values))) %*% values))
}

record <- function(ties, entry, weights, strata, cluster, offset) {
  formula <- paste0(if (entry) "Surv(start, stop, event)" else "Surv(stop, event)", " ~ x + g",
                    if (strata) " + strata(s)", if (cluster) " + cluster(id)",
                    if (offset) " + offset(o)")
  call <- list(as.formula(formula), d, ties = ties, control = tight, model = TRUE, x = TRUE)
  call <- c(call, if (weights) list(weights = d$w))
  m <- do.call(coxph, call)
  # survival 3.5 leaves the class off an exact fit with late entry.
  if (!inherits(m, "coxph")) class(m) <- "coxph"
  out <- list(formula = formula, ties = ties, weighted = weights, params = unname(coef(m)),
              cov = unname(m$var), loglik = m$loglik, tests = c(m$wald.test, m$score),
              robust_score = c(m$rscore), martingale = digest(m$residuals))
  if (offset && !is.null(m$rscore)) {
    # coxph leaves the offset out of this test, so take it from R's score residuals at zero.
    at_zero <- do.call(coxph, modifyList(call, list(control = coxph.control(iter.max = 0))))
    u <- resid(at_zero, "score", weighted = TRUE, collapse = if (cluster) d$id else seq_len(n))
    out$robust_score <- drop(colSums(u) %*% solve(crossprod(u), colSums(u)))
  }
  if (ties == "exact" && entry) return(out)
  # R's errors of curves take the baseline's variance from the likelihood even in a robust fit, so
  # they are recorded for the fit that trusts the likelihood throughout.
  trusting <- m
  if (!is.null(m$naive.var)) trusting$var <- m$naive.var
  curves <- lapply(1:2, function(i) summary(survfit(trusting, new[i, ]), times = times))
  # With an offset, basehaz and reference = "zero" stand at its mean, and type = "expected" of new
  # rows disagrees with that of the fitted ones. We put it at zero, and follow survfit.
  baseline <- basehaz(m, centered = FALSE)
  baseline$hazard <- baseline$hazard / exp(offset * weighted.mean(d$o, d$w^weights))
  lp <- predict(m, new, se.fit = TRUE, reference = "zero")
  expected <- predict(trusting, new, type = "expected", se.fit = TRUE)
  # After late entry its standard error is a difference of variances, so follow survfit there too.
  if (offset || entry) {
    from_entry <- lapply(1:2, function(i) {
      curve <- survfit(trusting, new[i, ], start.time = entry * new$start[i] + 0.01)
      summary(curve, times = new$stop[i])
    })
    expected <- list(fit = sapply(from_entry, function(k) k$cumhaz),
                     se.fit = sapply(from_entry, function(k) k$std.err / k$surv))
  }
  transforms <- c(km = "km", rank = "rank", log = "log", identity = "identity")
  out <- c(out, list(
    bic = BIC(m), concordance = unname(m$concordance[c("concordance", "std")]),
    deviance = digest(resid(m, "deviance")),
    survival = do.call(rbind, lapply(curves, function(k) cbind(k$surv, k$lower, k$upper))),
    expected = unname(expected$fit), expected_se = unname(expected$se.fit),
    lp = unname(cbind(lp$fit + offset * mean(d$o), lp$se.fit)),
    strata = digest(do.call(cbind, predict(m, se.fit = TRUE))),
    sample = digest(predict(m, type = "risk", reference = "sample")),
    baseline = digest(baseline[, c("time", "hazard")]),
    ph = lapply(transforms, function(k) unname(cox.zph(m, k)$table[, "chisq"]))))
  if (ties == "exact") return(out)
  kinds <- c(score = "score", dfbeta = "dfbeta", dfbetas = "dfbetas", schoenfeld = "schoenfeld",
             scaled_schoenfeld = "scaledsch")
  c(out, lapply(kinds, function(kind) digest(resid(m, kind))))
}

both <- c(FALSE, TRUE)
grid <- expand.grid(ties = c("efron", "breslow", "exact"), entry = both, weights = both,
                    strata = both, cluster = both, offset = both, stringsAsFactors = FALSE)
grid <- subset(grid, ties != "exact" | !(weights | cluster))

printed <- function(m) capture.output(print(summary(m)))
fitted_values <- function(m) list(params = unname(coef(m)), se = unname(sqrt(diag(m$var))),
                                  loglik = m$loglik, score = m$score)
lung <- bundled("lung"); heart <- bundled("heart"); infert <- bundled("infert")
plain <- coxph(Surv(time, status) ~ age + sex + factor(ph.ecog), lung, control = tight)
zph <- cox.zph(plain, "identity", terms = FALSE)
t <- zph$time
knots <- sort(t)[round(1 + (length(t) - 1) * 1:2 / 3)]
along <- data.frame(t = seq(min(t), max(t), length.out = 100))
smooth <- predict(lm(zph$y[, "sex"] ~ splines::ns(t, knots = knots)), along, se.fit = TRUE,
                  scale = sqrt(length(t) * vcov(plain)["sex", "sex"]))
null <- coxph(Surv(time, status) ~ strata(sex), lung)
null_curve <- summary(survfit(null), times = c(180, 365))
matched <- function(formula, ...) {
  m <- clogit(formula, infert, control = tight, ...)
  c(fitted_values(m), list(martingale = digest(resid(m)), summary = printed(m)))
}

write_json(list(
  data = d, new = new, times = times,
  grid = lapply(seq_len(nrow(grid)), function(i) do.call(record, grid[i, ])),
  lung = list(summary = printed(plain), anova = anova(plain)$Chisq[-1],
              points = digest(cbind(t, zph$y[, "sex"])), smooth = digest(cbind(along, smooth$fit)),
              top = max(smooth$fit + qnorm(0.975) * smooth$se.fit),
              by_column = unname(cox.zph(plain, terms = FALSE)$table)),
  heart = printed(coxph(Surv(start, stop, event) ~ age + transplant + cluster(id), heart)),
  null = list(loglik = null$loglik, martingale = digest(resid(null)),
              survival = cbind(null_curve$surv, null_curve$lower, null_curve$upper)),
  aliased = fitted_values(coxph(Surv(time, status) ~ sex + age + I(2 * age) + strata(sex), lung)),
  matched = list(
    sets = matched(case ~ spontaneous + induced + strata(stratum)),
    pooled = matched(case ~ spontaneous + induced + strata(pooled.stratum)),
    large = matched(case ~ spontaneous + induced + age + strata(education)),
    flipped = matched(1 - case ~ spontaneous + induced + strata(pooled.stratum)),
    efron = matched(case ~ spontaneous + induced + strata(pooled.stratum), method = "efron"))
), "tests/reference/cox.json", digits = I(11), auto_unbox = TRUE, dataframe = "columns", null = "null",
   na = "null")

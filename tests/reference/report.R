# R's printouts of random fits and random tables, each beside the plain values behind it, and the
# factor levels of the bundled data.
#   Rscript tests/reference/report.R               the sample that the tests keep
#   Rscript tests/reference/report.R 500 big.json  a wider search, run by
#   REPORT_REFERENCE=big.json pytest tests/report
suppressMessages(library(survival))
invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
options(width = 80, warn = -1)
arguments <- c(commandArgs(TRUE), NA, NA)
repeats <- if (is.na(arguments[1])) 10 else as.integer(arguments[1])
path <- if (is.na(arguments[2])) "tests/reference/report.json" else arguments[2]
set.seed(1)

# Text keeps every bit of a double, and infinities too.
exact <- function(x) sub("NA", "NaN", sprintf("%.17g", as.numeric(x)))
column <- function(x) I(exact(x))
chance <- function(p) runif(1) < p
pick <- function(x) x[[sample.int(length(x), 1)]]
printed <- function(x) paste(capture.output(print(x)), collapse = "\n")
call_text <- function(fit) paste(deparse(fit$call), collapse = "\n")
test <- function(x) if (!is.null(x)) as.list(setNames(exact(x[1:3]), c("statistic", "df", "pvalue")))

# Numbers of any size: often round, so that they fall on ties, and sometimes not finite.
wild <- function(n, special = c(0, Inf, -Inf, NaN)) {
  x <- rnorm(n) * 10^(pick(c(0, 0, 0, -3, 3, 5, -8, 12, -99, 99)) + rnorm(n, 0, pick(c(0, 1, 3))))
  if (chance(0.3)) x <- signif(x, pick(1:6))
  if (chance(0.1)) x[1] <- 10^pick(-5:6) * (1 - 10^-runif(1, 2, 8))
  if (chance(0.2)) x[sample.int(n, 1)] <- pick(special)
  x
}
wild_p <- function(n) {
  p <- 10^-runif(n, 0, pick(c(0.9, 2, 5, 20, 120)))
  if (chance(0.3)) p[1] <- pick(c(0, 1, 0.1, 0.05, 0.01, 0.001, 1e-4, 0.00099996, NaN))
  p
}

cohort <- function() {
  n <- pick(c(7, 9, 12, 40, 300, 3000))
  x <- matrix(rnorm(3 * n), n)
  risk <- drop(x %*% rnorm(3, 0, pick(c(0.02, 0.3, 1))))
  d <- data.frame(x %*% diag(10^sample(c(0, 0, 0, 0, 1, -1, 4, -4, 9), 3)))
  names(d) <- c("age", "dose", strrep("w", pick(c(1, 10, 25:50, 85))))
  d$twice <- 2 * d$age
  d$group <- factor(rep_len(c("a", "b\u00e9", "\u6771\u4eac"), n))
  d$id <- rep_len(1:6, n)
  d$time <- rexp(n, exp(risk))
  d$dead <- c(1, 1, 0, rbinom(n - 3, 1, plogis(risk)))
  if (chance(0.4)) d$age[n - seq_len(pick(1:2)) + 1] <- NA
  d
}
formula_for <- function(outcome, d, extra = NULL) {
  reformulate(c("1", names(d)[1:5][runif(5) < c(0.8, 0.5, 0.5, 0.25, 0.3)], extra), outcome)
}

# Overwrite a fit's table, so that R prints numbers that fits seldom give.
scramble <- function(table, errors) {
  rows <- !is.na(table[, 1])
  n <- sum(rows)
  table[rows, 1] <- wild(n, c(0, Inf, -Inf))
  table[rows, errors] <- abs(if (chance(0.5)) wild(n * length(errors)) else table[rows, 1] * rexp(n))
  table[rows, ncol(table) - 1] <- wild(n)
  table[rows, ncol(table)] <- wild_p(n)
  # With nothing finite to round to, R leaves these columns blank, where we print Inf.
  stopifnot(any(is.finite(table[, c(1, errors)])))
  table
}
coefficients_of <- function(table, se, naive_se = NULL) {
  last <- ncol(table)
  columns <- c(estimate = 1, se = se, naive_se = naive_se, statistic = last - 1, pvalue = last)
  c(list(name = I(as.character(rownames(table)))), lapply(columns, function(j) column(table[, j])))
}

glm_case <- function(scrambled) {
  d <- cohort()
  family <- pick(c("poisson", "binomial", "quasipoisson", "quasibinomial"))
  formula <- formula_for("dead", d)
  if (!scrambled && chance(0.1)) {
    d <- head(d, 30)
    formula <- pick(c(dead ~ 0, dead ~ factor(time)))
  }
  fit <- glm(formula, family, d)
  s <- summary(fit)
  if (scrambled) {
    s$coefficients <- scramble(s$coefficients, 2)
    s[c("null.deviance", "deviance", "dispersion", "aic")] <- abs(wild(4, c(0, Inf)))
    if (s$df.residual > 0) s$deviance.resid[] <- wild(length(s$deviance.resid), 0)
    if (chance(0.2) && s$df.residual > 5) s[c("df.null", "df.residual")] <- c(100000L, 99998L)
  }
  table <- matrix(NA, length(s$aliased), 4, dimnames = list(names(s$aliased), NULL))
  table[!s$aliased, ] <- s$coefficients
  residuals <- if (length(s$deviance.resid) > 40) quantile(s$deviance.resid) else s$deviance.resid
  list(printed = printed(s), call = call_text(fit), family = family,
       coefficients = coefficients_of(table, 2), statistic = if (grepl("quasi", family)) "t" else "z",
       dispersion = exact(s$dispersion), null_deviance = exact(s$null.deviance), df_null = s$df.null,
       deviance = exact(s$deviance), df_resid = s$df.residual, n_missing = length(fit$na.action),
       aic = exact(s$aic), iterations = s$iter, deviance_residuals = column(residuals))
}

cox_case <- function(scrambled) {
  d <- cohort()
  formula <- formula_for("Surv(time, dead)", d, if (chance(0.3)) "cluster(id)")
  if (!scrambled && chance(0.2)) formula <- Surv(time, dead) ~ 1
  fit <- coxph(formula, d)
  level <- pick(c(0.95, 0.95, 0.9, 0.995))
  s <- summary(fit, conf.int = level)
  common <- list(call = call_text(fit), n = fit$n, n_missing = length(fit$na.action))
  if (is.null(coef(fit))) {
    return(c(common, list(printed = printed(s), events = fit$nevent, loglik = exact(fit$loglik),
                          coefficients = coefficients_of(matrix(0, 0, 4), 2))))
  }
  robust <- ncol(s$coefficients) == 6
  if (scrambled) {
    s$coefficients <- scramble(s$coefficients, if (robust) 3:4 else 3)
    s$coefficients[, 2] <- exp(s$coefficients[, 1])
    for (name in c("logtest", "waldtest", "sctest", if (robust) "robscore")) {
      s[[name]][c("test", "pvalue")] <- c(abs(wild(1)), wild_p(1))
    }
    if (chance(0.2)) s[c("n", "nevent")] <- list(common$n <- 200000L, 1e5)
  }
  b <- s$coefficients[, 1]
  reach <- qnorm((1 + level) / 2) * s$coefficients[, 3 + robust]
  s$conf.int[] <- exp(c(b, -b, b - reach, b + reach))
  c(common, list(printed = printed(s), events = s$nevent, alpha = exact(1 - level),
    coefficients = coefficients_of(s$coefficients, 3 + robust, if (robust) 3),
    limits = list(lower = column(b - reach), upper = column(b + reach)),
    concordance = column(s$concordance), lr = test(s$logtest), wald = test(s$waldtest),
    score = test(s$sctest), robust_score = test(s$robscore)))
}

survreg_case <- function(scrambled) {
  d <- cohort()
  dist <- pick(c("weibull", "exponential"))
  formula <- formula_for("Surv(time, dead)", d, if (chance(0.3)) "cluster(id)")
  fit <- survreg(formula, d, dist = dist)
  s <- summary(fit)
  robust <- ncol(s$table) == 5
  if (scrambled) {
    s$table <- scramble(s$table, if (robust) 2:3 else 2)
    s$loglik <- sort(-abs(wild(2, 0)))
    s$chi <- 2 * diff(s$loglik)
    if (dist == "weibull") s$scale <- abs(wild(1, 1))
  }
  df <- sum(s$df) - s$idf
  list(printed = printed(s), call = call_text(fit), distribution = tools::toTitleCase(dist),
       coefficients = coefficients_of(s$table, 2, if (robust) 3),
       scale = if (dist == "weibull") exact(s$scale), loglik = exact(s$loglik[2]),
       loglik_null = exact(s$loglik[1]), iterations = s$iter, n = s$n,
       lr = if (df > 0) test(c(s$chi, df, pchisq(s$chi, df, lower.tail = FALSE))),
       n_missing = length(fit$na.action))
}

# R itself fails on a few of the tiny data sets: draw again.
draw <- function(make) lapply(seq_len(2 * repeats), function(i) {
  repeat {
    case <- tryCatch(make(i %% 2 == 0), error = function(e) NULL)
    if (!is.null(case)) return(case)
  }
})
vectors <- function(make, write) lapply(seq_len(8 * repeats), function(i) {
  x <- make(pick(1:4))
  digits <- pick(1:7)
  list(values = column(x), digits = digits, printed = I(write(x, digits = digits)))
})

data(BrCa, package = "Epi")
originals <- list(brca = BrCa, esoph = esoph, heart = heart, infert = infert, lung = lung)
describe <- function(d) list(
  rows = nrow(d), columns = names(d), missing = sum(is.na(d)),
  counts = lapply(Filter(is.factor, d), function(x) as.list(table(x))),
  sums = lapply(Filter(is.numeric, d), sum, na.rm = TRUE))

writeLines(jsonlite::toJSON(list(
  glm = draw(glm_case), cox = draw(cox_case), survreg = draw(survreg_case),
  numbers = vectors(wild, format), pvalues = vectors(wild_p, format.pval),
  datasets = lapply(originals, describe)
), auto_unbox = TRUE, null = "null", digits = NA), path)

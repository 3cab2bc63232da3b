# Records R's model matrices in formulas.json. Run from the root: Rscript tests/reference/formulas.R
library(splines)
library(survival)
library(jsonlite)
options(contrasts = c("contr.treatment", "contr.treatment"))

set.seed(11)
simulate <- function(n) data.frame(
  y = rep_len(0:1, n),
  x = round(runif(n, 1, 9), 2),
  z = round(rnorm(n), 2),
  k = sample(rep_len(c(2, 10, 1), n)),
  a = factor(sample(rep_len(c("lo", "mid", "hi"), n)), c("lo", "unused", "mid", "hi")),
  b = sample(rep_len(c("m", "f"), n)),
  g = sample(rep_len(c("v", "u", "w"), n)),
  flag = sample(rep_len(c(TRUE, FALSE), n)),
  o = factor(sample(rep_len(c("I", "II", "III"), n)), ordered = TRUE),
  gap = replace(round(rnorm(n), 1), 2, NA),
  dotted.name = round(runif(n), 2),
  `two words` = rep_len(c("p", "q", "q"), n),
  check.names = FALSE
)
data <- simulate(14)
new <- transform(simulate(6), x = c(0.5, 3, 4.25, 7, 9.5, 5), check.names = FALSE)
names(new) <- names(data)
new <- new[1:5, ]

right_sides <- c(
  # The algebra of terms, their order, and which factors lose a level
  "1", "x", "x + a", "a + b + flag + o", "0 + a + b", "x + a - 1", "-1 + flag + a", "0 + x + 1",
  "a:b", "a * b", "b:a + a", "x:a", "a + x:a", "a:x + x", "a / b", "a / (x + z)", "(a + b) / x",
  "b %in% a", "a + b %in% a", "a * b * flag", "(a + b + x)^2", "(x + z + b)^3 - x:z",
  "a * b - a", "a * b - a:b", "0 + a:b", "0 + x:a + b", "0 + x:a + x:b", "0 + x + x:a",
  "a:b + a:g", "a:b:flag + a:b", "a:b + b:flag + a:b:flag", "x:z + z + x", "x + x + x:x",
  "(a + b):(x + z)", "a * (x - 1)", "b:x + a:x:b", "x + offset(z)", "x + z - z", "flag:x",
  "dotted.name * `two words`", "gap + a", "x - k", ". - k", "0 + (x + 1)", "x - (-1)",
  # Expressions, and how they are written back
  "I(x^2) + I(x/10) + I( x*z )", "I(-x^2) + I(2^-z)", "I((x - 5)/2)", "I(x %% 2) + I(x %/% 2)",
  "log(x) + log(x, 2) + log10(x) + log1p(x)", "exp(z) + sqrt(x) + abs(z)", "I(x * 1e5 + 0.50)",
  "I(x * 100000L) + I(x/1e-4)", "round(x) + round(x, 1) + floor(z) + ceiling(z)",
  "pmin(x, 5) + pmax(x - 5, 0)", "pmin(gap, z, na.rm = TRUE)", "I(x > 5)", "(x > 5) * z",
  "I(x > 3 & !flag | z < -1)", "I(gap > 0 | x > 0)", "I(b == 'm') + I(k != 2)", "I(o >= 'II')",
  "I(g %in% c('u', 'w')) + I(k %in% 1:2)", "ifelse(z > 0, x, 0)", "ifelse(gap > 0, 'up', 'down')",
  "is.na(gap) + ifelse(is.na(gap), 0, gap)", "as.numeric(flag) + as.numeric(o) + as.integer(x)",
  "I(flag * x) + I(flag + flag)", "toupper(g) + substr(a, 1, 1)", "cbind(x, z)", "I(x * pi)",
  # Factors
  "factor(k)", "as.factor(k) * x", "factor(k, levels = c(10, 2, 1))", "factor(flag)",
  "factor(g, levels = c('w', 'u', 'v'), labels = c('W', 'U', 'V'))", "factor(k/4)",
  "factor(y, labels = c('no', 'yes'))", "relevel(a, 'mid')", "relevel(factor(g), ref = 3)",
  "relevel(factor(k), ref = '10'):b", "interaction(b, flag)", "interaction(flag, b, sep = '_')",
  "ordered(k)", "droplevels(a)",
  "cut(x, c(0, 3, 6, Inf))", "cut(x, c(-Inf, 4.25, 10), right = FALSE)", "cut(x, seq(0, 10, by = 5))",
  "cut(x, breaks = c(0.5, 5, 10), include.lowest = TRUE)", "cut(x * 1000, c(0, 4321, 10000))",
  "cut(x, c(0, 5, 10), labels = c('young', 'old'))", "cut(x, c(0, 5, 10), labels = FALSE)",
  "C(factor(g), contr.sum)", "C(factor(g), contr.helmert) * x", "C(o, contr.poly)",
  # Bases, which remember the fit's data
  "poly(x, 3)", "poly(x, 1)", "poly(x, 2, raw = TRUE)", "poly(x, degree = 2) * b", "scale(x)",
  "scale(x, scale = FALSE)", "scale(x, center = FALSE)", "scale(gap)", "scale(x) + gap",
  "ns(x, 3)", "ns(x, df = 1)", "ns(x, knots = c(4, 6))", "ns(x, 4, intercept = TRUE) - 1",
  "ns(x, knots = 5, Boundary.knots = c(3, 7))", "ns(x, df = 3, Boundary.knots = c(2, 8))",
  "ns(gap, 2)", "ns(log(x), 2):b", "bs(x)", "bs(x, df = 5)", "bs(x, knots = 5, degree = 1)",
  "bs(x, degree = 2, df = 4) + gap"
)
# R works these out afresh on new rows, where epimodels keeps what the fit's data gave.
fit_only <- c(
  "cut(x, 3)", "I(x - mean(x))", "I(x/sd(x))", "I(x > median(x))",
  "cut(x, quantile(x, c(0, 0.5, 1)), include.lowest = TRUE)"
)

record <- function(right) {
  frame <- model.frame(as.formula(paste("y ~", right)), data, drop.unused.levels = TRUE)
  shape <- terms(frame)
  design <- model.matrix(shape, frame)
  found <- list(
    names = I(colnames(design)), terms = I(attr(shape, "term.labels")),
    assign = I(attr(design, "assign")), rows = I(as.integer(rownames(design)) - 1), design = design
  )
  if (!right %in% fit_only) {
    shape <- delete.response(shape)
    rows <- suppressWarnings(model.frame(shape, new, xlev = .getXlevels(shape, frame)))
    found$new <- model.matrix(shape, rows, contrasts.arg = attr(design, "contrasts"))
  }
  found
}

strata_terms <- c("strata(k)", "strata(b)", "strata(a, b)", "strata(k, b)", "strata(flag)")
record_strata <- function(term) as.character(eval(str2lang(term), droplevels(data)))

times <- list(
  c(0.1 + 0.2, 0.3, 1, 2), c(1, 1 + 1e-8, 1 + 2e-8, 1 + 1e-7, 0.01, 0.5, 2, 3), c(1e9, 1e9 + 1, 2e9, 3e9),
  c(0.001, 0.001 + 1e-8, 0.001 + 5e-8, 0.5, 0.9), c(0, 1e-17, 5, 6)
)
record_times <- function(t) {
  list(given = sprintf("%.17g", t), tied = sprintf("%.17g", aeqSurv(Surv(t))[, 1]))
}

write_json(
  list(
    data = data, new = new, designs = sapply(c(right_sides, fit_only), record, simplify = FALSE),
    strata = sapply(strata_terms, record_strata, simplify = FALSE), times = lapply(times, record_times)
  ),
  "tests/reference/formulas.json", dataframe = "columns", digits = I(13), na = "null", auto_unbox = TRUE
)

# Terms as scripts write them, and the knots of rcs(). Run from the root: Rscript tests/reference/pasted.R
suppressMessages({library(splines); library(survival); library(rms); library(Epi); library(forcats); library(dplyr)})
set.seed(3)
n <- 14
data <- data.frame(
  y = rep(0:1, n / 2), x = round(runif(n, 20, 80)), k = rep(c(1, 2, 3, 2, 2, 3, 1), 2),
  m = c(NA, 1, 0, 2, 1, NA, 0, 0, 2, 1, 1, 0, 2, 1), g = sample(rep(c("ab", "b", "b", "ca", "ca", "ca", "d"), 2)),
  a = factor(rep(c("lo", "mid", "hi", NA, "mid", "hi", "lo"), 2), c("lo", "mid", "hi")),
  entry = as.Date("2019-12-01") + sample(90, n), exit = as.Date("2021-01-01") + sample(400, n)
)
terms <- c(
  'cut(x, br = c(0, 50, 100), r = FALSE)', 'cut(breaks = c(0, 50, 100), x, lab = c("y", "o"))',
  'factor(k, lev = 3:1)', 'log(x, b = 2)', 'round(x/7, d = 1)', 'ns(x, k = 50, B = c(30, 70))',
  'base::factor(m, exclude = NULL)', 'factor(k, exclude = 3)', 'factor(m, c(NA, 0, 1, 2), exclude = NULL)', 'addNA(a)',
  'I(k %in% seq(2))', 'I(k %in% seq(c(7, 9)))', 'I(k %in% seq_len(2))', 'I(k %in% seq(2, by = 1, len = 2))',
  'factor(k, 1:3, rep(c("a", "b"), c(2, 1)))', 'factor(g, rev(sort(unique(g))))', 'factor(g, unique(g))', 'factor(a, rev(levels(a)))',
  'C(factor(g), base = 2)', 'C(factor(g), contr.treatment(4))', 'C(factor(g), contr.treatment(4, base = 3))',
  'C(factor(k), contr.treatment(3))', 'C(a, contr.treatment(levels(a), 2))', 'C(a, contr.treatment, base = 3)',
  'C(factor(k), contr.sum(3))', 'C(a, contr.helmert(nlevels(a)))', 'C(a, contr.poly(3))', 'C(a, contr.SAS)', 'C(a, sum)', 'C(a, "contr.sum")',
  'findInterval(x, c(40, 60))', 'findInterval(k, 1:3, rightmost.closed = TRUE)', 'findInterval(k, 1:3, TRUE, left.open = TRUE)',
  'paste(m, x > 50)', 'paste0("k", k)', 'cut(x, c(0, 50, 100), paste0("Q", 1:2))', 'interaction(k > 1, x > 50, lex.order = TRUE, drop = TRUE)',
  'nchar(g)', 'substring(g, 2) == "a"', 'startsWith(g, "c")', 'endsWith(g, "b")', 'grepl("^[A-B]", g, ignore.case = TRUE)', 'grepl("i", a)',
  'pnorm(k)', 'qnorm(x/100)', 'atan(k)', 'asinh(x)', 'tanh(k)', 'is.finite(m)', 'complete.cases(m, a)',
  'rowSums(cbind(m, k), na.rm = TRUE)', 'rowMeans(cbind(m, k))', 'rowMeans(cbind(m, k), na.rm = TRUE)', 'replace(m, is.na(m), 5)', 'replace(k, m == 2, NA)',
  'dplyr::if_else(m > 0, 1, 0)', 'if_else(m > 0, "some", "none", missing = "unknown")', 'data.table::fifelse(m > 0, x, 0, na = -1)',
  'case_when(m == 0 ~ "a", m == 1 ~ "b", TRUE ~ "c")', 'case_when(m >= 1 ~ x, m >= 0 ~ 1)', 'between(x, 40, 60)', 'coalesce(m, k)',
  'na_if(m, 2)', 'na_if(g, "d")', 'ntile(x + k/10 + y/100, 4)',
  'dplyr::recode(k, `1` = "one", `2` = "two", .default = "more")', 'dplyr::recode(m, `2` = 1, .missing = 9)', 'dplyr::recode(a, mid = "centre")', 'dplyr::recode(g, ab = "z")',
  'fct_relevel(g, "d", "b")', 'fct_relevel(a, "lo", after = Inf)', 'forcats::fct_rev(a)', 'fct_infreq(g)', 'fct_drop(a)',
  'fct_recode(g, x = "ab", x = "d")', 'fct_recode(g, NULL = "d")', 'fct_collapse(a, up = c("mid", "hi"))', 'fct_collapse(g, z = "ca", other_level = "rest")',
  'fct_na_value_to_level(a, "gap")', 'fct_rev(factor(k)) %>% as.numeric()', 'Relevel(factor(g), c(3, 2))', 'Epi::Relevel(a, "hi")',
  'Epi::Ns(x, knots = c(30, 45, 60, 70))', 'Ns(x, kn = c(30, 50, 70), ref = 40)', 'Ns(x, df = 2, ref = 40)',
  'as.numeric(exit - entry)', 'as.numeric(entry)', 'as.numeric(exit - entry, units = "weeks")', 'as.numeric(difftime(exit, entry, units = "hours"))',
  'I(entry >= as.Date("2020-01-15"))', 'as.numeric(exit - as.Date("1/2/2020", format = "%d/%m/%Y"))', 'data.table::year(entry)', 'data.table::month(exit)',
  'as.numeric(pmin(exit, as.Date("2021-06-01")) - entry)', 'factor(k, labels = "L")',
  'rcs(x, 3)', 'rms::rcs(x, c(30, 40, 55, 70))', 'rcs(log(x), c(3.3, 3.8, 4.2))'
)
designs <- lapply(setNames(nm = terms), function(term) {
  design <- model.matrix(lm(as.formula(paste("y ~ (", term, ")")), data))[, -1, drop = FALSE]
  list(names = I(colnames(design)), rows = as.integer(rownames(design)) - 1, design = unname(design))
})

samples <- list(
  large = round(rexp(130) * 40, 1), small = round(rnorm(40, 50, 10), 1), tiny = c(1:9, 20),
  zeros = c(rep(0, 30), round(rexp(110) * 30, 1)), both = c(rep(0, 9), round(runif(70, 1, 99), 1), rep(100, 9)),
  heaped = c(rep(10, 40), 1:80), few = rep(1:6, 20)
)
knots <- lapply(samples, function(x) lapply(setNames(nm = 3:7), function(k)
  suppressWarnings(rcspline.eval(x, nk = k, knots.only = TRUE))))
jsonlite::write_json(list(data = data, designs = designs, samples = samples, knots = knots),
  "tests/reference/pasted.json", digits = 12, na = "null", dataframe = "columns")

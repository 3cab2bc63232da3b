# The figures and tests of a baseline table, plain and for a survey, and Fisher's test of some tables.
#   Rscript tests/reference/table_one.R
suppressMessages(library(survey))
d <- read.csv("epimodels/datasets/data/brca.csv")[1:600 * 4, ]
k <- seq_len(nrow(d))
d$size <- factor(d$size, c("<=20 mm", ">20-50 mm", ">50 mm"))
d$age[k %% 17 == 0] <- NA
d$many <- factor(pmin(d$nodes %/% 6, 3))
d$w <- 1 + k %% 7 + d$nodes / 5
d$stratum <- k %% 3
d$unit <- k %% 36
d$untied <- d$nodes + k / 1000
# svyranktest's rank of tied values depends on the order of the rows, so ties get true mid-ranks.
d$rank <- sapply(d$nodes, function(x) sum(d$w[d$nodes < x]) + sum(d$w[d$nodes == x]) / 2)

mahalanobis_smd <- function(shares) mean(combn(ncol(shares), 2, function(pair) {
  p <- shares[-1, pair, drop = FALSE]
  s <- lapply(1:2, function(j) diag(p[, j], nrow(p)) - tcrossprod(p[, j]))
  sqrt(mahalanobis(p[, 1], p[, 2], (s[[1]] + s[[2]]) / 2))
}))
number_smd <- function(m, v) mean(combn(length(m), 2, function(i) abs(diff(m[i])) / sqrt(mean(v[i]))))

plain <- function(g) list(
  pvalues = c(oneway.test(d$age ~ g)$p.value, kruskal.test(d$nodes ~ g)$p.value,
              chisq.test(d$meno, g, correct = FALSE)$p.value,
              fisher.test(d$many, g, workspace = 2e8)$p.value),
  smd = c(number_smd(tapply(d$age, g, mean, na.rm = TRUE), tapply(d$age, g, var, na.rm = TRUE)),
          mahalanobis_smd(prop.table(table(d$many, g), 2))),
  means = c(tapply(d$age, g, mean, na.rm = TRUE), mean(d$age, na.rm = TRUE)),
  sds = c(tapply(d$age, g, sd, na.rm = TRUE), sd(d$age, na.rm = TRUE)),
  quartiles = unname(t(sapply(c(split(d$nodes, g), list(d$nodes)), quantile, c(.5, .25, .75)))))

weighted <- function(g) {
  d$g <- factor(g)
  s <- svydesign(~unit, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
  parts <- c(lapply(levels(d$g), function(level) s[d$g == level, ]), list(s))
  known <- lapply(parts, function(part) subset(part, !is.na(age)))
  means <- sapply(known, function(part) coef(svymean(~age, part)))
  variances <- sapply(known, function(part) coef(svyvar(~age, part)))
  groups <- seq_len(nlevels(d$g))
  list(
    pvalues = c(regTermTest(svyglm(age ~ g, s), ~g)$p,
                regTermTest(svyglm(rank ~ g, s), ~g)$p,
                svychisq(~ meno + g, s)$p.value, svychisq(~ many + g, s)$p.value),
    smd = c(number_smd(means[groups], variances[groups]),
            mahalanobis_smd(prop.table(unclass(svytable(~ many + g, s)), 2))),
    untied = c(svyranktest(untied ~ g, s, test = "KruskalWallis")$p.value),
    means = means, sds = sqrt(variances),
    quartiles = unname(t(sapply(parts, function(part)
      coef(svyquantile(~nodes, part, c(.5, .25, .75), ci = FALSE))))),
    percent = sapply(parts, function(part) 100 * coef(svymean(~meno, part))[["menopre"]]))
}

set.seed(1)
tables <- c(
  lapply(1:24, function(i) matrix(1 + rpois(12, 1 + i %% 4) * (runif(12) < .8), c(2, 3, 4, 6)[1 + i %% 4])),
  list(matrix(c(1200, 130, 900, 110, 500, 60, 4, 1), 2), matrix(c(300, 1, 2, 4), 2), diag(c(40, 50, 3))))
fisher <- lapply(tables, function(x) list(table = x, p = fisher.test(x, workspace = 2e7)$p.value))
groups <- list(hormon = d$hormon, size = d$size)
jsonlite::write_json(
  list(plain = lapply(groups, plain), survey = lapply(groups, weighted), fisher = fisher),
  "tests/reference/table_one.json", digits = 13, auto_unbox = TRUE)

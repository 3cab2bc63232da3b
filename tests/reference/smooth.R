# Effect curves, penalized splines and frailties.
#   Rscript tests/reference/smooth.R
suppressMessages({library(survival); library(survey); library(mgcv)})
brca <- read.csv("epimodels/datasets/data/brca.csv")
brca$dead <- as.numeric(brca$xst == "Dead")
brca$w <- 1 + seq_len(nrow(brca)) %% 7
at <- c(30, 45, 60, 80)
out <- list()

knots <- Hmisc::rcspline.eval(brca$age, nk = 4, knots.only = TRUE)
basis <- function(x) Hmisc::rcspline.eval(x, knots, inclx = TRUE)
gap <- sweep(basis(at), 2, basis(50))
chi <- function(m, j) drop(coef(m)[j] %*% solve(vcov(m)[j, j], coef(m)[j]))
curve <- function(m, j, df = Inf) {
  se <- sqrt(diag(gap %*% vcov(m)[j, j] %*% t(gap)))
  list(limits = exp(drop(gap %*% coef(m)[j]) + outer(se, c(0, -1, 1) * qt(.975, df))),
       overall = chi(m, j), nonlinearity = chi(m, j[-1]))
}
out$cox <- curve(coxph(Surv(tox, dead) ~ basis(age) + grade, brca, eps = 1e-11), 1:3)
m <- svyglm(dead ~ basis(age) + grade, svydesign(~1, weights = ~w, data = brca),
            family = quasibinomial, epsilon = 1e-12)
out$survey <- curve(m, 2:4, m$df.residual)
out$cubic <- chi(coxph(Surv(tox, dead) ~ poly(age, 3) + grade, brca, eps = 1e-11), 2:3)
m <- coxph(Surv(tox, dead) ~ chemo + basis(age):factor(grade) + grade, brca, eps = 1e-11)
out$by <- list(limits = rbind(curve(m, 3:5)$limits, curve(m, 6:8)$limits),
               overall = chi(m, 3:8), nonlinearity = chi(m, c(4, 5, 7, 8)))

jsonlite::write_json(out, "tests/reference/smooth.json", digits = 12, auto_unbox = TRUE)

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

# Penalized splines: the log ratios against age 50 with their errors, and grade's.
against <- function(m, x, v = vcov(m)) {
  rows <- sweep(x[-1, ], 2, x[1, ])
  j <- seq_len(ncol(x))
  cbind(rows %*% coef(m)[j], sqrt(diag(rows %*% v[j, j] %*% t(rows))))
}
new <- data.frame(age = c(50, at, 50), grade = c(2, 2, 2, 2, 2, 3), tox = 1, pr = 0, nodes = 0)
ps <- cbind(pspline(new$age, df = 4, Boundary.knots = range(brca$age)), new$grade)
m <- coxph(Surv(tox, dead) ~ pspline(age, df = 4, eps = 1e-9) + grade, brca, outer.max = 100, eps = 1e-11)
out$pspline <- list(rows = against(m, ps), llf = m$loglik[2], chisq = chi(m, 1:12),
  beyond = diff(predict(m, data.frame(age = c(50, 10, 100), grade = 2))),
  survival = with(summary(survfit(m, new[2, ]), 5), c(surv, std.err)))
m <- coxph(Surv(tox, dead) ~ pspline(age, theta = 0.7) + grade, brca, weights = w, eps = 1e-11)
out$theta <- against(m, ps)
m <- survreg(Surv(tox, dead) ~ pspline(age, df = 4, eps = 1e-9) + grade, brca, outer.max = 100,
             rel.tolerance = 1e-12)
out$survreg <- against(m, cbind(1, ps))

reml <- function(formula, family, ...) {
  m <- gam(formula, family, brca, method = "REML", ...,
           control = gam.control(epsilon = 1e-12, newton = list(conv.tol = 1e-10)))
  list(rows = against(m, predict(m, new, "lpmatrix")), intercept = coef(m)[[1]],
       edf = unname(summary(m)$edf), llf = c(logLik(m)), scale = m$sig2)
}
out$poisson <- reml(dead ~ s(age, bs = "ps") + grade + offset(log(tox)), poisson)
# pr is so skewed that some of its functions meet no row but the last.
out$two <- reml(dead ~ s(age, bs = "ps") + s(pr, bs = "ps") + grade, binomial)
out$gaussian <- reml(log(pr + 1) ~ s(age, bs = "ps") + grade, gaussian)
whole <- brca
brca <- whole[whole$age < 42 | whole$age > 78, ]  # no row meets one of the functions
out$gap <- suppressWarnings(reml(dead ~ s(age, bs = "ps", k = 14) + grade, binomial))

brca <- whole
mgus <- read.csv("epimodels/datasets/data/mgus.csv")
m <- coxph(Surv(time, cause == "death") ~ pspline(age, df = 4, eps = 1e-8) + sex, mgus, outer.max = 100)
lp <- predict(m, data.frame(age = c(50, 40, 65, 80), sex = "F"))
out$mgus <- unname(exp(lp[-1] - lp[1]))

# Frailties. coxph's own search for the variance is rough, so its likelihood is maximized here.
frail <- function(left, right, data, ...) {
  at <- function(v) coxph(as.formula(sprintf("%s ~ %s + frailty(id, theta = %.17g, sparse = FALSE)",
                                             left, right, v)), data, eps = 1e-11, iter.max = 100, ...)
  llf <- function(v) at(v)$history[[1]]$c.loglik
  best <- optimize(llf, c(0.01, 3), maximum = TRUE, tol = 1e-8)
  m <- at(best$maximum)
  j <- !grepl("gamma", names(coef(m)))
  upper <- uniroot(function(v) 2 * (best$objective - llf(v)) - qchisq(.95, 1), c(best$maximum, 3), tol = 1e-9)
  # Its residuals ignore strata when there is a penalty, so the frailties become an offset.
  data$w <- coef(m)[!j][data$id]
  given <- coxph(as.formula(paste(left, "~ offset(w) +", right)), data, eps = 1e-11, ...)
  list(params = unname(coef(m)[j]), bse = sqrt(diag(vcov(m)))[j], variance = best$maximum,
       upper = upper$root, llf = best$objective, w = unname(coef(m)[!j]), residuals = unname(residuals(given)),
       ordinary = coxph(as.formula(paste(left, "~", right)), data, ...)$loglik[2])
}
kidney <- transform(kidney, start = floor(time / 4) * (id %% 2), late = id > 19, o = age / 100)
out$kidney <- kidney[c("id", "start", "time", "status", "age", "sex", "late", "o")]
out$breslow <- frail("Surv(time, status)", "age + sex", kidney, ties = "breslow")
out$efron <- frail("Surv(time, status)", "age + sex + offset(o) + strata(late)", kidney)
out$entry <- frail("Surv(start, time, status)", "age + sex", kidney)

jsonlite::write_json(out, "tests/reference/smooth.json", digits = 12, dataframe = "columns", auto_unbox = TRUE)

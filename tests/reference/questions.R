# Records R's values for refits, subgroups, trends, adjusted curves and the AUC.
# From the repository root: Rscript tests/reference/questions.R
suppressMessages(library(survival))
d <- read.csv("epimodels/datasets/data/lung.csv")
d <- transform(d[complete.cases(d[c("ph.ecog", "inst")]) & d$ph.ecog < 3, ], dead = status - 1, w = 1 + age %% 3)
tight <- glm.control(1e-13, 100)
wald <- function(m, j) c(coef(m)[j] %*% solve(vcov(m)[j, j], coef(m)[j]))

m <- coxph(Surv(time, dead) ~ sex + age, d, subset = age > 45, eps = 1e-11)
within <- update(m, . ~ . - sex + factor(ph.ecog) + factor(ph.ecog):sex)
crossed <- update(m, . ~ . + sex * factor(ph.ecog))
older <- update(m, . ~ . - sex + I(age > 65) + I(age > 65):sex)
out <- list(
  updated = coef(update(m, . ~ . - age + wt.loss)),
  within = exp(rbind(cbind(coef(within), confint(within))[4:6, ], cbind(coef(older), confint(older))[3:4, ])),
  interaction = wald(crossed, 5:6),
  trend = c(wald(update(m, . ~ . + ph.ecog), 3), wald(update(m, . ~ . + I(c(0, 1, 5)[ph.ecog + 1])), 3))
)

# Of a Cox model: the mean of survfit's curves, and of the areas under them.
m <- coxph(Surv(time, dead) ~ ph.ecog + age + strata(sex), d, eps = 1e-11)
curves <- lapply(c(0, 2), function(k) survfit(m, transform(d, ph.ecog = k), se.fit = FALSE))
out$cox_risks <- sapply(curves, function(s) 1 - rowMeans(matrix(summary(s, times = c(100, 300, 600))$surv, 3)))
out$cox_means <- sapply(curves, function(s) mean(summary(s, rmean = 600)$table[, "rmean"]))

# The delta method, by central differences.
delta <- function(f, b, v) {
  slopes <- sapply(seq_along(b), function(j) { h <- 1e-4 * sqrt(v[j, j]) * (seq_along(b) == j); (f(b + h) - f(b - h)) / (2 * h[j]) })
  slopes <- matrix(slopes, ncol = length(b))
  cbind(f(b), sqrt(diag(slopes %*% v %*% t(slopes))))
}
for (dist in c("weibull", "lognormal")) {
  m <- survreg(Surv(time, dead) ~ sex + age, d, dist = dist, rel.tolerance = 1e-13)
  area <- function(b, sex, end) integrate(Vectorize(function(t) 1 - mean(psurvreg(t, b[1] + b[2] * sex + b[3] * d$age, exp(b[4]), dist))), 0, end, rel.tol = 1e-11)$value
  out[[dist]] <- delta(function(b) c(outer(c(200, 900), 1:2, Vectorize(function(end, sex) area(b, sex, end)))), c(coef(m), log(m$scale)), m$var)
}

long <- d[rep(seq_len(nrow(d)), ceiling(d$time / 90)), ]
long$quarter <- sequence(ceiling(d$time / 90))
long$event <- long$dead * (long$quarter == ceiling(long$time / 90))
m <- glm(event ~ sex * quarter + age, binomial, long, control = tight)
by <- function(b, sex, k) 1 - mean(Reduce(`*`, lapply(1:k, function(q) plogis(-(b[1] + b[2] * sex + b[3] * q + b[4] * d$age + b[5] * sex * q)))))
out$periods <- delta(function(b) c(by(b, 1, 2), by(b, 1, 6), by(b, 2, 2), by(b, 2, 6)), coef(m), vcov(m))

m <- glm(dead ~ sex + ph.ecog, binomial, d, control = tight)
logit <- function(b, sex) qlogis(mean(plogis(b[1] + b[2] * sex + b[3] * d$ph.ecog)))
out$odds_ratio <- c(delta(function(b) logit(b, 2) - logit(b, 1), coef(m), vcov(m)))
both <- function(k) c(k$concordance, sqrt(k$var))
weighted <- glm(dead ~ sex + ph.ecog, binomial, d, weights = w, control = tight)
out$auc <- rbind(both(concordance(m)), both(concordance(weighted)), both(concordance(m, cluster = d$inst)))
jsonlite::write_json(lapply(out, unname), "tests/reference/questions.json", digits = NA)

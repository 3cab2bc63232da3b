# Records samples.json. From the root of the repository: Rscript tests/reference/samples.R
suppressMessages({library(survey); library(sandwich); library(jsonlite)})
bundled <- function(name) read.csv(sprintf("epimodels/datasets/data/%s.csv", name), na.strings = "")
nhanes <- bundled("nhanes"); nhefs <- bundled("nhefs"); brca <- bundled("brca")
tight <- glm.control(1e-14, 100)
both <- function(fit) unname(c(coef(fit), sqrt(diag(vcov(fit)))))
out <- list()

# Surveys
s <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
m <- svyglm(HI_CHOL ~ factor(race) + factor(agecat) + RIAGENDR, s, family = quasibinomial, control = tight)
out$logit <- list(table = unname(coef(summary(m))[, c(1, 2, 4)]), limits = unname(confint(m)),
                  race = with(regTermTest(m, ~factor(race)), c(Ftest, df, p, ddf)))
m <- svyglm(HI_CHOL ~ RIAGENDR, subset(s, agecat == 4 & race == 4), family = quasipoisson, control = tight)
out$domain <- list(both = both(m), limits = unname(confint(m)), df = m$df.residual)
out$linear <- both(svyglm(agecat ~ RIAGENDR + factor(race), s))
m <- svyglm(HI_CHOL ~ RIAGENDR + agecat, s, family = quasibinomial, control = tight)
# The variance of a standardized risk whose population is sampled too, from its slope by each unit's weight.
risks <- function(w, data) {
  seen <- !is.na(data$HI_CHOL); data <- data[seen, ]; w <- w[seen]
  b <- coef(glm(HI_CHOL ~ RIAGENDR + agecat, quasibinomial, data, weights = w / mean(w), control = tight))
  sapply(1:2, function(k) weighted.mean(plogis(b[1] + b[2] * k + b[3] * data$agecat), w))
}
unit <- as.integer(factor(paste(nhanes$SDMVSTRA, nhanes$SDMVPSU)))
slopes <- numDeriv::jacobian(function(k) risks(nhanes$WTMEC2YR * k[unit], nhanes), rep(1, 31), method.args = list(r = 2))
totals <- svydesign(~1, strata = ~stratum, weights = ~one, data = data.frame(stratum = c(tapply(nhanes$SDMVSTRA, unit, max)), one = 1))
out$standardized <- c(risks(nhanes$WTMEC2YR, nhanes), SE(svytotal(t(slopes), totals)))

for (rule in c("adjust", "average", "certainty", "remove")) {
  options(survey.lonely.psu = rule)
  fewer <- subset(nhanes, !(SDMVSTRA %in% c(75, 80) & SDMVPSU == 2))
  s <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = fewer)
  out$lonely[[rule]] <- both(svyglm(HI_CHOL ~ agecat, subset(s, SDMVSTRA != 77), family = quasibinomial, control = tight))
}
options(survey.lonely.psu = "fail")

staged <- transform(nhanes, person = seq_along(race), units = 4 + SDMVSTRA %% 3, people = 500 + 100 * SDMVPSU, share = 0.25)
staged_fit <- function(ids, fpc) both(svyglm(HI_CHOL ~ agecat, family = quasibinomial, control = tight,
  svydesign(ids, strata = ~SDMVSTRA, fpc = fpc, nest = TRUE, data = staged)))
out$stages <- list(one = staged_fit(~SDMVPSU, ~units), two = staged_fit(~SDMVPSU + person, ~units + people),
                   fraction = staged_fit(~SDMVPSU, ~share))

brca <- transform(brca, dead = as.integer(xst == "Dead"), grade = factor(grade))
drawn <- transform(subset(brca, pid %% ifelse(dead == 1, 2, 5) == 0), size_of = ifelse(dead == 1, sum(brca$dead), sum(1 - brca$dead)))
s <- svydesign(~1, strata = ~dead, fpc = ~size_of, data = drawn)
out$cox <- both(svycoxph(Surv(tox, dead) ~ grade + age, s))
out$weibull <- both(svysurvreg(Surv(tox, dead) ~ grade + age, s))

# Estimated weights. `own` is each row's influence with the weights held fixed.
d <- subset(nhefs, !is.na(wt82_71)); a <- d$qsmk
d$months <- ifelse(d$death == 1, (d$yrdth - 83) * 12 + d$modth, 120)
f <- qsmk ~ factor(sex) + age + I(age^2) + factor(education) + smokeintensity + smokeyrs + wt71
ps <- glm(f, binomial, d, control = tight); ps <- update(ps, start = coef(ps)); p <- fitted(ps); x <- model.matrix(ps)
stacked <- function(own, weigh) {
  slope <- numDeriv::jacobian(function(g) log(weigh(plogis(drop(x %*% g)))), coef(ps))
  unname(sqrt(colSums((own + estfun(ps) %*% vcov(ps) %*% t(slope) %*% own)^2)))
}
weighs <- list(all = function(p) ifelse(a == 1, 1 / p, 1 / (1 - p)), treated = function(p) ifelse(a == 1, 1, p / (1 - p)),
               overlap = function(p) ifelse(a == 1, 1 - p, p))
for (target in names(weighs)) {
  weigh <- weighs[[target]]; w <- weigh(p)
  glm_of <- function(formula, family) {
    m <- glm(formula, family, transform(d, w = w), weights = w, control = tight); m <- update(m, start = coef(m))
    unname(c(coef(m), stacked(estfun(m) %*% bread(m) / nrow(d), weigh)))
  }
  cox <- coxph(Surv(months, death) ~ qsmk, d, weights = w, eps = 1e-11)
  gap <- function(v, w) (weighted.mean(v[a == 1], w[a == 1]) - weighted.mean(v[a == 0], w[a == 0])) / sqrt(mean(tapply(v, a, var)))
  out$weights[[target]] <- list(first = unname(w[1:20]), logit = glm_of(death ~ qsmk + sex, quasibinomial), linear = glm_of(wt82_71 ~ qsmk, gaussian),
    cox = unname(c(coef(cox), stacked(as.matrix(resid(cox, "dfbeta", weighted = TRUE)), weigh))),
    balance = t(sapply(list(d$age, d$sex == 2, d$education == 1), function(v) c(gap(v, a * 0 + 1), gap(v, w)))))
}

# Matching. MatchIt 4.5.1 honours the caliper and finds the nearest control only with mahvars.
for (rule in list(list(1, 0.2), list(1, NULL), list(3, 0.1))) {
  found <- MatchIt::matchit(f, transform(d, logit = qlogis(p)), link = "linear.logit", mahvars = ~logit, ratio = rule[[1]], caliper = rule[[2]])
  kept <- MatchIt::match.data(found)
  m <- glm(death ~ qsmk, quasibinomial, kept, weights = weights, control = tight); m <- update(m, start = coef(m))
  cox <- coxph(Surv(months, death) ~ qsmk, kept, weights = weights, cluster = subclass, eps = 1e-11)
  rows <- as.integer(rownames(kept)) - 1
  out$matches <- c(out$matches, list(list(ratio = rule[[1]], caliper = rule[[2]], rows = c(length(rows), sum(rows), sum(cos(rows) * kept$weights)),
    dropped = sum(a) - sum(kept$qsmk), logit = unname(c(coef(m), sqrt(diag(vcovCL(m, cluster = kept$subclass, type = "HC0"))))), cox = both(cox))))
}
write_json(out, "tests/reference/samples.json", digits = I(11), auto_unbox = TRUE, null = "null")

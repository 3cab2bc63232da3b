# Records what R's survival package gives on awkward data, for tests/curves/.
# Run from the repository root: Rscript tests/reference/curves.R
library(survival)

# Heavy ties, events at time 0, late entry on event times, and clusters that span groups.
simulate <- function(seed, n, last) {
  set.seed(seed)
  d <- data.frame(
    id = seq_len(n), time = sample(0:last, n, TRUE), start = sample(0:3, n, TRUE, c(5, 1, 1, 1)),
    cause = sample(0:2, n, TRUE), arm = sample(c("a", "b"), n, TRUE), site = sample(3, n, TRUE),
    family = sample(n %/% 3, n, TRUE), count = sample(4, n, TRUE), ipw = round(runif(n, 0.2, 3), 2),
    risk = sample(-4:4, n, TRUE) / 2
  )
  transform(d, stop = start + time + 1, event = as.numeric(cause > 0))
}
frames <- list(
  tied = simulate(1, 60, 6),
  sparse = simulate(2, 24, 12),
  # Group a rests on one half and falls to 0, b ends on one half, c has no event, d is one person.
  edges = data.frame(
    time = c(1, 2, 4, 7, 1, 3, 5, 6, 2, 8, 3), event = c(1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 1),
    arm = rep(c("a", "b", "c", "d"), c(4, 4, 2, 1))
  ),
  gap = data.frame(
    start = c(0, 0, 1, 2, 5, 5, 6, 7), stop = c(2, 3, 3, 4, 8, 8, 9, 10), event = c(1, 0, 1, 0, 1, 0, 1, 1)
  )
)
simulated <- setdiff(names(frames), c("edges", "gap"))

call_with <- function(f, formula, data, weights = NULL, ...) {
  args <- list(as.formula(formula), data = quote(d), ...)
  if (!is.null(weights)) args$weights <- as.name(weights)
  d <- frames[[data]]
  do.call(f, args)
}

curve <- function(data, formula, weights = NULL, conf_type = "log", robust = NULL) {
  extra <- if (!is.null(robust)) list(robust = robust)
  fit <- do.call(call_with, c(list(survfit, formula, data, weights, conf.type = conf_type), extra))
  steps <- summary(fit, censored = TRUE)
  horizon <- min(tapply(fit$time, if (is.null(fit$strata)) fit$time * 0 else steps$strata, max))
  overview <- rbind(summary(fit, rmean = horizon)$table)
  quantiles <- lapply(quantile(fit, c(0.25, 0.5, 0.75)), function(q) c(t(q)))
  list(
    data = data, formula = formula, weights = weights, conf_type = conf_type, robust = robust,
    table = list(
      time = fit$time, at_risk = fit$n.risk, events = fit$n.event, censored = fit$n.censor,
      estimate = fit$surv, se = fit$std.err * if (fit$logse) fit$surv else 1,
      lower = fit$lower, upper = fit$upper
    ),
    is_robust = !fit$logse, cumhaz = fit$cumhaz, cumhaz_se = fit$std.chaz, horizon = horizon,
    mean = unname(overview[, c("rmean", "se(rmean)"), drop = FALSE]),
    median = unname(overview[, c("median", "0.95LCL", "0.95UCL"), drop = FALSE]),
    quantiles = quantiles
  )
}

incidence <- function(data, formula, weights = NULL, conf_type = "log") {
  in_r <- sub("cause", "factor(cause, 0:2)", formula)
  fit <- call_with(survfit, in_r, data, weights, conf.type = conf_type, id = quote(id))
  list(
    data = data, formula = formula, weights = weights, conf_type = conf_type, time = fit$time,
    at_risk = fit$n.risk[, 1], events = fit$n.event[, -1], estimate = fit$pstate[, -1],
    se = fit$std.err[, -1], lower = fit$lower[, -1], upper = fit$upper[, -1]
  )
}

rank_test <- function(data, formula, rho = 0) {
  fit <- call_with(survdiff, formula, data, rho = rho)
  list(
    data = data, formula = formula, rho = rho, statistic = fit$chisq, pvalue = fit$pvalue,
    observed = rowSums(cbind(fit$obs)), expected = rowSums(cbind(fit$exp)), variance = diag(fit$var)
  )
}

# survdiff refuses late entry, but the score test of the exact Cox likelihood is the same test.
score_test <- function(data, formula) {
  fit <- suppressWarnings(call_with(coxph, formula, data, ties = "exact", iter.max = 0))
  list(data = data, formula = formula, statistic = fit$score)
}

concord <- function(data, late, strata, weights, cluster) {
  formula <- paste(
    if (late) "Surv(start, stop, event)" else "Surv(time, event)", "~ risk",
    if (strata) "+ strata(site)", if (cluster) "+ cluster(family)"
  )
  fit <- call_with(coxph, formula, data, if (weights) "ipw", init = 1, iter.max = 0)
  list(
    data = data, late = late, strata = strata, weights = weights, cluster = cluster,
    value = unname(fit$concordance[c("concordance", "std")])
  )
}

each <- function(f) unlist(lapply(simulated, f), recursive = FALSE)
types <- c("log", "log-log", "plain", "logit", "arcsin")
grid <- expand.grid(late = 0:1 > 0, strata = 0:1 > 0, weights = 0:1 > 0, cluster = 0:1 > 0)
lung <- read.csv("epimodels/datasets/data/lung.csv")
heart <- read.csv("epimodels/datasets/data/heart.csv")
days <- c(0, 100, 310, 700)
years <- pyears(Surv(time, status) ~ sex + tcut(0 * time, c(-1e-9, 180, 365, 1e4)), lung, scale = 1)
pieces <- survSplit(Surv(start, stop, event) ~ id, heart, cut = c(16, 50, 365), episode = "interval")
# Two time scales, with entries, exits and events that fall on the breaks of each.
lexis <- with(frames$tied, Epi::Lexis(
  entry = list(time = start, age = 48 + risk + start), exit = list(time = stop),
  entry.status = 0 * event, exit.status = event, notes = FALSE
))
lexis <- Epi::splitLexis(Epi::splitLexis(lexis, c(0, 2, 5, Inf), "time"), c(0, 50, 52.5, Inf), "age")

record <- list(
  frames = frames,
  curves = c(
    each(function(k) list(
      curve(k, "Surv(time, event) ~ 1"),
      curve(k, "Surv(time, event) ~ arm + site", conf_type = "log-log"),
      curve(k, "Surv(time, event) ~ strata(arm)", "count", "plain"),
      curve(k, "Surv(time, event) ~ arm", "count", robust = TRUE),
      curve(k, "Surv(time, event) ~ arm", "ipw"),
      curve(k, "Surv(time, event) ~ 1", "ipw", robust = FALSE),
      curve(k, "Surv(time, event) ~ 1 + cluster(family)", conf_type = "logit"),
      curve(k, "Surv(start, stop, event) ~ arm"),
      curve(k, "Surv(start, stop, event) ~ 1", "ipw", "plain"),
      curve(k, "Surv(start, stop, event) ~ arm + cluster(family)", "ipw")
    )),
    lapply(types, function(type) curve("edges", "Surv(time, event) ~ arm", conf_type = type)),
    list(curve("gap", "Surv(start, stop, event) ~ 1"))
  ),
  incidences = each(function(k) list(
    incidence(k, "Surv(time, cause) ~ arm"),
    incidence(k, "Surv(time, cause) ~ 1", "count", "log-log"),
    incidence(k, "Surv(time, cause) ~ 1", "ipw", "plain"),
    incidence(k, "Surv(start, stop, cause) ~ 1"),
    incidence(k, "Surv(start, stop, cause) ~ arm", "ipw")
  )),
  rank_tests = c(
    each(function(k) list(
      rank_test(k, "Surv(time, event) ~ arm"),
      rank_test(k, "Surv(time, event) ~ arm + site", 1),
      rank_test(k, "Surv(time, event) ~ site + strata(arm)", 0.5),
      rank_test(k, "Surv(time, event) ~ site + strata(arm)", -1),
      rank_test(k, "Surv(time, event) ~ arm + strata(family)")
    )),
    list(rank_test("edges", "Surv(time, event) ~ arm"))
  ),
  score_tests = each(function(k) list(
    score_test(k, "Surv(start, stop, event) ~ factor(site) + strata(arm)")
  )),
  concordances = each(function(k) do.call(Map, c(list(concord, k), grid, USE.NAMES = FALSE))),
  lung_at = with(summary(survfit(Surv(time, status) ~ sex, lung), times = days), list(
    time = time, at_risk = n.risk, events = n.event, censored = n.censor, estimate = surv,
    se = std.err, lower = lower, upper = upper
  )),
  lung_logrank = capture.output(survdiff(Surv(time, status) ~ ph.ecog, lung)),
  lung_years = list(n = c(t(years$n)), events = c(t(years$event)), time = c(t(years$pyears))),
  heart_pieces = pieces,
  lexis_pieces = with(lexis, list(
    id = lex.id, start = time, stop = time + lex.dur, event = lex.Xst,
    interval = Epi::timeBand(lexis, "time"), age_band = Epi::timeBand(lexis, "age")
  )),
  # R gives the number at risk at the next exit, so these times are all exits.
  heart_at = with(summary(survfit(Surv(start, stop, event) ~ 1, heart), times = c(1, 16, 36, 1799)), list(
    time = time, at_risk = n.risk, events = n.event, estimate = surv, se = std.err
  ))
)
jsonlite::write_json(
  record, "tests/reference/curves.json",
  digits = I(13), auto_unbox = TRUE, na = "null", null = "null", dataframe = "columns"
)

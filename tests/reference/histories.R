# Records what survival, cmprsk and survey give for several states, Gray's test, visits and surveys.
# Run from the repository root: Rscript tests/reference/histories.R
suppressMessages({library(survival); library(cmprsk); library(survey)})
set.seed(14)

# People fall ill, recover and die on whole days. Some enter late, and some start ill.
history <- function(id) {
  time <- sample(0:3, 1, prob = c(6, 1, 1, 1)); state <- sample(c("well", "ill"), 1, prob = c(3, 1))
  person <- data.frame(id, arm = sample(c("a", "b"), 1), ipw = round(runif(1, 0.3, 3), 1))
  rows <- NULL
  repeat {
    to <- sample(c(setdiff(c("well", "ill"), state), "dead", "none"), 1, prob = c(5, 2, 2))
    stop <- time + sample(5, 1)
    rows <- rbind(rows, cbind(person, start = time, stop, from = state, to))
    if (to %in% c("dead", "none")) return(rows)
    time <- stop; state <- to
  }
}
moves <- do.call(rbind, lapply(1:60, history))

states <- function(weights = NULL, initial = NULL) {
  d <- transform(moves, to = factor(to, c("none", "dead", "ill", "well")), from = factor(from))
  args <- list(Surv(start, stop, to) ~ arm, quote(d), id = quote(id))
  if (!is.null(weights)) args$weights <- as.name(weights)
  if (!is.null(initial)) args$istate <- as.name(initial)
  fit <- do.call(survfit, args)
  times <- c(1, 4, 7, 12)
  at <- summary(fit, times = times)
  by_state <- function(values) setNames(as.data.frame(values), fit$states)
  means <- matrix(summary(fit, rmean = 12)$table[, "rmean"], 2)
  list(
    weights = weights, initial = initial, times = times, estimate = by_state(at$pstate),
    se = if (is.null(initial)) by_state(at$std.err), mean = by_state(means),
    transitions = as.data.frame(fit$transitions, stringsAsFactors = FALSE)
  )
}

n <- 90
cohort <- data.frame(
  time = sample(12, n, TRUE), exact = sample(300, n) / 100, cause = sample(0:3, n, TRUE),
  arm = sample(c("a", "b"), n, TRUE), site = sample(3, n, TRUE), region = rep(1:3, each = 30),
  town = rep(1:15, each = 6), towns = 12, ipw = round(runif(n, 1, 9), 1)
)
cohort$event <- as.numeric(cohort$cause > 0)

gray <- function(time, group, strata = NULL, event = 1, rho = 0, censored = 0) {
  args <- list(cohort[[time]], cohort$cause, cohort[[group]], rho = rho, cencode = censored)
  if (!is.null(strata)) args$strata <- cohort[[strata]]
  list(
    formula = paste0("Surv(", time, ", cause) ~ ", group, if (length(strata)) paste0(" + strata(", strata, ")")),
    event = event, rho = rho, censored = if (censored >= 0) censored,
    test = unname(do.call(cuminc, args)$Tests[as.character(event), c("stat", "df", "pv")])
  )
}

incidence <- survfit(Surv(time, factor(cause)) ~ arm, cohort, weights = ipw)
design <- svydesign(~town, strata = ~region, weights = ~ipw, fpc = ~towns, data = cohort)
# The design's variance of the total of survfit's influences, with zeros outside the group.
by_design <- function(arm) {
  rows <- cohort$arm == arm
  fit <- survfit(Surv(time, event) ~ 1, cohort[rows, ], weights = ipw, id = which(rows), influence = TRUE)
  influence <- matrix(0, n, length(fit$time))
  influence[rows, ] <- fit$influence.surv / cohort$ipw[rows]
  influence[, findInterval(c(3, 8), fit$time)]
}
errors <- function(influence) unname(SE(svytotal(influence, design)))
rate <- svyratio(~event, ~time, subset(design, arm == "b"))
rank <- function(formula, ...) unname(svylogrank(formula, design, ...)[[2]][1])
# With ties its methods disagree, so that case is the total of the score residuals.
null <- coxph(Surv(time, event) ~ arm, cohort, weights = ipw, ties = "breslow", iter.max = 0)
score <- svytotal(cbind(residuals(null, "score")), design)

people <- data.frame(id = 1:15, time = sample(5:12, 15, TRUE), dead = rbinom(15, 1, 0.5))
people$operated <- ifelse(runif(15) < 0.6, sample(0:12, 15, TRUE), NA)
visits <- unique(data.frame(id = sample(14, 60, TRUE), day = sample(-2:12, 60, TRUE)))
for (name in c("x", "y")) visits[[name]] <- sample(c(1:9, NA, NA, NA), nrow(visits), TRUE)
long <- tmerge(people[c("id", "time")], people, id = id, dead = event(time, dead), after = tdc(operated))
long <- tmerge(long, visits[order(visits$id, visits$day), ], id = id, x = tdc(day, x), y = tdc(day, y))

jsonlite::write_json(
  list(
    frames = list(moves = moves, cohort = cohort, people = people, visits = visits),
    states = list(states(), states("ipw"), states("ipw", "from")),
    gray = list(
      gray("time", "arm"), gray("exact", "arm", event = 2), gray("time", "site", event = 3),
      gray("time", "site", "region"), gray("exact", "site", "town", rho = 1),
      gray("time", "site", rho = -0.5), gray("time", "site", event = 0, censored = -1)
    ),
    time_lost = matrix(summary(incidence, rmean = 9)$table[, "rmean"], 2)[, -1],
    survey = list(
      se = c(errors(by_design("a")), errors(by_design("b"))),
      difference_se = errors(by_design("b") - by_design("a")),
      hazard_variance = svykm(Surv(exact, event) ~ 1, design, se = TRUE)$varlog[1:10],
      design_effect = unname(deff(svymean(~ I(1 * (time > 6)), subset(design, arm == "b"), deff = "replace"))),
      rate = unname(c(coef(rate), SE(rate) / coef(rate))),
      logrank = c(
        rank(Surv(exact, event) ~ arm), rank(Surv(exact, event) ~ factor(site)),
        coef(score)^2 / vcov(score)
      )
    ),
    merged = as.data.frame(long)[-2]
  ),
  "tests/reference/histories.json",
  auto_unbox = TRUE, digits = 12, dataframe = "columns", na = "null", null = "null"
)

# The effects that a paper's table shows: estimate, lower, upper and p-value, a row each.
#   Rscript tests/reference/effects_table.R
suppressMessages({library(survival); library(splines); library(survey)})
d <- read.csv("epimodels/datasets/data/brca.csv")[1:600 * 4, ]
d$size <- factor(d$size, c("<=20 mm", ">20-50 mm", ">50 mm"))
d$meno <- factor(d$meno, c("pre", "post"))
d$dead <- d$xst == "Dead"
k <- seq_len(nrow(d))
d$pr[k %% 9 == 0] <- NA
d$w <- 1 + k %% 7

wald <- function(fit, rows, df = Inf) {
  rows <- rbind(rows)
  b <- drop(rows %*% coef(fit))
  se <- sqrt(diag(rows %*% vcov(fit) %*% t(rows)))
  unname(cbind(exp(b + outer(se, c(0, -1, 1) * qt(.975, df))), 2 * pt(-abs(b / se), df)))
}
cox <- function(right, data = d) coxph(update(Surv(tox, dead) ~ 1, right), data, eps = 1e-11)
known <- d[!is.na(d$pr), ]
curve <- cox(~ ns(age, knots = c(50, 60), Boundary.knots = c(25, 90)) + nodes)
at <- quantile(d$age, c(.25, .5, .75), type = 1, names = FALSE)
basis <- ns(at, knots = c(50, 60), Boundary.knots = c(25, 90))
modified <- cox(~ hormon * meno)
logit <- glm(dead ~ chemo + age, binomial, d, epsilon = 1e-12)
sampled <- svyglm(dead ~ chemo + age, svydesign(~1, weights = ~w, data = d), family = quasibinomial,
                  epsilon = 1e-12)
jsonlite::write_json(list(
  adjusted = wald(cox(~ size + age + pr), diag(c(1, 1, 10, sd(known$pr)))),
  crude = rbind(wald(cox(~size, known), diag(2)), wald(cox(~age, known), 10),
                wald(cox(~pr, known), sd(known$pr))),
  events = tapply(known$dead, known$size, sum), time = tapply(known$tox, known$size, sum),
  at = at, curve = wald(curve, cbind(sweep(basis[-2, ], 2, basis[2, ]), 0)),
  modified = wald(modified, rbind(c(1, 0, 0), c(1, 0, 1))),
  interaction = wald(modified, c(0, 0, 1))[4],
  profile = c(exp(c(coef(logit)[[2]], suppressMessages(confint(logit))[2, ])),
              drop1(logit, test = "LRT")["chemo", "Pr(>Chi)"]),
  survey = wald(sampled, c(0, 1, 0), sampled$df.residual)
), "tests/reference/effects_table.json", digits = 12, auto_unbox = TRUE)

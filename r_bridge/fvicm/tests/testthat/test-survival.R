lung <- survival::lung
straight <- function(formula, data = lung, ...) {
  fvicm(formula, data, ..., degree = 1, n_knots = 0, guard = FALSE, cov_type = "asymptotic")
}
formula <- Surv(time, status) ~ index(age, log(ph.karno)) * I(sex - 1) + wt.loss + strata(ph.ecog > 0, age > 60)
fit <- straight(formula)

test_that("straight lines are coxph's", {
  reference <- with(list(Surv = survival::Surv, strata = survival::strata), survival::coxph(
    Surv(time, status) ~ (age + log(ph.karno)) * I(sex - 1) + wt.loss + strata(ph.ecog > 0, age > 60), lung,
    robust = TRUE
  ))
  expect_equal(coef(fit)[["wt.loss"]], coef(reference)[["wt.loss"]], tolerance = 1e-2)
  expect_equal(slopes(fit, per = "unit")["age", "estimate"], coef(reference)[["age:I(sex - 1)"]], tolerance = 1e-2)
  for (type in c("martingale", "deviance")) {
    expect_equal(residuals(fit, type), residuals(reference, type), tolerance = 1e-3)
  }
  expect_equal(glance(fit)$n_events, reference$nevent)
  expect_output(print(fit), paste(reference$nevent, "events"))
  expect_match(summary(fit)$text, "Event: +status = 2")

  rows <- transform(lung[2:6, ], time = c(100, 200, 300, 400, 500))
  risks <- -expm1(-predict(reference, rows, type = "expected"))
  expect_equal(unname(predict(fit, rows, time = time)), unname(risks), tolerance = 1e-3)
  expect_equal(predict(fit, rows, time = 300)[3], predict(fit, rows, time = "time")[3])
  expect_equal(predict(fit, time = 300)[1:5], predict(fit, rows, time = 300))
})

test_that("each spelling of the outcome gives one fit", {
  expected <- coef(straight(Surv(time, status) ~ index(age, ph.karno) * sex))
  lung$made <- survival::Surv(lung$time, lung$status)
  lung$zero <- 0
  for (outcome in c("made", "survival::Surv(event = status == 2, time = time)", "Surv(zero, time, status)")) {
    found <- straight(stats::as.formula(paste(outcome, "~ index(age, ph.karno) * sex")), lung)
    expect_equal(coef(found), expected, tolerance = 1e-5)
  }
})

test_that("the usual questions are answered", {
  expect_true("proportional hazards" %in% diagnose(fit)$check)
  expect_equal(mixture_effect(fit, scale = "ratio")$estimate, exp(mixture_effect(fit)$estimate))
  expect_equal(augment(fit)$.resid, unname(residuals(fit)))
  expect_equal(slopes(pool_fvicm(list(fit, fit)))$estimate, slopes(fit)$estimate)
  expect_true("wt.loss" %in% row.names(anova(fit)))
})

test_that("what Surv() would drop, or coxph alone can read, is refused", {
  expect_error(straight(Surv(time, ph.ecog) ~ index(age, ph.karno)), "status 'ph.ecog' has the values 0, 1, 2, 3")
  expect_error(straight(Surv(age, time, status) ~ index(wt.loss, ph.karno)), "exit 'time' is before the entry 'age'")
  expect_error(straight(Surv(time, status, type = "left") ~ index(age, ph.karno)), "only right censoring")
  expect_error(straight(Surv(time, status) ~ index(age, ph.karno) + cluster(inst)), "groups = inst")
  expect_error(straight(Surv(time, status) ~ index(age, ph.karno) * strata(sex)), "term of its own")
  expect_error(straight(status ~ index(age, ph.karno) + strata(sex)), "needs the time to an event")
  expect_error(sigma(fit), "no residual standard deviation")
})

set.seed(3)
data <- data.frame(id = rep(1:150, each = 3), a = runif(450, 1, 2), b = rnorm(450), t = runif(450, 1, 3))
data$G <- rbinom(150, 2, 0.4)[data$id]
data$f <- factor(sample(c("u", "v", "w"), 150, TRUE))[data$id]
data$n <- rpois(450, 3)
data$y <- with(data, a + b * G + rnorm(450))
data$count <- rpois(450, data$t * exp(0.3 * data$b))
line_options <- list(cov_struct = "independence", degree = 1, n_knots = 0, guard = FALSE)
straight <- function(...) eval.parent(as.call(c(quote(fvicm), as.list(match.call())[-1], line_options)))

test_that("values that haven declares missing are missing", {
  values <- replace(data$n, 1:6, c(999, 999, -3, -1, 999, -2))
  data$n <- haven::labelled_spss(values, c(refused = 999), na_values = 999, na_range = c(-5, -1))
  fit <- straight(y ~ index(a, b) * G + n, data, "id")
  expect_equal(fitted(fit), fitted(lm(y ~ (a + b) * G + n, data)))
  expect_equal(nobs(straight(y ~ index(a, b) * G + sqrt(as.numeric(n)), data, "id")), 444)
  expect_true(is.na(predict(fit, data[1:7, ])[1]))
})

test_that("64-bit integers are their values, and long ids stay apart", {
  reference <- lm(y ~ (a + b) * G + I(n - 2), data[-1, ])
  data$n <- bit64::as.integer64(c(NA, data$n[-1] - 2))
  data$long <- bit64::as.integer64("9007199254740992") + data$id
  fit <- straight(y ~ index(a, b) * G + n, data, "long")
  expect_equal(fitted(fit), fitted(reference))
  expect_equal(fit$n_groups, 150)
})

test_that("residuals and ratios are glm's", {
  fit <- straight(count ~ index(a, b) * G + n, data, id, family = poisson, weights = t)
  reference <- glm(count ~ (a + b) * G + n, poisson, data, t)
  for (type in c("response", "pearson", "deviance", "working")) {
    expect_equal(residuals(fit, type), residuals(reference, type), tolerance = 1e-5)
  }
  table <- tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(table$estimate[5], exp(coef(reference)[["n"]]), tolerance = 1e-6)
  expect_equal(table$conf.low, c(fit$loadings$lower, exp(confint(fit, "n")[1])))
  expect_error(tidy(straight(y ~ index(a, b), data, id), exponentiate = TRUE), "log, logit")
})

test_that("no method swallows an argument", {
  fit <- straight(y ~ index(a, b) * G, data, id)
  for (method in list(coef, vcov, fitted, residuals, confint, nobs, summary, predict, tidy, glance, influence)) {
    expect_error(method(fit, new_data = data), "no further argument 'new_data'")
  }
  expect_error(predict(fit, offset = 1), "Pass newdata too")
  expect_error(straight(y ~ index(a, b) * G + C(f, contr.sum), data, id), "treatment contrasts")
  expect_error(straight(y ~ index(a, b) * G + (1 | id), data), "random effect")
  expect_error(straight(count ~ index(a, b), data, family = `$<-`(poisson(), "variance", sqrt)), "was changed")
  contrasts(data$f) <- contr.sum(3)
  expect_warning(straight(y ~ index(a, b) * G + f, data, id), "treatment contrasts")
})

test_that("an offset is never dropped", {
  reference <- predict(glm(count ~ (a + b) * G, poisson, data, offset = log(t)), data[1:5, ], "response")
  by_values <- straight(count ~ index(a, b) * G, data, id, family = poisson, offset = log(data$t))
  expect_error(predict(by_values, data[1:5, ]), "Pass offset for newdata")
  expect_equal(predict(by_values, data[1:5, ], offset = log(t)), reference, tolerance = 1e-6)
  by_call <- straight(count ~ index(a, b) * G, data, id, family = poisson, offset = log(t))
  expect_equal(predict(by_call, data[1:5, ]), reference, tolerance = 1e-6)
  data$span <- as.difftime(data$t, units = "days")
  expect_error(straight(count ~ index(a, b), data, id, family = poisson, exposure = span), "difftime")
})

test_that("missing values are treated as in lm", {
  data$f[1:30] <- NA
  data$a[40] <- NA
  expect_equal(fitted(straight(y ~ index(a, b) * G + addNA(f), data, id)), fitted(lm(y ~ (a + b) * G + addNA(f), data)))
  for (action in list(na.omit, na.exclude, "na.exclude")) {
    fit <- straight(y ~ index(a, b) * G + f, data, id, subset = id > 5, na.action = action)
    reference <- lm(y ~ (a + b) * G + f, data, id > 5, na.action = action)
    expect_equal(residuals(fit), residuals(reference))
    expect_equal(predict(fit), predict(reference))
  }
  expect_error(straight(y ~ index(a, b), data, id, na.action = na.fail), "missing")
  expect_error(straight(y ~ index(a, b), data, id, na.action = na.pass), "na.action must be")
})

test_that("a variable that depends on other rows predicts as fitted, or is refused", {
  fit <- straight(y ~ index(I(a - mean(a)), b) * G + I(t / max(t)), data, id)
  expect_equal(predict(fit, data[3:4, ]), fitted(fit)[3:4])
  for (formula in c(y ~ index(rank(a), b), y ~ index(a, b) + cut(t, 3), y ~ index(a, b) + ave(t, id))) {
    fit <- straight(formula, data, id)
    expect_error(predict(fit, data[1:9, ]), "depends on the other rows")
    expect_equal(predict(fit, data), fitted(fit))
  }
})

test_that("groups may be a name, a variable that holds one, a column or values", {
  name <- "id"
  fits <- list(
    straight(y ~ index(a, b), data, id), straight(y ~ index(a, b), data, name),
    straight(y ~ index(a, b), data, data$id), straight(y ~ index(a, b), data, interaction(f, id))
  )
  expect_equal(sapply(fits, `[[`, "n_groups"), rep(150, 4))
})

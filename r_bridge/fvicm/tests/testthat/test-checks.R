set.seed(8)
data <- data.frame(centre = rep(1:60, each = 12), id = rep(1:4, each = 3), a = rnorm(720), b = rnorm(720), c = rnorm(720))
data$G <- rep(rbinom(240, 1, 0.5), each = 3)
data$z <- rnorm(60)[data$centre]
data$y <- with(data, a + b + c + G * a + rnorm(60)[centre] + rnorm(720))
straight <- function(formula, ...) fvicm(formula, data, ..., degree = 1, n_knots = 0)

test_that("nested groups are never arithmetic", {
  formula <- y ~ index(a, b) * G + z
  outer <- fvicm(formula, data, centre, degree = 1, n_knots = 0)
  names <- c("centre", "id")
  fits <- list(
    fvicm(formula, data, centre / id, degree = 1, n_knots = 0),
    fvicm(formula, data, centre + id, degree = 1, n_knots = 0),
    fvicm(formula, data, names, degree = 1, n_knots = 0),
    with(data, fvicm(formula, groups = c("centre", "id"), degree = 1, n_knots = 0))
  )
  for (fit in fits) {
    expect_equal(vcov(fit), vcov(outer), tolerance = 1e-6)
    expect_match(summary(fit)$text, "No. Groups \\(id\\): +240")
  }
  expect_error(fvicm(y ~ index(a, b) * G + (1 | centre / id), data), "pass groups = centre/id")
})

test_that("a remedy is a formula that R can fit, and it mends the fault", {
  data$y <- data$y + 2 * sin(2 * data$c)
  data$y <- data$y + (data$a + data$b)^2 / 2
  fit <- fvicm(y ~ index(a, b, c) * G, data, "centre")
  found <- diagnose(fit)
  expect_equal(names(found), c("check", "curve", "pvalue", "size", "flagged", "note"))
  expect_true(found$flagged[1])
  mended <- fvicm(as.formula(sub(".*Try the formula ", "", found$note[1])), data, "centre")
  table <- compare(fit, mended, folds = 3)
  expect_equal(row.names(table), c("fit 1", "fit 2", "linear"))
  expect_equal(table["fit 2", "difference"], 0)
  expect_gt(table["fit 1", "difference"], 2 * table["fit 1", "se"])
})

test_that("QIC follows from geepack's covariance for straight lines", {
  skip_if_not_installed("geepack")
  data$case <- as.numeric(data$y > 1)
  fit <- fvicm(case ~ index(a, b) * G, data, "centre", family = binomial, cov_struct = "independence", cov_type = "asymptotic")
  reference <- geepack::geeglm(case ~ (a + b) * G, binomial, data, id = centre)
  independent <- glm(case ~ (a + b) * G, binomial, data)
  expected <- deviance(independent) + 2 * sum(solve(vcov(independent)) * vcov(reference))
  expect_equal(compare(fit, folds = 2)["linear", "qic"], expected, tolerance = 1e-5)
  expect_error(compare(fit, reference), "must be a fit from fvicm")
})

test_that("summary_frame has the summary's numbers", {
  fit <- straight(y ~ index(a, b) * G + z, "centre")
  table <- summary_frame(fit, level = 0.9)
  expect_equal(table$lower[table$kind == "slope" & table$curve == "m1"], slopes(fit, level = 0.9)$lower)
  expect_equal(table$estimate[table$kind == "covariate"], coef(fit)[["z"]])
})

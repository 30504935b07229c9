set.seed(5)
data <- data.frame(id = rep(1:200, each = 3), a = runif(600, 1, 3), b = rnorm(600), t = runif(600, 0, 4))
data$G <- rbinom(200, 1, 0.5)[data$id]
data$age <- rnorm(200, 55, 8)[data$id]
data$site <- sample(c("1", "2", "3"), 200, TRUE, c(1, 1, 3))[data$id]
data$day <- as.Date("2020-01-01") + sample(0:3, 600, TRUE, c(5, 1, 1, 1))
data$y <- with(data, a + b + G * (b + 0.2 * age + t * a / 3) + rnorm(600))
straight <- function(formula) fvicm(formula, data, "id", cov_struct = "independence", degree = 1, n_knots = 0, guard = FALSE)
step <- function(reference, rows) unname(predict(reference, transform(rows, G = 1)) - predict(reference, transform(rows, G = 0)))
typical <- function(...) {
  as.data.frame(utils::modifyList(c(lapply(data[c("a", "b", "t", "age", "day")], median), site = "3"), list(...)))
}

test_that("every term that R evaluates follows the variables", {
  others <- "poly(age, 2) + I(G * log(age)) + I(log(a)^2) + factor(site) + G:factor(site) + as.numeric(day)"
  fit <- straight(as.formula(paste("y ~ index(log(a), b) * G * t +", others)))
  reference <- lm(as.formula(paste("y ~ (log(a) + b) * G * t +", others)), data)
  expect_equal(effect(fit)$estimate, mean(step(reference, data)), tolerance = 1e-6)
  expect_equal(
    effect(fit, list(t = c(0, 4), age = 60, site = "1"))$estimate,
    step(reference, typical(t = c(0, 4), age = 60, site = "1")),
    tolerance = 1e-6
  )
  ends <- typical(a = quantile(data$a, c(0.25, 0.75)), b = quantile(data$b, c(0.25, 0.75)), t = 4, G = 0)
  table <- mixture_effect(fit, at = list(t = 4))
  expect_equal(table["difference", "estimate"], diff(step(reference, ends)), tolerance = 1e-6)
  expect_equal(table["G = 0", "estimate"], unname(diff(predict(reference, ends))), tolerance = 1e-6)
  both <- slopes(fit, per = "unit", at = list(t = c(0, 4)))
  expected <- coef(reference)[["b:G"]] + c(0, 4) * coef(reference)[["b:G:t"]]
  expect_equal(both$estimate[both$term == "b"], expected, tolerance = 1e-6)
  expect_equal(predict(fit, data[1:3, ]), predict(reference, data[1:3, ]), tolerance = 1e-6)
  expect_match(test_effect(fit, n_draws = 9)$alternative, "is not zero at t = 0 on average over age")
  expect_output(print(summary(fit), digits = 3), "Rate of change per unit of t")
})

test_that("trajectories are predictions, and a saved fit can draw them", {
  fit <- unserialize(serialize(straight(y ~ index(scale(a), b) * G * t), NULL))
  pdf(NULL)
  line <- plot_trajectories(fit)$high[["G = 1"]]
  expect_equal(plot_slopes(fit, "G", at = list(t = 4))$m1$estimate, slopes(fit, at = list(t = 4))$estimate)
  dev.off()
  rows <- data.frame(a = quantile(data$a, 0.75, names = FALSE), b = quantile(data$b, 0.75, names = FALSE), G = 1, t = line$time)
  expect_equal(line$estimate, unname(predict(fit, rows)))
})

test_that("R's errors come back whole, and a term that cannot follow is named", {
  fit <- straight(y ~ index(a, b) * G + factor(site) + rank(age))
  expect_error(effect(fit, list(a = 2)), "'rank\\(age\\)' for a row depends on the other rows")
  expect_warning(effect(straight(y ~ index(a, b) * age + rank(age))), "hold 'rank\\(age\\)' fixed")
})

test_that("a fit that the release saved answers as it did", {
  saved <- readRDS(test_path("release-0.3.0.rds"))
  expect_equal(effect(saved$fit, list(a = c(1.5, 2))), saved$effect, tolerance = 1e-7)
  expect_equal(mixture_effect(saved$fit), saved$mixture, tolerance = 1e-7)
  expect_equal(predict(saved$fit, saved$fit$raw[1:3, ]), fitted(saved$fit)[1:3])
  expect_equal(mixture_effect(saved$pooled), saved$pooled_mixture, tolerance = 1e-7)
})

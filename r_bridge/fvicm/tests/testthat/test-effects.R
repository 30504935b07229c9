set.seed(2)
data <- data.frame(id = rep(1:200, each = 3), a = runif(600, 1, 2), b = rnorm(600), z = rnorm(600))
data$G <- rbinom(200, 1, 0.6)[data$id]
data$site <- sample(c(1, 2, 5), 200, TRUE, c(1, 1, 3))[data$id]
data$w <- runif(200, 1, 4)[data$id]
data$y <- rbinom(600, 1, plogis(with(data, b - 1 + G * a + z^2 / 3)))
straight <- function(...) fvicm(..., cov_struct = "independence", degree = 1, n_knots = 0, guard = FALSE)
fit <- straight(y ~ index(log(a), b) * G + poly(z, 2) + factor(site), data, "id", family = binomial)
reference <- glm(y ~ (log(a) + b) * G + poly(z, 2) + factor(site), binomial, data)
at <- function(type, ...) {
  row <- utils::modifyList(c(lapply(data[c("a", "b", "z")], median), site = 5), list(...))
  unname(predict(reference, as.data.frame(row), type))
}

test_that("effects are contrasts of glm's predictions", {
  expect_equal(
    effect(fit, list(a = c(1.2, 1.8)), "ratio")$estimate,
    exp(at("link", a = c(1.2, 1.8), G = 1) - at("link", a = c(1.2, 1.8), G = 0)),
    tolerance = 1e-6
  )
  expect_equal(effect(fit, list(b = 1), "mean")$estimate, diff(at("response", b = 1, G = 0:1)), tolerance = 1e-6)
  means <- sapply(0:1, function(g) mean(predict(reference, transform(data, G = g), "response")))
  expect_equal(effect(fit, scale = "mean")$estimate, diff(means), tolerance = 1e-6)
  ends <- lapply(data[c("a", "b")], quantile, c(0.1, 0.9))
  rises <- sapply(0:1, function(g) diff(at("response", a = ends$a, b = ends$b, G = g)))
  expect_equal(mixture_effect(fit, 0.1, 0.9, "mean")$estimate, c(rises, diff(rises)), tolerance = 1e-6)
  expect_error(effect(fit, list(A = 1)), "'A', which the model does not use")
})

test_that("the tables and plots are there", {
  expect_equal(unique(exposure_effects(fit)$exposure), c("log(a)", "b"))
  expect_equal(dim(influence(fit)), c(200, 1 + length(coef(fit))))
  pdf(NULL)
  plot(fit, "m1", scale = "ratio")
  expect_true(par("ylog"))
  constant <- fvicm(y ~ index(a, b) * G, data, "id", family = binomial, degree = 0)
  expect_named(plot(constant), c("m0", "m1"))
  dev.off()
  expect_equal(rownames(constant$loadings), c("beta0[a]", "beta0[b]"))
})

test_that("weights, further families and no groups are glm's", {
  for (family in list(quasibinomial("cloglog"), MASS::negative.binomial(2), mgcv::Tweedie(1.4))) {
    ours <- straight(y ~ index(a, b) * G, data[-1], family = family, weights = "w")
    expect_equal(fitted(ours), fitted(glm(y ~ (a + b) * G, family, data, w)), tolerance = 1e-4)
  }
})

test_that("a factor's curves are tested jointly", {
  levels <- fvicm(z ~ index(a, b) * factor(site), data, "id")
  expect_match(test_effect(levels, "factor(site)", 99)$alternative, "^one of m1.*m2")
  expect_warning(test_effect(levels, n_draws = 99), "one level")
})

test_that("slopes are glm's, and psi is their sum on the quartiles", {
  table <- slopes(fit, per = "unit")
  expected <- unname(coef(reference)[c("log(a):G", "b:G")])
  expect_equal(table$estimate, c(expected, sum(expected)), tolerance = 1e-6)
  expect_equal(rownames(table), c("log(a)", "b", "mixture"))
  quartile <- function(x) as.integer(cut(x, quantile(x), include.lowest = TRUE))
  psi <- sum(coef(glm(y ~ quartile(a) + quartile(b), binomial, data))[-1])
  scored <- straight(y ~ index(a, b), data, "id", family = binomial, quantiles = 4)
  expect_equal(slopes(scored, per = "unit", scale = "ratio")["mixture", "estimate"], exp(psi), tolerance = 1e-6)
  pdf(NULL)
  expect_equal(plot_slopes(fit, per = "unit")$m1$estimate, table$estimate)
  path <- plot_mixture_effect(fit)[["G = 1"]]
  expect_equal(path$estimate[15], mixture_effect(fit, 0.5, 0.75)["G = 1", "estimate"])
  dev.off()
})

test_that("a ratio moves as written, each level has its row, and gaps are counted", {
  data$u <- data$b / data$w
  data$v <- data$a / data$w
  data$z[1:3] <- NA
  written <- straight(z ~ index(I(b / w), I(a / w)) * factor(site), data, "id")
  ready <- straight(z ~ index(u, v) * factor(site), data, "id")
  expect_equal(mixture_effect(written), mixture_effect(ready), tolerance = 1e-6)
  rows <- data.frame(site = c(1, 2, 5), u = 0.5, v = 0.7)
  predicted <- unname(predict(ready, rows))
  expect_equal(effect(ready, as.list(rows))$estimate, predicted - predicted[1])
  expect_equal(nrow(effect(ready)), 2)
  expect_equal(ready$dropped, c(z = 3))
})

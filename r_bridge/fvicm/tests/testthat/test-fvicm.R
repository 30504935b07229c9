set.seed(1)
data <- data.frame(id = rep(1:150, each = 4), a = runif(600, 1, 2), b.c = runif(600))
data$G <- rbinom(150, 2, 0.4)[data$id]
data$site <- factor(sample(c("west", "east", "north"), 150, TRUE), c("west", "east", "north"))[data$id]
data$y <- with(data, a + b.c + 3 * (a - 1 - b.c)^2 * G + rnorm(600, sd = 0.3))
data$a[3] <- NA
fit <- fvicm(y ~ index(log(a), b.c) * G + site, data, groups = "id")

test_that("straight lines under independence are lm's fit", {
  lines <- fvicm(
    y ~ index(scale(a), I(b.c^2)) * G + factor(site) + poly(id, 2), data, "id",
    subset = id > 10, cov_struct = "independence", degree = 1, n_knots = 0, guard = FALSE
  )
  reference <- lm(y ~ (a + I(b.c^2)) * G + site + poly(id, 2), data, subset = id > 10)
  expect_equal(fitted(lines), fitted(reference))
  expect_equal(residuals(lines), residuals(reference))
  expect_equal(predict(lines, data[50:55, ]), predict(reference, data[50:55, ]))
})

test_that("families and offsets are glm's", {
  data$years <- runif(600, 1, 3)
  data$count <- rpois(600, data$years * exp(data$b.c))
  formula <- count ~ index(a, b.c) * G + offset(log(years))
  lines <- fvicm(
    formula, data, "id",
    family = poisson, cov_struct = "independence", degree = 1, n_knots = 0, guard = FALSE
  )
  reference <- glm(count ~ (a + b.c) * G + offset(log(years)), poisson, data)
  expect_equal(predict(lines, data[1:5, ], "link"), predict(reference, data[1:5, ]), tolerance = 1e-6)
})

test_that("the usual methods agree with each other", {
  table <- tidy(fit, conf.int = TRUE)
  expect_equal(table$term[c(1, 2, 5, 6)], c("beta0[log(a)]", "beta0[b.c]", "site[T.east]", "site[T.north]"))
  expect_equal(table$std.error, unname(sqrt(diag(vcov(fit)))[table$term]))
  expect_equal(table$conf.low[1:4], fit$loadings$lower)
  expect_equal(glance(fit)$nobs, 599)
  expect_equal(predict(fit), fitted(fit))
  expect_equal(dim(predict(fit, data[1, ], interval = "confidence")), c(1, 3))
  expect_output(print(fit), "599 rows \\(1 dropped\\)")
  expect_output(print(summary(fit)), "beta1\\[b.c\\]")
  pdf(NULL)
  expect_named(plot(fit), c("m0", "m1"))
  dev.off()
})

test_that("the default fit is guarded, so the coding of G does not matter", {
  recoded <- fvicm(y ~ index(log(a), b.c) * G + site, transform(data, G = 2 - G), groups = "id")
  expect_true(fit$guard)
  expect_equal(recoded$loadings[3:4, ], fit$loadings[3:4, ])
})

test_that("a weak index has the score test's p-values and intervals everywhere", {
  noise <- transform(data, y = a + b.c + sin(1e4 * seq_along(a)))
  straight <- fvicm(y ~ index(a, b.c) * G, noise, groups = "id", bend_level = 0)
  expect_equal(straight$loadings$test, rep("slope", 4))
  weak <- fvicm(y ~ index(a, b.c) * G, noise, groups = "id", degree = 3)
  table <- tidy(weak, conf.int = TRUE)
  expect_equal(weak$loadings$test[3:4], c("score", "score"))
  expect_equal(table$p.value, weak$loadings$pvalue)
  expect_equal(table$conf.high, weak$loadings$upper)
  expect_true(all(abs(confint(weak, 1:4, level = 0.999)) <= 1))
  wald <- fvicm(y ~ index(a, b.c) * G, noise, groups = "id", degree = 3, loading_test = "wald")
  expect_equal(tidy(wald)$p.value, weak$loadings$wald_pvalue)
})

test_that("the tests find the curve", {
  for (test in list(test_linearity, test_interaction, test_effect)) {
    expect_equal(test(fit, n_draws = 99)$p.value, 0.01)
  }
  expect_warning(test_linearity(fit, method = "pseudo_lrt"), "anti-conservative")
})

test_that("Python's errors and warnings are plain conditions", {
  expect_error(fvicm(y ~ a, data, "id"), "no index", class = "simpleError")
  expect_error(fvicm(y ~ index(a, nope), data, "id"), "nope")
  expect_error(fvicm(y ~ index(a, b.c), data, "id", knots = 3), "Unknown argument 'knots'")
  expect_error(predict(fit, transform(data, site = "south")), "south")
  expect_warning(predict(fit, transform(data[1, ], a = 50, G = 0)), "outside", class = "simpleWarning")
})

test_that("odd names are only names", {
  odd <- stats::setNames(data, c("id", "a", "x'); stop(\"1", "G", "site", "y"))
  renamed <- fvicm(y ~ index(log(a), `x'); stop("1`) * G + site, odd, groups = "id")
  expect_equal(unname(coef(renamed)), unname(coef(fit)))
})

set.seed(3)
data <- data.frame(a = rnorm(600), c = rnorm(600), w = runif(600), f = factor(sample(3, 600, TRUE)), G = rbinom(600, 1, 0.5))
data$b <- data$a + rnorm(600, sd = 0.1)
data$y <- with(data, c + G * (a + b) / 2 + rnorm(600))
fit <- fvicm(y ~ index(a, b, c, ns(w, 3), f) * G, data, degree = 1, n_knots = 0)

test_that("twins are found together, and a spline's and a factor's columns stay together", {
  table <- test_exposures(fit)
  expect_setequal(unlist(table$exposures[lengths(table$exposures) == 1]), c("a", "b", "c", "ns(w, 3)", "f"))
  twins <- table[vapply(table$exposures, identical, TRUE, c("a", "b")), ]
  expect_lt(twins$adjusted_pvalue, 0.01)
  expect_equal(twins$estimate, sum(slopes(fit)[c("a", "b"), "estimate"]))
  expect_equal(test_exposures(pool_fvicm(list(fit, fit)))$pvalue, table$pvalue, tolerance = 1e-6)
})

test_that("classes are read, drawn and checked", {
  classes <- list(first = c("a", "w"), second = "b")
  table <- test_exposures(fit, classes = classes)
  expect_equal(table$exposures[[which(table$class == "first")]], c("a", "ns(w, 3)"))
  grDevices::pdf(NULL)
  nodes <- plot_exposure_tree(fit, classes = classes)
  grDevices::dev.off()
  expect_equal(nodes$is_significant, table$adjusted_pvalue <= 0.05)
  expect_error(test_exposures(fit, classes = list(first = "z")), "names 'z', which is no exposure")
  expect_error(test_exposures(fit, classes = list("a")), "a different name for each")
})

set.seed(4)
data <- data.frame(id = rep(1:200, each = 3), idle = rnorm(600), a = rnorm(600), b = rnorm(600), z = rnorm(600))
data$G <- rbinom(200, 1, 0.5)[data$id]
data$y <- with(data, a + z + G * (a + b) + rnorm(200)[id] + rnorm(600))
gappy <- transform(data, a = replace(a, sample(600, 150), NA), idle = replace(idle, sample(600, 300), NA))
imp <- mice::mice(gappy, m = 5, method = "norm", maxit = 2, printFlag = FALSE)

expect_pooled_like <- function(ours, theirs) {
  expected <- mice::pool(theirs)$pooled
  row.names(expected) <- expected$term
  expected <- expected[c("a", "b", "a:G", "b:G", "z"), ]
  pooled <- pool_fvicm(ours)
  columns <- c("estimate", "se", "df", "fmi")
  found <- rbind(
    slopes(pooled, "m0", "unit")[1:2, columns], slopes(pooled, per = "unit")[1:2, columns], pooled$table["z", columns]
  )
  expect_equal(found$estimate, expected$estimate, tolerance = 1e-5)
  expect_equal(found$se, sqrt(expected$t), tolerance = 1e-4)
  expect_equal(found$df, expected$df, tolerance = 1e-3)
  expect_equal(found$fmi, expected$fmi, tolerance = 1e-3)
  by_mice <- mice::pool(ours)$pooled
  by_mice <- by_mice[match(c("m0[a]", "m0[b]", "m1[a]", "m1[b]", "z"), by_mice$term), ]
  expect_equal(by_mice[c("estimate", "t", "df")], expected[c("estimate", "t", "df")], tolerance = 1e-3, ignore_attr = TRUE)
}

test_that("straight lines pool as mice pools geepack's fits", {
  ours <- with(imp, fvicm(
    y ~ index(a, b) * G + z, groups = id, degree = 1, n_knots = 0, guard = FALSE, method = "gee",
    cov_struct = "independence", cov_type = "asymptotic"
  ))
  expect_pooled_like(ours, with(imp, geepack::geeglm(y ~ (a + b) * G + z, id = id)))
})

test_that("a pooled fit has the methods of one, and an idle first exposure turns no sign", {
  fits <- with(imp, fvicm(y ~ index(idle, a, b) * G + scale(z), groups = "id"))
  pooled <- pool_fvicm(fits)
  expect_gt(abs(coef(pooled)[["beta1[b]"]]), 0.5)
  expect_equal(tidy(pooled, TRUE)$conf.low, pooled$table$lower)
  expect_output(print(summary(pooled)), "Imputations: +5")
  expect_output(print(pooled), "5 pooled fits")
  each <- function(method, ...) rowMeans(sapply(fits$analyses, function(fit) method(fit, ...)$estimate))
  expect_equal(effect(pooled, list(a = 0:1))$estimate, each(effect, list(a = 0:1)))
  expect_equal(mixture_effect(pooled)$estimate, each(mixture_effect))
  expect_named(effect(pooled), c("estimate", "se", "lower", "upper", "pvalue", "df", "fmi"))
  test <- test_interaction(pooled, n_draws = 999)
  expect_lt(test$p.value, 0.05)
  expect_named(test$parameter, c("df1", "df2"))
  expect_match(test_linearity(pooled, n_draws = 99)$method, "D2")
  pdf(NULL)
  expect_named(plot_slopes(pooled), c("m0", "m1"))
  expect_named(plot_mixture_effect(pooled), c("G = 0", "G = 1"))
  dev.off()
  expect_error(exposure_effects(pooled), "one fit")
  expect_error(pool_fvicm(fits$analyses[[1]]), "list of fits")
})

test_that("stacked imputations and detection limits are named", {
  expect_warning(fvicm(y ~ index(a, b), mice::complete(imp, "long"), "id", degree = 1), "'.imp'.*pool_fvicm")
  limited <- transform(data, b = ifelse(b < -1, "<0.37", round(exp(b), 2)))
  expect_error(fvicm(y ~ index(a, b), limited, "id"), "detection limit")
  expect_error(fvicm(y ~ index(a, log(b)), limited, "id"), "detection limit")
})

test_that("the usual generics agree with geeglm's", {
  options <- list(gappy, "id", degree = 1, n_knots = 0, guard = FALSE, cov_struct = "independence", cov_type = "asymptotic")
  fit <- do.call(fvicm, c(y ~ index(a, b) * G + poly(z, 2), options))
  smaller <- do.call(fvicm, c(y ~ index(a, b) * G, options))
  complete <- transform(gappy, z1 = poly(z, 2)[, 1], z2 = poly(z, 2)[, 2])[!is.na(gappy$a), ]
  reference <- geepack::geeglm(y ~ (a + b) * G + cbind(z1, z2), id = id, data = complete)
  expect_equal(model.frame(fit)[c("y", "a", "G")], complete[c("y", "a", "G")])
  expect_equal(sigma(fit), sigma(lm(formula(reference), complete)), tolerance = 1e-6)
  expect_equal(augment(fit)$.resid, as.vector(residuals(reference)), tolerance = 1e-6)
  expect_equal(is.na(augment(fit, gappy)$.fitted), is.na(gappy$a))
  expect_named(augment(fit, newdata = data[1:2, ], se_fit = TRUE), c(names(data), ".fitted", ".se.fit"))
  expected <- anova(reference, update(reference, . ~ (a + b) * G))$X2
  expect_equal(anova(fit)["poly(z, 2)", "Statistic"], expected, tolerance = 1e-5)
  expect_equal(anova(smaller, fit)$Statistic, expected, tolerance = 1e-5)
  expect_equal(anova(fit)["G: constant", 3], test_interaction(fit)$p.value)
  expect_output(print(anova(fit)), "G: linear")
  expect_error(anova(fit, fit), "more covariates")
  expect_output(print(summary(fit), digits = 2), sprintf("beta1\\[a\\] +%.2f ", coef(fit)[["beta1[a]"]]))
})

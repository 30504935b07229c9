run_test <- function(object, name, ...) {
  check_fit(object)
  test <- ask_question(object, paste0("test_", name), list(...))
  for (note in test$notes) warning(note, call. = FALSE)
  parameter <- if (is_pooled(object)) c(df1 = test$df, df2 = test$df_denom) else c(draws = test$n_draws)
  structure(
    list(
      statistic = c(statistic = test$statistic), parameter = parameter,
      p.value = test$pvalue, method = test$method, data.name = deparse1(object$formula),
      alternative = sub("^each of", "one of", sub(" is (zero|constant|linear)\\b", " is not \\1", test$null))
    ),
    class = "htest"
  )
}

test_linearity <- function(object, curve = "m1", method = "score", n_draws = 9999, seed = 0) {
  if (is_pooled(object)) {
    if (!identical(method, "score")) stop("Only the score tests can be pooled. Leave out method.", call. = FALSE)
    method <- NULL
  }
  run_test(object, "linearity", curve = curve, method = method, n_draws = n_draws, seed = seed)
}

test_interaction <- function(object, curve = "m1", n_draws = 9999, seed = 0) {
  run_test(object, "interaction", curve = curve, n_draws = n_draws, seed = seed)
}

test_effect <- function(object, curve = "m1", n_draws = 9999, seed = 0) {
  run_test(object, "effect", curve = curve, n_draws = n_draws, seed = seed)
}

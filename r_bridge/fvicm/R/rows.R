# A variable whose value for a row depends on other rows would change with the rows predicted.

# Replace each part that reduces columns to one value, such as mean(age), by that value.
fix_summaries <- function(call, data, environment, is_whole = TRUE) {
  if (!is.call(call) || is_call_to(call, "function") || !any(all.vars(call) %in% names(data))) return(call)
  if (!is_whole) {
    value <- tryCatch(suppressWarnings(eval(call, data, environment)), error = function(error) NULL)
    if (is.atomic(value) && length(value) == 1) return(value)
  }
  for (at in seq_along(call)[-1]) {
    if (is.call(call[[at]])) call[[at]] <- fix_summaries(call[[at]], data, environment, FALSE)
  }
  call
}

is_rowwise <- function(call, data, environment) {
  if (!is.call(call) && as.character(call) %in% names(data)) return(TRUE)
  data <- data[intersect(all.vars(call), names(data))]
  try_on <- function(rows) {
    value <- tryCatch(suppressWarnings(eval(call, data[rows, , drop = FALSE], environment)), error = function(e) NULL)
    if (NROW(value) == length(rows)) unname(as.matrix(if (is.factor(value)) as.character(value) else unclass(value)))
  }
  count <- nrow(data)
  whole <- try_on(seq_len(count))
  extremes <- lapply(Filter(is.numeric, data), function(each) c(which.min(each), which.max(each)))
  pairs <- lapply(c(1, count, unlist(extremes)), rep, 2)
  for (rows in c(list(seq(count, 1, by = -3), seq_len(ceiling(count / 2))), pairs)) {
    part <- try_on(rows)
    # A function may rightly refuse a pair of equal rows.
    if (is.null(part) && length(rows) == 2) next
    if (!isTRUE(all.equal(whole[rows, , drop = FALSE], part, check.attributes = FALSE))) return(FALSE)
  }
  TRUE
}

# Evaluate a fit's predictors for new rows. `fixed` has the fitted values of those that cannot be.
evaluate_anew <- function(object, predictors, data) {
  scope <- environment(object$formula)
  for (name in intersect(names(object$fixed), names(predictors))) {
    again <- tryCatch(evaluate(predictors[name], data, scope)[[1]], error = function(error) NULL)
    if (!isTRUE(all.equal(again, object$fixed[[name]], check.attributes = FALSE))) refuse_other_rows(name)
  }
  evaluate(predictors, data, scope)
}

refuse_other_rows <- function(name) {
  stop(
    "The value of '", name, "' for a row depends on the other rows, so it cannot be evaluated ",
    "for new ones. Compute it as a column before fitting.",
    call. = FALSE
  )
}

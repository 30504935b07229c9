# R reads the formula and evaluates its variables, so every R function works in it.
# Python receives only columns and the names of the terms.

label <- function(expression) {
  plain_text(if (is.name(expression)) as.character(expression) else deparse1(expression))
}

is_call_to <- function(expression, name) is.call(expression) && identical(expression[[1]], as.name(name))

index_arguments <- function(call) {
  arguments <- as.list(call)[-1]
  if (length(arguments) == 0 || !is.null(names(arguments))) {
    stop(label(call), " must list one or more exposures and no named argument.", call. = FALSE)
  }
  if (length(arguments) == 1 && is_call_to(arguments[[1]], "+")) {
    stop("Separate the exposures in ", label(call), " by commas.", call. = FALSE)
  }
  arguments
}

read_formula <- function(formula) {
  terms <- stats::terms(formula)
  if (attr(terms, "response") == 0) stop("The formula needs an outcome left of '~'.", call. = FALSE)
  variables <- as.list(attr(terms, "variables"))[-1]
  names(variables) <- vapply(variables, label, "")
  factors <- attr(terms, "factors")
  products <- lapply(seq_along(attr(terms, "term.labels")), function(at) names(variables)[factors[, at] > 0])
  used <- variables[unique(unlist(products))]
  is_index <- vapply(used, is_call_to, TRUE, "index")
  indices <- lapply(used[is_index], index_arguments)
  predictors <- c(unlist(unname(indices), recursive = FALSE), unname(used[!is_index]))
  names(predictors) <- vapply(predictors, label, "")
  list(
    outcome = variables[1],
    predictors = predictors[!duplicated(names(predictors))],
    offsets = lapply(variables[attr(terms, "offset")], `[[`, 2),
    indices = lapply(indices, function(arguments) vapply(arguments, label, "")),
    terms = c(if (attr(terms, "intercept") == 1) list(character()), products)
  )
}

evaluate <- function(expressions, data, environment) {
  lapply(expressions, function(expression) {
    values <- tryCatch(eval(expression, data, environment), error = function(error) {
      stop("Cannot evaluate '", label(expression), "': ", conditionMessage(error), call. = FALSE)
    })
    if (is.function(values) || NROW(values) != nrow(data)) {
      stop("'", label(expression), "' must be a column, or give one value for each row.", call. = FALSE)
    }
    values
  })
}

# An argument with a value for each row: a column's name, or the values themselves.
row_values <- function(value, data) {
  if (is.character(value) && length(value) == 1) {
    if (!value %in% names(data)) stop("The data has no column '", value, "'.", call. = FALSE)
    value <- data[[value]]
  }
  if (!is.null(value)) plain_column(value)
}

rate_columns <- function(offsets, offset, exposure, data, environment) {
  parts <- c(evaluate(offsets, data, environment), list(row_values(offset, data)))
  spread <- function(values) if (length(values) == 1) rep(values, nrow(data)) else values
  list(
    offset = spread(plain_column(Reduce(`+`, Filter(Negate(is.null), parts)))),
    exposure = spread(row_values(exposure, data))
  )
}

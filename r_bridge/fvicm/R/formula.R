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
  refuse_coxph_terms(variables)
  strata <- strata_arguments(variables, products)
  products <- Filter(function(product) !product[1] %in% names(strata), products)
  strata <- unlist(unname(strata), recursive = FALSE)
  used <- variables[unique(unlist(products))]
  is_index <- vapply(used, is_call_to, TRUE, "index")
  indices <- lapply(used[is_index], index_arguments)
  predictors <- c(unlist(unname(indices), recursive = FALSE), unname(used[!is_index]), strata)
  names(predictors) <- vapply(predictors, label, "")
  list(
    outcome = variables[[1]],
    strata = vapply(strata, label, ""),
    predictors = predictors[!duplicated(names(predictors))],
    offsets = lapply(variables[attr(terms, "offset")], `[[`, 2),
    indices = lapply(indices, function(arguments) vapply(arguments, label, "")),
    terms = c(if (attr(terms, "intercept") == 1) list(character()), products)
  )
}

evaluate <- function(expressions, data, environment) {
  used <- intersect(unlist(lapply(expressions, all.vars)), names(data))
  data[used] <- lapply(data[used], true_values)
  lapply(expressions, function(expression) {
    values <- tryCatch(eval(expression, data, environment), error = function(error) {
      text <- Filter(is.character, data[intersect(all.vars(expression), names(data))])
      if (length(text) > 0) ask_python("check_text", data = plain_frame(text)) # which may name the cause
      stop("Cannot evaluate '", label(expression), "': ", conditionMessage(error), call. = FALSE)
    })
    if (is.function(values) || NROW(values) != nrow(data)) {
      stop("'", label(expression), "' must be a column, or give one value for each row.", call. = FALSE)
    }
    values
  })
}

refuse_random_effects <- function(predictors) {
  for (call in predictors) {
    is_bar <- is_call_to(call, "|") || is_call_to(call, "||")
    if (is_bar && all(vapply(nested_parts(call[[3]]), is.name, TRUE)) && !grepl("[<>=!]", label(call[[2]]))) {
      stop(
        "'(", label(call), ")' is a random effect, which this model does not take. Leave it out, and ",
        "pass groups = ", label(call[[3]]), ". For a logical or, write I(a | b).",
        call. = FALSE
      )
    }
  }
}

# Every factor gets treatment contrasts, so others must not seem to have been used.
check_contrasts <- function(predictors, values) {
  for (name in names(Filter(function(each) is.factor(each) || is.character(each), values))) {
    own <- attr(values[[name]], "contrasts")
    asked <- if (is.null(own)) getOption("contrasts")[[1]] else own
    is_treatment <- identical(asked, "contr.treatment") ||
      (is.matrix(asked) && identical(unname(asked + 0), unname(stats::contr.treatment(nrow(asked)))))
    if (is_treatment) next
    problem <- paste0(
      "'", name, "' gets treatment contrasts, and not those that were set. Choose its reference ",
      "with relevel(), or give the contrasts' columns as numbers."
    )
    if (is.call(predictors[[name]]) && !is.null(own)) stop(problem, call. = FALSE)
    warning(problem, call. = FALSE)
  }
}

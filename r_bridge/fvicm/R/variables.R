# Python chooses the rows that an effect compares, in raw columns. It calls back here for what the
# formula's variables come to in those rows, since only R can evaluate them.

# Describe the raw columns, and give each variable that is computed from them a recipe.
describe_variables <- function(predictors, fixed, data, time = NULL) {
  columns_of <- function(call) intersect(all.vars(call), names(data))
  raw <- data[unique(unlist(lapply(predictors, columns_of)))]
  raw <- Filter(function(values) is.atomic(values) && is.null(dim(values)) && !is.complex(values), raw)
  is_computed <- function(call) is.call(call) && length(columns_of(call)) > 0 && all(columns_of(call) %in% names(raw))
  describe <- function(name, call) {
    recipe <- list(name = name, call = call, like = raw[0, columns_of(call), drop = FALSE], is_fixed = name %in% fixed)
    list(recipe = serialize(recipe, NULL, version = 2), columns = plain_text(columns_of(call)))
  }
  computed <- Filter(is_computed, predictors)
  is_relabelled <- function(call) is.call(call) && grepl("factor$|ordered$", label(call[[1]]))
  is_number <- vapply(raw, function(values) is.numeric(unclass(values)) && !is.factor(values) || is.logical(values), TRUE)
  factors <- union(names(raw)[!is_number], unlist(lapply(Filter(is_relabelled, predictors), columns_of)))
  list(
    raw = if (length(raw) > 0) plain_frame(raw, row.names(data)),
    variables = if (length(computed) > 0) Map(describe, names(computed), computed),
    factors = plain_text(as.character(factors)),
    time = if (is_name(time) || is.name(time)) plain_text(as.character(time))
  )
}

# Return the function that Python calls. No error or warning may pass through Python, so both go back as text.
evaluator <- function(scope) {
  function(request) {
    request <- unserialize(request)
    warnings <- character()
    keep <- function(warning) {
      warnings <<- c(warnings, conditionMessage(warning))
      invokeRestart("muffleWarning")
    }
    reply <- tryCatch(
      list(values = withCallingHandlers(follow_recipe(unserialize(request$recipe), request$data, scope), warning = keep)),
      error = function(error) list(error = plain_text(conditionMessage(error)))
    )
    # Python reports undefined values itself, by the variable's name.
    reply$warnings <- if (anyNA(reply$values)) character() else plain_text(warnings)
    serialize(reply, NULL, version = 2)
  }
}

follow_recipe <- function(recipe, data, scope) {
  if (recipe$is_fixed) refuse_other_rows(recipe$name)
  count <- nrow(data)
  data <- frame_of(Map(as_like, recipe$like, data), seq_len(count))
  # poly() cannot take a single row.
  rows <- rep_len(seq_len(count), max(count, 2))
  values <- eval(recipe$call, data[rows, , drop = FALSE], scope)
  plain_frame(list(values = values), seq_along(rows))[seq_len(count), , drop = FALSE]
}

# Give a column from Python the class that it had in the data.
as_like <- function(like, values) {
  if (is.factor(like)) return(factor(as.character(values), levels(like), ordered = is.ordered(like), exclude = NULL))
  if (is.character(like)) return(as.character(values))
  if (is.logical(like)) return(as.logical(values))
  if (inherits(like, "Date")) return(as.Date(values))
  `attributes<-`(as.numeric(values), attributes(like))
}

# Ask Python about a fit, or about pooled ones.
ask_about <- function(object, action, ..., options = list()) {
  ask_python(action, state = current_state(object), ..., options = options, scope = environment(object$formula))
}

# The state of a fit from an earlier release has no recipes, so they are added when it is used.
current_state <- function(object) {
  fits <- if (is_pooled(object)) object$fits else list(object)
  is_earlier <- vapply(fits, function(fit) is.null(fit$has_recipes) && !is.null(fit$raw), TRUE)
  if (!any(is_earlier)) return(object$state)
  if (is_pooled(object)) return(pool_fvicm(fits)$state)
  source <- describe_variables(object$predictors, names(object$fixed), object$raw)
  ask_python("add_recipes", state = object$state, source = source)
}

# Arguments that have a value for each row, and arguments that nothing would use.

refuse_extra <- function(...) {
  if (...length() == 0) return(invisible())
  name <- names(match.call(expand.dots = FALSE)$...)[1]
  name <- if (is.null(name) || !nzchar(name)) "without a name" else paste0("'", name, "'")
  stop("This method has no further argument ", name, ". See its help page.", call. = FALSE)
}

# Take a column's name, the values themselves or, as lm() does, an expression in the data's columns.
# `value` is the argument's promise. The result has the values, and how to find them in new data.
row_argument <- function(value, expression, data, environment) {
  in_data <- is.language(expression) && any(all.vars(expression) %in% names(data))
  if (!in_data) return(list(values = row_values(value, data), recipe = if (is_name(value)) value))
  outside <- tryCatch(value, error = function(error) NULL)
  if (is_name(outside) && outside %in% names(data)) {
    return(list(values = row_values(outside, data), recipe = outside))
  }
  if (!is.atomic(outside) || !length(outside) %in% nrow(data)) {
    return(list(values = row_values(expression, data, environment), recipe = expression))
  }
  inside <- tryCatch(row_values(expression, data, environment), error = function(error) NULL)
  if (!is.null(inside) && !identical(inside, plain_column(outside))) {
    warning("'", label(expression), "' is taken from your variables, and differs from the data's.", call. = FALSE)
  }
  list(values = row_values(outside, data))
}

# Read centre/id, centre + id or c("centre", "id") as nested groups, and never as arithmetic.
read_groups <- function(value, expression, data, environment) {
  parts <- nested_parts(expression)
  if (length(parts) == 1) {
    names <- if (!any(all.vars(expression) %in% names(data))) value
    is_names <- is.character(names) && length(names) > 1 && length(names) != nrow(data)
    if (!is_names) return(row_argument(value, expression, data, environment))
    parts <- as.list(names)
  }
  columns <- lapply(parts, row_values, data, environment)
  names(columns) <- vapply(parts, function(part) if (is.character(part)) part else label(part), "")
  list(values = plain_frame(columns, row.names(data)))
}

nested_parts <- function(expression) {
  if (is_call_to(expression, "(")) return(nested_parts(expression[[2]]))
  is_nesting <- (is_call_to(expression, "/") || is_call_to(expression, "+")) && length(expression) == 3
  if (!is_nesting || any(vapply(as.list(expression)[-1], is.numeric, TRUE))) return(list(expression))
  c(nested_parts(expression[[2]]), nested_parts(expression[[3]]))
}

is_name <- function(value) is.character(value) && length(value) == 1

row_values <- function(value, data, environment = NULL) {
  if (is_name(value)) {
    if (!value %in% names(data)) stop("The data has no column '", value, "'.", call. = FALSE)
    value <- data[[value]]
  }
  if (is.language(value)) value <- evaluate(list(value), data, environment)[[1]]
  if (!is.null(value)) structure(plain_column(value), is_time = if (inherits(value, "difftime")) TRUE)
}

rate_columns <- function(offsets, offset, exposure, data) {
  parts <- Filter(Negate(is.null), c(offsets, list(offset)))
  for (part in c(parts, list(exposure))) {
    if (inherits(part, "difftime") || !is.null(attr(part, "is_time"))) {
      stop("A difftime's unit is unclear. Give as.numeric(x, units = \"days\").", call. = FALSE)
    }
  }
  spread <- function(values) if (length(values) == 1) rep(values, nrow(data)) else values
  list(offset = spread(plain_column(Reduce(`+`, parts))), exposure = spread(exposure))
}

read_na_action <- function(action) {
  known <- list(na.omit = stats::na.omit, na.exclude = stats::na.exclude, na.fail = stats::na.fail)
  name <- if (is.character(action)) action else names(Filter(function(each) identical(each, action), known))
  if (length(name) != 1 || !name %in% names(known)) {
    stop("na.action must be na.omit, na.exclude or na.fail.", call. = FALSE)
  }
  name
}

# Without data, as inside with(), the variables are those around the call or the formula.
gather_columns <- function(formula, call, caller) {
  find <- function(name) get0(name, if (exists(name, caller, inherits = FALSE)) caller else environment(formula))
  given <- as.list(call)[intersect(names(call), c("groups", "time", "weights", "offset", "exposure", "subset"))]
  names <- unique(c(all.vars(formula), unlist(lapply(given, all.vars))))
  nested <- if (is_call_to(given$groups, "c")) as.list(given$groups)[-1]
  names <- unique(c(names, unlist(Filter(is_name, c(given, nested, lapply(names, find))))))
  found <- Filter(function(each) is.atomic(each) && !is.null(each), sapply(names, find, simplify = FALSE))
  if (length(found) == 0) stop("The formula's variables were not found. Pass data.", call. = FALSE)
  count <- NROW(found[[1]])
  frame_of(Filter(function(each) NROW(each) == count, found), seq_len(count))
}

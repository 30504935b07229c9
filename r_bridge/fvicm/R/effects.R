# R makes the rows at which an effect is wanted, since only it can evaluate the formula.

effect <- function(object, at = NULL, scale = "link", curve = NULL, level = 0.95) {
  check_fit(object)
  options <- list(scale = scale, curve = curve, alpha = 1 - level)
  if (is.null(at)) return(ask_python("effect", state = object$state, data = NULL, options = options))
  options$is_list <- !is.data.frame(at)
  at <- as.data.frame(at, optional = TRUE)
  unknown <- setdiff(names(at), names(raw_columns(first_fit(object))))
  if (length(unknown) > 0 && !all(first_fit(object)$exposures %in% names(at))) {
    stop("at has the column '", unknown[1], "', which the model does not use.", call. = FALSE)
  }
  table <- ask_python("effect", state = object$state, data = rows_for(object, scenario, at), options = options)
  # A factor may have a set of rows for each level.
  at <- at[rep_len(seq_len(nrow(at)), nrow(table)), setdiff(names(at), unknown), drop = FALSE]
  cbind(at, `row.names<-`(table, NULL))
}

mixture_effect <- function(object, low = 0.25, high = 0.75, scale = "link", curve = NULL, level = 0.95) {
  check_fit(object)
  if (!(0 <= low && low < high && high <= 1)) {
    stop("low and high must be quantiles from 0 to 1, the smaller first.", call. = FALSE)
  }
  options <- list(low = low, high = high, scale = scale, curve = curve, alpha = 1 - level)
  ask_python("mixture", state = object$state, data = rows_for(object, mixture_rows, c(low, high)), options = options)
}

slopes <- function(object, curve = NULL, per = "iqr", scale = "link", level = 0.95) {
  check_fit(object)
  ask_python("slopes", state = object$state, options = list(curve = curve, per = per, scale = scale, alpha = 1 - level))
}

# Put every numeric exposure at each quantile. Moving a raw column keeps all that is made from it in step.
# But one that falls with its column, or a ratio whose divisor is no exposure, is moved as written.
mixture_rows <- function(object, levels) {
  raw <- raw_columns(object)
  columns <- Filter(function(name) has_quantiles(object, name), intersect(object$exposures, names(raw)))
  if (length(columns) == 0) stop("No exposure has quantiles. Use effect(at = ...).", call. = FALSE)
  along <- function(values) weighted_quantile(as.vector(values), levels, object$weights)
  if (is.null(object$indexed)) return(scenario(object, list2DF(lapply(raw[columns], along)))) # an older fit
  written <- evaluate_anew(object, object$predictors[object$indexed], raw)
  behind <- lapply(object$predictors[object$indexed], function(call) intersect(all.vars(call), names(raw)))
  is_scalar <- vapply(written, function(values) is.numeric(values) && NCOL(values) == 1, TRUE)
  is_moved <- function(name) {
    made <- which(vapply(behind, identical, TRUE, name))
    falls <- length(made) == 1 && is_scalar[made] && is.unsorted(written[[made]][order(raw[[name]])])
    length(made) > 0 && !falls
  }
  moved <- Filter(is_moved, columns)
  rows <- scenario(object, list2DF(lapply(raw[moved], along), length(levels)))
  own <- is_scalar & !vapply(behind, function(names) all(names %in% moved), TRUE)
  rows[names(written)[own]] <- lapply(written[own], along)
  rows
}

exposure_effects <- function(object, curve = NULL, scale = "link", level = 0.95, full_range = FALSE) {
  check_fit(object, may_be_pooled = FALSE)
  options <- list(curve = curve, scale = scale, alpha = 1 - level, full_range = full_range)
  ask_python("exposure_effects", state = object$state, options = options)
}

influence.fvicm <- function(model, ...) {
  refuse_extra(...)
  ask_python("influence", state = model$state)
}

raw_columns <- function(object) {
  if (is.null(object$raw)) stop("This fit was saved without its columns. Fit it again.", call. = FALSE)
  object$raw
}

# Evaluate the predictors, with the columns that `at` lacks at their typical values.
scenario <- function(object, at) {
  given <- names(at)
  for (name in setdiff(names(object$raw), given)) at[[name]] <- typical(object, name)
  # Python takes a modifier that is present for the start of its step.
  is_given <- vapply(object$predictors, function(call) any(all.vars(call) %in% given), TRUE)
  wanted <- object$predictors[is_given | !names(object$predictors) %in% object$modifiers]
  # poly() cannot take a single row.
  values <- evaluate_anew(object, wanted, rbind(at, at))
  plain_frame(values, seq_len(2 * nrow(at)))[seq_len(nrow(at)), , drop = FALSE]
}

has_quantiles <- function(object, name) {
  is_relabelled <- function(call) is.call(call) && grepl("factor$|ordered$", label(call[[1]])) && name %in% all.vars(call)
  values <- object$raw[[name]]
  (is.numeric(values) || is.logical(values)) && !any(vapply(object$predictors, is_relabelled, TRUE))
}

typical <- function(object, name) {
  values <- object$raw[[name]]
  if (has_quantiles(object, name)) return(weighted_quantile(values, 0.5, object$weights))
  weights <- if (is.null(object$weights)) rep(1, length(values)) else object$weights
  totals <- tapply(weights, as.character(values), sum)
  values[match(names(which.max(totals)), as.character(values))]
}

# With equal weights this is quantile()'s default. It never falls between a binary column's values.
weighted_quantile <- function(values, levels, weights) {
  if (is.null(weights)) weights <- rep(1, length(values))
  order <- order(values, weights)
  ranks <- cumsum(weights[order]) - weights[order] / 2
  found <- stats::approx(ranks, values[order], ranks[1] + levels * diff(range(ranks)), rule = 2)$y
  if (length(distinct <- sort(unique(values))) == 2) distinct[1 + (found > mean(distinct))] else found
}

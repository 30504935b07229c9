fvicm <- function(formula, data, groups = NULL, time = NULL, family = stats::gaussian(),
                  offset = NULL, exposure = NULL, subset = NULL, ..., weights = NULL,
                  na.action = stats::na.omit) {
  formula <- stats::as.formula(formula, env = parent.frame())
  scope <- environment(formula)
  if (missing(data)) data <- gather_columns(formula, match.call(), parent.frame())
  data <- as.data.frame(data)
  data[] <- lapply(data, true_values)
  parsed <- read_formula(formula)
  refuse_random_effects(parsed$predictors)
  outcome <- outcome_parts(parsed$outcome, data, scope)
  values <- evaluate(c(outcome, parsed$predictors), data, scope)
  values <- values[!duplicated(names(values))]
  check_contrasts(parsed$predictors, values[names(parsed$predictors)])
  columns <- Map(function(name, each) names(plain_columns(name, each)), names(values), values)
  if (any(lengths(columns[names(outcome)]) != 1)) stop("The outcome must be a single column.", call. = FALSE)
  if (any(lengths(columns) == 0)) {
    stop("'", names(which(lengths(columns) == 0))[1], "' must hold numbers or levels.", call. = FALSE)
  }

  given <- list(
    groups = read_groups(groups, substitute(groups), data, scope),
    time = row_argument(time, substitute(time), data, scope),
    weights = row_argument(weights, substitute(weights), data, scope),
    offset = row_argument(offset, substitute(offset), data, scope),
    exposure = row_argument(exposure, substitute(exposure), data, scope)
  )
  rows <- lapply(given, `[[`, "values")
  rows <- c(rows[1:3], rate_columns(evaluate(parsed$offsets, data, scope), rows$offset, rows$exposure, data))
  chosen <- eval(substitute(subset), data, parent.frame())
  if (is.character(chosen)) chosen <- match(chosen, row.names(data))
  if (!is.null(chosen)) rows$subset <- seq_len(nrow(data)) %in% seq_len(nrow(data))[chosen]

  options <- list(family = family_name(family), ...)
  na.action <- read_na_action(na.action)
  if (na.action == "na.fail") options$missing <- "raise"
  reusable <- for_new_rows(parsed, values, given, data, scope)
  fit <- ask_python(
    "fit",
    data = plain_frame(c(values, imputation_numbers(data, values)), row.names(data)),
    formula = list(
      text = label(formula), outcome = columns[[1]], terms = parsed$terms,
      indices = parsed$indices, columns = columns, times = names(outcome)[-1], strata = parsed$strata
    ),
    rows = rows,
    source = describe_variables(reusable$predictors, names(reusable$fixed), data, given$time$recipe),
    options = options,
    scope = scope
  )
  fit$formula <- formula
  fit$call <- match.call()
  fit <- c(fit, reusable, has_recipes = TRUE)

  used <- match(names(fit$fitted.values), row.names(data))
  fit$raw <- data[used, intersect(unlist(lapply(parsed$predictors, all.vars)), names(data)), drop = FALSE]
  fit$model <- frame_of(values, attr(data, "row.names"))[used, , drop = FALSE]
  fit$columns <- columns
  fit$exposures <- unique(unlist(lapply(parsed$predictors[unlist(parsed$indices)], all.vars)))
  fit$weights <- rows$weights[used]
  if (na.action == "na.exclude") fit$na.action <- excluded(row.names(data), rows$subset, used)
  structure(fit, class = "fvicm")
}

# Keep what it takes to evaluate the formula, the offset and the exposure on other rows.
for_new_rows <- function(parsed, values, given, data, scope) {
  # These calls carry what scale(), poly() and their like learnt from the data.
  predictors <- Map(stats::makepredictcall, values[names(parsed$predictors)], parsed$predictors)
  predictors <- lapply(predictors, fix_summaries, data, scope)
  offsets <- lapply(parsed$offsets, fix_summaries, data, scope)
  is_free <- vapply(c(predictors, offsets), is_rowwise, TRUE, data, scope)
  rates <- given[c("offset", "exposure")]
  is_needed <- vapply(rates, function(each) !is.null(each$values) && is.null(each$recipe), TRUE)
  list(
    predictors = predictors,
    fixed = evaluate(c(predictors, offsets)[!is_free], data, scope),
    rates = c(list(offsets = offsets, needed = names(which(is_needed))), lapply(rates, `[[`, "recipe"))
  )
}

excluded <- function(labels, subset, used) {
  selected <- if (is.null(subset)) seq_along(labels) else which(subset)
  dropped <- which(!selected %in% used)
  if (length(dropped) > 0) structure(dropped, names = labels[selected][dropped], class = "exclude")
}

check_fit <- function(object, may_be_pooled = TRUE) {
  if (is_pooled(object) && !may_be_pooled) stop("This needs one fit, such as object$fits[[1]].", call. = FALSE)
  if (!inherits(object, c("fvicm", "fvicm_pooled"))) stop("object must be a fit from fvicm().", call. = FALSE)
}

# Python warns if such a column shows the data to be a stack of imputations.
imputation_numbers <- function(data, values) {
  as.list(data[setdiff(grep("^(X?[._])?(imp|mi_m$|mj$)", names(data), ignore.case = TRUE, value = TRUE), names(values))])
}

family_name <- function(family) {
  if (is.function(family)) family <- family()
  if (is.character(family)) return(family)
  if (family$family == "quasi") stop("quasi() is not available. Name a family.", call. = FALSE)
  standard <- tryCatch(match.fun(family$family)(link = family$link), error = function(error) family)
  points <- c(0.1, 0.4, 0.7)
  for (part in c("variance", "linkfun")) {
    if (!isTRUE(all.equal(family[[part]](points), standard[[part]](points)))) {
      stop("The ", part, " of this family was changed, and only the standard ones can be fitted.", call. = FALSE)
    }
  }
  paste0(family$family, ":", family$link)
}

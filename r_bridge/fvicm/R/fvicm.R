fvicm <- function(formula, data, groups = NULL, time = NULL, family = stats::gaussian(),
                  offset = NULL, exposure = NULL, subset = NULL, weights = NULL, ...) {
  formula <- stats::as.formula(formula, env = parent.frame())
  data <- as.data.frame(data)
  parsed <- read_formula(formula)
  values <- evaluate(c(parsed$outcome, parsed$predictors), data, environment(formula))
  values <- values[!duplicated(names(values))]
  columns <- Map(function(name, each) names(plain_columns(name, each)), names(values), values)
  if (length(columns[[1]]) != 1) stop("The outcome must be a single column.", call. = FALSE)

  rows <- rate_columns(parsed$offsets, offset, exposure, data, environment(formula))
  rows <- c(rows, lapply(list(groups = groups, time = time, weights = weights), row_values, data))
  chosen <- eval(substitute(subset), data, parent.frame())
  if (!is.null(chosen)) rows$subset <- seq_len(nrow(data)) %in% seq_len(nrow(data))[chosen]

  fit <- ask_python(
    "fit",
    data = plain_frame(values, row.names(data)),
    formula = list(
      text = label(formula), outcome = columns[[1]], terms = parsed$terms,
      indices = parsed$indices, columns = columns
    ),
    rows = rows,
    options = list(family = family_name(family), ...)
  )
  fit$formula <- formula
  fit$call <- match.call()
  # These calls carry what scale(), poly() and their like learnt from the data.
  fit$predictors <- Map(stats::makepredictcall, values[names(parsed$predictors)], parsed$predictors)
  named <- function(value) if (is.character(value)) value
  fit$rates <- list(offsets = parsed$offsets, offset = named(offset), exposure = named(exposure))
  used <- match(names(fit$fitted.values), row.names(data))
  fit$raw <- data[used, intersect(unlist(lapply(parsed$predictors, all.vars)), names(data)), drop = FALSE]
  fit$exposures <- unique(unlist(lapply(parsed$predictors[unlist(parsed$indices)], all.vars)))
  fit$weights <- rows$weights[used]
  structure(fit, class = "fvicm")
}

check_fit <- function(object) {
  if (!inherits(object, "fvicm")) stop("object must be a fit from fvicm().", call. = FALSE)
}

family_name <- function(family) {
  if (is.function(family)) family <- family()
  if (is.character(family)) family else paste0(family$family, ":", family$link)
}

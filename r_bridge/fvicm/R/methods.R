# coef(), fitted() and residuals() work through their default methods.

vcov.fvicm <- function(object, ...) object$vcov

confint.fvicm <- function(object, parm, level = 0.95, ...) {
  limits <- stats::confint.default(object, level = level)
  # A fit saved by the first release names no test, and has plain Wald intervals.
  if (!is.null(object$loadings$test)) {
    limits[] <- as.matrix(ask_python("confint", state = object$state, options = list(alpha = 1 - level)))
  }
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

nobs.fvicm <- function(object, ...) object$nobs

print.fvicm <- function(x, digits = 4, ...) {
  cat("Functional varying index coefficient model\n", deparse1(x$formula), "\n", sep = "")
  cat(x$nobs, " rows (", x$n_dropped, " dropped), ", x$n_groups, " subjects\n", sep = "")
  if (!x$converged) cat("The fit did not converge.\n")
  cat("\nLoadings:\n")
  print(coef(x)[rownames(x$loadings)], digits = digits)
  invisible(x)
}

summary.fvicm <- function(object, level = 0.95, splines = FALSE, ...) {
  options <- list(alpha = 1 - level, splines = splines)
  table <- tidy(object, splines = splines)
  coefficients <- as.matrix(table[-1])
  dimnames(coefficients) <- list(table$term, c("Estimate", "Std. Error", "z value", "Pr(>|z|)"))
  text <- ask_python("summary", state = object$state, options = options)
  structure(list(text = text, coefficients = coefficients), class = "summary.fvicm")
}

print.summary.fvicm <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

predict.fvicm <- function(object, newdata = NULL, type = c("response", "link"), se.fit = FALSE,
                          interval = c("none", "confidence"), level = 0.95,
                          offset = object$rates$offset, exposure = object$rates$exposure, ...) {
  data <- rows <- NULL
  labels <- names(object$fitted.values)
  if (!is.null(newdata)) {
    newdata <- as.data.frame(newdata)
    labels <- row.names(newdata)
    scope <- environment(object$formula)
    data <- plain_frame(evaluate(object$predictors, newdata, scope), labels)
    rows <- rate_columns(object$rates$offsets, offset, exposure, newdata, scope)
  }
  options <- list(which = c(response = "mean", link = "linear")[[match.arg(type)]], alpha = 1 - level)
  table <- ask_python("predict", state = object$state, data = data, rows = rows, options = options)
  fit <- stats::setNames(table$mean, labels)
  if (match.arg(interval) == "confidence") {
    fit <- cbind(fit = fit, lwr = table$mean_ci_lower, upr = table$mean_ci_upper)
  }
  if (se.fit) list(fit = fit, se.fit = stats::setNames(table$mean_se, labels)) else fit
}

tidy.fvicm <- function(x, conf.int = FALSE, conf.level = 0.95, splines = FALSE, ...) {
  statistic <- ifelse(x$std.error > 0, coef(x) / x$std.error, NA)
  table <- data.frame(
    term = names(coef(x)), estimate = coef(x), std.error = x$std.error, statistic = statistic,
    p.value = x$p.value, row.names = NULL
  )
  if (conf.int) table[c("conf.low", "conf.high")] <- unname(confint(x, level = conf.level))
  table <- table[splines | !grepl("^gamma[0-9]+\\[[0-9]+\\]$", table$term), ]
  `row.names<-`(table, NULL)
}

glance.fvicm <- function(x, ...) {
  as.data.frame(x[c("nobs", "n_groups", "converged", "mse", "qif", "edf", "aic", "bic", "penalty")])
}

# Surv() and strata() are read as syntax, so that their columns reach Python as they are. Surv()
# itself would turn an impossible time or a third status into NA, and the row would be dropped.

is_survival_call <- function(expression, name) {
  is.call(expression) && sub("^survival::", "", label(expression[[1]])) %in% name
}

# Return the expressions of the outcome, or of its status followed by its times.
outcome_parts <- function(outcome, data, scope) {
  parts <- if (is_survival_call(outcome, "Surv")) {
    surv_arguments(outcome)
  } else {
    surv_columns(outcome, evaluate(list(outcome), data, scope)[[1]])
  }
  parts <- c(parts[length(parts)], parts[-length(parts)])
  stats::setNames(parts, vapply(parts, label, ""))
}

surv_arguments <- function(call) {
  matched <- tryCatch(match.call(function(time, time2, event) NULL, call), error = function(error) NULL)
  if (length(matched) < 3) refuse_censoring(call)
  as.list(matched)[-1]
}

# The outcome may be a Surv object that was made beforehand.
surv_columns <- function(outcome, values) {
  if (!inherits(values, "Surv")) return(list(outcome))
  if (!attr(values, "type") %in% c("right", "counting")) refuse_censoring(outcome)
  lapply(colnames(values), function(name) bquote(.(outcome)[, .(name)]))
}

refuse_censoring <- function(outcome) {
  stop(
    "Cannot read '", label(outcome), "': only right censoring and delayed entry are supported. ",
    "Write Surv(time, event), or Surv(entry, exit, event).",
    call. = FALSE
  )
}

# Return the arguments of each strata() among the variables. `products` are the formula's terms.
strata_arguments <- function(variables, products) {
  calls <- Filter(function(each) is_survival_call(each, "strata"), variables)
  crossed <- unlist(products[lengths(products) > 1])
  for (name in names(calls)) {
    if (name %in% crossed || length(calls[[name]]) == 1 || !is.null(names(calls[[name]]))) {
      stop(
        "Cannot read '", name, "'. strata() must be a term of its own, as in '+ strata(site)'. ",
        "For an effect that differs by site, add a term such as 'age:site'.",
        call. = FALSE
      )
    }
  }
  lapply(calls, function(call) as.list(call)[-1])
}

# These return their argument, which would become a covariate.
refuse_coxph_terms <- function(variables) {
  for (name in names(variables)) {
    if (is_survival_call(variables[[name]], c("cluster", "frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"))) {
      stop("Leave out '", name, "', and pass groups = ", label(variables[[name]][[2]]), ".", call. = FALSE)
    }
  }
}

is_survival <- function(object) !is.null(object$n_events)

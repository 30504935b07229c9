# Fit y = X b + sum of Z_l b_l + (subject's intercept) + e by maximum likelihood, with nlme
# and with lme4. Nothing here sees Python's estimates. The likelihood often has several
# modes, so each engine gets several starts and keeps its best.

as_fit <- function(loglik, fixed, covariance, variances, effects) {
  list(
    loglik = as.numeric(loglik), fixed = as.numeric(fixed),
    se = as.numeric(sqrt(diag(as.matrix(covariance)))), variances = as.numeric(variances),
    effects = lapply(unname(effects), as.numeric)
  )
}

best_of <- function(fits) {
  failed <- vapply(fits, inherits, TRUE, "error")
  if (all(failed)) stop(conditionMessage(fits[[1]]), call. = FALSE)
  fits <- fits[!failed]
  fits[[which.max(vapply(fits, function(fit) fit$loglik, 0))]]
}

# One nlme fit, in which only the `active` blocks of Z have a variance.
nlme_once <- function(y, X, Z, groups, active, ratio, em_steps) {
  data <- data.frame(y = y, all = factor(rep(1, length(y))))
  data$X <- X
  blocks <- list()
  for (at in which(active)) {
    name <- paste0("Z", at)
    data[[name]] <- Z[[at]]
    form <- reformulate(name, intercept = FALSE)
    size <- ncol(Z[[at]])
    labels <- if (size > 1) paste0(name, seq_len(size)) else name
    blocks[[name]] <- nlme::pdIdent(diag(ratio, size), form, nam = labels)
  }
  random <- list()
  if (length(blocks) > 0) {
    random$all <- if (length(blocks) > 1) nlme::pdBlocked(unname(blocks)) else blocks[[1]]
  }
  if (!is.null(groups)) {
    data$subject <- factor(groups)
    random$subject <- nlme::pdIdent(matrix(1), ~1, nam = "(Intercept)")
  }
  effects <- lapply(Z, function(block) numeric(ncol(block)))
  variances <- numeric(length(Z))
  if (length(random) == 0) {
    fit <- nlme::gls(y ~ X - 1, data, method = "ML")
    return(as_fit(logLik(fit), coef(fit), fit$varBeta, c(variances, fit$sigma^2), effects))
  }
  control <- nlme::lmeControl(
    msMaxIter = 200, niterEM = em_steps, returnObject = TRUE, apVar = FALSE,
    allow.n.lt.q = TRUE
  )
  fit <- nlme::lme(y ~ X - 1, data, random, method = "ML", control = control)
  ratios <- nlme::pdMatrix(fit$modelStruct$reStruct)
  blups <- fit$coefficients$random
  owner <- rep(which(active), vapply(Z[active], ncol, 0L))
  for (at in which(active)) {
    effects[[at]] <- blups$all[1, owner == at]
    variances[at] <- diag(ratios$all)[owner == at][1]
  }
  if (!is.null(groups)) {
    subjects <- as.integer(sub(".*/", "", rownames(blups$subject)))
    effects <- c(effects, list(blups$subject[order(subjects), 1]))
    variances <- c(variances, ratios$subject)
  }
  as_fit(logLik(fit), nlme::fixef(fit), fit$varFix, fit$sigma^2 * c(variances, 1), effects)
}

# nlme works on the log scale, so a variance of zero has to be a model of its own.
fit_nlme <- function(y, X, Z, groups) {
  subsets <- expand.grid(rep(list(c(TRUE, FALSE)), length(Z)))
  fits <- list()
  for (row in seq_len(nrow(subsets))) {
    active <- unlist(subsets[row, ])
    # nlme's opening EM steps can carry it past the better mode, so one start goes without.
    for (start in list(c(1, 0), c(1e-3, 25))) {
      fit <- tryCatch(nlme_once(y, X, Z, groups, active, start[1], start[2]), error = identity)
      fits <- c(fits, list(fit))
    }
  }
  best_of(fits)
}

fit_lme4 <- function(y, X, Z, groups) {
  # lme4 has no syntax for a given Z. Stand-in factors reserve its rows, which we then fill.
  data <- data.frame(y = y)
  data$X <- X
  terms <- paste0("Z", seq_along(Z))
  for (at in seq_along(Z)) data[[terms[at]]] <- factor(rep_len(seq_len(ncol(Z[[at]])), length(y)))
  if (!is.null(groups)) {
    data$subject <- factor(groups)
    terms <- c(terms, "subject")
  }
  control <- lme4::lmerControl(
    check.nlev.gtr.1 = "ignore", check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
    check.scaleX = "ignore"
  )
  formula <- reformulate(c("0", "X", sprintf("(1 | %s)", terms)), "y")
  parts <- lme4::lFormula(formula, data, REML = FALSE, control = control)
  position <- match(terms, names(parts$reTrms$cnms))
  blocks <- parts$reTrms$Ztlist
  for (at in seq_along(Z)) blocks[[position[at]]] <- Matrix::Matrix(t(Z[[at]]), sparse = TRUE)
  parts$reTrms$Zt <- do.call(rbind, unname(blocks))
  deviance <- do.call(lme4::mkLmerDevfun, parts)

  starts <- expand.grid(rep(list(c(1, 0.02)), length(Z)))
  searches <- lapply(seq_len(nrow(starts)), function(row) {
    start <- rep(1, length(terms))
    start[position[seq_along(Z)]] <- unlist(starts[row, ])
    control <- list(xtol_abs = 1e-10, xtol_rel = 1e-8, ftol_abs = 1e-10)
    lme4::nloptwrap(start, deviance, 0 * start, start + Inf, control)
  })
  best <- searches[[which.min(vapply(searches, function(search) search$fval, 0))]]
  deviance(best$par)
  fit <- lme4::mkMerMod(environment(deviance), best, parts$reTrms, parts$fr)
  owner <- rep(seq_along(terms), diff(parts$reTrms$Gp))
  as_fit(
    logLik(fit), lme4::fixef(fit), sigma(fit)^2 * chol2inv(lme4::getME(fit, "RX")),
    sigma(fit)^2 * c(best$par[position]^2, 1),
    split(as.numeric(lme4::getME(fit, "b")), owner)[position]
  )
}

# The full model, and the pseudo-LRT of one curve: its `tested` columns of X and its variance.
pseudo_lrt <- function(engine, model) {
  fit_with <- list(nlme = fit_nlme, lme4 = fit_lme4)[[engine]]
  Z <- unname(model$Z)
  fit <- fit_with(model$y, model$X, Z, model$groups)
  pseudo <- model$y - fit$effects[[length(Z) + 1]][model$groups]
  for (at in seq_along(Z)[-model$curve]) pseudo <- pseudo - drop(Z[[at]] %*% fit$effects[[at]])
  reduced <- fit_with(pseudo, model$X, Z[model$curve], NULL)
  null <- lm(pseudo ~ model$X[, !model$tested] - 1)
  c(fit, list(pseudo = pseudo, statistic = 2 * (reduced$loglik - as.numeric(logLik(null)))))
}

null_draws <- function(model) {
  if (exists(".Random.seed", globalenv())) {
    saved <- get(".Random.seed", globalenv())
    on.exit(assign(".Random.seed", saved, globalenv()))
  } else {
    on.exit(rm(".Random.seed", envir = globalenv()))
  }
  set.seed(model$seed)
  Z <- model$Z[[model$curve]]
  draws <- RLRsim::LRTSim(
    model$X, Z, sum(model$tested), diag(ncol(Z)),
    nsim = model$n_draws, log.grid.hi = 25, gridlength = 400
  )
  list(draws = as.numeric(draws))
}

# Errors come back as text, so that the report can show them.
run <- function(engine, model) {
  outcome <- tryCatch(
    suppressWarnings(if (engine == "RLRsim") null_draws(model) else pseudo_lrt(engine, model)),
    error = function(error) list(error = conditionMessage(error))
  )
  c(outcome, list(version = format(utils::packageVersion(engine)), r = format(getRversion())))
}

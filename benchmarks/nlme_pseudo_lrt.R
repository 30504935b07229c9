# Time one pass of the pseudo-LRT with nlme and RLRsim: default starts, and no restarts.
suppressMessages({
  library(nlme)
  library(RLRsim)
})
model <- readRDS(commandArgs(trailingOnly = TRUE)[1])
data <- data.frame(y = model$y, subject = factor(model$groups), all = factor(1))
data$X <- model$X
data$Z0 <- model$Z$m0
data$Z1 <- model$Z$m1
control <- lmeControl(returnObject = TRUE, apVar = FALSE)

pseudo_lrt <- function() {
  curves <- pdBlocked(list(pdIdent(~ Z0 - 1), pdIdent(~ Z1 - 1)))
  full <- lme(y ~ X - 1, data, list(all = curves, subject = ~1), method = "ML", control = control)
  subjects <- fitted(full, level = 2) - fitted(full, level = 1)
  data$pseudo <- data$y - subjects - drop(data$Z0 %*% unlist(ranef(full)$all)[seq_len(ncol(data$Z0))])
  reduced <- lme(pseudo ~ X - 1, data, list(all = pdIdent(~ Z1 - 1)), method = "ML", control = control)
  statistic <- 2 * (logLik(reduced) - logLik(lm(data$pseudo ~ data$X[, !model$tested] - 1)))
  mean(LRTSim(data$X, data$Z1, sum(model$tested), diag(ncol(data$Z1)), nsim = 9999) >= statistic)
}
cat(median(replicate(5, system.time(pseudo_lrt())[["elapsed"]])), "\n")

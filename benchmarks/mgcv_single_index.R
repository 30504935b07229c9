# Time the approach of ?mgcv::single.index, extended to two indices, on a CSV file.
suppressMessages(library(mgcv))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
exposures <- as.matrix(data[c("x1", "x2", "x3")])

index <- function(free) drop(exposures %*% c(1, free)) / sqrt(1 + sum(free^2))

criterion <- function(free, k, fixed) {
  data$u0 <- index(free[1:2])
  data$u1 <- index(free[3:4])
  model <- y ~ s(u0, k = k, fx = fixed) + s(u1, by = G, k = k, fx = fixed)
  gam(model, data = data, method = "ML")$gcv.ubre
}

elapsed <- system.time({
  rough <- nlm(criterion, rep(0.5, 4), k = 5, fixed = TRUE)
  nlm(criterion, rough$estimate, k = 10, fixed = FALSE, hessian = TRUE)
})[["elapsed"]]
cat(elapsed, "\n")

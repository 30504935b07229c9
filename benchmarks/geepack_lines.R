# Time the model of straight-line interactions in geepack, on a CSV file.
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
once <- function() {
  geepack::geeglm(y ~ (x1 + x2 + x3) * G, data = data, id = id, corstr = "exchangeable")
}
cat(median(replicate(5, system.time(once())[["elapsed"]])), "\n")

library(testthat)
library(fvicm)

test_check("fvicm")

\name{test_linearity}
\alias{test_linearity}
\alias{test_interaction}
\alias{test_effect}
\title{Test That a Curve Is Linear, Constant or Zero}
\description{
Score tests that average over directions of the index, with p-values from a wild
cluster bootstrap.
}
\usage{
test_linearity(object, curve = "m1", method = "score", n_draws = 9999, seed = 0)
test_interaction(object, curve = "m1", n_draws = 9999, seed = 0)
test_effect(object, curve = "m1", n_draws = 9999, seed = 0)
}
\arguments{
\item{object}{A fit from \code{\link{fvicm}}.}
\item{curve}{The curve's name, or its modifier's. A factor's name tests its curves jointly, and
  \code{"all"} those of every modifier.}
\item{method}{\code{"pseudo_lrt"} gives the published test, which rejects true nulls too often.}
\item{n_draws}{Draws from the null distribution.}
\item{seed}{Fixes the draws. R's own random state is not used.}
}
\value{An object of class \code{"htest"}.}

\name{test_exposures}
\alias{test_exposures}
\alias{plot_exposure_tree}
\title{Which Exposures Matter}
\description{
Cluster the exposures by their correlations, and test from the top down which clusters a curve
depends on, each with the other exposures held fixed.
}
\usage{
test_exposures(object, curve = NULL, classes = NULL, level = 0.95, per = "iqr",
               scale = "link")
plot_exposure_tree(object, curve = NULL, classes = NULL, level = 0.95)
}
\arguments{
\item{object}{A fit from \code{\link{fvicm}}, or from \code{\link{pool_fvicm}}.}
\item{curve}{The default is \code{"m1"}, or \code{"m0"} if there is no modifier.}
\item{classes}{A named list of exposures' names, such as \code{list(metals = c("lead", "zinc"))}.
  Clusters are learnt within each class, and among the exposures that are in none.}
\item{level}{The confidence level. The plot marks adjusted p-values of at most one minus it.}
\item{per, scale}{As in \code{\link{slopes}}.}
}
\value{
\code{test_exposures} returns a data frame with a row for each cluster. \code{exposures} is a list
of their names. \code{estimate}, \code{se}, \code{lower} and \code{upper} are for the slope as they
rise together. \code{pvalue} tests that none of them matters, and \code{adjusted_pvalue} holds the
familywise error rate over all the rows. The plot returns its nodes, invisibly.
}

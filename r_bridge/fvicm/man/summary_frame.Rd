\name{summary_frame}
\alias{summary_frame}
\title{A Summary's Numbers as One Data Frame}
\description{
Gives the effects, slopes, loadings, covariates and tests that \code{summary} prints, for a paper's table.
}
\usage{
summary_frame(object, level = 0.95)
}
\arguments{
\item{object}{A fit from \code{\link{fvicm}} or \code{\link{pool_fvicm}}.}
\item{level}{The confidence level.}
}
\value{
A data frame. A row's \code{kind} is \code{"effect"}, \code{"slope"}, \code{"loading"},
\code{"covariate"} or \code{"test"}. \code{curve} and \code{term} say whose it is, and a test's
\code{term} is its null hypothesis. Then come the columns of \code{\link{effect}}, and the
\code{scale} that they are on.
}

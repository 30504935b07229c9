\name{compare}
\alias{compare}
\title{Compare Fits by Cross-Validation and QIC}
\description{
Compares fits of the same outcome and rows with each other, and with the first one's linear model.
}
\usage{
compare(..., folds = 10, seed = 0)
}
\arguments{
\item{...}{One or more fits from \code{\link{fvicm}}.}
\item{folds}{Each model is refitted without each of this many groups of subjects.}
\item{seed}{For dealing the subjects into the folds. R's own random numbers are not used.}
}
\value{
A data frame with a row for each fit, and a last one for the linear model. \code{edf} is the effective
number of parameters, and \code{qic} Pan's criterion. \code{loss} is the mean deviance of the held-out
rows, or their mean squared error if the families differ. \code{difference} is its excess over the
least, with a standard error \code{se}. \code{decided_by} names a subject without whom that verdict
would change.
}
\seealso{\code{\link{diagnose}}}

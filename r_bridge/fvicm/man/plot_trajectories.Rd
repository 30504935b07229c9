\name{plot_trajectories}
\alias{plot_trajectories}
\title{The Outcome over Time}
\description{
Draws the outcome's mean over time, with pointwise bands. One panel has all exposures at a low
quantile and one at a high quantile, and each has a line for a few values of the modifier.
The usual model is \code{y ~ index(a, b) * G * t}.
}
\usage{
plot_trajectories(object, time = NULL, curve = NULL, at = NULL, low = 0.25,
                  high = 0.75, level = 0.95)
}
\arguments{
\item{object}{A fit from \code{\link{fvicm}}, or pooled fits.}
\item{time}{The name of a numeric column of the formula. The default is the fit's \code{time}, or else
  the one column in a product of modifiers that changes within subjects.}
\item{curve}{The modifier whose values are compared. The default is the first that is not time.}
\item{at}{A list with one value of some other columns. The rest are at their medians or commonest levels.}
\item{low, high}{Quantiles of each exposure as written.}
\item{level}{The confidence level.}
}
\value{
Invisibly, for each panel a list of data frames, one for each line.
}

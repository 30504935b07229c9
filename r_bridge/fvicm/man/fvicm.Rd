\name{fvicm}
\alias{fvicm}
\title{Fit a Functional Varying Index Coefficient Model}
\description{
Fits \eqn{y = m_0(b_0'x) + m_1(b_1'x) G + e}{y = m0(b0'x) + m1(b1'x) G + e} to repeated
measurements, through the Python library fvicm-sm.
}
\usage{
fvicm(formula, data, groups = NULL, time = NULL, family = stats::gaussian(),
      offset = NULL, exposure = NULL, subset = NULL, ..., weights = NULL,
      na.action = stats::na.omit)
}
\arguments{
\item{formula}{Such as \code{y ~ index(dose, age, log(bmi)) * G + sex}. R evaluates the
  variables. Factors, ordered ones too, get treatment contrasts; others are refused.
  An outcome of \code{Surv(time, event)} or \code{Surv(entry, exit, event)}, or a \code{Surv} object,
  gives proportional hazards. It may have \code{strata()}, and takes no \code{family}.}
\item{data}{A data frame with one row for each visit. Incomplete rows are dropped.
  Without it, as inside \code{with()}, the variables are taken from around the call.}
\item{groups, time}{The subject and the order of each row: column names, or vectors.
  Without \code{groups}, each row is a subject. \code{groups = centre/id}, \code{centre + id} and
  \code{c("centre", "id")} name nested groups, of which the outermost are the independent units.}
\item{weights}{Sampling or dropout weights, on any scale: a column name, or a vector.}
\item{family}{\code{gaussian()} with the identity or log link, \code{binomial()} with the logit,
  probit, log or cloglog link, \code{poisson()}, their quasi forms, \code{Gamma("log")},
  \code{mgcv::Tweedie(p)} or \code{"tweedie(1.5)"},
  \code{MASS::negative.binomial(theta)}, or \code{"negative_binomial"} to estimate theta.}
\item{offset, exposure}{Added to the linear predictor, the second after taking its log:
  column names, or vectors. \code{offset()} in the formula works too.}
\item{na.action}{\code{na.omit}, \code{na.exclude} or \code{na.fail}.}
\item{subset}{An expression that selects rows.}
\item{...}{Arguments of the Python model and its fit: \code{cov_struct}, \code{standardize}, \code{quantiles},
  \code{missing}, \code{guard}, \code{loading_test}, \code{bend_level}, \code{degree},
  \code{n_knots}, \code{penalty}, \code{knot_placement}, \code{method}, \code{cov_type}, \code{bic_moments},
  \code{start_params} and \code{maxiter}.}
}
\details{
\code{groups}, \code{time}, \code{weights}, \code{offset} and \code{exposure} may also be expressions in the
data's columns, as in \code{lm}.

The package uses the Python that installed it, unless the environment variable
\env{RETICULATE_PYTHON} names another.
}
\value{
A list of class \code{"fvicm"}, with \code{coefficients}, \code{loadings}, \code{curves},
\code{selection} and more. It can be saved with \code{\link{saveRDS}}.
}
\seealso{\code{\link{diagnose}}, \code{\link{effect}}, \code{\link{predict.fvicm}}, \code{\link{test_linearity}}}
\examples{
if (reticulate::py_module_available("fvicm_sm")) {
  # Simulated data
  data <- data.frame(id = rep(1:100, each = 4), a = runif(400), b = runif(400))
  data$G <- rbinom(100, 2, 0.4)[data$id]
  data$y <- with(data, a + b + (a - b)^2 * G + rnorm(400, sd = 0.2))
  fit <- fvicm(y ~ index(a, b) * G, data, groups = "id")
  print(summary(fit))
  print(test_linearity(fit))
}
}

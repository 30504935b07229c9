"""The whitened, linearised fit. Every estimator, search and test starts from one.

Near a linear predictor eta, the Pearson residuals e change by -S X d when it gains X d, where S is
the diagonal of the rows' `weights`. With L'L the inverse working correlation, that is ordinary
least squares of L e on L S X. Q is an orthonormal basis of L S times the `nuisance` columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns, Tall, dots
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, TINY, combine, inverse_root, row_dots
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Floats

# A subject who alone fixes a parameter has a leverage of 1, and would get an infinite variance.
_MOST_LEVERAGE = 0.999


@dataclass(frozen=True)
class Inherited:
    """An earlier stage's k parameters: their `columns`, (n, k), and subjects' `dfbeta`, (N, k)."""

    columns: Columns
    dfbeta: Floats


@dataclass(frozen=True)
class Linearised:
    """A `sample` at `eta`, (n,), with each row's `deviation`, (n,), which includes the scale.

    The coefficients of the `nuisance`, (n, q), are profiled out. That needs linearity, so with
    one the link stays linearised. Its columns may repeat, but should not be nearly collinear.
    """

    sample: Sample
    eta: Floats
    deviation: Floats
    correlation: Correlation
    dispersion: float
    nuisance: Columns | None = None
    inherited: Inherited | None = None

    @classmethod
    def at(cls, sample: Sample, eta: Floats, n_params: int) -> "Linearised":
        """Estimate the working covariance from the residuals at `eta`."""
        mean = sample.family.mean(eta)
        deviation = sample.deviation(mean)
        residuals = (sample.outcome - mean) / deviation
        correlation = sample.structure.estimate(residuals, sample.clusters, n_params)
        dispersion = sample.family.dispersion(residuals, n_params)
        return cls(sample, eta, deviation * np.sqrt(dispersion), correlation, dispersion)

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor) -> "Linearised":
        return cls.at(sample, predictor.eta, len(predictor.parameters.vector))

    def given(self, *more: Floats | Columns) -> "Linearised":
        """Add columns of the linear predictor to the nuisance."""
        held = [self.nuisance] if self.nuisance else []
        return replace(self, nuisance=Columns.of(self.sample.clusters, *held, *more))

    @property
    def working(self) -> "Linearised":
        return self

    # The rows

    @cached_property
    def weights(self) -> Floats:
        return self.sample.family.slope(self.eta) / self.deviation

    def slope(self, eta: Floats) -> Floats:
        """Return minus the derivative of the residuals with respect to eta."""
        if self.nuisance or self.sample.family.is_identity or eta is self.eta:
            return self.weights
        return self.sample.family.slope(eta) / self.deviation

    def residuals(self, eta: Floats) -> Floats:
        if self.nuisance:
            return self.response - self.weights * (eta - self.sample.offset)
        return (self.sample.outcome - self.sample.family.mean(eta)) / self.deviation

    @cached_property
    def response(self) -> Floats:
        """The working response, e + S (eta - offset)."""
        residuals = (self.sample.outcome - self.sample.family.mean(self.eta)) / self.deviation
        return residuals + self.weights * (self.eta - self.sample.offset)

    def whiten(self, values: Tall) -> Tall:
        return self._within(self.correlation.whiten, values)

    def unwhiten(self, values: Tall) -> Tall:
        """Multiply by S L', which takes whitened residuals to the scores of the rows' eta."""
        return self._within(self.correlation.whiten_transposed, values) * self.weights

    def solve(self, values: Tall) -> Tall:
        return self._within(self.correlation.solve, values)

    def _within(self, function: Callable[[Floats, Clusters], Floats], values: Tall) -> Tall:
        if isinstance(values, Columns):
            return values.map(function)
        return function(values, self.sample.clusters)

    # Projection. Arguments are on the residuals' scale.

    @cached_property
    def _rotation(self) -> Floats:
        """W, such that Q = L S nuisance W."""
        scaled = self._nuisance * self.weights
        return inverse_root(scaled.dot(self.solve(scaled)))

    @property
    def _nuisance(self) -> Columns:
        return self.nuisance or Columns.of(self.sample.clusters, self.sample.linear[:, :0])

    def _coefficients(self, weighed: Tall) -> Floats:
        return self._rotation @ (self._rotation.T @ self._nuisance.dot(weighed * self.weights))

    def explained(self, values: Tall) -> Tall:
        """Return the nuisance's generalised least-squares fit to `values`, on eta's scale."""
        return self._nuisance @ self._coefficients(self.solve(values))

    def remainder(self, values: Tall) -> Tall:
        return values - self.explained(values) * self.weights if self.nuisance else values

    def blind(self, instruments: Columns) -> Columns:
        """Make instruments orthogonal to the nuisance, whose coefficients then cannot move them."""
        if not self.nuisance:
            return instruments
        return instruments - self.solve(
            self.nuisance @ self._coefficients(instruments) * self.weights
        )

    @property
    def hat_factors(self) -> tuple[Columns, Columns]:
        """J and P, (n, q), such that the nuisance's hat matrix is J P'."""
        scaled = self._nuisance * self.weights
        return scaled, self.solve(scaled @ (self._rotation @ self._rotation.T))

    # The GEE's quadratic form e'W e, with W = L'(I - QQ')L

    def root(self, values: Tall) -> Tall:
        return self.whiten(self.remainder(values))

    def weigh(self, values: Tall) -> Tall:
        return self.solve(self.remainder(values))

    def products(self, columns: Columns, weighed: Floats) -> tuple[Floats, Floats]:
        """Return X'W X and X' weighed."""
        solved = self.solve(columns)
        pairs = [(self.nuisance, solved * self.weights)] if self.nuisance else []
        gram, cross, *overlaps = dots((columns, solved), (columns, weighed), *pairs)
        for overlap in overlaps:
            gram -= (explained := self._rotation.T @ overlap).T @ explained
        return gram, cross

    def normal_equations(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return both sides for the regression of the response on columns of eta."""
        return self.products(columns * self.weights, self.weigh(self.response))

    # Scores. Residuals are whitened and orthogonal to Q.

    @cached_property
    def errors(self) -> Floats:
        """What the nuisance leaves of the response: (I - QQ') L response."""
        return self.root(self.response)

    @property
    def basis(self) -> Columns:
        """Q."""
        return self.whiten(self._nuisance @ self._rotation * self.weights)

    @cached_property
    def basis_array(self) -> Floats:
        return np.ascontiguousarray(self.basis.array())

    def scorer(self, residuals: Floats) -> Callable[[Columns], Floats]:
        """Return the map from columns of eta, (n, T), to the subjects' scores for them, (N, T).

        With C = L S X, subject i's is C_i' r_i - (Q'C)' Q_i' r_i. That is set to zero for a column
        that adds nothing to the nuisance.
        """
        by_row = self.unwhiten(residuals)
        of_nuisance = (self._nuisance * by_row).by_subject()

        def scores(columns: Columns) -> Floats:
            whole = (columns * by_row).by_subject()
            rest = whole - combine(
                of_nuisance, self._coefficients(self.solve(columns * self.weights))
            )
            rest[:, row_dots(rest.T, rest.T) <= NOTHING_LEFT * row_dots(whole.T, whole.T)] = 0
            return rest

        return scores

    def project(self, columns: Floats) -> Floats:
        """Return (I - QQ') L S x for a batch of columns of eta, each in a row: (..., n)."""
        flat = (columns * self.weights).reshape(-1, columns.shape[-1])
        whitened = self.whiten(flat.T).T
        whitened -= (whitened @ self.basis_array) @ self.basis_array.T
        return whitened.reshape(columns.shape)

    def variance(self, columns: Floats, residuals: Floats, fitted: Floats, power: int) -> Floats:
        """Return the variances, (B,), of the scores c'r of a batch of projected `columns`, (B, n).

        The `residuals` lack the orthonormal `fitted`, (B, k, n), too. With F both that and Q,

            the sum over subjects of (c_i' r_i / (1 - h_i)^(power / 2) - c'E d_i)^2,

        where h_i = |F_i' c_i|^2 / |c_i|^2, and E and d_i are the inherited columns and dfbeta.
        """
        clusters = self.sample.clusters
        overlap = clusters.cross(columns.T, self.basis_array)
        lost = row_dots(overlap, overlap) + np.sum(
            clusters.sum((fitted * columns[:, None]).T) ** 2, 1
        )
        leverage = np.minimum(lost / (clusters.sum(columns.T**2) + TINY), _MOST_LEVERAGE)
        scores = clusters.sum((columns * residuals).T) / (1 - leverage) ** (power / 2)
        if self.inherited:
            earlier = self.whiten(self.inherited.columns * self.weights)
            scores -= self.inherited.dfbeta @ earlier.dot(columns.T)
        return row_dots(scores.T, scores.T) + TINY

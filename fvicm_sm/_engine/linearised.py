"""The whitened, linearised fit. Every estimator, search and test starts from one.

Near a linear predictor eta, the Pearson residuals e change by -S X d when it gains X d, where S is
the diagonal of the rows' `root_weights`. With L'L the inverse working correlation, that is
ordinary least squares of L e on L S X.

Q is an orthonormal basis of L S times the `nuisance` columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from fvicm_sm._engine.algebra import linalg
from fvicm_sm._engine.algebra.clusters import Clusters, Selection
from fvicm_sm._engine.algebra.columns import Columns, Stored, Tall
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, TINY, combine, row_dots, scale_rows
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.grams import bordered, gram_by_parts
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Floats

# A subject who alone fixes a parameter has a leverage of 1, and would get an infinite variance.
MOST_LEVERAGE = 0.999
# Taylor's coefficients of (1 - h)^(-1/2). Unlike the function, they stay finite at h = 1.
_INVERSE_ROOT = (1 / 2, 3 / 8, 5 / 16)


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

    If the subjects were drawn with some `chances`, (N,), and their rows weigh 1 / chance, a score's
    square would weigh 1 / chance twice. Variances undo one of the two.
    """

    sample: Sample
    eta: Floats
    deviation: Floats
    correlation: Correlation
    dispersion: float
    nuisance: Columns | None = None
    inherited: Inherited | None = None
    chances: Floats | None = None

    @classmethod
    def from_eta(cls, sample: Sample, eta: Floats, n_params: int) -> "Linearised":
        """Estimate the working covariance from the residuals at `eta`."""
        mean = sample.family.mean(eta)
        deviation = sample.deviation(mean)
        residuals = (sample.outcome - mean) / deviation
        correlation = sample.structure.estimate(residuals, sample.clusters, n_params)
        dispersion = sample.family.dispersion(residuals, n_params, mean)
        return cls(sample, eta, deviation * np.sqrt(dispersion), correlation, dispersion)

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor) -> "Linearised":
        return cls.from_eta(sample, predictor.eta, len(predictor.parameters.vector))

    def with_nuisance(self, *more: Floats | Columns) -> "Linearised":
        """Add columns of the linear predictor to the nuisance."""
        held = [self.nuisance] if self.nuisance else []
        wider = replace(self, nuisance=Columns.of(self.sample.clusters, *held, *more))
        if "_gram" in vars(self) and more:
            border = self.sample.columns(*more)
            vars(wider)["_gram"] = bordered(
                self._gram, wider._nuisance, border, self.root_weights, self.correlation
            )
        return wider

    @property
    def working(self) -> "Linearised":
        return self

    @property
    def n_units(self) -> float:
        """What cross-validation would leave out: for a sum of squares, rows.

        Pieces of follow-up count by their squares, so that GCV takes the scale for 1, as it is.
        """
        if self.sample.family.is_survival:
            return max(float(np.sum(self.residuals(self.eta) ** 2)), len(self.eta))
        return len(self.eta)

    # The rows

    @cached_property
    def root_weights(self) -> Floats:
        """The square roots of the working weights of iteratively reweighted least squares."""
        return self.sample.family.mean_derivative(self.eta) / self.deviation

    def root_weights_at(self, eta: Floats) -> Floats:
        """Return minus the derivative of the residuals with respect to eta."""
        if self.nuisance or self.sample.family.is_identity or eta is self.eta:
            return self.root_weights
        return self.sample.family.mean_derivative(eta) / self.deviation

    def residuals(self, eta: Floats) -> Floats:
        if self.nuisance:
            return self.response - self.root_weights * (eta - self.sample.offset)
        return (self.sample.outcome - self.sample.family.mean(eta)) / self.deviation

    @cached_property
    def response(self) -> Floats:
        """The working response, e + S (eta - offset)."""
        residuals = (self.sample.outcome - self.sample.family.mean(self.eta)) / self.deviation
        return residuals + self.root_weights * (self.eta - self.sample.offset)

    def whiten(self, values: Tall) -> Tall:
        return self._within(self.correlation.whiten, values)

    def unwhiten(self, values: Floats) -> Floats:
        """Multiply by S L', which takes whitened residuals to the scores of the rows' eta."""
        return scale_rows(
            self._within(self.correlation.whiten_transposed, values), self.root_weights
        )

    def solve(self, values: Tall) -> Tall:
        """Multiply by the inverse working correlation."""
        return self._within(self.correlation.solve, values)

    def _within(self, function: Callable[[Floats, Clusters], Floats], values: Tall) -> Tall:
        if isinstance(values, Columns):
            return values.map(function)
        return function(values, self.sample.clusters)

    # Projection. Arguments are on the residuals' scale.

    @cached_property
    def _rotation(self) -> Floats:
        """W, such that Q = L S nuisance W."""
        if len(self.sample.clusters.blocks) > 1:
            return linalg.inverse_root(self._gram)
        return linalg.inverse_root(replace(self, nuisance=None).gram(self._scaled_nuisance))

    @cached_property
    def _gram(self) -> Floats:
        """That of a nuisance of several blocks. A model with more nuisance builds on it."""
        return gram_by_parts(self._nuisance, self.root_weights, self.correlation)

    @cached_property
    def _scaled_nuisance(self) -> Columns:
        return self._nuisance * self.root_weights

    @property
    def _nuisance(self) -> Columns:
        return self.nuisance or self.sample.columns(self.sample.linear[:, :0])

    @cached_property
    def _solved_nuisance(self) -> Columns:
        return self.solve(self._scaled_nuisance)

    def _overlap(self, values: Tall) -> tuple[Columns, Tall]:
        """Return two factors of nuisance' S R^-1 values. With one block, the first is kept."""
        if len(self.sample.clusters.blocks) == 1:
            return self._solved_nuisance, values
        return self._nuisance, self.solve(values) * self.root_weights

    def coefficients(self, values: Tall) -> Floats:
        """Return the generalised least-squares coefficients of `values` on the nuisance."""
        return self._rotation @ (self._rotation.T @ Columns.dot(*self._overlap(values)))

    def remainder(self, values: Tall) -> Tall:
        """Return the residuals of `values` from their regression on the nuisance."""
        if not self.nuisance:
            return values
        return values - self.nuisance @ self.coefficients(values) * self.root_weights

    def orthogonalise(self, instruments: Columns) -> Columns:
        """Make instruments orthogonal to the nuisance, whose coefficients then cannot move them."""
        if not self.nuisance:
            return instruments
        overlap = self._rotation.T @ self._nuisance.dot(instruments * self.root_weights)
        return instruments - self.solve(
            self._nuisance @ (self._rotation @ overlap) * self.root_weights
        )

    @property
    def hat_factors(self) -> tuple[Columns, Columns]:
        """J and P, (n, q), such that the nuisance's hat matrix is J P'."""
        return self._scaled_nuisance, self._solved_nuisance @ (self._rotation @ self._rotation.T)

    def hat_factors_of(self, selection: Selection) -> tuple[Columns, Columns]:
        """Return the same for the rows of some subjects."""
        left = self._scaled_nuisance.take(selection)
        return left, left.map(self.correlation.solve) @ (self._rotation @ self._rotation.T)

    @cached_property
    def rough_leverage(self) -> Floats:
        """Each row's leverage in the stored bases of the nuisance, as if rows were independent."""
        parts = self._nuisance.parts
        squares = sum(each.row_squares for each in parts if isinstance(each, Stored))
        return squares * self.root_weights**2 / np.mean(self.root_weights**2)

    def leverage_with(self, predictor: Predictor) -> Floats:
        """Return the diagonal of the hat matrix of the nuisance and some curves: (n,)."""
        curves = self.remainder(predictor.jacobian(self.root_weights).stored()).stored()
        left, right = self.hat_factors
        own = self.sample.clusters.stack(lambda block: row_dots(left[block], right[block]))
        return np.maximum(own, 0) + curves.orthonormal().row_squares

    # The GEE's quadratic form e'W e, with W = L'(I - QQ')L

    def apply_weight_matrix(self, values: Tall) -> Tall:
        """Multiply by W."""
        return self.solve(self.remainder(values))

    def value(self, residuals: Floats) -> float:
        """Return e'W e."""
        total = residuals @ self.solve(residuals)
        if not self.nuisance:
            return float(total)
        explained = self._rotation.T @ Columns.dot(*self._overlap(residuals))
        return float(total - np.vdot(explained, explained))

    def gram(self, columns: Columns) -> Floats:
        """Return X'W X."""
        blocks = self.sample.clusters.blocks
        if not self.nuisance:
            return reduce(np.add, (self.correlation.gram(columns[b], b) for b in blocks))
        left, right = self._overlap(columns)
        parts = [(self.correlation.gram(columns[b], b), left.dot_in(b, right)) for b in blocks]
        whole, overlap = map(sum, zip(*parts, strict=True))
        return whole - linalg.products(self._rotation.T @ overlap)

    def normal_equations(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return both sides for the regression of the response on columns of eta."""
        gram = self.gram((columns * self.root_weights).beside(self.response))
        return gram[:-1, :-1], gram[:-1, -1]

    # Scores. Residuals are whitened and orthogonal to Q.

    @cached_property
    def errors(self) -> Floats:
        """What the nuisance leaves of the response: (I - QQ') L response."""
        return self.whiten(self.remainder(self.response))

    @property
    def basis(self) -> Columns:
        """Q, the orthonormal basis of the whitened nuisance."""
        return self.whiten(self._nuisance @ self._rotation * self.root_weights)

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
            rest = whole - combine(of_nuisance, self.coefficients(columns * self.root_weights))
            rest[:, row_dots(rest.T, rest.T) <= NOTHING_LEFT * row_dots(whole.T, whole.T)] = 0
            return self._for_squaring(rest)

        return scores

    def _for_squaring(self, scores: Floats) -> Floats:
        return scores if self.chances is None else scale_rows(scores, np.sqrt(self.chances))

    def project(self, columns: Floats, multiplier: Floats | float = 1.0) -> Floats:
        """Return (I - QQ') L S x G for a batch of columns x, each in a row: (..., n)."""
        flat = (columns * (self.root_weights * multiplier)).reshape(-1, columns.shape[-1])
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
        own = clusters.sum((fitted * columns[:, None]).T)
        lost = row_dots(overlap, overlap) + np.sum(own**2, axis=1)
        leverage = np.minimum(lost / (clusters.sum(columns.T**2) + TINY), MOST_LEVERAGE)
        scores = clusters.sum((columns * residuals).T) / (1 - leverage) ** (power / 2)
        scores = self._for_squaring(scores)
        if self.inherited:
            earlier = self.whiten(self.inherited.columns * self.root_weights)
            scores -= self.inherited.dfbeta @ earlier.dot(columns.T)
        return row_dots(scores.T, scores.T) + TINY


def unshrunk(errors: Floats, basis: Columns) -> Floats:
    """Undo a fit's shrinkage: (I - Q_i Q_i')^(-1/2) r_i (Bell and McCaffrey 2002)."""

    def of_block(rows: Floats, block: Clusters) -> Floats:
        power = errors[block.rows]
        total = power
        for coefficient in _INVERSE_ROOT:
            power = row_dots(rows, block.expand(block.sum(scale_rows(rows, power))))
            total = total + coefficient * power
        return total

    return basis.map(of_block).array()

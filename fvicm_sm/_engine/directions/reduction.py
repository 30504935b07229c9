"""The reduction in a linearised fit's sum of squares that a curve gives in each of many directions.

With C the curve's projected columns and r the errors, it is r'C (C'C)^-1 C'r. The model's nuisance
must span the curves' constants.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, consecutive, inverse, ridged, row_dots
from fvicm_sm._engine.algebra.polynomials import Monomials, monomials
from fvicm_sm._engine.directions.search import Objective
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.splines import Spline
from fvicm_sm._typing import Floats, Ints

# A turn outward changes nothing, so Marquardt's damping keeps its equations regular.
_DAMPING = 1e-4
# For speed alone.
MAX_MONOMIALS = 700
_BATCH_ELEMENTS = 2**18


@dataclass(frozen=True)
class PolynomialReduction:
    """Each power of an index is a sum of monomials, so no direction needs the rows.

    `gram`, (M, M), and `cross`, (M,), are the normal equations of the monomials of all the terms'
    `bases`, each times its modifier.
    """

    bases: list[Monomials]
    gram: Floats
    cross: Floats

    @classmethod
    def of(cls, model: Linearised, terms: Sequence[Term], degree: int) -> "PolynomialReduction":
        bases = [monomials(term.size, degree) for term in terms]
        parts = []
        for basis, term in zip(bases, terms, strict=True):
            powers = Columns.apply(model.sample.clusters, basis, term.exposures)
            parts.append(powers * (term.multiplier * model.root_weights))
        gram = model.gram(model.sample.columns(*parts, model.response))
        return cls(bases, gram[:-1, :-1], gram[:-1, -1])

    @cached_property
    def _layout(self) -> list[tuple[Monomials, slice, slice]]:
        """Each basis, with its coordinates in a point and its monomials."""
        counts, sizes = zip(*(basis.exponents.shape for basis in self.bases), strict=True)
        return list(zip(self.bases, consecutive(sizes), consecutive(counts), strict=True))

    @cached_property
    def _in_power(self) -> Floats:
        """1 where a monomial belongs to each term's each power: (K, M)."""
        counts = np.concatenate([np.bincount(basis.degrees)[1:] for basis in self.bases])
        return np.repeat(np.eye(len(counts)), counts, axis=1)

    def _times_gram(self, columns: Floats) -> Floats:
        return (columns.reshape(-1, len(self.gram)) @ self.gram).reshape(columns.shape)

    def _fit(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the reductions, the Jacobians, and the residuals' products with the monomials.

        A Jacobian, (K + P, M), has the monomials' coefficients in each power, and then in m'(u)
        times the exposures' part across b.
        """
        size = len(self._in_power)
        count = len(points)
        jacobian = np.zeros((count, size + points.shape[1], len(self.gram)))
        expansions = np.hstack([basis.of_powers(points[:, own]) for basis, own, _ in self._layout])
        jacobian[:, :size] = powers = expansions[:, None] * self._in_power
        gram_powers = self._times_gram(powers)
        scores = powers @ self.cross
        coefficients = np.linalg.solve(
            ridged(gram_powers @ powers.swapaxes(1, 2)), scores[..., None]
        )
        by_term = coefficients.reshape(count, len(self.bases), -1)
        for number, (basis, coordinates, own) in enumerate(self._layout):
            slopes = basis.of_slope(expansions[:, own], by_term[:, number])
            b = points[:, None, coordinates]
            jacobian[:, size:][:, coordinates, own] = slopes - b.swapaxes(1, 2) * (b @ slopes)
        residual_products = self.cross[:, None] - gram_powers.swapaxes(1, 2) @ coefficients
        return row_dots(scores, coefficients[..., 0]), jacobian, residual_products

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        values, jacobian, residual_products = self._fit(points)
        return values, 2 * (jacobian[:, len(self._in_power) :] @ residual_products)[..., 0]

    def gauss_newton(self, rows: Ints, points: Floats) -> tuple[Floats, Floats]:
        """Propose Levenberg-Marquardt steps: the regression of the residuals on the Jacobians."""
        values, jacobian, residual_products = self._fit(points)
        size = len(self._in_power)
        damping = np.where(np.arange(jacobian.shape[1]) < size, NOTHING_LEFT, _DAMPING)
        information = ridged(self._times_gram(jacobian) @ jacobian.swapaxes(1, 2), damping)
        return values, np.linalg.solve(information, jacobian @ residual_products)[:, size:, 0]

    def trend(self) -> Floats:
        """Return the slopes, (P,), of straight lines for all the terms."""
        linear = np.concatenate([basis.degrees for basis in self.bases]) == 1
        return inverse(self.gram[linear][:, linear]) @ self.cross[linear]


@dataclass(frozen=True)
class SplineReduction:
    """The same for one `term` and any `spline`, from the rows.

    The knots lie on the index that correlates positively with that of the direction `toward`.
    """

    model: Linearised
    term: Term
    spline: Spline
    toward: Floats

    @property
    def n_columns(self) -> int:
        return self.spline.shape.n_coefficients - 1

    @property
    def n_monomials(self) -> int:
        return comb(self.term.size + self.spline.degree, self.spline.degree)

    def quickest(self) -> Objective:
        """Return the polynomial form of this reduction, if it has one that is cheaper."""
        degree, n_knots = self.spline.shape
        if n_knots or self.n_monomials > MAX_MONOMIALS:
            return self
        return PolynomialReduction.of(self.model, [self.term], degree)

    def signs(self, directions: Floats) -> Floats:
        # The margin leaves alone a restricted fit that stopped where the correlation is zero.
        return np.where(directions @ self.toward < -1e-9, -1, 1)[:, None]

    def batches(self, count: int, width: int) -> Iterator[slice]:
        """Split work on `width` columns a direction, so that its arrays stay near the cache."""
        size = max(_BATCH_ELEMENTS // (width * len(self.term.multiplier)), 1)
        return (slice(first, first + size) for first in range(0, count, size))

    def fit(self, directions: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each direction's projected columns, (B, K, n), residuals and G m'(u), (B, n)."""
        signs = self.signs(directions)
        errors = self.model.errors
        indices = (signs * directions) @ self.term.exposures.T
        basis, slopes = (
            self.spline.basis(indices.ravel(), order).T[1:].reshape(-1, *indices.shape)
            for order in (0, 1)
        )
        columns = self.model.project(basis, self.term.multiplier).swapaxes(0, 1)
        grams = ridged(columns @ columns.swapaxes(1, 2))
        coefficients = np.linalg.solve(grams, (columns @ errors)[..., None]).swapaxes(1, 2)
        slopes = (coefficients @ slopes.swapaxes(0, 1))[:, 0] * signs * self.term.multiplier
        return columns, errors - (coefficients @ columns)[:, 0], slopes

    def __call__(self, directions: Floats) -> tuple[Floats, Floats]:
        reductions = np.empty(len(directions))
        gradients = np.empty(directions.shape)
        for some in self.batches(len(directions), self.n_columns):
            _, residuals, slopes = self.fit(directions[some])
            reductions[some] = (self.model.errors - residuals) @ self.model.errors
            row_scores = self.model.unwhiten(residuals.T).T
            gradients[some] = 2 * (row_scores * slopes) @ self.term.exposures
        return reductions, gradients

"""Estimating equations Z'e = 0 with instruments Z, and the quadratic inference function."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns, Tall, dots
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, inverse_root, row_dots
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Term
from fvicm_sm._typing import Floats

# A moment that rests on one subject has no variance.
# This share of the median makes it a constraint.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Instrumented:
    """The form |(Z B)' e|^2 in the `working` model's residuals.

    The `instruments` Z are (n, m), and the `rotation` B is (m, r).
    """

    working: Linearised
    instruments: Columns
    rotation: Floats

    @property
    def rank(self) -> int:
        return self.rotation.shape[1]

    def root(self, values: Floats | Columns) -> Floats:
        return self.rotation.T @ self.instruments.dot(values)

    def weigh(self, values: Tall) -> Tall:
        return self.instruments @ (self.rotation @ self.root(values))

    def products(self, columns: Columns, weighed: Floats) -> tuple[Floats, Floats]:
        """Return X'W X and X' weighed."""
        equations, cross = dots((self.instruments, columns), (columns, weighed))
        rooted = self.rotation.T @ equations
        return rooted.T @ rooted, cross


class Moments(Instrumented):
    """The QIF g'C^-1 g, with g = Z'e and C = the sum of g_i g_i' over subjects, Z and C frozen."""

    @classmethod
    def of(cls, working: Linearised, predictor: Predictor, terms: Sequence[Term] = ()) -> "Moments":
        """Z spans the Jacobian J and M2 J. J has the multipliers of the `terms`, if any."""
        instruments = predictor.jacobian(working.weights, terms).orthonormal()
        if working.sample.has_neighbours:
            instruments = instruments.beside(instruments.map(working.correlation.neighbours))
        instruments = working.blind(instruments).stored()
        # Moments that repeat others are what makes C singular; they drop out here.
        basis = inverse_root(instruments.dot(instruments), NOTHING_LEFT)
        residuals = working.remainder(working.residuals(predictor.eta))
        scores = (instruments * residuals).by_subject() @ basis
        squares = scores.T @ scores
        if working.nuisance:
            # Curves pass through an outlying row, whose moments would seem to have no variance.
            lost = _leverage(working, predictor) * np.mean(residuals**2)
            squares += basis.T @ instruments.dot(instruments * lost) @ basis
        variances, axes = np.linalg.eigh(squares)
        floor = _LEAST_VARIANCE * max(variances[len(variances) // 2], _LEAST_VARIANCE)
        return cls(working, instruments, basis @ axes / np.sqrt(np.maximum(variances, floor)))


def _leverage(working: Linearised, predictor: Predictor) -> Floats:
    curves = working.remainder(predictor.jacobian(working.weights)).orthonormal()
    left, right = working.hat_factors
    return predictor.data.clusters.stack(
        lambda b: np.maximum(row_dots(left[b], right[b]), 0) + row_dots(curves[b], curves[b])
    )

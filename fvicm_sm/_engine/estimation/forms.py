"""The quadratic forms e'W e in the Pearson residuals that the estimators minimise.

A GEE's is its `Linearised` model's own, and the others come from estimating equations Z'e = 0. All
are on the scale of a chi-squared statistic, so a penalty means the same under each.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns, Tall
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, inverse_root
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Predictors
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

    @property
    def n_units(self) -> int:
        """What cross-validation would leave out: for equations, subjects."""
        return len(self.working.sample.clusters)

    def root(self, values: Floats | Columns) -> Floats:
        """Return (Z B)' values, whose squared length is the form."""
        return self.rotation.T @ self.instruments.dot(values)

    def apply_weight_matrix(self, values: Tall) -> Tall:
        return self.instruments @ (self.rotation @ self.root(values))

    def value(self, residuals: Floats) -> float:
        rooted = self.root(residuals)
        return float(rooted @ rooted)

    def gram(self, columns: Columns) -> Floats:
        rooted = self.root(columns)
        return rooted.T @ rooted


class Moments(Instrumented):
    """The QIF g'C^-1 g, with g = Z'e and C = the sum of g_i g_i' over subjects, Z and C frozen."""

    @classmethod
    def of(
        cls, working: Linearised, predictor: Predictor, adjusted: Predictors | None = None
    ) -> "Moments":
        """Z spans the Jacobian J and M2 J. J is made from the `adjusted` data, if there is any."""
        jacobian = predictor.jacobian(working.root_weights, adjusted)
        if (
            working.sample.is_large
        ):  # only an outlying row's leverage matters, and a rough one shows it
            instruments = jacobian.stored_basis()
            leverage = (
                np.minimum(working.rough_leverage + instruments.row_squares, 1)
                if working.nuisance
                else None
            )
        else:
            instruments = jacobian.orthonormal()
            leverage = working.leverage_with(predictor) if working.nuisance else None
        if working.sample.has_neighbours:
            instruments = instruments.beside(instruments.map(working.correlation.neighbours))
        instruments = working.orthogonalise(instruments).stored()
        # Moments that repeat others are what makes C singular; they drop out here.
        basis = inverse_root(instruments.dot(instruments), NOTHING_LEFT)
        residuals = working.remainder(working.residuals(predictor.eta))
        by_row = instruments * residuals
        scores = (block.sum(by_row[block]) @ basis for block in working.sample.clusters.blocks)
        squares = reduce(np.add, (each.T @ each for each in scores))
        if leverage is not None:
            # Curves pass through an outlying row, whose moments would seem to have no variance.
            # So C regains each row's leverage times the mean squared residual.
            lost = leverage * np.mean(residuals**2)
            squares += basis.T @ instruments.dot(instruments * lost) @ basis
        variances, axes = np.linalg.eigh(squares)
        floor = _LEAST_VARIANCE * max(variances[len(variances) // 2], _LEAST_VARIANCE)
        return cls(working, instruments, basis @ axes / np.sqrt(np.maximum(variances, floor)))


Weighting = Linearised | Instrumented


def quadratic_form(predictor: Predictor, weighting: Weighting) -> float:
    return weighting.value(weighting.working.residuals(predictor.eta))


@dataclass(frozen=True)
class Expansion:
    """The form's Gauss-Newton expansion at a `predictor`: value - 2 score' d + d' information d."""

    predictor: Predictor
    weighting: Weighting
    value: float
    score: Floats
    information: Floats

    @classmethod
    def of(cls, predictor: Predictor, weighting: Weighting) -> "Expansion":
        jacobian = predictor.jacobian(weighting.working.root_weights_at(predictor.eta))
        gram = weighting.gram(jacobian.beside(weighting.working.residuals(predictor.eta)))
        return cls(predictor, weighting, float(gram[-1, -1]), gram[:-1, -1], gram[:-1, :-1])

"""The quadratic forms in the Pearson residuals that the estimators minimise.

Each is frozen at one value of the linear predictor. All are on the scale of a
chi-squared statistic, so a penalty means the same under each.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.linalg import (
    combine,
    inverse_root,
    join,
    long_product,
    orthonormal_remainder,
    products,
    scale_rows,
)
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Weighting(ABC):
    """The form |T e|^2, where e = (outcome - mean) / `deviation`."""

    sample: Sample
    deviation: Floats

    @abstractmethod
    def root(self, values: Floats) -> Floats:
        """Multiply by T."""

    @abstractmethod
    def weigh(self, values: Floats) -> Floats:
        """Multiply by T'T."""

    def gram(self, columns: Floats) -> Floats:
        """Return the products of T times the columns."""
        rooted = self.root(columns)
        return products(rooted)

    def residuals(self, eta: Floats) -> Floats:
        return (self.sample.outcome - self.sample.family.mean(eta)) / self.deviation

    def slope(self, eta: Floats) -> Floats:
        """Return minus the derivative of the residuals with respect to eta."""
        return self.sample.family.slope(eta) / self.deviation

    def value(self, eta: Floats) -> float:
        rooted = self.root(self.residuals(eta))
        return float(rooted @ rooted)


@dataclass(frozen=True)
class WorkingCovariance(Weighting):
    """The weights of a GEE: `deviation` includes the scale, and T whitens."""

    correlation: Correlation
    dispersion: float

    @classmethod
    def at(cls, sample: Sample, eta: Floats, n_params: int) -> "WorkingCovariance":
        mean = sample.family.mean(eta)
        deviation = sample.deviation(mean)
        residuals = (sample.outcome - mean) / deviation
        correlation = sample.structure.estimate(sample.clusters, residuals, n_params)
        dispersion = sample.family.dispersion(residuals, n_params)
        return cls(sample, deviation * np.sqrt(dispersion), correlation, dispersion)

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor) -> "WorkingCovariance":
        return cls.at(sample, predictor.eta, len(predictor.parameters.vector))

    def root(self, values: Floats) -> Floats:
        return self.correlation.whiten(values)

    def weigh(self, values: Floats) -> Floats:
        return self.correlation.solve(values)

    def gram(self, columns: Floats) -> Floats:
        return self.correlation.gram(columns)


@dataclass(frozen=True)
class Instrumented(Weighting):
    """The squared length of r estimating equations: (`instruments` `rotation`)' e.

    The two are (n, m) and (m, r). Their product is never formed, which spares a pass over the rows.
    """

    instruments: Floats
    rotation: Floats

    @property
    def rank(self) -> int:
        return self.rotation.shape[1]

    def root(self, values: Floats) -> Floats:
        return self.rotation.T @ long_product(self.instruments.T, values)

    def weigh(self, values: Floats) -> Floats:
        return combine(self.instruments, self.rotation @ self.root(values))


class Moments(Instrumented):
    """The quadratic inference function, with its derivative matrix and C frozen.

    The rotation makes C, the sum of squares of the subjects' moments, the identity.
    """

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor) -> "Moments":
        mean = sample.family.mean(predictor.eta)
        deviation = sample.deviation(mean)
        jacobian = predictor.jacobian(sample.family.slope(predictor.eta) / deviation)
        residuals = (sample.outcome - mean) / deviation
        return cls.at(sample, deviation, qif_instruments(sample, jacobian), residuals)

    @classmethod
    def at(
        cls,
        sample: Sample,
        deviation: Floats,
        instruments: Floats,
        residuals: Floats,
        lost: Floats | None = None,
    ) -> "Moments":
        """`lost`, (n,), is the variance that fitting took from each residual, which C regains."""
        scores = sample.clusters.sum(scale_rows(instruments, residuals))
        squares = products(scores)
        if lost is not None:
            squares += products(scale_rows(instruments, np.sqrt(lost)))
        variances, axes = np.linalg.eigh(squares)
        # A moment that rests on one subject has no variance: keep it, as a constraint.
        floor = max(1e-8 * variances[len(variances) // 2], 1e-14)
        return cls(sample, deviation, instruments, axes / np.sqrt(np.maximum(variances, floor)))


def qif_instruments(sample: Sample, jacobian: Floats) -> Floats:
    """Return an orthonormal basis of the derivative matrix and M2 times it."""
    first = combine(jacobian, inverse_root(products(jacobian)))
    if not sample.has_neighbours:
        return first
    # Moments that repeat others are what makes C singular; they drop out here.
    neighbours = sample.structure(sample.clusters).neighbours(first)
    return join(first, orthonormal_remainder(neighbours, first))

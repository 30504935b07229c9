"""A straight line's loadings are its slopes over their length, so they need no search."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import inverse
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._limits import normal_quantile
from fvicm_sm._typing import Floats

# Points on a circle, with the four where a coordinate is extreme.
_ANGLES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)


def slopes_gradient(fitted: Fitted, curve_number: int) -> Floats:
    """Return the gradient, (p, k), of a line's slopes, in units that make them its loadings."""
    curve = fitted.curves[curve_number]
    values, gradient = fitted.curves[curve_number].coefficients()
    return curve.loadings_gradient + np.outer(curve.loadings, gradient[1] / (values[1] or 1e-100))


@dataclass(frozen=True)
class LineSlopes:
    """Estimates that are about normal: `values`, (p,), and their `covariance`."""

    values: Floats
    covariance: Floats

    @classmethod
    def of(cls, fitted: Fitted, curve_number: int) -> "LineSlopes":
        gradient = slopes_gradient(fitted, curve_number)
        return cls(
            fitted.curves[curve_number].loadings, gradient @ fitted.fit.covariance @ gradient.T
        )

    @property
    def chi_squared(self) -> float:
        """Wald's statistic for a flat line."""
        return float(self.values @ inverse(self.covariance) @ self.values)

    @property
    def pvalues(self) -> Floats:
        """A loading is zero if and only if its slope is."""
        return 2 * special.ndtr(-np.abs(self.values) / np.sqrt(self.covariance.diagonal()))

    def limits(self, alpha: float) -> Floats:
        return self.fieller_limits(np.full(len(self.values), normal_quantile(alpha)))

    def fieller_limits(self, critical: Floats) -> Floats:
        """Return each loading's limits, (p, 2), for its z, as Fieller's theorem gives a ratio's.

        Loading j is s / sqrt(s^2 + r^2), for its slope s and the length r of the others. Their
        estimates S and R are about normal, but noise across the others adds its variance to R^2.
        The interval spans the loadings on the ellipse of z standard errors around (S, R).
        """
        limits = []
        circle = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
        for own, z in zip(np.eye(len(self.values)), critical, strict=True):
            others = self.values * (1 - own)
            axes = np.array([own, others / (np.linalg.norm(others) or 1)])
            (of_slope, shared), (_, of_length) = axes @ self.covariance @ axes.T
            across = np.trace(self.covariance) - of_slope - of_length
            unshared = max(of_length - shared**2 / of_slope, 0)
            root = np.array([[of_slope, 0], [shared, np.sqrt(unshared * of_slope)]])
            slope, length = (axes @ self.values)[:, None] + z * root @ circle / np.sqrt(of_slope)
            angles = np.arctan2(slope, np.sqrt(np.maximum(np.maximum(length, 0) ** 2 - across, 0)))
            limits.append(np.sin([angles.min(), angles.max()]))
        estimates = self.values[:, None]
        return np.sort(np.hstack([limits, estimates]))[:, [0, -1]]

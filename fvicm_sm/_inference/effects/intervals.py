"""Intervals that allow for the selection of a curve's size and direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import TINY, row_dots
from fvicm_sm._engine.directions.bound import search_quantile
from fvicm_sm._engine.fit import Fit
from fvicm_sm._fitted.findings import Contrast
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._limits import normal_quantile
from fvicm_sm._typing import Floats

# Beyond this, a p-value underflows.
_LARGEST_Z = 37.0


@dataclass(frozen=True)
class Search:
    """A weakly identified direction, and the `variance`, (m,), that its curve's shape adds.

    The search for a direction inflates the curve's shape, but not its average level. So only the
    shape's error gets the search's critical value, with a `weight` from 0 to 1.
    """

    weight: float
    n_exposures: int
    n_columns: int
    variance: Floats


@dataclass(frozen=True)
class Intervals:
    """m `estimates`, and their intervals' `centres`, which are the wider model's estimates.

    `gradient`, (m, k + q), and `covariance` are for the coordinates of that wider model.
    `omitted`, (m,), is the squared bias from detail that the splines leave out.
    """

    estimates: Floats
    centres: Floats
    gradient: Floats
    covariance: Floats
    omitted: Floats
    searches: tuple[Search, ...] = ()

    @classmethod
    def of(cls, fit: Fit, found: Contrast) -> "Intervals":
        if fit.wider is None or found.squares is None:
            return cls(found.values, found.values, found.gradient, fit.covariance, found.omitted)
        gradient = np.hstack([found.gradient, found.squares])
        centres = found.values + gradient @ fit.wider.step
        return cls(found.values, centres, gradient, fit.wider.covariance, found.omitted)

    @property
    def variance(self) -> Floats:
        return np.maximum(row_dots(self.gradient @ self.covariance, self.gradient), 0)

    def _half_widths(self, critical: Any, alpha: Any) -> Floats:
        """Return the root of z^2 (variance + omitted) + the sum of (w^2 - z^2) shape's variance.

        w goes from the `critical` value z to the search's as its weight goes from 0 to 1.
        """
        squared = critical**2 * (self.variance + self.omitted)
        for each in self.searches:
            searched = np.sqrt(search_quantile(alpha, each.n_exposures, each.n_columns))
            widened = critical + each.weight * np.maximum(searched - critical, 0)
            squared = squared + (widened**2 - critical**2) * each.variance
        return np.sqrt(squared)

    def limits(self, alpha: float, critical: float = 0.0) -> Floats:
        """Return intervals, (m, 2), about the centres, stretched to hold the estimates."""
        half = self._half_widths(max(critical, normal_quantile(alpha)), alpha)
        return np.sort([self.centres - half, self.estimates, self.centres + half], axis=0)[[0, 2]].T

    @property
    def pvalues(self) -> Floats:
        """The alpha at which each interval just reaches zero."""
        distance = np.where(self.estimates * self.centres > 0, np.abs(self.centres), 0)
        high = distance / np.sqrt(self.variance + self.omitted + TINY)
        if self.searches:
            low = np.zeros(len(high))
            high = np.minimum(high, _LARGEST_Z)
            for _ in range(50):  # bisection, for all the rows at once
                z = (low + high) / 2
                reaches = self._half_widths(z, 2 * special.ndtr(-z)) >= distance
                low = np.where(reaches, low, z)
                high = np.where(reaches, z, high)
        return 2 * special.ndtr(-high)


def typical_indices(fitted: Fitted, curve_number: int) -> Floats:
    """Return values of the engine's index over which a curve's level is its average."""
    return np.clip(special.ndtri(np.linspace(0.025, 0.975, 20)), *fitted.ranges[curve_number])


def share_of_bias(fit: Fit, curve_number: int) -> float:
    """Estimate how much of the squared gap to the largest candidate is not noise.

    Its further parameters would lower Q by their number on average if they were all zero.
    The joint fit keeps the paper's pointwise band, which allows for none.
    """
    rows = [row for row in fit.candidates if row.curve == curve_number]
    options = fit.options
    if (
        not rows
        or not options.guard
        or options.bic_moments == "own"
        or fit.is_selected_line(curve_number)
    ):
        return 0.0
    chosen = next(row for row in rows if (row.degree, row.n_knots) == fit.shapes[curve_number])
    decrease = chosen.qif - rows[-1].qif
    expected = rows[-1].n_params - chosen.n_params
    return 1 - expected / decrease if decrease > expected else 0.0

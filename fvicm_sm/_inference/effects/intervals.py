"""The half-widths of intervals that hold though a curve's size and direction were chosen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import row_dots
from fvicm_sm._engine.directions.bound import search_quantile
from fvicm_sm._engine.fit import Fit
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._typing import Floats

_LARGEST_Z = 37.0


@dataclass(frozen=True)
class Search:
    """A direction that is in `doubt`, and the `variance`, (m,), that comes from its curve's shape.

    The search for a direction inflates the curve's shape, but not its average level. So only the
    shape's error gets the search's critical value.
    """

    doubt: float
    n_exposures: int
    n_columns: int
    variance: Floats


@dataclass(frozen=True)
class Margin:
    """`squared_error`, (m,), is the variance plus the squared bias that the splines omit."""

    squared_error: Floats
    searches: list[Search]

    def __call__(self, critical: Any, alpha: Any) -> Floats:
        squared = critical**2 * self.squared_error
        for each in self.searches:
            searched = np.sqrt(search_quantile(alpha, each.n_exposures, each.n_columns))
            widened = critical + each.doubt * np.maximum(searched - critical, 0)
            squared = squared + (widened**2 - critical**2) * each.variance
        return np.sqrt(squared)

    def pvalues(self, estimates: Floats) -> Floats:
        """Return the alpha at which each interval just reaches zero."""
        high = np.abs(estimates) / np.sqrt(self.squared_error + 1e-300)
        if self.searches:
            low, high = np.zeros(len(estimates)), np.minimum(high, _LARGEST_Z)
            for _ in range(50):
                z = (low + high) / 2
                reaches = self(z, 2 * special.ndtr(-z)) >= np.abs(estimates)
                low, high = np.where(reaches, low, z), np.where(reaches, z, high)
        return 2 * special.ndtr(-high)


@dataclass(frozen=True)
class Corrected:
    """m `estimates`, and the `centres` that they move to once a fit's lines may bend.

    `gradient`, (m, k + q), and `covariance` are for the coordinates of that wider model.
    """

    estimates: Floats
    centres: Floats
    gradient: Floats
    covariance: Floats

    @classmethod
    def of(
        cls, fit: Fit, estimates: Floats, gradient: Floats, squares: Floats | None
    ) -> "Corrected":
        """`gradient`, (m, k), and `squares`, (m, q), are the estimates' derivatives."""
        if fit.wider is None or squares is None:
            return cls(estimates, estimates, gradient, fit.covariance)
        whole = np.hstack([gradient, squares])
        return cls(estimates, estimates + whole @ fit.wider.step, whole, fit.wider.covariance)

    @property
    def variance(self) -> Floats:
        return np.maximum(row_dots(self.gradient @ self.covariance, self.gradient), 0)

    def limits(self, half_widths: Floats) -> tuple[Floats, Floats]:
        """Return intervals about the centres, stretched if need be to hold the estimates."""
        lower, upper = self.centres - half_widths, self.centres + half_widths
        return np.minimum(lower, self.estimates), np.maximum(upper, self.estimates)

    def pvalues(self, margin: Margin) -> Floats:
        """Return the alpha at which each of those intervals just reaches zero."""
        return margin.pvalues(np.where(self.estimates * self.centres > 0, self.centres, 0))


def typical_indices(fitted: Fitted, at: int) -> Floats:
    """Return values of the engine's index over which a curve's level is its average."""
    return np.clip(special.ndtri(np.linspace(0.025, 0.975, 20)), *fitted.ranges[at])


def share_of_bias(fit: Fit, at: int) -> float:
    """Estimate how much of the squared gap to the largest candidate is not noise.

    The joint fit keeps the paper's pointwise band, which allows for none.
    """
    rows = [row for row in fit.candidates if row.curve == at]
    if not (rows and fit.options.guard and fit.options.bic_moments == "common") or fit.has_squares(
        at
    ):
        return 0.0
    chosen = next(row for row in rows if (row.degree, row.n_knots) == fit.shapes[at])
    gain, expected = chosen.qif - rows[-1].qif, rows[-1].n_params - chosen.n_params
    return 1 - expected / gain if gain > expected else 0.0

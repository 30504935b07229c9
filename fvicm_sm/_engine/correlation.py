"""Working correlations R. Each acts on some `clusters`' rows, through their sums or shifts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import products, scale_rows
from fvicm_sm._engine.options import COV_STRUCTS
from fvicm_sm._typing import Floats

# R is singular at rho = 1, and at -1 / (size - 1) if exchangeable. These shares keep clear of both.
_MOST_RHO = 0.999
_LEAST_RHO = 0.95


@dataclass(frozen=True)
class Correlation:
    """Independence, and the base of the other structures."""

    rho: float = 0.0

    @classmethod
    def estimate(cls, residuals: Floats, clusters: Clusters, n_params: int) -> "Correlation":
        """Estimate rho from Pearson residuals by moments."""
        return cls()

    def whiten(self, values: Floats, clusters: Clusters) -> Floats:
        """Multiply by L, where L'L = R^-1."""
        return values

    def whiten_transposed(self, values: Floats, clusters: Clusters) -> Floats:
        return self.whiten(values, clusters)

    def solve(self, values: Floats, clusters: Clusters) -> Floats:
        """Multiply by R^-1."""
        return self.whiten_transposed(self.whiten(values, clusters), clusters)

    def gram(self, columns: Floats, clusters: Clusters) -> Floats:
        """Return X'R^-1 X."""
        return products(self.whiten(columns, clusters))

    def gram_pieces(self, columns: Floats, clusters: Clusters) -> dict[int, Floats]:
        """Return matrices, by keys, from which `from_pieces` gives X'R^-1 X at any rho."""
        return {0: products(columns)}

    def from_pieces(self, pieces: Mapping[int, Floats]) -> Floats:
        return pieces[0]

    def neighbours(self, values: Floats, clusters: Clusters) -> Floats:
        """Multiply by M2, the QIF basis matrix that follows the identity."""
        return np.zeros_like(values)


class Exchangeable(Correlation):
    """One correlation between any two rows of a subject."""

    @classmethod
    def estimate(cls, residuals: Floats, clusters: Clusters, n_params: int) -> Correlation:
        if clusters.common_size == 1:
            return Correlation()
        # The degrees of freedom are those of statsmodels' GEE.
        squares = residuals @ residuals
        totals = clusters.sum(residuals)
        n_pairs = clusters.sizes @ (clusters.sizes - 1) / 2
        if n_pairs <= 2 * n_params or squares == 0:
            return cls()
        covariance = (totals @ totals - squares) / 2 / (n_pairs - n_params)
        rho = covariance * max(len(residuals) - n_params, 1) / squares
        return cls(float(min(max(rho, -_LEAST_RHO / (clusters.sizes[-1] - 1)), _MOST_RHO)))

    def _power(self, exponent: float) -> tuple[float, Callable[[Any], Any]]:
        """For m rows, R's eigenvalue is 1 + (m - 1) rho along the constant, and else 1 - rho."""
        own = (1 - self.rho) ** exponent
        return own, lambda m: ((1 + (m - 1) * self.rho) ** exponent - own) / m

    def whiten(self, values: Floats, clusters: Clusters) -> Floats:
        return clusters.mix(values, *self._power(-0.5))

    def solve(self, values: Floats, clusters: Clusters) -> Floats:
        return clusters.mix(values, *self._power(-1.0))

    def gram(self, columns: Floats, clusters: Clusters) -> Floats:
        own, shared = self._power(-1.0)
        totals = clusters.sum(columns)
        if clusters.common_size:
            return own * products(columns) + shared(clusters.common_size) * products(totals)
        return own * products(columns) + (totals.T * shared(clusters.sizes)) @ totals

    def gram_pieces(self, columns: Floats, clusters: Clusters) -> dict[int, Floats]:
        """Return X'X, and by each size of subject the same for those subjects' totals."""
        totals = {run.common_size: products(run.sum(columns[run.rows])) for run in clusters.runs}
        return {0: products(columns), **totals}

    def from_pieces(self, pieces: Mapping[int, Floats]) -> Floats:
        own, shared = self._power(-1.0)
        return np.sum([(shared(size) if size else own) * pieces[size] for size in pieces], axis=0)

    def neighbours(self, values: Floats, clusters: Clusters) -> Floats:
        return clusters.mix(values, -1.0, lambda _: 1.0)


class Autoregressive(Correlation):
    """AR(1) in the order of a subject's rows, whatever the gaps between them."""

    @classmethod
    def estimate(cls, residuals: Floats, clusters: Clusters, n_params: int) -> Correlation:
        squares = residuals @ residuals
        n_pairs = len(residuals) - len(clusters)
        if n_pairs == 0 or squares == 0:
            return cls()
        covariance = _previous(residuals, clusters) @ residuals / n_pairs
        return cls(float(np.clip(covariance * len(residuals) / squares, -_MOST_RHO, _MOST_RHO)))

    def _standardised(self, innovations: Floats, clusters: Clusters) -> Floats:
        return scale_rows(innovations, 1 / np.sqrt(1 - self.rho**2 * clusters.follows))

    def whiten(self, values: Floats, clusters: Clusters) -> Floats:
        return self._standardised(values - self.rho * _previous(values, clusters), clusters)

    def whiten_transposed(self, values: Floats, clusters: Clusters) -> Floats:
        scaled = self._standardised(values, clusters)
        return scaled - self.rho * _next(scaled, clusters)

    def gram_pieces(self, columns: Floats, clusters: Clusters) -> dict[int, Floats]:
        """Return X'A X for the three A in (1 - rho^2) R^-1 = I - rho M2 + rho^2 D.

        D is diagonal, with one less than the number of each row's neighbours.
        """
        inner = self.neighbours(np.ones(len(columns)), clusters) - 1
        adjacent = self.neighbours(columns, clusters)
        return {0: products(columns), 1: columns.T @ adjacent, 2: (columns.T * inner) @ columns}

    def from_pieces(self, pieces: Mapping[int, Floats]) -> Floats:
        return (pieces[0] - self.rho * pieces[1] + self.rho**2 * pieces[2]) / (1 - self.rho**2)

    def neighbours(self, values: Floats, clusters: Clusters) -> Floats:
        return _previous(values, clusters) + _next(values, clusters)


def _previous(values: Floats, clusters: Clusters) -> Floats:
    return scale_rows(np.roll(values, 1, axis=0), clusters.follows)


def _next(values: Floats, clusters: Clusters) -> Floats:
    return np.roll(scale_rows(values, clusters.follows), -1, axis=0)


STRUCTURES = dict(zip(COV_STRUCTS, (Correlation, Exchangeable, Autoregressive), strict=True))

"""Working correlations. Each acts through per-subject sums or shifts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import products, scale_rows
from fvicm_sm._engine.options import COV_STRUCTS
from fvicm_sm._typing import Floats

MAX_RHO = 0.999


@dataclass(frozen=True)
class Correlation:
    """Independence, and the base of the other structures."""

    clusters: Clusters
    rho: float = 0.0

    @classmethod
    def estimate(cls, clusters: Clusters, residuals: Floats, n_params: int) -> "Correlation":
        """Estimate rho from Pearson residuals by moments."""
        return cls(clusters)

    def whiten(self, values: Floats) -> Floats:
        """Return L values, where L'L is the inverse correlation matrix."""
        return values

    def whiten_transposed(self, values: Floats) -> Floats:
        """Return L' values."""
        return self.whiten(values)

    def solve(self, values: Floats) -> Floats:
        """Multiply by the inverse correlation matrix."""
        return values

    def gram(self, columns: Floats) -> Floats:
        """Return the products of the whitened columns."""
        whitened = self.whiten(columns)
        return products(whitened)

    def neighbours(self, values: Floats) -> Floats:
        """Multiply by M2, the QIF basis matrix that follows the identity."""
        return np.zeros_like(values)

    def chunks(self, max_rows: int) -> Iterator[tuple[slice, "Correlation"]]:
        """Yield the rows and correlation of runs of whole subjects, about `max_rows` at a time."""
        for rows, clusters in self.clusters.chunks(max_rows):
            yield rows, replace(self, clusters=clusters)


class Exchangeable(Correlation):
    """One correlation between any two rows of a subject."""

    @classmethod
    def estimate(cls, clusters: Clusters, residuals: Floats, n_params: int) -> Correlation:
        # The degrees of freedom are those of statsmodels' GEE.
        squares, totals = residuals @ residuals, clusters.sum(residuals)
        n_pairs = clusters.sizes @ (clusters.sizes - 1) / 2
        if n_pairs <= 2 * n_params or squares == 0:
            return cls(clusters)
        covariance = (totals @ totals - squares) / 2 / (n_pairs - n_params)
        rho = covariance * max(len(residuals) - n_params, 1) / squares
        return cls(clusters, min(max(rho, -0.95 / (clusters.sizes[-1] - 1)), MAX_RHO))

    @cached_property
    def _between(self) -> Floats:
        """Each subject's eigenvalue along the constant. All its others are 1 - rho."""
        return 1 + (self.clusters.sizes - 1) * self.rho

    @cached_property
    def _root(self) -> tuple[float, Floats]:
        own = (1 - self.rho) ** -0.5
        return own, (1 / np.sqrt(self._between) - own) / self.clusters.sizes

    @cached_property
    def _inverse(self) -> tuple[float, Floats]:
        return 1 / (1 - self.rho), self.rho / (self.rho - 1) / self._between

    def whiten(self, values: Floats) -> Floats:
        return self.clusters.mix(values, *self._root)

    def solve(self, values: Floats) -> Floats:
        return self.clusters.mix(values, *self._inverse)

    def gram(self, columns: Floats) -> Floats:
        (own, shared), totals = self._inverse, self.clusters.sum(columns)
        return own * products(columns) + (totals.T * shared) @ totals

    def neighbours(self, values: Floats) -> Floats:
        return self.clusters.mix(values, -1.0, np.ones(len(self.clusters)))


class Autoregressive(Correlation):
    """AR(1) in the order of a subject's rows, whatever the gaps between them."""

    @classmethod
    def estimate(cls, clusters: Clusters, residuals: Floats, n_params: int) -> Correlation:
        squares, n_pairs = residuals @ residuals, len(residuals) - len(clusters)
        if n_pairs == 0 or squares == 0:
            return cls(clusters)
        covariance = (residuals * clusters.follows)[1:] @ residuals[:-1] / n_pairs
        rho = float(covariance * len(residuals) / squares)
        return cls(clusters, min(max(rho, -MAX_RHO), MAX_RHO))

    def _previous(self, values: Floats) -> Floats:
        return scale_rows(np.roll(values, 1, axis=0), self.clusters.follows)

    def _next(self, values: Floats) -> Floats:
        return np.roll(scale_rows(values, self.clusters.follows), -1, axis=0)

    def _precision(self) -> Floats:
        return 1 / (1 - self.rho**2 * self.clusters.follows)

    def whiten(self, values: Floats) -> Floats:
        return scale_rows(values - self.rho * self._previous(values), np.sqrt(self._precision()))

    def whiten_transposed(self, values: Floats) -> Floats:
        scaled = scale_rows(values, np.sqrt(self._precision()))
        return scaled - self.rho * self._next(scaled)

    def solve(self, values: Floats) -> Floats:
        return self.whiten_transposed(self.whiten(values))

    def neighbours(self, values: Floats) -> Floats:
        return self._previous(values) + self._next(values)


STRUCTURES: dict[str, type[Correlation]] = dict(
    zip(COV_STRUCTS, (Correlation, Exchangeable, Autoregressive), strict=True)
)

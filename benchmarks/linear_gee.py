"""What a user would fit instead: a GEE of straight lines. It uses nothing of the library's."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class LinearGEE:
    """The `params` of some columns, and their plain sandwich `covariance`."""

    params: np.ndarray
    covariance: np.ndarray

    @classmethod
    def fit(
        cls, y: np.ndarray, columns: np.ndarray, groups: np.ndarray, is_binary: bool = False
    ) -> "LinearGEE":
        """Use an exchangeable correlation. `groups` are 0, 1, ..., in ascending order."""
        sizes, size = np.bincount(groups), columns.shape[1]
        firsts, n_pairs = np.cumsum(sizes) - sizes, sizes @ (sizes - 1) / 2
        params, rho = np.zeros(size), 0.0
        for step in range(100):
            mean = special.expit(columns @ params) if is_binary else columns @ params
            root = np.sqrt(mean * (1 - mean)) if is_binary else np.ones(len(y))
            residuals, slopes = (y - mean) / root, columns * root[:, None]
            if step and n_pairs:
                squares, totals = residuals @ residuals, np.add.reduceat(residuals, firsts)
                rho = (totals @ totals - squares) / 2 / (n_pairs - size) * (len(y) - size) / squares
            shared = rho / (1 + (sizes - 1) * rho)
            weighed = slopes - (shared[:, None] * np.add.reduceat(slopes, firsts))[groups]
            influence = weighed @ np.linalg.inv(slopes.T @ weighed)
            params = params + (change := residuals @ influence)
            if np.abs(change).max() < 1e-8:
                break
        pulls = np.add.reduceat(influence * residuals[:, None], firsts)
        return cls(params, pulls.T @ pulls)

    def part(self, which: slice) -> "LinearGEE":
        return LinearGEE(self.params[which], self.covariance[which, which])

    def contrast(self, weights: np.ndarray) -> tuple[float, float, float]:
        """Return a linear combination, its standard error and its p-value."""
        value, se = weights @ self.params, np.sqrt(weights @ self.covariance @ weights)
        return value, se, 2 * special.ndtr(-abs(value) / se)

    def wald_pvalue(self) -> float:
        """Test that all the parameters are zero."""
        statistic = self.params @ np.linalg.solve(self.covariance, self.params)
        return stats.chi2.sf(statistic, len(self.params))

    def loadings(self) -> dict[str, np.ndarray]:
        """Return the 95% limits of the parameters over their length, by the delta method."""
        unit = self.params / (length := np.linalg.norm(self.params))
        gradient = (np.eye(len(unit)) - np.outer(unit, unit)) / length
        margin = 1.96 * np.sqrt(np.diag(gradient @ self.covariance @ gradient.T))
        return {"lower": np.maximum(unit - margin, -1), "upper": np.minimum(unit + margin, 1)}

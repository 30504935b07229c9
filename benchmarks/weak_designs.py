"""Simulated designs in which the interaction is as weak as real ones are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats


@dataclass(frozen=True)
class Weak:
    """y = 0.5 v + 0.15 v^2 + G (0.1 + `strength` (u + (u^2 - 1) / 2)) + error.

    v and u are indices of correlated exposures, each part a subject's and part a visit's.
    Only the first three exposures are in them, and u has unit variance.
    """

    strength: float
    n_exposures: int = 3
    correlation: float = 0.4
    is_skewed: bool = False
    family: str = "gaussian"
    n_subjects: int = 500
    beta1: tuple[float, float, float] = (0.8, 0.6, 0)

    @property
    def loadings(self) -> np.ndarray:
        """beta0 and beta1: (2, exposures)."""
        return np.pad([[0.6, 0.64, 0.48], self.beta1], ((0, 0), (0, self.n_exposures - 3)))

    @property
    def names(self) -> list[str]:
        return [f"x{at + 1}" for at in range(self.n_exposures)]

    @property
    def formula(self) -> str:
        return f"y ~ index({', '.join(self.names)}) * G"

    def effect(self, index: np.ndarray) -> np.ndarray:
        """Return m1 at values of beta1'x."""
        u = index / np.sqrt(1 + self.correlation * (sum(self.beta1) ** 2 - 1))
        return 0.1 + self.strength * (u + (u**2 - 1) / 2)

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        subject = np.repeat(np.arange(self.n_subjects), 4)
        covariance = self.correlation + (1 - self.correlation) * np.eye(self.n_exposures)
        draws = rng.standard_normal((5 * self.n_subjects, self.n_exposures))
        draws = draws @ np.linalg.cholesky(covariance).T
        x = 0.8 * draws[subject] + 0.6 * draws[self.n_subjects :]
        if self.is_skewed:  # lognormal, with skewness 2.9
            x = (np.exp(0.7 * x) - np.exp(0.245)) / stats.lognorm.std(0.7)
        genotype = rng.binomial(2, 0.3, self.n_subjects)[subject]
        v, index = self.loadings @ x.T
        eta = 0.5 * v + 0.15 * v**2 + genotype * self.effect(index)
        noise = rng.standard_normal(self.n_subjects)[subject] + rng.standard_normal(len(x))
        y = eta + 0.7 * noise
        if self.family == "binomial":
            y = 1 * (stats.norm.cdf(noise / np.sqrt(2)) < special.expit(eta - 1))
        columns = {"id": subject, "visit": np.arange(len(x)) % 4, "y": y, "G": genotype}
        return pd.DataFrame(columns | dict(zip(self.names, x.T, strict=True)))

"""Simulated outcomes on many correlated exposures, which are simulated too or else real."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.real_data import METAL_NAMES, METALS, REAL, pollutants

N_SUBJECTS, N_VISITS, CORRELATION = 600, 3, 0.5
MAIN_SLOPE, COVARIATE_SLOPE = 0.3, 0.2
# Each is a function of the standardised index, and of where its top 5% begins.
SHAPES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "line": lambda u, top: u,
    "hinge": lambda u, top: 2 * np.maximum(u, 0),
    "parabola": lambda u, top: u + (u**2 - 1) / 4,
    "U": lambda u, top: (u**2 - 1) / np.sqrt(2),
    "S": lambda u, top: 1.6 * np.tanh(2 * u),
    "threshold": lambda u, top: np.maximum(u - top, 0),
}


@cache
def real_exposures(name: str, folder: str | None) -> np.ndarray:
    if name == "metals":
        return METALS.read(folder)[METAL_NAMES].to_numpy()
    data = REAL["NHANES"].read(folder).dropna()
    return np.log(data[pollutants(data)].to_numpy())


@dataclass(frozen=True)
class Truth:
    """m1's `loadings` for the exposures as simulated, its `curve`, and z's slope."""

    loadings: np.ndarray
    curve: Callable[[np.ndarray], np.ndarray]
    covariate: float = COVARIATE_SLOPE


@dataclass(frozen=True)
class Mixture:
    """y = 0.3 v + 0.2 z + G (0.1 + `strength` `shape`(u)) + error, for standardised v and u.

    `exposures` are "normal", "lognormal", "NHANES" or "metals". v is their sum, and z their mean
    plus noise. u has the `pattern` "two", (0.8, 0.6, 0, ...); "together", all alike; or
    "opposite", with alternating signs that add up to zero.
    """

    exposures: str
    n_exposures: int
    shape: str = "line"
    strength: float = 0.15
    pattern: str = "two"
    family: str = "gaussian"
    folder: str | None = None
    n_subjects: int = N_SUBJECTS
    n_visits: int = N_VISITS

    def __str__(self) -> str:
        return f"{self.n_exposures} {self.exposures}" + ", binary y" * (self.family == "binomial")

    @property
    def names(self) -> list[str]:
        return [f"x{at + 1}" for at in range(self.n_exposures)]

    @property
    def formula(self) -> str:
        return f"y ~ index({', '.join(self.names)}) * G + z"

    @property
    def loadings(self) -> np.ndarray:
        signs = np.resize([1.0, -1.0], self.n_exposures)
        loadings = {
            "two": np.pad([0.8, 0.6], (0, self.n_exposures - 2)),
            "together": np.ones(self.n_exposures),
            "opposite": signs - signs.mean(),
        }[self.pattern]
        return loadings / np.linalg.norm(loadings)

    def _draw_exposures(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return standardised exposures, and each row's subject."""
        if self.exposures in ("NHANES", "metals"):
            x = real_exposures(self.exposures, self.folder)
            return stats.zscore(x), np.arange(len(x))
        subject = np.repeat(np.arange(self.n_subjects), self.n_visits)
        covariance = CORRELATION + (1 - CORRELATION) * np.eye(self.n_exposures)
        draws = rng.standard_normal((self.n_subjects + len(subject), self.n_exposures))
        draws = draws @ np.linalg.cholesky(covariance).T
        x = 0.8 * draws[subject] + 0.6 * draws[self.n_subjects :]
        return stats.zscore(np.exp(0.7 * x) if self.exposures == "lognormal" else x), subject

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
        x, subject = self._draw_exposures(rng)
        index, count = x @ self.loadings, subject[-1] + 1
        spread, top = index.std(), np.quantile(index / index.std(), 0.95)

        def curve(values: np.ndarray) -> np.ndarray:
            return 0.1 + self.strength * SHAPES[self.shape](values / spread, top)

        modifier = rng.binomial(1, 0.4, count)[subject]
        covariate = x.mean(axis=1) + rng.standard_normal(len(x))
        eta = MAIN_SLOPE * stats.zscore(x.sum(axis=1)) + COVARIATE_SLOPE * covariate
        eta += modifier * curve(index)
        noise = (rng.standard_normal(count)[subject] + rng.standard_normal(len(x))) / np.sqrt(2)
        y = eta + noise
        if self.family == "binomial":
            y = 1 * (stats.norm.cdf(noise) < special.expit(eta - 0.5))
        visit = np.arange(len(x)) % self.n_visits
        columns = {"id": subject, "visit": visit, "y": y, "G": modifier, "z": covariate}
        data = pd.DataFrame(columns | dict(zip(self.names, x.T, strict=True)))
        return data, Truth(self.loadings, curve)

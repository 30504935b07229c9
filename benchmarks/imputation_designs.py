"""A simulated cohort with exposures that are missing at random, and a proper imputer for it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.mixture_designs import CORRELATION, N_VISITS, SHAPES

LOADINGS = np.array([0.8, 0.6]) / np.sqrt(1 + 0.96 * CORRELATION)
# With this intercept, log odds of 1.5 for each SD of the subject's mean outcome leave 30% missing.
_INTERCEPT, _PER_SD = -1.2, 1.5


@dataclass(frozen=True)
class Cohort:
    """y = 0.3 (x1 + x2 + x3) + 0.2 z + G (0.1 + `strength` `shape`(u)) + e, at three visits.

    The predictors are measured once. Each `gappy` one is missing more often where y is high.
    """

    shape: str
    strength: float
    size: int = 3
    n_subjects: int = 600
    gappy: tuple[str, ...] = ("x1",)

    @property
    def names(self) -> list[str]:
        return [f"x{at + 1}" for at in range(self.size)]

    @property
    def formula(self) -> str:
        return f"y ~ index({', '.join(self.names)}) * G + z"

    def m1(self, x: np.ndarray) -> np.ndarray:
        return 0.1 + self.strength * SHAPES[self.shape](x[:, :2] @ LOADINGS, np.nan)

    @property
    def slopes(self) -> np.ndarray:
        """Per unit, and then their sum. The line, the hinge and the parabola all rise by 1."""
        slopes = self.strength * np.pad(LOADINGS, (0, self.size - 2))
        return np.append(slopes, slopes.sum())

    @property
    def difference(self) -> float:
        return float(np.diff(self.m1(stats.norm.ppf([[0.25] * 2, [0.75] * 2])))[0])

    def simulate(self, rng: np.random.Generator, is_complete: bool = False) -> pd.DataFrame:
        count = self.n_subjects
        root = np.linalg.cholesky(CORRELATION + (1 - CORRELATION) * np.eye(self.size))
        x, z = rng.standard_normal((count, self.size)) @ root.T, rng.standard_normal(count)
        modifier = rng.binomial(1, 0.4, count)
        mean = 0.3 * x[:, :3].sum(axis=1) + 0.2 * z + modifier * self.m1(x)
        noise = rng.standard_normal((count, 1)) + rng.standard_normal((count, N_VISITS))
        y = mean[:, None] + noise / np.sqrt(2)
        subjects = pd.DataFrame(x, columns=self.names).assign(z=z, G=modifier, id=range(count))
        risk = special.expit(_INTERCEPT + _PER_SD * stats.zscore(y.mean(axis=1)))
        for name in () if is_complete else self.gappy:
            subjects[name] = subjects[name].mask(rng.random(count) < risk)
        rows = subjects.loc[subjects.index.repeat(N_VISITS)].reset_index(drop=True)
        return rows.assign(visit=np.tile(range(N_VISITS), count), y=y.ravel())


def impute(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Draw by Bayesian linear regressions on all else and the mean outcome, within each G."""
    subjects = data.drop(columns="visit").groupby("id").mean()
    values, gaps = subjects.fillna(0).to_numpy(copy=True), subjects.isna().to_numpy()
    gappy, modifier = np.flatnonzero(gaps.any(axis=0)), subjects["G"].to_numpy()
    values[:, subjects.columns.get_loc("G")] = 1  # which makes it the intercept
    for column in np.tile(gappy, 1 if len(gappy) == 1 else 10):
        others = np.delete(values, column, axis=1)
        for group in (modifier == 0, modifier == 1):
            known, unknown = group & ~gaps[:, column], group & gaps[:, column]
            x, y = others[known], values[known, column]
            covariance = np.linalg.inv(x.T @ x)
            slopes = covariance @ x.T @ y
            sd = np.sqrt(np.sum((y - x @ slopes) ** 2) / rng.chisquare(len(y) - len(slopes)))
            slopes += sd * np.linalg.cholesky(covariance) @ rng.standard_normal(len(slopes))
            noise = sd * rng.standard_normal(unknown.sum())
            values[unknown, column] = others[unknown] @ slopes + noise
    return data.assign(**{subjects.columns[at]: values[data["id"], at] for at in gappy})

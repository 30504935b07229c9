"""Simulated outcomes in which a few of many exposures act, on real or simulated exposures."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.mixture_designs import SHAPES, real_exposures
from fvicm_sm import FVICM, FVICMResults

N_SUBJECTS = 1000
# Three classes of four, with these correlations within and between them.
CLASSES = {label: [f"x{4 * at + each}" for each in range(4)] for at, label in enumerate("ABC")}
WITHIN, BETWEEN = 0.7, 0.3


@cache
def _real(source: str, folder: str | None) -> np.ndarray:
    x = real_exposures(source, folder)
    return special.ndtri((stats.rankdata(x, axis=0) - 0.5) / len(x)) if source == "metals" else x


@dataclass(frozen=True)
class Actors:
    """y = 0.3 v + G (0.1 + `strength` `shape`(u)) + error, for standardised v and u.

    v is the sum of all the exposures, and u that of the `acting` ones. The `source` is "NHANES",
    "metals", "classes" or "independent". One that `has_lone` gains an uncorrelated last exposure. A
    `wrong_main` effect has a product and a square too.
    """

    source: str
    acting: tuple[int, ...] = (0,)
    strength: float = 0.0
    shape: str = "line"
    wrong_main: bool = False
    family: str = "gaussian"
    has_lone: bool = False
    folder: str | None = None
    n_subjects: int = N_SUBJECTS

    def exposures(self, rng: np.random.Generator) -> np.ndarray:
        if self.source in ("NHANES", "metals"):
            x = _real(self.source, self.folder)
        else:
            x = rng.standard_normal((self.n_subjects, 12))
        if self.source == "classes":
            correlation = BETWEEN + (WITHIN - BETWEEN) * np.kron(np.eye(3), np.ones((4, 4)))
            x = x @ np.linalg.cholesky(correlation + (1 - WITHIN) * np.eye(12)).T
        return stats.zscore(np.c_[x, rng.standard_normal((len(x), int(self.has_lone)))])

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        x = self.exposures(rng)
        modifier = rng.binomial(1, 0.4, len(x))
        index = stats.zscore(x[:, self.acting].sum(axis=1))
        eta = 0.3 * stats.zscore(x.sum(axis=1))
        eta += modifier * (0.1 + self.strength * SHAPES[self.shape](index, 0))
        if self.wrong_main:
            eta += 0.3 * x[:, 1] * x[:, 5] + 0.3 * x[:, 10] ** 2
        if self.family == "binomial":
            y = 1.0 * (rng.random(len(x)) < special.expit(eta - 1))
        else:
            y = eta + rng.standard_normal(len(x))
        return pd.DataFrame(x).add_prefix("x").assign(G=modifier, y=y)

    def fit(self, data: pd.DataFrame, **options: object) -> FVICMResults:
        formula = f"y ~ index({', '.join(data.filter(like='x'))}) * G"
        return FVICM.from_formula(formula, data, family=self.family).fit(**options)

    def true_names(self, data: pd.DataFrame) -> set[str]:
        return set(data.filter(like="x").columns[list(self.acting)]) if self.strength else set()

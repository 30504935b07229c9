"""The paper's designs with a wrong main effect, a confounded G, or other outcomes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from fvicm_sm import datasets


def quadratic(x: np.ndarray) -> np.ndarray:
    return (x[:, 0] - x[:, 1]) ** 2 + x[:, 0] * x[:, 2]


def jagged(x: np.ndarray) -> np.ndarray:
    return 0.5 * np.sin(6 * x[:, 0] * x[:, 2]) + np.abs(x[:, 0] - x[:, 1]) + 0.3 * (x[:, 1] > 0.6)


@dataclass(frozen=True)
class Case:
    """A design, with `misfit` added to its main effect.

    With a `confounding` slope, G is binary and its log odds rise with x1 + x2: with the
    subject's mean, or with the visit's own if G `changes`.
    """

    design: str = "paper"
    n_subjects: int = 200
    maf: float = 0.3
    misfit: Callable[[np.ndarray], np.ndarray] | None = None
    confounding: float | None = None
    centre: float = 0.0
    changes: bool = False
    family: str = "gaussian"
    n_exposures: int = 3
    second_modifier: bool = False

    @property
    def loadings(self) -> np.ndarray:
        """beta0 and beta1. More exposures repeat the paper's, every second one negative."""
        both = np.array([np.resize(b, self.n_exposures) for b in (datasets.BETA0, datasets.BETA1)])
        both[1, 3::2] *= -1
        return both / np.linalg.norm(both, axis=1, keepdims=True)

    def simulate(self, rng: np.random.Generator) -> tuple[pd.DataFrame, str, float]:
        """Return the data, its formula, and what to add to m1's index to get the paper's."""
        simulate = getattr(datasets, f"{self.design}_design")
        data = simulate(self.n_subjects, maf=self.maf, seed=rng)
        x, modifier = data[["x1", "x2", "x3"]].to_numpy(), data["G"].to_numpy()
        noise = data["y"] - datasets.m0(x @ datasets.BETA0)
        noise -= datasets.m1(x @ datasets.BETA1) * modifier
        x = np.hstack([x, rng.uniform(size=(len(x), self.n_exposures - 3))])
        subject, names = data["id"].to_numpy() - 1, [f"x{at + 1}" for at in range(x.shape[1])]
        if self.confounding is not None:
            total = pd.Series(x[:, 0] + x[:, 1])
            total = total if self.changes else total.groupby(subject).transform("mean")
            draws = rng.uniform(size=len(x))[slice(None) if self.changes else subject]
            modifier = 1 * (draws < special.expit(self.confounding * (total - self.centre)))
        # Whatever the exposures, both indices keep the paper's mean and spread.
        shifts = np.array([datasets.BETA0.sum(), datasets.BETA1.sum()]) - self.loadings.sum(axis=1)
        u0, u1 = (x @ self.loadings.T + shifts / 2).T
        eta = datasets.m0(u0) + datasets.m1(u1) * modifier + (self.misfit(x) if self.misfit else 0)
        formula = f"y ~ index({', '.join(names)}) * G"
        if self.second_modifier:
            data["H"] = rng.normal(2 + modifier, 1)
            eta, formula = eta + (u0 - 1) ** 2 * data["H"], f"{formula[:-1]}(G + H)"
        ranks = stats.norm.cdf(noise / np.sqrt(0.1))
        outcomes = {
            "gaussian": lambda: eta + noise,
            "poisson": lambda: stats.poisson.ppf(ranks, np.exp(eta)),
            "binomial": lambda: ranks < special.expit(eta),
        }
        data[names], data["G"], data["y"] = x, modifier, outcomes[self.family]()
        return data, formula, shifts[1] / 2

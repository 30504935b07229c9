"""Simulated trajectories, with random slopes and irregular visits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

NAMES = ["a", "b", "c"]
FORMULA = "y ~ index(a, b, c) * G * t"
LAST_TIME = 4.0
_CORRELATION = 0.3
# What is added to the rate of change. None of these but the first is a single index.
MISFITS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "none": lambda a, b, c: 0 * a,
    "quadratic": lambda a, b, c: 0.2 * (a**2 + b * c),
    "jagged": lambda a, b, c: 0.3 * (np.sin(2 * a * c) + np.abs(b) + (a > 0.5)),
}


@dataclass(frozen=True)
class Growth:
    """y = m0 + m1 G + t (m2 + m3 G) + error, where all four curves are lines but for the `misfit`.

    m3's slopes are `strength` times (0.8, 0.6, 0). Subjects have 2 to 7 visits, the first at t = 0
    and the rest at random, and an intercept and a slope of their own. If G `is_confounded`, its log
    odds follow a. If carriers `leave_early`, they are followed for two thirds as long.
    """

    misfit: str = "none"
    strength: float = 0.0
    is_confounded: bool = False
    leave_early: bool = False
    exposures_change: bool = False
    n_subjects: int = 500

    @property
    def rate_slopes(self) -> np.ndarray:
        return self.strength * np.array([0.8, 0.6, 0.0])

    def effect(self, x: np.ndarray, t: float) -> np.ndarray:
        """Return the effect of G at these exposures and this time."""
        return 0.3 + x @ [0.2, 0.0, 0.1] + t * (0.1 + x @ self.rate_slopes)

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        count = self.n_subjects
        subject = np.repeat(np.arange(count), rng.integers(2, 8, count))
        root = np.linalg.cholesky(_CORRELATION + (1 - _CORRELATION) * np.eye(3))
        usual = rng.standard_normal((count, 3)) @ root.T
        x = usual[subject]
        if self.exposures_change:
            x = 0.8 * x + 0.6 * rng.standard_normal(x.shape) @ root.T
        risk = special.expit(self.is_confounded * usual[:, 0] - 0.4)
        modifier = rng.binomial(1, risk)[subject]
        t = rng.uniform(0, LAST_TIME, len(subject)) * (np.diff(subject, prepend=-1) == 0)
        t *= 1 - self.leave_early * modifier / 3
        rate = 0.2 + x @ [0.1, 0.1, 0.0] + MISFITS[self.misfit](*x.T)
        intercepts, slopes = rng.standard_normal((2, count))[:, subject]
        error = 0.7 * intercepts + 0.3 * slopes * t + 0.7 * rng.standard_normal(len(t))
        y = x @ [0.3, 0.3, 0.2] + t * rate + modifier * self.effect(x, t) + error
        data = pd.DataFrame(x, columns=NAMES).assign(id=subject, t=t, G=modifier, y=y)
        return data.sort_values(["id", "t"], ignore_index=True)

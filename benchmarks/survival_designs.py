"""Simulated times to an event, and Cox's model with straight lines to compare with."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

EXPOSURES = ["x1", "x2", "x3"]
FORMULA = "Surv(time, event) ~ index(x1, x2, x3) * G"
CORRELATION = 0.3 + 0.7 * np.eye(3)
MAIN_LOADINGS, EFFECT_LOADINGS = (
    each / np.sqrt(each @ CORRELATION @ each)
    for each in (np.array([0.6, 0.64, 0.48]), np.array([0.8, 0.6, 0]))
)
# The hazard rises with time as Weibull's does, with this shape.
SHAPE = 1.5


@dataclass(frozen=True)
class Cohort:
    """The log hazard ratio is `main` v + G (`effect` + `slope` u + `bend` (u^2 - 1)).

    v and u are standard normal indices, and G is a genotype. Follow-up ends when about a share of
    `events` have had theirs. A `wrong_main` adds x1 x2 and a square of x3, and makes G follow x1.
    With `dependent_censoring`, G, x1 and their product hasten drop-out. From the median event on,
    G's effect changes by `waning`, and m0 by a share of `fading`.
    """

    n_subjects: int = 1500
    events: float = 0.3
    main: float = 0.4
    effect: float = 0.0
    slope: float = 0.0
    bend: float = 0.0
    wrong_main: bool = False
    dependent_censoring: bool = False
    is_skewed: bool = False
    waning: float = 0.0
    fading: float = 0.0

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        data = self._uncensored(rng, self.n_subjects)
        drop_out = rng.exponential(4 * _end(self), len(data))
        if self.dependent_censoring:
            drop_out *= np.exp(-0.7 * data["G"] - 0.5 * data["x1"] * (1 + data["G"]))
        censoring = np.minimum(drop_out, _end(self))
        return data.assign(
            time=np.minimum(data["time"], censoring), event=1 * (data["time"] <= censoring)
        )

    def _uncensored(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        x = rng.standard_normal((count, 3)) @ np.linalg.cholesky(CORRELATION).T
        frequency = 0.3 + 0.1 * np.tanh(x[:, 0]) * self.wrong_main
        genotype = rng.binomial(2, frequency, count)
        if self.is_skewed:
            x = np.exp(0.7 * x) - 1.3
        u = x @ EFFECT_LOADINGS
        main = self.main * x @ MAIN_LOADINGS
        if self.wrong_main:
            main += 0.25 * x[:, 0] * x[:, 1] + 0.2 * x[:, 2] ** 2
        early = main + genotype * (self.effect + self.slope * u + self.bend * (u**2 - 1))
        late = early + self.waning * genotype + self.fading * main
        accrued = rng.exponential(size=count) / np.exp(early)
        change = np.quantile(accrued, self.events / 2)
        accrued = np.minimum(accrued, change) + (accrued - change).clip(0) * np.exp(early - late)
        columns = dict(zip(EXPOSURES, x.T, strict=True))
        return pd.DataFrame({"time": accrued ** (1 / SHAPE), "G": genotype, **columns})


@cache
def _end(cohort: Cohort) -> float:
    return cohort._uncensored(np.random.default_rng(0), 100_000)["time"].quantile(cohort.events)


def with_times(
    data: pd.DataFrame, eta: np.ndarray, events: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Add a `time` and an `event` with these log hazard ratios, and drop-out at random."""
    times = (rng.exponential(size=len(eta)) / np.exp(eta)) ** (1 / SHAPE)
    censoring = rng.uniform(0.5, 1, len(eta))
    censoring *= np.quantile(times / censoring, events)
    return data.assign(time=np.minimum(times, censoring), event=1 * (times <= censoring))


def linear_cox(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the three products' coefficients, and their model-based covariance."""
    x = data[EXPOSURES].to_numpy()
    genotype = data[["G"]].to_numpy()
    fit = PHReg(data["time"].to_numpy(), np.c_[x, genotype, genotype * x], data["event"]).fit()
    return np.asarray(fit.params)[4:], np.asarray(fit.cov_params())[4:, 4:]

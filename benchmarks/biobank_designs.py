"""A simulated biobank: one row a person, a polygenic score, 6 exposures and 15 covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

EXPOSURES = [f"x{number}" for number in range(1, 7)]
COVARIATES = ["age", "sex", *(f"pc{number}" for number in range(1, 14))]
FORMULA = f"y ~ index({', '.join(EXPOSURES)}) * G + {' + '.join(COVARIATES)}"
LINEAR_FORMULA = f"y ~ ({' + '.join(EXPOSURES)}) * G + {' + '.join(COVARIATES)}"
MAIN_LOADINGS = np.array([0.6, 0.5, 0.4, 0.3, 0.3, -0.2])
EFFECT_LOADINGS = np.array([0.8, 0.6, 0, 0, 0, 0])


@dataclass(frozen=True)
class Biobank:
    """The predictor is 0.3 v + `main_bend` v^2 + G (`effect` + `slope` u + `bend` u^2).

    Four covariates add to it. v and u are indices of exposures with correlation 0.3. With `events`,
    that share of a binary outcome is 1. G is normal, or 1 in a share of `carriers`. If the
    design `has_faults`, as real data does, x3 has a square of its own and G follows a covariate.
    """

    n_subjects: int = 400_000
    events: float | None = None
    main_bend: float = 0.0
    effect: float = 0.2
    slope: float = 0.02
    bend: float = 0.0
    carriers: float | None = None
    is_skewed: bool = False
    has_faults: bool = False

    @property
    def family(self) -> str:
        return "gaussian" if self.events is None else "binomial"

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        count = self.n_subjects
        x = np.sqrt(0.3) * rng.standard_normal((count, 1))
        x = x + np.sqrt(0.7) * rng.standard_normal((count, len(EXPOSURES)))
        if self.is_skewed:
            x = np.exp(0.7 * x)
        covariates = rng.standard_normal((count, len(COVARIATES)))
        covariates[:, 1] = covariates[:, 1] > 0
        modifier = rng.standard_normal(count)
        if self.has_faults:
            modifier += 0.1 * covariates[:, 2]
        if self.carriers is not None:
            modifier = 1.0 * (special.ndtr(modifier) < self.carriers)

        v, u = (_standardised(x @ each) for each in (MAIN_LOADINGS, EFFECT_LOADINGS))
        eta = 0.3 * v + self.main_bend * v**2 + covariates[:, :4] @ [0.2, 0.1, 0.05, 0.05]
        eta += modifier * (self.effect + self.slope * u + self.bend * u**2)
        if self.has_faults:
            eta += 0.05 * x[:, 2] ** 2
        if self.events is None:
            outcome = eta + rng.standard_normal(count)
        else:
            latent = eta + rng.logistic(size=count)
            outcome = 1.0 * (latent > np.quantile(latent, 1 - self.events))
        columns = dict(zip(EXPOSURES + COVARIATES, [*x.T, *covariates.T], strict=True))
        return pd.DataFrame({"id": np.arange(count), "y": outcome, "G": modifier, **columns})


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()

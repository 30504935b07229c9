"""Estimate the negative binomial's alpha. It sets the rows' weights, and never the validity."""

from dataclasses import replace

import numpy as np

from fvicm_sm._engine.estimation.gee import fit_straight_lines
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.sample import Sample

# From as good as Poisson to beyond any real counts.
_RANGE = (1e-6, 1e4)


def estimate_alpha(sample: Sample) -> float:
    """Give Pearson residuals a mean square of 1, around a Poisson fit of straight lines."""
    from scipy.optimize import brentq

    poisson = replace(sample, family=Family("Poisson", "Log"))
    mean = poisson.family.mean(fit_straight_lines(poisson).eta)
    squares = ((sample.outcome - mean) / poisson.deviation(mean)) ** 2

    def excess(alpha: float) -> float:
        return float(np.mean(squares / (1 + alpha * mean))) - 1

    if excess(_RANGE[0]) <= 0 or excess(_RANGE[1]) >= 0:
        return _RANGE[excess(_RANGE[0]) > 0]
    return float(brentq(excess, *_RANGE))

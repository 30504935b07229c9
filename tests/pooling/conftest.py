import numpy as np
import pytest

from benchmarks.imputation_designs import Cohort, impute
from fvicm_sm import FVICM


@pytest.fixture(scope="session")
def completed():
    """Six imputations of x1, which acts, and of the idle x3."""
    rng = np.random.default_rng(0)
    data = Cohort("parabola", 1.0, n_subjects=300, gappy=("x1", "x3")).simulate(rng)
    return [impute(data, rng) for _ in range(6)]


@pytest.fixture(scope="session")
def fit_each(completed):
    def fit_each(formula="y ~ index(x1, x2, x3) * G + z", frames=completed, **options):
        return [FVICM.from_formula(formula, each, groups="id").fit(**options) for each in frames]

    return fit_each

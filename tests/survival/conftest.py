import numpy as np
import pytest

from benchmarks.survival_designs import FORMULA, Cohort
from fvicm_sm import FVICM


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = Cohort(500, events=0.6, effect=0.3, slope=0.3).simulate(rng)
    return data.assign(id=np.arange(500), site=rng.choice(["a", "b", "c"], 500), z=rng.random(500))


@pytest.fixture
def results(data):
    return FVICM.from_formula(f"{FORMULA} + z + strata(site)", data).fit()

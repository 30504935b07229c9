import numpy as np
import pandas as pd
import pytest

from fvicm_sm import datasets
from tests.helpers import with_covariates


@pytest.fixture
def data():
    return with_covariates(datasets.paper_design(300, 4, tau=0.3, seed=1))


@pytest.fixture
def genotypes(data):
    """Forty variants in a shuffled order of subjects. The first is the simulated G."""
    rng = np.random.default_rng(3)
    values = rng.binomial(2, rng.uniform(0.1, 0.9, 40), (300, 40)).astype(float)
    values[:, 0] = data.groupby("id")["G"].first()
    values[:, 1:][rng.uniform(size=(300, 39)) < 0.03] = np.nan
    frame = pd.DataFrame(values, pd.RangeIndex(1, 301, name="id"), [f"rs{at}" for at in range(40)])
    return frame.sample(frac=1, random_state=0)

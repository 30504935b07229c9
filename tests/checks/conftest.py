import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def sound():
    """A study in which every assumption holds, with a column `e` of errors to build others from."""
    rng = np.random.default_rng(11)
    subject = np.repeat(np.arange(400), 4)
    x = 0.6 * rng.standard_normal((400, 3))[subject] + 0.8 * rng.standard_normal((1600, 3))
    data = pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(
        id=[f"s{each}" for each in subject],
        visit=np.tile(np.arange(4), 400),
        G=rng.integers(0, 2, 400)[subject],
        e=(rng.standard_normal(400)[subject] + rng.standard_normal(1600)) / np.sqrt(2),
    )
    return data.assign(y=data.eval("0.3 * (x1 + x2 + x3) + G * (0.1 + 0.15 * x1) + e"))

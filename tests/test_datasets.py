import numpy as np
import pytest
from numpy.testing import assert_allclose

from fvicm_sm import datasets
from tests.helpers import EXPOSURES


@pytest.mark.parametrize(
    ("errors", "lags"),
    [("exchangeable", [0.8, 0.8]), ("ar1", [0.8, 0.64]), ("independence", [0, 0])],
)
def test_errors_have_the_stated_covariance(errors, lags):
    data = datasets.paper_design(20_000, 3, maf=0.2, rho=0.8, errors=errors)
    u0, u1 = (
        data[EXPOSURES] @ np.sqrt([5 / 13, 4 / 13, 4 / 13]),
        data[EXPOSURES].sum(axis=1) / np.sqrt(3),
    )
    low, high = np.sqrt(3) / 2 + np.array([-1, 1]) * 1.645 / np.sqrt(12)
    noise = data["y"] - np.cos(np.pi * u0) - np.sin(np.pi * (u1 - low) / (high - low)) * data["G"]
    assert_allclose(np.cov(noise.to_numpy().reshape(-1, 3).T)[0], 0.1 * np.r_[1, lags], atol=0.004)
    assert_allclose(data["G"].mean(), 0.4, atol=0.02)


def test_dose_response_is_seeded_and_in_natural_units():
    data = datasets.dose_response(seed=3)
    assert data.equals(datasets.dose_response(seed=3))
    assert not data.equals(datasets.dose_response(seed=4))
    assert list(data.columns) == ["id", "visit", "y", "dose", "age", "bmi", "G"]
    assert list(data["dose"][:6]) == [0, 5, 10, 20, 30, 40]
    assert (data.groupby("id")[["age", "bmi", "G"]].nunique() == 1).all().all()

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.helpers import EXPOSURES, model


def test_additive_model(data):
    x = data[EXPOSURES].to_numpy()
    noise = np.random.default_rng(0).normal(0, 0.1, len(data))
    data["y"] = 4 * x[:, 1] ** 2 + x[:, 0] + (-3 * x[:, 1] ** 2 + x[:, 2]) * data["G"] + noise
    comparison = model(data, cov_struct="independence").fit().compare_additive(varying="x2")
    reference = sm.OLS.from_formula("y ~ (x1 + x2 + I(x2**2) + x3) * G", data).fit()
    assert_allclose(comparison.mse_additive, np.mean(reference.resid**2), rtol=0.01)
    assert comparison.mse > 1.5 * comparison.mse_additive
    assert comparison.pvalue == 1e-4
    assert model(data.assign(G=data["treated"])).fit().compare_additive("x2").pvalue > 0.001
    with pytest.raises(ValueError, match="varying must be one of"):
        model(data).fit().compare_additive("z")

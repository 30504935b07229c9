import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from fvicm_sm import FVICMResults, datasets
from tests.helpers import STRAIGHT, model, unbalanced

SCALE = 4


@pytest.fixture(scope="module")
def costs():
    """Simulated sums of a Poisson number of exponential bills: Tweedie with power 1.5."""
    data = datasets.paper_design(500, 4, maf=0.3)
    rng = np.random.default_rng(0)
    mean = np.exp(0.5 + data["x1"] - data["x2"] + data["G"] * (0.6 * data["x3"] - 0.2))
    n_bills = rng.poisson(2 * np.sqrt(mean) / SCALE)
    data["y"] = rng.gamma(n_bills, SCALE * np.sqrt(mean) / 2)
    return unbalanced(data)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")  # its deviance, at zeros
@pytest.mark.parametrize("power", [1, 1.3, 1.5, 2])
@pytest.mark.parametrize("structure", [sm.cov_struct.Independence, sm.cov_struct.Exchangeable])
def test_straight_lines_are_statsmodels_gee(costs, power, structure):
    family = sm.families.Tweedie(var_power=power)
    results = model(costs, family=family, cov_struct=structure()).fit(**STRAIGHT)
    formula = "y ~ (x1 + x2 + x3) * G"
    peer = sm.GEE.from_formula(formula, "id", costs, family=family, cov_struct=structure())
    peer = peer.fit(ctol=1e-10)
    variances = np.einsum("ij,jk,ik->i", peer.model.exog, peer.cov_params(), peer.model.exog)

    assert_allclose(results.fittedvalues, peer.fittedvalues, rtol=1e-4)
    assert_allclose(
        results.get_prediction(costs, which="linear").se_mean ** 2, variances, rtol=1e-3
    )
    assert_allclose(results.scale, peer.scale, rtol=1e-4)


def test_the_default_fit_reports_the_scale_and_keeps_its_power(costs, tmp_path):
    results = model(costs, family="tweedie").fit()
    assert (costs["y"] == 0).mean() > 0.4
    assert results.converged
    assert results.scale == pytest.approx(SCALE, rel=0.3)
    assert "Tweedie (log)" in str(results.summary())

    results = model(costs, family="tweedie(1.3)").fit()
    results.save(tmp_path / "fit.pkl")
    assert FVICMResults.load(tmp_path / "fit.pkl").model.family.var_power == 1.3


@pytest.mark.parametrize("unit", [1e-12, 1e6])
def test_the_currency_changes_no_effect_or_test(costs, unit):
    expected = model(costs, family="tweedie").fit()
    results = model(costs.assign(y=costs["y"] * unit), family="tweedie").fit()
    assert_allclose(results.effect(), expected.effect(), rtol=1e-4)
    assert results.test_interaction().pvalue == pytest.approx(
        expected.test_interaction().pvalue, rel=1e-3
    )
    assert results.scale == pytest.approx(expected.scale * np.sqrt(unit), rel=1e-4)

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fvicm_sm._fitted.curves import UserCurve
from fvicm_sm._fitted.parameters import Estimates
from tests.helpers import EXPOSURES, model, numerical_jacobian
from tests.literal import basis

WITH_COVARIATE = "y ~ index(x1, x2, x3) * G + z"


@pytest.fixture(params=[(True, 1, 3), (False, 1, 2), (True, -1, 2), (False, -1, 3)])
def case(request, data):
    standardize, sign, degree = request.param
    data = data.assign(x1=sign * (3 * data["x1"] + data["x2"]), y=10 + 4 * data["y"])
    return data, model(data, WITH_COVARIATE, standardize=standardize).fit(degree=degree, n_knots=3)


def test_the_reported_parameters_give_the_fitted_mean(case):
    data, results = case
    x = data[EXPOSURES]
    if results._fitted.design.settings.standardize:
        x = (x - x.mean()) / x.std()
    mean = results.params["z"] * data["z"]
    for at, multiplier in enumerate([1, data["G"]]):
        beta, gamma = (
            results.params.filter(like=f"{name}{at}").to_numpy() for name in ("beta", "gamma")
        )
        curve = [basis(u, results.degree[at], results.knots[f"m{at}"]) @ gamma for u in x @ beta]
        assert beta[0] > 0
        assert_allclose(beta @ beta, 1)
        assert_allclose(results.indices[f"m{at}"], x @ beta, atol=1e-10)
        assert_allclose(results.curve(f"m{at}", at=x @ beta)["estimate"], curve, atol=1e-8)
        mean += multiplier * np.array(curve)
    assert_allclose(results.fittedvalues, mean, atol=1e-8)
    assert_allclose(results.resid, data["y"] - mean, atol=1e-8)


def test_delta_method_matches_finite_differences(case):
    results = case[1]
    design, fit = results._fitted.design, results._fitted.fit
    points = results.indices["m0"].quantile([0.1, 0.5, 0.9]).to_numpy()

    def standard_errors(function):
        gradient = numerical_jacobian(
            lambda step: function(fit.parameters.moved(step)), 0 * fit.parameters.vector
        )
        return np.sqrt(np.diag(gradient @ fit.covariance @ gradient.T))

    assert_allclose(
        results.bse, standard_errors(lambda at: Estimates.of(design, at).values), rtol=1e-5
    )
    expected = standard_errors(lambda at: UserCurve(design, at, 0)(points)[0])
    assert_allclose(results.curve("m0", points)["se"], expected, rtol=1e-5)


def test_standardize_changes_only_the_reporting(data):
    per_sd, as_written = (model(data, standardize=flag).fit() for flag in (True, False))
    assert_allclose(per_sd.fittedvalues, as_written.fittedvalues)
    rescaled = as_written.params.iloc[:3].to_numpy() * data[EXPOSURES].std().to_numpy()
    assert_allclose(per_sd.params.iloc[:3], rescaled / np.linalg.norm(rescaled))


def test_effect_along_an_exposure_is_a_difference_of_predictions(data, results):
    table = results.exposure_effects().query("exposure == 'x1'")
    rows = {"x1": table["value"], **data[["x2", "x3"]].median()}
    assert_allclose(
        table["estimate"], results.predict({**rows, "G": 1}) - results.predict({**rows, "G": 0})
    )
    # For a huge G, the prediction's uncertainty is all m1's.
    assert_allclose(
        table["se"], results.get_prediction({**rows, "G": 1e8}).se_mean / 1e8, rtol=1e-5
    )


def test_simultaneous_band_lies_between_pointwise_and_bonferroni(data):
    results = model(data).fit(degree=3, n_knots=1)
    pointwise, band = results.curve(), results.curve(simultaneous=True)
    assert_allclose((pointwise["upper"] - pointwise["estimate"]) / pointwise["se"], 1.959964)
    assert ((band["upper"] - band["estimate"]) / band["se"]).between(2.4, 3.3).all()

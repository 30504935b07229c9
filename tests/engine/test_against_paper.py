import numpy as np
import pytest
from numpy.testing import assert_allclose

from fvicm_sm import datasets
from fvicm_sm._engine.estimation.forms import Expansion, Moments
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._fitted.parameters import Estimates
from tests.helpers import EXPOSURES, model, numerical_jacobian, unbalanced
from tests.literal import Paper


@pytest.fixture(params=["exchangeable", "ar1"])
def case(request):
    """Return a function that fits, and sets up the paper's formulas for that fit."""
    data = unbalanced(datasets.paper_design(150, 6, maf=0.4, seed=3))
    # On exposures that are already white, both sides hold the knots fixed in the same sense.
    centred = (data[EXPOSURES] - data[EXPOSURES].mean()).to_numpy()
    data[EXPOSURES] = centred @ np.linalg.inv(np.linalg.cholesky(np.cov(centred.T))).T
    subjects = [
        (rows["y"].to_numpy(), rows[EXPOSURES].to_numpy(), rows["G"].iloc[0])
        for _, rows in data.groupby("id")
    ]

    def fit(**options):
        options = {"degree": 3, "n_knots": 1, "penalty": 0, "guard": False, **options}
        results = model(data, cov_struct=request.param).fit(**options)
        return results, Paper(subjects, 3, list(results.knots.values()), request.param)

    return fit


def test_objective_and_gradient(case):
    pilot, paper = case(method="gee")
    design, parameters = pilot._fitted.design, pilot._fitted.fit.parameters
    predictor, frozen = Predictor(design.sample, parameters), pilot.params.to_numpy()
    expansion = Expansion.of(
        predictor, Moments.of(Linearised.of(design.sample, predictor), predictor)
    )

    def literal(step):
        return paper.qif(Estimates.of(design, parameters.moved(step)).values, frozen)

    assert_allclose(expansion.value, paper.qif(frozen), rtol=1e-6)
    gradient = numerical_jacobian(literal, np.zeros(len(parameters.vector)), 1e-5)
    assert_allclose(-2 * expansion.score, gradient, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("method", ["two-step", "iterated"])
def test_theorem_2(case, method):
    results, paper = case(method=method, cov_type="asymptotic")
    assert_allclose(
        results.cov_params(), paper.theorem2(results.params.to_numpy()), rtol=1e-4, atol=1e-9
    )


@pytest.mark.parametrize("method", ["two-step", "iterated"])
def test_estimate_solves_the_penalized_equations(case, method):
    penalty = 0.5
    results, paper = case(method=method, penalty=penalty)
    theta = results.params.to_numpy()
    frozen = (
        theta if method == "iterated" else case(method="gee", penalty=penalty)[0].params.to_numpy()
    )
    scores, slopes = paper.moments(theta, frozen)
    pull = slopes.mean(axis=0).T @ paper.weight(frozen) @ scores.mean(axis=0)

    # Lambda applies to a standardised outcome, and a modifier with unit mean square.
    y = results.model.endog
    mean_square = np.mean(results.model.exog[:, -1] ** 2)
    expected = np.zeros(len(pull))
    expected[[8, 13]] = penalty * theta[[10, 15]] * [1, mean_square] / y.var(ddof=1)
    assert results.converged
    assert np.abs(expected).max() > 1e-3
    assert_allclose(pull, expected, atol=2e-5)
    assert_allclose(results.qif, paper.qif(theta, frozen), rtol=1e-5)


@pytest.mark.parametrize("method", ["two-step", "iterated"])
def test_corrected_covariance(case, method):
    results, paper = case(method=method)
    theta = results.params.to_numpy()
    frozen = theta if method == "iterated" else case(method="gee")[0].params.to_numpy()
    scores, slopes = paper.moments(theta, frozen)
    total, weight = slopes.sum(axis=0), paper.weight(frozen) / len(scores)
    projection = np.linalg.solve(total.T @ weight @ total, total.T @ weight)
    identity, pull = np.eye(len(projection)), weight @ scores.sum(axis=0)

    influence, feedback = [], np.zeros_like(identity)
    for g, slope in zip(scores, slopes, strict=True):
        influence.append(np.linalg.solve(identity - projection @ slope, projection @ g))
        feedback += projection @ (slope * (g @ pull) + np.outer(g, pull @ slope))
    inflation = identity + feedback + feedback @ feedback
    if method == "iterated":
        inflation = np.linalg.inv(identity - feedback)
    root = paper.constraint_jacobian(theta) @ inflation @ np.array(influence).T
    assert_allclose(results.bse, np.sqrt(np.diag(root @ root.T)), rtol=1e-4)


def test_redundant_moments_leave_the_degrees_of_freedom():
    # With balanced data, the constants of m0 and m1 each repeat a moment: 32 become 30.
    test = model(datasets.paper_design()).fit(degree=4, n_knots=1, penalty=0).test_fit()
    assert test.df == 30 - 16

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fvicm_sm._engine.algebra import linalg
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.polynomials import monomials
from fvicm_sm._engine.correlation import STRUCTURES
from fvicm_sm._engine.estimation.forms import Expansion, Moments, quadratic_form
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.selection.penalty import choose_penalty
from tests.helpers import model, numerical_jacobian
from tests.literal import second_basis_matrix

sizes = st.lists(st.integers(1, 6), min_size=1, max_size=8).map(np.sort)
sizes |= st.builds(np.full, st.integers(1, 4), st.sampled_from([1, 3, 30]))


@given(sizes, st.sampled_from(["exchangeable", "ar1"]), st.floats(-0.15, 0.95))
def test_correlations_match_their_matrices(sizes, structure, rho):
    rho = max(rho, -0.9 / sizes[-1])
    lags = [np.abs(np.subtract.outer(np.arange(size), np.arange(size))) for size in sizes]
    matrix = block_diag(*(rho ** (lag if structure == "ar1" else lag > 0) for lag in lags))
    correlation, identity = STRUCTURES[structure](rho), np.eye(sizes.sum())
    root = correlation.whiten(identity, clusters := Clusters(sizes))
    assert_allclose(root.T @ root @ matrix, identity, atol=1e-9)
    assert_allclose(correlation.whiten_transposed(identity, clusters), root.T, atol=1e-9)
    assert_allclose(correlation.solve(matrix, clusters), identity, atol=1e-9)
    assert_allclose(correlation.gram(matrix, clusters), matrix, atol=1e-9)
    expected = block_diag(*(second_basis_matrix(size, structure) for size in sizes))
    assert_allclose(correlation.neighbours(identity, clusters), expected)


@given(sizes)
def test_cluster_products_match_a_loop(sizes):
    values = np.random.default_rng(0).normal(size=(sizes.sum(), 3))
    expected = [rows.T @ rows[:, :2] for rows in np.split(values, np.cumsum(sizes)[:-1])]
    assert_allclose(Clusters(sizes).cross(values, values[:, :2]), expected, atol=1e-12)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n_rows, width", [(5, 0), (5, 3), (1024, 40), (13_000, 40), (600, 50)])
def test_quick_products_match_the_plain_ones(n_rows, width, order):
    rng = np.random.default_rng(n_rows)
    columns, values = (np.array(rng.normal(size=(n_rows, k)), order=order) for k in (width, 2))
    assert_allclose(linalg.products(columns), columns.T @ columns, atol=1e-10)
    assert_allclose(linalg.long_product(columns.T, values), columns.T @ values, atol=1e-10)


@given(st.integers(1, 5))
def test_monomials_expand_a_power_of_the_index(n_exposures):
    x, b = np.random.default_rng(1).normal(size=(2, 4, n_exposures))
    basis = monomials(n_exposures, 3)
    expansion = (basis(x) * basis.of_powers(b))[:, basis.degrees == 3].sum(axis=1)
    assert_allclose(expansion, np.sum(x * b, axis=1) ** 3, atol=1e-10)


@pytest.mark.parametrize("degree", [2, 3])
def test_derivatives_match_finite_differences(data, degree):
    fitted = model(data, "y ~ index(x1, x2, x3) * G + z").fit(degree=degree, n_knots=2)._fitted
    predictor, zero = fitted.predictor(), np.zeros(len(fitted.fit.covariance))
    weights = np.random.default_rng(0).normal(size=len(data))

    def eta(step):
        return replace(predictor, parameters=predictor.parameters.moved(step)).eta

    assert_allclose(predictor.jacobian().array(), numerical_jacobian(eta, zero), atol=1e-6)
    hessian = numerical_jacobian(
        lambda at: numerical_jacobian(lambda step: weights @ eta(step), at, 1e-5), zero, 1e-5
    )
    assert_allclose(predictor.curvature(weights), hessian, atol=0.02)


@pytest.mark.parametrize("kind", [Moments, Linearised])
def test_penalty_minimises_gcv(data, kind):
    # With one exposure the model is linear, so GCV can be computed at each penalty directly.
    data["y"] += np.sin(9 * data["x1"])
    fitted = model(data, "y ~ index(x1) * G").fit(degree=2, n_knots=5)._fitted
    sample, parameters = fitted.design.sample, fitted.fit.parameters
    weighting = Linearised.of(sample, fitted.predictor())
    if kind is Moments:
        weighting = Moments.of(weighting, fitted.predictor())
    expansion = Expansion.of(fitted.predictor(), weighting)
    count = 150 if kind is Moments else len(data)

    def gcv(penalty):
        ridge = np.diag(150 * penalty * parameters.is_knot)
        inverse = np.linalg.inv(expansion.information + ridge)
        moved = parameters.moved(inverse @ (expansion.score - ridge @ parameters.vector))
        edf = np.trace(inverse @ expansion.information)
        return quadratic_form(Predictor(sample, moved), weighting) / count / (1 - edf / count) ** 2

    best = min(gcv(penalty) for penalty in np.geomspace(1e-7, 1e3, 300))
    assert gcv(choose_penalty(expansion)[0]) <= best * (1 + 1e-6)

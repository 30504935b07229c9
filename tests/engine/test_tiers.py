"""The guarded fit of products of modifiers, and of covariates that hold one, written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.trajectory_designs import FORMULA, NAMES, Growth
from fvicm_sm import FVICM
from fvicm_sm._engine.algebra.polynomials import monomials

PLAIN = {"degree": 1, "n_knots": 0, "cov_type": "asymptotic", "method": "gee"}


def one_row_each(design, seed=0):
    """Without repeats the modifiers' adjustment is an ordinary regression."""
    data = design.simulate(np.random.default_rng(seed)).groupby("id").tail(1)
    return data.assign(age=50 + 10 * np.sin(data["id"]) + 3 * data["a"]).drop(columns="id")


def less_fit(columns, on):
    return columns - on @ np.linalg.lstsq(on, columns, rcond=None)[0]


def instrumental(columns, instruments, guard, outcome):
    """Return the estimate, the matrix that gives it, and the residuals."""
    columns, instruments = less_fit(columns, guard), less_fit(instruments, guard)
    bread = np.linalg.solve(instruments.T @ columns, instruments.T)
    return bread @ outcome, bread, less_fit(outcome, guard) - columns @ bread @ outcome


def test_a_covariate_interaction_has_the_curves_adjusted_modifier():
    data = one_row_each(Growth("jagged", is_confounded=True))
    results = FVICM.from_formula("y ~ index(a, b, c) * G + age + G:age", data).fit(**PLAIN)
    g, y = data[["G"]].to_numpy(float), data["y"].to_numpy()
    lines = np.column_stack([np.ones(len(y)), data[[*NAMES, "age"]]])
    guard = results._fitted.guard.basis.array()
    estimate, bread, residuals = instrumental(g * lines, less_fit(g, lines) * lines, guard, y)
    se = np.linalg.norm(bread * residuals, axis=1)
    slopes = results.slopes(per="unit")[:3]
    assert_allclose([*slopes["estimate"], results.params["G:age"]], estimate[1:], rtol=1e-6)
    assert_allclose([*slopes["se"], results.bse["G:age"]], se[1:], rtol=1e-5)


def test_a_product_comes_first_and_its_error_is_carried_to_its_factors():
    data = one_row_each(Growth("jagged", 0.1, is_confounded=True, n_subjects=900))
    results = FVICM.from_formula(FORMULA, data).fit(**PLAIN)
    x, y = data[NAMES].to_numpy(), data["y"].to_numpy()
    g, t = (data[[name]].to_numpy(float) for name in ("G", "t"))
    lines = np.column_stack([np.ones(len(y)), x])
    cubic = np.column_stack([np.ones(len(y)), monomials(3, 3)(x)])
    guard = results._fitted.guard.basis.array()

    adjusted = less_fit(g * t, np.hstack([lines, g * lines, t * lines]))
    guards = np.hstack([guard, g * cubic, t * cubic])
    top, top_bread, residuals = instrumental(g * t * lines, adjusted * lines, guards, y)
    top_pulls = top_bread * residuals

    instruments = np.hstack([less_fit(each, lines) * lines for each in (g, t)])
    rest = y - g * t * lines @ top
    lower, bread, residuals = instrumental(
        np.hstack([g * lines, t * lines]), instruments, guard, rest
    )
    pulls = bread * residuals - bread @ (g * t * lines) @ top_pulls

    found = results.slopes("G:t", per="unit")[:3]
    assert_allclose(found["estimate"], top[1:], rtol=1e-6)
    assert_allclose(found["se"], np.linalg.norm(top_pulls[1:], axis=1), rtol=1e-5)
    found = results.slopes("G", per="unit", at={"t": 3})[:3]
    assert_allclose(found["estimate"], lower[1:4] + 3 * top[1:], rtol=1e-6)
    assert_allclose(found["se"], np.linalg.norm(pulls[1:4] + 3 * top_pulls[1:], axis=1), rtol=1e-5)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ index(a, b, c) * t * G"])
def test_a_rate_that_is_no_single_index_stays_out_of_the_product(formula):
    data = Growth(is_confounded=True, n_subjects=1000).simulate(np.random.default_rng(0))
    data["y"] += data.eval("t * (a**2 + b * c)")
    unfitted = FVICM.from_formula(formula, data, groups="id")
    guarded, joint = (
        unfitted.fit(degree=1, n_knots=0, guard=guard).slopes("G:t").loc["a"]
        for guard in (True, False)
    )
    assert abs(guarded["estimate"]) < 4 * guarded["se"]
    assert joint["estimate"] > 10 * guarded["se"]


def test_a_products_test_withstands_a_rate_that_no_polynomial_follows():
    """G follows an exposure, so centring G t on G and t alone leaves the misfit in its scores."""
    design, statistics = Growth("jagged", is_confounded=True, n_subjects=12_000), []
    for seed in range(5):
        data = design.simulate(np.random.default_rng(seed))
        results = FVICM.from_formula(FORMULA, data, groups="id").fit(degree=(0,) * 4, guard=False)
        statistics.append(results.test_interaction("G:t", n_draws=9).statistic)
    assert np.median(statistics) < 13

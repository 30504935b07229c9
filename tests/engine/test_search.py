import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.weak_designs import Weak
from fvicm_sm._engine.algebra.linalg import unit
from fvicm_sm._engine.algebra.polynomials import directions
from fvicm_sm._engine.directions import search, starts
from fvicm_sm._engine.directions.reduction import PolynomialReduction
from fvicm_sm._engine.estimation.gee import fit_straight_lines
from fvicm_sm._inference.loadings.restriction import Restrictions
from tests.helpers import model


def rayleigh(matrix):
    return lambda b: (np.sum(b @ matrix * b, axis=1), 2 * b @ matrix)


@given(st.integers(0, 1000), st.integers(2, 30))
def test_secant_steps_find_the_leading_eigenvector_however_flat_the_peak(seed, size):
    """The flattest of these take some hundreds of steps."""
    rng, space = np.random.default_rng(seed), search.Spheres((size,))
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix = axes * (1e4 + 1 - np.geomspace(1, 1e4, size)) @ axes.T
    propose = search.bfgs_steps(rayleigh(matrix), space)
    values, points = search.ascend(propose, space, unit(rng.normal(size=(3, size))), 1e-9)
    assert_allclose(values.max(), 1e4, atol=1e-4)
    assert len(search.local_optima(space, values, points)) <= 2


@given(st.integers(0, 1000), st.floats(-0.9, 0.9))
def test_a_restricted_ascent_ends_on_the_best_aligned_point_of_its_cone(seed, value):
    rng = np.random.default_rng(seed)
    rotation = np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3))
    estimate = unit(np.linalg.solve(rotation, [0.1, 0.7, 0.7]))
    alignment = unit(np.linalg.solve(rotation.T, estimate))
    angles, radius = np.linspace(0, 2 * np.pi, 20_000), np.sqrt(1 - value**2)
    circle = np.column_stack([value + 0 * angles, radius * np.cos(angles), radius * np.sin(angles)])
    allowed = unit(np.linalg.solve(rotation, circle.T).T)
    allowed = allowed[(allowed @ estimate >= 0) | (value == 0)]
    if not len(allowed):
        return
    factor = rng.normal(size=(3, 3))
    objective, rows = rayleigh(10 * factor @ factor.T), np.arange(12)
    space = Restrictions((3,), rotation, alignment, np.zeros(12, int), np.full(12, value))
    points = space.retract(rows, np.vstack([directions(3, 6), -directions(3, 6)]))
    along = points + 1e-5 * space.tangent(rows, points, rng.normal(size=points.shape))
    assert_allclose(unit(along @ rotation.T)[:, 0], value, atol=1e-8)
    values, points = search.ascend(search.bfgs_steps(objective, space), space, points, 1e-9)
    assert_allclose(unit(points @ rotation.T)[:, 0], value, atol=1e-9)
    assert value == 0 or (points @ estimate > -1e-9).all()
    assert_allclose(values.max(), objective(allowed)[0].max(), rtol=1e-3)


def cubic_problem(data, formula):
    sample = model(data, formula)._design.sample
    return fit_straight_lines(sample).with_nuisance(
        *(t.multiplier for t in sample.terms)
    ), sample.terms


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_two_indices_beats_a_fine_grid(seed):
    design = Weak(0.05, is_skewed=True, n_subjects=150)
    problem, terms = cubic_problem(design.simulate(np.random.default_rng(seed)), design.formula)
    (value, found), *_ = starts.cubic_optima(problem, terms, starts.WITHIN_REACH)
    cubic, grid = PolynomialReduction.of(problem, terms, 3), directions(3, 100)
    pairs = np.hstack([np.repeat(grid, 100, axis=0), np.tile(grid, (100, 1))])
    assert value >= cubic(pairs)[0].max() - 0.1
    powers = [
        (term.exposures @ b)[:, None] ** [1, 2, 3] * term.multiplier[:, None]
        for term, b in zip(terms, found, strict=True)
    ]
    gram, cross = problem.normal_equations(problem.sample.columns(*powers))
    assert_allclose(value, cross @ np.linalg.solve(gram, cross), rtol=1e-7)


def test_a_u_among_many_exposures_is_found_along_the_hessians_directions():
    design = Weak(0, n_exposures=20, correlation=0)
    data = design.simulate(np.random.default_rng(0))
    data["y"] += data.eval("0.3 * G * (x19 - x20) ** 2")
    problem, terms = cubic_problem(data, design.formula)
    index = terms[1].exposures @ starts.likely_directions(problem, terms)[1][1]
    truth = data.eval("x19 - x20").to_numpy()[model(data)._design.observations.rows.order]
    assert abs(np.corrcoef(index, truth)[0, 1]) > 0.9

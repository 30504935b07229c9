"""Each allowance in the intervals and p-values, on data where leaving it out would show."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.guard_designs import Case
from benchmarks.skewed import Outcome
from benchmarks.weak_designs import Weak
from fvicm_sm import datasets
from fvicm_sm._engine.directions.bound import search_pvalue
from fvicm_sm._engine.score import draws, skewness
from fvicm_sm._engine.score.statistic import Mixture, RotatedScores
from fvicm_sm._inference.hypotheses.score import score_problem
from fvicm_sm._inference.loadings.profile import Profiler
from fvicm_sm._inference.loadings.score_test import Restricted
from tests.helpers import model

CUBICS = {"degree": 3, "n_knots": 0}


def simulate(design, seed=0):
    return design.simulate(np.random.default_rng(seed))


def profiler_of(results, at=1):
    return Profiler(results._fitted, at)


def test_the_cones_bias_bounds_the_drift_of_the_score_at_a_true_loading():
    design, scores, biases = Weak(0.25, n_exposures=12, correlation=0, n_subjects=250), [], []
    for seed in range(30):
        data = design.simulate(np.random.default_rng(seed))
        results = model(data, design.formula, standardize=False).fit(**CUBICS)
        profiler = Profiler(results._fitted, 1)
        held = profiler._as_written[:1]
        sign = np.sign(profiler.best.loadings[0, held])
        found = profiler._test(held, 0.8 * sign, profiler._starts, 2, 1e-3)
        scores.append(sign * found.z)
        biases.append(sign * found.bias)
    assert -2.2 < -np.mean(biases) < np.mean(scores) < -0.2


@pytest.mark.parametrize(
    ("z", "bias", "straight", "reduction", "deficit", "expected"),
    [
        (-2.5, 0, 0, 1000, 0, 2 * stats.norm.sf(2.5) / 0.9),
        (-2.5, 0.5, 0, 1000, 0, 2 * stats.norm.sf(2) / 0.9),
        (2.5, 0.5, 0, 1000, 0, 2 * stats.norm.sf(2.5) / 0.9),
        (-0.2, 0.5, 0, 1000, 0, 1),
        (2.5, 0, 0, 0, 0, 2 * stats.norm.sf(2.5) / 0.5),
        (0, 0.5, 3.5, 0, 0, 2 * stats.norm.sf(3) / 0.4),
        (0, 0, 3.5, 1000, 0, 1),
        (0, 0, 4, 20, 0, 2 * stats.norm.sf(4) / 0.4 / np.sqrt(search_pvalue(20, 2, 3) / 0.05)),
        (0, 0, 0, 1000, 5, search_pvalue(25, 3, 3) / 0.1),
    ],
)
def test_three_tests_share_alpha(z, bias, straight, reduction, deficit, expected):
    fits = Restricted(*np.array([[0, 0, z, bias, straight, reduction, deficit]], float).T)
    assert_allclose(fits.pvalues(3, 3), expected)


def test_m0s_score_inherits_the_error_of_m1():
    """With G far from zero, most of the error in m0 is m1's."""
    data = Weak(0.4).simulate(np.random.default_rng(0))
    data["y"] += data.eval("3 * (0.6 * x1 + 0.64 * x2 + 0.48 * x3)")
    unfitted = model(data.eval("G = G + 3"))
    wald, score = (
        unfitted.fit(**CUBICS, method="gee", loading_test=test).conf_int().diff(axis=1)[1].iloc[:3]
        for test in ("wald", "score")
    )
    assert_allclose(score, wald, rtol=0.3)


def test_a_few_noisy_subjects_do_not_make_a_signal():
    data, rng = Weak(0).simulate(np.random.default_rng(0)), np.random.default_rng(1)
    data["y"] += (data["G"] == 2) * 8 * rng.standard_normal(len(data))
    profiler = Profiler(model(data).fit(**CUBICS)._fitted, 1)
    assert profiler.best.signal < 0.6 * profiler.objective(profiler.optima[:1])[0].item()


@pytest.fixture(scope="module")
def wiggly():
    """A fit in which BIC leaves out detail of m1 that is more than noise."""
    for seed in range(50):
        data = datasets.paper_design(600, 4, seed=seed)
        data["y"] += 0.04 * data["G"] * np.sin(14 * (data[["x1", "x2", "x3"]] @ datasets.BETA1))
        results = model(data).fit()
        table = results.selection.query("curve == 'm1'")
        chosen, largest = table[table["selected"]].iloc[0], table.iloc[-1]
        fall, further = chosen["qif"] - largest["qif"], largest["n_params"] - chosen["n_params"]
        if further and fall > 1.5 * further:
            return results, 1 - further / fall
    raise AssertionError("BIC never left anything out.")


def test_bands_and_effects_add_the_part_of_the_gap_to_the_largest_spline_that_is_not_noise(wiggly):
    (results, share), z = wiggly, stats.norm.isf(0.025)
    fit, size = results._fitted.fit, len(results._fitted.fit.largest_splines.vector)
    largest = replace(
        fit, parameters=fit.largest_splines, largest_splines=None, covariance=np.eye(size)
    )
    assert set(results.loadings["test"]) == {"wald"}  # so no direction is in doubt
    richest = type(results)(results.model, replace(results._fitted, fit=largest))
    rows = {name: np.linspace(0.2, 0.8, 7) for name in ("x1", "x2", "x3")}
    for ask in (lambda each: each.curve(at=np.linspace(-2, 2, 9)), lambda each: each.effect(rows)):
        table = ask(results)
        gap = ask(richest)["estimate"] - table["estimate"]
        assert (gap.abs() > 0.5 * table["se"]).any()
        expected = z * np.sqrt(table["se"] ** 2 + share * gap**2)
        assert_allclose(table["upper"] - table["estimate"], expected, rtol=1e-6)
    band = results.curve(at=np.linspace(-2, 2, 9), simultaneous=True)
    gap = richest.curve(at=band["index"])["estimate"] - band["estimate"]
    critical = (band["upper"] - band["estimate"]) / np.hypot(band["se"], gap)
    assert_allclose(critical, critical[0])
    assert z < critical[0] < stats.norm.isf(0.025 / 9) + 0.05
    average = results.effect().iloc[0]
    assert_allclose(average["upper"] - average["estimate"], z * average["se"])


def test_a_doubtful_direction_widens_a_band_toward_the_searchs_critical_value():
    results = model(Weak(0).simulate(np.random.default_rng(0))).fit(**CUBICS)
    band = results.curve(at=[-2, 2])
    critical = (band["upper"] - band["estimate"]) / band["se"]
    assert 2.4 < critical.max() <= np.sqrt(stats.chi2.isf(0.05, 3)) + 0.2


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_skewed_scores_that_cannot_be_permuted_are_capped_by_the_models_variance(monkeypatch):
    ours, alone = [], []
    for seed in range(40):
        results = Outcome("binomial", 0.02, changes=True).fit("zero", np.random.default_rng(seed))
        problem = score_problem(results._fitted, (1,), "zero")
        ours.append(problem.test(99, 0).pvalue)
        with monkeypatch.context() as patch:
            patch.setattr(skewness, "_LARGEST_SKEWNESS", np.inf)
            alone.append(score_problem(results._fitted, (1,), "zero").test(99, 0).pvalue)
    assert np.sum(np.less_equal(ours, 0.05)) <= 7 < np.sum(np.less_equal(alone, 0.05))


@pytest.mark.parametrize("n_outliers", [0, 3])
def test_normal_totals_for_most_subjects_give_the_pvalue_of_flipping_all(n_outliers, monkeypatch):
    rng, count = np.random.default_rng(0), 1500
    values = rng.normal(size=(count, 1)) + rng.normal(size=(count, 4))
    values[:n_outliers] *= 100
    scores, order = [RotatedScores.of(values, 2)], np.arange(count)
    mixture = Mixture.of(np.ones(1), [0], [scores[0].ranks])

    def pvalue():
        flips = draws.sign_flips(scores, order)
        return draws.Resampling("", mixture, np.full(2, 2.8), flips).pvalue(20_000, 0)

    exact = pvalue()
    monkeypatch.setattr(draws, "_MOST_FLIPPED", 50)
    monkeypatch.setattr(draws, "random_signs", signs := Mock(wraps=draws.random_signs))
    assert abs(pvalue() - exact) < 0.02
    assert {call.args[2] for call in signs.call_args_list} == {50}


def test_no_bias_is_larger_than_a_test_of_the_whole_direction_allows_for():
    design = Weak(0, n_exposures=8, n_subjects=200)
    profiler = profiler_of(model(simulate(design), design.formula).fit(**CUBICS))
    found = profiler._test(np.arange(8), np.full(8, 0.8), profiler._starts, 2, 0.01)
    assert_allclose(found.bias.max(), stats.chi.median(7) - stats.chi.median(1))


def test_a_parabolas_restricted_fits_may_find_a_second_bend():
    data = simulate(Weak(0, correlation=0))
    data["y"] += data.eval("G * (0.05 * x1**2 + 0.3 * (x1**3 - 3 * x1))")
    assert profiler_of(model(data).fit(degree=2, n_knots=0)).best.signal > 60


def test_optima_that_noise_could_give_are_not_reported():
    fits = (model(simulate(Weak(0, n_subjects=200), seed)).fit(**CUBICS) for seed in range(20))
    assert sum(len(profiler_of(each).strength().optima) > 0 for each in fits) <= 2


def test_an_intervals_ends_are_where_the_test_itself_rejects():
    errors = []
    for seed in range(8):
        profiler = profiler_of(model(simulate(Weak(0.2), seed)).fit(**CUBICS))
        ends = profiler._sign * np.concatenate([each.ends(0.05) for each in profiler.profiles()])
        is_inside, held = np.abs(ends) < 0.99, np.repeat(profiler._as_written, 2)
        found = profiler._test(held[is_inside], ends[is_inside], profiler._starts, 4, 1e-9)
        errors.extend(np.abs(found.pvalues(3, 3) - 0.05))
    assert np.median(errors) < 0.0008


def test_knots_stay_on_the_side_of_the_estimated_index():
    data = simulate(Weak(0.3, is_skewed=True))
    problem = profiler_of(model(data).fit(degree=3, n_knots=2)).problem
    (first, second), gradients = problem(np.array([problem.toward, -problem.toward]))
    assert_allclose(first, second)
    assert_allclose(gradients[0], -gradients[1])


def test_a_confounded_modifiers_restricted_fits_have_only_its_adjusted_part_to_go_on():
    data, formula, _ = simulate(Case(n_subjects=400, confounding=60, centre=1))
    unfitted = model(data, formula, cov_struct="independence")
    wald, score = (
        unfitted.fit(**CUBICS, method="gee", loading_test=test).conf_int().diff(axis=1)[1].iloc[3:6]
        for test in ("wald", "score")
    )
    assert_allclose(score, wald, rtol=0.3)


def test_the_draws_do_not_depend_on_the_signs_that_eigenvectors_come_with(monkeypatch):
    problem = score_problem(
        model(simulate(Weak(0, n_subjects=2200))).fit(degree=1, n_knots=0)._fitted, (1,), "linear"
    )
    expected, eigh = problem.test(999, 0).pvalue, np.linalg.eigh

    def mirrored(matrices):
        values, vectors = eigh(matrices)
        return values, vectors * (-1) ** np.arange(values.shape[-1])

    monkeypatch.setattr(np.linalg, "eigh", mirrored)
    assert problem.test(999, 0).pvalue == expected

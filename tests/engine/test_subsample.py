"""The computation for large samples, made to start at a small size."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.biobank_designs import Biobank
from fvicm_sm import FVICM, datasets
from fvicm_sm._engine import sample, subsample
from fvicm_sm._engine.algebra import clusters
from fvicm_sm._engine.algebra.clusters import Clusters, Selection
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.correlation import STRUCTURES
from fvicm_sm._engine.estimation import covariance
from fvicm_sm._engine.score import draws
from fvicm_sm._engine.score.statistic import RotatedScores
from fvicm_sm._inference.hypotheses.score import score_problem
from tests.helpers import model, unbalanced

FORMULA = "y ~ index(x1, x2, x3) * G + age + sex"
QUICKEST = {"degree": (0, 0), "guard": False, "method": "gee"}
BIOBANK = Biobank(20_000, slope=0, effect=0)


@pytest.fixture
def lower_threshold(monkeypatch):
    def lower():
        monkeypatch.setattr(sample, "MANY_SUBJECTS", 5_000)
        monkeypatch.setattr(subsample, "_LEAST_SUBJECTS", 4_000)
        monkeypatch.setattr(subsample, "_LEAST_ROWS", 6_000)

    return lower


def biobank(design, **options):
    data = design.simulate(np.random.default_rng(3))
    return FVICM.from_formula(FORMULA, data, family=design.family, **options)


def repeated(structure):
    data = unbalanced(datasets.paper_design(10_000, 3, tau=0.02, seed=2))
    return model(data, "y ~ index(x1, x2, x3) * G", cov_struct=structure)


MODELS = {
    "weak bend": lambda: biobank(replace(BIOBANK, effect=0.2, main_bend=0.1, bend=0.04)),
    "rare events": lambda: biobank(replace(BIOBANK, events=0.03, main_bend=0.2)),
    "faults": lambda: biobank(replace(BIOBANK, is_skewed=True, has_faults=True)),
    "exchangeable": lambda: repeated("exchangeable"),
    "ar1": lambda: repeated("ar1"),
}


@pytest.mark.parametrize("name", MODELS)
def test_results_agree_with_those_from_all_subjects(name, lower_threshold):
    whole = MODELS[name]().fit()
    expected, checks = whole.summary_frame(), whole.diagnose()
    lower_threshold()
    results = MODELS[name]().fit()
    found = results.summary_frame()
    assert results._fitted.design.sample.is_large
    is_test = expected["kind"] == "test"
    assert ((found["estimate"] - expected["estimate"]).abs() / expected["se"]).max() < 0.05
    assert_allclose(found["se"], expected["se"], rtol=0.01)
    # The subsample here is a third of the usual size.
    ours, theirs = (stats.norm.isf(each["pvalue"][is_test] / 2) for each in (found, expected))
    assert_allclose(np.minimum(ours, 3), np.minimum(theirs, 3), atol=0.2)
    assert_allclose(found[["lower", "upper"]], expected[["lower", "upper"]], atol=0.05)
    ours, theirs = (stats.norm.isf(each["pvalue"] / 2.1) for each in (results.diagnose(), checks))
    assert_allclose(np.minimum(ours, 5), np.minimum(theirs, 5), atol=0.3)


@pytest.mark.parametrize(
    "design",
    [
        replace(BIOBANK, events=0.01),
        replace(BIOBANK, carriers=0.01),
        replace(BIOBANK, is_skewed=True),
    ],
    ids=["rare events", "few carriers", "skewed"],
)
def test_the_subsample_gives_the_scores_their_variance(design, lower_threshold):
    def deviations():
        problem = score_problem(biobank(design).fit(**QUICKEST)._fitted, (1,), "constant")
        subjects = problem._subjects
        columns = problem.kinds[0][0].columns(np.arange(24)) * problem._multipliers[0]
        scores = problem._scorer(subjects.take_columns(columns))
        return np.linalg.norm(scores, axis=0), len(scores)

    expected, _ = deviations()
    lower_threshold()
    found, count = deviations()
    assert count < 6_100
    assert_allclose(found, expected, rtol=0.06)


def test_a_calibrated_subsample_has_the_whole_samples_totals(lower_threshold):
    lower_threshold()
    fitted = repeated("exchangeable").fit(**QUICKEST)._fitted
    null = score_problem(fitted, (1,), "constant").null
    term = null.sample.terms[1]
    columns = null.sample.columns(term.exposures, term.exposures**2) * term.multiplier
    drawn = subsample.subsample_for(null, [term])
    small = drawn.calibrated(columns)
    (gram, cross), (expected_gram, expected) = (
        small.normal_equations(drawn.take_columns(columns)),
        null.normal_equations(columns),
    )
    assert_allclose(cross, expected, rtol=1e-6)
    assert_allclose(gram.diagonal(), expected_gram.diagonal(), rtol=0.1)


def test_a_subsample_gives_the_loadings_score_test_with_rare_events(monkeypatch):
    design = replace(BIOBANK, n_subjects=150_000, events=0.05, main_bend=0.1)
    data = design.simulate(np.random.default_rng(0))

    def widths():
        model = FVICM.from_formula("y ~ index(x1, x2, x3, x4)", data, family="binomial")
        loadings = model.fit(degree=2, n_knots=0, loading_test="score").loadings
        return loadings["upper"] - loadings["lower"]

    found = widths()
    monkeypatch.setattr(sample, "MANY_SUBJECTS", np.inf)
    assert_allclose(found, widths(), rtol=0.05)


@pytest.mark.parametrize("is_discrete", [False, True])
def test_row_order_ids_and_units_change_nothing(is_discrete, lower_threshold):
    lower_threshold()
    data = replace(BIOBANK, events=0.05, carriers=0.02).simulate(np.random.default_rng(0))
    if is_discrete:  # so that thousands of subjects are identical
        data[["x1", "x2", "x3", "age"]] = np.round(data[["x1", "x2", "x3", "age"]] / 1.5)
    other = data.sample(frac=1, random_state=1)
    other = other.assign(id=other["id"].map("{:x}".format), x2=7 + 1000 * other["x2"])
    first, second = (
        FVICM.from_formula(FORMULA, each, groups="id", family="binomial").fit()
        for each in (data, other)
    )
    pd.testing.assert_frame_equal(first.summary_frame(), second.summary_frame(), rtol=1e-6)
    assert first.test_effect().method.endswith("permutation")


def test_a_subsamples_permutations_have_the_long_tail_of_all_subjects():
    rng = np.random.default_rng(0)
    modifier = draws.uncorrelated((rng.random((20_000, 1)) < 0.002) - 0.002)
    scores = rng.lognormal(0, 1, (20_000, 1)) - np.exp(0.5)
    chances = np.where(scores[:, 0] > 4, 1, 0.125)
    is_drawn = rng.random(20_000) < chances
    weighted = RotatedScores.of(scores[is_drawn] / np.sqrt(chances[is_drawn, None]), 1)
    order = np.arange(is_drawn.sum())
    draw = draws.sampled_permutations(modifier, [[weighted]], order, chances[is_drawn])
    ours = np.hstack([draw(rng, 1000)[0] for _ in range(20)])
    carriers = rng.integers(20_000, size=(20_000, np.sum(modifier > 0)))
    exact = (
        (scores[carriers, 0] - scores.mean()).sum(axis=1) / scores.std()
    ) ** 2 / carriers.shape[1]
    assert np.mean(exact > 9) > 2 * stats.chi2.sf(9, 1)
    assert_allclose(np.mean(ours > 9), np.mean(exact > 9), rtol=0.35)


def test_a_wild_subject_keeps_its_correction_for_leverage(lower_threshold, monkeypatch):
    data = BIOBANK.simulate(np.random.default_rng(0)).assign(rare=lambda rows: rows.index < 3)

    def error():
        with pytest.warns(match="rare"):
            results = FVICM.from_formula(f"{FORMULA} + rare", data).fit(degree=1, n_knots=0)
        return results.bse.iloc[-1]

    expected = error()
    lower_threshold()
    assert_allclose(error(), expected, rtol=1e-3)
    monkeypatch.setattr(covariance, "_NEGLIGIBLE_LEVERAGE", 1)
    assert error() < 0.7 * expected


def test_a_test_holds_no_matrix_of_subjects_by_alternatives(lower_threshold, monkeypatch):
    lower_threshold()
    monkeypatch.setattr(subsample, "_LEAST_SUBJECTS", 500)
    monkeypatch.setattr(subsample, "_LEAST_ROWS", 500)
    data = replace(BIOBANK, n_subjects=60_000).simulate(np.random.default_rng(0))
    results = FVICM.from_formula("y ~ index(x1, x2, x3, x4, x5, x6) * G", data).fit(**QUICKEST)
    problem = score_problem(results._fitted, (1,), "zero")
    tracemalloc.start()
    problem.test(99, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60_000 * 4 * 96 * 8 / 4


def test_the_summary_reuses_the_fits_tests_and_stage_without_changing_them(lower_threshold):
    lower_threshold()
    results = biobank(replace(BIOBANK, main_bend=0.1)).fit(degree=(None, 1), n_knots=(None, 0))
    assert len(results._fitted.guard.shared) == 2
    fresh = type(results)(results.model, replace(results._fitted))
    assert not fresh._fitted.guard.shared
    pd.testing.assert_frame_equal(results.summary_frame(), fresh.summary_frame(), rtol=1e-7)


def test_the_summary_flags_a_costly_guard_but_does_not_refit_for_a_cheap_one(lower_threshold):
    lower_threshold()
    data = BIOBANK.simulate(np.random.default_rng(0))
    for share, is_costly in ((0.1, False), (3, True)):
        results = FVICM.from_formula(FORMULA, data.assign(G=data["G"] + share * data["x1"])).fit()
        assert ("partly predictable" in str(results.summary())) == is_costly
        assert any("_unguarded" in str(key) for key in results._fitted.cache) == is_costly
        assert results.diagnose()["pvalue"].iloc[-1] < 1e-6


@given(st.lists(st.floats(1e-6, 1e6), min_size=30, max_size=200), st.integers(1, 25))
def test_each_run_of_subjects_gets_its_due_share(sizes, count):
    chances = subsample._chances(np.array(sizes), count)
    assert 0 <= chances.min() <= chances.max() <= 1
    assert chances.sum() <= count + 1e-9
    is_drawn = np.isin(
        np.arange(len(sizes)), subsample._systematic_draw(chances, np.arange(len(sizes)))
    )
    assert np.abs(np.cumsum(is_drawn - chances)).max() <= 0.5 + 1e-9
    assert is_drawn[chances == 1].all()


@pytest.mark.parametrize("structure", STRUCTURES.values())
def test_a_gram_matrix_follows_from_its_pieces_at_any_rho(structure):
    layout = Clusters(np.array([1, 1, 2, 3, 3, 5]))
    columns = np.random.default_rng(0).normal(size=(15, 3))
    pieces = structure(0.1).gram_pieces(columns, layout)
    whitened = structure(0.6).whiten(columns, layout)
    assert_allclose(structure(0.6).from_pieces(pieces), whitened.T @ whitened)


def test_every_kind_of_columns_gives_its_rows(monkeypatch):
    monkeypatch.setattr(clusters, "_BLOCK_ROWS", 6)
    rng = np.random.default_rng(0)
    layout = Clusters(np.sort(rng.integers(1, 4, 30)))
    values = rng.normal(size=(layout.bounds[-1], 4))
    stored = Columns.of(layout, values[:, :2]).stored()
    applied = Columns.apply(layout, np.square, values[:, 2:])
    columns = (stored.beside(applied, values[:, 0]) * values[:, 3]).beside(stored @ np.ones((2, 1)))
    expected = np.column_stack([values[:, :2], values[:, 2:] ** 2, values[:, 0]]) * values[:, 3:]
    expected = np.column_stack([expected, values[:, :2].sum(axis=1)])
    subjects = np.flatnonzero(rng.random(30) < 0.6)
    is_taken = np.isin(np.repeat(np.arange(30), layout.sizes), subjects)
    assert_allclose(columns.take(Selection(layout, subjects)).array(), expected[is_taken])
    assert_allclose(columns.dot(values[:, 1]), values[:, 1] @ expected)
    basis = columns.stored_basis().array()
    assert_allclose(basis @ basis.T @ expected, expected, atol=1e-9)

import tracemalloc
from collections import Counter
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from fvicm_sm import datasets
from fvicm_sm._inference import bootstrap, flipped_scores
from fvicm_sm._inference.score import score_problem
from fvicm_sm._inference.signs import Signs, subject_order
from tests.helpers import EXPOSURES, PBC_FORMULA, model, unbalanced, with_covariates


def with_effect(data, effect):
    """Replace the simulated m1 by `effect`."""
    return data.assign(
        y=data["y"] + (effect - datasets.m1(data[EXPOSURES] @ datasets.BETA1)) * data["G"]
    )


@pytest.mark.parametrize("lowest", [0, 1, 2])
@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_shortcuts_match_a_bootstrap_on_the_rows(lowest, structure):
    data = with_effect(unbalanced(with_covariates(datasets.dose_design(80))), 0)
    fitted = model(data, "y ~ index(x1, x2, x3) * G + z", cov_struct=structure).fit()._fitted
    sample = fitted.design.sample
    problem = score_problem(sample, fitted.fit, [1], lowest)
    null, alternatives = problem.null, problem.alternatives
    members = np.repeat(np.eye(80), sample.clusters.sizes, axis=0)
    project = np.eye(len(data)) - null.nuisance @ np.linalg.pinv(null.nuisance)
    tested = [project @ null.problem.transform(columns()) for columns in alternatives]

    def literal(residuals):
        scores = [members.T @ (columns * (project @ residuals)[:, None]) for columns in tested]
        return max(u.sum(0) @ np.linalg.solve(u.T @ u, u.sum(0)) for u in scores)

    signs = np.empty((199, 80))
    signs[:, subject_order(null.sample)] = Signs.draw(np.random.default_rng(7), 199, 80)[range(199)]
    draws = np.array([literal(members @ row * null.residuals) for row in signs])
    statistic, pvalue = bootstrap.max_score_test(null, alternatives, 199, 7)
    assert_allclose(statistic, literal(null.residuals))
    assert 0.02 < pvalue == (1 + np.sum(draws >= statistic)) / 200 < 0.99


def test_one_exposure_gives_the_robust_score_statistic(data):
    data = with_effect(data, 0.5)
    test = (
        model(data, "y ~ index(x1) * G", cov_struct="independence")
        .fit(degree=3, n_knots=0)
        .test_linearity()
    )
    null = sm.OLS.from_formula("y ~ x1 * G + I(x1**2) + I(x1**3)", data).fit()
    tested = np.column_stack([data["G"] * data["x1"] ** power for power in (2, 3)])
    scores = (
        (sm.OLS(tested, null.model.exog).fit().resid * null.resid.to_numpy()[:, None])
        .reshape(150, 6, 2)
        .sum(1)
    )
    assert_allclose(
        test.statistic, scores.sum(0) @ np.linalg.solve(scores.T @ scores, scores.sum(0))
    )
    assert abs(test.pvalue - np.exp(-test.statistic / 2)) < 0.04


def test_each_test_sees_its_own_alternative_and_no_smaller_one():
    data = datasets.paper_design()
    index = data[EXPOSURES] @ datasets.BETA1
    for n_rejected, effect in enumerate([0, 0.5, index, datasets.m1(index)]):
        results = model(with_effect(data, effect)).fit()
        tests = (results.test_effect, results.test_interaction, results.test_linearity)
        pvalues = [test(n_draws=999).pvalue for test in tests]
        assert pvalues[:n_rejected] == [0.001] * n_rejected
        assert all(pvalue > 0.01 for pvalue in pvalues[n_rejected:])
        summary = " ".join(str(results.summary()).split())
        assert ("For m1, test_interaction is inconclusive" in summary) == (n_rejected < 2)
        answers = (
            "any effect of G is inc",
            "Whether the exposures",
            "bend is inc",
            "not along a straight",
        )
        assert [each in summary for each in answers] == [at == n_rejected for at in range(4)]


def test_a_main_effect_off_the_index_is_not_an_interaction():
    data = with_effect(datasets.paper_design(400), 0.5)
    data["y"] += 3 * (data["x1"] - data["x2"]) ** 2
    assert model(data).fit().test_interaction().pvalue > 0.01


@pytest.mark.parametrize("method", ["score", "pseudo_lrt"])
def test_pvalues_depend_on_the_seed_and_not_on_order_ids_or_units(method):
    data = unbalanced(datasets.dose_design(tau=0))
    changed = data.sample(frac=1, random_state=0).assign(
        id=lambda frame: (1000 - frame["id"]).map("s{:04d}".format),
        y=lambda frame: 1e4 - 30 * frame["y"],
        x2=lambda frame: 1e3 * frame["x2"] + 7,
    )
    original = model(data).fit()
    test = original.test_linearity(method=method, seed=3)
    assert model(changed).fit().test_linearity(method=method, seed=3).pvalue == test.pvalue
    others = {original.test_linearity(method=method, seed=seed).pvalue for seed in range(3)}
    assert len(others) > 1


@pytest.mark.parametrize(
    "module, name, value",
    [
        (bootstrap, "_BATCH_SIGNS", 1),
        (bootstrap, "_KEPT_ELEMENTS", 1),
        (flipped_scores, "_SINGLE_ERROR", 1e3),  # every draw in double precision
    ],
)
def test_the_shortcuts_leave_the_pvalue_alone(data, monkeypatch, module, name, value):
    results = model(with_effect(data, 0.5)).fit()
    expected = results.test_linearity(n_draws=999).pvalue
    monkeypatch.setattr(module, name, value)
    assert 0.01 < results.test_linearity(n_draws=999).pvalue == expected


def test_a_coupling_that_is_not_kept_is_worked_out_again_only_once(data, monkeypatch):
    fitted = model(with_effect(data, 0.5)).fit()._fitted
    problem, calls = score_problem(fitted.design.sample, fitted.fit, [1], 2), Counter()

    def counted(columns):
        calls[columns] += 1
        return columns()

    monkeypatch.setattr(bootstrap, "_KEPT_ELEMENTS", 1)
    alternatives = [partial(counted, each) for each in problem.alternatives]
    bootstrap.max_score_test(problem.null, alternatives, 9999, 0)
    assert max(calls.values()) == 2


def test_memory_does_not_grow_with_the_draws(results):
    peaks = []
    for n_draws in (30_000, 150_000):
        tracemalloc.start()
        results.test_effect(n_draws=n_draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_the_main_curve_can_be_tested(data):
    results = model(data, "y ~ index(x1, x2, x3)").fit()
    assert results.test_linearity("m0", n_draws=99).pvalue == 0.01
    with pytest.raises(ValueError, match="intercept"):
        results.test_effect("m0")


def test_bad_requests(data, results):
    for options in ({"n_draws": 0}, {"n_draws": 10**9}, {"seed": None}, {"method": "lrt"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            results.test_linearity(**options)
    with pytest.raises(ValueError, match="nothing to test"):
        model(data, "y ~ index(treated) * G").fit().test_linearity()


def test_an_outlying_exposure_does_not_inflate_the_size(pbcseq):
    # protime reaches 17 SD. With unbounded powers of the index, a quarter of these rejected.
    treatment, rng, pvalues = pbcseq.groupby("id")["trt"].first(), np.random.default_rng(0), []
    for _ in range(60):
        treatment[:] = rng.permutation(treatment.to_numpy())
        unfitted = model(pbcseq.assign(trt=pbcseq["id"].map(treatment)), PBC_FORMULA, time="day")
        results = unfitted.fit(degree=(3, 1), n_knots=(1, 0), method="gee")
        pvalues.append(results.test_linearity(n_draws=99).pvalue)
    assert 0.39 < np.mean(pvalues) < 0.61

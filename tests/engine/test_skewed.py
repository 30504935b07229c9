from itertools import permutations

import numpy as np
import pytest

from benchmarks.skewed import Outcome
from fvicm_sm import datasets
from fvicm_sm._engine.score import draws
from fvicm_sm._engine.score.skewness import spread_of_scores
from fvicm_sm._engine.score.statistic import Mixture, RotatedScores
from fvicm_sm._inference.hypotheses.score import score_problem
from tests.helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def test_the_permutation_pvalue_is_that_of_all_arrangements():
    rng, modifier = np.random.default_rng(0), np.array([0, 0, 0, 0, 1, 1, 2]) - 4 / 7
    alternatives = [rng.exponential(size=(7, width)) - 1 for width in (2, 1)]
    mixture = Mixture.of(np.array([1, 2]), [0, 1], [np.array([2]), np.array([1])])

    def log_ratio(values):
        forms = [values @ s @ np.linalg.solve(s.T @ s, values @ s) for s in alternatives]
        return mixture.log_ratio(np.array(forms) / modifier.var())

    ratios = np.array([log_ratio(np.array(each)) for each in permutations(modifier)])
    scores = [RotatedScores.of(each, 1) for each in alternatives]
    found = draws.permutations(modifier[:, None], [scores], np.arange(7))
    pvalue = draws.Resampling("", mixture, *found).pvalue(99_999, 0)
    assert abs(pvalue - np.mean(ratios >= log_ratio(modifier) - 1e-9)) < 0.007


def test_rare_events_fool_the_bootstrap_alone():
    ours, alone = [], []
    for seed in range(60):
        results = Outcome("binomial", 0.03).fit("zero", np.random.default_rng(seed))
        test = results.test_effect(n_draws=99)
        alone.append(score_problem(results._fitted, (1,), "zero").bootstrap().pvalue(99, 0))
        ours.append(test.pvalue)
        assert np.isnan(test.pvalue) or test.method.endswith("bootstrap and permutation")
    assert np.sum(np.less_equal(ours, 0.05)) <= 8 < np.sum(np.less_equal(alone, 0.05))


@pytest.mark.parametrize("changes", [False, True])
def test_a_real_effect_on_small_counts_is_found(changes):
    results = Outcome("poisson", 0.15, changes=changes).fit("bent", np.random.default_rng(0))
    assert results.test_interaction(n_draws=199).pvalue <= 0.01


def test_symmetric_errors_need_no_permutation():
    data = datasets.paper_design(maf=0).eval("G = id % 3 == 0")
    results = model(data).fit()
    assert results.test_effect(n_draws=9).method.endswith("wild cluster bootstrap")


def test_the_permutation_ignores_order_ids_and_coding():
    data = datasets.paper_design(300, 4, maf=0)
    data["G"] = np.random.default_rng(0).binomial(2, 0.1, 301)[data["id"]]
    data["y"] = np.exp(2 * data["y"])
    changed = data.sample(frac=1, random_state=0).eval("id = 999 - id\nG = 2 - G")
    first, second = (model(each).fit().test_effect(n_draws=999) for each in (data, changed))
    assert first.method.endswith("permutation")
    assert first.pvalue == second.pvalue


def test_too_few_events_give_a_reason_and_no_number():
    data, rng = datasets.paper_design(600, 4), np.random.default_rng(0)
    data["G"] = 1 * (data["id"] <= 80)
    data["y"] = (rng.uniform(size=len(data)) < 0.05) & (data["G"] == 0) | data.index.isin(
        [0, 9, 21]
    )
    results = model(data, family="binomial").fit()
    for test in (results.test_interaction(), results.test_linearity()):
        assert np.isnan(test.pvalue)
        assert "Only 3 of the carriers of G have the rarer result of y" in str(test)
        assert "nan" not in str(test)
    assert 0 < results.test_effect(n_draws=99).pvalue <= 1
    assert "test_interaction gives no p-value" in " ".join(str(results.summary()).split())


def test_skewed_errors_that_grow_with_the_modifier_are_put_on_one_scale():
    results = Outcome("gaussian", 0.3, noise_per_allele=1).fit("zero", np.random.default_rng(0))
    problem = score_problem(results._fitted, (1,), "zero")
    spread = spread_of_scores(problem.null, problem.sample.terms[1:])
    assert 2.5 < spread.max() / spread.min() < 3.8

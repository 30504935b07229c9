import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from fvicm_sm import FVICM
from fvicm_sm._design.ranking import Ranking
from tests.helpers import EXPOSURES, FORMULA, assert_same_fit, model, outcome_data, run_scan

TIED = st.lists(st.integers(0, 12), min_size=5, max_size=40).map(lambda each: np.array(each, float))
SCORES = {
    4: lambda column: pd.qcut(column, 4, labels=False),
    "normal": lambda column: stats.norm.ppf((stats.rankdata(column) - 0.5) / len(column)),
}


def with_scores(data, kind):
    return data.assign(**{name: SCORES[kind](data[name]) for name in EXPOSURES})


@given(TIED)
def test_normal_scores_are_those_of_midranks(column):
    assert_allclose(
        Ranking.of(column, "normal", None)(column), SCORES["normal"](column), atol=1e-12
    )


@given(TIED, st.integers(0, 100))
def test_whole_weights_count_as_copies(column, seed):
    weights = np.random.default_rng(seed).integers(1, 4, len(column))
    copies = Ranking.of(np.repeat(column, weights), "normal", None)
    assert_allclose(Ranking.of(column, "normal", 1.0 * weights)(column), copies(column), atol=1e-12)


def test_groups_hold_equal_weights_and_a_heap_shares_a_score():
    column = np.random.default_rng(0).lognormal(size=4000)
    shares = np.bincount(Ranking.of(column, 4, column)(column).astype(int), column) / column.sum()
    assert_allclose(shares, 0.25, atol=0.02)
    heaped = column.clip(np.quantile(column, 0.6))
    scores = Ranking.of(heaped, 4, None)(heaped)
    assert set(scores[heaped == heaped.min()]) == {0}
    assert set(scores) == {0, 1}


@pytest.mark.parametrize("heap", [(0, 1), (0.3, 1), (0.55, 1), (0, 0.7)])
def test_the_breaks_are_the_distinct_quantiles_as_in_qgcomp(heap):
    column = np.random.default_rng(0).lognormal(size=1000)
    column = column.clip(*np.quantile(column, heap))
    expected = pd.qcut(column, 4, labels=False, duplicates="drop")
    assert_allclose(Ranking.of(column, 4, None)(column), expected)


def test_an_exposure_that_is_seldom_detected_has_two_groups():
    column = np.arange(100.0).clip(79)
    assert_allclose(Ranking.of(column, 4, None)(column), column > 79)


def test_many_values_are_thinned_with_little_loss():
    column = np.random.default_rng(0).lognormal(0, 2, 50_000).clip(0.3)
    ranking = Ranking.of(column, "normal", None)
    assert len(ranking.values) <= 1000
    assert_allclose(ranking(column), SCORES["normal"](column), atol=0.01)


@pytest.mark.parametrize("kind", SCORES)
def test_a_fit_is_that_of_ready_made_scores_and_predicts_from_what_it_learnt(data, kind):
    data["x1"] = np.exp(3 * data["x1"])
    scores = with_scores(data, kind)
    results, expected = model(data, quantiles=kind).fit(), model(scores).fit()
    assert_same_fit(results, expected)
    results.remove_data()
    saved, top = pickle.loads(pickle.dumps(results)), data["x1"].nlargest(5).index
    assert_allclose(saved.predict(data.loc[top]), expected.fittedvalues[top], atol=1e-6)
    assert_allclose(
        saved.predict(data.loc[top[:1]].assign(x1=1e6)), saved.predict(data.loc[top[:1]])
    )
    assert_allclose(saved.effect(data.loc[top]), expected.effect(scores.loc[top]), atol=1e-5)


@pytest.mark.parametrize("name", ["gaussian", "logit"])
def test_psi_is_the_sum_of_a_glms_slopes_on_the_quartiles(name):
    data = outcome_data(name).query("visit == 1").drop(columns="id")
    family = sm.families.Binomial() if name == "logit" else sm.families.Gaussian()
    results = FVICM.from_formula("y ~ index(x1, x2, x3)", data, family=family, quantiles=4).fit()
    glm = sm.GLM.from_formula("y ~ x1 + x2 + x3", with_scores(data, 4), family=family).fit()
    psi = glm.params[EXPOSURES].sum()
    assert_allclose(results.slopes(per="unit").loc["mixture", "estimate"], psi, rtol=1e-5)
    assert "Per quartile" in str(results.summary())


@pytest.mark.parametrize("count", [897, 898, 899, 900])
def test_between_the_quartiles_every_exposure_rises_two_groups(data, count):
    formula = "y ~ index(np.log(x1), np.exp(x2), x3)"
    results = model(data.head(count), formula, quantiles=4).fit(degree=1, n_knots=0)
    psi = results.slopes(per="unit").loc["mixture", "estimate"]
    assert_allclose(results.mixture_effect()["estimate"], 2 * psi)
    assert_allclose(results.slopes().loc["mixture", "estimate"], 2 * psi)


def test_binary_exposures_and_factors_keep_their_values(data):
    formula = "y ~ index(x1, treated, site)"
    results, expected = model(data, formula, quantiles=4), model(with_scores(data, 4), formula)
    assert_allclose(results.fit().slopes(per="unit"), expected.fit().slopes(per="unit"), atol=1e-6)


def test_a_scan_scores_its_exposures(data):
    subjects = data["id"].unique()
    genotypes = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.3, (150, 3)), subjects)
    found = run_scan(data, genotypes, quantiles=4, refit_below=1, n_draws=99)
    expected = run_scan(with_scores(data, 4), genotypes, refit_below=1, n_draws=99)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


def test_bad_requests(data):
    for bad in (1, 2.5, "rank", True, [0.25, 0.75]):
        with pytest.raises(ValueError, match="'normal' or a number of groups"):
            model(data, quantiles=bad)
    with pytest.raises(ValueError, match="'x1' has its highest value in .*quantiles='normal'"):
        model(data.assign(x1=data["x1"].clip(upper=0.1)), FORMULA, quantiles=4)

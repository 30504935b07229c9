"""The intervals of effects where a bend's direction is in doubt."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.mixture_designs import Mixture
from benchmarks.weak_designs import Weak
from fvicm_sm._inference.loadings.choice import search_weight
from tests.helpers import EXPOSURES, model

JOINT = {"n_knots": 0, "guard": False, "method": "gee", "cov_type": "asymptotic"}


@pytest.fixture(scope="module")
def data():
    return Mixture("normal", 3, "line", 0.1).simulate(np.random.default_rng(0))[0]


@pytest.fixture(scope="module")
def bent(data):
    results = model(data, cov_struct="independence", standardize=False).fit(degree=(1, 2), **JOINT)
    assert search_weight(results._fitted, 1)
    return results


def test_the_interval_is_that_of_a_regression_with_the_bend_as_a_column(data, bent):
    x = data[EXPOSURES]

    def lines(rows):
        ones_and_x = np.column_stack([np.ones(len(rows)), rows[EXPOSURES]])
        return np.hstack([ones_and_x, ones_and_x * rows[["G"]].to_numpy()])

    line = sm.OLS(data["y"].to_numpy(), lines(data)).fit().params
    component = np.linalg.eigh(x.corr())[1][:, -1] / x.std()
    weights = np.column_stack([line[5:], component, bent.loadings["estimate"].iloc[3:]])

    def columns(rows):
        u = (rows[EXPOSURES] - x.mean()).to_numpy() @ weights / (x @ weights).std().to_numpy()
        powers = np.column_stack([u**2 - np.maximum(np.abs(u) - 2, 0) ** 2, u[:, 0] ** 3])
        return np.hstack([lines(rows), powers * rows[["G"]].to_numpy()])

    sandwich = {"groups": data["id"], "use_correction": False}
    wider = sm.OLS(data["y"], columns(data)).fit(cov_type="cluster", cov_kwds=sandwich)
    rows = x.head(30)
    contrasts = columns(rows.assign(G=1)) - columns(rows.assign(G=0))
    table = bent.effect(rows)
    held = [table["estimate"], contrasts[:, :8] @ line]
    expected = np.sort(np.column_stack([wider.t_test(contrasts).conf_int(), *held]))[:, [0, -1]]
    assert_allclose(table[["lower", "upper"]], expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore::fvicm_sm.exceptions.ExtrapolationWarning")
@given(st.floats(-1, 1), st.floats(-1, 1))
def test_an_interval_reaches_zero_at_its_pvalue(bent, x1, x2):
    row = bent.effect({"x1": x1, "x2": x2}).iloc[0]
    at_p = bent.effect({"x1": x1, "x2": x2}, alpha=min(row["pvalue"], 1 - 1e-9)).iloc[0]
    assert at_p["lower"] < 1e-6 and at_p["upper"] > -1e-6
    assert row["pvalue"] > 0.999 or min(abs(at_p["lower"]), abs(at_p["upper"])) < 1e-6


def test_a_doubtful_bend_keeps_what_the_line_showed():
    design, ratios = Mixture("normal", 10, "line", 0.15, n_subjects=1200, n_visits=1), []
    for seed in range(5):
        unfitted = model(design.simulate(np.random.default_rng(seed))[0], design.formula)
        rows = (unfitted.fit(degree=(1, q), n_knots=0).mixture_effect().iloc[-1] for q in (2, 1))
        ratios.append(np.divide(*(row["upper"] - row["lower"] for row in rows)))
    assert np.median(ratios) < 1.7


def test_a_clear_bend_needs_no_refit():
    results = model(Weak(1.0).simulate(np.random.default_rng(0))).fit(degree=2, n_knots=0)
    row = results.mixture_effect().loc["difference"]
    assert_allclose(row["upper"] - row["estimate"], 1.96 * row["se"], rtol=1e-3)


def test_the_refit_outlives_the_data(data):
    unfitted = model(data)
    slim, whole = (unfitted.fit(degree=2, n_knots=0) for _ in range(2))
    slim.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(slim)).effect({"x1": 1}), whole.effect({"x1": 1}))

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm import datasets
from tests.helpers import EXPOSURES, PBC_FORMULA, assert_same_fit, model, unbalanced

designs = st.builds(
    lambda simulate, seed: simulate(seed=seed),
    st.sampled_from([datasets.paper_design, datasets.dose_design]),
    st.integers(0, 1000),
)


@given(designs, st.sampled_from(["y", *EXPOSURES]), st.sampled_from([1e-6, 1, 1e6]), st.booleans())
def test_units_do_not_matter(data, column, factor, shift):
    changed = data.assign(**{column: factor * (data[column] + 1e6 * shift)})
    assert_same_fit(model(changed).fit(), model(data).fit(), 1e-5)


@given(designs, st.permutations(EXPOSURES), st.sampled_from(["exchangeable", "ar1"]))
def test_order_of_rows_and_exposures_does_not_matter(data, exposures, structure):
    shuffled = data.sample(frac=1, random_state=0)
    changed = model(shuffled, f"y ~ index({', '.join(exposures)}) * G", cov_struct=structure).fit()
    original = model(data, cov_struct=structure).fit()
    assert changed.fittedvalues.index.equals(shuffled.index)
    assert_allclose(changed.fittedvalues.sort_index(), original.fittedvalues, atol=1e-7)


def test_real_data_is_invariant_too(pbcseq, pbc_results):
    changed = pbcseq.sample(frac=1, random_state=1).assign(
        albumin=lambda frame: 1e6 + frame["albumin"],
        protime=lambda frame: 1e6 * frame["protime"],
        id=lambda frame: pd.Categorical("patient " + frame["id"].astype(str)),
    )
    changed.index = np.zeros(len(changed), dtype=int)
    assert_same_fit(model(changed, PBC_FORMULA, time="day").fit(), pbc_results, 1e-5)


@pytest.mark.parametrize("method", ["two-step", "iterated", "gee"])
@pytest.mark.parametrize("structure", ["independence", "exchangeable", "ar1"])
def test_every_estimator_finds_the_truth(method, structure):
    data = unbalanced(datasets.paper_design(400, seed=4))
    results = model(data, cov_struct=structure, standardize=False).fit(method=method)
    loadings = results.loadings
    assert results.converged
    assert loadings["se"].max() < 0.025
    assert (
        abs(loadings["estimate"] - np.r_[datasets.BETA0, datasets.BETA1]) < 4 * loadings["se"]
    ).all()
    assert min(results.degree) > 1


def test_the_chosen_settings_reproduce_the_fit(pbc_results):
    chosen = {name: getattr(pbc_results, name) for name in ("degree", "n_knots", "penalty")}
    assert_same_fit(pbc_results.model.fit(**chosen), pbc_results, 1e-9)


def test_each_curve_can_have_its_own_penalty(data):
    fit = partial(model(data).fit, degree=3, n_knots=2)
    chosen = fit()
    assert chosen.penalties[0] != chosen.penalties[1] == chosen.penalty
    assert_same_fit(fit(penalty=chosen.penalties), chosen, 1e-9)
    for guard in (True, False):
        knots = fit(penalty=[1e9, 0], guard=guard).params[["gamma0[4]", "gamma1[4]"]].abs()
        assert knots.iloc[0] < 1e-6 < 1e-2 < knots.iloc[1]


def test_a_strong_main_curve_does_not_hide_a_weak_one():
    data = datasets.paper_design(500, tau=0.15)
    data["y"] += 100 * (data[EXPOSURES] @ datasets.BETA0) ** 3
    assert model(data).fit().degree[1] > 1


def test_each_curve_gets_its_own_size():
    results = model(datasets.paper_design(500, tau=0)).fit()
    chosen = results.selection.query("selected")
    assert results.degree[0] > 2
    assert (results.degree[1], results.n_knots[1]) == (1, 0)
    assert_allclose(chosen["bic"], results.selection.groupby("curve")["bic"].min())


def test_the_published_bic_uses_each_models_own_moments(data):
    table = model(data).fit(guard=False, bic_moments="own").selection
    cubic = table.query("curve == 'm0' and degree == 3 and n_knots == 0")
    assert_allclose(
        cubic["bic"], model(data).fit(guard=False, degree=3, n_knots=0).qif + 12 * np.log(150)
    )


@pytest.mark.parametrize("n_exposures", [8, 15])
def test_many_exposures_with_a_curve_that_has_no_trend(n_exposures):
    rng, names = np.random.default_rng(0), [f"e{at}" for at in range(n_exposures)]
    data = datasets.paper_design(400, 8)
    data[names] = x = rng.normal(size=(len(data), n_exposures))
    first, second = np.linalg.qr(rng.normal(size=(n_exposures, 2)))[0].T
    data["y"] = np.sin(x @ first) + 0.5 * (x @ second) ** 2 * data["G"] + rng.normal(size=len(data))
    loadings = model(data, f"y ~ index({', '.join(names)}) * G").fit().loadings["estimate"]
    assert abs(loadings.iloc[:n_exposures] @ first) > 0.97
    assert abs(loadings.iloc[n_exposures:] @ second) > 0.97


def test_a_first_loading_of_zero_is_no_obstacle(data):
    results = model(data, "y ~ index(z, x1, x2, x3) * G").fit()
    assert results.converged
    assert 0 < results.params["beta0[z]"] < 4 * results.bse["beta0[z]"] < 0.2


@pytest.mark.parametrize(("degree", "n_knots"), [(1, 3), (2, 20), ((3, 1), (2, 0))])
def test_given_sizes_converge(degree, n_knots):
    results = model(datasets.paper_design(400)).fit(degree=degree, n_knots=n_knots)
    assert results.converged
    assert results.selection.empty
    assert np.array_equal(results.n_knots, np.broadcast_to(n_knots, 2))


def test_uniform_knots_are_evenly_spaced(data):
    results = model(data).fit(degree=2, n_knots=3, knot_placement="uniform")
    index = results.indices["m1"]
    assert_allclose(results.knots["m1"], np.linspace(index.min(), index.max(), 5)[1:-1], atol=0.1)


def test_start_params_choose_the_optimum(pbcseq):
    least_squares = model(pbcseq, PBC_FORMULA, time="day", cov_struct="independence")
    fit = partial(least_squares.fit, guard=False, degree=3, n_knots=0)
    best = fit()
    assert_same_fit(fit(start_params=best.params), best)
    starts = np.random.default_rng(0).normal(size=(5, 6))
    others = [fit(start_params=start).mse for start in starts]
    assert min(others) > best.mse - 1e-9 < max(others) - 1e-4


def test_a_fit_that_stops_early_says_so(data):
    with pytest.warns(ConvergenceWarning):
        results = model(data).fit(maxiter=1)
    assert not results.converged
    assert "did not converge" in str(results.summary())


def test_goodness_of_fit_sees_a_wrong_mean():
    large = model(datasets.paper_design(500))
    assert large.fit().test_fit().pvalue > 0.001
    data = datasets.paper_design(500)
    data["y"] += 2 * data.groupby("id")["x1"].transform("mean")
    assert model(data).fit().test_fit().pvalue < 1e-6
    with pytest.raises(ValueError, match="more moments than parameters"):
        large.fit(method="gee").test_fit()


def test_the_callers_data_and_random_state_are_untouched(data):
    before, state = data.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    results = model(data).fit()
    results.summary()
    results.curve(simultaneous=True)
    pd.testing.assert_frame_equal(data, before)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.filterwarnings("ignore::fvicm_sm.exceptions.SmallSampleWarning")
def test_few_carriers_can_still_show_a_bend():
    data = datasets.paper_design(maf=0, rho=0.8).assign(G=lambda frame: 1 * (frame["id"] <= 18))
    data["y"] += datasets.m1(data[EXPOSURES] @ datasets.BETA1) * data["G"]
    results = model(data, standardize=False).fit()
    assert results.degree[1] == 2
    assert_allclose(results.params.iloc[3:6], datasets.BETA1, atol=0.1)

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.linear_gee import LinearGEE
from benchmarks.mixture_designs import Mixture
from benchmarks.weak_designs import Weak
from fvicm_sm._engine.estimation import wider
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._inference.loadings.lines import LineSlopes
from tests.helpers import EXPOSURES, STRAIGHT, adjusted_term, model, unbalanced

PLAIN = {"bend_level": 0, "method": "gee", "cov_type": "asymptotic"}


def simulate(design, seed=0):
    return design.simulate(np.random.default_rng(seed))


def lines(data):
    x = np.column_stack([np.ones(len(data)), data[EXPOSURES]])
    return np.column_stack([data["z"], x, x * data[["G"]].to_numpy()])


def gee(data, columns, family=None):
    structure = sm.cov_struct.Exchangeable()
    return sm.GEE(data["y"].to_numpy(), columns, data["id"], None, family, structure).fit(ctol=1e-9)


@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Binomial()])
def test_a_lines_loadings_are_tested_as_a_gees_slopes(family):
    design = Mixture("normal", 3, family=type(family).__name__.lower())
    data = unbalanced(simulate(design)[0].eval("visit = visit + 1"))
    results = model(data, design.formula, family=family).fit(**STRAIGHT)
    theirs = gee(data, lines(data), family)
    assert set(results.loadings["test"]) == {"slope"}
    assert_allclose(results.loadings["pvalue"], theirs.pvalues[[2, 3, 4, 6, 7, 8]], rtol=0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        terms, equal = results.wald_test_terms(), results.t_test("beta1[x1] = beta1[x2]")
    assert_allclose(terms.table["pvalue"].iloc[:6], results.loadings["pvalue"])
    contrast = np.append(np.zeros(6), data[EXPOSURES].std() * [1, -1, 0])
    assert_allclose(equal.pvalue, theirs.t_test(contrast).pvalue, rtol=0.01)
    with pytest.warns(UserWarning, match="does not pin down beta1"):
        results.t_test("beta1[x1] = 0.5")

    ours = LinearGEE.fit(
        data["y"].to_numpy(), lines(data), pd.factorize(data["id"])[0], design.family == "binomial"
    )
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert_allclose(ours.covariance, theirs.cov_params(), atol=1e-7)


@given(st.floats(0.5, 3), st.floats(-3, 3), st.floats(-0.9, 0.9))
def test_two_slopes_get_fiellers_interval_of_their_ratio(first, second, correlation):
    values, covariance = (
        np.array([first, second]),
        0.04 * (np.eye(2) + correlation * np.eye(2)[::-1]),
    )
    (a, shared), (_, b) = 1.96**2 * covariance
    ratios = np.sort(np.roots([first**2 - a, -2 * (first * second - shared), second**2 - b]))
    length = np.linalg.norm(values)
    found = LineSlopes(values / length, covariance / length**2).limits(0.04999579)
    assert_allclose(found[1], ratios / np.hypot(1, ratios), atol=1e-4)


@pytest.mark.parametrize("size", [3, 25])
@pytest.mark.parametrize("strength", [0.5, 3, 8])
def test_intervals_cover_at_any_strength_though_noise_lengthens_the_slopes(size, strength):
    rng, truth, covers = np.random.default_rng(0), np.pad([0.8, 0.6], (0, size - 2)), []
    for _ in range(200):
        slopes = strength * truth + rng.standard_normal(size)
        length = np.linalg.norm(slopes)
        found = LineSlopes(slopes / length, np.eye(size) / length**2)
        lower, upper = found.limits(0.05).T
        assert np.array_equal(lower * upper > 0, found.pvalues < 0.05)
        covers.append((lower <= truth) & (truth <= upper))
    assert np.mean(covers, axis=0).min() > 0.87


def test_a_strong_lines_intervals_are_the_delta_methods():
    design = Mixture("normal", 3, strength=1.5)
    table = model(simulate(design)[0], design.formula).fit(bend_level=0).loadings.iloc[3:]
    assert_allclose(table["upper"] - table["lower"], 2 * 1.96 * table["se"], rtol=0.03)


def huber(index):
    return np.where(np.abs(index) < 2, index**2, 4 * np.abs(index) - 4)


def further_columns(data, results):
    """Return a function that gives any rows' squares, for m0 and m1."""
    x = data[EXPOSURES]
    component = np.linalg.eigh(x.corr())[1][:, -1]
    weights = np.column_stack([results.params[:3], component, results.params[3:6], component])

    def indices(rows):
        return ((rows[EXPOSURES] - x.mean()) / x.std()).to_numpy() @ weights

    spread = indices(data).std(axis=0, ddof=1)
    return lambda rows: huber(indices(rows) / spread) * rows[["G"]].to_numpy() ** [0, 0, 1, 1]


@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Binomial()])
def test_a_kept_lines_intervals_are_those_of_the_regression_with_its_squares(family):
    design = Mixture("lognormal", 3, "hinge", 0.1, family=type(family).__name__.lower())
    data = simulate(design)[0]
    results = model(data, design.formula, family=family, cov_struct="independence").fit(
        guard=False, **PLAIN
    )
    further = further_columns(data, results)

    def columns(rows):
        return np.column_stack([lines(rows), further(rows)])

    # One scoring step from the lines, with their weights.
    start = np.append(sm.GLM(data["y"], lines(data), family).fit().params, np.zeros(4))
    mean = family.link.inverse(columns(data) @ start)
    weights, ends = family.weights(mean), data[[*EXPOSURES, "z"]].quantile([0.25, 0.75])
    working = columns(data) @ start + (data["y"] - mean) * family.link.deriv(mean)
    regression = sm.WLS(working, columns(data), weights).fit(
        cov_type="cluster", cov_kwds={"groups": data["id"], "use_correction": False}
    )
    ends["z"] = data["z"].median()
    rises = [np.diff(columns(ends.assign(G=g)), axis=0)[0] for g in (0, 1)]
    contrasts = np.array([*rises, rises[1] - rises[0]])
    found, theirs = results.mixture_effect(), regression.t_test(contrasts)
    assert_allclose(found["estimate"], contrasts @ start, atol=1e-6)
    expected = np.sort(np.column_stack([theirs.conf_int(), found["estimate"]]))[:, [0, 2]]
    assert_allclose(found[["lower", "upper"]], expected, atol=1e-5)


def test_the_guarded_fits_wider_model_written_out():
    """Instrumental variables under the guard, and then least squares for the rest."""
    design = Mixture("lognormal", 3, "hinge", 0.1)
    data = simulate(design)[0]
    results = model(data, design.formula, cov_struct="independence").fit(**PLAIN)
    guard, rows = Guard.of(results.model._design.sample), results.model._design.observations.rows
    basis = rows.restore(guard.basis.array())
    adjusted = rows.restore(adjusted_term(guard).multiplier)
    further, ones, y = further_columns(data, results), data.assign(G=1), data["y"].to_numpy()

    def shapes(rows):
        return np.column_stack([lines(rows)[:, 5:], further(rows)[:, 2:]])

    def main(rows):
        return np.column_stack([lines(rows)[:, :5], further(rows)[:, :2]])

    centred, instruments = (
        each - basis @ (basis.T @ each)
        for each in (
            shapes(ones) * g[:, None] for g in (data["G"].to_numpy() - data["G"].mean(), adjusted)
        )
    )
    influence = np.linalg.solve(instruments.T @ centred, instruments.T)
    first = influence @ y
    residuals = y - basis @ (basis.T @ y) - centred @ first
    second = np.linalg.pinv(main(data))
    rest = y - shapes(data) @ first
    first_pulls = influence * residuals
    second_pulls = (
        second * (rest - main(data) @ second @ rest) - second @ shapes(data) @ first_pulls
    )
    pulls = np.vstack([first_pulls, second_pulls]).reshape(-1, 600, 3).sum(axis=2)

    ends = data[EXPOSURES].quantile([0.25, 0.75]).assign(z=0)
    rises = [
        np.diff(np.hstack([shapes(e), main(e)]), axis=0)[0]
        for e in (ends.assign(G=g) for g in (0, 1))
    ]
    contrasts = np.array([*rises, rises[1] - rises[0]])
    centres, margins = (
        contrasts @ np.append(first, second @ rest),
        1.959964 * np.linalg.norm(contrasts @ pulls, axis=1),
    )
    found = results.mixture_effect()
    expected = np.sort([centres - margins, centres + margins, found["estimate"]], axis=0)[[0, 2]]
    assert_allclose(found[["lower", "upper"]].T, expected, atol=1e-5)


def test_a_bend_that_went_undetected_does_not_spoil_a_skewed_mixtures_interval():
    design, ours, plain = Mixture("lognormal", 3, "hinge", 0.2), [], []
    for seed in range(30):
        data, truth = simulate(design, seed)
        ends = data[EXPOSURES].quantile([0.25, 0.75]).to_numpy()
        difference = np.diff(truth.curve(ends @ truth.loadings))[0]
        for covers, options in ((ours, {"bend_level": 0}), (plain, {"degree": 1, "n_knots": 0})):
            row = model(data, design.formula).fit(**options).mixture_effect().loc["difference"]
            covers.append(row["lower"] < difference < row["upper"])
    assert sum(plain) < 20 < sum(ours)


def test_under_a_link_even_the_average_effect_allows_for_the_bend():
    data = simulate(Mixture("normal", 3))[0]
    data["y"] = np.random.default_rng(0).poisson(np.exp(data.eval("3 + x1 - 0.3 * G * x1**2")))
    kept, asked = (
        model(data, family="poisson").fit(**each) for each in ({"bend_level": 0}, STRAIGHT)
    )
    truth = -0.3 * np.mean(data["x1"] ** 2)
    errors = [abs(each.effect()["lower"].item() - truth) for each in (kept, asked)]
    assert errors[0] < errors[1] / 2


def test_m0s_loadings_allow_for_the_bend_that_m1s_line_leaves_to_it():
    design, covers = Weak(0.15, beta1=(1, 0, 0), n_subjects=2000), {"auto": [], "wald": []}
    for seed in range(15):
        unfitted = model(design.simulate(np.random.default_rng(seed)), standardize=False)
        for test, found in covers.items():
            results = unfitted.fit(degree=(2, None), n_knots=0, bend_level=0, loading_test=test)
            lower, upper = results.conf_int().loc["beta0[x1]"]
            found.append(lower < 0.6 < upper)
    assert sum(covers["wald"]) < 9 < sum(covers["auto"])


def test_the_far_tail_does_not_decide_the_bend(monkeypatch):
    design = Mixture("lognormal", 3, "hinge", 5)
    data, truth = simulate(design)
    ends = data[EXPOSURES].quantile([0.25, 0.75]).to_numpy()

    def error():
        """The line overstates the difference, so this limit is the wider model's estimate."""
        table = model(data, design.formula).fit(bend_level=0).mixture_effect(alpha=1 - 1e-9)
        return abs(table["lower"].iloc[-1] - np.diff(truth.curve(ends @ truth.loadings))[0])

    ours = error()
    monkeypatch.setattr(wider, "OUTLYING", np.inf)
    assert ours < 0.8 * error()


@pytest.fixture(scope="module")
def kept():
    design = Mixture("lognormal", 3, "hinge", 0.05)
    return model(simulate(design)[0], design.formula).fit(bend_level=0)


@given(st.floats(-0.5, 1), st.floats(-0.5, 1))
def test_an_interval_holds_its_estimate_and_reaches_zero_at_its_pvalue(kept, x1, x2):
    row = kept.effect({"x1": x1, "x2": x2}).iloc[0]
    at_p = kept.effect({"x1": x1, "x2": x2}, alpha=min(row["pvalue"], 1 - 1e-9)).iloc[0]
    assert at_p["lower"] <= at_p["estimate"] <= at_p["upper"]
    assert row["pvalue"] > 0.999 or min(abs(at_p["lower"]), abs(at_p["upper"])) < 1e-6


def test_the_allowance_survives_the_removal_of_the_data(kept):
    slim = pickle.loads(pickle.dumps(kept))
    slim.remove_data()
    for ask in (lambda r: r.effect({"x1": [0, 1]}), lambda r: r.curve(), lambda r: r.conf_int(0.2)):
        assert_allclose(ask(pickle.loads(pickle.dumps(slim))), ask(kept))


def test_a_lines_band_has_no_scallops():
    design = Mixture("normal", 3)
    results = model(simulate(design)[0], design.formula).fit(bend_level=0)
    band = results.curve(at=np.linspace(-2.5, 2.5, 51))
    width = (band["upper"] - band["lower"]).to_numpy()
    lowest = width.argmin()
    for side in (width[lowest:], width[lowest::-1]):
        assert np.all(side > 0.95 * np.maximum.accumulate(side))

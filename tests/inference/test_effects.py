import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from fvicm_sm import datasets
from fvicm_sm.exceptions import ExtrapolationWarning
from tests.helpers import (
    EXPOSURES,
    FAMILIES,
    FURTHER_FAMILIES,
    STRAIGHT,
    any_outcome,
    model,
    numerical_jacobian,
    outcome_data,
)

NUMBERS = ["estimate", "se", "lower", "upper", "pvalue"]


def columns(rows):
    x = np.column_stack([np.ones(len(rows)), rows[EXPOSURES]])
    return np.column_stack([x, x * rows[["G"]].to_numpy(), rows["z"]])


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize("name", FAMILIES | FURTHER_FAMILIES)
def test_effects_are_contrasts_of_a_gee(name):
    family, data = any_outcome(name)
    results = model(data, "y ~ index(x1, x2, x3) * G + z", family=family).fit(**STRAIGHT)
    structure = sm.cov_struct.Exchangeable()
    gee = sm.GEE(data["y"].to_numpy(), columns(data), data["id"], None, family, structure).fit(
        ctol=1e-9
    )
    typical = data[[*EXPOSURES, "z"]].median()
    there = pd.DataFrame([typical]).assign(x2=0.8)
    ends = data[EXPOSURES].quantile([0.25, 0.75]).assign(z=typical["z"])

    for scale, inverse in (("link", np.asarray), ("mean", family.link.inverse)):

        def contrasts(params, inverse=inverse):
            def at(rows, g):
                return inverse(columns(rows.assign(G=g)) @ params)

            steps = [np.mean(at(rows, 1) - at(rows, 0)) for rows in (data, there)]
            rises = [np.diff(at(ends, g))[0] for g in range(3)]
            return np.array([*steps, *rises, rises[1] - rises[0]])

        tables = (results.effect(each, scale=scale) for each in (None, {"x2": 0.8}))
        found = pd.concat([*tables, results.mixture_effect(scale=scale)])
        gradient = numerical_jacobian(contrasts, gee.params)
        se = np.sqrt(np.diag(gradient @ gee.cov_params() @ gradient.T))
        assert_allclose((found["estimate"] - contrasts(gee.params)) / se, 0, atol=2e-3)
        assert_allclose(found["se"], se, rtol=1e-3)
        assert_allclose(found["upper"] - found["estimate"], 1.96 * se, rtol=1e-3)
    assert list(found.index) == ["average", 0.8, "G = 0", "G = 1", "G = 2", "difference"]


def test_effects_are_in_raw_units_and_agree_with_predictions(data):
    results = model(data, "y ~ index(np.log(1 + x1), I(x2 * x3), C(treated)) * G + site").fit()
    rows = pd.DataFrame({"x1": [0.2, np.nan, 0.7], "x3": 0.4}, list("abc"))
    full = rows.assign(x2=data["x2"].median(), treated=data["treated"].mode()[0], site="east")
    expected = results.predict(full.assign(G=1)) - results.predict(full.assign(G=0))
    pd.testing.assert_series_equal(results.effect(rows)["estimate"], expected, check_names=False)
    before = results.effect(rows), results.effect()
    results.remove_data()
    slim = pickle.loads(pickle.dumps(results))
    assert_allclose(pd.concat([slim.effect(rows), slim.effect()]), pd.concat(before))


def test_ratios_are_the_exponentials(data):
    results = model(outcome_data("poisson"), family="poisson").fit()
    for method in (results.effect, results.mixture_effect, results.exposure_effects):
        link, ratio = method()[NUMBERS], method(scale="ratio")
        assert_allclose(ratio[["estimate", "lower", "upper"]], np.exp(link.iloc[:, [0, 2, 3]]))
        assert_allclose(ratio["pvalue"], link["pvalue"])
    logged = model(data.assign(y=np.exp(data["y"])), "np.log(y) ~ index(x1, x2) * G").fit()
    assert_allclose(logged.effect(scale="ratio")["estimate"], np.exp(logged.effect()["estimate"]))


def test_a_ratios_standard_error_is_the_spread_of_its_exponential():
    results = model(outcome_data("poisson"), family="poisson").fit()
    for method in (results.effect, results.mixture_effect, results.slopes):
        link = method()
        spread = stats.lognorm(link["se"], scale=np.exp(link["estimate"])).std()
        assert_allclose(method(scale="ratio")["se"], spread, rtol=0.05)


def test_a_factors_level_is_compared_with_the_reference():
    data = outcome_data("logit", 600)
    results = model(data, "y ~ index(x1, x2) * site", family="binomial").fit(degree=1, n_knots=0)
    means = [results.predict(data.assign(site=each)).mean() for each in ("east", "west")]
    assert_allclose(results.effect(curve="m2", scale="mean")["estimate"], np.diff(means))
    assert list(results.effect(curve="site").index) == ["site[T.north]", "site[T.west]"]
    with pytest.raises(ValueError, match="'site' has several curves"):
        results.mixture_effect(curve="site")


def test_bad_requests(results):
    for call, message in (
        (lambda: results.effect({"X1": 0.5}), "'X1', which the model does not use.*'x1'"),
        (lambda: results.effect("m1"), "curve="),
        (lambda: results.effect(scale="ratio"), "identity link, an effect is no ratio"),
        (lambda: results.effect(curve="m0"), "mixture_effect"),
        (lambda: results.mixture_effect(0.8, 0.2), "smaller quantile"),
        (lambda: results.mixture_effect(25, 75), "from 0 to 1"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(ExtrapolationWarning):
        results.effect({"x1": 9})


@pytest.mark.parametrize("guard", [False, True])
def test_influence_is_what_leaving_a_subject_out_does(guard):
    data = datasets.paper_design(150, 4, seed=2).sample(frac=1, random_state=0)
    options = {"degree": 2, "n_knots": 0, "method": "gee", "guard": guard}

    def fit(rows):
        return model(rows, standardize=False, cov_struct="independence").fit(**options)

    results = fit(data)
    table = results.influence()
    assert list(table.index) == list(data["id"].unique())
    assert_allclose(table["leverage"].sum(), results.edf, rtol=0.02)
    assert_allclose(np.sum(table[results.params.index] ** 2, axis=0), results.bse**2)
    for subject in table["beta1[x1]"].abs().nlargest(3).index:
        change = results.params - fit(data[data["id"] != subject]).params
        assert_allclose(table.loc[subject, "beta1[x1]"], change["beta1[x1]"], rtol=0.4)


@pytest.mark.parametrize("scale", ["link", "mean"])
def test_a_modifier_that_spans_under_one_unit_has_its_effects_per_unit(scale):
    data = outcome_data("poisson")

    def effects(step):
        fit = model(data.assign(G=step * (data["G"] > 0)), family="poisson").fit(**STRAIGHT)
        tables = (fit.effect(each, scale=scale) for each in (None, {"x1": 0.7}))
        return pd.concat([*tables, fit.mixture_effect(scale=scale).tail(1)])[NUMBERS]

    assert_allclose(effects(0.25), effects(1) * [4, 4, 4, 4, 1], rtol=1e-5)

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from fvicm_sm import FVICM, datasets
from tests.helpers import (
    EXPOSURES,
    FAMILIES,
    FURTHER_FAMILIES,
    any_outcome,
    assert_same_fit,
    model,
    outcome_data,
)

LINES = {"degree": 1, "n_knots": 0, "guard": False}


@pytest.mark.parametrize("name", FAMILIES)
def test_straight_lines_under_independence_are_a_glm(name):
    data, family = outcome_data(name), FAMILIES[name]
    data["shift"] = 0.2 * np.sin(data.index)
    results = model(data, family=family, cov_struct="independence", offset="shift").fit(
        **LINES, cov_type="asymptotic"
    )
    glm = sm.GLM.from_formula("y ~ (x1 + x2 + x3) * G", data, family=family, offset=data["shift"])
    assert_allclose(results.fittedvalues, glm.fit(tol=1e-12).fittedvalues, atol=1e-6)

    gee = sm.GEE(glm.endog, glm.exog, data["id"], family=family, offset=data["shift"]).fit(
        ctol=1e-10
    )
    link = results.get_prediction(data, which="linear")
    assert_allclose(link.predicted_mean, glm.exog @ gee.params + data["shift"], atol=1e-6)
    assert_allclose(
        link.se_mean**2, np.einsum("ij,jk,ik->i", glm.exog, gee.cov_params(), glm.exog), rtol=1e-5
    )
    assert_allclose(results.get_prediction(data).conf_int(), family.link.inverse(link.conf_int()))


@pytest.mark.parametrize("name", FAMILIES)
def test_default_fit_finds_the_curves(name):
    results = model(outcome_data(name, 800), family=FAMILIES[name], standardize=False).fit()
    errors = results.params.iloc[:6] - np.r_[datasets.BETA0, datasets.BETA1]
    assert results.converged
    assert (errors.abs() < 4 * results.bse.iloc[:6]).all()
    assert results.test_linearity(n_draws=99).pvalue == 0.01
    if name != "gaussian":
        with pytest.raises(ValueError, match="Gaussian outcomes only"):
            results.test_linearity(method="pseudo_lrt")


def test_exposure_is_an_offset_on_the_log_scale():
    data = outcome_data("poisson").assign(years=lambda frame: 1 + frame["visit"] % 2)
    results = model(data, family="poisson", exposure="years").fit()
    assert_same_fit(results, model(data, family="poisson", offset=np.log(data["years"])).fit())
    assert_allclose(results.predict(data), results.fittedvalues)
    assert_allclose(results.predict(data, exposure=1) * data["years"], results.fittedvalues)


def test_a_binary_outcome_in_any_form():
    data = outcome_data("logit")
    expected = model(data, family="binomial").fit()
    for outcome in (data["y"] == 1, data["y"].map({0: "no", 1: "yes"})):
        assert_allclose(
            model(data.assign(y=outcome), family="binomial").fit().params, expected.params
        )


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("poisson", {"family": "binomial"}, "'y' .* from 0 to 1.*Poisson"),
        ("gaussian", {"family": "poisson"}, "0 or more"),
        ("poisson", {"family": "gamma"}, "above 0"),
        ("gamma", {"family": sm.families.Gamma}, "not Gamma with the Inversepower link"),
        ("poisson", {"family": sm.families.InverseGaussian()}, "not Inversegaussian"),
        ("poisson", {"family": "tweedie(2.5)"}, "power must be from 1 to 2"),
        ("gaussian", {"family": "tweedie"}, "Tweedie family needs values of 0 or more"),
        ("gaussian", {"exposure": "visit"}, "needs a log link"),
        ("poisson", {"family": "poisson", "exposure": "G"}, "'G' must be above 0"),
    ],
)
def test_outcomes_and_families_that_do_not_match(source, options, message):
    with pytest.raises(ValueError, match=message):
        model(outcome_data(source), **options)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("structure", ["independence", "exchangeable"])
@pytest.mark.parametrize("rule", ["x1 + x2 > 1", "y > 0 and treated > 0"])
def test_separation_gets_a_warning(rule, structure):
    data = outcome_data("logit")
    unfitted = model(
        data.assign(y=data.eval(rule)),
        "y ~ index(x1, x2) * G + treated",
        family="binomial",
        cov_struct=structure,
    )
    with pytest.warns(PerfectSeparationWarning):
        results = unfitted.fit()
    assert "separation" in str(results.summary())


def test_a_curve_for_each_genotype():
    data = datasets.paper_design(400, 6, maf=0.45)
    x = data[EXPOSURES].to_numpy()
    data["y"] += (data["G"] == 2) * (x @ [1, -1, 0.5] - 2 * datasets.m1(x @ datasets.BETA1))
    results = model(data, "y ~ index(x1, x2, x3) * C(G)", standardize=False).fit()
    assert_allclose(results.params.iloc[3:9], [*datasets.BETA1, 2 / 3, -2 / 3, 1 / 3], atol=0.05)
    assert results.test_linearity("C(G)[T.1]", n_draws=99).pvalue == 0.01
    assert results.test_linearity("m2").pvalue > 0.001
    assert "C(G)[T.2]" in str(results.summary())
    assert "C(G)[T.2]" in results.plot_curves().axes[2].get_ylabel()
    dummies = data.assign(G1=data["G"] == 1, G2=(data["G"] == 2).astype(int))
    assert_same_fit(
        model(dummies, "y ~ index(x1, x2, x3) * (G1 + G2)", standardize=False).fit(), results
    )


def test_two_modifiers_with_straight_lines_are_least_squares(data):
    results = model(data, "y ~ index(x1, x2) * (G + z)", cov_struct="independence").fit(**LINES)
    assert_allclose(
        results.fittedvalues,
        sm.OLS.from_formula("y ~ (x1 + x2) * (G + z)", data).fit().fittedvalues,
        atol=1e-7,
    )


def test_pbcseq_binary_outcome(pbcseq):
    formula = "hepato ~ index(albumin, np.log(ast), protime) * trt + age + sex"
    results = model(pbcseq, formula, time="day", family=sm.families.Binomial()).fit()
    assert results.converged
    assert results.nobs == pbcseq["hepato"].count()
    assert "Binomial (logit)" in str(results.summary())
    assert results.plot_curves().axes[0].get_ylabel().startswith("Log odds of hepato")
    assert len(results.plot_diagnostics().axes) == len(results.plot_exposure_effects().axes) == 3


def test_the_negative_binomials_alpha_is_estimated():
    data, rng = outcome_data("poisson", 1000), np.random.default_rng(0)
    mean = np.exp(1 + data["x1"] + 0.3 * data["G"])
    data["y"] = rng.poisson(mean * rng.gamma(2, 0.5, len(data)))
    unfitted = model(data, family="negative_binomial")
    assert_allclose(unfitted.family.alpha, 0.5, rtol=0.1)
    assert abs(unfitted.fit().effect()["estimate"].iloc[0] - 0.3) < 0.05


@pytest.mark.parametrize("name", FURTHER_FAMILIES)
def test_the_default_fit_of_a_further_family_agrees_with_its_neighbour(name):
    data = any_outcome(name)[1]
    near = {"negative_binomial": "poisson", "gaussian:log": "gamma"}.get(name, "binomial")
    ours, theirs = (model(data, family=each).fit(bend_level=1) for each in (name, near))
    assert ours.converged
    first, second = (each.effect(scale="mean").iloc[0] for each in (ours, theirs))
    assert abs(first["estimate"] - second["estimate"]) < 2 * first["se"]


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Binomial()])
@pytest.mark.parametrize("seed", range(3))
def test_events_in_a_thin_tail_do_not_throw_the_spline(family, seed):
    rng = np.random.default_rng(seed)
    x = np.r_[-5.5, -5, -4.5, rng.standard_normal(4000)]
    y = np.r_[1, 0, 1, rng.random(4000) < 0.02 * np.exp(0.6 * x[3:])]
    unfitted = FVICM.from_formula("y ~ index(x)", {"x": x, "y": y}, family=family)
    results = unfitted.fit(degree=3, n_knots=0)
    glm = sm.GLM(y, np.vander(x, 4), family).fit(tol=1e-12)
    assert results.converged
    assert_allclose(results.fittedvalues, glm.fittedvalues, atol=1e-5)

import pytest
from numpy.testing import assert_allclose

import r_bridge
from tests.helpers import FAMILIES, STRAIGHT, any_outcome, model, outcome_data, unbalanced

IN_R = {
    "gaussian": "gaussian()",
    "logit": "binomial()",
    "probit": "binomial('probit')",
    "poisson": "poisson()",
    "gamma": "Gamma('log')",
    "binomial:log": "binomial('log')",
    "binomial:cloglog": "binomial('cloglog')",
    "gaussian:log": "gaussian('log')",
    "negative_binomial": "MASS::negative.binomial(2)",
}
CONTRAST = """
  at <- c(0, 0, 0, 0, 1, 0.2, 0.5, 0.9)
  c(sum(at * coef(fit)), sqrt(at %*% vcov(fit) %*% at))
"""
AT = {"x1": 0.2, "x2": 0.5, "x3": 0.9}


@pytest.mark.parametrize("name", FAMILIES)
def test_exchangeable_gee(r, name):
    data = unbalanced(outcome_data(name, 500))
    results = model(data, family=FAMILIES[name]).fit(degree=1, n_knots=0, method="gee", guard=False)
    reference = r(
        """function(data, family) as.numeric(fitted(geepack::geeglm(
          y ~ (x1 + x2 + x3) * G, family, data, id = id, corstr = "exchangeable")))"""
    )(r_bridge.to_r(data), r(IN_R[name]))
    assert_allclose(results.fittedvalues, list(reference), atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", IN_R)
def test_survey_weights(r, name):
    family, data = any_outcome(name)
    results = model(data, family=family, weights="w", cov_struct="independence").fit(**STRAIGHT)
    estimate, se = r(
        """function(data, family) {
          design <- survey::svydesign(~id, weights = ~w, data = data)
          start <- c(family$linkfun(mean(data$y)), rep(0, 7))
          fit <- suppressWarnings(do.call(survey::svyglm, list(y ~ (x1 + x2 + x3) * G, design,
            family = family, start = start, control = list(epsilon = 1e-13, maxit = 100))))"""
        + CONTRAST
        + "}"
    )(r_bridge.to_r(data), r(IN_R[name]))
    # svyglm's variance has the factor N / (N - 1).
    expected = [estimate, se * (1 - 1 / results.n_groups) ** 0.5]
    assert_allclose(results.effect(AT).iloc[0, :2], expected, rtol=1e-4)


@pytest.mark.parametrize("name", [each for each in IN_R if each != "negative_binomial"])
def test_weights_with_a_working_correlation(r, name):
    family, data = any_outcome(name)
    data = data[data.groupby("id")["y"].transform("size") > 1].copy()
    data["w"] = data.groupby("id")["w"].transform("first")
    results = model(data, family=family, weights="w").fit(**STRAIGHT)
    estimate, se = r(
        # geepack weighs its moments for rho otherwise, so it is given ours.
        """function(data, family, rho) {
          fit <- suppressWarnings(geepack::geeglm(y ~ (x1 + x2 + x3) * G, family, data, w, id = id,
            corstr = "fixed", zcor = rep(rho, sum(choose(table(data$id), 2))),
            control = geepack::geese.control(epsilon = 1e-9)))"""
        + CONTRAST
        + "}"
    )(r_bridge.to_r(data), r(IN_R[name]), results.rho)
    assert_allclose(results.effect(AT).iloc[0, :2], [estimate, se], rtol=1e-4)

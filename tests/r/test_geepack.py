import pytest
from numpy.testing import assert_allclose

import r_bridge
from tests.helpers import FAMILIES, model, outcome_data, unbalanced

IN_R = {
    "gaussian": "gaussian()",
    "logit": "binomial()",
    "probit": "binomial('probit')",
    "poisson": "poisson()",
    "gamma": "Gamma('log')",
}


@pytest.mark.parametrize("name", FAMILIES)
def test_exchangeable_gee(r, name):
    data = unbalanced(outcome_data(name, 500))
    results = model(data, family=FAMILIES[name]).fit(degree=1, n_knots=0, method="gee", guard=False)
    reference = r(
        """function(data, family) as.numeric(fitted(geepack::geeglm(
          y ~ (x1 + x2 + x3) * G, family, data, id = id, corstr = "exchangeable")))"""
    )(r_bridge.to_r(data), r(IN_R[name]))
    assert_allclose(results.fittedvalues, list(reference), atol=1e-3, rtol=0)

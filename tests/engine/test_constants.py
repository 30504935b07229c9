import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.helpers import STRAIGHT, model, outcome_data


def test_a_constant_effect_is_a_gees_coefficient(data):
    results = model(data, cov_struct="independence").fit(**STRAIGHT | {"degree": (1, 0)})
    gee = smf.gee("y ~ x1 + x2 + x3 + G", "id", data).fit()
    assert_allclose(results.effect().iloc[0, :2], [gee.params["G"], gee.bse["G"]])
    assert_allclose(results.params["gamma1[0]"], gee.params["G"])
    assert_allclose(results.edf, 5)
    flat = model(data, cov_struct="independence").fit(**STRAIGHT | {"degree": (0, 0)})
    assert_allclose(flat.params, smf.ols("y ~ G", data).fit().params)
    assert "gamma1[0]" in str(flat.summary())


@pytest.mark.parametrize("options", [{}, {"guard": False}, {"method": "iterated", "n_knots": 1}])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_everything_works_without_loadings(family, options):
    data = outcome_data(family)
    unfitted = model(data, family=family)
    results = pickle.loads(pickle.dumps(unfitted.fit(degree=0, **options)))
    assert results.degree[0] > 0 == results.degree[1] == results.n_knots[1]
    assert list(results.loadings.index) == ["beta0[x1]", "beta0[x2]", "beta0[x3]"]
    assert list(results.wald_test_terms().table.index) == list(results.loadings.index)
    constant = results.params["gamma1[0]"]
    for table in (results.curve(), results.effect({"x1": [0, 9]}), results.exposure_effects()):
        assert_allclose(table["estimate"], constant)
    assert_allclose(results.mixture_effect().loc["difference", "estimate"], 0, atol=1e-12)
    assert results.indices["m1"].isna().all()
    assert np.isfinite(results.t_test("gamma1[0]").pvalue)
    assert "a constant gives only its average" in " ".join(str(results.summary()).split())
    again = unfitted.fit(degree=0, start_params=results.params, **options)
    assert_allclose(again.params["gamma1[0]"], constant, rtol=0.01)
    assert results.plot_curves().axes[1].get_xlabel() == "The same at all exposures"
    assert len(results.plot_loadings().axes[0].containers) == 1


def test_what_a_constant_cannot_have_is_refused(data):
    with pytest.raises(ValueError, match="Give it n_knots=0"):
        model(data).fit(degree=(3, 0), n_knots=(1, 1))
    with pytest.raises(ValueError, match="degree 0 has none"):
        model(data).fit(degree=0).to_mixed_model()

import warnings

import pytest
from numpy.testing import assert_allclose

from benchmarks.few_subjects import small_studies
from fvicm_sm import datasets
from fvicm_sm.exceptions import SmallSampleWarning
from tests.helpers import model


@pytest.mark.parametrize(
    ("design", "options", "expected"),
    [
        ({}, {}, "two-step"),
        ({}, {"guard": False}, "two-step"),
        ({"n_subjects": 100}, {}, "gee"),
        ({"maf": 0.1}, {}, "gee"),
        ({"n_visits": 1}, {}, "gee"),
        ({}, {"degree": 3, "n_knots": 8}, "gee"),
        ({"n_subjects": 100}, {"cov_type": "asymptotic"}, "two-step"),
    ],
)
def test_auto_is_the_method_that_the_subjects_can_carry(design, options, expected):
    unfitted = model(datasets.paper_design(**design))
    results = unfitted.fit(**options)
    assert results.method == expected
    assert_allclose(results.bse, unfitted.fit(method=expected, **options).bse)


def test_a_covariate_of_few_subjects_cannot_carry_moments():
    data = datasets.paper_design(500).eval("rare = id <= 8")
    assert model(data, "y ~ index(x1, x2, x3) * G + rare").fit().method == "gee"


@pytest.mark.parametrize("guard", [True, False])
def test_an_automatic_gee_still_has_a_test_of_fit(guard):
    fit = model(datasets.paper_design(120)).fit
    options = {"guard": guard, "degree": 4, "n_knots": 0}
    automatic, qif = fit(**options), fit(method="two-step", **options)
    assert automatic.method == "gee"
    assert automatic.test_fit().df == qif.test_fit().df
    assert_allclose(automatic.qif, qif.qif, rtol=0.15)


def test_an_imprecise_qif_warns_and_the_default_does_not():
    guns = small_studies()["Guns"]
    with pytest.warns(SmallSampleWarning, match="far less precise than its GEE pilot"):
        assert "far less precise" in str(guns.fit(method="two-step").summary())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert guns.fit().method == "gee"
        model(datasets.paper_design(120)).fit(method="two-step")

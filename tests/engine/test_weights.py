import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.effects import with_dropout
from benchmarks.weak_designs import Weak
from fvicm_sm import datasets
from fvicm_sm.exceptions import DataWarning
from tests.helpers import STRAIGHT, assert_same_fit, model, run_scan


@pytest.fixture
def data(data):
    return data.assign(w=np.random.default_rng(0).integers(1, 5, 151)[data["id"]])


def test_the_scale_of_weights_is_no_matter(data):
    small, large = (model(data, weights=data["w"] * each).fit() for each in (1, 1000))
    assert_same_fit(small, large, 1e-9)
    for method in ("effect", "mixture_effect", "influence"):
        assert_allclose(getattr(small, method)(), getattr(large, method)(), atol=1e-9)
    assert str(small.summary()) == str(large.summary())
    assert "Weights:" in str(small.summary())
    assert_same_fit(model(data, weights=np.full(len(data), 7)).fit(), model(data).fit(), 0)


@pytest.mark.filterwarnings("ignore:.*are identical to another row")
def test_whole_weights_are_repeated_rows(data):
    options = {"cov_struct": "independence", "standardize": False}
    weighted = model(data, weights="w", **options).fit(**STRAIGHT | {"degree": 3})
    repeated = model(data.loc[data.index.repeat(data["w"])], **options).fit(
        **STRAIGHT | {"degree": 3}
    )
    assert_allclose(weighted.params, repeated.params, rtol=1e-5)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)
    assert_allclose(weighted.effect(), repeated.effect(), rtol=1e-5)
    assert_allclose(weighted.mse, repeated.mse)


def test_zero_and_missing_weights_leave_rows_out(data):
    results = model(data, weights=data["w"].mask(data["id"] <= 10, 0).mask(data["id"] == 11)).fit()
    assert_same_fit(results, model(data.query("id > 11"), weights="w").fit())
    assert results.n_dropped == 6


def test_bad_weights(data):
    for weights, message in (
        (data["w"] - 2, "'w' have .* negative values, such as -1"),
        (data["w"].replace(1, np.inf), "'w' has infinite"),
        (0 * data["w"], "'w' are all zero"),
        ("site", "'site' must be numeric"),
    ):
        with pytest.raises(ValueError, match=message):
            model(data, weights=weights)
    with pytest.raises(ValueError, match="cannot take weights"):
        model(data, weights="w").fit().test_linearity(method="pseudo_lrt")
    with pytest.warns(DataWarning, match="vary within groups.*independence"):
        model(data, weights=1 + data["visit"]).fit()
    with pytest.warns(DataWarning, match="count as only"):
        model(data, weights=np.where(data["id"] <= 20, 100, 1)).fit()


def test_dropout_weights_remove_the_bias():
    data = with_dropout(Weak(0.25, n_subjects=20_000), np.random.default_rng(0))
    plain, weighted = (
        model(data, weights=each, cov_struct="independence").fit().effect().iloc[0]
        for each in (None, "weight")
    )
    assert plain["upper"] < 0.08
    assert abs(weighted["estimate"] - 0.1) < 3.5 * weighted["se"]


def test_weights_undo_a_sample_that_fakes_an_interaction_in_a_test_and_a_scan():
    data, rng = datasets.paper_design(6000, 1), np.random.default_rng(0)
    data["y"] = rng.standard_normal(6000)
    chance = np.where((data["G"] > 0) & (data["y"] * (data["x1"] - 0.5) < 0), 0.3, 0.9)
    data = data.assign(w=1 / chance)[rng.random(6000) < chance]
    genotypes, found = data.set_index("id")[["G"]], {}
    for weights in (None, "w"):
        results = model(data, weights=weights).fit(**STRAIGHT)
        row = run_scan(data, genotypes, weights=weights).iloc[0]
        found[weights] = results.test_interaction(n_draws=999).pvalue, row["p_interaction"]
    assert max(found[None]) <= 0.001
    assert min(found["w"]) > 0.001
    slope = results.effect({"x1": [0, 1]})["estimate"].diff().iloc[1]
    assert abs(row["beta_interaction[x1]"] - slope) < 0.2 * row["se_interaction[x1]"]

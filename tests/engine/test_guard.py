import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from fvicm_sm import datasets
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm.exceptions import DataWarning
from tests.helpers import EXPOSURES, FAMILIES, PBC_FORMULA, model, outcome_data, unbalanced


def with_misfit(data):
    return data.assign(y=data.eval("y + (x1 - x2) ** 2 + x1 * x3"))


def errors_of_beta1(results):
    loadings = results.loadings.iloc[3:6]
    return ((loadings["estimate"] - datasets.BETA1) / loadings["se"]).abs()


def assert_recoding_only_rescales(first, second, factor):
    tables = (each.loadings.filter(like="beta1", axis=0) for each in (first, second))
    assert_allclose(*(each.select_dtypes(float) for each in tables), atol=1e-6, rtol=1e-6)
    assert_allclose(first.curve()["estimate"], factor * second.curve()["estimate"], atol=1e-6)


@given(
    st.integers(0, 1000),
    st.sampled_from([(1, -1), (2, -1), (-40, 7)]),
    st.sampled_from(["two-step", "gee"]),
    st.sampled_from(["independence", "exchangeable", "ar1"]),
)
def test_the_coding_of_the_modifier_does_not_matter(seed, coding, method, structure):
    data = with_misfit(unbalanced(datasets.paper_design(150, 6, seed=seed)))
    recoded = data.assign(G=coding[0] + coding[1] * data["G"])
    fits = (model(each, cov_struct=structure).fit(method=method) for each in (data, recoded))
    assert_recoding_only_rescales(*fits, coding[1])


@pytest.mark.parametrize("name", FAMILIES)
def test_nor_in_any_family(name):
    data = outcome_data(name)
    both = (data, data.assign(G=2 - data["G"]))
    assert_recoding_only_rescales(*(model(d, family=FAMILIES[name]).fit() for d in both), -1)


def test_nor_which_arm_of_a_trial_is_the_reference(pbcseq, pbc_results):
    swapped = model(pbcseq.assign(trt=1 - pbcseq["trt"]), PBC_FORMULA, time="day").fit()
    assert_recoding_only_rescales(pbc_results, swapped, -1)


@pytest.mark.parametrize("method", ["two-step", "iterated", "gee"])
def test_misfit_of_m0_fools_only_the_joint_fit(method):
    fit = model(with_misfit(datasets.paper_design(400)), standardize=False).fit
    assert errors_of_beta1(fit(guard=True, method=method)).max() < 4
    assert errors_of_beta1(fit(guard=False, method=method)).max() > 5


@pytest.mark.parametrize("changes", [False, True])
def test_a_modifier_that_depends_on_the_exposures(changes):
    data, rng = datasets.paper_design(500, maf=0), np.random.default_rng(0)
    data["odds"] = 4 * (data["x1"] + data["x2"] - 1)
    data["draw"] = rng.uniform(size=len(data))
    if not changes:
        data["odds"] = data.groupby("id")["odds"].transform("mean")
        data["draw"] = data.groupby("id")["draw"].transform("first")
    data["G"] = 1 * (data["draw"] < special.expit(data["odds"]))
    data["y"] += datasets.m1(data[EXPOSURES] @ datasets.BETA1) * data["G"]
    data["y"] += np.abs(data["x1"] - data["x2"])
    assert errors_of_beta1(model(data, standardize=False).fit()).max() < 4


def test_straight_lines_are_instrumental_variables_and_then_least_squares(data):
    """Both stages and their stacked sandwich, written out with whole matrices."""
    data = with_misfit(unbalanced(data))
    unfitted = model(data, "y ~ index(x1, x2, x3) * G + z", cov_struct="independence")
    results = unfitted.fit(degree=1, n_knots=0, cov_type="asymptotic")
    sample, rows = unfitted._design.sample, unfitted._design.observations.rows
    guard = rows.restore(Guard.of(sample).basis.array())

    means = data.groupby("id")[[*EXPOSURES, "z", "G"]].mean()
    adjusted = data["id"].map(sm.OLS.from_formula("G ~ x1 + x2 + x3 + z", means).fit().resid)
    lines, y = sm.add_constant(data[EXPOSURES]).to_numpy(), data["y"].to_numpy()
    effect, main = lines * data[["G"]].to_numpy(), np.column_stack([lines, data["z"]])
    columns = np.hstack([effect, guard])
    instruments = np.hstack([lines * adjusted.to_numpy()[:, None], guard])
    first = np.linalg.solve(instruments.T @ columns, instruments.T)
    second = np.linalg.pinv(main)
    gamma1 = (first @ y)[:4]
    gamma0 = second @ (y - effect @ gamma1)
    assert_allclose(results.fittedvalues, main @ gamma0 + effect @ gamma1, atol=1e-6)

    def by_subject(influence, residuals):
        return pd.DataFrame(influence.T * residuals[:, None]).groupby(data["id"].to_numpy()).sum()

    pulls1 = by_subject(first[:4], y - columns @ (first @ y)).to_numpy()
    pulls0 = by_subject(second, results.resid.to_numpy()).to_numpy() - pulls1 @ (second @ effect).T
    se = np.linalg.norm(pulls0 @ main.T + pulls1 @ effect.T, axis=0)
    assert_allclose(results.get_prediction().se_mean, se, rtol=1e-5)


def test_the_guard_spans_every_cubic_in_the_exposures(data):
    sample = model(data)._design.sample
    guard = Guard.of(sample).basis.array()
    a, b, c = sample.terms[0].exposures.T
    cubic = a * b * c - b**3 + a * c + 1
    assert_allclose(guard @ (cubic @ guard), cubic, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "is_guarded"),
    [
        ({}, True),
        ({"method": "gee"}, True),
        ({"method": "iterated"}, False),
        ({"guard": False}, False),
    ],
)
def test_the_summary_says_which_fit_ran(data, options, is_guarded):
    results = model(data).fit(**options)
    assert results.guard is is_guarded
    assert (", guarded" if is_guarded else ", joint") in str(results.summary())


def test_guard_takes_no_other_value(data):
    with pytest.raises(ValueError, match="guard must be True, False or None"):
        model(data).fit(guard="no")


def test_a_modifier_that_the_exposures_determine(data):
    unfitted = model(data.assign(G=data["x1"] * data["x2"]))
    with pytest.raises(ValueError, match="determine the modifier 'G'.*guard=False"):
        unfitted.fit(guard=True, degree=2, n_knots=0)
    with pytest.warns(DataWarning, match="This is the joint fit"):
        assert not unfitted.fit(degree=2, n_knots=0).guard


def test_curves_predictions_and_the_mixed_model_follow(results, data):
    curves = [results.curve(name, results.indices[name])["estimate"] for name in ("m0", "m1")]
    assert_allclose(results.predict(data), curves[0] + curves[1] * data["G"])
    assert results.to_mixed_model().fit().variances.notna().all()


@pytest.mark.recorded
def test_the_joint_fit_gives_the_first_releases_numbers(pbcseq):
    """Commit 8db537b wrote the file."""
    expected = json.loads((Path(__file__).parent / "first_release.json").read_text())
    models = {
        "dose": model(datasets.dose_design(), cov_struct="ar1"),
        "logit": model(outcome_data("logit"), family="binomial"),
        "pbcseq": model(pbcseq, PBC_FORMULA, time="day"),
    }
    for name, unfitted in models.items():
        results = unfitted.fit(guard=False, method="two-step")
        assert_allclose(np.r_[results.params, results.bse], expected[name], rtol=1e-8, atol=1e-8)

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from fvicm_sm import _progress
from fvicm_sm.exceptions import ExtrapolationWarning
from tests.helpers import model

FORMULA = "y ~ index(standardize(x1), np.log(x2), x3) * G + site"


@pytest.fixture
def results(data):
    return model(data, FORMULA).fit()


def test_prediction_uses_the_training_state_and_the_callers_labels(data, results):
    rows = data.query("site == 'west'").drop(columns=["y", "id", "visit"])[::-7]
    assert_allclose(results.predict(rows), results.fittedvalues[rows.index])
    for one in (rows[:1], rows.iloc[0], rows.iloc[0].to_dict()):
        assert_allclose(results.predict(one), results.fittedvalues[rows.index[0]])
    rows = (
        rows[:4]
        .set_axis(list("abba"))
        .assign(x2=[0.5, np.nan, -1, 0.5], site=["west"] * 3 + [None])
    )
    table = results.get_prediction(rows).summary_frame()
    assert list(table.index) == list("abba")
    assert list(table.isna().sum(axis=1)) == [0, 4, 4, 4]
    assert_allclose(table["mean_ci_upper"] - table["mean"], 1.959964 * table["mean_se"])
    assert results.predict(rows[1:]).isna().all()
    assert results.predict(rows[:0]).empty


def test_prediction_refuses_or_warns(data, results):
    with pytest.raises(ValueError, match="'site' has the level 'south'"):
        results.predict(data.assign(site="south"))
    with pytest.raises(ValueError, match="no column 'x3'"):
        results.predict(data.drop(columns="x3"))
    with pytest.raises(ValueError, match="numbers stored as text"):
        results.predict(data.astype({"x3": str}))
    with pytest.warns(ExtrapolationWarning, match="m0"):
        results.predict(data.assign(x3=9, G=0))


def test_wald_tests_follow_from_the_covariance(results):
    covariance, pair = results.cov_params(), ["beta1[x3]", "beta1[np.log(x2)]"]
    contrast = np.array([1, -1])
    z = contrast @ results.params[pair] / np.sqrt(contrast @ covariance.loc[pair, pair] @ contrast)
    assert_allclose(results.t_test(" = ".join(pair)).tvalue, z)
    assert_allclose(
        results.t_test("site[T.west]").conf_int()[0], results.conf_int().loc["site[T.west]"]
    )

    sites = ["site[T.north]", "site[T.west]"]
    chi2 = results.params[sites] @ np.linalg.solve(
        results.cov_params(column=sites), results.params[sites]
    )
    assert_allclose(results.wald_test(", ".join(sites)).pvalue, stats.chi2.sf(chi2, 2))
    assert_allclose(results.wald_test_terms().table.loc["site", "statistic"], chi2)
    assert results.wald_test("beta1[x3] = beta1[np.log(x2)] = beta1[standardize(x1)]").df_denom == 2
    assert "chi2" in str(results.wald_test(sites))
    assert_allclose(results.cov_params(column=2), results.bse.iloc[2] ** 2)


@pytest.mark.parametrize(
    "hypothesis",
    ["beta1[x3] = 0, beta1[np.log(x2)] = 0, beta1[standardize(x1)] = 0", "beta1[x3] = 1"],
)
def test_hypotheses_that_the_unit_norm_rules_out(results, hypothesis):
    with pytest.raises(ValueError, match="beta1 has unit norm"):
        results.wald_test(hypothesis)


def test_a_fixed_loading_spoils_no_other_test(data):
    results = model(data, "y ~ index(x1) * G + z").fit()
    assert_allclose(results.t_test("z").pvalue, results.pvalues["z"])
    with pytest.raises(ValueError, match="unit norm"):
        results.t_test("beta0[x1]")
    assert list(results.wald_test_terms().table.index) == ["z"]


def test_inherited_methods_that_do_not_apply_give_a_reason(results):
    for call in (results.f_test, results.t_test_pairwise, results.model.predict):
        with pytest.raises(NotImplementedError, match="t_test|wald_test|predict"):
            call("site")


def test_tables_of_several_fits(data, results):
    other = results.model.fit(degree=1, n_knots=0)
    table = summary_col([results, other], stars=True).tables[0]
    assert table.loc["beta0[x3]"].tolist() == [
        f"{fit.params['beta0[x3]']:.4f}***" for fit in (results, other)
    ]
    assert_allclose(results.summary2().tables[1]["Coef."][:6], results.loadings["estimate"])
    assert "beta0[x3]" in results.summary().as_csv()


@pytest.mark.parametrize("kind", ["summary", "summary2"])
def test_odd_names_stay_text(data, kind):
    odd = data.rename(columns={"x1": "<b>a_1 & 5%", "y": "$y^2$"})
    summary = getattr(model(odd, "Q('$y^2$') ~ index(Q('<b>a_1 & 5%'), x2) * G").fit(), kind)()
    assert "&lt;b&gt;a_1 &amp; 5%" in summary._repr_html_()
    assert "<b>" not in summary.as_html()
    assert r"$<$b$>$a\_1 \& 5\%" in summary.as_latex()
    assert r"\$y\textasciicircum{}2\$" in summary.as_latex()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(results, monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    results.test_effect(n_draws=9)
    assert stream.getvalue() == ""
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    results.test_effect(n_draws=9)
    assert ("Bootstrap" in stream.getvalue()) == is_terminal


def test_changing_the_frame_later_changes_nothing(data):
    unfitted, expected = model(data), model(data.copy()).fit()
    data.loc[:, ["y", "x1"]] = 0.0
    pd.testing.assert_series_equal(unfitted.fit().params, expected.params)

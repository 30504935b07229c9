import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.genmod import qif

from fvicm_sm import FVICM
from tests.helpers import EXPOSURES, assert_same_fit, model


def test_expressions_keep_their_order_and_meaning(data):
    results = model(data, "y ~ index(x1, x2**2, C(site), np.log(x3 + 1)) * G").fit()
    assert list(results.loadings.index[:5]) == [
        *("beta0[x1]", "beta0[x2 ** 2]", "beta0[C(site)[T.north]]"),
        *("beta0[C(site)[T.west]]", "beta0[np.log(x3 + 1)]"),
    ]
    computed = data.assign(
        a=data["x2"] ** 2,
        n=data["site"] == "north",
        w=data["site"] == "west",
        b=np.log(data["x3"] + 1),
    )
    assert_same_fit(results, model(computed, "y ~ index(x1, a, n, w, b) * G").fit())


@pytest.mark.parametrize(
    "covariates",
    [
        "z + site",
        "site * z",
        "C(site, Sum) + C(treated)",
        "site:C(treated)",
        "bs(z, df=4)",
        "G:site",
    ],
)
def test_covariates_are_coded_as_patsy_codes_them(data, covariates):
    ours = model(data, f"y ~ index(x1, x2, x3) * G + {covariates}")
    reference = patsy.dmatrix(f"G + {covariates}", data, return_type="dataframe")
    assert set(ours.exog_names[3:]) == set(reference.columns[1:])
    assert_allclose(ours.exog[:, 3:], reference[ours.exog_names[3:]], atol=1e-12)


def test_each_index_can_have_its_own_exposures(data):
    results = model(data, "y ~ index(x1, x3):G + index(x1, x2, x3)").fit()
    assert list(results.loadings.index) == [
        "beta0[x1]",
        "beta0[x2]",
        "beta0[x3]",
        "beta1[x1]",
        "beta1[x3]",
    ]


def test_one_exposure_is_a_varying_coefficient_model(data):
    results = model(data, "y ~ index(x1) * G", cov_struct="independence").fit(
        guard=False, degree=2, n_knots=0
    )
    reference = sm.OLS.from_formula("y ~ (x1 + I(x1**2)) * G", data).fit()
    assert_allclose(results.fittedvalues, reference.fittedvalues, atol=1e-9)
    assert_allclose(results.loadings["estimate"], 1)
    assert results.loadings["pvalue"].isna().all()
    assert "fixed" in str(results.summary())


def test_no_modifier(data):
    results = model(data, "y ~ index(x1, x2, x3) + G").fit()
    assert len(results.degree) == 1
    assert results.pvalues["G"] < 1e-6
    with pytest.raises(ValueError, match="no curve 'm1'"):
        results.curve("m1")


@pytest.mark.parametrize(
    "modifier", ["G > 0", "np.where(G > 0, 'carrier', 'absent')", "I(5.0 * (G > 0))"]
)
def test_kinds_of_binary_modifier_agree(data, modifier):
    expected = model(data.assign(G=np.minimum(data["G"], 1))).fit()
    assert_same_fit(model(data, f"y ~ index(x1, x2, x3) * I({modifier})").fit(), expected)


def test_names_come_from_the_callers_scope(data):
    def shifted(values):
        return values + shift

    shift, outside = 3, data["x3"].to_numpy()  # noqa: F841
    assert_same_fit(
        model(data, "y ~ index(shifted(x1), x2 + shift, outside) * G").fit(), model(data).fit()
    )


def test_array_constructor(data):
    expected = model(data, "y ~ index(x1, x2, x3) * G + z").fit()
    y, x, g, z, ids = (data[columns].to_numpy() for columns in ("y", EXPOSURES, "G", "z", "id"))
    results = FVICM(y, x, g, covariates=z, groups=ids).fit()
    assert_allclose(results.params, expected.params, atol=1e-9)
    assert_allclose(results.predict(np.column_stack([x, g, z])), expected.fittedvalues)
    labelled = FVICM(
        data["y"], data[EXPOSURES], data["G"], covariates=data[["z"]], groups=data["id"]
    )
    assert labelled.fit().params.index.equals(expected.params.index)


@pytest.mark.parametrize(
    ("structure", "name"),
    [
        (sm.cov_struct.Exchangeable(), "exchangeable"),
        (sm.cov_struct.Independence(), "independence"),
        (qif.QIFAutoregressive(), "ar1"),
    ],
)
def test_statsmodels_correlation_objects(data, structure, name):
    assert model(data, cov_struct=structure).cov_struct == name

import numpy as np
import pytest
import statsmodels.api as sm

from fvicm_sm import datasets
from tests.helpers import model


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 * G", "no index"),
        ("~ index(x1, x2)", "one outcome"),
        ("y ~ index(x1, y)", "also a predictor"),
        ("y ~ index(x1, x22) * G", "no column 'x22'. Did you mean 'x2'"),
        ("y ~ index(x1, log(x2))", "Did you mean np.log"),
        ("y ~ index(x1, x2, k=3) * G", "no keyword"),
        ("y ~ index(x1 + x2) * G", "by commas"),
        ("y ~ index(x1:x2) * G", "by commas"),
        ("y ~ index(x1, x2):G", "term of its own"),
        ("y ~ index(x1, x2) + index(x3)", "Two index"),
        ("y ~ index(x1, x2) * G - 1", "intercept"),
        ("y ~ np.exp(index(x1, x2))", "another expression"),
        ("y ~ index(x1, x2) * I(0 * G + 1)", "modifier .* is constant"),
        ("y ~ index(x1, x2) * I(G > 5)", "is constant"),
        ("y ~ index(x1, 0 * x2) * G", "exposure '0 . x2' is constant"),
        ("I(0 * y) ~ index(x1, x2) * G", "outcome .* is constant"),
        ("y ~ index(x1, x2, x1 - x2) * G", "exposure 'x1 - x2' is collinear with 'x1', 'x2'"),
        ("y ~ index(x1, x1) * G", "collinear"),
        ("y ~ index(x1, treated) * treated", "collinear"),
        ("y ~ index(x1, x2) * G + x1", "covariate 'x1' duplicates part of a curve"),
        ("y ~ index(x1, x2) * G + x2:G", "covariate 'x2:G' duplicates"),
        ("y ~ index(x1) * G + I(x1**2)", "duplicates part of a curve"),
        ("y ~ index(x1, x2) * G + C(G)", "duplicates"),
        ("y ~ index(x1, np.log(G))", "'np.log.G.' has infinite values"),
        ("site ~ index(x1, x2)", "outcome 'site' is not numeric"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(ValueError, match=message):
        model(data, formula)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "subject"}, "no column 'subject'"),
        ({"groups": [1, 2, 3]}, "groups has 3 values"),
        ({"groups": "treated"}, "Too few subjects"),
        ({"cov_struct": "ar2"}, "cov_struct must be one of"),
        ({"cov_struct": sm.cov_struct.Nested()}, "not 'Nested'"),
        ({"cov_struct": "ar1", "time": None}, "needs the order"),
        ({"cov_struct": "ar1", "time": "G"}, "repeated time"),
        ({"missing": "none"}, "missing must be"),
    ],
)
def test_bad_model_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": -1}, "degree must be a whole number from 0 to 6"),
        ({"degree": 2.5}, "whole number"),
        ({"degree": (2, 2, 2)}, "each of the 2 curves"),
        ({"n_knots": 10**6}, "from 0 to 50"),
        ({"penalty": -1}, "penalty must"),
        ({"penalty": np.nan}, "penalty must"),
        ({"method": "newton"}, "method must be one of"),
        ({"cov_type": "HC1"}, "cov_type must"),
        ({"start_params": [1, 1]}, "start_params must begin"),
        ({"degree": 3, "n_knots": 40}, "Too few subjects"),
    ],
)
def test_bad_fit_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(data).fit(**options)


def test_unknown_keywords(data):
    with pytest.raises(TypeError, match="covstruct"):
        model(data, covstruct="ar1")
    with pytest.raises(TypeError, match="knots"):
        model(data).fit(knots=3)


@pytest.mark.parametrize("column", ["y", "x2", "G"])
def test_infinite_values(data, column):
    data[column] = data[column].astype(float).mask(data.index == 3, np.inf)
    with pytest.raises(ValueError, match=f"'{column}' has infinite"):
        model(data)


def test_too_few_carriers_for_the_spline_asked_for(data):
    rare = model(data.assign(G=(data["id"] <= 22).astype(int)))
    with pytest.raises(ValueError, match="m1 has 12 parameters .* carriers .* there are 22"):
        rare.fit(degree=4, n_knots=5)
    assert rare.fit().selection.query("curve == 'm1'")["degree"].max() <= 2


def test_too_few_distinct_values():
    doses = model(datasets.dose_design(n_visits=3), "y ~ index(x1) * G")
    with pytest.raises(ValueError, match="only 3 distinct values"):
        doses.fit(degree=3)
    assert max(doses.fit().degree) <= 2


def test_selection_stops_short_of_saturating_discrete_exposures(data):
    results = model(data, "y ~ index(x1 > 0.5, x2 > 0.5) * G").fit()
    assert results.converged
    assert results.degree == (1, 1)


def test_too_many_exposures(data):
    exposures = ", ".join(f"x1 + {at}" for at in range(101))
    with pytest.raises(ValueError, match="101 exposures; the limit is 100"):
        model(data, f"y ~ index({exposures})")

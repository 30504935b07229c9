import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from fvicm_sm import datasets
from fvicm_sm.exceptions import DataWarning, SmallSampleWarning
from tests.helpers import assert_same_fit, model

CENTRED = "y ~ index(center(x1), x2, x3) * G + site"


@pytest.mark.parametrize("column", ["y", "x1", "G", "site", "id", "visit"])
@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_missing_values_drop_their_rows(data, column, backend):
    gaps = (data["id"] == 2) | (data.index == 40)
    expected = model(data[~gaps], CENTRED).fit()
    data = data.convert_dtypes(dtype_backend=backend) if backend else data
    data[column] = data[column].mask(gaps)
    results = model(data, CENTRED).fit()
    assert_same_fit(results, expected)
    assert (results.n_dropped, results.n_groups) == (7, 149)
    assert results.resid.index.equals(expected.resid.index)
    with pytest.raises(ValueError, match=f"missing in '{column}' .7."):
        model(data, CENTRED, missing="raise")


@pytest.mark.parametrize(
    "form", [np.asarray, list, pd.Categorical, lambda ids: ids.sample(frac=1, random_state=0)]
)
def test_groups_as_values_with_a_nan_and_a_subset(data, form):
    expected = model(data.drop(index=5).query("id <= 120")).fit()
    data.loc[5, "x1"] = np.nan
    results = model(
        data, groups=form(data["id"]), time=form(data["visit"]), subset=data["id"] <= 120
    ).fit()
    assert_same_fit(results, expected)
    assert results.n_dropped == 1


def test_subset_by_label(data):
    assert_same_fit(model(data, subset=data.index[60:]).fit(), model(data[60:]).fit())
    with pytest.raises(ValueError, match="no row is '5000'"):
        model(data, subset=[1, 5000])


def test_groups_with_other_labels_are_refused(data):
    with pytest.raises(ValueError, match="row labels of groups"):
        model(data.set_index(data.index + 7), groups=data["id"])


def days(data):
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(30 * data["visit"], unit="D")


FORMS = {
    "polars": pl.from_pandas,
    "dict": lambda data: data.to_dict("list"),
    "dates": lambda data: data.assign(visit=days(data)),
    "dates as text": lambda data: data.assign(visit=days(data).astype(str)),
    "ordered visits": lambda data: data.assign(
        visit=pd.Categorical.from_codes(data["visit"] - 1, list("fbdace"), ordered=True)
    ),
    "multiindex": lambda data: data.set_index(["id", "visit"]),
    "unused categories": lambda data: data.assign(
        site=pd.Categorical(data["site"], ["none", "east", "north", "west"]),
        id=pd.Categorical(data["id"], range(500)),
    ),
    "a column named index": lambda data: data.reset_index(),
    "objects": lambda data: data.astype(object),
    "small integers": lambda data: data.astype({"G": "int8", "id": "uint8"}),
    "float32": lambda data: data.astype({"x1": "float32", "y": "float32"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_data(data, form):
    expected = model(data, CENTRED, cov_struct="ar1").fit()
    changed = FORMS[form](data.sample(frac=1, random_state=0))
    results = model(changed, CENTRED, cov_struct="ar1").fit()
    assert_same_fit(results, expected, 1e-5)
    assert_allclose(results.predict(changed), results.fittedvalues)


def test_odd_names(data, results):
    odd = data.rename(columns={"x1": "index", "x2": "body mass", "x3": "pm2.5", "G": "C"})
    assert_same_fit(model(odd, "y ~ index(index, Q('body mass'), Q('pm2.5')) * C").fit(), results)
    with pytest.raises(ValueError, match="Q..body mass"):
        model(odd, "y ~ index(body, index)")


@pytest.mark.parametrize("column", ["y", "x1", "G", "z"])
def test_numbers_as_text(data, column):
    formula = "y ~ index(x1, x2) * G + z"
    with pytest.raises(ValueError, match=f"'{column}' holds numbers stored as text"):
        model(data.astype({column: str}), formula)
    data[column] = data[column].astype(object).mask(data.index == 4, "n/a")
    with pytest.raises(ValueError, match=f"'{column}' is mostly numbers, .* 'n/a'"):
        model(data, formula)


def test_other_accidental_factors(data):
    with pytest.raises(ValueError, match="factor with 900 levels"):
        model(data.assign(x1=data["x1"].astype(str) + " mg"))
    with pytest.raises(ValueError, match="genotypes as text"):
        model(data.assign(G=data["G"].map({0: "AA", 1: "AG", 2: "GG"})))
    with pytest.raises(ValueError, match="no clear order"):
        model(data.assign(visit="week " + data["visit"].astype(str)), cov_struct="ar1")
    with pytest.raises(ValueError, match="count the days"):
        model(data.assign(x1=days(data)))


def test_a_missing_genotype_code_gets_a_warning(data):
    with pytest.warns(DataWarning, match="'G' .* -9"):
        model(data.assign(G=data["G"].mask(data["id"] < 4, -9)))
    assert model(data.assign(G=data["G"] - 1)).exog[:, -1].min() == -1


def test_an_undefined_expression_drops_rows_with_a_warning(data):
    formula = "y ~ index(np.log(x1 - 0.01), center(x2), x3) * G"
    with pytest.warns(DataWarning, match="np.log"):
        results = model(data, formula).fit()
    assert_same_fit(results, model(data.query("x1 > 0.01"), formula).fit())


def test_nearly_collinear_exposures_give_the_same_mean(data, results):
    data["x2"] = data["x1"] + 0.04 * data["x2"]
    assert data["x1"].corr(data["x2"]) > 0.999
    with pytest.warns(DataWarning, match="nearly collinear"):
        collinear = model(data)
    assert_allclose(collinear.fit().fittedvalues, results.fittedvalues, atol=1e-3)


def test_five_carriers(data):
    with pytest.warns(SmallSampleWarning) as caught:
        results = model(data.assign(G=(data["id"] <= 5).astype(int))).fit()
    assert any("only 5 carriers" in str(each.message) for each in caught)
    assert results.method == "gee"
    assert np.isfinite(results.bse).all()
    assert "unreliable" in str(results.summary())
    assert "unreliable" in str(results.test_effect())


def test_a_level_with_one_subject_leaves_the_loadings_alone(data, results):
    with pytest.warns(SmallSampleWarning, match="rests on 1"):
        changed = model(data, "y ~ index(x1, x2, x3) * G + I(id == 3)").fit(
            degree=results.degree, n_knots=results.n_knots
        )
    assert_allclose(changed.loadings["se"], results.loadings["se"], rtol=0.15)


@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_one_row_for_every_subject(structure):
    data = datasets.paper_design(600, 1)
    results = model(data, cov_struct=structure).fit()
    assert_same_fit(results, model(data, cov_struct="independence").fit())
    assert results.test_linearity(method="pseudo_lrt").pvalue < 0.001


def test_one_very_long_subject():
    long = datasets.paper_design(1, 2000, maf=0.5, seed=1).assign(id=0)
    data = pd.concat([datasets.paper_design(3000, 2), long], ignore_index=True)
    tracemalloc.start()
    results = model(data, standardize=False).fit()
    results.test_linearity(n_draws=99)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Padding every subject to 2,000 rows would take 48 MB for each column.
    assert peak < 100e6
    assert results.converged
    assert_allclose(results.params.iloc[:6], np.r_[datasets.BETA0, datasets.BETA1], atol=0.03)

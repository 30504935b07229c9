import pickle
import traceback
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import mstats

from fvicm_sm import FVICM, datasets
from fvicm_sm._formula.row_dependence import check_new_rows
from tests.helpers import FORMULA, STRAIGHT, any_outcome, model, with_covariates

NAMES = {"np": np, "pd": pd, "winsorize": lambda x: np.asarray(mstats.winsorize(x, 0.01))}


def build(data, covariates, **options):
    formula = f"{FORMULA} + {covariates}"
    return FVICM.from_formula(formula, data, groups="id", eval_env=NAMES, **options)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(visit^2)", r"exclusive or.*I\(x\*\*2\)"),
        ("z^2", "exclusive or"),
        ("I(treated^1)", "exclusive or"),
        ("(z + visit)^2", r"\(a \+ b\)\*\*2"),
        ("(1|id)", "random effect.*groups='id'"),
        ("(visit | id)", "random effect"),
        ("(1 + visit | id)", "random effect"),
        ("I(visit & id)", "true or false on both sides"),
        ("I(visit == 1 & treated)", "in brackets"),
        ("I(z > 1 | z < 0)", "in brackets"),
        ("I(~treated)", "x == 0"),
        ("visit**2", r"I\(visit\*\*2\)"),
        ("z:z", r"I\(z\*\*2\)"),
        ("z*z", r"I\(z\*\*2\)"),
        ("factor(visit)", r"C\(x\)"),
        ("as.factor(visit)", r"C\(x\)"),
        ("offset(z)", "offset="),
        ("z, visit", r"join terms with \+"),
        ("C(bs(z, df=3))", "Give it one column"),
        ("I(visit %in% c(1, 2))", "isin"),
        ("I(treated == TRUE)", "write True"),
        ("z.pre", r"Q\('z.pre'\)"),
        ("np.log(z.max)", r"Q\('z.max'\)"),
        ("z.shift()", "as a column before fitting"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropping the rows")
def test_a_foreign_spelling_is_refused_with_the_one_that_is_meant(data, term, message):
    with pytest.raises(ValueError, match=message):
        build(data.assign(**{"z.pre": 1.0, "z.max": 2.0}), term)


def test_logical_operators_still_work_on_truth_values(data):
    for term, expected in {
        "I((z > 3) & (visit > 2))": (data["z"] > 3) & (data["visit"] > 2),
        "I(treated | (z > 5))": (data["treated"] == 1) | (data["z"] > 5),
        "I(~(z > 3))": data["z"] <= 3,
        "I((visit & 2) > 0)": data["visit"].isin([2, 3, 6]),
    }.items():
        assert_allclose(build(data, term).exog[:, -1], expected)
    with pytest.warns(UserWarning, match="removes a term that the formula does not have"):
        build(data, "z - visit")


@pytest.mark.parametrize(
    "term",
    [
        "I(z - z.mean())",
        "I(z / np.max(z))",
        "np.minimum(z, z.quantile(0.9))",
        "center(z**2 - z.std())",
    ],
)
def test_summaries_of_a_column_keep_their_fitted_values(data, term):
    results = pickle.loads(pickle.dumps(build(data, term).fit(**STRAIGHT)))
    for rows in (data[:1], data[100:130]):
        assert_allclose(results.predict(rows), results.fittedvalues[rows.index])


@pytest.mark.parametrize(
    "term",
    [
        *("pd.qcut(z, 4, labels=False)", "pd.cut(z, 3)", "z.rank()"),
        *("np.cumsum(z)", "winsorize(z)"),
        *("z.groupby(site).transform('mean')", "site.astype('category').cat.codes", "np.sort(z)"),
    ],
)
def test_other_dependence_on_other_rows_is_found_by_behaviour(data, term):
    results = build(data, term).fit(**STRAIGHT)
    assert_allclose(results.predict(data), results.fittedvalues)
    with pytest.raises(ValueError, match="depends on the other rows"):
        results.predict(data[:40])


def test_a_saved_expression_that_was_never_tried_warns(data):
    untried = replace(build(data, "z.rank()")._design.encoder.expressions[-1], is_rowwise=None)
    with pytest.warns(UserWarning, match="depends on the other rows"):
        check_new_rows(untried, {"z": data["z"][:1]})


def test_too_many_columns_are_refused_before_they_are_made(data):
    wide = data.assign(**{f"v{at}": (data["z"] * (at + 9)) % 1 > 0.5 for at in range(24)})
    names = list(wide.columns[-24:])
    for term in (f"({' + '.join(names)})**5", "*".join(names), ":".join(names), "C(id):C(x1)"):
        with pytest.raises(ValueError, match="the limit is 2,000"):
            build(wide, term)


@pytest.mark.parametrize(
    "contrast", ["Treatment(1)", "Treatment(-2)", "Treatment('west')", "Sum(1)"]
)
def test_a_reference_is_counted_as_patsy_counts_it(data, contrast):
    data["site"] = pd.Categorical(data["site"], ["unused", "west", "east", "north"])
    theirs = patsy.dmatrix(f"C(site, {contrast})", data, return_type="dataframe")
    ours = build(data, f"C(site, {contrast})")
    assert_allclose(ours.exog[:, 4:], theirs[ours.exog_names[4:]])
    with pytest.raises(ValueError, match="No row has the reference level 'unused'"):
        build(data, "C(site, Treatment(0))")


def test_arguments_are_honoured_or_refused(data):
    def halved(values):
        return values / 2

    assert FVICM.from_formula("y ~ index(halved(x1), x2)", data, groups="id", eval_env=None)
    odd = sm.families.Poisson()
    odd.variance = sm.families.varfuncs.mu_squared
    for options, message in (
        ({"eval_env": -1}, "'halved' .* is unknown"),
        ({"standardize": "no"}, "True or False"),
        ({"cov_struct": sm.cov_struct.Autoregressive(lambda a, b: 1, grid=True)}, "dist_func"),
        ({"family": odd}, "variance of this Poisson family was changed"),
        ({"exposure": pd.to_timedelta(data["visit"], "D"), "family": "poisson"}, "unit is unclear"),
        ({"offset": pd.to_datetime(data["visit"])}, "unit is unclear"),
    ):
        with pytest.raises(ValueError, match=message):
            FVICM.from_formula("y ~ index(halved(x1), x2)", data, groups="id", **options)
    results = model(data, offset=data["z"]).fit(**STRAIGHT)
    with pytest.warns(UserWarning, match="Pass offset="):
        results.predict(data)
    assert results.wald_test("gamma1[0] = 0", scalar=False).statistic.shape == (1, 1)


@pytest.mark.parametrize("name", ["gaussian", "gamma", "poisson"])
def test_the_scale_is_a_gees(name):
    family, data = any_outcome(name)
    results = model(data, family=family, cov_struct="independence").fit(**STRAIGHT)
    gee = sm.GEE.from_formula("y ~ (x1 + x2 + x3) * G", "id", data, family=family).fit()
    assert_allclose(results.scale, gee.scale, rtol=1e-5)


DATA = with_covariates(datasets.paper_design(120, 3, seed=4))
OPERANDS = st.sampled_from(["z", "visit", "treated", "site", "id", "1", "2", "0.5"])
FUNCTIONS = (
    *("I({})", "np.abs({})", "C({})", "center({})", "({})", "-{}", "~{}", "!{}", "factor({})"),
    *("I({0} - np.mean({0}))", "pd.Series({}).rank()", "np.cumsum({})", "bs({}, df=3)", "max({})"),
)
OPERATORS = ("+", "-", "*", ":", "/", "**", "^", "|", "&", "%in%", "||", ">", "==", "%%", "$", ",")
TERMS = st.recursive(
    OPERANDS,
    lambda inner: (
        st.builds(str.format, st.sampled_from(FUNCTIONS), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS[:4] * 3 + OPERATORS), inner)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=300)
@given(TERMS, st.sets(st.integers(0, len(DATA) - 1), min_size=1, max_size=9))
def test_any_formula_is_patsys_and_predicts_its_rows_or_is_refused(terms, rows):
    try:
        ours = build(DATA, terms)
    except ValueError as error:
        assert "fvicm_sm" in traceback.extract_tb(error.__traceback__)[-1].filename  # our own words
    else:
        used = DATA.loc[ours.data.row_labels]
        theirs = patsy.dmatrix(f"x1 + G + {terms}", used, patsy.EvalEnvironment([NAMES]))
        assert set(ours.exog_names[4:]) == set(theirs.design_info.column_names) - {
            "Intercept",
            "x1",
            "G",
        }
        for at, name in enumerate(ours.exog_names[4:], start=4):
            assert_allclose(
                ours.exog[:, at], theirs[:, theirs.design_info.column_name_indexes[name]], atol=1e-9
            )
        results, some = ours.fit(**STRAIGHT), used[used.index.isin(rows)]
        try:
            assert_allclose(results.predict(some), results.fittedvalues[some.index], atol=1e-7)
        except ValueError as error:
            assert "depends on the other rows" in str(error)

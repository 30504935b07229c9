"""Formulas with further terms: every effect is one of the whole model, wherever zero lies."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fvicm_sm import FVICM, pool
from fvicm_sm.exceptions import DataWarning, ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("ignore::fvicm_sm.exceptions.ExtrapolationWarning")
LINES = {"degree": 1, "n_knots": 0}
# A right-hand side; its first modifier's column, and two of that column's values a step apart.
FORMULAS = {
    "index(a, b) * G + age + G:age": ("G", 0, 1),
    "index(a, b) * G + G:age": ("G", 0, 1),
    "index(a, b) * G + age + I(G * age)": ("G", 0, 1),
    "index(a, b) * G + age + a:age + I(a**2) + a:b": ("G", 0, 1),
    "index(a, b) * G + age + G:age + a:age + G:a:age": ("G", 0, 1),
    "index(a, b) * G + sex + G:a:sex + sex:b": ("G", 0, 1),
    "index(a, b) * G + I(G**2) + G:bs(age, df=3)": ("G", 0, 1),
    "index(a, b) * G * t + age + G:age + t:age + G:t:age": ("G", 0, 1),
    "index(a, b) * G * sex + age": ("G", 0, 1),
    "index(a, b) * arm + arm:age": ("arm", "ctl", "hi"),
    "index(a, b) * arm * t + arm:sex": ("arm", "ctl", "hi"),
    "index(a, b) * C(G) + age + G:age": ("G", 0, 1),
    "index(a, b) * treated + age + I(age * treated)": ("treated", False, True),
    "index(np.log(a), b) * G + I(np.log(a)**2) + G:np.log(a):age": ("G", 0, 1),
}
WITH_AGE = [formula for formula in FORMULAS if " age" in formula or "arm:age" in formula]


@cache
def cohort():
    rng, count, visits = np.random.default_rng(7), 300, 3
    subject, n = np.repeat(np.arange(count), visits), count * visits
    data = pd.DataFrame({"id": subject, "a": rng.normal(10, 1, n), "b": rng.standard_normal(n)})
    data["t"], data["week"] = rng.uniform(0, 4, n), rng.choice([0, 1, 4, 6], n)
    data["G"], data["age"] = rng.binomial(2, 0.4, count)[subject], rng.normal(55, 8, count)[subject]
    data["sex"] = rng.choice(["F", "M"], count)[subject]
    data["arm"] = rng.choice(["ctl", "lo", "hi"], count)[subject]
    data["male"], data["treated"] = 1 * (data["sex"] == "M"), data["G"] > 0
    data["noise"] = rng.standard_normal(count)[subject] + rng.standard_normal(n)
    mean = data.eval("a + b + 0.1 * age + t / 2 + G * (2 + b + 0.2 * (age - 55) + 0.3 * t)")
    data["count"] = rng.poisson(np.exp(0.1 * (mean - mean.mean())))
    return data.assign(y=mean + data["noise"])


def fit(formula, data=None, family=None, **options):
    data = cohort() if data is None else data
    return FVICM.from_formula(formula, data, groups="id", family=family).fit(**options)


@cache
def fit_counts(formula, degree):
    return fit(f"count ~ {formula}", family="poisson", degree=degree, n_knots=0, method="gee")


def typical_rows(**columns):
    data = cohort()
    typical = data.median(numeric_only=True).to_dict()
    typical |= {name: data[name].mode()[0] for name in ("sex", "arm", "treated")}
    return pd.DataFrame(typical | columns)


def first_curve(formula):
    return "arm[T.hi]" if "* arm" in formula else "m1"


@pytest.mark.parametrize("formula", FORMULAS)
@settings(max_examples=3)
@given(st.floats(0.05, 0.3), st.floats(40, 70), st.floats(0, 4), st.sampled_from(["link", "mean"]))
def test_effects_are_differences_of_predictions(formula, low, age, t, scale):
    data, results = cohort(), fit_counts(formula, 2)
    name, start, end = FORMULAS[formula]
    options = {"scale": scale, "curve": first_curve(formula)}
    at = {
        column: value
        for column, value in (("age", age), ("t", t))
        if re.search(rf"\b{column}\b", formula)
    }

    def predicted(rows, value, scale=scale):
        which = "linear" if scale == "link" else "mean"
        return results.predict(rows.assign(**{name: value}), which=which).to_numpy()

    def step(rows, scale=scale):
        return predicted(rows, end, scale) - predicted(rows, start, scale)

    assert_allclose(results.effect(**options)["estimate"], step(data).mean())
    some = data.head(4).drop(columns=name)
    assert_allclose(results.effect(some, **options)["estimate"], step(some))

    ends = typical_rows(**data[["a", "b"]].quantile([low, 0.8]), **at)
    table = results.mixture_effect(low, 0.8, at=at, **options)["estimate"]
    assert_allclose(table["difference"], np.diff(step(ends)), atol=1e-9)
    assert_allclose(table.iloc[0], np.diff(predicted(ends, start)), atol=1e-9)

    along = results.exposure_effects(options["curve"]).query("exposure != 'b'").iloc[::45]
    values = np.exp(along["value"]) if "log" in formula else along["value"]
    middle = data["b"].median()
    expected = [step(data.assign(a=value, b=middle), "link").mean() for value in values]
    assert_allclose(along["estimate"], expected, atol=1e-9)


@pytest.mark.parametrize("formula", FORMULAS)
@settings(max_examples=2)
@given(st.none() | st.floats(40, 70))
def test_slopes_are_average_changes_in_the_predictions(formula, age):
    results, (name, start, end) = fit_counts(formula, 1), FORMULAS[formula]
    at = {"age": age} if age and "age" in formula else {}
    rows = cohort().assign(**at)

    def slope(rows):
        if "log" in formula:
            low, high = (rows.assign(a=rows["a"] * np.exp(each)) for each in (-0.005, 0.005))
        else:
            low, high = (rows.assign(a=rows["a"] + each) for each in (-0.005, 0.005))
        return 100 * (results.predict(high, which="linear") - results.predict(low, which="linear"))

    # A row near the end of the exposure's range has its step to one side.
    table = results.slopes(first_curve(formula), per="unit", at=at).iloc[0]
    expected = (slope(rows.assign(**{name: end})) - slope(rows.assign(**{name: start}))).mean()
    assert abs(table["estimate"] - expected) < 0.05 * table["se"]
    zeros = {"t": 0} if "* t" in formula else {"sex": "F"} if "* sex" in formula else {}
    table = results.slopes("m0", per="unit", at=at).iloc[0]
    expected = slope(rows.assign(**{name: start}, **zeros)).mean()
    assert abs(table["estimate"] - expected) < 0.05 * table["se"]


def test_a_products_curve_is_what_one_modifier_adds_to_the_others_effect():
    results = fit_counts("index(a, b) * G * t + age + G:age + t:age + G:t:age", 2)

    def rate(rows, g):
        later, earlier = (results.predict(rows.assign(G=g, t=t), which="linear") for t in (1, 0))
        return (later - earlier).to_numpy()

    data = cohort()
    assert_allclose(results.effect(curve="t:G")["estimate"], np.mean(rate(data, 1) - rate(data, 0)))
    assert_allclose(results.effect(curve="t")["estimate"], rate(data, data["G"]).mean())
    ends = typical_rows(**data[["a", "b"]].quantile([0.25, 0.75]))
    rises = [np.diff(rate(ends, g))[0] for g in range(3)]
    table = results.mixture_effect(curve="G:t")
    assert_allclose(table["estimate"], [*rises, rises[1] - rises[0]])
    assert (table.columns.name, table.index[0]) == ("per unit of t", "G = 0")


def answers(results):
    tables = [results.effect(), results.mixture_effect(), results.slopes("m0"), results.slopes()]
    tests = [results.test_effect(n_draws=99), results.test_interaction(n_draws=99)]
    tests += [results.test_linearity(curve, n_draws=99) for curve in ("m0", "m1")]
    return pd.concat(tables).to_numpy(), [(test.statistic, test.pvalue) for test in tests]


@pytest.mark.parametrize("degree", [None, 2])
@pytest.mark.parametrize("formula", WITH_AGE)
@settings(max_examples=2)
@given(st.floats(-2000, 2000), st.sampled_from([-365.25, 0.01]))
def test_a_covariates_origin_and_unit_change_nothing(formula, degree, origin, unit):
    moved = cohort().assign(age=lambda rows: unit * (rows["age"] + origin))
    found = answers(fit(f"y ~ {formula}", moved, degree=degree))
    for ours, expected in zip(found, usual_answers(formula, degree), strict=True):
        assert_allclose(ours, expected, rtol=1e-4, atol=1e-6)


@cache
def usual_answers(formula, degree):
    return answers(fit(f"y ~ {formula}", degree=degree))


def test_the_coding_of_a_modifier_changes_only_the_signs():
    formula, data = "y ~ index(a, b) * G * t + age + G:age", cohort()
    usual, recoded = (fit(formula, rows, **LINES) for rows in (data, data.assign(G=2 - data["G"])))
    for ask in (lambda each: each.effect({"t": 3, "age": 60}), lambda each: each.slopes("G:t")):
        assert_allclose(-ask(recoded)["estimate"], ask(usual)["estimate"], rtol=1e-4)
        assert_allclose(ask(recoded)["se"], ask(usual)["se"], rtol=1e-3)


def gee(formula, data):
    return sm.GEE.from_formula(formula, "id", data, cov_struct=sm.cov_struct.Exchangeable()).fit()


def test_a_covariate_interaction_agrees_with_a_linear_gee():
    data = cohort().assign(y=lambda rows: rows.eval("y - 0.3 * G * t"))
    results = fit("y ~ index(a, b) * G + t + age + G:age", data, **LINES)
    centred = data.assign(**{name: data[name] - data[name].mean() for name in ("a", "b", "age")})
    theirs = gee("y ~ (a + b + age) * G + t", centred)
    ours = pd.concat([results.effect(), results.slopes(per="unit")[:2]])
    estimates = [*ours["estimate"], results.params["G:age"]]
    names = ["G", "a:G", "b:G", "age:G"]
    assert_allclose((estimates - theirs.params[names]) / theirs.bse[names], 0, atol=0.75)
    assert_allclose([*ours["se"], results.bse["G:age"]], theirs.bse[names], rtol=0.25)


def test_the_joint_fits_parameters_are_a_gees_with_the_covariates_at_zero():
    options = {"guard": False, "method": "gee", "cov_type": "asymptotic"}
    results = fit("y ~ index(a, b) * G + age + G:age", degree=(1, 0), n_knots=0, **options)
    theirs = gee("y ~ a + b + age * G", cohort())
    ours = ["gamma1[0]", "age", "G:age"]
    assert_allclose(results.params[ours], theirs.params[["G", "age", "age:G"]], rtol=1e-4)
    assert_allclose(results.bse[ours], theirs.bse[["G", "age", "age:G"]], rtol=1e-3)


def test_a_square_gives_the_average_slope_of_least_squares():
    data = cohort().assign(y=lambda rows: rows.eval("b - 2 * a + 0.2 * a**2 + noise"))
    results = FVICM.from_formula("y ~ index(a, b) + I(a**2)", data.drop(columns="id")).fit(**LINES)
    ols = sm.OLS.from_formula("y ~ a + b + I(a**2)", data).fit(cov_type="HC3")
    average = ols.t_test([0, 1, 0, 2 * data["a"].mean()])
    row = results.slopes(per="unit").loc["a"]
    assert_allclose(row[["estimate", "se"]], [average.effect[0], average.sd[0, 0]], rtol=0.01)
    along = results.exposure_effects().query("exposure == 'a'")
    expected = ols.predict(pd.DataFrame({"a": along["value"], "b": data["b"].median()}))
    assert_allclose(along["estimate"], expected, atol=1e-6)


@pytest.mark.parametrize("partner", ["week", "I(week**2)"])
def test_a_text_factor_crossed_with_an_exposure_fits_as_its_indicator_does(partner):
    text, number = (fit(f"y ~ index(week) * G + {z} + {z}:{partner}") for z in ("sex", "male"))
    assert_allclose(text.params, number.params, atol=1e-8)
    with pytest.raises(ValueError, match="'week' duplicates part of a curve"):
        fit("y ~ index(week) * G + week + sex:week")


@pytest.mark.parametrize("term", ["male:week", "male:np.sqrt(week)"])
def test_a_lone_exposures_plot_follows_the_terms_that_use_it(term):
    data = cohort().assign(y=lambda rows: rows["y"] + 3 * rows["male"] * np.sqrt(rows["week"]))
    results = fit(f"y ~ index(week) * G + {term}", data)
    weeks, drawn = results.plot_curves("m0").axes[0].lines[0].get_data()
    expected = [results.predict(data.assign(G=0, week=max(w, 0))).mean() for w in weeks[::33]]
    assert_allclose(drawn[::33], expected, atol=1e-6)


def test_an_index_with_few_values_marks_them_and_warns_between(recwarn):
    results = fit("y ~ index(week) * G", degree=2, n_knots=0)
    for figure in (results.plot_curves("m1"), results.plot_exposure_effects()):
        assert_allclose(figure.axes[0].containers[0][0].get_xdata(), [0, 1, 4, 6], atol=1e-9)
    results.effect({"week": [0, 4]})
    assert not recwarn
    results.remove_data()
    with pytest.warns(ExtrapolationWarning, match="week takes only the values 0, 1, 4, 6, and 1 "):
        pickle.loads(pickle.dumps(results)).effect({"week": [1, 2]})


def test_a_transformed_modifier_carries_its_raw_column_along():
    data = cohort().assign(dose=lambda rows: 2.0 ** rows["G"])
    results = fit("y ~ index(a, b) * np.log(dose) + age + dose:age", data, **LINES)
    expected = results.predict(data.assign(dose=np.e)) - results.predict(data.assign(dose=1.0))
    assert_allclose(results.effect()["estimate"], expected.mean())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("index(a, b) * I(age > 55) + age", r"I\(age > 55\) hold 'age' fixed"),
        ("index(a, b) * age + pd.qcut(age, 3)", "age hold 'pd.qcut"),
    ],
)
def test_a_term_that_cannot_follow_is_named(formula, message):
    results = FVICM.from_formula(f"y ~ {formula}", cohort(), groups="id").fit(**LINES)
    with pytest.warns(UserWarning, match=message):
        results.effect()
    assert "fixed, though made from the same data" in " ".join(str(results.summary()).split())


def test_a_product_made_beforehand_is_recognised():
    data = cohort().assign(both=lambda rows: rows["G"] * rows["age"])
    with pytest.warns(DataWarning, match="'both' equals G times age.*as G:age"):
        fit("y ~ index(a, b) * G + age + both", data, **LINES)


def test_tests_say_what_they_hold_fixed():
    results = fit("y ~ index(a, b) * G * t + age + G:age + I(a**2)", **LINES)
    assert results.test_effect(n_draws=9).null == (
        "m1 (the effect of G) is zero at t = 0 on average over age, with G:age held in the model"
    )
    assert results.test_linearity("G:t", n_draws=9).null == "m3 (the effect of G:t) is linear"
    assert results.test_linearity("m0", n_draws=9).null.endswith("I(a ** 2) held in the model")


def test_a_skewed_outcomes_permutation_keeps_its_power_beside_a_covariate_interaction():
    data, rng = cohort(), np.random.default_rng(0)
    skewed = data.assign(G=1 * (data["G"] == 2), y=rng.lognormal(0, 1, len(data)))
    skewed["y"] += 2 * skewed["G"] * skewed["b"]
    test = fit("y ~ index(a, b) * G + age + G:age", skewed, **LINES).test_interaction(n_draws=999)
    assert "permutation" in test.method
    assert test.pvalue < 0.01


def test_conditions_stack_pool_and_are_checked():
    formula, data = "y ~ index(a, b) * G * t", cohort()
    fits = [fit(formula, data.assign(b=data["b"] + each * data["noise"])) for each in (0, 0.1)]
    results, pooled = fits[0], pool(fits)
    for method in ("slopes", "mixture_effect"):
        both = getattr(results, method)(at={"t": [0, 4]})
        assert_allclose(both.loc[4], getattr(results, method)(at={"t": 4}))
        each = [getattr(own, method)(at={"t": 4})["estimate"] for own in fits]
        assert_allclose(getattr(pooled, method)(at={"t": 4})["estimate"], np.mean(each, axis=0))
    for call, message in (
        (lambda: results.slopes(at={"a": 1}), "itself changes 'a'"),
        (lambda: results.mixture_effect(at={"G": 1}), "itself changes 'G'"),
        (lambda: results.slopes(at={"T": 1}), "'T', which the model does not use"),
        (lambda: results.slopes(at={"t": np.nan}), "missing value of 't'"),
        (lambda: results.plot_slopes(at={"t": [0, 1]}), "one value of each column"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_whole_effects_survive_saving_and_the_loss_of_the_data():
    results = fit("y ~ index(a, b) * G * t + sex + G:sex + a:age")

    def ask(each):
        return pd.concat([each.effect(), each.effect({"t": 3, "sex": "M"}), each.slopes()])

    expected = ask(results), results.slopes(at={"t": 3})
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.slopes(at={"t": 3}), expected[1])
    loaded.remove_data()
    assert_allclose(ask(pickle.loads(pickle.dumps(loaded))), expected[0])


def test_levels_that_look_like_numbers_can_be_typical():
    data = cohort().assign(site=lambda rows: pd.Categorical(rows["week"].astype(str)))
    results = fit("y ~ index(a, b) * G + site + G:site", data, **LINES)
    assert_allclose(results.effect({}), results.effect({"site": data["site"].mode()[0]}))


def test_ordered_levels_keep_their_order_in_a_scenario():
    data = cohort().assign(arm=lambda rows: pd.Categorical(rows["arm"], ["lo", "hi", "ctl"], True))
    results = fit("y ~ index(a, b) * G + I(arm > 'lo') + G:I(arm > 'lo')", data, **LINES)
    results.remove_data()
    lo, hi, ctl = pickle.loads(pickle.dumps(results)).effect({"arm": ["lo", "hi", "ctl"]})[
        "estimate"
    ]
    assert hi == ctl != lo

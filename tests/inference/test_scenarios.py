"""Every sort of modifier and exposure, against differences of predictions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fvicm_sm import FVICM
from fvicm_sm.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::fvicm_sm.exceptions.ExtrapolationWarning")
# A formula's modifiers; the column asked about, and two of its values a step apart.
MODIFIERS = {
    "binary": ("binary", "binary", 0, 1),
    "boolean": ("boolean", "boolean", False, True),
    "dosage": ("dosage", "dosage", 0, 1),
    "continuous": ("age", "age", None, None),
    "factor": ("arm", "arm", "ctl", "hi"),
    "several": ("(binary + arm)", "binary", 0, 1),
}
# An exposure as written; the raw column that moves it, and that column's value for one of its own.
EXPOSURES = {
    "plain": ("a", "a", lambda value, rows: value),
    "log": ("np.log(p)", "p", lambda value, rows: np.exp(value)),
    "inverse": ("I(1 / p)", "p", lambda value, rows: 1 / value),
    "ratio": ("np.log(p / cr)", "p", lambda value, rows: np.exp(value) * rows["cr"]),
    "binary": ("smoker", "smoker", lambda value, rows: value),
    "tied": ("heaped", "heaped", lambda value, rows: value),
}


@cache
def cohort():
    rng, n = np.random.default_rng(3), 901
    a, b = rng.standard_normal((2, n))
    data = pd.DataFrame({"a": a, "b": b, "heaped": a.clip(-0.2), "smoker": 1 * (a > 0)})
    data["cr"] = rng.lognormal(0, 0.5, n)
    data["p"], data["q"] = data["cr"] * np.exp(a / 2), data["cr"] * np.exp(b / 2)
    data["binary"], data["boolean"] = rng.integers(0, 2, n), rng.random(n) < 0.5
    data["dosage"] = (rng.binomial(2, 0.4, n) + 0.03 * rng.standard_normal(n)).clip(0, 2)
    data["age"], data["narrow"] = rng.normal(5, 2, n), rng.uniform(0.1, 0.4, n)
    data["arm"] = rng.choice(["ctl", "lo", "hi"], n)
    data["count"] = rng.poisson(np.exp(0.5 + 0.3 * (a + b) + 0.2 * a * data["binary"]))
    return data.assign(noise=0.3 * rng.standard_normal(n))


def fit(formula, data=None, family=None, **options):
    data = cohort() if data is None else data
    return FVICM.from_formula(formula, data, family=family).fit(**options)


@pytest.mark.parametrize("modifier", MODIFIERS)
@pytest.mark.parametrize("exposure", EXPOSURES)
@settings(max_examples=3)
@given(st.floats(0.05, 0.3), st.floats(0.7, 0.95), st.sampled_from(["link", "mean"]))
def test_effects_are_differences_of_predictions(modifier, exposure, low, high, scale):
    (terms, name, start, end), (written, raw, undo) = MODIFIERS[modifier], EXPOSURES[exposure]
    data, results = cohort(), curved(f"count ~ index({written}, b) * {terms}")
    if start is None:
        start, end = data[name].median(), data[name].median() + 1
    curve = "arm[T.hi]" if name == "arm" else name
    typical = data.median(numeric_only=True).to_dict() | {"arm": data["arm"].mode()[0]}
    typical["boolean"] = False

    def predicted(rows, value, scale=scale):
        which = "linear" if scale == "link" else "mean"
        return results.predict(rows.assign(**{name: value}), which=which).to_numpy()

    def step(rows, scale=scale):
        return predicted(rows, end, scale) - predicted(rows, start, scale)

    def placed(values, b):
        rows = pd.DataFrame([typical] * len(values)).assign(b=b)
        return rows.assign(**{raw: undo(np.asarray(values), rows)})

    some, options = data.head(4).drop(columns=name), {"scale": scale, "curve": curve}
    assert_allclose(results.effect(**options)["estimate"], step(data).mean())
    assert_allclose(results.effect(some, **options)["estimate"], step(some))

    values = pd.Series(eval(written, {"np": np, "I": np.asarray}, data))
    ends = placed(values.quantile([low, high]), data["b"].quantile([low, high]).to_numpy())
    table = results.mixture_effect(low, high, **options)["estimate"]
    assert_allclose(table["difference"], np.diff(step(ends)), rtol=1e-3, atol=1e-6)
    first = table.iloc[1 if name == "age" else 0]
    assert_allclose(first, np.diff(predicted(ends, start)), rtol=1e-3)

    along = results.exposure_effects(curve).query("exposure == @written")
    assert_allclose(
        along["estimate"], step(placed(along["value"], typical["b"]), "link"), atol=1e-9
    )


@cache
def curved(formula):
    return fit(formula, family="poisson", degree=2, n_knots=0, guard=False)


def test_each_level_of_a_factor_has_its_own_row():
    data = cohort().assign(
        y=lambda d: d["a"] + d["arm"].map({"ctl": 0, "lo": 1, "hi": 3}) + d["noise"]
    )
    results = fit("y ~ index(a, b) * arm", data)
    table = results.effect({"arm": ["ctl", "lo", "hi"]})
    assert list(table.index) == ["ctl", "lo", "hi"]
    assert_allclose(table["estimate"], [0, 1, 3], atol=0.15)
    averages = results.effect()["estimate"]
    assert_allclose(averages[["arm[T.lo]", "arm[T.hi]"]], [1, 3], atol=0.15)
    assert_allclose(results.effect({"a": [0, 1]}).loc["arm[T.lo]", "estimate"], 1, atol=0.2)
    for table in (results.mixture_effect(), results.exposure_effects(), results.slopes()):
        assert "arm[T.hi]" in table.to_string()


def test_ratios_to_one_divisor_move_as_ready_made_columns_do():
    data = cohort().assign(y=lambda d: d["a"] + d["b"] * d["binary"] + d["noise"])
    written = fit("y ~ index(np.log(p / cr), np.log(q / cr)) * binary", data)
    ready = fit("y ~ index(I(a / 2), I(b / 2)) * binary", data)
    assert_allclose(written.mixture_effect(), ready.mixture_effect(), atol=1e-6)


def test_a_column_and_its_square_move_in_step():
    results = fit("count ~ index(a, I(a**2))", degree=1, n_knots=0)
    expected = np.diff(results.predict({"a": cohort()["a"].quantile([0.25, 0.75])}))
    assert_allclose(results.mixture_effect()["estimate"], expected)
    with pytest.warns(UserWarning, match="Several exposures are made from a, .*mixture_effect"):
        results.slopes()


def test_quartiles_at_a_detection_limit_warn_and_name_others():
    data = cohort().assign(a=lambda d: d["a"].clip(d["a"].quantile(0.8)))
    results = fit("count ~ index(a, b) * binary", data)
    with pytest.warns(DataWarning, match=r"'a' is the same at the quantiles.*high=0\.9\b"):
        results.mixture_effect()
    assert results.mixture_effect(high=0.9)["se"].gt(0).all()


def test_a_step_on_the_means_scale_stays_within_the_modifiers_values():
    data = cohort().assign(boolean=lambda d: d["binary"] == 1)
    rows, tables = data.query("binary == 1").head(), []
    for name in ("binary", "boolean"):
        results = fit(f"count ~ index(a, b) * {name}", data, "poisson", degree=1, n_knots=0)
        tables.append(results.effect(rows, scale="mean"))
    expected = results.predict(rows) - results.predict(rows.assign(boolean=False))
    assert_allclose(*tables, atol=1e-8)
    assert_allclose(tables[0]["estimate"], expected)


def test_an_imputed_dosage_that_stops_short_of_its_genotypes_has_them():
    data = cohort().assign(dosage=lambda d: d["dosage"].clip(0.01, 1.98))
    table = fit("count ~ index(a, b) * dosage", data, degree=1, n_knots=0).mixture_effect()
    assert list(table.index[:3]) == ["dosage = 0", "dosage = 1", "dosage = 2"]


def test_a_narrow_modifier_is_no_dosage():
    results = fit("count ~ index(a, b) * narrow", family="poisson", degree=1, n_knots=0)
    quartiles = cohort()["narrow"].quantile([0.25, 0.5, 0.75])
    assert list(results.mixture_effect().index[:3]) == [f"narrow = {g:.4g}" for g in quartiles]
    means = [results.predict(cohort().assign(narrow=g)).mean() for g in (0.25, 0.4)]
    rate = results.effect(scale="mean")["estimate"]
    assert_allclose(rate, np.diff(means) / 0.15, rtol=0.02, atol=0.01)


def test_criteria_that_cannot_see_the_fit_are_nan(results):
    alone = fit("count ~ index(a, b) * binary")
    assert np.isnan([alone.aic, alone.bic]).all()
    assert results.bic > results.aic > results.qif > 0


@pytest.mark.parametrize("family", ["gaussian", "gaussian:log", "gamma"])
def test_no_pvalue_depends_on_the_outcomes_units(family):
    data = cohort().assign(y=lambda d: np.exp(d["a"] * (0.2 + d["binary"] / 10) + d["noise"]))
    formula = "y ~ index(a, b) * binary"
    usual, *others = (
        fit(formula, data.assign(y=data["y"] * unit), family) for unit in (1, 1e-9, 1e9)
    )
    for other in others:
        assert_allclose(other.loadings["pvalue"], usual.loadings["pvalue"], atol=1e-4)
        assert_allclose(other.slopes()["pvalue"], usual.slopes()["pvalue"], atol=1e-4)

import numpy as np
import pandas as pd
import pytest

from fvicm_sm import FVICM, datasets
from fvicm_sm.exceptions import DataWarning

FORMULA = "y ~ index(dose, age, bmi) * G"


@pytest.fixture
def data():
    data, rng = datasets.dose_response(seed=0), np.random.default_rng(0)
    site = rng.choice(["south", "north"], 164)[data["id"]]
    return data.assign(
        site=site, pain=rng.integers(1, 6, len(data)), change=rng.normal(0, 6, len(data))
    )


def build(data, **options):
    return FVICM.from_formula(f"{FORMULA} + site + pain + change", data, groups="id", **options)


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("y", -9),
        ("y", 999),
        ("bmi", 99),
        ("age", -1),
        ("dose", -99),
        ("pain", 9),
        ("change", -9),
        ("visit", 99),
    ],
)
def test_a_code_for_missing_in_any_column(data, name, code):
    data.loc[::50, name] = code
    with pytest.warns(DataWarning, match=f"'{name}' has the value {code} in 20 of") as caught:
        build(data, time="visit")
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("name", ["dose", "bmi", "y", "change"])
@pytest.mark.parametrize("rows", [[7], range(6)], ids=["one row", "one subject"])
def test_a_far_value_is_named(data, name, rows):
    data.loc[rows, name] = far = round(data[name].mean() + 20 * data[name].std(), 1)
    with pytest.warns(DataWarning, match=f"'{name}' has the value {far:g}, which is 20 standard"):
        build(data)


@pytest.mark.parametrize("twin", ["South", "south ", "south.", "\uff53outh"])
def test_levels_that_are_spelt_two_ways(data, twin):
    data.loc[:59, "site"] = twin
    with pytest.warns(DataWarning, match=f"both '{twin}' and 'south'"):
        build(data)


def test_blank_ids_are_missing(data):
    data["id"] = data["id"].astype(str).mask(data.index < 12, "").mask(data.index < 6, "  ")
    results = build(data).fit(degree=1, n_knots=0)
    assert (results.n_groups, results.n_dropped) == (161, 12)


def test_exposures_that_are_nearly_one(data):
    noise = np.random.default_rng(1).standard_normal(len(data))
    data["bmi"] = data["age"] + 0.0316 * data["age"].std() * noise
    with pytest.warns(DataWarning, match="'age', 'bmi' are nearly collinear.* 0.9995"):
        build(data)


@pytest.mark.parametrize("seed", range(50))
def test_clean_data_is_quiet(seed):
    rng, count = np.random.default_rng(seed), [200, 1000, 4000][seed % 3]
    kinds = {
        "normal": lambda: rng.normal(rng.choice([0, 5, 100]), rng.choice([1, 15]), count).round(
            seed % 3
        ),
        "t": lambda: rng.standard_t(5, count),
        "counts": lambda: rng.poisson(rng.choice([0.3, 2, 8, 90]), count),
        "binary": lambda: rng.binomial(1, rng.choice([0.1, 0.5]), count),
    }
    for kind, draw in kinds.items():
        columns = {name: draw() for name in ("y", "a", "b", "z")}
        data = pd.DataFrame(columns).assign(G=rng.binomial(2, 0.3, count))
        assert FVICM.from_formula("y ~ index(a, b) * G + z", data).exog.shape == (count, 4), kind

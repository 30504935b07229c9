import io
import sys

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fvicm_sm import FVICM, _progress, compare, pool
from fvicm_sm.exceptions import ExtrapolationWarning
from tests.helpers import FORMULA, STRAIGHT, model

LINEAR = "y ~ (x1 + x2 + x3) * G"
LINES = {"degree": 1, "n_knots": 0}


@pytest.mark.filterwarnings("ignore:QIC values")
def test_qic_is_that_of_statsmodels_for_straight_lines(sound):
    results = model(sound).fit(**STRAIGHT)
    gee = smf.gee(LINEAR, "id", sound, cov_struct=sm.cov_struct.Exchangeable()).fit()
    table = compare(results, folds=2)
    assert_allclose(table["qic"], gee.qic(scale=gee.scale)[0], rtol=1e-5)
    assert_allclose(table["edf"], 8)
    assert list(table["difference"]) == list(table["se"]) == [0, 0]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_leaving_out_each_subject_gives_the_loss_of_a_literal_loop(sound, family):
    data = sound[:240].assign(
        y=lambda rows: np.round(np.exp(rows["y"] / 2)), w=np.tile([1, 3], 120)
    )
    options = {"cov_struct": "independence", "family": family, "weights": "w"}
    fits = [
        model(data, each, **options).fit(**STRAIGHT)
        for each in ("y ~ index(x1, x2)", "y ~ index(x3)")
    ]
    table = compare(*fits, folds=60)

    theirs = fits[0].model.family
    totals = np.zeros((2, 60))
    for subject, (name, own) in enumerate(data.groupby("id")):
        others = data[data["id"] != name]
        for number, formula in enumerate(("y ~ x1 + x2", "y ~ x3")):
            mean = (
                smf.glm(formula, others, family=theirs, var_weights=others["w"]).fit().predict(own)
            )
            totals[number, subject] = theirs.deviance(own["y"], mean, own["w"])
    totals /= 8
    assert_allclose(table["loss"][:2], totals.mean(axis=1), rtol=1e-5)
    excess = totals[0] - totals[1]
    assert_allclose(table["difference"][:2].max(), abs(excess.mean()), rtol=1e-4)
    assert_allclose(table["se"][:2].max(), excess.std(ddof=1) / np.sqrt(60), rtol=1e-4)


def test_the_true_model_beats_one_that_lacks_an_exposure_and_the_linear_one(sound):
    sound["y"] += sound.eval("0.4 * G * (x1 + x2)**2")
    fits = [model(sound, each).fit() for each in (FORMULA, "y ~ index(x1, x2) * G")]
    table = compare(*fits, folds=4)
    assert list(table.index) == ["fit 1", "fit 2", "linear"]
    assert table["loss"].idxmin() == table["qic"].idxmin() == "fit 1"
    assert (table["difference"] > 2 * table["se"])[1:].all()
    assert table["decided_by"].isna().all()


def test_order_and_ids_change_nothing_and_the_seed_only_the_folds(sound):
    other = sound.sample(frac=1, random_state=0).assign(id=lambda rows: rows["id"].str[::-1])
    first, second = (model(each).fit(**LINES) for each in (sound, other))
    table = compare(first, second, folds=3)
    assert_allclose(table["loss"].iloc[0], table["loss"].iloc[1], rtol=1e-7)
    assert_allclose(compare(second, folds=3)["loss"].iloc[0], table["loss"].iloc[0], rtol=1e-7)
    assert compare(first, folds=3, seed=1)["loss"].iloc[0] != table["loss"].iloc[0]


@pytest.mark.filterwarnings("ignore::fvicm_sm.exceptions.DataWarning")
def test_one_wild_extrapolation_is_named(sound):
    sound["y"] += 0.3 * sound["x1"] ** 2
    sound.loc[0, "x1"] = 30
    results = model(sound, "y ~ index(x1)").fit(degree=2, n_knots=0)
    with pytest.warns(ExtrapolationWarning, match="subject 's0' decides between 'fit 1' and"):
        table = compare(results, folds=4)
    assert list(table["decided_by"]) == ["s0", None]


def test_other_families_are_compared_by_their_squared_errors(sound):
    sound["y"] = np.round(np.exp(sound["y"]))
    normal, counts = (model(sound, family=each).fit(**LINES) for each in ("gaussian", "poisson"))
    table = compare(counts, normal, folds=2)
    assert_allclose(table["loss"].iloc[1], compare(normal, folds=2)["loss"].iloc[0])
    assert list(table["qic"].isna()) == [False, True, False]


def test_fits_of_other_data_are_refused(sound):
    first = model(sound).fit(**LINES)
    sound["z"] = np.where(sound.index < 5, np.nan, sound["e"])
    others = {
        "other values than that of fit 1": model(sound, "np.exp(y / 9) ~ index(x1) * G"),
        r"different rows \(1,600 and 1,595\), since 'z'": model(sound, f"{FORMULA} + z"),
        "Pass the same groups": FVICM.from_formula(FORMULA, sound.drop(columns="id")),
        "Pass the same weights": model(sound, weights=1 + sound["G"]),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            compare(first, other.fit(**LINES))
    with pytest.raises(TypeError, match="each imputation"):
        compare(pool([first, model(sound.assign(x1=sound["x1"] + sound["e"])).fit(**LINES)]))
    with pytest.raises(TypeError, match=r"not be list.*compare\(\*fits\)"):
        compare([first, first])
    with pytest.raises(ValueError, match="folds must be a whole number from 2 to 400"):
        compare(first, folds=1)
    first.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        compare(first)


def test_progress_is_shown(sound, monkeypatch):
    results = model(sound).fit(**LINES)
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    compare(results, folds=2)
    assert "Cross-validating" in stream.getvalue()

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.survival_designs import FORMULA, Cohort
from fvicm_sm import FVICM, compare, pool
from fvicm_sm._cli.main import main
from fvicm_sm.exceptions import ExtrapolationWarning


def test_the_pieces_are_never_seen(data):
    strong = data.assign(time=data["time"] * np.exp(-2 * data["z"] - data["x1"]))
    model = FVICM.from_formula(f"{FORMULA} + z + strata(site)", strong)
    results = model.fit(degree=1, n_knots=0)
    assert len(model._design.sample.outcome) > 2 * len(data)
    assert (results.nobs, results.n_subjects) == (500, 500)
    assert results.params.index[-1] == "z"
    assert results.edf == pytest.approx(8)
    for rows in (results.resid, results.fittedvalues, results.indices, results.influence()):
        assert len(rows) == 500
    assert_allclose(results.resid.groupby(data["site"]).sum(), 0, atol=1e-8)
    # The average is over the subjects, however long each was followed.
    effects = results.effect(data[["x1", "x2", "x3"]])["estimate"]
    assert_allclose(results.effect()["estimate"], effects.mean(), atol=1e-8)


def test_an_effect_is_a_ratio_of_predicted_hazards(data, results):
    rows = data[:4]
    ratios = [results.predict(rows.assign(G=each), scale="ratio") for each in (0, 1)]
    effects = results.effect(rows[["x1", "x2", "x3"]], scale="ratio")
    assert_allclose(effects["estimate"], ratios[1] / ratios[0])
    survivals = [1 - results.predict(rows.assign(G=each), time=0.4) for each in (0, 1)]
    assert_allclose(np.log(survivals[1]) / np.log(survivals[0]), effects["estimate"])


def test_a_risk_rises_with_time_inside_its_interval(data, results):
    rows = data.loc[[0] * 4].assign(horizon=[0, 0.2, 0.6, np.nan]).reset_index()
    table = results.get_prediction(rows, time="horizon").summary_frame()
    assert table["mean"][0] < 1e-12 < table["mean"][1] < table["mean"][2] < 1
    assert np.isnan(table["mean"][3])
    inner = table[1:3]
    assert inner["mean"].between(inner["mean_ci_lower"], inner["mean_ci_upper"], "neither").all()
    with pytest.warns(ExtrapolationWarning, match="beyond the end of follow-up"):
        results.predict(rows, time=100)
    with pytest.raises(ValueError, match="stratum 'd' of 'site' was not in the data"):
        results.predict(rows.assign(site="d"), time=0.3)


def test_what_has_no_meaning_is_refused(results):
    questions = (
        results.to_mixed_model,
        lambda: results.test_linearity(method="pseudo_lrt"),
        lambda: results.effect(scale="mean"),
        results.plot_trajectories,
    )
    for question in questions:
        with pytest.raises(ValueError, match="Surv|hazard|time to an event"):
            question()


def test_a_saved_fit_keeps_its_answers(data, results):
    again = pickle.loads(pickle.dumps(results))
    assert_allclose(again.predict(data, time=0.4), results.predict(data, time=0.4))
    again.remove_data()
    again = pickle.loads(pickle.dumps(again))
    assert str(again.summary()) == str(results.summary())
    assert_allclose(again.predict(data), results.predict(data))
    with pytest.raises(ValueError, match="remove_data"):
        again.predict(data, time=0.4)


def test_fits_are_pooled_and_compared(data, results):
    formula = f"{FORMULA} + z + strata(site)"
    other = FVICM.from_formula(formula, data.assign(x1=data["x1"] + 0.1 * data["z"])).fit()
    pooled = pool([results, other])
    mean = (results.slopes()["estimate"] + other.slopes()["estimate"]) / 2
    assert_allclose(pooled.slopes()["estimate"], mean)
    assert "No. Events" in str(pooled.summary())
    lacking = FVICM.from_formula("Surv(time, event) ~ index(x3, z) + strata(site)", data).fit()
    assert compare(results, lacking, folds=3)["loss"].idxmax() == "fit 2"


def test_the_command_fits_and_plots(data, results, tmp_path, capsys):
    data.to_csv(tmp_path / "data.csv", index=False)
    formula = f"{FORMULA} + z + strata(site)"
    assert main(["fit", str(tmp_path / "data.csv"), formula, "-o", str(tmp_path / "out")]) == 0
    assert str(results.summary()) in capsys.readouterr().out
    assert len(list((tmp_path / "out").glob("*.png"))) == 6


@pytest.mark.parametrize(
    ("fault", "curve"), [({"effect": 0.9, "waning": -0.9}, "m1"), ({"fading": -1}, "m0")]
)
def test_hazards_that_are_not_proportional_are_flagged_and_the_remedy_works(fault, curve):
    data = Cohort(3000, events=0.4, main=0.6, **fault).simulate(np.random.default_rng(0))

    def check(formula, data):
        table = FVICM.from_formula(formula, data).fit().diagnose()
        return table.set_index(["check", "curve"]).loc["proportional hazards", curve]

    found = check(FORMULA, data)
    assert found["flagged"]
    middle = float(found["note"].partition("censor everyone at ")[2].split()[0])
    is_late = data["time"] > middle
    early = data.assign(time=data["time"].clip(upper=middle), event=data["event"] * ~is_late)
    late = data[is_late].assign(entry=middle)
    assert check(FORMULA, early)["size"] < found["size"]
    assert check(FORMULA.replace("time,", "entry, time,"), late)["size"] < found["size"]


def test_a_u_is_found_and_fitted():
    data = Cohort(3000, events=0.5, bend=0.3).simulate(np.random.default_rng(0))
    results = FVICM.from_formula(FORMULA, data).fit()
    assert results.test_linearity().pvalue < 0.001
    rows = pd.DataFrame({"x1": [-1.0, 0, 1], "x2": [-1.0, 0, 1], "x3": 0})
    effects = results.effect(rows)
    truth = 0.3 * (np.array([1.52, 0, 1.52]) - 1)
    assert ((effects["estimate"] - truth).abs() < 4 * effects["se"]).all()

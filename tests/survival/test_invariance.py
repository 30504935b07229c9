import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.survival_designs import FORMULA, Cohort
from fvicm_sm import FVICM
from fvicm_sm._engine.survival import time_scale
from fvicm_sm._engine.survival.risk_sets import Hazard, RiskSets
from tests.helpers import numerical_jacobian

WITH_ENTRY = FORMULA.replace("time,", "entry, time,")


def headlines(results):
    table = results.summary_frame().query("kind in ('effect', 'slope')")
    return table[["estimate", "se"]]


def test_only_the_order_of_the_times_matters(data):
    first = FVICM.from_formula(FORMULA, data).fit()
    other = data.assign(time=365 * np.exp(data["time"])).sample(frac=1, random_state=0)
    second = FVICM.from_formula(FORMULA, other).fit()
    assert_allclose(headlines(second), headlines(first), atol=1e-6)
    assert_allclose(second.resid.sort_index(), first.resid, atol=1e-6)


def test_cutting_some_subjects_rows_changes_nothing(data):
    """So centres, quantiles and averages are the subjects', and not the rows'."""
    data = data.assign(entry=0.0)
    is_cut = data["x1"] > 0
    early = data[is_cut].assign(time=data["time"] / 3, event=0)
    cut = pd.concat([early, data.assign(entry=is_cut * data["time"] / 3)], ignore_index=True)
    whole, parts = (
        FVICM.from_formula(WITH_ENTRY, each, groups="id").fit(degree=1, n_knots=0)
        for each in (data, cut)
    )
    assert (parts.nobs, parts.n_subjects, parts.n_events) == (len(cut), 500, data["event"].sum())
    assert_allclose(parts.time_at_risk, data["time"].sum())
    # Weighted quantiles interpolate otherwise, and the guard's knots follow the rows.
    assert_allclose(headlines(parts), headlines(whole), atol=0.01)
    assert_allclose(parts.predict(data, time=0.5), whole.predict(data, time=0.5), atol=0.01)


def test_a_stratum_has_its_own_clock(data):
    formula = f"{FORMULA} + strata(site)"
    slower = data.assign(time=data["time"] * np.where(data["site"] == "a", 50, 1))
    first, second = (FVICM.from_formula(formula, each).fit() for each in (data, slower))
    assert_allclose(headlines(second), headlines(first), atol=1e-6)


def test_enough_pieces_are_chosen(monkeypatch):
    """With a wrong m0 and most having the event, one piece biases a bent fit."""
    cohort = Cohort(2000, events=0.9, main=1.2, effect=0.3, wrong_main=True)
    data = cohort.simulate(np.random.default_rng(0))

    def fit():
        return FVICM.from_formula(FORMULA, data).fit(degree=(2, 1), n_knots=0).slopes("m0")

    chosen = fit()
    gaps = []
    for count in (1, 32):
        monkeypatch.setattr(time_scale, "_COUNTS_OF_PIECES", (count,))
        gaps.append((fit()["se"] / chosen["se"] - 1).abs().max())
    assert gaps[0] > 0.1
    assert gaps[1] < 0.03


def log_partial_likelihood(entry, exit, is_event, eta):
    """Efron's, transcribed from its definition."""
    total = eta[is_event].sum()
    for time in np.unique(exit[is_event]):
        tied = np.exp(eta[is_event & (exit == time)])
        at_risk = np.exp(eta[(entry < time) & (time <= exit)]).sum()
        total -= sum(np.log(at_risk - r / len(tied) * tied.sum()) for r in range(len(tied)))
    return total


@settings(max_examples=30)
@given(st.integers(0, 1000), st.integers(1, 30))
def test_the_risk_sets_give_the_partial_likelihood_and_its_derivatives(seed, n_times):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, n_times, 25).astype(float)
    exit = entry + rng.integers(1, n_times + 1, 25)
    is_event = np.append(rng.random(24) < 0.6, True)
    columns = rng.standard_normal((25, 2))
    sets = RiskSets.of(entry, exit, is_event, np.zeros(25, int), np.ones(25))

    def literal(slopes):
        return np.array([log_partial_likelihood(entry, exit, is_event, columns @ slopes)])

    def score(slopes):
        return numerical_jacobian(literal, slopes, 1e-4)[0]

    slopes = rng.standard_normal(2)
    hazard = Hazard(sets, columns @ slopes)
    assert -hazard.deviances().sum() / 2 == pytest.approx(literal(slopes)[0])
    assert_allclose([hazard.scores(each).sum() for each in columns.T], score(slopes), atol=1e-5)
    assert_allclose(
        -hazard.information(columns), numerical_jacobian(score, slopes, 1e-3), atol=1e-3
    )

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.survival_designs import FORMULA
from fvicm_sm import FVICM

RIGHT = " ~ index(x1, x2, x3) * G"
BAD_OUTCOMES = {
    "Surv(time, half, event)": "exit 'half' is before the entry 'time' in 500 rows",
    "Surv(time, same, event)": "never at risk.*half a day",
    "Surv(x3_copy, event)": "time 'x3_copy' is negative.*earlier origin",
    "Surv(date, event)": "'date'.*(subtract|date)",
    "Surv(time, none)": "status 'none' has no events",
    "Surv(time, three)": r"'three' has the values 0, 1, 2.*Surv\(time, three == 2\)",
    "Surv(time, site)": r"Surv\(time, site == 'c'\)",
    "Surv(time)": "Write Surv",
    "Surv(time, event, type='left')": "only right censoring",
}


@pytest.mark.parametrize(("outcome", "message"), BAD_OUTCOMES.items())
def test_a_bad_outcome_is_named_with_its_fix(data, outcome, message):
    data = data.assign(
        half=data["time"] / 2,
        same=data["time"],
        x3_copy=data["x3"],
        date=pd.Timestamp("2020-01-01") + pd.to_timedelta(data["time"], "D"),
        none=0,
        three=data["G"],
    )
    with pytest.raises(ValueError, match=message):
        FVICM.from_formula(outcome + RIGHT, data)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"family": "binomial"}, "leave out family"),
        (FORMULA, {"exposure": "time"}, "leave out exposure"),
        (FORMULA, {"groups": "id", "time": "z"}, "leave out time"),
        (f"event{RIGHT} + strata(site)", {}, "needs the time to an event"),
        (f"{FORMULA} + z:strata(site)", {}, "a term of its own"),
        (f"{FORMULA} + C(site) + strata(site)", {}, "has no hazard ratio"),
        (f"{FORMULA} + time", {}, "'time' is also a predictor"),
    ],
)
def test_what_has_no_meaning_is_refused(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        FVICM.from_formula(formula, data, **options)


def test_a_subject_cannot_be_at_risk_twice(data):
    twice = pd.concat([data, data[7:8].assign(time=1.1)], ignore_index=True).assign(entry=0)
    with pytest.raises(ValueError, match="subject '7' in 'id' overlap"):
        FVICM.from_formula(f"Surv(entry, time, event){RIGHT}", twice, groups="id")
    visits = pd.concat([data, data.assign(x1=data["x1"] + 1)], ignore_index=True)
    with pytest.raises(ValueError, match="Most events are repeated"):
        FVICM.from_formula(FORMULA, visits, groups="id")


def test_a_status_is_read_as_r_reads_it(data):
    expected = FVICM.from_formula(FORMULA, data).fit()
    data = data.assign(status=data["event"] + 1, flag=data["event"] == 1)
    spellings = {"status": "status = 2", "flag": "flag", "status > 1": "status > 1"}
    for status, shown in spellings.items():
        results = FVICM.from_formula(f"Surv(time, {status}){RIGHT}", data).fit()
        assert_allclose(results.params, expected.params)
        assert shown in str(results.summary()).partition("Event:")[2].splitlines()[0]


def test_an_event_at_time_zero_counts_as_the_first(data):
    first = data["time"].idxmin()
    data.loc[first, "event"] = 1
    expected = FVICM.from_formula(FORMULA, data).fit()
    data.loc[first, "time"] = 0
    results = FVICM.from_formula(FORMULA, data).fit()
    assert (results.n_dropped, results.n_events) == (0, data["event"].sum())
    assert_allclose(results.params, expected.params, atol=1e-6)


def test_missing_times_and_strata_drop_their_rows(data):
    data.loc[:2, "time"] = np.nan
    data.loc[3, "site"] = None
    before = data.copy()
    results = FVICM.from_formula(f"{FORMULA} + strata(site)", data).fit()
    assert dict(results.dropped) == {"time": 3, "site": 1}
    pd.testing.assert_frame_equal(data, before)


def test_everyone_may_have_the_event(data):
    results = FVICM.from_formula(FORMULA, data.assign(event=1)).fit()
    assert results.n_events == 500
    assert np.isfinite(results.summary_frame()["pvalue"]).all()

import datetime
import io
import json
import pickle
import pickletools
import struct
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from fvicm_sm._saving import storage
from tests.fitted.odd_values import ZONES, odd_data, odd_model

SAVED = Path(__file__).parent / "saved"
DATES = pd.date_range("2020-03-28", periods=4, name="when")
VALUES = {
    "interval": pd.Interval(0.5, 2.0, "left"),
    "intervals": pd.interval_range(0, 3, name="band"),
    "cut": pd.cut([1, 5, 9, np.nan], 2),
    "series": pd.Series([0.3, 0.6], ["low", "high"], name="knots"),
    "frame": pd.DataFrame({"a": [1, 2], "b": [0.5, 1.5]}, ["x", "y"]),
    "timestamp": pd.Timestamp("2020-01-02 03:04:05.000000006", tz="Asia/Tokyo"),
    "timedelta": pd.Timedelta(days=3),
    "period": pd.Period("2020Q2"),
    "periods": DATES.to_period("D"),
    "categories": pd.CategoricalIndex(["b", "a"], ["b", "c", "a"], ordered=True, name="site"),
    "objects": np.array([["a", None], [1.5, pd.Timestamp("2020")]], dtype=object),
    "numpy date": np.datetime64("2020-01-02"),
    "set": frozenset({"a", 1}),
    "missing": (pd.NA, pd.NaT),
    "functions": (np.log, np.clip, pd.cut, special.expit),
    "an object with an array": SimpleNamespace(table=np.arange(3.0), date=pd.Timestamp("2020")),
    "named zone": DATES.tz_localize("Europe/Paris"),
    "fixed zone": DATES.tz_localize(datetime.timezone(datetime.timedelta(hours=5), "CET")),
    "local zone": DATES.tz_localize(tz.tzlocal()),
    **{name: DATES.tz_localize(zone) for name, zone in ZONES.items()},
}


def imported_modules(content):
    """List the modules that a pickle imports, those of the pickles inside it too."""
    modules = []

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.append(module)
            return super().find_class(module, name)

        def persistent_load(self, inner):
            return None

    Recorder(io.BytesIO(content)).load()
    for _, argument, _ in pickletools.genops(content):
        if isinstance(argument, bytes) and argument[:2] == b"\x80\x04" and argument[-1:] == b".":
            modules += imported_modules(argument)
    return modules


@pytest.mark.parametrize("name", VALUES)
def test_values_come_back_without_the_internals_of_numpy_or_pandas(name):
    value, content = VALUES[name], pickle.dumps(storage.dump(VALUES[name]))
    assert set(imported_modules(content)) <= {"types"}
    loaded = storage.restore(pickle.loads(content))
    assert type(loaded) is type(value)
    if isinstance(value, pd.Index):
        assert (list(map(str, loaded)), loaded.name) == (list(map(str, value)), value.name)
    elif isinstance(value, frozenset):
        assert loaded == value
    else:
        assert str(loaded) == str(value)


@pytest.mark.parametrize(
    ("written", "frequency"),
    [
        ("H", "h"),
        ("15T", "15min"),
        ("S", "s"),
        ("L", "ms"),
        ("A-JUN", pd.offsets.YearEnd(month=6)),
        ("W-SUN", "W"),
    ],
)
def test_periods_that_pandas_2_named_otherwise(written, frequency):
    periods = pd.period_range("2020-03-28", periods=3, freq=frequency)
    kind, starts, _ = storage.dump(periods)["content"]
    assert storage.restore({"format_version": 2, "content": (kind, starts, written)}).equals(
        periods
    )


def test_an_unknown_zone_keeps_its_instants():
    kind, instants, _ = storage.dump(VALUES["named zone"])["content"]
    for zone in ("Mars/Olympus", "tzlocal(?)"):
        loaded = storage.restore({"format_version": 2, "content": (kind, instants, zone)})
        assert list(loaded) == list(VALUES["named zone"])


@pytest.mark.parametrize("zone", ZONES)
def test_a_saved_fit_is_portable(zone):
    results = odd_model(zone).fit(degree=2, n_knots=1)
    state = storage.dump(results._fitted)
    assert "<f16" not in repr(state)
    assert set(imported_modules(pickle.dumps(state))) <= {"patsy.state", "patsy.splines"}
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.predict(odd_data(zone)[:5]), results.fittedvalues[:5], rtol=1e-12)
    assert list(map(str, loaded.resid.index)) == list(map(str, results.resid.index))


@pytest.mark.recorded
@pytest.mark.parametrize("zone", ZONES)
def test_odd_files_of_format_1_open_with_their_numbers(zone):
    """The release wrote these on an x86 machine, and could not itself load them."""
    results = pickle.loads(pickle.loads((SAVED / "format1-odd.pickle").read_bytes())[zone])
    expected, data = json.loads((SAVED / "format1-odd.json").read_text()), odd_data(zone)
    assert (results.guard, results.penalties) == (False, (0.25, 0.25))
    assert_allclose(results.params, expected["params"], rtol=1e-10)
    assert_allclose(results.bse, expected["bse"], rtol=1e-8)
    assert_allclose(results.conf_int()[1], results.params + 1.959964 * results.bse, rtol=1e-6)
    assert_allclose(results.predict(data[:5]), expected["predictions"], rtol=1e-10)
    assert list(map(str, results.resid.index)) == list(map(str, data.index))


def long_double(value, n_digits, has_leading_one):
    """Write a number's digits, exponent and sign with exact arithmetic."""
    exponent = int(np.frexp(value)[1]) - 1
    digits = int(abs(Fraction(value)) / Fraction(2) ** exponent * 2 ** (n_digits - has_leading_one))
    head = (exponent + 16_383 if value else 0) + 2**15 * (value < 0)
    return (digits % 2**n_digits).to_bytes(n_digits // 8, "little") + struct.pack("<H", head)


sums = st.one_of(st.integers(-(10**6), 10**6).map(float), st.floats(1e-9, 1e12))


@given(st.lists(sums, min_size=1, max_size=3), st.binary(min_size=4, max_size=4))
def test_long_doubles_are_read_whichever_processor_wrote_them(values, padding):
    for dtype, write in (
        ("<f16", lambda value: long_double(value, 64, True) + padding + b"\0\0"),
        ("<f12", lambda value: long_double(value, 64, True) + padding[:2]),
        ("<f16", lambda value: long_double(value, 112, False)),
    ):
        content = ("array", dtype, (len(values),), b"".join(map(write, values)))
        loaded = storage.restore({"format_version": 1, "content": content})
        assert (loaded.dtype, loaded.tolist()) == (float, values)

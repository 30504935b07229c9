"""Write values in Python's own types, so that they open on any machine, NumPy and pandas."""

import datetime
import importlib
import io
import pickle
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula.expressions import Unavailable
from fvicm_sm._saving import functions
from fvicm_sm._warnings import warn

# Gives the kind and the fields of a value that is saved as a record, and otherwise None.
Describer = Callable[[Any], tuple[str, dict[str, Any]] | None]
# Makes a value from those.
Builder = Callable[[str, dict[str, Any]], Any]

_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, set, frozenset)}
# Their public names outlive the modules that define them, which are what pickle records.
_PUBLIC_MODULES = ("numpy", "pandas", "scipy.special")
_PICKLE_PROTOCOL = 4
# What pandas wrote before 2.2, and its names since. The earlier ones read all but Y.
_FREQUENCIES = {"H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns", "A": "Y"}


def encode(value: Any, describe: Describer = lambda _: None) -> Any:
    """Return a scalar as it is, and anything else as a tuple that starts with its kind."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = float(value) if isinstance(value, np.floating) else value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if type(value) in _CONTAINERS.values():
        return (type(value).__name__, [encode(each, describe) for each in value])
    if type(value) is dict:
        return ("dict", [(encode(key), encode(each, describe)) for key, each in value.items()])
    if record := describe(value):
        kind, fields = record
        return ("record", kind, encode(fields, describe))
    if hasattr(type(value), "memorize_finish"):  # patsy's transforms refuse to be pickled
        return ("transform", encode(type(value), describe), encode(vars(value), describe))
    return _encode_library_value(value) or _encode_users_object(value, describe)


def _encode_library_value(value: Any) -> tuple[Any, ...] | None:
    """Encode a value of NumPy's or pandas', a module, or one of their public names."""
    match value:
        case np.generic():
            return ("element", encode(np.array([value])))
        case np.ndarray() if type(value) is np.ndarray:
            return _encode_array(value)
        case pd.Index():
            return _encode_index(value)
        case pd.Series():
            return ("series", encode((pd.Index(value, tupleize_cols=False), value.index)))
        case pd.DataFrame():
            return ("frame", encode(([each for _, each in value.items()], *value.axes)))
        case pd.api.extensions.ExtensionArray():
            return ("extension", encode(pd.Index(value)))
        case pd.Timestamp() | pd.Timedelta() | pd.Period():
            return ("element", encode(pd.Index([value])))
        case pd.Interval():
            return ("interval", encode((value.left, value.right, value.closed)))
        case ModuleType():
            return ("module", value.__name__)
    if value is pd.NA or value is pd.NaT:
        return ("public", "pandas", "NA" if value is pd.NA else "NaT")
    if callable(value) and isinstance(name := getattr(value, "__name__", None), str):
        for module in filter(sys.modules.get, _PUBLIC_MODULES):
            if vars(sys.modules[module]).get(name) is value:
                return ("public", module, name)
    return None


def _encode_array(array: np.ndarray) -> tuple[Any, ...]:
    if array.dtype.kind not in "biufcmMSU":
        return ("objects", array.shape, encode(array.ravel().tolist()))
    if array.dtype.char in "gG":  # a long double's bytes differ between processors
        array = array.astype(float if array.dtype.kind == "f" else complex)
    return ("array", array.dtype.str, array.shape, array.tobytes())


def _encode_index(index: pd.Index) -> tuple[Any, ...]:
    name = encode(index.name)
    match index:
        case pd.MultiIndex():
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            return ("multiindex", encode(levels))
        case pd.DatetimeIndex() if index.tz is not None:
            return ("zoned", encode(index.tz_convert(None)), _zone(index.tz))
        case pd.PeriodIndex():
            return ("periods", encode(index.to_timestamp()), index.freqstr)
        case pd.CategoricalIndex():
            return ("categories", encode((index.codes, index.categories, index.ordered)), name)
    is_native = isinstance(index.dtype, np.dtype) and index.dtype != object
    return ("index", encode(index.to_numpy() if is_native else index.tolist()), name)


def _zone(zone: Any) -> str | float:
    """Return a time zone's name, or else its fixed offset in seconds."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    offset = zone.utcoffset(None)
    return zone_from_repr(repr(zone)) if offset is None else offset.total_seconds()


def zone_from_repr(text: str) -> str | float:
    """Read the zones of dateutil and pytz, which have no name that pandas accepts."""
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text):
        return file[1]
    if fixed := re.fullmatch(r"(tzoffset\(.*, |pytz.FixedOffset\()(-?\d+)\)", text):
        return int(fixed[2]) * (60 if text.startswith("pytz") else 1)
    return 0 if text == "tzutc()" else text


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> Any:
        encoded = _encode_library_value(value)
        return encoded and pickle.dumps(encoded, _PICKLE_PROTOCOL)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, content: bytes) -> Any:
        return decode(pickle.loads(content))

    def find_class(self, module: str, name: str) -> Any:
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def _encode_users_object(value: Any, describe: Describer) -> Any:
    """Pickle any other object, with its functions by name and, where that may fail, by value."""
    try:
        file = io.BytesIO()
        _Pickler(file, _PICKLE_PROTOCOL).dump(value)
        by_name = ("pickle", file.getvalue())
    except (pickle.PicklingError, AttributeError, TypeError):
        by_name = None
    if by_name and b"__main__" not in by_name[1]:
        return by_name
    if by_value := functions.dump(value):
        return ("function", by_value, by_name)
    if by_name:
        return by_name
    warn(
        f"The formula uses {value!r}, which cannot be saved. The saved results will open, but "
        "cannot predict for new rows. Define it in a module that can be imported."
    )
    return encode(Unavailable("could not be saved"), describe)


def _no_records(kind: str, fields: dict[str, Any]) -> Any:
    raise ValueError(f"The saved file is damaged: it holds a stray record of the kind {kind!r}.")


def decode(value: Any, build: Builder = _no_records) -> Any:
    """Undo `encode`."""
    match value:
        case ("dict", items):
            return {decode(key): decode(each, build) for key, each in items}
        case (str(kind), items) if kind in _CONTAINERS:
            return _CONTAINERS[kind](decode(each, build) for each in items)
        case ("record", kind, fields):
            return build(kind, decode(fields, build))
        case ("function", by_value, by_name):
            function = functions.load(by_value)
            return decode(by_name) if isinstance(function, Unavailable) and by_name else function
        case ("transform", saved_class, state):
            cls = decode(saved_class, build)
            if isinstance(cls, Unavailable):
                return cls
            transform = cls.__new__(cls)
            vars(transform).update(decode(state, build))
            return transform
        case ("module" | "public" | "pickle", *_):
            try:
                return _look_up(*value)
            except (ImportError, AttributeError, TypeError) as error:
                return Unavailable(f"was not found at loading ({error})")
        case tuple():
            return _decode_library_value(value)
    return value


def _look_up(kind: str, source: Any, name: str | None = None) -> Any:
    if kind == "pickle":
        return _Unpickler(io.BytesIO(source)).load()
    module = importlib.import_module(source)
    return module if name is None else getattr(module, name)


def _decode_library_value(value: tuple[Any, ...]) -> Any:
    match value:
        case ("array", dtype, shape, content):
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case ("objects", shape, items):
            return np.fromiter(decode(items), object).reshape(shape)
        case ("element", values):
            return decode(values)[0]
        case ("interval", parts):
            return pd.Interval(*decode(parts))
        case ("index", values, name):
            return pd.Index(decode(values), name=decode(name), tupleize_cols=False)
        case ("multiindex", levels):
            return pd.MultiIndex.from_arrays(decode(levels))
        case ("zoned", index, zone):
            return _in_zone(decode(index).tz_localize("UTC"), zone)
        case ("periods", starts, frequency):
            return _as_periods(decode(starts), frequency)
        case ("categories", parts, name):
            return pd.CategoricalIndex(pd.Categorical.from_codes(*decode(parts)), name=decode(name))
        case ("extension", index):
            return decode(index).array
        case ("series", parts):
            return pd.Series(*decode(parts))
        case ("frame", parts):
            series, labels, names = decode(parts)
            arrays = {position: each.array for position, each in enumerate(series)}
            return pd.DataFrame(arrays, labels).set_axis(names, axis=1)
    raise ValueError(f"The saved file is damaged: it holds a value of the kind {value[0]!r}.")


def _as_periods(starts: pd.DatetimeIndex, frequency: str) -> pd.PeriodIndex:
    today = re.sub(r"^(\d*)([HTSLUNA])\b", lambda old: old[1] + _FREQUENCIES[old[2]], frequency)
    try:
        return starts.to_period(today)
    except ValueError:
        return starts.to_period(today.replace("Y-", "A-"))


def _in_zone(index: pd.DatetimeIndex, zone: str | float) -> pd.DatetimeIndex:
    """Convert from UTC. Where this machine lacks the zone, the same instants stay in UTC."""
    if not isinstance(zone, str):
        return index.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        return index.tz_convert(zone)
    except (KeyError, ValueError, OSError):
        return index

"""Convert between serialised R values and Python's: NA, factors, logicals and dates included."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from r_bridge import _serial
from r_bridge._serial import CHARACTER, DOUBLE, INTEGER, LIST, LOGICAL, NA_INTEGER, RAW, Vector

_NA_DOUBLE = np.frombuffer(bytes.fromhex("7ff00000000007a2"), ">f8").astype(float)[0]
_LONGEST_SECONDS = 9.2e9
_EPOCH = pd.Timestamp(0, tz="UTC")


def loads(content: bytes) -> Any:
    """Return data frames as DataFrames, other lists as dicts or lists, and vectors as arrays."""
    return _to_python(_serial.read(content))


def dumps(value: Any) -> bytes:
    """Serialise DataFrames, Series (as named vectors), arrays, dicts, tuples, bytes and scalars."""
    return _serial.write(_to_r(value))


def _to_python(vector: Vector | None) -> Any:
    if vector is None:
        return None
    values = vector.values
    attributes = {name: each.values for name, each in vector.attributes.items()}
    classes = attributes.get("class", [])
    if vector.kind == RAW:
        return values.tobytes()
    if vector.kind == LIST:
        items = [_to_python(each) for each in values]
        if "data.frame" in classes:
            frame = pd.DataFrame(dict(enumerate(items))).set_axis(attributes["names"], axis=1)
            labels = attributes["row.names"]
            is_automatic = len(labels) == 0 or labels[0] == NA_INTEGER
            return frame.set_axis(range(1, len(frame) + 1) if is_automatic else labels)
        return (
            dict(zip(attributes["names"], items, strict=True)) if "names" in attributes else items
        )
    if vector.kind == CHARACTER:
        return np.array(values, dtype=object)
    if vector.kind == DOUBLE:  # R's NA is a signalling NaN, which makes NumPy warn
        values = np.where(np.isnan(values), np.nan, values)
    missing = np.isnan(values) if vector.kind == DOUBLE else values == NA_INTEGER
    if "factor" in classes:
        labels = np.array([None, *attributes["levels"]], dtype=object)[np.where(missing, 0, values)]
        levels = [level for level in attributes["levels"] if level is not None]
        return pd.Categorical(labels, levels, ordered="ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        # A date such as Inf, or one beyond pandas' range, is as good as missing.
        seconds = values * (86_400.0 if "Date" in classes else 1.0)
        is_known = ~missing & (np.abs(seconds) < _LONGEST_SECONDS)
        return pd.to_datetime(np.where(is_known, seconds, np.nan), unit="s").array
    if vector.kind == DOUBLE:
        return values
    values = values.astype(bool if vector.kind == LOGICAL else np.int64)
    masked = pd.arrays.BooleanArray if vector.kind == LOGICAL else pd.arrays.IntegerArray
    return masked(values, missing) if missing.any() else values


def _text(values: Any) -> Vector:
    return Vector(
        CHARACTER,
        [None if each is pd.NA or each is None or each != each else str(each) for each in values],
    )


def _to_r(value: Any) -> Vector | None:
    if value is None or isinstance(value, Vector):
        return value
    if isinstance(value, bytes):
        return Vector(RAW, np.frombuffer(value, np.uint8))
    if isinstance(value, Mapping):
        return Vector(LIST, [_to_r(each) for each in value.values()], {"names": _text(value)})
    if isinstance(value, pd.DataFrame):
        labels = _text(map(str, value.index))
        if isinstance(value.index, pd.RangeIndex) or len(set(labels.values)) < len(value):
            labels = Vector(INTEGER, [NA_INTEGER, -len(value)])
        attributes = {
            "names": _text(value.columns),
            "class": _text(["data.frame"]),
            "row.names": labels,
        }
        return Vector(LIST, [_column(column) for _, column in value.items()], attributes)
    if isinstance(value, pd.Series):
        vector = _column(value)
        vector.attributes["names"] = _text(value.index)
        return vector
    if np.ndim(value) == 2:
        return Vector(DOUBLE, np.ravel(value, order="F"), {"dim": Vector(INTEGER, np.shape(value))})
    return _column(pd.Series([value] if np.ndim(value) == 0 else value))


def _column(column: pd.Series) -> Vector:
    missing = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
        codes = np.where(missing, NA_INTEGER, column.cat.codes.to_numpy(dtype=int) + 1)
        return Vector(
            INTEGER, codes, {"levels": _text(column.cat.categories), "class": _text(classes)}
        )
    if column.dtype.kind == "M":
        seconds = _column((pd.to_datetime(column, utc=True) - _EPOCH).dt.total_seconds()).values
        return Vector(
            DOUBLE, seconds, {"class": _text(["POSIXct", "POSIXt"]), "tzone": _text(["UTC"])}
        )
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind not in ("boolean", "integer", "floating", "mixed-integer-float"):
        return _text(column)
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if kind in ("boolean", "integer") and (np.abs(numbers[~missing]) < 2**31).all():
        return Vector(
            LOGICAL if kind == "boolean" else INTEGER,
            np.where(missing, NA_INTEGER, numbers).astype(int),
        )
    return Vector(DOUBLE, np.where(missing, _NA_DOUBLE, numbers))


def named_matrix(table: pd.DataFrame) -> Vector:
    """Return a DataFrame of numbers as a matrix with dimnames."""
    names = Vector(LIST, [_text(table.index), _text(table.columns)])
    attributes = {"dim": Vector(INTEGER, table.shape), "dimnames": names}
    return Vector(DOUBLE, table.to_numpy().ravel(order="F"), attributes)

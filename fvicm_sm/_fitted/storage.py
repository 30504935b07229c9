"""The saved form of models and results.

A saved state holds only Python's own types, so it opens under other versions of NumPy
and pandas. Dataclasses are stored by name and field: renaming either, or changing what
a field means, needs a new FORMAT_VERSION and a migration in `restore`.
"""

import dataclasses
import importlib
import pickle
import warnings
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design import design, rows, scaling
from fvicm_sm._engine import family, fit, options, predictor, selection, splines, support
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula import coding, columns, encoder, expressions

FORMAT_VERSION = 1

_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        *(Fitted, fit.Fit, options.Options, selection.Candidate, support.Support, family.Family),
        *(predictor.Parameters, predictor.Curve, splines.Spline),
        *(design.Design, design.Settings, design.Counts, design.Observations, rows.Rows),
        *(scaling.Scaling, scaling.TermScaling, scaling.Standardiser),
        *(encoder.Encoder, columns.Names, columns.Matrices, coding.Coding, coding.Part),
        *(expressions.Expression, expressions.Unavailable),
    )
}


def dump(state: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "content": _encode(state)}


def restore(saved: dict[str, Any]) -> Any:
    if saved["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {saved['format_version']}, and this fvicm-sm reads up "
            f"to {FORMAT_VERSION}. Upgrade fvicm-sm."
        )
    return _decode(saved["content"])


def _encode(value: Any) -> Any:
    """Return a scalar as it is, and anything else as a tuple that starts with its kind."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if type(value) in (tuple, list):
        return (type(value).__name__, [_encode(each) for each in value])
    if type(value) is dict:
        return ("dict", [(_encode(key), _encode(each)) for key, each in value.items()])
    if isinstance(value, np.ndarray) and value.dtype != object:
        return ("array", value.dtype.str, value.shape, value.tobytes())
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if _RECORDS.get(type(value).__name__) is type(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return ("record", type(value).__name__, _encode(fields))
    if isinstance(value, ModuleType):
        return ("module", value.__name__)
    if hasattr(type(value), "memorize_finish"):  # patsy's transforms refuse to be pickled
        return ("transform", _encode(type(value)), _encode(vars(value)))
    try:
        return ("pickle", pickle.dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError):
        warnings.warn(
            f"The formula uses {value!r}, which cannot be saved. The saved results will open, but "
            "cannot predict for new rows. Define it in a module that can be imported.",
            stacklevel=2,
        )
        return _encode(expressions.Unavailable("could not be saved"))


def _encode_index(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        return ("multiindex", _encode(levels))
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return ("zoned", _encode(index.tz_convert(None)), str(index.tz))
    is_native = isinstance(index.dtype, np.dtype) and index.dtype != object
    return (
        "index",
        _encode(index.to_numpy() if is_native else index.tolist()),
        _encode(index.name),
    )


def _decode(value: Any) -> Any:
    match value:
        case ("tuple" | "list" as kind, items):
            return (tuple if kind == "tuple" else list)(_decode(each) for each in items)
        case ("dict", items):
            return {_decode(key): _decode(each) for key, each in items}
        case ("array", dtype, shape, content):
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case ("index", values, name):
            return pd.Index(_decode(values), name=_decode(name), tupleize_cols=False)
        case ("multiindex", levels):
            return pd.MultiIndex.from_arrays(_decode(levels))
        case ("zoned", index, zone):
            return _decode(index).tz_localize("UTC").tz_convert(zone)
        case ("record", name, fields):
            return _RECORDS[name](**_decode(fields))
        case ("transform", kind, state):
            if isinstance(kind := _decode(kind), expressions.Unavailable):
                return kind
            transform = kind.__new__(kind)
            vars(transform).update(_decode(state))
            return transform
        case ("module" | "pickle" as kind, content):
            try:
                return (
                    importlib.import_module(content) if kind == "module" else pickle.loads(content)
                )
            except (ImportError, AttributeError) as error:
                return expressions.Unavailable(f"was not found at loading ({error})")
    return value

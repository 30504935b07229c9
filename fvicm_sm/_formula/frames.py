"""Bring data frames, columns and row-aligned arguments into one plain form."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from fvicm_sm._typing import Bools, Floats

_INTEGER_KINDS = ("integer", "integer-na")
_NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")


def as_frame(data: Any) -> pd.DataFrame:
    """View a pandas or polars frame, a mapping or a record array as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # one row of a frame
        return data.to_frame().T.infer_objects()
    if hasattr(data, "to_pandas"):
        try:
            return with_long_integers(data.to_pandas(), data)
        except ImportError:  # polars needs pyarrow for that
            data = data.to_dict(as_series=False)
    if isinstance(data, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in data.values())
        return with_long_integers(pd.DataFrame(dict(data), index=[0] if is_one_row else None), data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(f"data must be a data frame or a dict of columns, not {type(data).__name__}.")


def is_too_long(values: Floats) -> bool:
    """Tell whether floats are so large that neighbouring whole numbers round to one."""
    sizes = np.abs(values[np.isfinite(values)])
    return bool(sizes.max(initial=0) >= 2.0 ** (np.finfo(values.dtype).nmant + 1))


def with_long_integers(frame: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Undo the rounding of integers that became floats for having a gap, by reading `source`."""
    for name in frame.columns[(frame.dtypes == np.float64) & ~frame.columns.duplicated(keep=False)]:
        if is_too_long(frame[name].to_numpy()):
            with suppress(KeyError, TypeError):  # not a column of the source, or one number
                frame[name] = _exact(source[name], frame[name].array)
    return frame


def _exact(values: Any, rounded: Any) -> Any:
    values = values.to_pylist() if hasattr(values, "to_pylist") else list(values)
    if types.infer_dtype(np.array(values, dtype=object), skipna=True) not in _INTEGER_KINDS:
        return rounded
    return pd.array([None if pd.isna(each) else each for each in values], dtype=object)


def readable_names(frame: pd.DataFrame) -> list[Any]:
    """List the columns whose names do not repeat, and the index's levels."""
    names = frame.columns
    unique = names if names.is_unique else names[~names.duplicated(keep=False)]
    return [*unique.tolist(), *frame.index.names]


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    return name in frame.columns or name in frame.index.names


def unknown_column(frame: pd.DataFrame, name: Hashable) -> ValueError:
    """Return the error for a name that is not a column, with the likely fix."""
    names = [str(column) for column in frame.columns]
    close = get_close_matches(str(name), names, n=1) or [
        column for column in names if column.lower().startswith(str(name).lower())
    ]
    if not close:
        hint = f"Its columns are {examples(names, 12)}."
    elif close[0].isidentifier():
        hint = f"Did you mean '{close[0]}'?"
    else:
        hint = f"Did you mean '{close[0]}'? In a formula, write it as Q('{close[0]}')."
    return ValueError(f"The data has no column '{name}'. {hint}")


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column, or a level of the row labels, numbered from zero."""
    if not has_column(frame, name):
        raise unknown_column(frame, name)
    values = frame[name] if name in frame.columns else frame.index.get_level_values(name)
    if values.ndim > 1:
        raise ValueError(f"The data has several columns named '{name}'. Rename all but one.")
    return pd.Series(values.array, name=name)


def row_argument(frame: pd.DataFrame, value: Any, argument: str) -> pd.Series:
    """Resolve a column name, a Series (matched by label) or an array (by position)."""
    if isinstance(value, str) or np.isscalar(value):
        return column(frame, value)
    if np.ndim(value) != 1:
        raise ValueError(f"{argument} must be a column name, or have one value for each row.")
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        if not (
            value.index.is_unique and frame.index.is_unique and frame.index.isin(value.index).all()
        ):
            raise ValueError(
                f"The row labels of {argument} do not match the data's one to one. Pass a column "
                f"name, or {argument}.to_numpy() if its order is that of the rows."
            )
        value = value.reindex(frame.index)
    if len(value) != len(frame):
        raise ValueError(f"{argument} has {len(value)} values, but the data has {len(frame)} rows.")
    if not isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray | np.ndarray):
        name = getattr(value, "name", None) or argument
        return column(as_frame({name: list(value)}), name)
    return pd.Series(pd.Series(value).array, name=getattr(value, "name", None) or argument)


def subset_mask(frame: pd.DataFrame, subset: Any) -> Bools:
    """Mark the rows that `subset`, booleans or row labels, selects."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(subset, str) or types.infer_dtype(subset, skipna=True) == "boolean":
        mask = row_argument(frame, subset, "subset")
        if types.infer_dtype(mask, skipna=True) != "boolean":
            raise ValueError(f"subset names the column '{subset}', which must hold booleans.")
        return mask.astype("boolean").to_numpy(dtype=bool, na_value=False)
    absent = [label for label in subset if label not in frame.index]
    if absent:
        raise ValueError(f"subset must hold booleans or row labels; no row is {examples(absent)}.")
    return frame.index.isin(subset)


def is_missing(values: pd.Series) -> Bools:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":  # far quicker
        return np.isnan(values.to_numpy())
    missing = values.isna().to_numpy()
    if types.is_float_dtype(values.dtype):  # nullable floats can hold NaN beside NA
        return missing | np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return missing


def plain(values: pd.Series, rows: Bools) -> pd.Series:
    """Copy complete `rows` as int64, float64, bool, categories or objects, numbered from zero."""
    if values.dtype in (np.float64, np.int64):
        return pd.Series(values.to_numpy()[rows], name=values.name, copy=False)
    array = values.array[rows]
    if not isinstance(array.dtype, pd.CategoricalDtype):
        kind = types.infer_dtype(pd.Series(array, copy=False), skipna=True)
        if kind == "boolean":
            array = np.asarray(array, dtype=bool)
        elif kind in _NUMERIC_KINDS:
            array = np.asarray(array, dtype=np.int64 if kind == "integer" else float)
    return pd.Series(array, name=values.name)


def plain_ids(values: pd.Series, rows: Bools) -> pd.Series:
    """Do the same, but leave as they are any ids that a float or an int64 might not hold."""
    is_exact = values.dtype.kind in "Ou" and types.infer_dtype(values[rows]) in _NUMERIC_KINDS
    if is_exact and is_too_long(values[rows].to_numpy(float)):
        return pd.Series(values[rows].tolist(), name=values.name, dtype=object)
    return plain(values, rows)


def is_text(values: pd.Series) -> bool:
    return values.dtype.kind in "OUS" and not isinstance(values.dtype, pd.CategoricalDtype)


def examples(values: Iterable[Any], most: int = 3) -> str:
    """Quote the first few values for a message."""
    values = list(values)
    quoted = ", ".join(f"'{value}'" for value in values[:most])
    return quoted + (f" and {len(values) - most:,} more" if len(values) > most else "")


def listed(names: Sequence[str]) -> str:
    """Join names as a sentence does: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

"""Rows that were never observed: chosen values of some columns, and typical ones of the rest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import read_offset
from fvicm_sm._design.design import Design
from fvicm_sm._design.evaluation import encode
from fvicm_sm._design.weights import observed_quantile, quantiles
from fvicm_sm._formula import frames
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._limits import proportion
from fvicm_sm._typing import Bools, Floats


def read_scenarios(design: Design, at: Any, curve: int) -> tuple[pd.DataFrame, pd.Index]:
    """Return the rows asked for, and labels for them. A misspelt column must not pass unseen."""
    if not isinstance(at, Mapping | pd.DataFrame | pd.Series) and not hasattr(at, "to_pandas"):
        raise ValueError(
            f"at must be a dict or frame of columns, not {at!r}. Name a curve with curve=."
        )
    frame, encoder = frames.as_frame(at), design.encoder
    known = [*encoder.columns, design.settings.offset, design.settings.exposure]
    is_complete = set(encoder.columns_behind(encoder.exposures[curve])) <= set(frame)
    for name in frame:
        if name not in known and (isinstance(at, Mapping) or not is_complete):
            raise ValueError(
                f"at has the column '{name}', which the model does not use. It takes raw columns: "
                f"{frames.examples(encoder.columns, 12)}."
            )
    if not isinstance(at, Mapping):
        return frame, frame.index
    return frame, frame.set_index(list(frame)).index if len(at) else pd.Index(["typical"])


def complete(design: Design, frame: pd.DataFrame) -> tuple[Matrices, Bools]:
    """Fill in the absent columns, and encode the rows that have no missing value."""
    absent = [name for name in design.encoder.columns if not frames.has_column(frame, name)]
    if absent and not design.typical:
        raise ValueError(
            f"This fit was saved without its columns' medians. Give {frames.examples(absent, 12)}, "
            "or fit the model again."
        )
    frame = frame.assign(**{name: [design.typical[name]] * len(frame) for name in absent})
    settings = design.settings
    rates = (name if name in frame else None for name in (settings.offset, settings.exposure))
    offset, exposure = rates
    return encode(
        design.encoder, frame, read_offset(frame, offset, exposure, settings.family).to_numpy()
    )


def at_quantiles(
    raw: Mapping[str, Floats], weights: Floats | None, low: float, high: float
) -> pd.DataFrame:
    """Return two rows, with every column at its `low` quantile and at its `high` one."""
    if not proportion("low", low) < proportion("high", high):
        raise ValueError(f"low must be a smaller quantile than high, not {low} and {high}.")
    if not raw:
        raise ValueError(
            "No exposure has quantiles: all are factors, or the fit was saved without its raw "
            "columns. Use effect(at=...), or fit the model again."
        )
    return pd.DataFrame(
        {name: [observed_quantile(x, q, weights) for q in (low, high)] for name, x in raw.items()}
    )


def modifier_values(design: Design, at: int) -> tuple[Floats, float]:
    """Return a few values of a modifier, and the one from which its unit step is taken."""
    data = design.observations
    distinct = np.unique(column := data.matrices.multipliers[:, at])
    if len(distinct) <= 3:
        return distinct, float(distinct[0])
    if distinct[0] >= 0 and distinct[-1] <= 2 and distinct[0] < 0.5:  # a dosage, or a share
        return np.arange(np.ceil(distinct[-1]) + 1), 0.0
    quartiles = quantiles(column, [0.25, 0.5, 0.75], data.weights)
    return np.unique(quartiles), float(quartiles[1])


def with_modifier(design: Design, rows: Matrices, at: int, value: Any) -> Matrices:
    """Set a curve's modifier. The other levels of its factor are then off."""
    multipliers = rows.multipliers.copy()
    for curves in design.encoder.modifier_terms.values():
        if at in curves:
            multipliers[:, curves] = 0
    multipliers[:, at] = value
    return replace(rows, multipliers=multipliers)

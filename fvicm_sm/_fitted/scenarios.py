"""Rows that were never observed: chosen values of some columns, and typical ones of the rest."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import read_offset
from fvicm_sm._design.design import Design
from fvicm_sm._design.scenario import Scenario
from fvicm_sm._design.weights import observed_quantile
from fvicm_sm._formula import frames
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._formula.terms import terms_of
from fvicm_sm._limits import proportion
from fvicm_sm._typing import Bools, Floats
from fvicm_sm._warnings import warn

_ROUNDING = 1e-12


def read_scenarios(design: Design, at: Any, curve: int) -> tuple[pd.DataFrame, pd.Index]:
    """Return the rows asked for, and labels for them. A misspelt column must not pass unseen."""
    if not isinstance(at, Mapping | pd.DataFrame | pd.Series) and not hasattr(at, "to_pandas"):
        raise ValueError(
            f"at must be a dict or frame of columns, not {at!r}. Name a curve with curve=."
        )
    frame = frames.as_frame(at)
    encoder = design.encoder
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


def read_conditions(design: Design, at: Any, curve: int) -> list[dict[str, Any]]:
    """Return each set of other columns' values at which the exposures' effect is wanted."""
    if at is None:
        return [{}]
    frame = read_scenarios(design, at, curve)[0]
    if len(frame.columns) and not len(frame):
        raise ValueError("at has no rows. Give each of its columns a value.")
    for name in frame:
        if name in moved_by(design, curve):
            raise ValueError(
                f"at gives the values of other columns, but this effect itself changes '{name}'. "
                "Leave it out. For a modifier's effect at chosen exposures, use effect(at)."
            )
        if frames.is_missing(frame[name]).any():
            raise ValueError(f"at has a missing value of '{name}'. Give one, or leave it out.")
    return frame.to_dict("records") or [{}]


def read_condition(design: Design, at: Any, curve: int) -> dict[str, Any]:
    """As `read_conditions`, for a plot, which shows only one."""
    condition, *others = read_conditions(design, at, curve)
    if others:
        raise ValueError(
            "A plot takes one value of each column in at. Draw one for each, with ax=."
        )
    return condition


def moved_by(design: Design, curve: int) -> set[str]:
    """Return the raw columns that a mixture's effect changes: exposures, and a curve's modifier."""
    encoder = design.encoder
    exposures = [
        variable
        for coding in encoder.exposures
        for variable, is_numeric in zip(coding.terms, coding.is_numeric, strict=True)
        if is_numeric and len(encoder.sources[variable]) == 1
    ]
    variables = [*exposures, *encoder.variables_of(curve)]
    return {name for variable in variables for name in encoder.sources[variable]}


def describe(condition: Mapping[str, Any]) -> str:
    """Write a condition as in "t = 4, sex = F"."""
    return ", ".join(
        f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in condition.items()
    )


def complete(design: Design, frame: pd.DataFrame) -> tuple[Scenario, Bools]:
    """Fill in the absent columns, and encode the rows that have no missing value."""
    absent = [name for name in design.encoder.columns if not frames.has_column(frame, name)]
    if absent and not design.typical:
        raise ValueError(
            f"This fit was saved without its columns' medians. Give {frames.examples(absent, 12)}, "
            "or fit the model again."
        )
    frame = frame.assign(**{name: [design.typical[name]] * len(frame) for name in absent})
    for name in set(design.categories) & set(frame):
        frame[name] = design.as_fitted(name, frame[name])
    settings = design.settings
    offset = settings.offset if settings.offset in frame else None
    exposure = settings.exposure if settings.exposure in frame else None
    offsets = read_offset(frame, offset, exposure, settings.family).to_numpy()
    return Scenario.of(design, frame, offsets)


def held_term_cautions(
    design: Design, curves: Iterable[int], exposures: Iterable[str] = ()
) -> dict[str, type[Warning]]:
    """Name the terms that cannot follow these curves' modifiers, or these exposures' variables."""
    changes = [*map(design.encoder.variables_of, curves), *([each] for each in exposures)]
    return {note: UserWarning for each in changes for note in design.links.notes(each)}


def read_ends(low: float, high: float) -> tuple[float, float]:
    if not proportion("low", low) < proportion("high", high):
        raise ValueError(f"low must be a smaller quantile than high, not {low} and {high}.")
    return low, high


def mixture_rows(design: Design, levels: Sequence[float], fixed: Mapping[str, Any]) -> Scenario:
    """Return a row for each level, with every numeric exposure at that quantile of its own.

    The `fixed` columns have one value, or one for each row.
    """
    data = design.observations
    if not design.mixture_columns:
        raise ValueError(
            "No exposure has quantiles: all are factors, or the fit was saved without its raw "
            "columns. Use effect(at=...), or fit the model again."
        )

    def along(column: Floats) -> Floats:
        found = {level: observed_quantile(column, level, data.weights) for level in set(levels)}
        return np.array([found[level] for level in levels])

    moved, as_written = _what_to_move(design, fixed)
    columns = {name: along(data.raw[name].astype(float)) for name in moved}
    rows, is_complete = complete(design, pd.DataFrame({**columns, **fixed}, range(len(levels))))
    if not is_complete.all():
        raise ValueError("The formula is undefined at these quantiles. Choose others.")
    for note in held_term_cautions(design, (), as_written):
        warn(note)
    rows = rows.with_variables(
        {code: np.column_stack([*map(along, values.T)]) for code, values in as_written.items()}
    )
    _round_down_to_observed(design, rows.matrices)
    return rows


def _what_to_move(design: Design, fixed: Collection[str]) -> tuple[list[str], dict[str, Floats]]:
    """Return the raw columns to move, and the values of the exposures that move as written.

    Moving a raw column keeps all that is made from it in step, as with a and a**2. But that would
    not raise an exposure which falls with its column, or a ratio whose divisor is no exposure.
    """
    data = design.observations
    encoder = design.encoder
    exposures = {
        term.name: block[:, term.place]
        for coding, block in zip(encoder.exposures, data.matrices.exposures, strict=True)
        for term in terms_of(coding)
    }
    numeric = {code: each for code, each in exposures.items() if not encoder.parts[code].levels}

    def falls_with(code: str, name: str) -> bool:
        if code not in numeric or numeric[code].shape[1] > 1:
            return False
        return bool(np.any(np.diff(numeric[code][data.raw[name].argsort(), 0]) < 0))

    moved = []
    for name in design.mixture_columns:
        made = [code for code in exposures if encoder.sources[code] == (name,)]
        if made and name not in fixed and (len(made) > 1 or not falls_with(made[0], name)):
            moved.append(name)
    placed = {*moved, *fixed}
    as_written = {
        code: values
        for code, values in numeric.items()
        if not placed.issuperset(encoder.sources[code])
    }
    return moved, as_written


def _round_down_to_observed(design: Design, rows: Matrices) -> None:
    """Move each exposure that is scored in groups down to the nearest value observed, in place.

    A quartile lies between two values, as its break does. A transform or rounding would otherwise
    put some exposures above their breaks and others below.
    """
    observed = design.observations.matrices.exposures
    for scaling, block, columns in zip(design.scaling.terms, rows.exposures, observed, strict=True):
        for place, ranking in enumerate(scaling.rankings):
            if ranking and ranking.scores is None:
                values = np.sort(columns[:, place])
                reach = block[:, place] + _ROUNDING * np.abs(block[:, place])
                block[:, place] = values[np.searchsorted(values[1:], reach, "right")]

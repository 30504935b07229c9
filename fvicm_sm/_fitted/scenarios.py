"""Rows that were never observed: chosen values of some columns, and typical ones of the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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

# Imputed dosages come this near to the genotypes that occur.
_NEARLY = 0.05
_ROUNDING = 1e-12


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


def read_ends(low: float, high: float) -> tuple[float, float]:
    if not proportion("low", low) < proportion("high", high):
        raise ValueError(f"low must be a smaller quantile than high, not {low} and {high}.")
    return low, high


def mixture_rows(design: Design, levels: Sequence[float]) -> Matrices:
    """Return a row for each level, with every numeric exposure at that quantile of its own."""
    data, (moved, own) = design.observations, _movers(design)
    if not data.raw:
        raise ValueError(
            "No exposure has quantiles: all are factors, or the fit was saved without its raw "
            "columns. Use effect(at=...), or fit the model again."
        )

    def along(column: Floats) -> list[float]:
        return [observed_quantile(column, level, data.weights) for level in levels]

    frame = pd.DataFrame({name: along(data.raw[name]) for name in moved}, range(len(levels)))
    rows = _all_complete(design, frame)
    for names, block, observed in zip(
        design.names.exposures, rows.exposures, data.matrices.exposures, strict=True
    ):
        for place in (place for place, name in enumerate(names) if name in own):
            block[:, place] = along(observed[:, place])
    return _off_the_breaks(design, rows)


def given_mixture_rows(design: Design, frame: pd.DataFrame) -> Matrices:
    """As `mixture_rows`, for a front end that has put the exposures at their quantiles itself."""
    return _off_the_breaks(design, _all_complete(design, frame))


def _off_the_breaks(design: Design, rows: Matrices) -> Matrices:
    """Move each exposure that is scored in groups down to the nearest value observed.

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
    return rows


def _all_complete(design: Design, frame: pd.DataFrame) -> Matrices:
    rows, is_complete = complete(design, frame)
    if not is_complete.all():
        raise ValueError("The formula is undefined at these quantiles. Choose others.")
    return rows


def _movers(design: Design) -> tuple[set[str], set[str]]:
    """Return the raw columns to move, and the exposures that must be moved as written.

    Moving a raw column keeps all that is made from it in step, as with a and a**2. But that would
    not raise an exposure which falls with its column, or a ratio whose divisor is no exposure.
    """
    data, sources = design.observations, design.encoder.sources
    exposures = {
        name: (sources[term], column if is_numeric else None)
        for coding, block in zip(design.encoder.exposures, data.matrices.exposures, strict=True)
        for name, term, is_numeric, column in zip(
            coding.names, coding.terms, coding.is_numeric, block.T, strict=True
        )
    }
    moved = set()
    for name, raw in data.raw.items():
        made = [column for behind, column in exposures.values() if behind == (name,)]
        if len(made) == 1 and made[0] is not None and np.any(np.diff(made[0][raw.argsort()]) < 0):
            continue
        moved.update([name] * bool(made))
    numeric = {name: behind for name, (behind, column) in exposures.items() if column is not None}
    return moved, {name for name, behind in numeric.items() if not moved.issuperset(behind)}


@dataclass(frozen=True)
class ModifierValues:
    """A few `values` of a modifier within its data, and the `start` and `width` of its usual step.

    No step ends above `top`. One unit may be more than the data spans, and is then a rate.
    """

    values: Floats
    start: float
    width: float
    top: float

    @classmethod
    def of(cls, design: Design, at: int) -> "ModifierValues":
        data = design.observations
        distinct = np.unique(column := data.matrices.multipliers[:, at])
        low, high = distinct[[0, -1]]
        if len(distinct) <= 3:
            return cls(distinct, low, min(high - low, 1), high)
        whole = np.array([g for g in (0.0, 1.0, 2.0) if low - _NEARLY <= g <= high + _NEARLY])
        if low >= 0 and high <= 2 and len(whole) > 1:  # a dosage, or a share
            return cls(whole, whole[0], 1, whole[-1])
        lower, median, upper = quartiles = quantiles(column, [0.25, 0.5, 0.75], data.weights)
        if high - low < 1:
            return cls(np.unique(quartiles), median, upper - lower or high - low, high)
        return cls(np.unique(quartiles), median, 1, high if np.all(distinct % 1 == 0) else np.inf)

    def step(self, start: Floats | None = None) -> tuple[Any, float]:
        """Return where to step from, and how far. A start that is beyond the data was meant so."""
        wanted = self.start if start is None else start
        inside = np.minimum(wanted, self.top - self.width)
        return np.where(wanted > self.top, wanted, inside), self.width


def with_modifier(design: Design, rows: Matrices, at: int, value: Any) -> Matrices:
    """Set a curve's modifier. The other levels of its factor are then off."""
    multipliers = rows.multipliers.copy()
    multipliers[:, design.encoder.siblings(at)] = 0
    multipliers[:, at] = value
    return replace(rows, multipliers=multipliers)

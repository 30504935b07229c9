"""The effects that go into a paper: of the modifier, of the mixture, and along each exposure."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.evidence import Contrast
from fvicm_sm._fitted.state import Fitted, central_range
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.bands import GRID_POINTS
from fvicm_sm._inference.effects.contrasts import contrast, contrast_table, read_scale
from fvicm_sm._limits import flag
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn


def partial_effect_note(design: Design, at: int) -> str | None:
    """Say so if the modifier has terms besides its curve, which its effects leave out."""
    encoder = design.encoder
    terms = dict(zip(encoder.modifier_terms, map(set, encoder.columns_by_modifier), strict=True))
    own = terms.pop(encoder.modifiers.terms[at - 1])
    others = set(encoder.columns_behind(encoder.covariates, *encoder.exposures))
    others.update(*terms.values())
    if not own or not own <= others:
        return None
    return (
        f"{design.names.modifiers[at]} is in other terms too. Its effect here is that of m{at} "
        "alone; for the whole, compare predictions."
    )


def _unit_step(fitted: Fitted, rows: Matrices, at: int, base: Any) -> Matrices:
    """Stack the rows with the modifier at `base`, and then one unit above."""
    low, high = (scenarios.with_modifier(fitted.design, rows, at, base + step) for step in (0, 1))
    return low.stacked(high)


def _rise(values: Floats) -> Floats:
    low, high = np.split(values, 2)
    return high - low


def _base(fitted: Fitted, at: int, scale: str) -> float:
    """On the link's scale, every step is the same."""
    return scenarios.modifier_values(fitted.design, at)[1] if scale == "mean" else 0.0


def average(fitted: Fitted, at: int, scale: str) -> Contrast:
    """Return the effect of one unit of the modifier, averaged over the rows."""
    if (at, scale) not in fitted.averages:
        data = fitted.design.observations
        rows = _unit_step(fitted, data.matrices, at, _base(fitted, at, scale))
        fitted.averages[at, scale] = contrast(
            fitted, rows, scale, lambda each: np.average(_rise(each), 0, data.weights)[None]
        )
    return fitted.averages[at, scale]


@one_blas_thread()
def effect(fitted: Fitted, at: int, where: Any, scale: str, alpha: float) -> pd.DataFrame:
    design, is_ratio = fitted.design, scale == "ratio"
    if at == 0:
        raise ValueError("m0 has no modifier. For the exposures' own effect, use mixture_effect().")
    scale = read_scale(design, scale)
    if note := partial_effect_note(design, at):
        warn(note)
    if where is None:
        found = average(fitted, at, scale)
        return contrast_table(fitted, found, alpha, is_ratio, ["average"], is_level=True)

    frame, labels = scenarios.read_scenarios(design, where, at)
    rows, is_complete = scenarios.complete(design, frame)
    _warn_outside(fitted, rows, range(len(fitted.curves)) if scale == "mean" else [at])
    name = design.names.modifiers[at]
    base = rows.multipliers[:, at] if name in frame else _base(fitted, at, scale)
    found = contrast(fitted, _unit_step(fitted, rows, at, base), scale, _rise)
    table = contrast_table(fitted, found, alpha, is_ratio, np.flatnonzero(is_complete))
    return table.reindex(range(len(labels))).set_axis(labels)


def _warn_outside(fitted: Fitted, rows: Matrices, curves: Any) -> None:
    indices = Predictor(fitted.design.scaling(rows), fitted.fit.parameters).indices
    for at in curves:
        fitted.warn_outside(at, indices[at])


@one_blas_thread()
def mixture_effect(
    fitted: Fitted, at: int, ends: pd.DataFrame, scale: str, alpha: float
) -> pd.DataFrame:
    """Tabulate the change from the first row of `ends` to the second."""
    design, is_ratio = fitted.design, scale == "ratio"
    scale, (rows, is_complete) = read_scale(design, scale), scenarios.complete(design, ends)
    if not is_complete.all():
        raise ValueError("The formula is undefined at these quantiles. Choose others.")
    _warn_outside(fitted, rows, {0, at})
    if at == 0:
        rows = replace(rows, multipliers=rows.multipliers * (np.arange(len(fitted.curves)) == 0))
        found = contrast(fitted, rows, scale, _rise)
        return contrast_table(fitted, found, alpha, is_ratio, ["mixture"])
    if note := partial_effect_note(design, at):
        warn(note)

    values, base = scenarios.modifier_values(design, at)
    first, *others = (
        scenarios.with_modifier(design, rows, at, g) for g in (*values, base, base + 1)
    )

    def changes(predicted: Floats) -> Floats:
        rises = predicted[1::2] - predicted[::2]
        return np.concatenate([rises[:-2], _rise(rises[-2:])])

    labels = [*(f"{design.names.modifiers[at]} = {g:.4g}" for g in values), "difference"]
    found = contrast(fitted, first.stacked(*others), scale, changes)
    return contrast_table(fitted, found, alpha, is_ratio, labels)


@one_blas_thread()
def exposure_effects(
    fitted: Fitted, at: int, scale: str, alpha: float, full_range: bool
) -> pd.DataFrame:
    """Tabulate a curve along each exposure, with the others at their medians."""
    design, observed = fitted.design, fitted.design.observations.matrices
    read_scale(design, scale, ("link", "ratio"))
    tables, full_range = [], flag("full_range", full_range)
    for number, name in enumerate(design.names.exposures[at]):
        column = observed.exposures[at][:, number]
        values = np.unique(column)
        if len(values) > 2:
            ends = values[[0, -1]] if full_range else _informed_range(fitted, at, number)
            values = np.linspace(ends[0], ends[1], GRID_POINTS)
        rows = _at_medians(design, len(values))
        rows.exposures[at][:, number] = values
        if at:
            found = contrast(fitted, _unit_step(fitted, rows, at, 0), "link", _rise)
        else:
            found = contrast(fitted, rows, "link", np.asarray)
        table = contrast_table(fitted, found, alpha, scale == "ratio", None)
        tables.append(pd.DataFrame({"exposure": name, "value": values}).join(table))
    return pd.concat(tables, ignore_index=True)


def _informed_range(fitted: Fitted, at: int, number: int) -> Floats:
    """Return an exposure's central range, as far as the index stays in its own.

    Moving one of several correlated exposures alone soon leaves the data behind.
    """
    observed = fitted.design.observations.matrices
    ends = central_range(observed.exposures[at][:, number], observed.multipliers[:, at])
    rows = _at_medians(fitted.design, 2)
    rows.exposures[at][:, number] = ends
    first, last = Predictor(fitted.design.scaling(rows), fitted.fit.parameters).indices[at]
    if fitted.central is None or fitted.curves[at].is_constant or first == last:
        return ends
    low, high = np.clip(np.sort((fitted.central[at] - first) / (last - first)), 0, 1)
    return ends[0] + np.ptp(ends) * np.array([low, high]) if low < high else ends


def _at_medians(design: Design, count: int) -> Matrices:
    """Return rows with median exposures, mean covariates and no modifier."""
    multipliers = 1.0 * (np.arange(len(design.medians)) == 0)
    *exposures, multipliers, covariates = (
        np.tile(each, (count, 1))
        for each in (*design.medians, multipliers, design.scaling.covariates.mean)
    )
    return Matrices(tuple(exposures), multipliers, covariates, np.zeros(count))

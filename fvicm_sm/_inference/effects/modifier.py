"""The effect of a modifier: on average, and at chosen rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.evidence import Contrast
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.contrasts import contrast, contrast_table, read_scale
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


def warn_if_partial(design: Design, at: int) -> None:
    if note := partial_effect_note(design, at):
        warn(note)


def warn_outside(fitted: Fitted, rows: Matrices, curves: Iterable[int]) -> None:
    indices = Predictor(fitted.design.scaling(rows), fitted.fit.parameters).indices
    for at in curves:
        fitted.warn_outside(at, indices[at])


def _rise(values: Floats) -> Floats:
    low, high = np.split(values, 2)
    return high - low


def _stepped(
    design: Design, rows: Matrices, at: int, scale: str, is_given: bool
) -> tuple[Matrices, float]:
    """Stack the rows before and after a step of the modifier, and return its width.

    On the link's scale every step is the same. Otherwise it starts from the value that `is_given`.
    """
    start, width = rows.multipliers[:, at] * is_given, 1.0
    if scale == "mean" and not (is_given and design.stored is None):
        start, width = scenarios.ModifierValues.of(design, at).step(start if is_given else None)
    low, high = (scenarios.with_modifier(design, rows, at, g) for g in (start, start + width))
    return low.stacked(high), width


def unit_step(
    fitted: Fitted, rows: Matrices, at: int, scale: str, is_given: bool = False
) -> Contrast:
    """Return the effect of one unit of the modifier at each row."""
    stacked, width = _stepped(fitted.design, rows, at, scale, is_given)
    return contrast(fitted, stacked, scale, lambda values: _rise(values) / width)


def average(fitted: Fitted, at: int, scale: str) -> Contrast:
    """Return the effect of one unit of the modifier, averaged over the rows."""
    if (at, scale) not in fitted.averages:
        data = fitted.design.observations
        rows, width = _stepped(fitted.design, data.matrices, at, scale, False)
        fitted.averages[at, scale] = contrast(
            fitted, rows, scale, lambda each: np.average(_rise(each), 0, data.weights)[None] / width
        )
    return fitted.averages[at, scale]


def average_table(fitted: Fitted, at: int, scale: str, alpha: float) -> pd.DataFrame:
    found = average(fitted, at, read_scale(fitted.design, scale))
    label = [fitted.design.names.modifiers[at]]
    return contrast_table(fitted, found, alpha, scale == "ratio", label, is_level=True)


@one_blas_thread()
def effect(fitted: Fitted, curve: str | None, where: Any, scale: str, alpha: float) -> pd.DataFrame:
    """Tabulate a modifier's effects. A factor has them for each level, against its reference."""
    design, encoder, is_ratio = fitted.design, fitted.design.encoder, scale == "ratio"
    curves = encoder.siblings(encoder.position("m1")) if curve is None else encoder.positions(curve)
    if 0 in curves:
        raise ValueError("m0 has no modifier. For the exposures' own effect, use mixture_effect().")
    scale, names = read_scale(design, scale), [design.names.modifiers[at] for at in curves]
    warn_if_partial(design, curves[0])
    corner = encoder.level(curves[0]) if len(curves) == 1 else None
    if where is None:
        tables = [average_table(fitted, at, "ratio" if is_ratio else scale, alpha) for at in curves]
        labels = pd.Index(names, name="average") if len(curves) > 1 else ["average"]
        return pd.concat(tables).set_axis(labels).rename_axis(columns=corner)

    frame, labels = scenarios.read_scenarios(design, where, curves[0])
    rows, is_complete = scenarios.complete(design, frame)
    warn_outside(fitted, rows, range(len(fitted.curves)) if scale == "mean" else curves)

    def tabulate(found: Contrast) -> pd.DataFrame:
        table = contrast_table(fitted, found, alpha, is_ratio, np.flatnonzero(is_complete))
        return table.reindex(range(len(labels))).set_axis(labels)

    def is_given(at: int) -> bool:
        return any(name in frame for name in encoder.columns_of_modifier(at))

    # With two levels, rows of data get the step between them, as for a boolean.
    is_whole = curves == encoder.siblings(curves[0]) and curve not in (*design.names.curves, *names)
    names_levels = isinstance(where, Mapping) and corner and not corner.endswith("[T.True]")
    if is_whole and is_given(curves[0]) and (len(curves) > 1 or names_levels):
        reference = scenarios.with_modifier(design, rows, curves[0], 0)
        return tabulate(contrast(fitted, reference.stacked(rows), scale, _rise))
    tables = [tabulate(unit_step(fitted, rows, at, scale, is_given(at))) for at in curves]
    if len(curves) > 1:
        return pd.concat(tables, keys=names, names=["modifier"])
    return tables[0].rename_axis(columns=corner)

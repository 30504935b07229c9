"""The change in the outcome when all the exposures move together through their quantiles."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.contrasts import contrast, contrast_table, read_scale
from fvicm_sm._inference.effects.modifier import warn_if_partial, warn_outside
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# The quantiles of a path, with the median in the middle.
PATH = np.arange(1, 20) / 20


def _by_modifier(design: Design, rows: Matrices, at: int) -> dict[str, Matrices]:
    """Return the rows at each of a few values of a curve's modifier, by their labels."""
    if at == 0:
        is_main = np.arange(rows.multipliers.shape[1]) == 0
        return {"mixture": replace(rows, multipliers=rows.multipliers * is_main)}
    name, values = design.names.modifiers[at], scenarios.ModifierValues.of(design, at).values
    return {f"{name} = {g:.4g}": scenarios.with_modifier(design, rows, at, g) for g in values}


@one_blas_thread()
def mixture_effect(
    fitted: Fitted, at: int, rows: Matrices, low: float, high: float, scale: str, alpha: float
) -> pd.DataFrame:
    """Tabulate the change from the first of two `rows` to the second, which are those quantiles."""
    design, is_ratio = fitted.design, scale == "ratio"
    scale, groups = read_scale(design, scale), _by_modifier(design, rows, at)
    warn_outside(fitted, rows, {0, at})
    _warn_of_ties(design, rows, at, low, high)
    first, *others = groups.values()
    if at:
        warn_if_partial(design, at)
        start, width = scenarios.ModifierValues.of(design, at).step()
        others += [scenarios.with_modifier(design, rows, at, g) for g in (start, start + width)]

    def changes(predicted: Floats) -> Floats:
        rises = predicted[1::2] - predicted[::2]
        return np.concatenate([rises[:-2], (rises[-1:] - rises[-2:-1]) / width]) if at else rises

    found = contrast(fitted, first.stacked(*others), scale, changes)
    table = contrast_table(fitted, found, alpha, is_ratio, [*groups, *["difference"] * bool(at)])
    return table.rename_axis(columns=design.encoder.level(at))


def _warn_of_ties(design: Design, rows: Matrices, at: int, low: float, high: float) -> None:
    """Name each numeric exposure that the two rows do not move, and quantiles that do."""
    data, messages = design.observations, {}
    for curve in sorted({0, at}):
        scaling, names = design.scaling.terms[curve], design.names.exposures[curve]
        first, last = scaling.scored(rows.exposures[curve])
        observed = scaling.scored(data.matrices.exposures[curve])
        for j in np.flatnonzero((first == last) & design.encoder.exposures[curve].is_numeric):
            sides = [observed[:, j] < first[j], observed[:, j] > first[j]]
            below, above = np.average(sides, axis=1, weights=data.weights)
            # Halfway into the longer tail beyond the tie.
            other = f"high={1 - above / 2:.3g}" if above >= below else f"low={below / 2:.2g}"
            messages[names[j]] = (
                f"The exposure '{names[j]}' is the same at the quantiles {low:g} and {high:g}, so "
                f"it does not move and its effect is left out. They differ with {other}."
            )
    for message in messages.values():
        warn(message, DataWarning)


@one_blas_thread()
def mixture_paths(
    fitted: Fitted, curves: tuple[int, ...], rows: Matrices, scale: str, alpha: float
) -> dict[str, pd.DataFrame]:
    """Tabulate the `rows` of PATH against the medians, for each level or a few values of G."""
    design, is_ratio, scale = fitted.design, scale == "ratio", read_scale(fitted.design, scale)
    groups = _by_modifier(design, rows, curves[0])
    if design.encoder.level(curves[0]):
        reference = design.encoder.reference(curves[0])
        groups = {reference: scenarios.with_modifier(design, rows, curves[0], 0)}
        for at in curves:
            groups[design.names.modifiers[at]] = scenarios.with_modifier(design, rows, at, 1)
    if curves[0]:
        warn_if_partial(design, curves[0])
    found = {
        label: contrast(fitted, each, scale, lambda values: values - values[len(PATH) // 2])
        for label, each in groups.items()
    }
    return {
        label: contrast_table(fitted, each, alpha, is_ratio, PATH) for label, each in found.items()
    }

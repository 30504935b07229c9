"""The change in the outcome when all the exposures move together through their quantiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import Difference, unit_step, without_modifiers
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects import groups
from fvicm_sm._inference.effects.contrasts import Comparison, contrast_table
from fvicm_sm._inference.effects.modifier import warn_of_unseen
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._inference.effects.tables import stacked_by_condition
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# The quantiles of a path, with the median in the middle.
PATH = np.arange(1, 20) / 20


@one_blas_thread()
def mixture_effect(
    fitted: Fitted, at: int, where: Any, ends: tuple[float, float], scale: str, alpha: float
) -> pd.DataFrame:
    """Tabulate the change between the quantiles `ends`, at each condition that `where` gives."""
    design, ends = fitted.design, scenarios.read_ends(*ends)
    conditions = scenarios.read_conditions(design, where, at)
    tables = [_change(fitted, at, condition, ends, scale, alpha) for condition in conditions]
    corner = groups.per_unit_of(design, at) or design.encoder.level(at)
    return stacked_by_condition(tables, conditions).rename_axis(columns=corner)


def _change(
    fitted: Fitted,
    at: int,
    condition: Mapping[str, Any],
    ends: tuple[float, float],
    scale: str,
    alpha: float,
) -> pd.DataFrame:
    design, is_ratio = fitted.design, scale == "ratio"
    scale, rows = read_scale(design, scale), scenarios.mixture_rows(design, ends, condition)
    warn_of_unseen(fitted, rows, sorted({0, *design.encoder.curves_holding(at)}))
    _warn_of_ties(design, rows.matrices, at, *ends)
    if at:
        scenarios.warn_of_held_terms(design, design.encoder.variables_of(at))
        lines = groups.by_value(design, at, scale == "link")
        components = design.encoder.modifier_components[at]
        lines["difference"] = unit_step(design, components, scale == "link")
    else:
        rows, lines = without_modifiers(rows, condition), {"mixture": Difference.at({})}
    comparison = Comparison.of(rows, list(lines.values()), scale, lambda two: two[1:] - two[:1])
    return contrast_table(fitted, comparison, alpha, is_ratio, list(lines))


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
    fitted: Fitted, curves: tuple[int, ...], condition: Mapping[str, Any], scale: str, alpha: float
) -> dict[str, pd.DataFrame]:
    """Tabulate the quantiles of PATH against the medians, for each level or a few values of G."""
    design, is_ratio, scale = fitted.design, scale == "ratio", read_scale(fitted.design, scale)
    rows = scenarios.mixture_rows(design, PATH.tolist(), condition)
    if curves[0]:
        scenarios.warn_of_held_terms(design, design.encoder.variables_of(curves[0]))
        lines = groups.lines_of(design, curves, scale == "link")
    else:
        rows, lines = without_modifiers(rows, condition), {"mixture": Difference.at({})}

    def against_medians(values: Floats) -> Floats:
        return values - values[len(PATH) // 2]

    tables = {}
    for label, line in lines.items():
        comparison = Comparison.of(rows, [line], scale, against_medians)
        tables[label] = contrast_table(fitted, comparison, alpha, is_ratio, PATH)
    return tables

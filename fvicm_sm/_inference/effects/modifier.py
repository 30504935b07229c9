"""The effect of a modifier: on average, and at chosen rows."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.moves import Difference, unit_step
from fvicm_sm._design.scenario import Scenario
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._fitted import scenarios
from fvicm_sm._fitted.findings import Contrast
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.contrasts import (
    Comparison,
    average_contrast_table,
    contrast,
    contrast_table,
)
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats


def warn_of_unseen(fitted: Fitted, rows: Scenario, curves: Iterable[int]) -> None:
    """Warn where the rows put these curves' indices beyond the data, or in its gaps."""
    indices = Predictor(fitted.design.scaling(rows.matrices), fitted.fit.parameters).indices
    for at in curves:
        fitted.warn_outside(at, indices[at])
        fitted.warn_between(at, indices[at])


@cached("average effect")
def average(fitted: Fitted, at: int, scale: str) -> Contrast:
    """Return the effect of one unit of the modifier, averaged over the rows."""
    design = fitted.design
    weights = design.observations.weights
    step = unit_step(design, design.encoder.modifier_components[at], scale == "link")

    def mean(values: Floats) -> Floats:
        return np.average(values, 0, weights, keepdims=True)

    return contrast(
        design, fitted.fit, Comparison.of(Scenario.observed(design), [step], scale, mean)
    )


def average_table(fitted: Fitted, at: int, scale: str, alpha: float) -> pd.DataFrame:
    found = average(fitted, at, read_scale(fitted.design, scale))
    label = [fitted.design.names.modifiers[at]]
    return average_contrast_table(fitted, found, alpha, scale == "ratio", label)


@one_blas_thread()
def effect(fitted: Fitted, curve: str | None, where: Any, scale: str, alpha: float) -> pd.DataFrame:
    """Tabulate a modifier's effects. A factor has them for each level, against its reference."""
    design, encoder, is_ratio = fitted.design, fitted.design.encoder, scale == "ratio"
    curves = encoder.siblings(encoder.position("m1")) if curve is None else encoder.positions(curve)
    if 0 in curves:
        raise ValueError("m0 has no modifier. For the exposures' own effect, use mixture_effect().")
    scale, names = read_scale(design, scale), [design.names.modifiers[at] for at in curves]
    for variables in dict.fromkeys(tuple(encoder.variables_of(at)) for at in curves):
        scenarios.warn_of_held_terms(design, variables)
    corner = encoder.level(curves[0]) if len(curves) == 1 else None
    if where is None:
        tables = [average_table(fitted, at, "ratio" if is_ratio else scale, alpha) for at in curves]
        labels = pd.Index(names, name="average") if len(curves) > 1 else ["average"]
        return pd.concat(tables).set_axis(labels).rename_axis(columns=corner)

    frame, labels = scenarios.read_scenarios(design, where, curves[0])
    rows, is_complete = scenarios.complete(design, frame)
    involved = {each for at in curves for each in encoder.curves_holding(at)}
    warn_of_unseen(fitted, rows, range(len(fitted.curves)) if scale == "mean" else sorted(involved))

    def tabulate(difference: Difference) -> pd.DataFrame:
        comparison = Comparison.of(rows, [difference], scale)
        table = contrast_table(fitted, comparison, alpha, is_ratio, np.flatnonzero(is_complete))
        return table.reindex(range(len(labels))).set_axis(labels)

    given = _given_variables(rows, frame.columns)
    first, *others = encoder.modifier_components[curves[0]]
    # With two levels, rows of data get the step between them, as for a boolean.
    is_whole = curves == encoder.siblings(curves[0]) and curve not in (*design.names.curves, *names)
    names_levels = isinstance(where, Mapping) and corner and not corner.endswith("[T.True]")
    if is_whole and not others and first.variable in given and (len(curves) > 1 or names_levels):
        return tabulate(Difference(({first.variable: first.at(0)}, {}), (-1, 1)))
    steps = (
        unit_step(design, encoder.modifier_components[at], scale == "link", given) for at in curves
    )
    tables = [tabulate(step) for step in steps]
    if len(curves) > 1:
        return pd.concat(tables, keys=names, names=["modifier"])
    return tables[0].rename_axis(columns=corner)


def _given_variables(rows: Scenario, columns: Collection[str]) -> dict[str, Floats]:
    """Return the values of the variables that use any of these raw columns."""
    sources = rows.design.encoder.sources
    return {code: own for code, own in rows.values.items() if set(sources[code]) & set(columns)}

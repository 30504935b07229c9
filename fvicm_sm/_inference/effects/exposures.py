"""A curve's effect along each exposure, with the others at their medians."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import unit_step, without_modifiers
from fvicm_sm._design.scenario import Scenario, values_seen
from fvicm_sm._fitted.scenarios import held_term_cautions
from fvicm_sm._fitted.state import Fitted, central_range
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._formula.terms import Values, components_of, terms_of
from fvicm_sm._inference.effects.bands import GRID_POINTS
from fvicm_sm._inference.effects.contrasts import Comparison, contrast_table
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._inference.question import Cautions, EffectQuestion
from fvicm_sm._limits import flag
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class ExposureEffects(EffectQuestion):
    """A `curve`'s effect along each exposure, over its central 95% or its `full_range`."""

    curve: int
    full_range: bool

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        design = fitted.design
        read_scale(design, self.scale, ("link", "ratio"))
        flag("full_range", self.full_range)
        rows = at_medians(design, self.curve)
        tables = []
        for number, name in enumerate(design.names.exposures[self.curve]):
            values = self._grid(fitted, number)
            if design.survival and not self.curve:
                comparison = _against_median(rows, number, values)
            else:
                comparison = along_exposure(rows, self.curve, number, values)
            table = contrast_table(fitted, comparison, self.alpha, self.is_ratio, None)
            tables.append(pd.DataFrame({"exposure": name, "value": values}).join(table))
        corner = design.encoder.level(self.curve)
        return pd.concat(tables, ignore_index=True).rename_axis(columns=corner)

    def cautions(self, fitted: Fitted) -> Cautions:
        variables = fitted.design.encoder.exposures[self.curve].terms
        return held_term_cautions(fitted.design, [self.curve], variables)

    def _grid(self, fitted: Fitted, number: int) -> Floats:
        design = fitted.design
        seen = np.unique(design.observations.matrices.exposures[self.curve][:, number])
        variable = design.encoder.exposures[self.curve].terms[number]
        if len(seen) <= 2 or not takes_any_value(design, variable):
            return seen
        ends = seen[[0, -1]] if self.full_range else _informed_range(fitted, self.curve, number)
        return np.linspace(ends[0], ends[1], GRID_POINTS)


def takes_any_value(design: Design, variable: str) -> bool:
    """Tell whether an exposure is a number, and nowhere in the formula a factor."""
    encoder = design.encoder
    is_level = design.is_in_covariates(variable) and set(encoder.sources[variable]) & set(
        design.factors
    )
    return encoder.parts[variable].levels is None and not is_level


def at_medians(design: Design, curve: int) -> Scenario:
    """Return the observed rows with every exposure at its median, and for m0 with no modifier."""
    medians = {}
    for coding, values in zip(design.encoder.exposures, design.medians, strict=True):
        for term in terms_of(coding):
            medians[term.name] = design.encoder.parts[term.name].decoded(values[None, term.place])
    for variable, followers in design.links.followers.items():
        if variable in medians:
            medians = {code: each for code, each in medians.items() if code not in followers}
            if not takes_any_value(design, variable) and not design.encoder.parts[variable].levels:
                medians[variable] = _nearest_seen(design, variable, medians[variable])
    rows = Scenario.observed(design).with_variables(medians)
    return rows if curve else without_modifiers(rows)


def _nearest_seen(design: Design, variable: str, value: Floats) -> Floats:
    seen = values_seen(design, variable)[1]
    return seen[None, np.abs(seen - value).argmin()]


def along_exposure(rows: Scenario, curve: int, number: int, values: Floats) -> Comparison:
    """Compare a curve's effect at `values` of one exposure, averaged over the observed `rows`.

    With the exposures fixed, the linear predictor is linear in the rest, whose means then serve.
    """
    design = rows.design
    (component,) = components_of(design.encoder.exposures[curve])[number]
    variable = component.variable
    part = component.part
    if part.levels:  # one level of a factor rules out the others
        grid = component.at(values)
    else:
        first = number - component.column
        grid = np.tile(design.medians[curve][first : first + part.n_columns], (len(values), 1))
        grid[:, component.column] = values

    def averaged(setting: Values) -> Matrices:
        if not design.is_in_covariates(variable) and variable not in design.links.followers:
            mean = rows.with_variables(setting).averaged(len(values))
            return mean.with_variables({variable: grid}).matrices
        moved = (rows.with_variables({variable: point[None], **setting}) for point in grid)
        head, *others = (each.averaged().matrices for each in moved)
        return head.stacked(*others)

    step = unit_step(design, design.encoder.modifier_components[curve])
    head, *others = map(averaged, step.settings)
    return Comparison(head.stacked(*others), "link", step.combine)


def _against_median(rows: Scenario, number: int, values: Floats) -> Comparison:
    """Give m0 as hazard ratios, since a hazard has no level of its own."""
    levels = along_exposure(rows, 0, number, np.append(values, rows.design.medians[0][number]))

    def combine(predicted: Floats) -> Floats:
        combined = levels.combine(predicted)
        return combined[:-1] - combined[-1]

    return Comparison(levels.rows, "link", combine)


def _informed_range(fitted: Fitted, curve_number: int, number: int) -> Floats:
    """Return an exposure's central range, as far as the index stays in its own.

    Moving one of several correlated exposures alone soon leaves the data behind.
    """
    observed = fitted.design.observations.matrices
    ends = central_range(
        observed.exposures[curve_number][:, number], observed.multipliers[:, curve_number]
    )
    exposures = np.tile(fitted.design.medians[curve_number], (2, 1))
    exposures[:, number] = ends
    whitened = fitted.design.scaling.terms[curve_number](exposures, np.ones(2)).exposures
    first, last = whitened @ fitted.fit.parameters.curves[curve_number].loadings
    if fitted.curves[curve_number].is_constant or first == last:
        return ends
    low, high = np.clip(np.sort((fitted.central[curve_number] - first) / (last - first)), 0, 1)
    return ends[0] + np.ptp(ends) * np.array([low, high]) if low < high else ends


def covariates_along(design: Design, curve: int, points: Floats) -> Floats:
    """Return the engine's covariates, (m, c), that go with a curve at `points` on a plot's axis.

    A lone exposure's value fixes the terms that use it. Otherwise they are at their means, zero.
    """
    variable, *others = design.encoder.exposures[curve].terms
    is_known = not others and design.stored and not any(design.scaling.terms[curve].rankings)
    if not (is_known and design.is_in_covariates(variable) and takes_any_value(design, variable)):
        return design.scaling.padded(np.zeros((len(points), len(design.names.covariates))))
    seen = design.observations.matrices.exposures[curve]
    values = np.clip(points, seen.min(), seen.max())  # against rounding at the ends
    comparison = along_exposure(without_modifiers(at_medians(design, curve)), curve, 0, values)
    return comparison.combine(design.scaling(comparison.rows).linear)

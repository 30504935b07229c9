"""The change in the outcome when all the exposures move together through their quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass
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
from fvicm_sm._inference.question import Cautions, EffectQuestion
from fvicm_sm._typing import Floats
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# The quantiles of a path, with the median in the middle.
PATH = np.arange(1, 20) / 20


@dataclass(frozen=True)
class MixtureEffect(EffectQuestion):
    """The change between the exposures' quantiles `low` and `high`, by a `curve`'s modifier.

    `at` gives the values of other columns.
    """

    curve: int
    low: float
    high: float
    at: Any = None

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        design = fitted.design
        scenarios.read_ends(self.low, self.high)
        conditions = scenarios.read_conditions(design, self.at, self.curve)
        tables = [self._at_condition(fitted, condition) for condition in conditions]
        corner = groups.per_unit_of(design, self.curve) or design.encoder.level(self.curve)
        return stacked_by_condition(tables, conditions).rename_axis(columns=corner)

    def cautions(self, fitted: Fitted) -> Cautions:
        return scenarios.held_term_cautions(fitted.design, [self.curve])

    def _at_condition(self, fitted: Fitted, condition: Mapping[str, Any]) -> pd.DataFrame:
        design = fitted.design
        scale = read_scale(design, self.scale)
        rows = scenarios.mixture_rows(design, (self.low, self.high), condition)
        warn_of_unseen(fitted, rows, sorted({0, *design.encoder.curves_holding(self.curve)}))
        _warn_of_ties(design, rows.matrices, self.curve, self.low, self.high)
        if self.curve:
            lines = groups.by_value(design, self.curve, scale == "link")
            components = design.encoder.modifier_components[self.curve]
            lines["difference"] = unit_step(design, components, scale == "link")
        else:
            rows = without_modifiers(rows, condition)
            lines = {"mixture": Difference.at({})}
        comparison = Comparison.of(rows, list(lines.values()), scale, lambda two: two[1:] - two[:1])
        return contrast_table(fitted, comparison, self.alpha, self.is_ratio, list(lines))


def _warn_of_ties(
    design: Design, rows: Matrices, curve_number: int, low: float, high: float
) -> None:
    """Name each numeric exposure that the two rows do not move, and quantiles that do."""
    data = design.observations
    messages = {}
    for curve in sorted({0, curve_number}):
        scaling = design.scaling.terms[curve]
        names = design.names.exposures[curve]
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


@dataclass(frozen=True)
class MixturePaths(EffectQuestion):
    """The quantiles of PATH against the medians, by line: each level, or a few values of G."""

    curves: tuple[int, ...]
    condition: Mapping[str, Any]

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        design = fitted.design
        scale = read_scale(design, self.scale)
        rows = scenarios.mixture_rows(design, PATH.tolist(), self.condition)
        if self.curves[0]:
            lines = groups.lines_of(design, self.curves, scale == "link")
        else:
            rows = without_modifiers(rows, self.condition)
            lines = {"mixture": Difference.at({})}

        def against_medians(values: Floats) -> Floats:
            return values - values[len(PATH) // 2]

        comparison = Comparison.of(rows, list(lines.values()), scale, against_medians)
        labels = pd.MultiIndex.from_product([list(lines), 100 * PATH], names=["line", "percentile"])
        return contrast_table(fitted, comparison, self.alpha, self.is_ratio, labels)

    def cautions(self, fitted: Fitted) -> Cautions:
        return scenarios.held_term_cautions(fitted.design, self.curves)

"""The effect of a modifier: on average, and at chosen rows."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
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
from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._inference.effects.contrasts import (
    Comparison,
    average_contrast,
    average_contrast_table,
    contrast_table,
)
from fvicm_sm._inference.effects.scales import read_scale
from fvicm_sm._inference.question import Cautions, EffectQuestion
from fvicm_sm._typing import Floats


def warn_of_unseen(fitted: Fitted, rows: Scenario, curves: Iterable[int]) -> None:
    """Warn where the rows put these curves' indices beyond the data, or in its gaps."""
    indices = Predictor(fitted.design.scaling(rows.matrices), fitted.fit.parameters).indices
    for curve_number in curves:
        fitted.warn_outside(curve_number, indices[curve_number])
        fitted.warn_between(curve_number, indices[curve_number])


@cached("average effect")
def average(fitted: Fitted, curve_number: int, scale: str) -> Contrast:
    """Return the effect of one unit of the modifier, averaged over the rows."""
    design = fitted.design
    step = unit_step(design, design.encoder.modifier_components[curve_number], scale == "link")
    return average_contrast(fitted, step, scale)


@dataclass(frozen=True)
class AverageEffect(EffectQuestion):
    """The effect of one unit of each of these `curves`' modifiers, averaged over the rows."""

    curves: tuple[int, ...]

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        scale = read_scale(fitted.design, self.scale)
        tables = []
        for curve in self.curves:
            label = [fitted.design.names.modifiers[curve]]
            found = average(fitted, curve, scale)
            tables.append(average_contrast_table(fitted, found, self.alpha, self.is_ratio, label))
        return pd.concat(tables)


@dataclass(frozen=True)
class ModifierEffect(EffectQuestion):
    """The effect of the modifier that `curve` names, `at` some rows or else on average.

    A factor has effects for each level, against its reference.
    """

    curve: str | None
    at: Any

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        encoder = fitted.design.encoder
        curves = self._curves(encoder)
        if self.at is not None:
            return self._at_rows(fitted, curves)
        table = AverageEffect(curves, scale=self.scale, alpha=self.alpha).of_fit(fitted)
        if len(curves) > 1:
            return table.rename_axis("average")
        return table.set_axis(["average"]).rename_axis(columns=encoder.level(curves[0]))

    def cautions(self, fitted: Fitted) -> Cautions:
        return scenarios.held_term_cautions(fitted.design, self._curves(fitted.design.encoder))

    def _curves(self, encoder: Encoder) -> tuple[int, ...]:
        if self.curve is None:
            return encoder.siblings(encoder.position("m1"))
        if 0 in encoder.positions(self.curve):
            raise ValueError(
                "m0 has no modifier. For the exposures' own effect, use mixture_effect()."
            )
        return encoder.positions(self.curve)

    def _at_rows(self, fitted: Fitted, curves: tuple[int, ...]) -> pd.DataFrame:
        design = fitted.design
        encoder = design.encoder
        scale = read_scale(design, self.scale)
        frame, labels = scenarios.read_scenarios(design, self.at, curves[0])
        rows, is_complete = scenarios.complete(design, frame)
        involved = {each for curve in curves for each in encoder.curves_holding(curve)}
        warn_of_unseen(
            fitted, rows, range(len(fitted.curves)) if scale == "mean" else sorted(involved)
        )

        def tabulate(difference: Difference) -> pd.DataFrame:
            comparison = Comparison.of(rows, [difference], scale)
            places = np.flatnonzero(is_complete)
            table = contrast_table(fitted, comparison, self.alpha, self.is_ratio, places)
            return table.reindex(range(len(labels))).set_axis(labels)

        fixed = _fixed_variables(rows, frame.columns)
        if self._compares_given_levels(encoder, curves, fixed):
            (factor,) = encoder.modifier_components[curves[0]]
            return tabulate(Difference(({factor.variable: factor.at(0)}, {}), (-1, 1)))
        tables = [
            tabulate(unit_step(design, encoder.modifier_components[curve], scale == "link", fixed))
            for curve in curves
        ]
        if len(curves) > 1:
            names = [design.names.modifiers[curve] for curve in curves]
            return pd.concat(tables, keys=names, names=["modifier"])
        return tables[0].rename_axis(columns=encoder.level(curves[0]))

    def _compares_given_levels(
        self, encoder: Encoder, curves: tuple[int, ...], fixed: Collection[str]
    ) -> bool:
        """Tell whether a whole factor is asked about, at levels that `at` gives."""
        variable, *others = encoder.variables_of(curves[0])
        single_names = (*encoder.names.curves, *(encoder.names.modifiers[c] for c in curves))
        if others or variable not in fixed or self.curve in single_names:
            return False
        if curves != encoder.siblings(curves[0]):
            return False
        # With two levels, rows of data get the step between them, as a boolean always does.
        level = encoder.level(curves[0])
        names_levels = isinstance(self.at, Mapping) and level and not level.endswith("[T.True]")
        return len(curves) > 1 or bool(names_levels)


def _fixed_variables(rows: Scenario, columns: Collection[str]) -> dict[str, Floats]:
    """Return the values of the variables that use any of these raw columns."""
    sources = rows.design.encoder.sources
    return {code: own for code, own in rows.values.items() if set(sources[code]) & set(columns)}

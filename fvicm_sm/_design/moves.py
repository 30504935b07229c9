"""The changes that define an effect: a step of a curve's modifier, or of one exposure."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._design.links import Links
from fvicm_sm._design.scenario import Scenario
from fvicm_sm._design.steps import ModifierValues, windows
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._formula.terms import Component, Values, components_of
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Difference:
    """The sum of the predictions at some `settings` of the modifiers, times their `weights`.

    One unit of G has two settings, and what G adds to the effect of t has four.
    """

    settings: tuple[Values, ...]
    weights: tuple[float, ...]

    @classmethod
    def at(cls, setting: Values) -> "Difference":
        """Return the prediction itself, at one setting."""
        return cls((setting,), (1.0,))

    def __mul__(self, other: "Difference") -> "Difference":
        """Return the difference of another difference."""
        settings = ({**one, **two} for one, two in product(self.settings, other.settings))
        return Difference(tuple(settings), tuple(map(prod, product(self.weights, other.weights))))

    def rows(self, scenario: Scenario) -> list[Matrices]:
        """Return the scenario's rows at each setting."""
        return [scenario.with_variables(setting).matrices for setting in self.settings]

    def combine(self, stacked: Floats) -> Floats:
        """Reduce the values of all those rows, one set under another, to one for each row."""
        sets = np.split(stacked, len(self.weights))
        return reduce(np.add, map(np.multiply, self.weights, sets))


def modifier_values(design: Design, component: Component) -> ModifierValues:
    """Return a modifier's usual values and step."""
    if component.key not in design.steps:
        raise ValueError(
            f"This needs the values of {component.variable}, which the fit was saved without, as "
            "after remove_data(). Fit the model again."
        )
    return design.steps[component.key]


def unit_step(
    design: Design,
    components: Collection[Component],
    is_linear: bool = True,
    starts: Values | None = None,
) -> Difference:
    """Return the effect of one unit of each of a modifier's components, on that of the others.

    If the scale `is_linear` in a component, every step gives the same. Otherwise it is the usual
    step, or one from the variable's values among the `starts`.
    """
    difference = Difference.at({})
    for component in components:
        variable = component.variable
        starts = starts or {}
        if component.part.has_every_level:  # the curve is that level's own, and no contrast
            difference *= Difference.at({variable: component.at(1)})
            continue
        given = component.read(starts) if variable in starts else None
        start = 0.0 if given is None else given
        width = 1.0
        matters = not is_linear or variable in design.links.followers
        if matters and (given is None or component.key in design.steps):
            start, width = modifier_values(design, component).step(given)
        ends = tuple({variable: component.at(end)} for end in (start, start + width))
        difference *= Difference(ends, (-1 / width, 1 / width))
    return difference


def without_modifiers(rows: Scenario, kept: Collection[str] = ()) -> Scenario:
    """Put each modifier at zero or at its reference level, unless its raw columns are `kept`."""
    encoder = rows.design.encoder
    zeros = {
        code: Component(encoder.parts[code], 0).at(0)
        for code in encoder.modifier_variables
        if not set(encoder.sources[code]) & set(kept)
    }
    try:
        return rows.with_variables(zeros)
    except ValueError:  # a covariate such as np.log(t) has no value there, and stays as it is
        alone = replace(rows.design, links=Links(held=rows.design.links.held))
        return replace(replace(rows, design=alone).with_variables(zeros), design=rows.design)


def exposure_step(rows: Scenario, curve: int, number: int) -> tuple[Scenario, Scenario, float]:
    """Return the observed rows with one exposure lower and higher, and its mean rise.

    The rise is that of its score, if it has one. A factor goes from its reference to the level.
    """
    design = rows.design
    data = rows.design.observations
    (component,) = components_of(design.encoder.exposures[curve])[number]
    observed = data.matrices.exposures[curve]
    if component.part.levels is not None:
        ends = [component.at(0), component.at(1)]
    else:
        first = number - component.column
        ends = [observed[:, first : first + component.part.n_columns].copy() for _ in range(2)]
        for values, end in zip(ends, windows(observed[:, number], data.weights), strict=True):
            values[:, component.column] = end
    low, high = (rows.with_variables({component.variable: values}) for values in ends)
    scored = design.scaling.terms[curve].scored
    rises = scored(high.matrices.exposures[curve]) - scored(low.matrices.exposures[curve])
    return low, high, float(np.average(rises[:, number], weights=data.weights))

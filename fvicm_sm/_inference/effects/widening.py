"""Widen an effect's interval for a direction that a search may have found in noise."""

from collections.abc import Iterator

import numpy as np

from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.intervals import Search, typical_indices
from fvicm_sm._inference.loadings.choice import search_weight
from fvicm_sm._typing import Floats

# A line that BIC chose, and that has no wider model, counts as a search in this many dimensions.
_DIMENSIONS_OF_A_LINE = 3


def effect_searches(fitted: Fitted, gradient: Floats) -> Iterator[Search]:
    """Yield each weakly identified direction that effects with this `gradient`, (m, k), use."""
    fit = fitted.fit
    for number, (tangent, spline) in enumerate(fit.parameters.layout):
        is_line = fit.shapes[number] == LINE
        if is_line and (fit.options.degree[number] == 1 or fit.is_selected_line(number)):
            continue  # a linear regression, whatever its direction
        of_shape = np.zeros_like(gradient)
        of_shape[:, tangent.start : spline.stop] = gradient[:, tangent.start : spline.stop]
        if not of_shape.any() or not search_weight(fitted, number):
            continue
        curve = fit.parameters.curves[number]
        level = curve.spline.basis(typical_indices(fitted, number)).mean(axis=0)
        of_shape[:, spline] -= np.outer(gradient[:, spline.start], level)
        size = len(curve.loadings)
        yield Search(
            weight=search_weight(fitted, number),
            n_exposures=min(size, _DIMENSIONS_OF_A_LINE) if is_line else size,
            n_columns=1,
            variance=fitted.standard_errors(of_shape) ** 2,
        )

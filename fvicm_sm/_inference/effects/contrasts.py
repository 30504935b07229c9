"""Contrasts of the whole model's predictions, with their gradients, intervals and p-values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._design.moves import Difference
from fvicm_sm._design.scenario import Scenario
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.estimation.wider import power_columns
from fvicm_sm._engine.family import Gaussian
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._fitted.findings import Contrast
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.intervals import Intervals, share_of_bias
from fvicm_sm._inference.effects.tables import effect_table
from fvicm_sm._inference.effects.untied import is_weakly_identified_bend, untied_fit
from fvicm_sm._inference.effects.widening import effect_searches
from fvicm_sm._typing import Floats

LinearMap = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Comparison:
    """The predictions for some `rows`, on the link's `scale` or the mean's, to be combined.

    `combine` is a linear map of the first axis.
    """

    rows: Matrices
    scale: str
    combine: LinearMap = np.asarray

    @classmethod
    def of(
        cls,
        rows: Scenario,
        differences: Sequence[Difference],
        scale: str,
        across_rows: LinearMap = np.asarray,
    ) -> "Comparison":
        """Take each difference in every row, and then combine its values `across_rows`."""
        first, *others = (each for difference in differences for each in difference.rows(rows))
        edges = np.cumsum([len(rows) * len(difference.settings) for difference in differences])

        def combine(predicted: Floats) -> Floats:
            pairs = zip(differences, np.split(predicted, edges[:-1]), strict=True)
            return np.concatenate([across_rows(each.combine(own)) for each, own in pairs])

        return cls(first.stacked(*others), scale, combine)


def contrast(design: Design, fit: Fit, comparison: Comparison) -> Contrast:
    """Evaluate a comparison, and its gradient."""
    scaling = design.scaling
    combine = comparison.combine
    family = design.settings.family if comparison.scale == "mean" else Gaussian()
    predictors = scaling(comparison.rows)

    def predicted(parameters: Parameters) -> Floats:
        eta = scaling.shift + scaling.spread * Predictor(predictors, parameters).eta
        return combine(family.mean(eta))

    predictor = Predictor(predictors, fit.parameters)
    values = predicted(fit.parameters)
    slope = scaling.spread * family.mean_derivative(predictor.eta)

    def derivatives(columns: Columns) -> Floats:
        return combine((columns * slope).array())

    omitted = np.zeros(len(values))
    largest_curves = fit.largest_splines.curves if fit.largest_splines else ()
    for number, largest in enumerate(largest_curves):
        curves = list(fit.parameters.curves)
        curves[number] = largest
        gap = predicted(replace(fit.parameters, curves=tuple(curves))) - values
        omitted += share_of_bias(fit, number) * gap**2
    further = None
    if fit.wider:
        columns = power_columns(predictors.clusters, predictors.terms, fit.wider.powers)
        further = derivatives(columns)
    return Contrast(values, derivatives(predictor.jacobian()), omitted, further)


def average_contrast(fitted: Fitted, difference: Difference, scale: str) -> Contrast:
    """Average a difference over the fitted rows, without holding each row's gradient."""
    design = fitted.design
    fit = fitted.fit
    scaling = design.scaling
    family = design.settings.family if scale == "mean" else Gaussian()
    weights = design.observations.weights
    shares = np.ones(design.counts.rows) if weights is None else weights
    shares = shares / shares.sum()
    terms = []
    for weight, rows in zip(
        difference.weights, difference.rows(Scenario.observed(design)), strict=True
    ):
        predictors = scaling(rows)
        predictor = Predictor(predictors, fit.parameters)
        mean = shares @ family.mean(scaling.shift + scaling.spread * predictor.eta)
        slope = shares * scaling.spread * family.mean_derivative(predictor.eta)
        columns = predictor.jacobian()
        if fit.wider:
            columns = columns.beside(
                power_columns(predictors.clusters, predictors.terms, fit.wider.powers)
            )
        terms.append(weight * np.append(mean, columns.dot(slope)))
    value, gradient, further = np.split(
        np.sum(terms, axis=0)[None], [1, 1 + len(fit.covariance)], axis=1
    )
    return Contrast(value[0], gradient, np.zeros(1), further if fit.wider else None)


def contrast_table(
    fitted: Fitted, comparison: Comparison, alpha: float, is_ratio: bool, index: Any
) -> pd.DataFrame:
    """Tabulate a comparison. A row that uses a weakly identified bend gets the untied interval."""
    found = contrast(fitted.design, fitted.fit, comparison)
    intervals = Intervals.of(fitted.fit, found)
    if fitted.fit.options.search_correction == "widen":
        intervals = replace(intervals, searches=tuple(effect_searches(fitted, found.gradient)))
    limits = intervals.limits(alpha)
    pvalues = intervals.pvalues

    is_untied = np.zeros(len(found.values), dtype=bool)
    for curve, (tangent, spline) in enumerate(fitted.fit.parameters.layout):
        uses_curve = found.gradient[:, tangent.start : spline.stop].any(axis=1)
        if uses_curve.any() and is_weakly_identified_bend(fitted, curve):
            is_untied |= uses_curve
    if is_untied.any():
        refit = untied_fit(fitted)
        untied = Intervals.of(refit, contrast(fitted.design, refit, comparison))
        # It holds the line's estimate, as a kept line's does, and the fit's own.
        both = (untied, replace(untied, estimates=found.values))
        ends = np.sort(np.hstack([each.limits(alpha) for each in both]))[:, [0, -1]]
        limits[is_untied] = ends[is_untied]
        pvalues[is_untied] = np.maximum(*(each.pvalues for each in both))[is_untied]
    se = fitted.standard_errors(found.gradient)
    return effect_table(
        found.values, se=se, limits=limits.T, pvalues=pvalues, is_ratio=is_ratio, index=index
    )


def average_contrast_table(
    fitted: Fitted, found: Contrast, alpha: float, is_ratio: bool, index: Any
) -> pd.DataFrame:
    """Tabulate an average over the rows, which no choice of spline or direction can inflate."""
    intervals = replace(Intervals.of(fitted.fit, found), omitted=np.zeros(1))
    se = fitted.standard_errors(found.gradient)
    limits = intervals.limits(alpha).T
    return effect_table(
        found.values,
        se=se,
        limits=limits,
        pvalues=intervals.pvalues,
        is_ratio=is_ratio,
        index=index,
    )

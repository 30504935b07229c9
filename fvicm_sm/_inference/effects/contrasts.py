"""Functions of the fitted model at chosen rows, with intervals and p-values on three scales."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._design.design import Design
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.estimation.squares import squares
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.splines import LINE
from fvicm_sm._fitted.evidence import Contrast
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._inference.effects.intervals import Intervals, Search, share_of_bias, typical_indices
from fvicm_sm._inference.loadings.choice import doubt
from fvicm_sm._limits import normal_quantile, one_of
from fvicm_sm._typing import Floats

SCALES = ("link", "ratio", "mean")
_LOGARITHM = re.compile(r"((np|numpy|math)\.)?log\((\w+|[\w.]+|Q\([^()]*\))\)")


def ratio_name(design: Design) -> str | None:
    """Say what the exponential of an effect is, if it is anything."""
    family = design.settings.family
    if family.is_identity:
        return "ratio of geometric means" if _LOGARITHM.fullmatch(design.names.outcome) else None
    if family.name == "Binomial":
        names = {"Logit": "odds ratio", "Log": "risk ratio", "CLogLog": "hazard ratio"}
        return names.get(family.link)
    return "rate ratio" if family.is_count else "ratio of means"


def read_scale(design: Design, scale: str, offered: tuple[str, ...] = SCALES) -> str:
    """Return the scale to compute on: "mean" only where that is not the link's."""
    if one_of("scale", scale, offered) == "ratio" and ratio_name(design) is None:
        raise ValueError(
            f"With the {design.settings.family.link.lower()} link, an effect is no ratio. Leave "
            "out scale, or fit with a log or logit link, or with the log of the outcome."
        )
    return "mean" if scale == "mean" and not design.settings.family.is_identity else "link"


def contrast(
    fitted: Fitted, rows: Matrices, scale: str, combine: Callable[[Floats], Floats]
) -> Contrast:
    """Apply `combine`, a linear map of the first axis, to the predictions at these rows."""
    scaling, family, fit = fitted.design.scaling, fitted.design.settings.family, fitted.fit
    predictors = scaling(rows)

    def predicted(parameters: Parameters) -> Floats:
        eta = scaling.shift + scaling.spread * Predictor(predictors, parameters).eta
        return combine(family.mean(eta) if scale == "mean" else eta)

    predictor, values = Predictor(predictors, fit.parameters), predicted(fit.parameters)
    slope = scaling.spread * (family if scale == "mean" else Family()).slope(predictor.eta)

    def derivatives(columns: Columns) -> Floats:
        return combine((columns * slope).array())

    omitted = np.zeros(len(values))
    for at, richest in enumerate(fit.richest.curves if fit.richest else ()):
        curves = (*fit.parameters.curves[:at], richest, *fit.parameters.curves[at + 1 :])
        gap = predicted(replace(fit.parameters, curves=curves)) - values
        omitted += share_of_bias(fit, at) * gap**2
    further = None
    if fit.wider:
        further = derivatives(squares(predictors.clusters, predictors.terms, fit.wider.directions))
    return Contrast(values, derivatives(predictor.jacobian()), omitted, further)


def contrast_table(
    fitted: Fitted,
    found: Contrast,
    alpha: float,
    is_ratio: bool,
    index: Any,
    is_level: bool = False,
) -> pd.DataFrame:
    """Tabulate contrasts. One that `is_level` averages a curve, so no search can inflate it."""
    intervals = Intervals.of(fitted.fit, found)
    if is_level:
        intervals = replace(intervals, omitted=np.zeros(1))
    else:
        intervals = replace(intervals, searches=tuple(_searches(fitted, found.gradient)))
    se, limits = fitted.standard_errors(found.gradient), intervals.limits(alpha).T
    return effect_table(found.values, se, limits, intervals.pvalues, is_ratio, index)


def normal_table(
    values: Floats, se: Floats, alpha: float, is_ratio: bool, index: Any
) -> pd.DataFrame:
    """Tabulate estimates that are normal, with no choice to allow for."""
    limits = values + np.outer([-1, 1], normal_quantile(alpha) * se)
    return effect_table(values, se, limits, 2 * special.ndtr(-np.abs(values) / se), is_ratio, index)


def effect_table(
    values: Floats, se: Floats, limits: Floats, pvalues: Floats, is_ratio: bool, index: Any
) -> pd.DataFrame:
    if is_ratio:
        with np.errstate(over="ignore"):
            values, limits = np.exp(values), np.exp(limits)
        se = values * se
    columns = {"estimate": values, "se": se, "lower": limits[0], "upper": limits[1]}
    return pd.DataFrame(columns | {"pvalue": pvalues}, index)


def _searches(fitted: Fitted, gradient: Floats) -> Iterator[Search]:
    fit = fitted.fit
    for at, (tangent, spline) in enumerate(fit.parameters.layout):
        curve, shape = fit.parameters.curves[at], np.zeros_like(gradient)
        shape[:, tangent.start : spline.stop] = gradient[:, tangent.start : spline.stop]
        # A straight line is a linear regression, whatever its direction. One that BIC chose in a
        # fit of format 2 has no squares, and keeps the allowance of a search in three dimensions.
        is_line = fit.shapes[at] == LINE
        is_regression = is_line and (fit.options.degree[at] == 1 or fit.has_squares(at))
        if shape.any() and not is_regression and (share := doubt(fitted, at)):
            level = curve.spline.basis(typical_indices(fitted, at)).mean(axis=0)
            shape[:, spline] -= np.outer(gradient[:, spline.start], level)
            size = min(len(curve.loadings), 3) if is_line else len(curve.loadings)
            yield Search(share, size, 1, fitted.standard_errors(shape) ** 2)

"""Curves along their index, with confidence bands."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import TINY, symmetric_root
from fvicm_sm._engine.estimation.wider import power_columns
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.splines import CUBIC
from fvicm_sm._fitted.curves import UserCurve
from fvicm_sm._fitted.findings import Contrast
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.intervals import Intervals, Search, share_of_bias, typical_indices
from fvicm_sm._inference.loadings.choice import search_weight, strength
from fvicm_sm._limits import flag, normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

GRID_POINTS = 100
_BAND_DRAWS = 20_000


@one_blas_thread()
def curve_table(
    fitted: Fitted,
    curve_number: int,
    points: Any,
    alpha: float,
    simultaneous: bool,
    covariates: Floats | None = None,
) -> pd.DataFrame:
    """Tabulate a curve with the covariates at zero, or at the engine's `covariates`, (m, c)."""
    curve = replace(fitted.curves[curve_number], at_means=covariates is not None)
    if points is None:
        points = np.linspace(*fitted.index_range(curve_number), GRID_POINTS)
    points = np.atleast_1d(np.asarray(points, dtype=float))
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise ValueError("at must be a flat list of finite values of the index.")
    index = curve.stretch * (points - curve.origin)
    fit = fitted.fit
    fitted.warn_outside(curve_number, index)
    found = _contrast(fitted, curve, index)
    simultaneous = flag("simultaneous", simultaneous)
    if covariates is not None:
        gradient = np.zeros_like(found.gradient)
        gradient[:, fit.parameters.slope_coordinates] = fitted.design.scaling.spread * covariates
        values = found.values + gradient @ fit.parameters.vector
        found = replace(found, values=values, gradient=found.gradient + gradient)
    band = Intervals.of(fit, found)
    if fit.largest_splines is not None and not fit.is_selected_line(curve_number):
        # BIC leaves out detail of about a standard error, which a band must cover.
        largest = fit.largest_splines.curves[curve_number]
        chosen = fit.parameters.curves[curve_number]
        gap = curve.height * (largest(index) - chosen(index))
        if fitted.design.survival and not curve_number:  # both are zero at the exposures' means
            gap -= curve.height * (largest.coefficients[0] - chosen.coefficients[0])
        share = 1.0 if simultaneous else share_of_bias(fit, curve_number)
        band = replace(band, omitted=gap**2 * share)
    if weight := search_weight(fitted, curve_number):
        level = Intervals.of(fit, _contrast(fitted, curve, typical_indices(fitted, curve_number)))
        variance = replace(band, gradient=band.gradient - level.gradient.mean(axis=0)).variance
        # A curve that was kept straight might have been any cubic.
        n_columns = (
            CUBIC
            if fit.is_selected_line(curve_number)
            else strength(fitted, curve_number).n_columns
        )
        search = Search(weight, len(curve.loadings), n_columns if simultaneous else 1, variance)
        band = replace(band, searches=(search,))
    critical = normal_quantile(alpha)
    if simultaneous:
        critical = _largest_deviation(band, alpha)
    lower, upper = band.limits(alpha, critical).T
    columns = {"estimate": found.values, "se": fitted.standard_errors(found.gradient)}
    return pd.DataFrame({"index": points, **columns, "lower": lower, "upper": upper})


def _contrast(fitted: Fitted, curve: UserCurve, index: Floats) -> Contrast:
    """Evaluate a curve along the engine's index."""
    further = None
    rows = Clusters(np.ones(len(index), dtype=int))
    if wider := fitted.fit.wider:
        terms = []
        for number, each in enumerate(fitted.fit.parameters.curves):
            multiplier = 1.0 if number == curve.number else 0.0
            terms.append(Term(np.outer(index, each.loadings), np.full(len(index), multiplier)))
        further = curve.height * power_columns(rows, terms, wider.powers).array()
    return Contrast(*curve(curve.reported(index)), np.zeros(1), further)


def _largest_deviation(band: Intervals, alpha: float) -> float:
    """Return the 1 - alpha quantile of the largest |z| along the curve, by seeded simulation."""
    factor = (
        band.gradient @ symmetric_root(band.covariance) / np.sqrt(band.variance + TINY)[:, None]
    )
    draws = np.random.RandomState(0).standard_normal((factor.shape[1], _BAND_DRAWS))
    parts = np.array_split(factor, len(factor) // GRID_POINTS + 1)
    largest = reduce(np.maximum, (np.abs(some @ draws).max(axis=0) for some in parts))
    return float(np.quantile(largest, 1 - alpha))

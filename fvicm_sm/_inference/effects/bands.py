"""Curves along their index, with confidence bands."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.estimation.squares import squares
from fvicm_sm._engine.sample import Term
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.intervals import (
    Corrected,
    Margin,
    Search,
    share_of_bias,
    typical_indices,
)
from fvicm_sm._inference.loadings.choice import doubt
from fvicm_sm._limits import flag, normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

GRID_POINTS = 100
_BAND_DRAWS = 20_000


@one_blas_thread()
def curve_table(
    fitted: Fitted, at: int, points: Any, alpha: float, simultaneous: bool, at_means: bool = False
) -> pd.DataFrame:
    curve = replace(fitted.curves[at], at_means=at_means)
    if points is None:
        points = np.linspace(*fitted.index_range(at), GRID_POINTS)
    points = np.atleast_1d(np.asarray(points, dtype=float))
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise ValueError("at must be a flat list of finite values of the index.")
    index, fit = curve.stretch * (points - curve.origin), fitted.fit
    fitted.warn_outside(at, index)
    estimate, gradient = curve(points)
    corrected = Corrected.of(fit, estimate, gradient, _squares(fitted, at, index))
    variance, critical = corrected.variance, normal_quantile(alpha)
    if flag("simultaneous", simultaneous):
        critical = max(critical, _largest_deviation(corrected, alpha))
    if fit.richest is not None and not fit.has_squares(at):
        # BIC leaves out detail of about a standard error, which a band must cover.
        gap = curve.height * (fit.richest.curves[at](index) - fit.parameters.curves[at](index))
        variance = variance + gap**2 * (1.0 if simultaneous else share_of_bias(fit, at))
    searches = []
    if share := doubt(fitted, at):
        typical = typical_indices(fitted, at)
        level = Corrected.of(fit, *curve(curve.reported(typical)), _squares(fitted, at, typical))
        shape = replace(corrected, gradient=corrected.gradient - level.gradient.mean(axis=0))
        # A curve that was kept straight might have been any cubic.
        n_columns = 3 if fit.has_squares(at) else fitted.evidence[at].n_columns
        n_columns = n_columns if simultaneous else 1
        searches.append(Search(share, len(curve.loadings), n_columns, shape.variance))
    lower, upper = corrected.limits(Margin(variance, searches)(critical, alpha))
    columns = {"estimate": estimate, "se": fitted.standard_errors(gradient)}
    return pd.DataFrame({"index": points, **columns, "lower": lower, "upper": upper})


def _squares(fitted: Fitted, at: int, index: Floats) -> Floats | None:
    """Return the curve's gradient in the wider model's squares, along the engine's index."""
    if (wider := fitted.fit.wider) is None:
        return None
    terms = [
        Term(np.outer(index, curve.loadings), np.full(len(index), float(number == at)))
        for number, curve in enumerate(fitted.fit.parameters.curves)
    ]
    return (
        fitted.curves[at].height
        * squares(Clusters(np.ones(len(index), int)), terms, wider.directions).array()
    )


def _largest_deviation(curve: Corrected, alpha: float) -> float:
    """Return the 1 - alpha quantile of the largest |z| along the curve, by seeded simulation."""
    values, vectors = np.linalg.eigh(curve.covariance)
    # The symmetric root does not depend on the signs of the eigenvectors.
    factor = curve.gradient @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    factor /= np.sqrt(curve.variance)[:, None]
    draws = np.random.RandomState(0).standard_normal((factor.shape[1], _BAND_DRAWS))
    largest = np.zeros(_BAND_DRAWS)
    for first in range(0, len(factor), GRID_POINTS):
        some = factor[first : first + GRID_POINTS]
        largest = np.maximum(largest, np.abs(some @ draws).max(axis=0))
    return float(np.quantile(largest, 1 - alpha))

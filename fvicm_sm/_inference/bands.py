"""Curves along their index, with confidence bands."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.loadings.choice import doubt
from fvicm_sm._inference.margins import Margin, Search, share_of_bias, typical_indices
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
    se = fitted.standard_errors(gradient)
    critical = normal_quantile(alpha)
    if flag("simultaneous", simultaneous):
        critical = max(critical, _largest_deviation(gradient / se[:, None], fit.covariance, alpha))
    omitted: float | Floats = 0.0
    if fit.richest is not None:
        # BIC leaves out detail of about a standard error, which a band must cover.
        gap = curve.height * (fit.richest.curves[at](index) - fit.parameters.curves[at](index))
        omitted = gap**2 * (1.0 if simultaneous else share_of_bias(fit, at))
    searches = []
    if share := doubt(fitted, at):
        level = curve(curve.reported(typical_indices(fitted, at)))[1].mean(axis=0)
        n_columns = fitted.evidence[at].n_columns if simultaneous else 1
        variance = fitted.standard_errors(gradient - level) ** 2
        searches.append(Search(share, len(curve.loadings), n_columns, variance))
    margin = Margin(se**2 + omitted, searches)(critical, alpha)
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({"index": points, "estimate": estimate, "se": se, **limits})


def _largest_deviation(gradient: Floats, covariance: Floats, alpha: float) -> float:
    """Return the 1 - alpha quantile of the largest |z| along the curve, by seeded simulation."""
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs of the eigenvectors.
    root = gradient @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = np.random.RandomState(0).standard_normal((len(values), _BAND_DRAWS))
    largest = np.zeros(_BAND_DRAWS)
    for first in range(0, len(root), GRID_POINTS):
        largest = np.maximum(largest, np.abs(root[first : first + GRID_POINTS] @ draws).max(axis=0))
    return float(np.quantile(largest, 1 - alpha))

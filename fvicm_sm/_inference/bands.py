"""Curves and effects of the modifier, with confidence bands."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._engine.fit import Fit
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.loadings.choice import doubt
from fvicm_sm._inference.search_bound import search_quantile
from fvicm_sm._limits import normal_quantile
from fvicm_sm._threads import one_blas_thread
from fvicm_sm._typing import Floats

_GRID_POINTS = 100
_BAND_DRAWS = 20_000


@one_blas_thread()
def curve_table(
    fitted: Fitted, at: int, points: Any, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    curve = fitted.curves[at]
    if points is None:
        points = np.linspace(*fitted.index_range(at), _GRID_POINTS)
    points = np.atleast_1d(np.asarray(points, dtype=float))
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise ValueError("at must be a flat list of finite values of the index.")
    index, fit = curve.stretch * (points - curve.origin), fitted.fit
    fitted.warn_outside(at, index)
    estimate, gradient = curve(points)
    se = fitted.standard_errors(gradient)
    critical = normal_quantile(alpha)
    if simultaneous:
        critical = max(critical, _largest_deviation(gradient / se[:, None], fit.covariance, alpha))
    omitted: float | Floats = 0.0
    if fit.richest is not None:
        # BIC leaves out detail of about a standard error, which a band must cover.
        gap = curve.height * (fit.richest.curves[at](index) - fit.parameters.curves[at](index))
        omitted = gap**2 * (1.0 if simultaneous else _share_of_bias(fit, at))
    margin = _margin(fitted, at, gradient, omitted, critical, alpha, simultaneous)
    return _band({"index": points}, estimate, se, margin)


def exposure_effect_table(fitted: Fitted, at: int, exposure: int, alpha: float) -> pd.DataFrame:
    """Tabulate a curve along one exposure, with the others at their medians."""
    design, parameters = fitted.design, fitted.fit.parameters
    observed = np.unique(design.observations.matrices.exposures[at][:, exposure])
    values = (
        observed if len(observed) == 2 else np.linspace(observed[0], observed[-1], _GRID_POINTS)
    )
    rows = np.tile(design.medians[at], (len(values), 1))
    rows[:, exposure] = values
    exposures = design.scaling.terms[at](rows, np.ones(len(rows))).exposures

    curve, (tangent, _) = parameters.curves[at], parameters.layout[at]
    index, reported = exposures @ curve.loadings, fitted.curves[at]
    estimate, gradient = reported(reported.reported(index))
    # Here the exposures are fixed, and the index moves with the loadings.
    gradient[:, tangent] = reported.height * curve(index, 1)[:, None] * (exposures @ curve.tangent)
    se = fitted.standard_errors(gradient)
    margin = _margin(fitted, at, gradient, 0.0, normal_quantile(alpha), alpha, simultaneous=False)
    return _band({"value": values}, estimate, se, margin)


def _margin(
    fitted: Fitted,
    at: int,
    gradient: Floats,
    omitted: float | Floats,
    critical: float,
    alpha: float,
    simultaneous: bool,
) -> Floats:
    """Return a band's half-width, given the squared bias that the spline has `omitted`.

    Where the direction is in doubt, the search for it inflates the curve's shape, but not
    its average level. So only the shape's error gets the search's critical value.
    """
    squared = critical**2 * (fitted.standard_errors(gradient) ** 2 + omitted)
    if share := doubt(fitted, at):
        curve, n_columns = fitted.curves[at], fitted.evidence[at].n_columns if simultaneous else 1
        searched = np.sqrt(search_quantile(alpha, len(curve.loadings), n_columns))
        widened = critical + share * max(searched - critical, 0)
        typical = np.clip(special.ndtri(np.linspace(0.025, 0.975, 20)), *fitted.ranges[at])
        level = curve(curve.reported(typical))[1].mean(axis=0)
        squared += (widened**2 - critical**2) * fitted.standard_errors(gradient - level) ** 2
    return np.sqrt(squared)


def _share_of_bias(fit: Fit, at: int) -> float:
    """Estimate how much of the squared gap to the largest candidate is not noise.

    The joint fit keeps the paper's pointwise band, which allows for none.
    """
    rows = [row for row in fit.candidates if row.curve == at]
    if not (rows and fit.options.guard and fit.options.bic_moments == "common"):
        return 0.0
    chosen = next(row for row in rows if (row.degree, row.n_knots) == fit.shapes[at])
    gain, expected = chosen.qif - rows[-1].qif, rows[-1].n_params - chosen.n_params
    return 1 - expected / gain if gain > expected else 0.0


def _band(axis: dict[str, Floats], estimate: Floats, se: Floats, margin: Floats) -> pd.DataFrame:
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({**axis, "estimate": estimate, "se": se, **limits})


def _largest_deviation(gradient: Floats, covariance: Floats, alpha: float) -> float:
    """Return the 1 - alpha quantile of the largest |z| along the curve, by seeded simulation."""
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs of the eigenvectors.
    root = gradient @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = np.random.RandomState(0).standard_normal((len(values), _BAND_DRAWS))
    largest = np.zeros(_BAND_DRAWS)
    for first in range(0, len(root), _GRID_POINTS):
        largest = np.maximum(
            largest, np.abs(root[first : first + _GRID_POINTS] @ draws).max(axis=0)
        )
    return float(np.quantile(largest, 1 - alpha))

"""Covariance matrices of the free parameters, each (k, k)."""

import numpy as np

from fvicm_sm._engine.linalg import combine, inverse, scale_rows
from fvicm_sm._engine.newton import Expansion, ridge
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.weighting import Moments, Weighting
from fvicm_sm._typing import Floats

_CHUNK_ELEMENTS = 4_000_000


def asymptotic(predictor: Predictor, weighting: Weighting, penalty: float) -> Floats:
    """Return Theorem 2's (G' C^-1 G)^-1 at the estimate, or for a GEE its plain sandwich."""
    sample = weighting.sample
    if isinstance(weighting, Moments):
        information = Expansion.of(predictor, Moments.of(sample, predictor)).information
        # The theorem ignores the penalty. A trace of it identifies knots that the data do not.
        return inverse(information + np.diag(1e-9 * ridge(sample, predictor.parameters, penalty)))
    _, influence = _linearise(predictor, weighting, penalty)
    scores = sample.clusters.sum(scale_rows(influence, weighting.residuals(predictor.eta)))
    return scores.T @ scores


def bias_reduced(
    predictor: Predictor, weighting: Weighting, penalty: float, is_iterated: bool
) -> Floats:
    """Return the sandwich corrected for leverage and, for a QIF, for estimating C."""
    clusters, residuals = weighting.sample.clusters, weighting.residuals(predictor.eta)
    jacobian, influence = _linearise(predictor, weighting, penalty)
    identity = np.eye(jacobian.shape[1])

    # Mancl and DeRouen: s_i = (I - P G_i)^-1 P g_i.
    meat = np.zeros_like(identity)
    for rows, chunk in clusters.chunks(max(_CHUNK_ELEMENTS // identity.size, 1)):
        leverage = chunk.cross(influence[rows], jacobian[rows])
        scores = chunk.sum(scale_rows(influence[rows], residuals[rows]))
        # The margin keeps the matrix regular when one subject alone fixes a parameter.
        scores = np.linalg.solve((1 + 1e-9) * identity - leverage, scores[..., None])[..., 0]
        meat += scores.T @ scores
    if not isinstance(weighting, Moments):
        return meat

    # Windmeijer: D = sum of P G_i (g_i' v) + P g_i (v' G_i), with v = C^-1 g.
    pull = weighting.weigh(residuals)
    alignment = clusters.expand(clusters.sum(pull * residuals))
    feedback = influence.T @ scale_rows(jacobian, alignment)
    scores = clusters.sum(scale_rows(influence, residuals))
    feedback += scores.T @ clusters.sum(scale_rows(jacobian, pull))
    if is_iterated:
        inflation = np.linalg.inv(identity - feedback)
    else:
        # Two steps do not reach the fixed point, and the inverse explodes where there is none.
        inflation = identity + feedback + feedback @ feedback
    return inflation @ meat @ inflation.T


def _linearise(predictor: Predictor, weighting: Weighting, penalty: float) -> tuple[Floats, Floats]:
    """Return the Jacobian, and each residual's influence on the estimate: both (n, k)."""
    jacobian = predictor.jacobian(weighting.slope(predictor.eta))
    weighed = weighting.weigh(jacobian)
    shrinkage = ridge(weighting.sample, predictor.parameters, penalty)
    return jacobian, combine(weighed, inverse(jacobian.T @ weighed + np.diag(shrinkage)))

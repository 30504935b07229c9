"""The penalty N lambda theta' D theta on the knots, and its choice by cross-validation."""

from collections.abc import Callable

import numpy as np

from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, inverse
from fvicm_sm._engine.estimation.forms import Expansion
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._typing import Floats

# Each curve's lambda.
Penalty = tuple[float, ...]
# The search goes from a ridge that takes e^-9 of the knots' freedom to one that leaves as much.
_REACH = 9
_GOLDEN = (np.sqrt(5) - 1) / 2


def ridge(predictor: Predictor, penalty: Penalty) -> Floats:
    """Return the diagonal of N lambda D."""
    diagonal = float(len(predictor.data.clusters)) * predictor.parameters.is_knot
    for own, (_, spline) in zip(penalty, predictor.parameters.layout, strict=True):
        diagonal[spline] *= own
    return diagonal


def roughness(predictor: Predictor, penalty: Penalty) -> float:
    return float(ridge(predictor, penalty) @ predictor.parameters.vector**2)


def gcv(value: float | Floats, edf: float | Floats, n_units: float) -> Floats:
    return value / n_units / np.maximum(1 - edf / n_units, NOTHING_LEFT) ** 2


def choose_penalty(expansion: Expansion) -> Penalty:
    """Return the one lambda for all curves with the least GCV, in the linearised model.

    With the rest profiled out, let the knots' information have eigenvalues s, and their unpenalized
    estimate the coordinates t. A ridge r keeps the shares k = s / (s + r) of them, which are their
    degrees of freedom, and adds the sum of (1 - k)^2 s t^2 to the form.
    """
    parameters = expansion.predictor.parameters
    information = expansion.information
    score = expansion.score
    knot = parameters.is_knot
    n_curves = len(parameters.curves)
    if not knot.any():
        return (0.0,) * n_curves
    free_inverse = inverse(information[~knot][:, ~knot])
    cross = information[knot][:, ~knot]
    strengths, axes = np.linalg.eigh(information[knot][:, knot] - cross @ free_inverse @ cross.T)
    keep = strengths > 1e-11 * information.diagonal()[knot].max()
    if not keep.any():  # the polynomial already spans every knot: any penalty removes them
        return (1.0,) * n_curves
    strengths = strengths[keep]
    axes = axes[:, keep]
    step = (score[knot] - cross @ free_inverse @ score[~knot]) @ axes / strengths
    least = max(
        expansion.value - score[~knot] @ free_inverse @ score[~knot] - strengths @ step**2, 0
    )
    signal = strengths * (parameters.vector[knot] @ axes + step) ** 2

    n_unpenalized = len(free_inverse)

    def criterion(log_ridge: Floats) -> Floats:
        kept = strengths / (strengths + np.exp(log_ridge)[..., None])
        edf = n_unpenalized + kept.sum(axis=-1)
        return gcv(least + (1 - kept) ** 2 @ signal, edf, expansion.weighting.n_units)

    grid = np.linspace(np.log(strengths[0]) - _REACH, np.log(strengths[-1]) + _REACH, 50)
    best = float(np.exp(_golden_section(criterion, grid)))
    return (best / len(expansion.predictor.data.clusters),) * n_curves


def _golden_section(function: Callable[[Floats], Floats], grid: Floats) -> float:
    """Refine the best grid point by golden-section search.

    SciPy's has a relative tolerance, which does not suit a logarithm that may be near zero.
    """
    best = int(function(grid).argmin())
    if best in (0, len(grid) - 1):
        return grid[best]
    low = grid[best - 1]
    high = grid[best + 1]
    # A finer search would compare values that differ by rounding error.
    while high - low > 0.01:
        inner = np.array([high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)])
        left, right = function(inner)
        if left <= right:
            high = inner[1]
        else:
            low = inner[0]
    return (low + high) / 2

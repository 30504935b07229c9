"""Choice of the penalty by generalised cross-validation."""

from collections.abc import Callable

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse
from fvicm_sm._engine.estimation.moments import Moments
from fvicm_sm._engine.estimation.newton import Expansion, Weighting
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._typing import Floats

_GOLDEN = (np.sqrt(5) - 1) / 2


def gcv(value: float | Floats, edf: float | Floats, weighting: Weighting) -> Floats:
    """Return the criterion: the QIF counts subjects, and a residual sum of squares rows."""
    sample = weighting.working.sample
    count = len(sample.clusters) if isinstance(weighting, Moments) else len(sample.outcome)
    return value / count / np.maximum(1 - edf / count, 1e-8) ** 2


def choose_penalty(predictor: Predictor, weighting: Weighting) -> float:
    """Minimise GCV over log lambda, for the model linearised at `predictor`.

    One eigendecomposition gives the form and the degrees of freedom at every lambda.
    """
    knot = predictor.parameters.is_knot
    if not knot.any():
        return 0.0
    expansion = Expansion.of(predictor, weighting)
    information, score = expansion.information, expansion.score

    # Profile out the unpenalized coordinates, then diagonalise the rest.
    free_inverse, coupling = inverse(information[~knot][:, ~knot]), information[knot][:, ~knot]
    profiled = information[knot][:, knot] - coupling @ free_inverse @ coupling.T
    strengths, axes = np.linalg.eigh(profiled)
    keep = strengths > 1e-11 * information.diagonal()[knot].max()
    if not keep.any():  # the polynomial already spans every knot: any penalty removes them
        return 1.0
    strengths, axes = strengths[keep], axes[:, keep]
    step = (score[knot] - coupling @ free_inverse @ score[~knot]) @ axes / strengths
    lowest = expansion.value - score[~knot] @ free_inverse @ score[~knot] - strengths @ step**2
    signal = strengths * (predictor.parameters.vector[knot] @ axes + step) ** 2
    n_free = np.count_nonzero(~knot)

    def criterion(log_ridge: Floats) -> Floats:
        kept = strengths / (strengths + np.exp(log_ridge)[..., None])
        return gcv(max(lowest, 0) + (1 - kept) ** 2 @ signal, n_free + kept.sum(-1), weighting)

    grid = np.linspace(np.log(strengths[0]) - 9, np.log(strengths[-1]) + 9, 50)
    return float(np.exp(_golden_section(criterion, grid))) / len(predictor.data.clusters)


def _golden_section(function: Callable[[Floats], Floats], grid: Floats) -> float:
    """Refine the best grid point. SciPy's search refuses a minimum at the end of the grid."""
    best = int(function(grid).argmin())
    if best in (0, len(grid) - 1):
        return grid[best]
    low, high = grid[best - 1], grid[best + 1]
    # A finer search would compare values that differ by rounding error.
    while high - low > 0.01:
        inner = np.array([high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)])
        left, right = function(inner)
        low, high = (low, inner[1]) if left <= right else (inner[0], high)
    return (low + high) / 2

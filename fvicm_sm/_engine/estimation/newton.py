"""Newton's method for a penalized quadratic form, on the product of spheres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._engine.estimation.moments import Instrumented
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._typing import Bools, Floats

# These bound the squared length of the last step, in standard errors. Like the rest, they steer
# only the path to the minimum.
TIGHT, LOOSE = 1e-12, 1e-2
# In radians, about. A curve in one direction says little of one that is further away.
_LARGEST_TURN = 0.7
# A step is at most 100 times Gauss-Newton's, and must gain a tenth of what its slope promises.
_LEAST_CURVATURE, _SUFFICIENT = 0.01, 0.1

# A quadratic form e'W e in the Pearson residuals. Each is on the scale of a chi-squared
# statistic, so a penalty means the same under all.
Weighting = Linearised | Instrumented
Reweigh = Callable[[Predictor], Weighting]
# One lambda for all curves, or one for each.
Penalty = float | tuple[float, ...]


@dataclass(frozen=True)
class Expansion:
    """The unpenalized form near a point: value - 2 score' d + d' information d.

    `row_scores`, (n,), are those of each row's linear predictor.
    """

    value: float
    score: Floats
    information: Floats
    row_scores: Floats

    @classmethod
    def of(cls, predictor: Predictor, weighting: Weighting) -> "Expansion":
        working = weighting.working
        residuals, slope = working.residuals(predictor.eta), working.slope(predictor.eta)
        weighed = weighting.weigh(residuals)
        information, score = weighting.products(predictor.jacobian(slope), weighed)
        return cls(float(residuals @ weighed), score, information, weighed * slope)


@dataclass(frozen=True)
class Solution:
    """Where an iteration stopped, and the weighting that it used last."""

    predictor: Predictor
    weighting: Weighting
    converged: bool
    iterations: int


def ridge(predictor: Predictor, penalty: Penalty) -> Floats:
    """Return the diagonal of N lambda D."""
    diagonal = float(len(predictor.data.clusters)) * predictor.parameters.is_knot
    if not isinstance(penalty, tuple):
        return penalty * diagonal
    for own, (_, spline) in zip(penalty, predictor.parameters.layout, strict=True):
        diagonal[spline] *= own
    return diagonal


def objective(predictor: Predictor, weighting: Weighting, penalty: Penalty = 0.0) -> float:
    """Return e'W e + N lambda theta' D theta."""
    rooted = weighting.root(weighting.working.residuals(predictor.eta))
    return float(rooted @ rooted + ridge(predictor, penalty) @ predictor.parameters.vector**2)


def minimise(
    start: Predictor,
    reweigh: Reweigh,
    penalty: Penalty,
    maxiter: int,
    tolerance: float = TIGHT,
    blocks: Sequence[Bools] | None = None,
) -> Solution:
    """Step each block of coordinates in turn, calling `reweigh` before every step."""
    predictor, is_tangent = start, start.parameters.is_tangent
    blocks = blocks or [np.ones(len(is_tangent), dtype=bool)]
    splines = [curve.spline for curve in start.parameters.curves]
    has_corners = any(len(spline.knots) and spline.degree == 1 for spline in splines)
    for iteration in range(1, maxiter + 1):
        remaining = 0.0
        for free in blocks:
            weighting = reweigh(predictor)
            predictor, promised, gained = _step(predictor, weighting, penalty, free)
            if has_corners and gained < min(1e-6, promised / 100):
                # A broken line's minimum can be a corner, where the gradient is not zero.
                predictor, promised, _ = _step(predictor, weighting, penalty, ~is_tangent)
            remaining += promised
        if remaining < tolerance:
            return Solution(predictor, weighting, True, iteration)
    return Solution(predictor, weighting, False, maxiter)


def _step(
    predictor: Predictor, weighting: Weighting, penalty: Penalty, free: Bools
) -> tuple[Predictor, float, float]:
    """Take one damped step. Return the new point, the fall promised and the fall gained."""
    parameters = predictor.parameters
    shrinkage = ridge(predictor, penalty)
    expansion = Expansion.of(predictor, weighting)
    score = expansion.score - shrinkage * parameters.vector
    root = inverse_root((expansion.information + np.diag(shrinkage)) * (free[:, None] & free))
    if (parameters.is_tangent & free).any():
        # Gauss-Newton alone crawls when a curve is nearly flat. Absolute eigenvalues
        # turn the full Newton step downhill at a saddle.
        values, vectors = np.linalg.eigh(root.T @ predictor.curvature(expansion.row_scores) @ root)
        root = root @ vectors / np.sqrt(np.maximum(np.abs(1 - values), _LEAST_CURVATURE))
    step = root @ (score @ root)
    promised = float(score @ step)

    step *= _LARGEST_TURN / max(np.abs(step[parameters.is_tangent]).max(initial=0), _LARGEST_TURN)
    before = expansion.value + float(shrinkage @ parameters.vector**2)
    rounding = 1e-9 + 1e-13 * before
    for _ in range(30):
        trial = Predictor(predictor.data, parameters.moved(step))
        gained = before - objective(trial, weighting, penalty)
        if gained > _SUFFICIENT * (score @ step) - rounding:
            return trial, promised, gained
        step /= 2
    return predictor, promised, 0.0

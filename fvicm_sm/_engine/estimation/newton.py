"""Newton's method for a penalized quadratic form, on the product of spheres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._engine.estimation.moments import Weighting
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Bools, Floats

# Tolerances bound the squared length of a step, measured in standard errors.
TIGHT = 1e-12
LOOSE = 1e-2
_LARGEST_TURN = 0.7

# One lambda for all curves, or one for each.
Penalty = float | tuple[float, ...]
Reweigh = Callable[[Predictor], Weighting]


@dataclass(frozen=True)
class Expansion:
    """The unpenalized form near a point: value - 2 score' d + d' information d.

    `pull`, (n,), is the score of each row's linear predictor.
    """

    value: float
    score: Floats
    information: Floats
    pull: Floats

    @classmethod
    def of(cls, predictor: Predictor, weighting: Weighting) -> "Expansion":
        residuals, slope = weighting.residuals(predictor.eta), weighting.slope(predictor.eta)
        weighed, jacobian = weighting.weigh(residuals), predictor.jacobian(slope)
        value, information = float(residuals @ weighed), weighting.gram(jacobian)
        return cls(value, weighed @ jacobian, information, weighed * slope)


@dataclass(frozen=True)
class Solution:
    """Where an iteration stopped, and the weighting that it used last."""

    predictor: Predictor
    weighting: Weighting
    converged: bool
    iterations: int


def ridge(sample: Sample, parameters: Parameters, penalty: Penalty) -> Floats:
    """Return the diagonal of N lambda D."""
    diagonal = float(len(sample.clusters)) * parameters.is_knot
    if not isinstance(penalty, tuple):
        return penalty * diagonal
    for own, (_, spline) in zip(penalty, parameters.layout, strict=True):
        diagonal[spline] *= own
    return diagonal


def objective(predictor: Predictor, weighting: Weighting, penalty: Penalty) -> float:
    """Return the form plus N lambda theta' D theta."""
    parameters = predictor.parameters
    roughness = ridge(weighting.sample, parameters, penalty) @ parameters.vector**2
    return weighting.value(predictor.eta) + float(roughness)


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
    shrinkage = ridge(weighting.sample, parameters, penalty)
    expansion = Expansion.of(predictor, weighting)
    score = expansion.score - shrinkage * parameters.vector
    root = inverse_root((expansion.information + np.diag(shrinkage)) * (free[:, None] & free))
    if (parameters.is_tangent & free).any():
        # Gauss-Newton alone crawls when a curve is nearly flat. Absolute eigenvalues
        # turn the full Newton step downhill at a saddle.
        values, vectors = np.linalg.eigh(root.T @ predictor.curvature(expansion.pull) @ root)
        root = root @ vectors / np.sqrt(np.maximum(np.abs(1 - values), 0.01))
    step = root @ (score @ root)
    promised = float(score @ step)

    step *= _LARGEST_TURN / max(np.abs(step[parameters.is_tangent]).max(initial=0), _LARGEST_TURN)
    before = expansion.value + float(shrinkage @ parameters.vector**2)
    rounding = 1e-9 + 1e-13 * before
    for _ in range(30):
        trial = Predictor(predictor.data, parameters.moved(step))
        gained = before - objective(trial, weighting, penalty)
        if gained > 0.1 * (score @ step) - rounding:
            return trial, promised, gained
        step /= 2
    return predictor, promised, 0.0

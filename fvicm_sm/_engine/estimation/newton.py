"""Newton's method for a penalized quadratic form, on the product of spheres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._engine.estimation.forms import Expansion, Moments, Weighting, form
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.selection.penalty import Penalty, choose_penalty, ridge, roughness
from fvicm_sm._typing import Bools

# These bound the squared length of the last step, in standard errors. A loose fit only places knots
# and weights.
TIGHT = 1e-12
LOOSE = 1e-2
# The rest steer only the path. A curve in one direction says little of one 40 degrees away.
_LARGEST_TURN = 0.7
# A step is at most 100 times Gauss-Newton's, and must gain a tenth of what its slope promises.
_LEAST_CURVATURE = 0.01
_SUFFICIENT = 0.1


@dataclass(frozen=True)
class Solution:
    """Where an iteration stopped, and the weighting that it used last."""

    predictor: Predictor
    weighting: Weighting
    penalty: Penalty
    converged: bool
    iterations: int

    @property
    def parameters(self) -> Parameters:
        return self.predictor.parameters

    @property
    def working(self) -> Linearised:
        return self.weighting.working

    @property
    def qif(self) -> float:
        """The quadratic inference function, which is zero if no moments are to spare."""
        return form(self.predictor, self.weighting) if isinstance(self.weighting, Moments) else 0.0


def minimise(
    start: Predictor,
    reweigh: Callable[[Predictor], Weighting],
    penalty: Penalty | None,
    maxiter: int,
    tolerance: float = TIGHT,
    alternates: bool = False,
) -> Solution:
    """Minimise the form plus the roughness, calling `reweigh` before every step.

    With no `penalty`, GCV chooses one at the start. The paper `alternates` between the loadings and
    the other parameters.
    """
    predictor = start
    is_tangent = start.parameters.is_tangent
    blocks = [~is_tangent, is_tangent] if alternates else [np.ones(len(is_tangent), dtype=bool)]
    has_corners = any(shape.n_knots and shape.degree == 1 for shape in start.parameters.shapes)
    for iteration in range(1, maxiter + 1):
        remaining = 0.0
        for free in filter(np.any, blocks):
            expansion = Expansion.of(predictor, reweigh(predictor))
            penalty = choose_penalty(expansion) if penalty is None else penalty
            predictor, promised, gained = _step(expansion, penalty, free)
            if has_corners and gained < min(1e-6, promised / 100):
                # A broken line's minimum can be a corner, where the gradient is not zero.
                expansion = Expansion.of(predictor, expansion.weighting)
                predictor, promised, _ = _step(expansion, penalty, ~is_tangent)
            remaining += promised
        if remaining < tolerance or iteration == maxiter:
            break
    return Solution(predictor, expansion.weighting, penalty or (), remaining < tolerance, iteration)


def _step(expansion: Expansion, penalty: Penalty, free: Bools) -> tuple[Predictor, float, float]:
    """Take one damped step. Return the new point, the fall promised and the fall gained."""
    predictor = expansion.predictor
    weighting = expansion.weighting
    parameters = expansion.predictor.parameters
    shrinkage = ridge(predictor, penalty)
    score = expansion.score - shrinkage * parameters.vector
    root = inverse_root((expansion.information + np.diag(shrinkage)) * (free[:, None] & free))
    if np.sum((score @ root) ** 2) < TIGHT * _LEAST_CURVATURE:
        return predictor, 0.0, 0.0
    if (parameters.is_tangent & free).any():
        # Gauss-Newton alone crawls when a curve is nearly flat. Absolute eigenvalues
        # turn the full Newton step downhill at a saddle.
        working = weighting.working
        eta = predictor.eta
        row_scores = weighting.weigh(working.residuals(eta)) * working.slope(eta)
        values, vectors = np.linalg.eigh(root.T @ predictor.curvature(row_scores) @ root)
        root = root @ vectors / np.sqrt(np.maximum(np.abs(1 - values), _LEAST_CURVATURE))
    step = root @ (score @ root)
    promised = float(score @ step)

    step *= _LARGEST_TURN / max(np.abs(step[parameters.is_tangent]).max(initial=0), _LARGEST_TURN)
    before = expansion.value + roughness(predictor, penalty)
    rounding = 1e-9 + 1e-13 * before
    for _ in range(30):
        trial = Predictor(predictor.data, parameters.moved(step))
        gained = before - form(trial, weighting) - roughness(trial, penalty)
        if gained > _SUFFICIENT * (score @ step) - rounding:
            return trial, promised, gained
        step /= 2
    return predictor, promised, 0.0

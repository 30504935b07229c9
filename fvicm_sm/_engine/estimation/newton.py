"""Newton's method for a penalized quadratic form, on the product of spheres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._engine.estimation.forms import Expansion, Moments, Weighting, quadratic_form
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
# A step is at most 100 times Gauss-Newton's.
_LEAST_CURVATURE = 0.01
# A step must achieve this share of the decrease that its slope predicts.
_ARMIJO_SLOPE = 0.1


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
        return (
            quadratic_form(self.predictor, self.weighting)
            if isinstance(self.weighting, Moments)
            else 0.0
        )


def minimise(
    start: Predictor,
    update_working_model: Callable[[Predictor], Weighting],
    penalty: Penalty | None,
    maxiter: int,
    tolerance: float = TIGHT,
    alternates: bool = False,
    least_turn: float = 0.0,
) -> Solution:
    """Minimise the form plus the roughness, calling `update_working_model` before every step.

    With no `penalty`, GCV chooses one at the start. The paper `alternates` between the loadings and
    the other parameters. It also stops once no index turns by the angle `least_turn` in a step.
    """
    predictor = start
    is_tangent = start.parameters.is_tangent
    blocks = [~is_tangent, is_tangent] if alternates else [np.ones(len(is_tangent), dtype=bool)]
    blocks = [free for free in blocks if free.any()]
    has_corners = any(shape.n_knots and shape.degree == 1 for shape in start.parameters.shapes)
    for iteration in range(1, maxiter + 1):
        remaining = 0.0
        before = predictor.parameters
        for free in blocks:
            expansion = Expansion.of(predictor, update_working_model(predictor))
            penalty = choose_penalty(expansion) if penalty is None else penalty
            predictor, decrement, decrease = _step(expansion, penalty, free)
            if has_corners and decrease < min(1e-6, decrement / 100):
                # A broken line's minimum can be a corner, where the gradient is not zero.
                expansion = Expansion.of(predictor, expansion.weighting)
                predictor, decrement, _ = _step(expansion, penalty, ~is_tangent)
            remaining += decrement
        if remaining < tolerance or iteration == maxiter:
            break
        if least_turn and _largest_turn(before, predictor.parameters) < least_turn:
            break
    return Solution(
        predictor=predictor,
        weighting=expansion.weighting,
        penalty=penalty or (),
        converged=remaining < tolerance,
        iterations=iteration,
    )


def _largest_turn(before: Parameters, after: Parameters) -> float:
    pairs = zip(before.curves, after.curves, strict=True)
    return max(float(np.linalg.norm(new.loadings - old.loadings)) for old, new in pairs)


def _step(expansion: Expansion, penalty: Penalty, free: Bools) -> tuple[Predictor, float, float]:
    """Take one damped Newton step in the `free` coordinates.

    The step is halved until it meets the Armijo condition (Nocedal and Wright 2006, section 3.1).
    Return the new point, the squared Newton decrement, and the actual decrease in the objective.
    """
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
        row_scores = weighting.apply_weight_matrix(
            working.residuals(eta)
        ) * working.root_weights_at(eta)
        values, vectors = np.linalg.eigh(root.T @ predictor.curvature(row_scores) @ root)
        root = root @ vectors / np.sqrt(np.maximum(np.abs(1 - values), _LEAST_CURVATURE))
    step = root @ (score @ root)
    decrement = float(score @ step)

    turn = np.abs(step[parameters.is_tangent]).max(initial=0)
    if turn > _LARGEST_TURN:
        step *= _LARGEST_TURN / turn
    before = expansion.value + roughness(predictor, penalty)
    rounding = 1e-9 + 1e-13 * before
    for _ in range(30):
        trial = Predictor(predictor.data, parameters.moved(step))
        decrease = before - quadratic_form(trial, weighting) - roughness(trial, penalty)
        if decrease > _ARMIJO_SLOPE * (score @ step) - rounding:
            return trial, decrement, decrease
        step /= 2
    return predictor, decrement, 0.0

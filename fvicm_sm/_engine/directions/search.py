"""The search over directions: an ascent on the indices' unit spheres, from many starts at once.

A point is a unit vector for each of L indices, side by side. B points make a (B, P) array.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import TINY, row_dots
from fvicm_sm._typing import Floats, Ints

# Points, to the reduction in the sum of squares, (B,), and its gradient.
Objective = Callable[[Floats], tuple[Floats, Floats]]
# The starts' numbers and their points, to that reduction and the turns that should raise it.
Proposal = Callable[[Ints, Floats], tuple[Floats, Floats]]

# In units of chi-squared. A change this small is far under any that matters to a choice.
ROUGH = 0.02
# Two optima are the same if their indices correlate this much. A cubic cannot resolve finer ones.
SAME_INDEX = 0.95
# These steer only the path. Many skewed exposures can take some hundreds of secant steps.
_MAX_STEPS = 1000
_LARGEST_TURN = 1.0
# A reduction r falls by about 3 r t^2 / 2 in a small turn t, and noise alone gives r = 5.
_CURVATURE = 3
_NOISE = 5


@dataclass(frozen=True)
class Spheres:
    """The space of points, for indices of these `sizes`. A subclass may restrict each of `rows`."""

    sizes: tuple[int, ...]

    @cached_property
    def members(self) -> Floats:
        """1 where a coordinate belongs to an index: (P, L)."""
        return np.repeat(np.eye(len(self.sizes)), self.sizes, axis=0)

    def dots(self, left: Floats, right: Floats) -> Floats:
        """Give each coordinate the dot product of its index's vectors."""
        return (left * right) @ self.members @ self.members.T

    def tangent(self, rows: Ints, points: Floats, vectors: Floats) -> Floats:
        """Keep the part of each vector that runs along the space."""
        return vectors - self.dots(points, vectors) * points

    def retract(self, rows: Ints, points: Floats) -> Floats:
        """Bring points back to the space."""
        return points / np.sqrt(self.dots(points, points))


def ascend(
    propose: Proposal,
    space: Spheres,
    starts: Floats,
    tolerance: float = ROUGH,
    max_steps: int = _MAX_STEPS,
    margin: float = np.inf,
) -> tuple[Floats, Floats]:
    """Return the values, (B,), and points at which a step changes less than `tolerance`.

    A start is given up if, at three times its pace, it would end `margin` behind the best.
    """
    rows = np.arange(len(starts))
    points = starts.copy()
    values, turns = propose(rows, points)
    for step in range(max_steps):
        tried = turns[rows]
        tried /= np.maximum(np.sqrt(space.dots(tried, tried)) / _LARGEST_TURN, 1)
        trials = space.retract(rows, points[rows] + tried)
        heights, onward = propose(rows, trials)
        better = heights > values[rows]
        change = np.abs(heights - values[rows])
        values[rows[better]] = heights[better]
        points[rows[better]] = trials[better]
        turns[rows] = np.where(better[:, None], onward, tried / 3)
        in_reach = values[rows] + 3 * change * (max_steps - step) > values.max() - margin
        rows = rows[(change > tolerance) & (in_reach | (step < 3)) & tried.any(axis=1)]
        if not len(rows):
            break
    return values, points


def secant_steps(objective: Objective, space: Spheres) -> Proposal:
    """Propose by BFGS, where a Gauss-Newton step would cost too much.

    With s the last step and y the fall in the gradient, the inverse Hessian H becomes
    (I - s y' / s'y) H (I - y s' / s'y) + s s' / s'y, or 2 H if s'y shows no peak.
    """
    memory: list[Floats] = []

    def propose(rows: Ints, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = objective(points)
        gradients = space.tangent(rows, points, gradients)
        identity = np.eye(points.shape[1])
        if not memory:  # at first, all the starts are there
            inverses = identity / (_CURVATURE * np.maximum(values, _NOISE))[:, None, None]
            memory.extend([inverses, points.copy(), gradients.copy()])
        else:
            old = memory[0][rows]
            step = points - memory[1][rows]
            fall = memory[2][rows] - gradients
            curvature = row_dots(step, fall)[:, None, None]
            scaled = step[:, :, None] / np.where(curvature > TINY, curvature, np.inf)
            left = identity - scaled * fall[:, None]
            updated = left @ old @ left.swapaxes(1, 2) + scaled * step[:, None]
            inverses = np.where(curvature > TINY, updated, 2 * old)
            memory[0][rows] = inverses
            memory[1][rows] = points
            memory[2][rows] = gradients
        return values, space.tangent(rows, points, row_dots(inverses, gradients[:, None]))

    return propose


def local_optima(space: Spheres, values: Floats, points: Floats) -> list[int]:
    """Return the places of the different peaks that an ascent ended on, highest first."""
    is_same = np.all(np.abs((points[:, None] * points) @ space.members) >= SAME_INDEX, axis=2)
    left = np.argsort(-values)
    kept = []
    while len(left):
        kept.append(left[0])
        left = left[1:][~is_same[left[0], left[1:]]]
    return kept

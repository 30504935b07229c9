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
# These steer only the path. Many skewed exposures can take some hundreds of BFGS steps.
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
    """Maximise from each start. Return the values, (B,), and the points.

    A step that does not raise the value is cut to a third and tried again (backtracking). A start
    has converged when a step changes its value by less than `tolerance`.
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


def bfgs_steps(objective: Objective, space: Spheres) -> Proposal:
    """Propose quasi-Newton steps, where a Gauss-Newton step would cost too much."""
    return _Bfgs(objective, space).propose


class _Bfgs:
    """BFGS for many starts at once (Nocedal and Wright 2006, section 6.1).

    With s the last step and y the decrease in the gradient, the inverse Hessian H becomes
    (I - s y' / s'y) H (I - y s' / s'y) + s s' / s'y. If the curvature condition s'y > 0 fails, H is
    doubled instead. SciPy's BFGS takes one start at a time, and knows of no spheres.
    """

    def __init__(self, objective: Objective, space: Spheres) -> None:
        self._objective = objective
        self._space = space
        # For each start: its inverse Hessian, and its last point and gradient.
        self._inverses: Floats = np.empty(0)
        self._points: Floats = np.empty(0)
        self._gradients: Floats = np.empty(0)

    def propose(self, rows: Ints, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = self._objective(points)
        gradients = self._space.tangent(rows, points, gradients)
        if len(self._points):
            self._update(rows, points, gradients)
        else:  # the first call has all the starts
            curvatures = _CURVATURE * np.maximum(values, _NOISE)
            self._inverses = np.eye(points.shape[1]) / curvatures[:, None, None]
            self._points = points.copy()
            self._gradients = gradients.copy()
        steps = row_dots(self._inverses[rows], gradients[:, None])
        return values, self._space.tangent(rows, points, steps)

    def _update(self, rows: Ints, points: Floats, gradients: Floats) -> None:
        old = self._inverses[rows]
        s = points - self._points[rows]
        y = self._gradients[rows] - gradients
        curvature = row_dots(s, y)[:, None, None]
        scaled = s[:, :, None] / np.where(curvature > TINY, curvature, np.inf)
        left = np.eye(points.shape[1]) - scaled * y[:, None]
        updated = left @ old @ left.swapaxes(1, 2) + scaled * s[:, None]
        self._inverses[rows] = np.where(curvature > TINY, updated, 2 * old)
        self._points[rows] = points
        self._gradients[rows] = gradients


def local_optima(space: Spheres, values: Floats, points: Floats) -> list[int]:
    """Return the places of the different peaks that an ascent ended on, highest first."""
    is_same = np.all(np.abs((points[:, None] * points) @ space.members) >= SAME_INDEX, axis=2)
    left = np.argsort(-values)
    kept = []
    while len(left):
        kept.append(left[0])
        left = left[1:][~is_same[left[0], left[1:]]]
    return kept

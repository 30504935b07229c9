"""Find the best direction under each of many restrictions "loading j is c", all at once.

Reported loadings that meet a restriction are c e_j + sqrt(1 - c^2) v, for a unit vector v
without a j-th entry. BFGS moves v.
"""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._inference.loadings.gains import Gains
from fvicm_sm._typing import Bools, Floats, Ints

UNRESTRICTED = -1
_MAX_STEPS = 100
_LARGEST_TURN = 0.5


def unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(np.einsum("...p,...p->...", vectors, vectors))[..., None]


@dataclass(frozen=True)
class Points:
    """B sets of reported `loadings`, (B, p), each with its loading number `held` fixed.

    The first loading is positive by convention, so that bounds the others' restrictions.
    A point `is_stopped` where it has met that bound.
    """

    held: Ints
    loadings: Floats
    gains: Floats
    is_stopped: Bools

    def take(self, rows: Ints | Bools | slice) -> "Points":
        return Points(self.held[rows], self.loadings[rows], self.gains[rows], self.is_stopped[rows])


@dataclass(frozen=True)
class Landscape:
    """The `gains` of the engine's directions, which `rotation` turns into reported loadings."""

    gains: Gains
    rotation: Floats

    def directions(self, loadings: Floats) -> Floats:
        return unit(np.linalg.solve(self.rotation, loadings.T).T)

    def loadings(self, directions: Floats) -> Floats:
        loadings = unit(directions @ self.rotation.T)
        return loadings * np.where(loadings[:, :1] < 0, -1, 1)

    def peaks(self, starts: Floats, count: int, tolerance: float) -> Points:
        """Climb freely from the first start, and from the best `count` of the rest."""
        gains = self.gains(self.directions(starts))[0]
        chosen = np.append(0, 1 + np.argsort(-gains[1:].round(6), kind="stable")[:count])
        free = np.full(len(chosen), UNRESTRICTED)
        points = Points(free, starts[chosen], gains[chosen], np.zeros(len(chosen), dtype=bool))
        peaks = self._climb(points, tolerance)
        return replace(peaks, loadings=self.loadings(self.directions(peaks.loadings)))

    def restricted(
        self, held: Ints, values: Floats, starts: Floats, count: int, tolerance: float
    ) -> Points:
        """Return the best point for each restriction, climbing from its `count` best starts."""
        n_starts, size = len(starts), len(held)
        held, values = np.repeat(held, n_starts), np.repeat(values, n_starts)
        loadings = self._nearest(np.tile(starts, (size, 1)), held, values)
        gains = self.gains(self.directions(loadings))[0]
        points = Points(held, loadings, gains, np.zeros(len(held), dtype=bool))
        return _best(self._climb(_best(points, size, count), tolerance), size, 1)

    def _nearest(self, loadings: Floats, held: Ints, values: Floats) -> Floats:
        """Move loadings onto their restrictions, changing the index itself little."""
        rows, spread = np.arange(len(held)), self.rotation @ self.rotation.T
        cheapest = spread[held] / spread[held, held][:, None]
        for _ in range(3):
            loadings = unit(loadings + cheapest * (values - loadings[rows, held])[:, None] + 1e-12)
        loadings[rows, held] = 0
        is_bounded = (held > 0) & (values != 0)
        loadings[is_bounded, 0] = np.abs(loadings[is_bounded, 0])
        loadings = unit(loadings) * np.sqrt(1 - values**2)[:, None]
        loadings[rows, held] = values
        return loadings

    def _climb(self, points: Points, tolerance: float) -> Points:
        """Stop each point when a Newton step promises to gain less than `tolerance`."""
        is_held = points.held[:, None] == np.arange(points.loadings.shape[1])
        fixed, free = points.loadings * is_held, ~is_held
        radius = np.linalg.norm(points.loadings * free, axis=1, keepdims=True)
        is_bounded = (points.held > 0) & fixed.any(axis=1)
        back = np.linalg.inv(self.rotation)

        def evaluate(rows: Ints, v: Floats) -> tuple[Floats, Floats]:
            directions = (fixed[rows] + radius[rows] * v) @ back.T
            length = np.linalg.norm(directions, axis=1, keepdims=True)
            gains, gradient = self.gains(directions / length)
            gradient = _across(gradient, directions / length) @ back * radius[rows] / length
            return gains, _across(gradient * free[rows], v)

        def first_guess(rows: Ints) -> Floats:
            """Invert the Hessian of a gain that falls alike in all of the engine's directions."""
            directions = (fixed[rows] + radius[rows] * v[rows]) @ back.T
            moves = _across(np.eye(len(back)) * free[rows, None], v[rows, None])
            turns = _across(moves @ back.T, unit(directions)[:, None])
            turns *= (radius[rows] / np.linalg.norm(directions, axis=1, keepdims=True))[..., None]
            hessian = 3 * np.maximum(gains[rows], 5)[:, None, None] * turns @ turns.swapaxes(1, 2)
            return moves @ np.linalg.inv(hessian + np.eye(len(back)) - moves) @ moves

        active, v = np.arange(len(free)), points.loadings * free / radius
        gains, gradient = evaluate(active, v)
        inverse, reach = first_guess(active), np.full(len(v), _LARGEST_TURN)
        for _ in range(_MAX_STEPS):
            step = _across((inverse[active] @ gradient[active, :, None])[..., 0], v[active])
            goes_on = (np.einsum("bp,bp->b", step, gradient[active]) > tolerance) & (
                reach[active] > 1e-7
            )
            if not len(active := active[goes_on]):
                break
            length = np.linalg.norm(step := step[goes_on], axis=1)
            trial = v[active] + step * np.minimum(reach[active] / length, 1)[:, None]
            crosses = is_bounded[active] & (trial[:, 0] < 0)
            trial[crosses, 0] = 0
            trial_gains, trial_gradient = evaluate(active, trial := unit(trial))
            inverse[active] = _bfgs(
                inverse[active], trial - v[active], gradient[active] - trial_gradient
            )
            better = trial_gains > gains[active] - 1e-13 * np.abs(trial_gains)
            shorter = np.minimum(reach[active], length) / 3
            reach[active] = np.where(better, np.minimum(2 * reach[active], _LARGEST_TURN), shorter)
            moved = active[better]
            v[moved], gains[moved] = trial[better], trial_gains[better]
            gradient[moved] = trial_gradient[better]
            if len(stopped := active[better & crosses & (trial_gradient[:, 0] < 0)]):
                free[stopped, 0], gradient[stopped, 0] = False, 0
                inverse[stopped] = first_guess(stopped)
        return Points(points.held, fixed + radius * v, gains, is_bounded & ~free[:, 0])


def _across(vectors: Floats, along: Floats) -> Floats:
    """Remove each vector's part along its unit vector."""
    return vectors - np.sum(vectors * along, axis=-1, keepdims=True) * along


def _bfgs(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """Update inverse Hessians where the step met a peak's curvature, and else lengthen steps."""
    curvature = np.einsum("bp,bp->b", step, change)[:, None, None]
    is_curved = curvature > 0
    scaled = step[:, :, None] / np.where(is_curved, curvature, np.inf)
    left = np.eye(step.shape[1]) - scaled * change[:, None]
    updated = left @ inverse @ left.swapaxes(1, 2) + scaled * step[:, None]
    return np.where(is_curved, updated, 2 * inverse)


def _best(points: Points, n_groups: int, count: int) -> Points:
    """Keep the highest points of each run. Rounding lets the first of equivalent ones win."""
    gains = points.gains.reshape(n_groups, -1).round(6)
    order = np.argsort(-gains, axis=1, kind="stable")[:, :count]
    return points.take((order + gains.shape[1] * np.arange(n_groups)[:, None]).ravel())

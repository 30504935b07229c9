"""Find the best direction under each of many restrictions "loading j is c", all at once.

Reported loadings that meet a restriction are c e_j + sqrt(1 - c^2) v, for a unit vector v
without a j-th entry. BFGS moves v. An index and its negative are one model, so only the one that
correlates positively with the estimated index counts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._inference.loadings.gains import Gains
from fvicm_sm._typing import Bools, Floats, Ints

UNRESTRICTED = -1
# Many skewed exposures can take some hundreds. A fit that is cut short gives an arbitrary p-value.
_MAX_STEPS = 1000
_LARGEST_TURN = 0.5


def unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(np.einsum("...p,...p->...", vectors, vectors))[..., None]


@dataclass(frozen=True)
class Points:
    """B sets of reported `loadings`, (B, p), each with its loading number `held` fixed."""

    held: Ints
    loadings: Floats
    gains: Floats

    def take(self, rows: Ints | Bools | slice) -> "Points":
        return Points(self.held[rows], self.loadings[rows], self.gains[rows])


@dataclass(frozen=True)
class Landscape:
    """The `gains` of the engine's directions, which `rotation` turns into reported loadings."""

    gains: Gains
    rotation: Floats
    estimate: Floats

    @cached_property
    def alignment(self) -> Floats:
        """Loadings times this have the sign of their index's correlation with the estimate's."""
        return unit(np.linalg.solve(self.rotation @ self.rotation.T, self.estimate))

    @property
    def limits(self) -> Floats:
        """The least and greatest value, (p, 2), that each loading has among aligned ones."""
        reach = np.sqrt(np.maximum(1 - self.alignment**2, 0))[:, None]
        return np.where(self.alignment[:, None] * [-1, 1] >= 0, 1, reach) * [-1, 1]

    def directions(self, loadings: Floats) -> Floats:
        return unit(np.linalg.solve(self.rotation, loadings.T).T)

    def loadings(self, directions: Floats) -> Floats:
        return self._aligned(unit(directions @ self.rotation.T))

    def _aligned(self, loadings: Floats) -> Floats:
        return loadings * self._signs(loadings)

    def _signs(self, loadings: Floats) -> Floats:
        # The margin leaves alone a restricted fit that stopped where the correlation is zero.
        return np.where(loadings @ self.alignment < -1e-9, -1, 1)[:, None]

    def peaks(self, starts: Floats, count: int, tolerance: float) -> Points:
        """Climb freely from the first start, and from the best `count` of the rest."""
        gains = self.gains(self.directions(starts))[0]
        chosen = np.append(0, 1 + np.argsort(-gains[1:].round(6), kind="stable")[:count])
        free = np.full(len(chosen), UNRESTRICTED)
        return self._climb(Points(free, starts[chosen], gains[chosen]), tolerance)

    def restricted(
        self, held: Ints, values: Floats, starts: Floats, count: int, tolerance: float
    ) -> Points:
        """Return the best point for each restriction, climbing from its `count` best starts."""
        n_starts, size = len(starts), len(held)
        held, values = np.repeat(held, n_starts), np.repeat(values, n_starts)
        loadings = self._aligned(self._nearest(np.tile(starts, (size, 1)), held, values))
        points = Points(held, loadings, self.gains(self.directions(loadings))[0])
        return _best(self._climb(_best(points, size, count), tolerance), size, 1)

    def _nearest(self, loadings: Floats, held: Ints, values: Floats) -> Floats:
        """Move loadings onto their restrictions, changing the index itself little."""
        rows, spread = np.arange(len(held)), self.rotation @ self.rotation.T
        cheapest = spread[held] / spread[held, held][:, None]
        for _ in range(3):
            loadings = unit(loadings + cheapest * (values - loadings[rows, held])[:, None] + 1e-12)
        is_held = held[:, None] == np.arange(loadings.shape[1])
        fixed, v = values[:, None] * is_held, unit(loadings * ~is_held)
        return fixed + np.sqrt(1 - values**2)[:, None] * self._turned_back(fixed, v)

    def _turned_back(self, fixed: Floats, v: Floats) -> Floats:
        """Turn each v just far enough that its loadings are aligned.

        Where only a zero is `fixed`, the negative meets the restriction too, so any v will do.
        """
        toward, radius = self.alignment * (fixed == 0), np.sqrt(1 - np.sum(fixed**2, axis=1))
        is_beyond = (fixed + radius[:, None] * v) @ self.alignment < 0
        if not (is_beyond := is_beyond & fixed.any(axis=1)).any():
            return v
        length = np.linalg.norm(toward, axis=1) + 1e-300
        cosine = np.clip(-fixed @ self.alignment / (radius * length), -1, 1)[:, None] + 1e-12
        across = _across(v, toward := toward / length[:, None])
        sine = np.linalg.norm(across, axis=1, keepdims=True)
        turned = cosine * toward + np.sqrt(np.maximum(1 - cosine**2, 0)) * across / (sine + 1e-300)
        return np.where(is_beyond[:, None], np.where(sine > 1e-9, turned, toward), v)

    def _climb(self, points: Points, tolerance: float) -> Points:
        """Stop each point when a Newton step promises to gain less than `tolerance`."""
        is_held = points.held[:, None] == np.arange(points.loadings.shape[1])
        fixed, free = points.loadings * is_held, ~is_held
        radius = np.linalg.norm(points.loadings * free, axis=1, keepdims=True)
        back = np.linalg.inv(self.rotation)

        def evaluate(rows: Ints, v: Floats) -> tuple[Floats, Floats]:
            directions = (loadings := fixed[rows] + radius[rows] * v) @ back.T
            # Knots lie on one side, so a direction is always taken with its aligned sign.
            length = np.linalg.norm(directions, axis=1, keepdims=True) * self._signs(loadings)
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
            wanted = unit(v[active] + step * np.minimum(reach[active] / length, 1)[:, None])
            trial = self._turned_back(fixed[active], wanted)
            trial_gains, trial_gradient = evaluate(active, trial)
            is_blocked = np.any(trial != wanted, axis=1) & (
                np.abs(trial_gains - gains[active]) < tolerance
            )
            inverse[active] = _bfgs(
                inverse[active], trial - v[active], gradient[active] - trial_gradient
            )
            better = trial_gains > gains[active] - 1e-13 * np.abs(trial_gains)
            shorter = np.minimum(reach[active], length) / 3
            reach[active] = np.where(better, np.minimum(2 * reach[active], _LARGEST_TURN), shorter)
            moved = active[better]
            v[moved], gains[moved] = trial[better], trial_gains[better]
            gradient[moved] = trial_gradient[better]
            active = active[~is_blocked]
        return Points(points.held, self._aligned(fixed + radius * v), gains)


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

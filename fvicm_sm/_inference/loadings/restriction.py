"""The directions that meet each of many restrictions "loading j is c".

Reported loadings that do are c e_j + sqrt(1 - c^2) v, for a unit vector v without a j-th entry. An
index and its negative are one model, so only that which correlates positively with the estimated
index counts.
"""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import TINY, row_dots, unit
from fvicm_sm._engine.directions.search import Spheres
from fvicm_sm._typing import Floats, Ints

# Moves a vector off an axis, where it would have no direction to go on in.
_NUDGE = 1e-12


@dataclass(frozen=True)
class Restrictions(Spheres):
    """B restrictions, each with loading number `held` at one of the `values`.

    `rotation`, (p, p), turns a direction into its reported loadings. Those have the sign of
    their index's correlation with the estimate's when multiplied by the unit vector `alignment`.
    """

    rotation: Floats
    alignment: Floats
    held: Ints
    values: Floats

    def take(self, rows: Ints | slice) -> "Restrictions":
        return replace(self, held=self.held[rows], values=self.values[rows])

    def tangent(self, rows: Ints, points: Floats, vectors: Floats) -> Floats:
        """Project on the cone (R b)_j = c |R b|, whose normal is R'(e_j - c loadings)."""
        loadings = unit(points @ self.rotation.T)
        values = self.values[rows, None]
        normals = self.rotation[self.held[rows]] - values * loadings @ self.rotation
        return _across(_across(vectors, points), unit(normals))

    def retract(self, rows: Ints, points: Floats) -> Floats:
        held = self.held[rows]
        values = self.values[rows, None]
        is_held = held[:, None] == np.arange(len(self.rotation))
        # This way of changing a loading turns the index itself least.
        loadings = unit(points @ self.rotation.T)
        cheapest = self.rotation[held] @ self.rotation.T
        cheapest /= cheapest[is_held][:, None]
        for _ in range(3):
            loadings = unit(loadings + cheapest * (values - loadings[is_held][:, None]) + _NUDGE)
        radius = np.sqrt(1 - values**2)
        v = unit(loadings * ~is_held)

        # Turn v just far enough to align it. If c is zero, the negative meets the restriction too.
        toward = unit((self.alignment + _NUDGE) * ~is_held)
        most = radius * (toward @ self.alignment)[:, None] + TINY
        cosine = np.clip(_NUDGE - values * self.alignment[held, None] / most, -1, 1)
        across = _across(v, toward)
        sine = np.linalg.norm(across, axis=1, keepdims=True)
        turned = cosine * toward + np.sqrt(1 - cosine**2) * across / (sine + TINY)
        is_beyond = (row_dots(v, toward)[:, None] < cosine) & (values != 0)
        v = np.where(is_beyond, np.where(sine > np.sqrt(_NUDGE), turned, toward), v)
        return unit(np.linalg.solve(self.rotation, (values * is_held + radius * v).T).T)


def _across(vectors: Floats, along: Floats) -> Floats:
    """Remove each vector's part along its unit vector."""
    return vectors - row_dots(vectors, along)[:, None] * along

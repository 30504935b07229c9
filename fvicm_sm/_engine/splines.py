"""Truncated power splines of a standardised index."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import perm
from typing import NamedTuple

import numpy as np

from fvicm_sm._typing import Floats


class Shape(NamedTuple):
    """The size of a spline."""

    degree: int
    n_knots: int

    @property
    def n_coefficients(self) -> int:
        return self.degree + 1 + self.n_knots


LINE = Shape(1, 0)
# Searches and tests use a cubic, which can follow a trend, a U, a hinge or an S.
CUBIC = 3
# In SDs. About 5% of a normal index lies further out, where its powers are curbed.
OUTLYING = 2.0


@dataclass(frozen=True)
class Spline:
    """The basis 1, u, ..., u^q and one truncated q-th power for each knot.

    A power at a negative knot opens to the left, (knot - u)+^q. The span and the
    penalty are those of the usual basis, which is far worse conditioned.
    """

    degree: int
    knots: Floats

    @classmethod
    def place(cls, shape: Shape, index: Floats, placement: str) -> "Spline":
        """Spread knots over the distinct values of `index`, or evenly over its range."""
        return cls.place_each([shape], index, placement)[0]

    @classmethod
    def place_each(cls, shapes: Sequence[Shape], index: Floats, placement: str) -> list["Spline"]:
        """Place several splines on one index, which is sorted only once."""
        if not any(shape.n_knots for shape in shapes):
            return [cls(shape.degree, np.empty(0)) for shape in shapes]
        values = np.array([index.min(), index.max()]) if placement == "uniform" else distinct(index)
        ranks = np.arange(len(values), dtype=float)
        return [
            cls(degree, np.interp(np.arange(1, count + 1) / (count + 1) * ranks[-1], ranks, values))
            for degree, count in shapes
        ]

    @property
    def shape(self) -> Shape:
        return Shape(self.degree, len(self.knots))

    @cached_property
    def sides(self) -> Floats:
        """+1 for each truncated power that opens to the right, -1 to the left."""
        return np.where(self.knots < 0, -1.0, 1.0)

    def basis(self, index: Floats, derivative: int = 0) -> Floats:
        """Return the basis or its first or second derivative: (n, degree + 1 + knots)."""
        rows = np.empty((self.shape.n_coefficients, len(index)))
        power = self.degree - derivative
        if power < 0:
            return np.zeros_like(rows).T
        rows[:derivative] = 0
        rows[derivative] = 1
        for exponent in range(derivative + 1, self.degree + 1):
            np.multiply(rows[exponent - 1], index, out=rows[exponent])
        if len(self.knots):
            excess = np.multiply(self.sides[:, None], index, out=rows[self.degree + 1 :])
            excess -= np.abs(self.knots)[:, None]
            np.maximum(excess, np.zeros(len(index)), out=excess)  # quicker than with a scalar
            if power > 1:
                excess *= reduce(np.multiply, [excess] * (power - 1))
            elif power == 0:
                np.sign(excess, out=excess)
        if derivative:
            rows[derivative:] *= self._factors[derivative]
        return rows.T

    @cached_property
    def _factors(self) -> dict[int, Floats]:
        """The constants that the first and second derivatives bring to the basis: (k, 1) each."""
        found = {}
        for order in (1, 2):
            of_powers = [perm(exponent, order) for exponent in range(order, self.degree + 1)]
            of_knots = [perm(self.degree, order) * side**order for side in self.sides.tolist()]
            found[order] = np.array(of_powers + of_knots, dtype=float)[:, None]
        return found


def distinct(values: Floats) -> Floats:
    """Sort standardised values, and drop those that differ only by rounding error."""
    values = np.sort(values)
    return values[np.concatenate([[True], values[1:] - values[:-1] > 1e-9])]

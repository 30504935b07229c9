"""Truncated power splines of a standardised index."""

from dataclasses import dataclass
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
        if shape.n_knots == 0:
            return cls(shape.degree, np.empty(0))
        fractions = np.arange(1, shape.n_knots + 1) / (shape.n_knots + 1)
        if placement == "uniform":
            return cls(shape.degree, index.min() + fractions * np.ptp(index))
        values = distinct(index)
        positions = fractions * (len(values) - 1)
        return cls(shape.degree, np.interp(positions, np.arange(len(values)), values))

    @property
    def shape(self) -> Shape:
        return Shape(self.degree, len(self.knots))

    @property
    def sides(self) -> Floats:
        """+1 for each truncated power that opens to the right, -1 to the left."""
        return np.where(self.knots < 0, -1.0, 1.0)

    def basis(self, index: Floats, derivative: int = 0) -> Floats:
        """Return the basis or one of its derivatives: (n, degree + 1 + knots)."""
        rows = np.zeros((self.shape.n_coefficients, len(index)))
        power = self.degree - derivative
        if power < 0:
            return rows.T
        rows[derivative] = perm(derivative)
        for exponent in range(derivative + 1, self.degree + 1):
            np.multiply(rows[exponent - 1], index, out=rows[exponent])
            if derivative:
                rows[exponent] *= exponent / (exponent - derivative)
        if len(self.knots):
            sides = self.sides[:, None]
            excess = np.maximum(sides * (index - self.knots[:, None]), 0)
            truncated = rows[self.degree + 1 :]
            truncated[:] = excess if power else excess > 0
            for _ in range(power - 1):
                truncated *= excess
            if derivative:
                truncated *= perm(self.degree, derivative) * sides**derivative
        return rows.T


def distinct(values: Floats) -> Floats:
    """Sort standardised values, and drop those that differ only by rounding error."""
    values = np.sort(values)
    return values[np.concatenate([[True], values[1:] - values[:-1] > 1e-9])]

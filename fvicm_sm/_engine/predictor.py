"""The parameters, the linear predictor that they give, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import consecutive
from fvicm_sm._engine.sample import Predictors
from fvicm_sm._engine.splines import Shape, Spline
from fvicm_sm._typing import Bools, Floats


@dataclass(frozen=True)
class Curve:
    """Unit-norm `loadings`, (p,), and the `coefficients` of a spline in their index."""

    loadings: Floats
    spline: Spline
    coefficients: Floats

    @property
    def n_turns(self) -> int:
        """The loadings' free coordinates. Those of a constant are idle, and have none."""
        return len(self.loadings) - 1 if self.spline.degree else 0

    @cached_property
    def tangent(self) -> Floats:
        """An orthonormal basis, (p, `n_turns`), of the sphere's tangent space at the loadings."""
        mirror = self.loadings.copy()
        mirror[0] += np.copysign(1.0, mirror[0])
        reflection = np.eye(len(mirror)) - mirror[:, None] * mirror / abs(mirror[0])
        return reflection[:, 1 : 1 + self.n_turns]

    def __call__(self, index: Floats, derivative: int = 0) -> Floats:
        return self.spline.basis(index, derivative) @ self.coefficients


@dataclass(frozen=True)
class Parameters:
    """One curve for each term, and the `slopes` of the linear columns.

    The k free coordinates are, curve by curve, the p - 1 tangent directions of the
    loadings and the spline coefficients; the slopes come last.
    """

    curves: tuple[Curve, ...]
    slopes: Floats

    @cached_property
    def layout(self) -> list[tuple[slice, slice]]:
        """Each curve's tangent coordinates and its spline coordinates."""
        places = consecutive(k for c in self.curves for k in (c.n_turns, len(c.coefficients)))
        return list(zip(places[::2], places[1::2], strict=True))

    @cached_property
    def vector(self) -> Floats:
        """The free coordinates, (k,). The tangent ones are zero by construction."""
        pieces = [(np.zeros(curve.n_turns), curve.coefficients) for curve in self.curves]
        return np.concatenate([*(piece for pair in pieces for piece in pair), self.slopes])

    @property
    def effects(self) -> "Parameters":
        """The modifiers' curves alone."""
        return Parameters(self.curves[1:], self.slopes[:0])

    @property
    def shapes(self) -> list[Shape]:
        return [curve.spline.shape for curve in self.curves]

    def times(self, factors: Sequence[float]) -> "Parameters":
        """Multiply each curve by its factor."""
        pairs = zip(self.curves, factors, strict=True)
        curves = (replace(curve, coefficients=f * curve.coefficients) for curve, f in pairs)
        return Parameters(tuple(curves), self.slopes)

    @property
    def slope_coordinates(self) -> slice:
        return slice(len(self.vector) - len(self.slopes), len(self.vector))

    @cached_property
    def is_tangent(self) -> Bools:
        mask = np.zeros(len(self.vector), dtype=bool)
        for tangent, _ in self.layout:
            mask[tangent] = True
        return mask

    @cached_property
    def is_knot(self) -> Bools:
        """The diagonal of the penalty matrix D."""
        mask = np.zeros(len(self.vector), dtype=bool)
        for curve, (_, spline) in zip(self.curves, self.layout, strict=True):
            mask[spline.stop - len(curve.spline.knots) : spline.stop] = True
        return mask

    def moved(self, step: Floats) -> "Parameters":
        """Take a step in the free coordinates, and return the loadings to the sphere."""
        curves = []
        for curve, (tangent, spline) in zip(self.curves, self.layout, strict=True):
            loadings = curve.loadings + curve.tangent @ step[tangent]
            loadings /= np.sqrt(loadings @ loadings)
            curves.append(Curve(loadings, curve.spline, curve.coefficients + step[spline]))
        moved = Parameters(tuple(curves), self.slopes + step[self.slope_coordinates])
        vars(moved).update(layout=self.layout, is_tangent=self.is_tangent, is_knot=self.is_knot)
        return moved


@dataclass(frozen=True)
class Predictor:
    """The linear predictor eta of some rows at one value of the parameters."""

    data: Predictors
    parameters: Parameters

    @cached_property
    def indices(self) -> list[Floats]:
        pairs = zip(self.data.terms, self.parameters.curves, strict=True)
        return [term.exposures @ curve.loadings for term, curve in pairs]

    def _bases(self, derivative: int) -> list[Columns]:
        pairs = zip(self.parameters.curves, self.indices, strict=True)
        basis = partial(Spline.basis, derivative=derivative)
        return [Columns.apply(self.data.clusters, partial(basis, c.spline), u) for c, u in pairs]

    @cached_property
    def bases(self) -> list[Columns]:
        return self._bases(0)

    @cached_property
    def _basis_slopes(self) -> list[Columns]:
        return self._bases(1)

    @cached_property
    def _slopes(self) -> list[Floats]:
        pairs = zip(self._basis_slopes, self.parameters.curves, strict=True)
        return [basis @ curve.coefficients for basis, curve in pairs]

    @cached_property
    def eta(self) -> Floats:
        eta = self.data.offset + self.data.linear.dot(self.parameters.slopes)
        for number, curve in enumerate(self.parameters.curves):
            eta += self.data.terms[number].multiplier * (self.bases[number] @ curve.coefficients)
        return eta

    def jacobian(
        self, row_factors: Floats | None = None, instruments: Predictors | None = None
    ) -> Columns:
        """Return d eta / d parameters, (n, k), each row times any factor that it has.

        A curve's columns are G m'(u) x'T, for the tangent basis T, and G times the spline's
        basis. The multipliers G and the linear columns are the `instruments`', if any are given.
        """
        data = instruments or self.data
        parameters = self.parameters
        terms = data.terms

        def make(block: Clusters) -> Floats:
            rows = block.rows
            linear = data.linear[block.rows]
            factors = 1 if row_factors is None else row_factors[rows]
            columns = np.empty((len(parameters.vector), len(linear)))
            for number, (tangent, spline) in enumerate(parameters.layout):
                curve = parameters.curves[number]
                multiplier = terms[number].multiplier[rows] * factors
                slope = multiplier * self._slopes[number][rows]
                np.multiply(
                    curve.tangent.T @ terms[number].exposures[rows].T, slope, columns[tangent]
                )
                np.multiply(self.bases[number][block].T, multiplier, columns[spline])
            np.multiply(linear.T, factors, columns[parameters.slope_coordinates])
            return columns.T

        return Columns(self.data.clusters, make)

    def curvature(self, row_scores: Floats) -> Floats:
        """Return the sum over rows of each one's score times its Hessian of eta: (k, k).

        A curve's tangent block is T'x G m''(u) x'T - G m'(u) u I, whose second part is the sphere's
        own curvature. Between that and its spline B is T'x G B'(u).
        """
        total = np.zeros((len(self.parameters.vector),) * 2)
        curves = enumerate(self.parameters.curves)
        for block, (number, curve) in product(self.data.clusters.blocks, curves):
            tangent, spline = self.parameters.layout[number]
            term = self.data.terms[number]
            index = self.indices[number][block.rows]
            slopes = self._basis_slopes[number][block]
            multiplier = term.multiplier[block.rows] * row_scores[block.rows]
            turns = curve.tangent.T @ term.exposures[block.rows].T
            radial = (multiplier * index) @ self._slopes[number][block.rows]
            total[tangent, tangent] += (turns * (multiplier * curve(index, 2))) @ turns.T
            total[tangent, tangent] -= radial * np.eye(curve.n_turns)
            total[tangent, spline] += (turns * multiplier) @ slopes
            total[spline, tangent] = total[tangent, spline].T
        return total

"""The parameters, the linear predictor that they give, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import combine, scale_rows
from fvicm_sm._engine.sample import Predictors
from fvicm_sm._engine.splines import Spline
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
        layout, start = [], 0
        for curve in self.curves:
            middle = start + curve.n_turns
            stop = middle + len(curve.coefficients)
            layout.append((slice(start, middle), slice(middle, stop)))
            start = stop
        return layout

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

    def with_coefficients(self, step: Floats) -> "Predictor":
        """Move all but the loadings, which keeps the splines' bases."""
        curves, pairs = self.parameters.curves, self.parameters.layout
        moved = tuple(
            Curve(curve.loadings, curve.spline, curve.coefficients + step[spline])
            for curve, (_, spline) in zip(curves, pairs, strict=True)
        )
        slopes = self.parameters.slopes + step[self.parameters.slope_coordinates]
        predictor = Predictor(self.data, Parameters(moved, slopes))
        vars(predictor).update(indices=self.indices, bases=self.bases)
        return predictor

    @cached_property
    def indices(self) -> list[Floats]:
        pairs = zip(self.data.terms, self.parameters.curves, strict=True)
        return [term.exposures @ curve.loadings for term, curve in pairs]

    def _bases(self, derivative: int) -> list[Floats]:
        pairs = zip(self.parameters.curves, self.indices, strict=True)
        return [curve.spline.basis(index, derivative) for curve, index in pairs]

    @cached_property
    def bases(self) -> list[Floats]:
        return self._bases(0)

    @cached_property
    def _basis_slopes(self) -> list[Floats]:
        return self._bases(1)

    @cached_property
    def _curve_slopes(self) -> list[Floats]:
        pairs = zip(self._basis_slopes, self.parameters.curves, strict=True)
        return [basis @ curve.coefficients for basis, curve in pairs]

    @cached_property
    def _tangent_exposures(self) -> list[Floats]:
        pairs = zip(self.data.terms, self.parameters.curves, strict=True)
        return [combine(term.exposures, curve.tangent) for term, curve in pairs]

    @cached_property
    def eta(self) -> Floats:
        eta = self.data.offset + self.data.linear.dot(self.parameters.slopes)
        for term, curve, basis in zip(
            self.data.terms, self.parameters.curves, self.bases, strict=True
        ):
            eta += term.multiplier * (basis @ curve.coefficients)
        return eta

    def jacobian(
        self, weights: Floats | None = None, multipliers: Sequence[Floats] | None = None
    ) -> Floats:
        """Return d eta / d parameters, (n, k), each row times its weight.

        `multipliers` take the place of the terms' own.
        """
        parameters = self.parameters
        multipliers = multipliers or [term.multiplier for term in self.data.terms]
        weights = np.ones(len(self.data.offset)) if weights is None else weights
        rows = np.empty((len(parameters.vector), len(weights)))
        for at, (tangent, spline) in enumerate(parameters.layout):
            multiplier, slope = multipliers[at] * weights, self._curve_slopes[at]
            np.multiply(self._tangent_exposures[at].T, multiplier * slope, out=rows[tangent])
            np.multiply(self.bases[at].T, multiplier, out=rows[spline])
        np.multiply(self.data.linear.T, weights, out=rows[parameters.slope_coordinates])
        return rows.T

    def curvature(self, weights: Floats) -> Floats:
        """Return the weighted sum over rows of the Hessians of eta: (k, k)."""
        size = len(self.parameters.vector)
        total = np.zeros((size, size))
        for at, (tangent, spline) in enumerate(self.parameters.layout):
            curve, index = self.parameters.curves[at], self.indices[at]
            exposures, basis_slope = self._tangent_exposures[at], self._basis_slopes[at]
            multiplier = self.data.terms[at].multiplier * weights
            weighted = scale_rows(exposures, multiplier)
            total[tangent, spline] = weighted.T @ basis_slope
            total[spline, tangent] = total[tangent, spline].T
            # The second part comes from the sphere's own curvature.
            bend = weighted.T @ scale_rows(exposures, curve(index, 2))
            pull = (multiplier * index) @ self._curve_slopes[at]
            total[tangent, tangent] = bend - pull * np.eye(len(bend))
        return total

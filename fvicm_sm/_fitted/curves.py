"""Express one of the engine's curves in the user's units, with delta-method derivatives."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.predictor import Parameters
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class UserCurve:
    """The curve with this `number`, as a function of the reported index v.

    The engine's index is u = stretch * (v - origin). Both numbers depend on the
    loadings, which is one way in which their uncertainty reaches the curve. Gradients
    are with respect to the k free coordinates. The covariates are at zero, or `at_means`.
    """

    design: Design
    parameters: Parameters
    number: int
    at_means: bool = False

    @property
    def rotation(self) -> Floats:
        """The matrix, (p, p), from the engine's loadings to the reported ones, before scaling."""
        scaling = self.design.scaling.terms[self.number]
        if self.design.settings.standardize:
            return scaling.rotation
        return scaling.rotation / scaling.exposures.sd[:, None]

    @cached_property
    def _unnormalised(self) -> tuple[Floats, Floats]:
        """The coefficient of each reported exposure in u, (p,), and its gradient, (p, k)."""
        rotation = self.rotation
        curve = self.parameters.curves[self.number]
        gradient = np.zeros((len(rotation), len(self.parameters.vector)))
        gradient[:, self.parameters.layout[self.number][0]] = rotation @ curve.tangent
        return rotation @ curve.loadings, gradient

    @cached_property
    def stretch(self) -> float:
        """The length of those coefficients, with the sign of the first."""
        coefficients, _ = self._unnormalised
        return float(np.copysign(np.linalg.norm(coefficients), coefficients[0]))

    @property
    def is_constant(self) -> bool:
        return self.parameters.curves[self.number].spline.degree == 0

    @property
    def _direction(self) -> Floats:
        return self._unnormalised[0] / self.stretch

    @property
    def _stretch_gradient(self) -> Floats:
        return self._direction @ self._unnormalised[1]

    @property
    def _direction_gradient(self) -> Floats:
        return (
            self._unnormalised[1] - np.outer(self._direction, self._stretch_gradient)
        ) / self.stretch

    @property
    def loadings(self) -> Floats:
        """The reported loadings, of which a constant has none."""
        return np.empty(0) if self.is_constant else self._direction

    @property
    def loadings_gradient(self) -> Floats:
        return self._direction_gradient[: len(self.loadings)]

    @property
    def _centre(self) -> Floats:
        mean = self.design.scaling.terms[self.number].exposures.mean
        return np.zeros_like(mean) if self.design.settings.standardize else mean

    @property
    def origin(self) -> float:
        return float(self._centre @ self._direction)

    @property
    def height(self) -> float:
        """The factor from the engine's curve to the outcome's units per unit of modifier."""
        return self.design.scaling.spread / self.design.scaling.terms[self.number].multiplier

    @property
    def knots(self) -> Floats:
        return np.sort(self.reported(self.parameters.curves[self.number].spline.knots))

    def reported(self, index: Floats) -> Floats:
        """Convert the engine's index to the reported one."""
        return self.origin + index / self.stretch

    def plotted(self, points: Floats) -> Floats:
        """Convert the reported index to a plot's axis, which has a lone exposure's own units."""
        units = self.design.scaling.terms[self.number].exposures
        if len(units.mean) > 1 or not self.design.settings.standardize:
            return points
        return units.mean + units.sd * points

    def _level(self) -> tuple[float, Floats]:
        """Return the constant that undoes the centring of outcome and covariates, and its gradient.

        For a modifier's curve, the covariates are those that hold its modifier. A baseline hazard
        has m0's level, so that curve is then zero at the exposures' means.
        """
        scaling = self.design.scaling
        gradient = np.zeros(len(self.parameters.vector))
        if self.design.survival and not self.number:
            gradient[self.parameters.layout[0][1].start] = -self.height
            return float(gradient @ self.parameters.vector), gradient
        shift = scaling.shift
        means = scaling.covariates.mean
        if self.number:
            shift = 0.0
            means = (
                scaling.centring.levels[self.number] if scaling.centring else np.zeros(len(means))
            )
        if not self.at_means:
            per_unit = scaling.spread / scaling.covariates.sd
            gradient[self.parameters.slope_coordinates] = scaling.padded(-per_unit * means[None])[0]
        return shift + float(gradient @ self.parameters.vector), gradient

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the curve at values of the reported index, (m,), and its gradient, (m, k)."""
        curve = self.parameters.curves[self.number]
        level, level_gradient = self._level()
        index = self.stretch * (points - self.origin)
        drift = np.outer(points - self.origin, self._stretch_gradient)
        drift -= self.stretch * self._centre @ self._direction_gradient
        gradient = curve(index, 1)[:, None] * drift
        gradient[:, self.parameters.layout[self.number][1]] = curve.spline.basis(index)
        return level + self.height * curve(index), level_gradient + self.height * gradient

    def coefficients(self) -> tuple[Floats, Floats]:
        """Return the coefficients of 1, v, ..., v^q and each (v - knot)+^q, and their gradient."""
        curve = self.parameters.curves[self.number]
        level, level_gradient = self._level()
        degree = curve.spline.degree
        n_powers = curve.spline.degree + 1
        conversion = self.height * self._conversion()
        values = conversion @ curve.coefficients

        # For m(v) = f(stretch (v - origin)), the derivative in origin is -m'(v), and
        # that in stretch is (v - origin) m'(v) / stretch.
        slope = np.zeros(len(values))
        slope[:degree] = np.arange(1, n_powers) * values[1:n_powers]
        dilation = np.minimum(np.arange(len(values)), degree) * values - self.origin * slope
        gradient = np.outer(dilation / self.stretch, self._stretch_gradient)
        gradient -= np.outer(slope, self._centre @ self._direction_gradient)
        gradient[:, self.parameters.layout[self.number][1]] = conversion
        values[0] += level
        gradient[0] += level_gradient
        return values, gradient

    def _conversion(self) -> Floats:
        """Return the matrix that rewrites the engine's basis in the reported one."""
        spline = self.parameters.curves[self.number].spline
        degree = spline.degree
        size = spline.shape.n_coefficients
        matrix = np.zeros((size, size))
        for power in range(degree + 1):
            matrix[: power + 1, power] = self.stretch**power * _binomial(self.origin, power)
        knots = self.reported(spline.knots)
        places = degree + 1 + np.argsort(np.argsort(knots))
        for column, (knot, side, row) in enumerate(
            zip(knots, spline.sides, places, strict=True), start=degree + 1
        ):
            factor = (side * self.stretch) ** degree
            matrix[row, column] = factor
            if side * self.stretch < 0:  # opens to the left: the whole power less its right half
                matrix[: degree + 1, column] = factor * _binomial(knot, degree)
                matrix[row, column] = -factor
        return matrix


def _binomial(root: float, power: int) -> Floats:
    """Return the coefficients of (v - root)^power, lowest first."""
    return np.array([comb(power, j) * (-root) ** (power - j) for j in range(power + 1)])

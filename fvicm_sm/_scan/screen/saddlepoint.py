"""The saddlepoint of a total score, with the genotypes random and the subjects' scores fixed.

Each subject draws a genotype z from the variant's own distribution, whose cumulant generating
function is K. For features s and the observed total S, the deviance is twice the maximum of
t'S - sum K(t's). It is nearly chi-squared however skewed s and z are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import long_product, row_dots
from fvicm_sm._scan.screen import triangles
from fvicm_sm._typing import Floats, Ints

# Keeps sums of exponentials within single precision.
_LARGEST_EXPONENT = 30
# In units of chi-squared: stopping this short raises a p-value by about 1%.
_TOLERANCE = 0.02
_MOST_STEPS = 50


@dataclass(frozen=True)
class Features:
    """Orthonormal columns, (N, 1 + c): a constant, which holds the allele count, then scores."""

    values: Floats

    @cached_property
    def squares(self) -> Floats:
        return triangles.squares(self.values)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.squares.T @ self.values, self.squares.T @ self.squares

    def power_sums(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return the sums of cubes and fourth powers of `combine`, with no pass over subjects."""
        third, fourth = self._moments
        pairs = triangles.squares(coefficients) * triangles.multiplicities(len(third.T))
        return row_dots(pairs @ third, coefficients), row_dots(pairs @ fourth, pairs)

    def gram(self, variances: Floats) -> Floats:
        """Return the features' products under each row of variances: (V, 1 + c, 1 + c)."""
        return triangles.unpack(long_product(variances, self.squares))

    def combine(self, coefficients: Floats) -> Floats:
        """(V, 1 + c) to (V, N)."""
        return coefficients.astype(self.values.dtype) @ self.values.T


@dataclass(frozen=True)
class GenotypeDistribution:
    """For each variant, a distribution on three `points` with these `probabilities`, both (V, 3).

    It has the range and first three moments of the genotypes. So it is exact for hard calls,
    in or out of Hardy-Weinberg equilibrium, and has tails no lighter than those of dosages.
    """

    points: Floats
    probabilities: Floats

    @classmethod
    def of(cls, standard: Floats, skewness: Floats) -> "GenotypeDistribution":
        """Match genotypes, (V, N), that have mean 0 and variance 1."""
        # A little room keeps the observed total strictly inside what it can give.
        low, high = (1.005 * end(standard, axis=1).astype(float) for end in (np.min, np.max))
        middle = np.clip((skewness - low - high) / (1 + low * high), 0.999 * low, 0.999 * high)
        below = (1 + high * middle) / ((middle - low) * (high - low))
        above = (1 + low * middle) / ((high - middle) * (high - low))
        probabilities = np.maximum(np.column_stack([below, 1 - below - above, above]), 1e-9)
        points = np.column_stack([low, middle, high])
        return cls(points.astype(standard.dtype), probabilities.astype(standard.dtype))

    def cumulants(self, variants: Ints, exponents: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the sum of K over subjects, (V,), and K' and K'', (V, N), at these exponents."""
        low, middle, high = self.points[variants].T[..., None]
        probabilities = self.probabilities[variants].T[..., None]
        down = low - middle
        up = high - middle
        held = np.clip(exponents, _LARGEST_EXPONENT / down, _LARGEST_EXPONENT / up)
        below = held * down
        above = held * up
        for mass, probability in ((below, probabilities[0]), (above, probabilities[2])):
            np.exp(mass, out=mass)
            mass *= probability
        total = below + above
        total += probabilities[1]
        for mass, distance in ((below, down), (above, up)):
            mass /= total
            mass *= distance
        shift = below + above
        # Beyond the largest exponent, K is a straight line.
        value = row_dots(np.subtract(exponents, held, out=held), shift).astype(float)
        value += np.log(total, out=total).sum(axis=1) + middle[:, 0] * exponents.sum(axis=1)
        below *= down
        below += np.multiply(above, up, out=above)
        below -= np.square(shift, out=above)
        return value, np.add(shift, middle, out=shift), np.abs(below, out=below)


@dataclass(frozen=True)
class Tilt:
    """The exponential tilt of each subject's distribution under which the totals are expected.

    `deviance` is (V,) and `coefficients` (V, 1 + c). `exponents`, and the `mean` and `variance`
    that they give each subject's genotype, are (V, N).
    """

    deviance: Floats
    coefficients: Floats
    exponents: Floats
    mean: Floats
    variance: Floats


def tilt(
    distribution: GenotypeDistribution, features: Features, totals: Floats, base: Tilt | None = None
) -> Tilt:
    """Solve the saddlepoint equation by damped Newton steps, from `base` or from no tilt.

    Stopping short leaves the deviance too small, which is conservative.
    """
    active = np.arange(len(totals))
    start: Floats
    if base is None:
        exponents = np.zeros((len(totals), len(features.values)), features.values.dtype)
        mean = exponents.copy()
        variance = exponents + 1
        start = np.zeros(len(totals))
        steps = totals.copy()
        decrements = row_dots(totals, totals)
    else:
        exponents = base.exponents.copy()
        start, mean, variance = distribution.cumulants(active, exponents)
        steps, decrements = _newton_step(features, totals, mean, variance)
    coefficients = np.zeros_like(totals)
    heights = np.zeros(len(totals))
    for _ in range(_MOST_STEPS):
        active = active[decrements[active] > _TOLERANCE]
        if not len(active):
            break
        trial = coefficients[active] + steps[active]
        moved = features.combine(steps[active])
        moved += exponents[active]
        value, first, second = distribution.cumulants(active, moved)
        height = row_dots(trial, totals[active]) - value + start[active]
        rose = height > heights[active]
        steps[active[~rose]] /= 3
        decrements[active[~rose]] /= 3
        if not rose.all():
            moved = moved[rose]
            first = first[rose]
            second = second[rose]
        risen = active[rose]
        coefficients[risen] = trial[rose]
        heights[risen] = height[rose]
        exponents[risen] = moved
        mean[risen] = first
        variance[risen] = second
        steps[risen], decrements[risen] = _newton_step(features, totals[risen], first, second)
    return Tilt(2 * heights, coefficients, exponents, mean, variance)


def _newton_step(
    features: Features, totals: Floats, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Return the Newton step, and its squared decrement: the predicted rise in the deviance."""
    gradient = totals - long_product(mean, features.values)
    step = triangles.solve(features.gram(variance), gradient)
    return step, row_dots(step, gradient)

"""The exact work on a test whose p-value might be small.

The saddlepoint allows for skewed scores and rare alleles, but takes the scores to be equally
spread whatever the genotype. The variant's own variance does not, but collapses when carriers
miss a long tail. So the saddlepoint leads, and the own variance can only lower its statistic.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import join, row_dots
from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.saddlepoint import Features, GenotypeDistribution, Tilt, tilt
from fvicm_sm._typing import Floats, Ints

# The variance that chance gives the own-variance statistic around the pooled one. Below this, it
# costs little to take the smaller, and the deviance's series will do.
_NEARLY_NORMAL = 1.0
# The z-score of a growing spread from which the own variance counts; one more, and it counts in
# full. The mean of a binary or count outcome sets most of its variance, so that takes more.
_GROWTH_THRESHOLD = 0.0
_GROWTH_THRESHOLD_WITH_EVENTS = 2.0


@dataclass(frozen=True)
class StandardGenotypes:
    """Adjusted genotypes scaled to a variance of 1, and their moments, (V,).

    They are some `rows` of a `block`, (B, N), which is copied only if they are needed.
    """

    block: Floats
    block_squares: Floats
    rows: Ints
    skewness: Floats
    kurtosis: Floats

    @classmethod
    def of(cls, adjusted: Floats) -> "StandardGenotypes":
        count = adjusted.shape[1]
        values = adjusted * np.sqrt(count / row_dots(adjusted, adjusted))[:, None]
        squares = np.square(values)
        moments = (row_dots(squares, each) / count for each in (values, squares))
        return cls(values, squares, np.arange(len(values)), *moments)

    def take(self, variants: Ints) -> "StandardGenotypes":
        moments = self.skewness[variants], self.kurtosis[variants]
        return StandardGenotypes(self.block, self.block_squares, self.rows[variants], *moments)

    @cached_property
    def values(self) -> Floats:
        return self.block[self.rows]

    @property
    def squares(self) -> Floats:
        return self.block_squares[self.rows]


def log_sizes(scores: Floats) -> Floats:
    """Measure how large each subject's scores are, (N,), so that no outlier counts for much."""
    sizes = np.square(scores).sum(axis=1)
    logs = np.log1p(sizes / max(np.median(sizes), 1e-6 * sizes.mean()))
    return (logs - logs.mean()) / np.sqrt(len(logs) * logs.var() + 1e-12)


@dataclass(frozen=True)
class Tail:
    """One test's `features`, the `whitener` that made them, and the subjects' `log_sizes`.

    `main` holds the main effect's features if the test is of an interaction in events.
    """

    features: Features
    whitener: Floats
    log_sizes: Floats
    has_events: bool
    main: Features | None

    @classmethod
    def of(cls, scores: Floats, sizes: Floats, has_events: bool, main: Features | None) -> "Tail":
        whitener = triangles.whitener(scores.T @ scores)
        values = join(np.full(len(scores), len(scores) ** -0.5), scores @ whitener)
        features = Features(np.ascontiguousarray(values, sizes.dtype))
        return cls(features, whitener, sizes, has_events, main)

    def statistic(self, genotypes: StandardGenotypes, totals: Floats) -> Floats:
        """Return a chi-squared statistic for the totals, (V, c), of genotypes times scores."""
        totals = np.column_stack([np.zeros(len(totals)), totals @ self.whitener])
        third, fourth = self.features.power_sums(totals)
        skewness = genotypes.skewness
        excess = genotypes.kurtosis - 3
        # The deviance's Taylor series in the totals, to the fourth order.
        statistic = row_dots(totals, totals) - skewness * third / 3 - excess * fourth / 12
        share = np.ones(len(totals))
        far = np.flatnonzero((genotypes.kurtosis - 1) * fourth > _NEARLY_NORMAL)
        if len(far):
            statistic[far], share[far] = self._saddlepoint(genotypes.take(far), totals[far])

        mixed = np.flatnonzero(share)
        own = self.features.gram(genotypes.take(mixed).squares)[:, 1:, 1:]
        studentised = row_dots(totals[mixed, 1:], triangles.solve(own, totals[mixed, 1:]))
        statistic[mixed] -= share[mixed] * np.maximum(statistic[mixed] - studentised, 0)
        return statistic

    def _saddlepoint(self, genotypes: StandardGenotypes, totals: Floats) -> tuple[Floats, Floats]:
        """Return the deviance, and the share that the own variance is to have."""
        distribution = GenotypeDistribution.of(genotypes.values, genotypes.skewness)
        base = None
        if self.main is not None:
            # Carriers with more events have larger scores, but of no particular sign.
            base = tilt(
                distribution, self.main, (genotypes.values @ self.main.values).astype(float)
            )
            base = tilt(distribution, self.features, np.zeros_like(totals), base)
        found = tilt(distribution, self.features, totals, base)
        excess, growth = self._spread(genotypes, found)
        threshold = _GROWTH_THRESHOLD_WITH_EVENTS if self.has_events else _GROWTH_THRESHOLD
        share = np.clip(growth - threshold, 0, 1)
        return found.deviance / np.maximum(excess, 1), share

    def _spread(self, genotypes: StandardGenotypes, found: Tilt) -> tuple[Floats, Floats]:
        """Compare the genotypes' squared residuals with the variance that the tilt expects.

        Return their ratio along the tilt, and a z-score for their growing with the scores' size.
        """
        squared_residuals = np.square(genotypes.values - found.mean)
        variance = found.variance
        direction = self.features.combine(found.coefficients)
        total_variance = variance.sum(axis=1)
        direction -= (row_dots(variance, direction) / total_variance)[:, None]
        weighted = variance * direction
        expected = row_dots(weighted, direction) + 1e-20
        excess = row_dots(squared_residuals * direction, direction) / expected

        # The sizes count only for what the constant and the direction leave of them.
        sizes = self.log_sizes
        surplus = squared_residuals - variance
        level = variance @ sizes / total_variance
        slope = weighted @ sizes / expected
        growth = (
            surplus @ sizes - level * surplus.sum(axis=1) - slope * row_dots(surplus, direction)
        )
        left = variance @ sizes**2 - level**2 * total_variance - slope**2 * expected
        return excess, growth / np.sqrt(np.maximum((genotypes.kurtosis - 1) * left, 1e-12))

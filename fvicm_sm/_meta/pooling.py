"""Pool the cohorts' effect sizes by their covariances, and combine their tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import row_dots
from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.alternatives import Shares
from fvicm_sm._scan.screen.pvalues import cauchy
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class CohortResults:
    """R records: each one's `variant`, rising from 0 to V - 1, and what its cohort found."""

    variant: Ints
    estimates: Floats
    covariance: Floats
    bends: Floats
    p_effect: Floats
    p_interaction: Floats

    @cached_property
    def information(self) -> Floats:
        return np.linalg.inv(self.covariance)

    def total(self, values: Floats) -> Floats:
        """Add up each variant's records."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.variant, prepend=-1)))

    def of_slopes(self) -> "CohortResults":
        return replace(self, estimates=self.estimates[:, 1:], covariance=self.covariance[:, 1:, 1:])


@dataclass(frozen=True)
class Pooled:
    """The fixed-effect `estimates`, (V, k), their `information`, and Cochran's Q."""

    estimates: Floats
    information: Floats
    heterogeneity: Floats

    @classmethod
    def of(cls, cohorts: CohortResults) -> "Pooled":
        own = cohorts.estimates
        precisions = cohorts.information
        information = cohorts.total(precisions)
        estimates = triangles.solve(information, cohorts.total(row_dots(precisions, own[:, None])))
        gaps = own - estimates[cohorts.variant]
        return cls(estimates, information, cohorts.total(_quadratic(gaps, precisions)))


def _quadratic(vectors: Floats, matrices: Floats) -> Floats:
    return np.einsum("vj,vjk,vk->v", vectors, matrices, vectors)


def combined_tests(cohorts: CohortResults, main: Floats) -> tuple[Floats, Floats, Floats]:
    """Return `p_effect`, `p_interaction` and `z_bend`, given the main effect's chi-squared.

    The tests are a scan's. The slopes are pooled without the main effects, whose differences
    between cohorts would otherwise pass for an interaction wherever the cohorts' centres differ.
    """
    slopes = Pooled.of(cohorts.of_slopes())
    lines = _quadratic(slopes.estimates, slopes.information)
    size = slopes.estimates.shape[1]
    line, correlation = _along_component(slopes)
    bends = _pooled_bends(cohorts)
    shares = Shares.of(correlation)
    has_bend = np.isfinite(bends)
    parabola = line + np.where(has_bend, bends, 0) ** 2
    weights = np.column_stack(
        np.broadcast_arrays(shares.lines, shares.line, shares.parabola * has_bend, shares.curves)
    )
    forms = ((size, lines), (1, line), (2, parabola))
    interaction = [special.chdtrc(df, statistic) for df, statistic in forms]
    interaction.append(_fisher(cohorts, cohorts.p_interaction))
    effect = [special.chdtrc(1 + df, main + statistic) for df, statistic in forms]
    effect += [_fisher(cohorts, cohorts.p_effect), special.chdtrc(1, main)]
    with_main = np.column_stack([weights, np.full(len(main), shares.main)])
    return (
        cauchy(np.column_stack(effect), with_main),
        cauchy(np.column_stack(interaction), weights),
        bends,
    )


def main_statistic(cohorts: CohortResults) -> Floats:
    """Return the chi-squared of the main effect at the cohorts' own centres.

    There it is uncorrelated with the slopes, so that the two statistics can be added.
    """
    precisions = cohorts.information[:, 0]
    score = cohorts.total(row_dots(precisions, cohorts.estimates))
    return score**2 / cohorts.total(precisions[:, 0])


def _along_component(slopes: Pooled) -> tuple[Floats, Floats]:
    """Return the chi-squared of the first principal component, and the mean correlation.

    The slopes' information is in proportion to the covariance of the exposures.
    """
    scales = np.sqrt(np.einsum("vkk->vk", slopes.information))
    values, vectors = np.linalg.eigh(slopes.information / scales[:, None] / scales[:, :, None])
    statistic = values[:, -1] * row_dots(vectors[:, :, -1], scales * slopes.estimates) ** 2
    return statistic, np.maximum(values[:, -1] - 1, 0) / max(scales.shape[1] - 1, 1)


def _pooled_bends(cohorts: CohortResults) -> Floats:
    """Weigh each z-score by the root of its cohort's information, as that of the main effect."""
    weights = np.sqrt(cohorts.information[:, 0, 0]) * np.isfinite(cohorts.bends)
    scale = np.sqrt(cohorts.total(weights**2))
    total = cohorts.total(weights * np.nan_to_num(cohorts.bends))
    return total / np.where(scale > 0, scale, np.nan)


def _fisher(cohorts: CohortResults, pvalues: Floats) -> Floats:
    """Combine p-values that may come from a curve of any shape, even another in each cohort."""
    logs = cohorts.total(np.log(np.maximum(pvalues, 1e-300)))
    return special.chdtrc(2 * np.bincount(cohorts.variant), -2 * logs)

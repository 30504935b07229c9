"""A scan's three p-values, each a combination of chi-squared score tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import row_dots
from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.baseline import Baseline
from fvicm_sm._scan.screen.relatives import Scores, Spread
from fvicm_sm._scan.screen.tails import Standard, Tail, log_sizes
from fvicm_sm._typing import Floats

P_COLUMNS = ["p_main", "p_effect", "p_interaction"]


@dataclass(frozen=True)
class Test:
    """The test of some `columns`. An adjusted genotype keeps a share `free` of its dimensions."""

    columns: slice
    free: float
    tail: Tail

    @property
    def df(self) -> int:
        return len(self.tail.whitener)

    def _pooled(self, totals: Floats, spread: Spread) -> Floats:
        """Return the statistic of the first pass, for the totals of genotypes of variance 1."""
        own, covariance = totals[:, self.columns], spread.covariance[:, self.columns, self.columns]
        roots = triangles.whitener(covariance)
        whitened = own @ roots[0] if len(roots) == 1 else (own[:, None] @ roots)[:, 0]
        return self.free * row_dots(whitened, whitened)

    def first_pass(self, totals: Floats, spread: Spread) -> Floats:
        """Return p-values from a variance that is pooled over the subjects."""
        return special.chdtrc(self.df, self._pooled(totals, spread))

    def exact(
        self, genotypes: Standard, totals: Floats, spread: Spread, tail: Tail | None = None
    ) -> Floats:
        """Return p-values from our tail or another, scaled as the kinship scales the first pass."""
        own = totals[:, self.columns]
        unrelated = np.sum((own @ self.tail.whitener) ** 2, axis=1) + 1e-300
        statistic = np.maximum((tail or self.tail).statistic(genotypes, own), 0)
        return special.chdtrc(self.df, statistic * self._pooled(totals, spread) / unrelated)


@dataclass(frozen=True)
class Tests:
    """Nested tests of the `effect`, from the constant up, and of the `interaction`."""

    effect: tuple[Test, ...]
    interaction: tuple[Test, ...]
    log_sizes: Floats

    @classmethod
    def of(cls, baseline: Baseline, scores: Scores, precision: Any) -> "Tests":
        sample, values = baseline.sample, scores.values
        has_events = sample.family.events(sample.outcome) is not None
        sizes = log_sizes(values).astype(precision)

        def test(columns: slice, given: Test | None = None) -> Test:
            main = given.tail.features if given and has_events else None
            tail = Tail.of(values[:, columns], sizes, has_events, main)
            return Test(columns, baseline.n_free / len(values), tail)

        ends = [group.stop for group in baseline.tested.groups]
        effect = tuple(test(slice(0, end)) for end in ends)
        return cls(effect, tuple(test(slice(1, end), effect[0]) for end in ends[1:]), sizes)


def cauchy(pvalues: Floats) -> Floats:
    """Combine dependent p-values in each row (Liu and Xie 2020)."""
    # A p-value next to 1 would otherwise cancel a tiny one.
    quantiles = 1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.999))
    return np.arctan2(1, quantiles.mean(axis=1)) / np.pi

"""The likelihood ratio test of some fixed effects and one variance component.

The statistic and its null distribution follow Crainiceanu and Ruppert (2004).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fvicm_sm._engine.linalg import join
from fvicm_sm._typing import Floats

_BATCH = 1000


@dataclass(frozen=True)
class ExactLRT:
    """The statistic, and all that its null distribution depends on.

    `xi` are the eigenvalues of Z'Z, and `mu` those of Z'Z with X projected out.
    """

    n_rows: int
    n_fixed: int
    n_tested: int
    mu: Floats
    xi: Floats
    observed: tuple[Floats, Floats, Floats]

    @classmethod
    def of(cls, outcome: Floats, kept: Floats, tested: Floats, random: Floats) -> "ExactLRT":
        """Test the fixed columns `tested` and the variance of `random`, given `kept`."""
        n_fixed = kept.shape[1] + tested.shape[1]
        columns = join(kept, tested, random, outcome - outcome.mean())
        triangle = linalg.qr(columns, mode="raw", overwrite_a=True)[1]
        axes, singular, _ = np.linalg.svd(triangle[n_fixed:-1, n_fixed:-1])
        xi = np.linalg.svd(triangle[:, n_fixed:-1], compute_uv=False) ** 2
        effects = triangle[:, -1]
        observed = (
            np.sum(effects[kept.shape[1] : n_fixed] ** 2, keepdims=True),
            (effects[n_fixed:-1] @ axes)[None] ** 2,
            effects[-1:] ** 2,
        )
        return cls(len(outcome), n_fixed, tested.shape[1], singular**2, xi, observed)

    @property
    def statistic(self) -> float:
        return float(self._statistics(*self.observed, n_ratios=10_000)[0])

    def simulate(self, n_draws: int, seed: int) -> Iterator[Floats]:
        """Yield draws from the null distribution, a batch at a time."""
        rng, n_random = np.random.default_rng(seed), len(self.mu)
        for first in range(0, n_draws, _BATCH):
            count = min(_BATCH, n_draws - first)
            tested = np.sum(rng.standard_normal((count, self.n_tested)) ** 2, axis=1)
            random = rng.standard_normal((count, n_random)) ** 2
            rest = rng.chisquare(self.n_rows - self.n_fixed - n_random, count)
            yield self._statistics(tested, random, rest, n_ratios=200)

    def _statistics(self, tested: Floats, random: Floats, rest: Floats, n_ratios: int) -> Floats:
        """Profile over the variance ratio, given sums of squares along the eigenvectors."""
        ratios = np.append(0, np.geomspace(1e-3, 1e13, n_ratios) / self.xi[0])
        # With the determinant moved inside the logarithm, the search is one matrix product.
        determinant = np.exp(np.log1p(np.outer(self.xi, ratios)).sum(axis=0) / self.n_rows)
        weights = determinant / (1 + np.outer(np.append(self.mu, 0), ratios))
        smallest = (np.column_stack([random, rest]) @ weights).min(axis=1)
        return np.maximum(self.n_rows * np.log((tested + random.sum(axis=1) + rest) / smallest), 0)

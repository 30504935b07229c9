"""The likelihood ratio test of some fixed effects and one variance component.

The statistic and its null distribution follow Crainiceanu and Ruppert (2004).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fvicm_sm._engine.algebra.linalg import join
from fvicm_sm._typing import Floats

_BATCH = 1000


@dataclass(frozen=True)
class ExactLRT:
    """The statistic, and all that its null distribution depends on.

    `xi` are the eigenvalues of Z'Z, and `mu` those of Z'Z with X projected out.
    `squares` splits the null model's residual sum of squares: along each tested column,
    along each eigenvector, and the rest.
    """

    n_rows: int
    n_fixed: int
    n_tested: int
    mu: Floats
    xi: Floats
    squares: Floats

    @classmethod
    def of(cls, outcome: Floats, kept: Floats, tested: Floats, random: Floats) -> "ExactLRT":
        """Test the fixed columns `tested` and the variance of `random`, given `kept`."""
        n_fixed = kept.shape[1] + tested.shape[1]
        columns = join(kept, tested, random, outcome - outcome.mean())
        triangle = linalg.qr(columns, mode="raw", overwrite_a=True)[1]
        axes, singular, _ = np.linalg.svd(triangle[n_fixed:-1, n_fixed:-1])
        xi = np.linalg.svd(triangle[:, n_fixed:-1], compute_uv=False) ** 2
        effects = triangle[:, -1]
        parts = (effects[kept.shape[1] : n_fixed], effects[n_fixed:-1] @ axes, effects[-1:])
        squares = np.concatenate(parts) ** 2
        return cls(
            n_rows=len(outcome),
            n_fixed=n_fixed,
            n_tested=tested.shape[1],
            mu=singular**2,
            xi=xi,
            squares=squares,
        )

    @property
    def statistic(self) -> float:
        return float(self._statistics(self.squares[:, None], self._square_factors(5000))[0])

    def simulate(self, n_draws: int, seed: int) -> Iterator[Floats]:
        """Yield draws from the null distribution, a batch at a time."""
        rng = np.random.default_rng(seed)
        n_random = len(self.mu)
        factors = self._square_factors(150)
        for first in range(0, n_draws, _BATCH):
            count = min(_BATCH, n_draws - first)
            squares = rng.standard_normal((self.n_tested + n_random + 1, count)) ** 2
            squares[-1] = rng.chisquare(self.n_rows - self.n_fixed - n_random, count)
            yield self._statistics(squares, factors)

    def _square_factors(self, n_ratios: int) -> Floats:
        """Return the factor of each square in the residual sum, for a grid of variance ratios.

        The determinant is moved inside the logarithm, so the search is one matrix product.
        """
        ratios = np.append(0, np.geomspace(1e-2, 1e11, n_ratios) / self.xi[0])[:, None]
        determinant = np.exp(np.log1p(ratios * self.xi).sum(axis=1, keepdims=True) / self.n_rows)
        return determinant / (1 + ratios * np.append(self.mu, 0))

    def _statistics(self, squares: Floats, factors: Floats) -> Floats:
        smallest = (factors @ squares[self.n_tested :]).min(axis=0)
        return np.maximum(self.n_rows * np.log(squares.sum(axis=0) / smallest), 0)

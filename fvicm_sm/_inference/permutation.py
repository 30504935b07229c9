"""A permutation test of a modifier that is fixed within subjects, with a pooled variance."""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.linalg import inverse_root
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats

_BATCH_ELEMENTS = 2**21


def permutation_pvalue(
    modifier: Floats, alternatives: Sequence[Floats], n_draws: int, seed: int
) -> float:
    """Return the p-value of the largest statistic over `alternatives`.

    `modifier` is (N,). Each alternative holds the subjects' scores, (N, t), for the columns
    that the modifier multiplies.
    """
    rotated = [scores @ inverse_root(scores.T @ scores, 1e-10) for scores in alternatives]
    all_scores = np.hstack(rotated)
    starts = np.cumsum([0, *(scores.shape[1] for scores in rotated[:-1])])

    def largest(modifiers: Floats) -> Floats:
        return np.add.reduceat((modifiers @ all_scores) ** 2, starts, axis=1).max(axis=1)

    level = largest(modifier[None])[0] * (1 - 1e-9)  # equal arrangements are ties
    rng, count = np.random.default_rng(seed), 0
    batch = max(_BATCH_ELEMENTS // max(all_scores.shape), 64)
    with progress("Permutations", n_draws, "draw") as advance:
        for first in range(0, n_draws, batch):
            draws = np.tile(modifier, (min(batch, n_draws - first), 1))
            count += int(np.sum(largest(rng.permuted(draws, axis=1, out=draws)) >= level))
            advance(len(draws))
    return (1 + count) / (1 + n_draws)

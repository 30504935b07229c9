"""A permutation test of a modifier that is fixed within subjects.

The statistic is the smaller of two. The variance from each subject's own score allows for
an error variance that changes with the modifier, but collapses if carriers happen to have
no events. The variance pooled over all subjects cannot collapse.
"""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.linalg import inverse_root
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats

_BATCH_ELEMENTS = 2**21


def max_permutation_test(
    modifier: Floats, alternatives: Sequence[Floats], n_draws: int, seed: int
) -> tuple[float, float]:
    """Return the largest statistic over `alternatives`, and its p-value.

    `modifier`, (N,), is centred. Each alternative holds the subjects' scores, (N, t), for the
    columns that the modifier multiplies.
    """
    modifier = modifier / np.sqrt(np.mean(modifier**2))
    rotated = [scores @ inverse_root(scores.T @ scores, 1e-10) for scores in alternatives]
    observed = modifier[None]
    statistic = max(
        min(float(np.sum((modifier @ scores) ** 2)), _own(observed, scores, observed @ scores)[0])
        for scores in rotated
    )
    level, all_scores = statistic * (1 - 1e-9), np.hstack(rotated)
    edges = np.cumsum([scores.shape[1] for scores in rotated])[:-1]
    rng, count = np.random.default_rng(seed), 0
    batch = max(_BATCH_ELEMENTS // max(all_scores.shape), 64)
    with progress("Permutations", n_draws, "draw") as advance:
        for first in range(0, n_draws, batch):
            draws = np.tile(modifier, (min(batch, n_draws - first), 1))
            rng.permuted(draws, axis=1, out=draws)
            reached = np.zeros(len(draws), dtype=bool)
            for scores, totals in zip(rotated, np.split(draws @ all_scores, edges, 1), strict=True):
                pooled = np.einsum("bt,bt->b", totals, totals)
                if len(unsure := np.flatnonzero(~reached & (pooled >= level))):
                    reached[unsure] = _own(draws[unsure], scores, totals[unsure]) >= level
            count += int(reached.sum())
            advance(len(draws))
    return float(statistic), (1 + count) / (1 + n_draws)


def _own(modifiers: Floats, scores: Floats, totals: Floats) -> Floats:
    """Return the statistic of each row of `modifiers`, with the subjects' own variance."""
    width = scores.shape[1]
    squares = (scores[:, :, None] * scores[:, None]).reshape(len(scores), -1)
    variances = (modifiers**2 @ squares).reshape(-1, width, width) + 1e-12 * np.eye(width)
    return np.einsum("bt,bt->b", totals, np.linalg.solve(variances, totals[..., None])[..., 0])

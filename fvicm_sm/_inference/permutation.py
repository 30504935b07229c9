"""A permutation test of modifiers that are fixed within subjects, with a pooled variance."""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.linalg import inverse_root, join
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats, Ints

_BATCH_ELEMENTS = 2**21


def permutation_pvalue(
    modifiers: Floats, alternatives: Sequence[Sequence[Floats]], n_draws: int, seed: int
) -> float:
    """Return the p-value of the largest statistic over `alternatives`.

    `modifiers` is (N, L). Each alternative holds, for each modifier, the subjects' scores,
    (N, t), for the columns that it multiplies.
    """
    # The nearest orthonormal columns, whose statistics add up.
    left, _, right = np.linalg.svd(modifiers, full_matrices=False)
    columns, blocks = (left @ right).T, []
    for own in zip(*alternatives, strict=True):
        rotated = [scores @ inverse_root(scores.T @ scores, 1e-10) for scores in own]
        # A column of zeros for each, since an alternative may have no others.
        blocks.append([join(each, np.zeros(len(each))) for each in rotated])
    all_scores = [np.hstack(each) for each in blocks]
    starts = [np.cumsum([0, *(scores.shape[1] for scores in each[:-1])]) for each in blocks]

    def largest(orders: Ints) -> Floats:
        parts = zip(columns, all_scores, starts, strict=True)
        sums = [np.add.reduceat((g[orders] @ s) ** 2, at, axis=1) for g, s, at in parts]
        return np.sum(sums, axis=0).max(axis=1)

    subjects = np.arange(len(modifiers))
    level = largest(subjects[None])[0] * (1 - 1e-9)  # equal arrangements are ties
    rng, count = np.random.default_rng(seed), 0
    batch = max(_BATCH_ELEMENTS // max(all_scores[0].shape), 64)
    with progress("Permutations", n_draws, "draw") as advance:
        for first in range(0, n_draws, batch):
            draws = np.tile(subjects, (min(batch, n_draws - first), 1))
            count += int(np.sum(largest(rng.permuted(draws, axis=1, out=draws)) >= level))
            advance(len(draws))
    return (1 + count) / (1 + n_draws)

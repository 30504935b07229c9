"""The largest of several score statistics, and its restricted wild cluster bootstrap."""

from collections.abc import Callable, Sequence

import numpy as np

from fvicm_sm._engine.linalg import scale_rows
from fvicm_sm._inference.flipped_scores import Draws, FlippedScores
from fvicm_sm._inference.null_model import NullModel
from fvicm_sm._inference.signs import Signs, subject_order
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats, Ints

_BATCH_DRAWS = 10_000
_BATCH_SIGNS = 2**30
_KEPT_ELEMENTS = 2**26


class NothingToTestError(ValueError):
    """The null model already spans the tested columns."""


def max_score_test(
    null: NullModel,
    alternatives: Sequence[Callable[[], Floats]],
    n_draws: int,
    seed: int,
    is_capped: bool = False,
) -> tuple[float, float]:
    """Return the largest statistic over `alternatives`, each a set of columns, and its p-value.

    If it `is_capped`, no statistic counts for more than it would with the working model's variance.
    """
    order = subject_order(null.sample)
    candidates = _candidates(null, alternatives, order)
    statistic = max(
        min(each.statistic, each.modelled if is_capped else np.inf) for each in candidates
    )
    level = max(statistic * (1 - 1e-9), 1e-300)  # the draw that flips nothing is a tie

    nuisance_scores = null.sample.clusters.sum(scale_rows(null.nuisance, null.residuals))[order]
    blocks = [*(each.scores for each in candidates), nuisance_scores.T]
    stacked, edges = np.vstack(blocks, dtype=np.float32).T, np.cumsum([len(b) for b in blocks[:-1]])
    rng, count = np.random.default_rng(seed), 0
    batch = min(max(_BATCH_SIGNS // len(order), 64), _BATCH_DRAWS)
    with progress("Bootstrap", n_draws, "draw") as advance:
        for first in range(0, n_draws, batch):
            signs = Signs.draw(rng, min(batch, n_draws - first), len(order))
            sums = signs.times(stacked, np.arange(len(signs)), advance)
            *totals, shifts = np.split(sums, edges, axis=1)
            draws = Draws(signs, shifts.copy(), nuisance_scores)
            count += _count_reaching(candidates, totals, draws, level)
    return statistic, (1 + count) / (1 + n_draws)


def _candidates(
    null: NullModel, alternatives: Sequence[Callable[[], Floats]], order: Ints
) -> list[FlippedScores]:
    """Return the scores of each alternative that adds anything to the null model."""
    keep = 4 * len(alternatives) * len(order) * null.nuisance.shape[1] <= _KEPT_ELEMENTS
    candidates = []
    with progress("Scores", len(alternatives), "direction") as advance:
        for columns in alternatives:
            candidates.append(FlippedScores.of(null, columns, order, keep))
            advance(1)
    if candidates := [each for each in candidates if each.scores.size]:
        return candidates
    raise NothingToTestError(
        "There is nothing to test: the exposures take so few distinct values that the null "
        "model already fits every shape of the curve."
    )


def _count_reaching(
    candidates: Sequence[FlippedScores], totals: Sequence[Floats], draws: Draws, level: float
) -> int:
    """Count the draws in which some candidate reaches `level`."""
    lengths = np.sqrt([np.einsum("bt,bt->b", each, each) for each in totals], dtype=float)
    shift_lengths = np.sqrt(np.einsum("bm,bm->b", draws.shifts, draws.shifts))
    reached, is_unsure = np.zeros(len(draws.signs), dtype=bool), np.zeros(lengths.shape, dtype=bool)
    for each, length, unsure in zip(candidates, lengths, is_unsure, strict=True):
        (which,) = np.nonzero(~reached & each.may_reach(level, length, shift_lengths))
        least, most = each.limits(length[which], draws.shifts[which])
        reached[which], unsure[which] = least >= level, most >= level

    # A draw's likeliest candidate goes first, since one that reaches spares all the others.
    # That would work out twice each coupling that is not kept.
    is_first = lengths == lengths.max(axis=0) if candidates[0].kept is not None else is_unsure
    for is_tried in (is_unsure & is_first, is_unsure & ~is_first):
        for each, own, tried in zip(candidates, totals, is_tried, strict=True):
            if len(which := np.flatnonzero(tried & ~reached)):
                reached[which] = each.reaches(level, own[which], draws, which)
    return int(reached.sum())

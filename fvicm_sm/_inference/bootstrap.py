"""The largest of several score statistics, and its restricted wild cluster bootstrap.

A draw flips each subject's residuals by a sign v_i and projects the nuisance columns Q
out again. Subject i's score U_i then becomes v_i U_i - K_i c, where K_i is its block of
(tested columns)' Q and c = Q' (v residuals). Nothing in a draw touches the rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.linalg import combine, inverse_root, scale_rows
from fvicm_sm._engine.sample import Sample
from fvicm_sm._inference.null_model import NullModel
from fvicm_sm._progress import progress
from fvicm_sm._typing import Bools, Floats, Ints

_BATCH_ELEMENTS = 2**21
_KEPT_ELEMENTS = 2**26
# Far above the relative error of a variance in single precision.
_SINGLE_ERROR = 1e-4


class NothingToTestError(ValueError):
    """The null model already spans the tested columns."""


@dataclass(frozen=True)
class _Scores:
    """One set of t tested columns, rotated so that the subjects' `scores`, (N, t), have U'U = I.

    `coupling` works out K, (m, t N). `kept` is K in single precision, unless the sample is too
    big for that. c' `reach` c is the squared Frobenius norm of K c. `modelled` is the statistic
    with the working model's variance in the place of U'U.
    """

    scores: Floats
    coupling: Callable[[], Floats]
    kept: Floats | None
    reach: Floats
    modelled: float

    @classmethod
    def of(cls, null: NullModel, columns: Callable[[], Floats], keep: bool) -> "_Scores":
        clusters, tested = null.sample.clusters, null.new_part(columns())
        scores = clusters.sum(scale_rows(tested, null.residuals))
        rotation = inverse_root(scores.T @ scores, 1e-10)

        def couple(tested: Floats) -> Floats:
            blocks = clusters.cross(combine(tested, rotation), null.nuisance)
            return blocks.transpose(2, 1, 0).reshape(blocks.shape[2], -1)

        coupling = couple(tested)
        return cls(
            scores @ rotation,
            lambda: couple(null.new_part(columns())),
            coupling.astype(np.float32) if keep else None,
            coupling @ coupling.T,
            float(np.sum(scores.sum(axis=0) ** 2)),
        )

    def reaches(
        self, level: float, totals: Floats, shifts: Floats, signs: Floats, draws: Ints
    ) -> Bools:
        """Tell which of `draws` have a statistic of at least `level`.

        Projection moves the singular values of U, all 1, by no more than |K c|. That
        bound decides most draws, and single precision nearly all the rest.
        """
        slack = np.sqrt(np.abs(np.einsum("bm,bm->b", shifts @ self.reach, shifts)))
        ratio = np.sqrt(np.einsum("bt,bt->b", totals, totals) / level)
        reached = ratio >= 1 + slack
        (unsure,) = np.nonzero(~reached & (ratio >= 1 - slack))
        for coupling in (None,) if self.kept is None else (self.kept, None):
            if not len(unsure):
                break
            coupling = self.coupling() if coupling is None else coupling
            variances = self._variances(coupling, shifts[unsure], signs, draws[unsure])
            solved = np.linalg.solve(variances, totals[unsure, :, None])[..., 0]
            excess = np.einsum("bt,bt->b", totals[unsure], solved) - level
            reached[unsure] = excess >= 0
            error = _SINGLE_ERROR * (1 + slack[unsure]) ** 2 * np.sum(solved**2, axis=1)
            unsure = unsure[np.abs(excess) <= error]
        return reached

    def _variances(self, coupling: Floats, shifts: Floats, signs: Floats, draws: Ints) -> Floats:
        """Return each draw's U'U, (draws, t, t), in steps that fit the processor's cache."""
        (n_subjects, width), dtype = self.scores.shape, coupling.dtype
        observed, shifts = np.ascontiguousarray(self.scores.T, dtype), shifts.astype(dtype)
        variances, step = np.empty((len(draws), width, width)), max(2**16 // observed.size, 48)
        for first in range(0, len(draws), step):
            some = slice(first, first + step)
            scores = (shifts[some] @ coupling).reshape(-1, width, n_subjects)
            scores -= signs[draws[some]].astype(dtype, copy=False)[:, None] * observed
            variances[some] = np.einsum("bsn,btn->bst", scores, scores)
        return variances + 1e-12 * np.eye(width)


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
    clusters = null.sample.clusters
    keep = 4 * len(alternatives) * len(clusters) * null.nuisance.shape[1] <= _KEPT_ELEMENTS
    candidates = []
    with progress("Scores", len(alternatives), "direction") as advance:
        for columns in alternatives:
            candidates.append(_Scores.of(null, columns, keep))
            advance(1)
    candidates = [each for each in candidates if each.scores.size]
    if not candidates:
        raise NothingToTestError(
            "There is nothing to test: the exposures take so few distinct values that the null "
            "model already fits every shape of the curve."
        )
    statistic = max(
        min(float(np.sum(each.scores.sum(axis=0) ** 2)), each.modelled if is_capped else np.inf)
        for each in candidates
    )
    level = max(statistic * (1 - 1e-9), 1e-300)  # the draw that flips nothing is a tie

    all_scores = np.hstack([each.scores for each in candidates])
    nuisance_scores = clusters.sum(scale_rows(null.nuisance, null.residuals))
    stretch = np.sqrt([np.linalg.norm(each.reach) for each in candidates])
    rng, ranks, count = np.random.default_rng(seed), subject_ranks(null.sample), 0
    batch = max(_BATCH_ELEMENTS // max(all_scores.shape), 64)
    with progress("Bootstrap", n_draws, "draw") as advance:
        for first in range(0, n_draws, batch):
            signs = random_signs(rng, min(batch, n_draws - first), ranks)
            totals, shifts = signs @ all_scores, signs @ nuisance_scores
            signs = signs.astype(np.float32)
            count += _count_reaching(candidates, stretch, level, totals, shifts, signs)
            advance(len(signs))
    return statistic, (1 + count) / (1 + n_draws)


def _count_reaching(
    candidates: Sequence[_Scores],
    stretch: Floats,
    level: float,
    totals: Floats,
    shifts: Floats,
    signs: Floats,
) -> int:
    """Count the draws in which some candidate reaches `level`. `stretch` |c| bounds its |K c|."""
    edges = np.cumsum([0, *(each.scores.shape[1] for each in candidates)])
    ratios = np.sqrt(np.add.reduceat(totals**2, edges[:-1], axis=1) / level)
    is_possible = ratios >= 1 - np.outer(np.linalg.norm(shifts, axis=1), stretch)
    is_best = ratios.argmax(axis=1)[:, None] == np.arange(len(candidates))
    reached = np.zeros(len(signs), dtype=bool)
    # A draw's likeliest candidate goes first, since one that reaches spares all the others.
    for is_tried in (is_possible & is_best, is_possible & ~is_best):
        for at in np.flatnonzero(is_tried.any(axis=0)).tolist():
            (draws,) = np.nonzero(is_tried[:, at] & ~reached)
            own = totals[draws, edges[at] : edges[at + 1]]
            reached[draws] = candidates[at].reaches(level, own, shifts[draws], signs, draws)
    return int(reached.sum())


def subject_ranks(sample: Sample) -> Ints:
    """Rank the subjects by their standardised data, so that signs do not depend on their ids."""
    size = ((sample.outcome - sample.outcome.mean()) / sample.outcome.std()) ** 2
    for weight, term in enumerate(sample.terms, start=2):
        size += np.sqrt(weight) * (1 + np.sum(term.exposures**2, axis=1)) * term.multiplier**2
    return np.argsort(np.argsort(sample.clusters.sum(size).round(6), kind="stable"))


def random_signs(rng: np.random.Generator, n_draws: int, ranks: Ints) -> Floats:
    """Return +1 or -1 for each draw and subject: (n_draws, N)."""
    words = rng.bit_generator.random_raw((n_draws, -(-len(ranks) // 64))).astype("<u8")
    bits = np.unpackbits(words.view(np.uint8), axis=1).take(ranks, axis=1)
    return (2 * bits.view(np.int8) - 1).astype(float)

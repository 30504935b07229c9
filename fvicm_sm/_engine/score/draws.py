"""Draws from a statistic's null distribution: by flipping signs, or by permuting modifiers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import consecutive, row_dots, symmetric_root
from fvicm_sm._engine.score.statistic import Mixture, RotatedScores
from fvicm_sm._progress import progress
from fvicm_sm._typing import Floats, Ints

DEFAULT_DRAWS = 9999
DEFAULT_SEED = 0
_BATCH = 256
# Any other subject then holds under a 2,000th of the scores' variance, so their total is normal.
_MOST_FLIPPED = 2_000
# The chance that stopping early gives another verdict than all the draws would.
_NEGLIGIBLE = 1e-9
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_SIGNS_OF_BYTE = 2 * _BITS.astype(np.float32) - 1

# A generator and a number of draws, to each alternative's statistic in each: (A, draws).
Draw = Callable[[np.random.Generator, int], Floats]


@dataclass(frozen=True)
class Resampling:
    """The `observed` statistics, (A,), of a `mixture` of alternatives, and a way to `draw` more."""

    label: str
    mixture: Mixture
    observed: Floats
    draw: Draw

    def pvalue(self, n_draws: int, seed: int) -> float:
        _, count = list(self._running_counts(n_draws, seed))[-1]
        return (1 + count) / (1 + n_draws)

    def rejects(self, level: float) -> bool:
        """Tell whether the default draws give p <= `level`, from as few of them as settle it."""
        for made, count in self._running_counts(DEFAULT_DRAWS, DEFAULT_SEED):
            if special.bdtr(count, made, level) < _NEGLIGIBLE:
                return True
            if special.bdtrc(count - 1, made, level) < _NEGLIGIBLE:
                return False
        return (1 + count) / (1 + DEFAULT_DRAWS) <= level

    def _running_counts(self, n_draws: int, seed: int) -> Iterator[tuple[int, int]]:
        """After each batch, yield the number of draws made and of those as extreme as the data."""
        rng = np.random.default_rng(seed)
        level = self.mixture.log_ratio(self.observed)
        count = 0
        with progress(self.label, n_draws, "draw") as advance:
            for first in range(0, n_draws, _BATCH):
                size = min(_BATCH, n_draws - first)
                count += self.mixture.count_reaching(self.draw(rng, size), level)
                advance(size)
                yield first + size, count


def surely_rejects(pvalue_bound: float, level: float) -> bool:
    """Tell whether the default draws would reject, if the exact p-value is at most this."""
    most = np.floor(level * (1 + DEFAULT_DRAWS)) - 1
    return bool(special.bdtrc(most, DEFAULT_DRAWS, pvalue_bound) < _NEGLIGIBLE)


def sign_flips(scores: Sequence[RotatedScores], order: Ints, n_large: float = np.inf) -> Draw:
    """Return the wild cluster bootstrap, which gives each subject's scores a random sign.

    Of many subjects, only those with the largest scores are flipped. The flipped total of the rest
    is normal, with their sum of squares for its covariance, so their number costs a draw nothing.
    Fewer are flipped if only `n_large` are known to have large scores.
    """
    rotated = _stacked(scores, order)
    flipped = rotated
    root = np.empty((len(rotated), 0), np.float32)
    if len(order) > _MOST_FLIPPED + len(rotated):
        by_size = np.argsort(-row_dots(rotated.T, rotated.T), kind="stable")
        largest = np.sort(by_size[: int(min(n_large, _MOST_FLIPPED))])
        flipped = rotated[:, largest]
        rotated[:, largest] = 0
        root = symmetric_root(rotated @ rotated.T)

    def draw(rng: np.random.Generator, n_draws: int) -> Floats:
        totals = flipped @ random_signs(rng, n_draws, flipped.shape[1]).T
        if root.size:
            totals += root @ rng.standard_normal((len(root), n_draws), np.float32)
        return _squares(scores, totals)

    return draw


def permutations(
    modifiers: Floats, scores: Sequence[Sequence[RotatedScores]], order: Ints
) -> tuple[Floats, Draw]:
    """Return the observed statistics with a pooled variance, and a way to shuffle the modifiers.

    `modifiers` is (N, L). Each has `scores` for the columns that it multiplies.
    """
    columns = uncorrelated(modifiers[order]).T.astype(np.float32)
    stacks = [_stacked(each, order) for each in scores]
    subjects = np.arange(len(order))

    def arranged(places: Ints) -> Floats:
        totals = (stack @ g[places].T for stack, g in zip(stacks, columns, strict=True))
        return np.sum(list(map(_squares, scores, totals)), axis=0)

    def draw(rng: np.random.Generator, n_draws: int) -> Floats:
        return arranged(rng.permuted(np.tile(subjects, (n_draws, 1)), axis=1))

    return arranged(subjects[None])[:, 0], draw


def uncorrelated(modifiers: Floats) -> Floats:
    """Return the nearest uncorrelated columns of unit mean square, whose statistics add up."""
    left, _, right = np.linalg.svd(modifiers, full_matrices=False)
    return np.sqrt(len(modifiers)) * left @ right


def sampled_permutations(
    modifiers: Floats, scores: Sequence[Sequence[RotatedScores]], order: Ints, chances: Floats
) -> Draw:
    """Return a way to shuffle all N subjects' uncorrelated `modifiers`, with a subsample's scores.

    A subject who stands for k gets the sum of k random subjects' modifiers, over the root of k. So
    the total keeps its skewness. With k rounded to a power of two, those sums can be made once.
    """
    stacks = [_stacked(each, order) for each in scores]
    doublings = np.round(-np.log2(chances[order])).astype(int)
    groups = [np.flatnonzero(doublings == count) for count in range(doublings.max() + 1)]
    stacks = [stack[:, np.concatenate(groups)] for stack in stacks]
    shuffler = np.random.default_rng(DEFAULT_SEED)
    sums = [shuffler.permutation(modifiers).astype(np.float32)]
    for _ in groups[1:]:
        sums.append((sums[-1] + shuffler.permutation(sums[-1])) * np.float32(np.sqrt(0.5)))

    def draw(rng: np.random.Generator, n_draws: int) -> Floats:
        # Any run of a shuffled list is a random sample from it.
        pairs = zip(sums, groups, strict=True)
        runs = [_random_runs(rng, pool, len(group), n_draws) for pool, group in pairs]
        dealt = np.concatenate(runs, axis=2).swapaxes(0, 1)
        totals = (stack @ each.T for stack, each in zip(stacks, dealt, strict=True))
        return np.sum(list(map(_squares, scores, totals)), axis=0)

    return draw


def _random_runs(rng: np.random.Generator, pool: Floats, length: int, n_draws: int) -> Floats:
    """Return runs of consecutive rows of a `pool`, (N, L): (draws, L, length)."""
    runs = np.lib.stride_tricks.sliding_window_view(pool, length, axis=0)
    return runs[rng.integers(len(runs), size=n_draws)]


def _stacked(scores: Sequence[RotatedScores], order: Ints) -> Floats:
    """Return all the columns' rotated scores in single precision: (T, N)."""
    rows = [each.rotated.reshape(-1, len(order)) for each in scores]
    return np.vstack(rows, dtype=np.float32).take(order, axis=1)


def _squares(scores: Sequence[RotatedScores], totals: Floats) -> Floats:
    """Add up the squares of each alternative's totals: (T, draws) to (A, draws)."""
    shapes = [each.rotated.shape[:2] for each in scores]
    pairs = zip(consecutive(t * d for t, d in shapes), shapes, strict=True)
    np.square(totals, out=totals)
    return np.vstack([totals[own].reshape(*shape, -1).sum(axis=0) for own, shape in pairs])


def random_signs(rng: np.random.Generator, n_draws: int, n_subjects: int) -> Floats:
    """Return +1 or -1 in single precision, from one bit each: (draws, N)."""
    words = rng.bit_generator.random_raw((n_draws, -(-n_subjects // 64)))
    packed = words.astype("<u8", copy=False).view(np.uint8)
    return _SIGNS_OF_BYTE.take(packed, axis=0, mode="clip").reshape(n_draws, 64 * words.shape[1])[
        :, :n_subjects
    ]

"""The bootstrap's random signs: one bit for each draw and subject."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Floats, Ints

_UNPACKED = 2**18
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_SIGNS_OF_BYTE = 2 * _BITS.astype(np.float32) - 1


@dataclass(frozen=True)
class Signs:
    """Each row of `packed` holds one draw's signs, eight to a byte."""

    packed: NDArray[np.uint8]
    n_subjects: int

    @classmethod
    def draw(cls, rng: np.random.Generator, n_draws: int, n_subjects: int) -> "Signs":
        words = rng.bit_generator.random_raw((n_draws, -(-n_subjects // 64)))
        return cls(words.astype("<u8", copy=False).view(np.uint8), n_subjects)

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, draws: Ints) -> Floats:
        """Return +1 or -1 in single precision: (draws, N)."""
        signs = _SIGNS_OF_BYTE.take(self.packed[draws], axis=0, mode="clip")
        return signs.reshape(len(signs), -1)[:, : self.n_subjects]

    def times(self, values: Floats, draws: Ints, advance: Callable[[int], object] = int) -> Floats:
        """Return these draws' signed sums of `values`, (N, k), in their precision: (draws, k).

        `advance` is told of the draws as they are done.
        """
        sums = np.empty((len(draws), values.shape[1]), values.dtype)
        step = max(_UNPACKED // self.n_subjects, 256)
        for first in range(0, len(draws), step):
            some = draws[first : first + step]
            np.matmul(self[some], values, out=sums[first : first + step])
            advance(len(some))
        return sums


def subject_order(sample: Sample) -> Ints:
    """Sort the subjects by their standardised data, so that draws do not depend on their ids."""
    size = ((sample.outcome - sample.outcome.mean()) / sample.outcome.std()) ** 2
    for weight, term in enumerate(sample.terms, start=2):
        size += np.sqrt(weight) * (1 + np.sum(term.exposures**2, axis=1)) * term.multiplier**2
    return np.argsort(sample.clusters.sum(size).round(6), kind="stable")

"""An order of the subjects that looks random, but depends on their data alone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import consecutive
from fvicm_sm._typing import Floats, Ints


class Scramble:
    """Sorts subjects by a hash of their `outcome`, `modifiers` and standardised other `blocks`.

    The hash is continuous, so neither ids, row order nor rounding error change the order.
    """

    def __init__(
        self,
        clusters: Clusters,
        outcome: Floats,
        modifiers: Sequence[Floats],
        blocks: Sequence[Floats],
    ) -> None:
        self._clusters = clusters
        self._outcome = outcome
        self._modifiers = modifiers
        self._blocks = blocks

    @cached_property
    def hashes(self) -> Floats:
        """A number for each subject: (N,)."""
        outcome = _standardised(self._outcome)
        # The data sets each modifier's sign, so that its coding is no matter.
        modifiers = (each * np.sign(each @ outcome) for each in map(_standardised, self._modifiers))
        blocks = [np.column_stack([outcome, *modifiers]), *self._blocks]
        places = consecutive(each.shape[1] for each in blocks)
        # With irrational factors, different patterns of a few levels have different sums.
        factors = np.sqrt(np.pi + np.arange(places[-1].stop))
        sums = sum(each @ factors[own] for each, own in zip(blocks, places, strict=True))
        return self._clusters.sum(np.sin(sums))

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.hashes)


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()

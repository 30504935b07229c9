"""Sums and products within subjects, without a loop over subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.linalg import consecutive
from fvicm_sm._typing import Bools, Floats, Ints

# For speed alone. Tens of such columns fit in a core's cache, and a few blocks in the shared one.
_BLOCK_ROWS = 8192
_FEW_BLOCKS = 2
# Up to this many rows of a subject, one product with a square matrix is quicker than two passes.
_SHORT = 24


@dataclass(frozen=True, eq=False)
class Clusters:
    """The layout of rows that are grouped by subject, from a `first_row` on.

    `sizes`, (N,), is ascending, unless the rows are pieces of follow-up. Subjects of one size then
    form a run that reshapes to three dimensions with no padding.
    """

    sizes: Ints
    first_row: int = 0

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def bounds(self) -> Ints:
        """Each subject's first row, and then n: (N + 1,)."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + int(self.bounds[-1]))

    @cached_property
    def common_size(self) -> int:
        """The subjects' one size, or 0 if they differ."""
        return int(self.sizes[0]) if self.sizes.min() == self.sizes.max() else 0

    @cached_property
    def _ones(self) -> Floats:
        return np.ones(self.common_size)

    @cached_property
    def follows(self) -> Floats:
        """1 where a row has the same subject as the row before it, else 0: (n,)."""
        follows = np.ones(self.bounds[-1])
        follows[self.bounds[:-1]] = 0
        return follows

    @cached_property
    def runs(self) -> list["Clusters"]:
        """The runs of equally long subjects."""
        return self._split(np.flatnonzero(np.diff(self.sizes)) + 1)

    @cached_property
    def blocks(self) -> list["Clusters"]:
        """The whole subjects that are worked on at one time."""
        if self.bounds[-1] <= _FEW_BLOCKS * _BLOCK_ROWS:
            return [self]
        return self._split(np.searchsorted(self.bounds, range(0, self.bounds[-1], _BLOCK_ROWS)))

    @cached_property
    def subjects_of_blocks(self) -> list[slice]:
        return consecutive(map(len, self.blocks))

    def _split(self, cuts: Ints) -> list["Clusters"]:
        edges = pairwise(sorted({0, *cuts, len(self)}))
        return [Clusters(self.sizes[first:last], self.bounds[first]) for first, last in edges]

    def stack(self, function: Callable[["Clusters"], Floats]) -> Floats:
        """Put a function's results for each block one under another, in column-major order.

        They have a row for each row, or else for each subject.
        """
        if len(self.blocks) == 1:
            return function(self)
        # The block with the longest subjects tells the two apart, if any does.
        longest = max(self.blocks, key=lambda block: block.bounds[-1] / len(block))
        values = function(longest)
        is_by_subject = len(values) == len(longest)
        places = self.subjects_of_blocks if is_by_subject else [each.rows for each in self.blocks]
        stacked = np.empty((places[-1].stop, *values.shape[1:]), order="F")
        for block, place in zip(self.blocks, places, strict=True):
            stacked[place] = values if block is longest else function(block)
        return stacked

    def sum(self, values: Floats) -> Floats:
        """Add up each subject's rows: (n, ...) to (N, ...)."""
        if self.common_size == 1:
            return values.copy("K")
        if self.common_size:  # BLAS is several times quicker
            totals = values.T.reshape(-1, self.common_size) @ self._ones
            return totals.reshape(*values.T.shape[:-1], len(self.sizes)).T
        return np.add.reduceat(values.T, self.bounds[:-1], axis=-1).T

    def mean(self, values: Floats) -> Floats:
        """Average each subject's rows: (n, ...) to (N, ...)."""
        return (self.sum(values).T / self.sizes).T

    def expand(self, values: Floats) -> Floats:
        """Repeat each subject's value on its rows: (N, ...) to (n, ...)."""
        if self.common_size == 1:
            return values.copy("K")
        return np.repeat(values.T, self.sizes, axis=-1).T

    def mix(self, values: Floats, own: float, shared: Callable[[Any], Any]) -> Floats:
        """Return `own` times each row, plus `shared`(its subject's size) times that one's total."""
        if 0 < (size := self.common_size) <= _SHORT:
            within = np.full((size, size), shared(size))
            within.flat[:: size + 1] += own
            return (values.T.reshape(-1, len(self.sizes), size) @ within).reshape(values.T.shape).T
        mixed = self.expand((self.sum(values).T * (shared(self.sizes) / own)).T)
        mixed += values
        mixed *= own
        return mixed

    def count(self, rows: Bools) -> int:
        """Count the subjects who have any of these rows."""
        return int(np.count_nonzero(self.sum(rows.astype(float))))

    def is_constant(self, values: Floats) -> bool:
        """Tell whether each subject has one value on all its rows."""
        return np.array_equal(values, self.expand(values[self.bounds[:-1]]))

    def split(self, values: Floats) -> Floats:
        """Give each of a run's subjects a matrix of its rows: (n, ...) to (N, size, k)."""
        return values[self.rows].reshape(len(self), self.sizes[0], values[:1].size)

    def cross(self, left: Floats, right: Floats) -> Floats:
        """Return each subject's left' right: (n, a) and (n, b) to (N, a, b).

        It is several times quicker if `right` is in row-major order.
        """
        return self.by_size(lambda first, second: first.swapaxes(1, 2) @ second, left, right)

    def by_size(self, function: Callable[..., Floats], *values: Floats) -> Floats:
        """Apply a function, which gives a row a subject, to the `split` values of each size."""
        if np.all(self.sizes[1:] >= self.sizes[:-1]):
            return np.concatenate([function(*map(run.split, values)) for run in self.runs])
        order = np.argsort(self.sizes, kind="stable")
        ascending = Selection(self, order)
        found = ascending.clusters.by_size(function, *(each[ascending.rows] for each in values))
        return found[np.argsort(order)]


@dataclass(frozen=True, eq=False)
class Selection:
    """Some `subjects` of the `whole` layout."""

    whole: Clusters
    subjects: Ints

    @cached_property
    def clusters(self) -> Clusters:
        """The layout of their own rows."""
        return Clusters(self.whole.sizes[self.subjects])

    @cached_property
    def rows(self) -> Ints:
        """The positions of their rows among all."""
        shifts = self.whole.bounds[self.subjects] - self.clusters.bounds[:-1]
        return np.arange(self.clusters.bounds[-1]) + np.repeat(shifts, self.clusters.sizes)

    def rows_in(self, block: Clusters) -> Ints:
        """Return the positions of their rows within a block. The subjects must be in order."""
        first, last = np.searchsorted(self.rows, [block.rows.start, block.rows.stop])
        return self.rows[first:last] - block.first_row

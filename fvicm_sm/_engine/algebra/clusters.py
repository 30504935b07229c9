"""Sums and products within subjects, without a loop over subjects."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._typing import Bools, Floats, Ints

_SHORT = 24


@dataclass(frozen=True)
class Clusters:
    """The layout of rows that are grouped by subject.

    `sizes`, (N,), is ascending: subjects of one size then form a block that
    reshapes to three dimensions with no padding.
    """

    sizes: Ints

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def bounds(self) -> Ints:
        """Each subject's first row, and then n: (N + 1,)."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def follows(self) -> Floats:
        """1 where a row has the same subject as the row before it, else 0: (n,)."""
        follows = np.ones(self.bounds[-1])
        follows[self.bounds[:-1]] = 0
        return follows

    @cached_property
    def blocks(self) -> list[tuple[slice, slice, int]]:
        """The subjects, rows and common size of each run of equally long subjects."""
        edges = [0, *(np.flatnonzero(np.diff(self.sizes)) + 1), len(self)]
        return [
            (slice(first, last), slice(self.bounds[first], self.bounds[last]), self.sizes[first])
            for first, last in zip(edges, edges[1:], strict=False)
        ]

    def sum(self, values: Floats) -> Floats:
        """Add up each subject's rows: (n, ...) to (N, ...)."""
        if len(self.blocks) == 1:  # balanced data: BLAS is several times quicker
            size = self.sizes[0]
            totals = values.T.reshape(-1, size) @ np.ones(size)
            return totals.reshape(*values.T.shape[:-1], len(self)).T
        return np.add.reduceat(values.T, self.bounds[:-1], axis=-1).T

    def mean(self, values: Floats) -> Floats:
        """Average each subject's rows: (n, ...) to (N, ...)."""
        return (self.sum(values).T / self.sizes).T

    def expand(self, values: Floats) -> Floats:
        """Repeat each subject's value on its rows: (N, ...) to (n, ...)."""
        return np.repeat(values.T, self.sizes, axis=-1).T

    def mix(self, values: Floats, own: float, shared: Floats) -> Floats:
        """Return `own` times each row, plus `shared`, (N,), times its subject's total.

        Subjects of one size must have one value of `shared`.
        """
        size = self.sizes[0]
        if len(self.blocks) == 1 and size <= _SHORT:  # one pass over the rows, in BLAS
            within = own * np.eye(size) + shared[0]
            return (values.T.reshape(-1, size) @ within).reshape(values.T.shape).T
        mixed = self.expand((self.sum(values).T * (shared / own)).T)
        mixed += values
        mixed *= own
        return mixed

    def count(self, rows: Bools) -> int:
        """Count the subjects who have any of these rows."""
        return int(np.count_nonzero(self.sum(rows.astype(float))))

    def is_constant(self, values: Floats) -> bool:
        """Tell whether each subject has one value on all its rows."""
        return np.array_equal(values, self.expand(values[self.bounds[:-1]]))

    def cross(self, left: Floats, right: Floats) -> Floats:
        """Return each subject's left' right: (n, a) and (n, b) to (N, a, b).

        It is several times quicker if `right` is in row-major order.
        """
        a, b = left.shape[1], right.shape[1]
        products = np.empty((len(self), a, b))
        for subjects, rows, size in self.blocks:
            count = subjects.stop - subjects.start
            np.matmul(
                left[rows].reshape(count, size, a).transpose(0, 2, 1),
                right[rows].reshape(count, size, b),
                out=products[subjects],
            )
        return products

    def chunks(self, max_rows: int) -> Iterator[tuple[slice, "Clusters"]]:
        """Yield the rows and layout of runs of whole subjects, about `max_rows` at a time."""
        if self.bounds[-1] <= max_rows:
            yield slice(0, self.bounds[-1]), self
            return
        cuts = np.searchsorted(self.bounds, np.arange(0, self.bounds[-1], max_rows))
        edges = np.unique([*cuts, len(self)])
        for first, last in zip(edges, edges[1:], strict=False):
            yield slice(self.bounds[first], self.bounds[last]), Clusters(self.sizes[first:last])

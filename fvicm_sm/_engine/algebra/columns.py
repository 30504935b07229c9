"""Matrices with a row for each visit, which are made a block of subjects at a time.

A large sample then passes through the processor's cache, and such a matrix takes no memory unless
it is `stored`. The last block is kept, so a small sample, which is one block, makes it only once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fvicm_sm._engine.algebra import linalg
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._typing import Floats


class Columns:
    """An (n, k) matrix that can `make` its rows for each of the `clusters`' blocks.

    `X * w` scales the rows by a vector. `X @ B` is again `Columns`, or a vector if B is one.
    """

    def __init__(self, clusters: Clusters, make: Callable[[Clusters], Floats]) -> None:
        self.clusters = clusters
        self._make = make
        self._last: tuple[Any, Any] = (None, None)

    @classmethod
    def of(cls, clusters: Clusters, *parts: "Floats | Columns") -> "Columns":
        """Put vectors and matrices side by side."""
        if len(parts) == 1 and isinstance(parts[0], Columns):
            return parts[0]
        return cls(clusters, lambda block: linalg.join(*(_rows(each, block) for each in parts)))

    @classmethod
    def apply(
        cls, clusters: Clusters, function: Callable[[Floats], Floats], values: Floats
    ) -> "Columns":
        """Make each row from that row of `values`."""
        return cls(clusters, lambda block: function(values[block.rows]))

    def __getitem__(self, block: Clusters) -> Floats:
        last_block, values = self._last
        if last_block is not block:
            values = self._make(block)
            self._last = (block, values)
            if block is self.clusters:  # the whole matrix, so what it was made from can go
                self._make = lambda _: values
        return values

    @property
    def width(self) -> int:
        return self[self.clusters.blocks[0]].shape[1]

    def map(self, function: Callable[[Floats, Clusters], Floats]) -> "Columns":
        return Columns(self.clusters, lambda block: function(self[block], block))

    def beside(self, *parts: "Floats | Columns") -> "Columns":
        return Columns.of(self.clusters, self, *parts)

    def __mul__(self, factors: Floats) -> "Columns":
        return self.map(lambda values, block: linalg.scale_rows(values, factors[block.rows]))

    def __sub__(self, other: "Columns") -> "Columns":
        return self.map(lambda values, block: values - other[block])

    def __matmul__(self, coefficients: Floats) -> Any:
        if coefficients.ndim == 1:
            return self.clusters.stack(lambda block: self[block] @ coefficients)
        return self.map(lambda values, _: linalg.combine(values, coefficients))

    def dot(self, other: "Floats | Columns") -> Any:
        """Return X' other."""
        return sum(self.dot_in(block, other) for block in self.clusters.blocks)

    def dot_in(self, block: Clusters, other: "Floats | Columns") -> Any:
        return linalg.long_product(self[block].T, _rows(other, block))

    def by_subject(self) -> Floats:
        """Add up each subject's rows: (N, k)."""
        return self.clusters.stack(lambda block: block.sum(self[block]))

    def array(self) -> Floats:
        return self.clusters.stack(self.__getitem__)

    def stored(self) -> "Columns":
        """Return the same matrix with all its blocks held in memory."""
        blocks = self.clusters.blocks
        if len(blocks) == 1:
            return self
        # One large array costs the system far less than many small ones.
        width = self.width
        memory = np.empty((self.clusters.bounds[-1], width))
        kept = {block: memory[block.rows].reshape(width, block.bounds[-1]).T for block in blocks}
        for block in blocks:
            kept[block][:] = self[block]
        return Columns(self.clusters, kept.__getitem__)

    def orthonormal(self) -> "Columns":
        return self @ linalg.inverse_root(self.dot(self))

    def beyond(self, basis: "Columns") -> "Columns":
        """Return an orthonormal basis of what these columns add to an orthonormal `basis`."""
        columns = self.stored()
        rest = (columns - basis @ basis.dot(columns)).stored()
        size = columns.dot(columns).diagonal().max(initial=0)
        return rest @ linalg.rotation_above(rest.dot(rest), size)


# A vector, (n,), or a matrix of them.
Tall = TypeVar("Tall", Floats, Columns)


def _rows(values: Floats | Columns, block: Clusters) -> Floats:
    return values[block] if isinstance(values, Columns) else values[block.rows]

"""Matrices with a row for each visit, which are made a block of subjects at a time.

A large sample then passes through the processor's cache, and such a matrix takes no memory unless
it is `stored`. The last block is kept, so a small sample, which is one block, makes it only once.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from fvicm_sm._engine.algebra import linalg
from fvicm_sm._engine.algebra.clusters import Clusters, Selection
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
        if len(clusters.blocks) > 1:
            return _SideBySide.of_parts(clusters, parts)
        return cls(clusters, lambda block: linalg.join(*(_rows(each, block) for each in parts)))

    @classmethod
    def apply(
        cls, clusters: Clusters, function: Callable[[Floats], Floats], values: Floats
    ) -> "Columns":
        """Make each row from that row of `values`."""
        return _Applied(clusters, function, values)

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

    @property
    def parts(self) -> Sequence["Columns"]:
        """Groups of neighbouring columns that are best worked on apart."""
        return [self]

    @cached_property
    def row_squares(self) -> Floats:
        """Each row's sum of squares, (n,). For orthonormal columns, that is its leverage."""
        return self.clusters.stack(lambda block: linalg.row_dots(self[block], self[block]))

    def take(self, selection: Selection) -> "Columns":
        """Return the rows of some subjects."""
        blocks = self.clusters.blocks
        values = np.hstack([self[block].T.take(selection.rows_in(block), 1) for block in blocks])
        return Columns(selection.clusters, lambda block: values.T[block.rows]).stored()

    def map(self, function: Callable[[Floats, Clusters], Floats]) -> "Columns":
        return Columns(self.clusters, lambda block: function(self[block], block))

    def beside(self, *parts: "Floats | Columns") -> "Columns":
        return Columns.of(self.clusters, self, *parts)

    def __mul__(self, factors: Floats) -> "Columns":
        if len(self.clusters.blocks) > 1:
            return _Scaled(self, factors)
        return self.map(lambda values, _: linalg.scale_rows(values, factors))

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
        if other is self:
            return linalg.products(self[block])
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
        return Stored(self.clusters, kept.__getitem__)

    def orthonormal(self) -> "Columns":
        return self @ linalg.inverse_root(self.dot(self))

    def stored_basis(self) -> "Columns":
        """Return the same as `orthonormal().stored()`, but make each block only once."""
        if isinstance(self, Stored) or len(self.clusters.blocks) == 1:
            return self.orthonormal().stored()
        stored = self.stored()
        rotation = linalg.inverse_root(stored.dot(stored))
        kept = {block: stored[block][:, : rotation.shape[1]] for block in self.clusters.blocks}
        for block, place in kept.items():
            place[:] = linalg.combine(stored[block], rotation)
        return Stored(self.clusters, kept.__getitem__)

    def beyond(self, basis: "Columns") -> "Columns":
        """Return an orthonormal basis of what these columns add to an orthonormal `basis`."""
        columns = self.stored()
        rest = (columns - basis @ basis.dot(columns)).stored()
        size = columns.dot(columns).diagonal().max(initial=0)
        return rest @ linalg.rotation_above(rest.dot(rest), size)


class Stored(Columns):
    """Columns of several blocks that are held in memory.

    `grams` has the pieces of their first and latest Gram matrices, each beside its weights.
    """

    grams: tuple[Any, ...] = ()

    def stored(self) -> Columns:
        return self


class _Applied(Columns):
    """A `function` of each row of some `values`."""

    def __init__(
        self, clusters: Clusters, function: Callable[[Floats], Floats], values: Floats
    ) -> None:
        super().__init__(clusters, lambda block: function(values[block.rows]))
        self._function = function
        self._values = values

    def take(self, selection: Selection) -> Columns:
        return _Applied(
            selection.clusters, self._function, linalg.take_rows(self._values, selection.rows)
        )


class _Scaled(Columns):
    """Some `columns` with each row times its factor. Where it can, it scales a vector instead."""

    def __init__(self, columns: Columns, factors: Floats) -> None:
        super().__init__(
            columns.clusters, lambda block: linalg.scale_rows(columns[block], factors[block.rows])
        )
        self._columns = columns
        self._factors = factors

    @property
    def width(self) -> int:
        return self._columns.width

    def __mul__(self, factors: Floats) -> Columns:
        return _Scaled(self._columns, self._factors * factors)

    def dot_in(self, block: Clusters, other: "Floats | Columns") -> Any:
        rows = _rows(other, block)
        if rows.ndim > 1:
            return super().dot_in(block, other)
        return (rows * self._factors[block.rows]) @ self._columns[block]

    def take(self, selection: Selection) -> Columns:
        return self._columns.take(selection) * self._factors[selection.rows]


class _SideBySide(Columns):
    """Columns whose stored parts are multiplied where they lie, since copying them costs more."""

    def __init__(self, clusters: Clusters, parts: Sequence[Columns]) -> None:
        super().__init__(clusters, lambda block: linalg.join(*(each[block] for each in parts)))
        self._parts = parts

    @classmethod
    def of_parts(cls, clusters: Clusters, given: Sequence["Floats | Columns"]) -> Columns:
        flat = [each for part in given for each in getattr(part, "parts", [part])]
        parts: list[Columns] = []
        for is_stored, group in groupby(flat, lambda each: isinstance(each, Stored)):
            run = list(group)
            parts += run if is_stored else [_joined(clusters, run)]
        return parts[0] if len(parts) == 1 else cls(clusters, parts)

    @property
    def parts(self) -> Sequence[Columns]:
        return self._parts

    @cached_property
    def _places(self) -> list[slice]:
        return linalg.consecutive(each.width for each in self.parts)

    @property
    def width(self) -> int:
        return self._places[-1].stop

    def __matmul__(self, coefficients: Floats) -> Any:
        def make(block: Clusters) -> Floats:
            pairs = zip(self.parts, self._places, strict=True)
            first, *rest = (linalg.combine(part[block], coefficients[own]) for part, own in pairs)
            for each in rest:
                first += each
            return first

        return self.clusters.stack(make) if coefficients.ndim == 1 else Columns(self.clusters, make)

    def dot_in(self, block: Clusters, other: "Floats | Columns") -> Any:
        return np.concatenate([each.dot_in(block, other) for each in self.parts])

    def take(self, selection: Selection) -> Columns:
        return Columns.of(selection.clusters, *(each.take(selection) for each in self.parts))


class _Joined(Columns):
    """Vectors and matrices that are copied side by side."""

    def __init__(self, clusters: Clusters, given: Sequence["Floats | Columns"]) -> None:
        super().__init__(clusters, lambda block: linalg.join(*(_rows(x, block) for x in given)))
        self._given = given

    def take(self, selection: Selection) -> Columns:
        taken = [
            each.take(selection)
            if isinstance(each, Columns)
            else linalg.take_rows(each, selection.rows)
            for each in self._given
        ]
        return Columns.of(selection.clusters, *taken).stored()


def _joined(clusters: Clusters, parts: Sequence["Floats | Columns"]) -> Columns:
    if len(parts) == 1 and isinstance(parts[0], Columns):
        return parts[0]
    return _Joined(clusters, parts)


# A vector, (n,), or a matrix of them.
Tall = TypeVar("Tall", Floats, Columns)


def _rows(values: Floats | Columns, block: Clusters) -> Floats:
    return values[block] if isinstance(values, Columns) else values[block.rows]

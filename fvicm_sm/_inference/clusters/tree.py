"""Arrange an index's exposures in a tree, by their correlations and any classes."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.cluster import hierarchy

from fvicm_sm._design.design import Design
from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._formula.columns import whole_term
from fvicm_sm._typing import Floats

Names = tuple[str, ...]
# Rounding error must not break a tie, as between the factors of a balanced design.
_DIGITS = 9


@dataclass(frozen=True)
class Cluster:
    """Some `exposures`, in sorted order, which are split among the `children`.

    `height` is the mean of 1 - r^2 between the children. `label` is a class's name.
    """

    exposures: Names
    children: tuple["Cluster", ...] = ()
    height: float = 0.0
    label: str | None = None

    def descend(self) -> Iterator["Cluster"]:
        """Yield this cluster and all below it, each before its children."""
        yield self
        for child in self.children:
            yield from child.descend()


@dataclass(frozen=True)
class Exposures:
    """The `columns` of each exposure, of which a factor or a spline has several.

    `correlation` is that of all the columns.
    """

    columns: Mapping[str, tuple[int, ...]]
    correlation: Floats

    @classmethod
    def of(cls, designs: Sequence[Design], curve: int) -> "Exposures":
        """The `designs` of several imputations share their mean correlation."""
        terms = np.array([whole_term(each) for each in designs[0].encoder.exposures[curve].terms])
        names = _in_order(set(terms.tolist()))
        columns = {name: tuple(np.flatnonzero(terms == name).tolist()) for name in names}
        rotations = (design.scaling.terms[curve].rotation for design in designs)
        return cls(columns, np.mean([np.linalg.inv(each @ each.T) for each in rotations], axis=0))

    def columns_of(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted(column for name in names for column in self.columns[name]))

    def distance(self, first: Iterable[str], second: Iterable[str]) -> float:
        """Return 1 - r^2, for the first canonical correlation r of two sets."""
        sets = (self.columns_of(first), self.columns_of(second))
        left, right = (inverse_root(self.correlation[np.ix_(each, each)]) for each in sets)
        shared = np.linalg.norm(left.T @ self.correlation[np.ix_(*sets)] @ right, 2)
        return max(round(1 - float(shared) ** 2, _DIGITS), 0.0)

    def tolerance(self, name: str) -> float:
        """Return the share of an exposure's variance that the others do not explain."""
        return self.distance([name], set(self.columns) - {name})

    def tree(self, classes: Mapping[str, Names]) -> Cluster:
        """Put the classes under the root, and learn the clusters within each, and of the rest."""
        parts = [replace(self._learnt(names), label=label) for label, names in classes.items()]
        if rest := set(self.columns).difference(*classes.values()):
            parts.append(self._learnt(rest))
        return parts[0] if len(parts) == 1 else self._joined(parts)

    def _learnt(self, exposures: Iterable[str]) -> Cluster:
        """Cluster by average linkage."""
        names = _in_order(exposures)
        clusters = [Cluster((name,)) for name in names]
        if len(names) > 1:
            distances = [self.distance([a], [b]) for a, b in combinations(names, 2)]
            for first, second, height, _ in hierarchy.linkage(distances, "average"):
                clusters.append(_parent([clusters[int(first)], clusters[int(second)]], height))
        return clusters[-1]

    def _joined(self, parts: list[Cluster]) -> Cluster:
        distances = [
            self.distance([a], [b])
            for first, second in combinations(parts, 2)
            for a in first.exposures
            for b in second.exposures
        ]
        return _parent(parts, max(float(np.mean(distances)), *(each.height for each in parts)))


def _parent(children: list[Cluster], height: float) -> Cluster:
    names = _in_order(name for child in children for name in child.exposures)
    children = sorted(children, key=lambda child: names.index(child.exposures[0]))
    return Cluster(tuple(names), tuple(children), float(height))


def _in_order(names: Iterable[str]) -> list[str]:
    """Sort names, with x2 before x10."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))

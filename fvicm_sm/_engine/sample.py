"""The data as the engine sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters, Selection
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT, combine, take_rows
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.scramble import Scramble
from fvicm_sm._typing import Bools, Floats, Ints

# With fewer, the subsample would be most of the subjects, and save nothing.
MANY_SUBJECTS = 30_000
# So many rows put a normal index's 99th percentile within about 0.02 SDs.
_THINNED_ROWS = 50_000


@dataclass(frozen=True)
class Term:
    """The data of one term, m(loadings' exposures) * multiplier.

    `exposures`, (n, p), are centred and uncorrelated with unit variance, so every
    unit vector of loadings gives a standardised index. `multiplier` is (n,). `rotation`, (p, p),
    is what made the standardised exposures uncorrelated, if anything. `variables` names those
    whose product is the multiplier.
    """

    exposures: Floats
    multiplier: Floats
    rotation: Floats | None = None
    variables: frozenset[str] = frozenset()

    @property
    def size(self) -> int:
        return self.exposures.shape[1]

    def times(self, multiplier: Floats) -> "Term":
        """Return the same index with another multiplier."""
        return replace(self, multiplier=multiplier)

    def take(self, rows: Ints) -> "Term":
        exposures = take_rows(self.exposures, rows)
        return replace(self, exposures=exposures, multiplier=self.multiplier[rows])

    def part(self, is_kept: Bools) -> tuple["Term", Floats]:
        """Return the term of k of the standardised exposures, and its axes here: (p, k)."""
        assert self.rotation is not None
        standardised = np.linalg.inv(self.rotation)[:, is_kept]
        axes, lengths, back = np.linalg.svd(standardised, full_matrices=False)
        rotation = back.T / lengths @ back
        axes = axes @ back
        return replace(self, exposures=combine(self.exposures, axes), rotation=rotation), axes

    @property
    def principal_component(self) -> tuple[Floats, float]:
        """The loadings of the exposures' first principal component, and their mean correlation.

        That is the one which, between every two of them, would give the component its variance.
        """
        if self.rotation is None or self.size == 1:
            return np.eye(self.size)[0], 0.0
        inverses, axes = np.linalg.eigh(self.rotation.T @ self.rotation)
        return axes[:, 0], max(float(1 / inverses[0] - 1) / (self.size - 1), 0.0)

    @cached_property
    def is_unusual(self) -> Bools:
        """The rows where the multiplier is not at its commonest value."""
        return self.multiplier != commonest(self.multiplier)


def commonest(column: Floats) -> float:
    values, counts = np.unique(column, return_counts=True)
    return values[counts.argmax()]


@dataclass(frozen=True)
class Predictors:
    """Index terms, a block of `linear` columns, (n, c), and an `offset`, (n,)."""

    terms: tuple[Term, ...]
    linear: Floats
    offset: Floats
    clusters: Clusters

    def columns(self, *parts: Floats | Columns) -> Columns:
        return Columns.of(self.clusters, *parts)

    def straight_lines(self, terms: Sequence[Term]) -> list[Columns]:
        """Return the columns, (n, 1 + p), that span each term when its curve is a line."""
        ones = np.ones(len(self.offset))
        return [self.columns(ones, term.exposures) * term.multiplier for term in terms]


@dataclass(frozen=True)
class CrossedCovariates:
    """The q linear `columns` that hold a modifier, as G:age does.

    Each is the sum over the L terms of the multiplier times a partner, here age, plus any part that
    is nonlinear in the modifiers. `partners` is (L, n, q).
    """

    columns: Ints
    partners: Floats

    def partners_of(self, curve: int) -> Floats:
        """Return those of one curve's partners that are not zero."""
        own = self.partners[curve]
        return own[:, np.mean(own**2, axis=0) > NOTHING_LEFT]


@dataclass(frozen=True)
class Sample(Predictors):
    """Predictors with their `outcome`, (n,), grouped by subject and in time order.

    `weights`, (n,), have a mean of 1. They divide the working variances. Every sample that is
    derived from one shares its `scramble`.
    """

    outcome: Floats
    structure: type[Correlation]
    family: Family
    scramble: Scramble
    weights: Floats | None = None
    crossed: CrossedCovariates | None = None

    @property
    def effects(self) -> "Sample":
        """The modifiers' terms alone."""
        return replace(self, terms=self.terms[1:], linear=self.linear[:, :0], crossed=None)

    def take(self, selection: Selection) -> "Sample":
        """Return the sample of some subjects."""
        taken = self.repeated(selection.rows, selection.clusters)
        exposures = [term.exposures for term in taken.terms]
        return replace(taken, scramble=Scramble(taken.clusters, taken.outcome, [], exposures))

    def repeated(self, rows: Ints, clusters: Clusters) -> "Sample":
        """Return these rows, laid out as the `clusters` say. The subjects must stay the same."""
        return replace(
            self,
            terms=tuple(term.take(rows) for term in self.terms),
            linear=take_rows(self.linear, rows),
            offset=self.offset[rows],
            clusters=clusters,
            outcome=self.outcome[rows],
            weights=None if self.weights is None else self.weights[rows],
            crossed=self.crossed and replace(self.crossed, partners=self.crossed.partners[:, rows]),
        )

    @cached_property
    def thinned(self) -> Selection:
        """Subjects spread evenly over a large sample, with rows enough for a rough quantile."""
        step = max(len(self.outcome) // _THINNED_ROWS, 1)
        return Selection(self.clusters, np.sort(self.scramble.order[::step]))

    def deviation(self, mean: Floats) -> Floats:
        """Return each row's working standard deviation, apart from the scale."""
        deviation = self.family.deviation(mean)
        return deviation if self.weights is None else deviation / np.sqrt(self.weights)

    @property
    def n_effective(self) -> float:
        """The number of equally weighted subjects that would be as informative (Kish)."""
        if self.weights is None:
            return len(self.clusters)
        weights = self.clusters.mean(self.weights)
        return float(weights.sum() ** 2 / (weights @ weights))

    @property
    def is_large(self) -> bool:
        """Whether the subjects are so many that a subsample will do for a test's variances."""
        return len(self.clusters) > MANY_SUBJECTS

    @property
    def has_neighbours(self) -> bool:
        """Whether the working correlation links any rows, which gives a QIF more moments."""
        return self.structure is not Correlation and bool(self.clusters.sizes[-1] > 1)

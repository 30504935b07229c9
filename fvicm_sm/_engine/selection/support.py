"""How large a spline the data can carry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.polynomials import directions
from fvicm_sm._engine.sample import Sample, Term, commonest
from fvicm_sm._engine.splines import Shape, distinct
from fvicm_sm._typing import Floats

# More distinct rows than any curve has parameters.
_PLENTY = 500


@dataclass(frozen=True)
class Support:
    """Counts that bound the model. Each tuple has one entry for each term.

    `carriers` are the subjects who inform a curve, and `patterns` the distinct rows of its
    exposures, up to plenty. `n_bases` is the number of the QIF's moments for a parameter.
    """

    n_subjects: int
    n_linear: int
    n_bases: int
    n_exposures: tuple[int, ...]
    carriers: tuple[int, ...]
    patterns: tuple[int, ...]

    @classmethod
    def of(cls, sample: Sample) -> "Support":
        clusters = sample.clusters
        terms = sample.terms
        carriers = [
            min(clusters.count(term.multiplier != 0), clusters.count(term.is_unusual))
            for term in terms[1:]
        ]
        multipliers = np.array([term.multiplier for term in terms[1:]])
        # Under indicator modifiers, only the reference group tells the first curve apart.
        is_reference = np.ones(len(sample.outcome), dtype=bool)
        if len(multipliers) > 1 and np.count_nonzero(multipliers, axis=0).max() == 1:
            is_reference = np.count_nonzero(multipliers, axis=0) == 0
        return cls(
            n_subjects=len(clusters),
            n_linear=sample.linear.shape[1],
            n_bases=2 if sample.has_neighbours else 1,
            n_exposures=tuple(term.exposures.shape[1] for term in terms),
            carriers=(clusters.count(is_reference) or len(clusters), *carriers),
            patterns=tuple(map(_count_patterns, terms)),
        )

    def invariant_to_recoding(self, sample: Sample) -> "Support":
        """Count each modifier from its commonest value, which no recoding of it changes."""
        terms = [term.times(1.0 * term.is_unusual) for term in sample.terms[1:]]
        carriers = [sample.clusters.count(term.is_unusual) for term in sample.terms[1:]]
        patterns = (self.patterns[0], *map(_count_patterns, terms))
        return replace(self, carriers=(self.carriers[0], *carriers), patterns=patterns)

    def n_params(self, term: int, shape: Shape) -> int:
        return (self.n_exposures[term] - 1 if shape.degree else 0) + shape.n_coefficients

    def n_total(self, shapes: Sequence[Shape]) -> int:
        return self.n_linear + sum(self.n_params(*pair) for pair in enumerate(shapes))

    def shortfall(self, shapes: Sequence[Shape], per_parameter: int) -> str | None:
        """Say what is lacking when a parameter needs `per_parameter` subjects, if anything."""
        if per_parameter * self.n_total(shapes) >= self.n_subjects:
            return (
                f"the model has {self.n_total(shapes)} parameters and needs more than "
                f"{per_parameter * self.n_total(shapes)} subjects, but there are {self.n_subjects}"
            )
        for term, shape in enumerate(shapes):
            size = self.n_params(term, shape)
            if per_parameter * size >= self.carriers[term]:
                who = "carriers of its modifier" if term else "subjects in the reference group"
                return (
                    f"m{term} has {size} parameters and needs more than {per_parameter * size} "
                    f"{who}, but there are {self.carriers[term]}"
                )
        return None


def count_carriers(clusters: Clusters, column: Floats) -> int:
    """Count the subjects who are not always at zero, or at the commonest value if fewer."""
    return min(clusters.count(column != usual) for usual in {0, commonest(column)})


def _count_patterns(term: Term) -> int:
    """Count the distinct rows of a term's exposures, up to `_PLENTY`."""
    index = (term.exposures @ directions(term.size, 1)[0])[term.multiplier != 0]
    count = len(distinct(index[: 10 * _PLENTY]))  # mostly enough, which spares a long sort
    return _PLENTY if count >= _PLENTY else min(len(distinct(index)), _PLENTY)

"""The guard: a flexible main effect that stands in for m0, so that m1 cannot absorb its misfit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import (
    combine,
    join,
    orthonormal,
    orthonormal_remainder,
    scale_rows,
)
from fvicm_sm._engine.algebra.polynomials import polynomial_within_budget
from fvicm_sm._engine.directions.starts import WITHIN_REACH, cubic_optima
from fvicm_sm._engine.estimation.gee import fit_straight_lines
from fvicm_sm._engine.estimation.modifiers import (
    adjust_modifiers,
    centre_modifiers,
    lines_of_factors,
)
from fvicm_sm._engine.estimation.tiers import Tier, tiers_of
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.splines import CUBIC, Shape, Spline
from fvicm_sm._typing import Floats

# The polynomial needs three subjects a column up to a cubic in five exposures (56 columns), and
# twenty up to one in eight (165). More would cost more time than a fit.
_SUBJECTS_PER_COLUMN = 3
_SMALL_POLYNOMIAL = 60
_SUBJECTS_PER_FURTHER_COLUMN = 20
LARGEST_POLYNOMIAL = 170
# The usual rule for logistic regression.
_EVENTS_PER_COLUMN = 10
# The spline has as many knots as m0 can be given in a small sample, and in a large one.
_SUBJECTS_PER_KNOT = 8
_FEW_KNOTS = 3
_MANY_KNOTS = 8
_MANY_SUBJECTS = 1_000


def polynomial_guard(
    sample: Sample, terms: Sequence[Term], n_subjects: float, most: float
) -> Columns:
    """Return a polynomial in all the terms' exposures, as rich as the subjects can carry."""
    exposures = terms[0].exposures
    root_n = np.sqrt(len(sample.outcome) - 1)
    for term in terms[1:]:
        if not np.array_equal(term.exposures, terms[0].exposures):
            others = orthonormal_remainder(term.exposures, exposures / root_n)
            exposures = join(exposures, root_n * others)
    further = max(n_subjects / _SUBJECTS_PER_FURTHER_COLUMN, _SMALL_POLYNOMIAL)
    budget = min(n_subjects / _SUBJECTS_PER_COLUMN, further, most)
    return Columns.apply(
        sample.clusters, polynomial_within_budget(exposures.shape[1], budget), exposures
    )


def affordable_columns(sample: Sample) -> float:
    """Return the most columns that the guard may have, which is fewer for a rare outcome."""
    return min(sample.family.n_events(sample.outcome) / _EVENTS_PER_COLUMN, LARGEST_POLYNOMIAL)


def flexible_spline(sample: Sample, index: Floats) -> Spline | None:
    """Return a cubic spline of an index, as rich as the subjects can carry, if they carry any."""
    n_subjects = len(sample.clusters)
    room = min(n_subjects / _SUBJECTS_PER_KNOT, affordable_columns(sample)) - 2
    if room < 0:
        return None
    n_knots = int(min(room, _FEW_KNOTS if n_subjects < _MANY_SUBJECTS else _MANY_KNOTS))
    return Spline.place(Shape(CUBIC, n_knots), index, "quantile")


def modifier_guard(sample: Sample, term: Term, others: Sequence[Term] = ()) -> Columns:
    """Return a modifier times a polynomial, with its share of the columns that it can carry.

    The polynomial is in its own exposures, and those of the `others`.
    """
    carriers = sample.clusters.count(term.is_unusual)
    share = 1 / len(sample.terms)
    most = share * affordable_columns(sample)
    polynomial = polynomial_guard(sample, [term, *others], share * carriers, most)
    return (polynomial * term.multiplier).orthonormal()


@dataclass(frozen=True)
class Guard:
    """What a guarded fit shares with the tests. Each part is found when needed.

    `centred` is the `sample` with each modifier centred, and times its one of the `factors`.
    """

    sample: Sample
    centred: Sample
    factors: list[float]

    @classmethod
    def of(cls, sample: Sample) -> "Guard":
        return cls(sample, *centre_modifiers(sample))

    @cached_property
    def tiers(self) -> list[Tier]:
        return tiers_of(self.sample)

    @cached_property
    def covariates(self) -> Floats:
        """The covariates that hold no modifier, and the age of each G:age: (n, c)."""
        sample = self.sample
        if sample.crossed is None:
            return sample.linear
        plain = combine(sample.linear, self.tiers[-1].combinations)
        ones = np.ones(len(plain))
        partners = join(ones, *map(sample.crossed.partners_of, range(len(sample.terms))))
        further = orthonormal_remainder(partners, orthonormal(join(ones, plain)))
        return join(plain, np.sqrt(len(plain)) * further)

    @cached_property
    def lines(self) -> Linearised:
        return fit_straight_lines(self.centred)

    @cached_property
    def basis(self) -> Columns:
        """Spans the covariates, a polynomial in the exposures, and a spline of the main index."""
        sample = self.centred
        main, *modifiers = self.centred.terms
        others = self.lines.with_nuisance(
            main.multiplier, *sample.straight_lines(modifiers), sample.linear
        )
        _, (direction,) = cubic_optima(others, [main], WITHIN_REACH)[0]
        n_subjects = len(sample.clusters)
        most = affordable_columns(sample)
        columns = polynomial_guard(sample, sample.terms, n_subjects, most).beside(self.covariates)
        index = main.exposures @ direction
        if spline := flexible_spline(sample, index):
            columns = columns.beside(Columns.apply(sample.clusters, spline.basis, index))
        return columns.stored_basis()

    @cached_property
    def shared(self) -> dict[tuple[Any, ...], Any]:
        """What a large sample's fit leaves for its summary: its tests, and a stage of lines."""
        return {}

    def for_refit(self, sample: Sample) -> "Guard":
        """Return the guard for another offset or working correlation of the same rows.

        Those barely turn the main index, so a large sample keeps the basis that it has.
        """
        guard = Guard.of(sample)
        if sample.is_large:
            vars(guard)["basis"] = self.basis
        return guard


@dataclass(frozen=True)
class TierGuard:
    """The `whole` model's guard as one `tier` of modifiers has it, given the earlier `offset`."""

    whole: Guard
    tier: Tier
    offset: Floats

    @property
    def factors(self) -> list[float]:
        return [self.whole.factors[curve - 1] for curve in self.tier.curves]

    @cached_property
    def sample(self) -> Sample:
        """The tier's terms and covariates, with the modifiers as they were given."""
        return self.tier.sample(self.whole.sample, self.offset)

    @cached_property
    def centred(self) -> Sample:
        return self._with_modifiers([self.whole.centred.terms[c] for c in self.tier.curves])

    @cached_property
    def instruments(self) -> Sample:
        """The same with each modifier less what predicts it, its own factors included."""
        whole = self.whole.centred
        predictors = self.whole.covariates
        if self._later_terms:
            later = [term.multiplier for term in self._later_terms]
            lines = lines_of_factors(self.centred.terms, self._later_terms)
            predictors = join(predictors, *later, *lines)
        own = replace(whole, terms=(whole.terms[0], *self.centred.terms), linear=predictors)
        return self._with_modifiers(adjust_modifiers(own))

    @cached_property
    def basis(self) -> Columns:
        """An orthonormal basis of the guard, and of one like it for each later modifier."""
        if not self._later_terms:
            return self.whole.basis
        sample = self.whole.centred
        guards = [modifier_guard(sample, term, self.sample.terms) for term in self._later_terms]
        crossed = [combine(sample.linear, tier.combinations) for tier in self._later_tiers]
        further = sample.columns(*guards, orthonormal(join(*crossed)))
        return self.whole.basis.beside(further.beyond(self.whole.basis).stored())

    def extended(self, effects: Predictor) -> Columns:
        """Add the tier's splines, since recoding a modifier moves them to the later curves."""
        splines = self.sample.columns(*effects.bases)
        moved = splines.beside(*(splines * term.multiplier for term in self._later_terms))
        return self.basis.beside(moved.beyond(self.basis).stored())

    @property
    def _later_tiers(self) -> list[Tier]:
        """The tiers of modifiers that are still to be estimated."""
        curves = [tier.curves for tier in self.whole.tiers]
        return self.whole.tiers[curves.index(self.tier.curves) + 1 : -1]

    @property
    def _later_terms(self) -> list[Term]:
        terms = self.whole.centred.terms
        return [terms[curve] for tier in self._later_tiers for curve in tier.curves]

    def _with_modifiers(self, terms: Sequence[Term]) -> Sample:
        """Put these terms' multipliers in the modifiers' place, in the covariates too."""
        linear = self.sample.linear
        crossed = self.whole.sample.crossed
        if crossed:
            change = -crossed.partners[0]
            for curve, term, factor in zip(self.tier.curves, terms, self.factors, strict=True):
                shift = term.multiplier / factor - self.whole.sample.terms[curve].multiplier
                change += scale_rows(crossed.partners[curve], shift)
            linear = linear + combine(change, self.tier.combinations[crossed.columns])
        return replace(self.sample, terms=tuple(terms), linear=linear)

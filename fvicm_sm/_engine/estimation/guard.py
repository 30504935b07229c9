"""The guard: a flexible main effect that stands in for m0, so that m1 cannot absorb its misfit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import join, orthonormal_remainder
from fvicm_sm._engine.algebra.polynomials import richest_polynomial
from fvicm_sm._engine.directions.starts import WITHIN_REACH, cubic_optima
from fvicm_sm._engine.estimation.gee import fit_straight_lines
from fvicm_sm._engine.estimation.modifiers import adjust_modifiers, centre_modifiers
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.splines import CUBIC, Shape, Spline

# The polynomial needs three subjects a column up to a cubic in five exposures (56 columns), and
# twenty up to one in eight (165). More would cost more time than a fit.
_SUBJECTS_PER_COLUMN, _SMALL_POLYNOMIAL = 3, 60
_SUBJECTS_PER_FURTHER_COLUMN, LARGEST_POLYNOMIAL = 20, 170
# The usual rule for logistic regression.
_EVENTS_PER_COLUMN = 10
# The spline has as many knots as m0 can be given in a small sample, and in a large one.
_SUBJECTS_PER_KNOT, _FEW_KNOTS, _MANY_KNOTS, _MANY_SUBJECTS = 8, 3, 8, 1_000


def polynomial_guard(
    sample: Sample, terms: Sequence[Term], n_subjects: float, most: float
) -> Columns:
    """Return a polynomial in all the terms' exposures, as rich as the subjects can carry."""
    exposures, root_n = terms[0].exposures, np.sqrt(len(sample.outcome) - 1)
    for term in terms[1:]:
        if not np.array_equal(term.exposures, terms[0].exposures):
            others = orthonormal_remainder(term.exposures, exposures / root_n)
            exposures = join(exposures, root_n * others)
    further = max(n_subjects / _SUBJECTS_PER_FURTHER_COLUMN, _SMALL_POLYNOMIAL)
    budget = min(n_subjects / _SUBJECTS_PER_COLUMN, further, most)
    return Columns.apply(sample.clusters, richest_polynomial(exposures.shape[1], budget), exposures)


def affordable_columns(sample: Sample) -> float:
    """A fit estimates the guard, and a rare outcome can carry less of it."""
    return min(sample.family.n_events(sample.outcome) / _EVENTS_PER_COLUMN, LARGEST_POLYNOMIAL)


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
    def adjusted(self) -> tuple[Term, ...]:
        """The centred modifiers' terms, less what predicts them."""
        return adjust_modifiers(self.centred)

    @cached_property
    def lines(self) -> Linearised:
        return fit_straight_lines(self.centred)

    @cached_property
    def basis(self) -> Columns:
        """Spans the covariates, a polynomial in the exposures, and a spline of the main index."""
        sample, (main, *modifiers) = self.centred, self.centred.terms
        others = self.lines.given(main.multiplier, *sample.straight_lines(modifiers), sample.linear)
        _, (direction,) = cubic_optima(others, [main], WITHIN_REACH)[0]
        n_subjects, most = len(sample.clusters), affordable_columns(sample)
        columns = polynomial_guard(sample, sample.terms, n_subjects, most).beside(sample.linear)
        if (room := min(n_subjects / _SUBJECTS_PER_KNOT, most) - 2) >= 0:
            n_knots = int(min(room, _FEW_KNOTS if n_subjects < _MANY_SUBJECTS else _MANY_KNOTS))
            index = main.exposures @ direction
            spline = Spline.place(Shape(CUBIC, n_knots), index, "quantile")
            columns = columns.beside(Columns.apply(sample.clusters, spline.basis, index))
        return columns.orthonormal().stored()

    def extended(self, effects: Predictor) -> Columns:
        """Add some curves' splines, of which centring G moves a multiple to the main effect."""
        return self.basis.beside(self.sample.columns(*effects.bases).beyond(self.basis).stored())

    def release(self) -> None:
        """Free the memory of the parts that have been found."""
        for name in ("adjusted", "lines", "basis"):
            vars(self).pop(name, None)

"""The guard: a flexible main effect that stands in for m0, so that m1 cannot absorb its misfit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import (
    combine,
    inverse,
    inverse_root,
    join,
    less_combination,
    long_product,
    orthonormal,
    orthonormal_remainder,
    products,
    scale_rows,
)
from fvicm_sm._engine.algebra.polynomials import richest_polynomial
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.directions.starts import search_loadings
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.modifiers import adjust_modifiers, centre_modifiers
from fvicm_sm._engine.estimation.moments import Weighting, WorkingCovariance
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.splines import Shape, Spline
from fvicm_sm._typing import Floats

_EVENTS_PER_COLUMN = 10


def polynomial_guard(terms: Sequence[Term], n_subjects: float, most: float = 170) -> Floats:
    """Return a polynomial in all the terms' exposures, as rich as the subjects can carry."""
    root_n = np.sqrt(len(terms[0].exposures) - 1)
    exposures = terms[0].exposures / root_n
    for term in terms[1:]:
        if not np.array_equal(term.exposures, terms[0].exposures):
            exposures = join(exposures, orthonormal_remainder(term.exposures, exposures))
    budget = min(n_subjects / 3, max(n_subjects / 20, 60), most)
    return richest_polynomial(root_n * exposures, budget)


def affordable_columns(sample: Sample) -> float:
    """Unlike a score test, a fit estimates the guard, and a rare outcome can carry less of it."""
    return min(sample.family.n_events(sample.outcome) / _EVENTS_PER_COLUMN, 170)


@dataclass(frozen=True)
class Guard:
    """What a `sample`'s guarded fit shares with the score tests. Each part is found when needed."""

    sample: Sample

    @cached_property
    def _centring(self) -> tuple[Sample, list[float]]:
        return centre_modifiers(self.sample)

    @property
    def centred(self) -> Sample:
        """The sample with each modifier centred, and times its one of the `factors`."""
        return self._centring[0]

    @property
    def factors(self) -> list[float]:
        return self._centring[1]

    @cached_property
    def adjusted(self) -> tuple[Term, ...]:
        """The centred modifiers' terms, less what predicts them."""
        return adjust_modifiers(self.centred)

    @cached_property
    def lines(self) -> WorkingProblem:
        return WorkingProblem.from_straight_lines(self.centred)

    @cached_property
    def basis(self) -> Floats:
        """Spans the covariates, a polynomial in the exposures, and a spline of the main index."""
        sample, (main, *modifiers) = self.centred, self.centred.terms
        trends = join(sample.linear, *(term.straight_lines() for term in modifiers))
        only_main = self.lines.on(replace(sample, terms=(main,), linear=trends))
        index = main.exposures @ search_loadings(only_main)[0][0]
        n_subjects, most = len(sample.clusters), affordable_columns(sample)
        columns = [sample.linear, polynomial_guard(sample.terms, n_subjects, most)]
        if (room := min(n_subjects / 8, most)) >= 2:
            n_knots = int(min(room - 2, 3 if n_subjects < 1_000 else 8))
            columns.append(Spline.place(Shape(3, n_knots), index, "quantile").basis(index))
        return orthonormal(join(*columns))


@dataclass(frozen=True)
class GuardedWeighting(Weighting):
    """A GEE's form with the link linearised, and the guard's coefficients profiled out.

    `sample` is Gaussian, with the working response for its outcome and no linear columns.
    `point`, (n,), is where the link was linearised. `guard`, (n, q), is on the residuals'
    scale, `weighed` is the inverse correlation times it, and `precision` inverts their product.
    """

    point: Floats
    correlation: Correlation
    guard: Floats
    weighed: Floats
    precision: Floats

    @classmethod
    def at(cls, sample: Sample, eta: Floats, n_params: int) -> "GuardedWeighting":
        """Linearise at `eta`. The guard is the sample's linear columns."""
        working = WorkingCovariance.at(sample, eta, n_params)
        slope = working.slope(eta)
        linearised = replace(
            sample,
            linear=sample.linear[:, :0],
            outcome=eta + working.residuals(eta) / slope,
            family=Family(),
        )
        guard = scale_rows(sample.linear, slope)
        weighed = working.weigh(guard)
        precision = inverse(long_product(guard.T, weighed))
        return cls(linearised, 1 / slope, eta, working.correlation, guard, weighed, precision)

    def leverage_with(self, predictor: Predictor) -> Floats:
        """Return each row's weight in the fit of the guard and these curves to itself: (n,)."""
        curves = self.remainder(predictor.jacobian(1 / self.deviation))
        basis = combine(curves, inverse_root(products(curves)))
        return self._leverage + np.einsum("nk,nk->n", basis, basis)

    @cached_property
    def _leverage(self) -> Floats:
        own = np.einsum("nq,nq->n", combine(self.guard, self.precision), self.weighed)
        return np.maximum(own, 0)

    def remainder(self, values: Floats) -> Floats:
        """Return what the guard's generalised least-squares fit leaves of `values`."""
        overlap = self.precision @ long_product(self.weighed.T, values)
        return less_combination(values, self.guard, overlap)

    def blind(self, instruments: Floats) -> Floats:
        """Make instruments orthogonal to the guard, so that its coefficients do not move them."""
        overlap = self.precision @ long_product(self.guard.T, instruments)
        return less_combination(instruments, self.weighed, overlap)

    def full_predictor(self, eta: Floats) -> Floats:
        """Add the guard's best fit to the curves' linear predictor."""
        coefficients = self.precision @ (self.residuals(eta) @ self.weighed)
        return eta + self.deviation * (self.guard @ coefficients)

    def root(self, values: Floats) -> Floats:
        return self.correlation.whiten(self.remainder(values))

    def weigh(self, values: Floats) -> Floats:
        return self.correlation.solve(self.remainder(values))

    def gram(self, columns: Floats) -> Floats:
        overlap = long_product(self.weighed.T, columns)
        return self.correlation.gram(columns) - overlap.T @ self.precision @ overlap

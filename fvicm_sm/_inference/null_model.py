"""Fit a model that lacks the tested columns, and prepare its residuals for a score test."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.linalg import join, orthonormal, orthonormal_remainder
from fvicm_sm._engine.newton import minimise
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.weighting import WorkingCovariance
from fvicm_sm._engine.working import WorkingProblem
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class NullModel:
    """Whitened `residuals`, (n,), that are orthogonal to the orthonormal `nuisance`, (n, m)."""

    problem: WorkingProblem
    parameters: Parameters
    nuisance: Floats
    residuals: Floats

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor, guard: Floats) -> "NullModel":
        """Project out the fit's Jacobian, and the `guard` columns of the linear predictor."""
        weighting = WorkingCovariance.of(sample, predictor)
        problem = WorkingProblem.at(weighting, predictor.eta)
        nuisance = orthonormal(problem.transform(join(predictor.jacobian(), guard)))
        nuisance = np.ascontiguousarray(nuisance)  # for `Clusters.cross`
        residuals = weighting.root(weighting.residuals(predictor.eta))
        residuals = residuals - nuisance @ (residuals @ nuisance)
        return cls(problem, predictor.parameters, nuisance, residuals)

    @property
    def sample(self) -> Sample:
        return self.problem.weighting.sample

    def centred(self, term: Term) -> Term:
        """Centre a modifier under the fit's weights, so that misfit of m0 does not leak in."""
        mean = np.average(term.multiplier, weights=self.problem.slope**2)
        return Term(term.exposures, term.multiplier - mean)

    def new_part(self, columns: Floats) -> Floats:
        """Return an orthonormal basis of what whitened `columns` add to the nuisance."""
        return orthonormal_remainder(self.problem.transform(columns), self.nuisance)


def fit_without(
    sample: Sample, fit: Fit, removed: Collection[int], linear: Floats, guard: Floats
) -> NullModel:
    """Refit by GEE with some terms `removed`, and `linear` as all the linear columns."""
    kept = [number for number in range(len(sample.terms)) if number not in removed]
    reduced = replace(sample, terms=tuple(sample.terms[number] for number in kept), linear=linear)
    eta = Predictor(sample, fit.parameters).eta
    start = WorkingProblem.at(WorkingCovariance.at(reduced, eta, 0), eta).fit_curves(
        [fit.parameters.curves[number].loadings for number in kept],
        [fit.shapes[number] for number in kept],
        fit.options.knot_placement,
    )
    # Projecting out the Jacobian takes the last step, so the fit need not be exact.
    penalty = tuple(fit.penalty[number] for number in kept)
    solution = minimise(start, partial(WorkingCovariance.of, reduced), penalty, 50, 1e-4)
    return NullModel.of(reduced, solution.predictor, guard)


def bounded(standardised: Floats) -> Floats:
    """Hold values within two standard deviations, before they enter tested columns.

    Any function of the exposures gives a valid test, but powers of an outlier let a few
    rows, where the null model fits worst, decide it.
    """
    return np.clip(standardised, -2, 2)

"""Fit a variant whose effect is too large for one step from the model without it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fvicm_sm._engine.algebra.linalg import join, orthonormal, scale_rows
from fvicm_sm._engine.estimation.guard import affordable_columns, polynomial_guard
from fvicm_sm._engine.estimation.newton import Solution, minimise
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Term
from fvicm_sm._scan.screen.baseline import Baseline, adjusted
from fvicm_sm._typing import Bools, Floats

# In SDs of the outcome. Under the identity link one step is exact, and only the residuals are off.
_LARGE_IN_SDS = 0.15
_LARGE_ON_LINK = 0.05


@dataclass(frozen=True)
class LargeEffects:
    """GEEs that add a variant to the `baseline`. `term` holds the exposures that it multiplies."""

    baseline: Baseline
    term: Term

    def is_large(self, coefficients: Floats) -> Bools:
        """Judge an allele's effect, (V, j) on the first estimated columns, over the rows."""
        size = np.linalg.norm(coefficients, axis=1) * abs(self.baseline.lines[0, 0])
        is_identity = self.baseline.sample.family.is_identity
        return size > (_LARGE_IN_SDS if is_identity else _LARGE_ON_LINK)

    @cached_property
    def _nuisance(self) -> Floats:
        sample = self.baseline.sample
        terms = [self.term, *sample.terms]
        guard = polynomial_guard(sample, terms, len(sample.clusters), affordable_columns(sample))
        jacobian = Predictor(sample, self.baseline.parameters).jacobian()
        return orthonormal(jacobian.beside(guard).array())

    def _fit(self, genotype: Floats, n_columns: int) -> tuple[Solution, Floats]:
        """Return the fit with the genotype times the first estimated columns, and those."""
        sample = self.baseline.sample
        added = scale_rows(self.baseline.lines[:, :n_columns], sample.clusters.expand(genotype))
        linear = join(added, self._nuisance)
        flat = replace(sample, terms=(), linear=linear, offset=self.baseline.problem.eta)
        start = Predictor(flat, Parameters((), np.zeros(linear.shape[1])))
        return minimise(
            start, partial(Linearised.of, flat), penalty=(), maxiter=25, tolerance=1e-4
        ), added

    def scores_after_refit(self, genotype: Floats) -> Floats:
        """Return the tested columns' scores, (N, c), once the adjusted effects are fitted."""
        baseline = self.baseline
        problem = self.baseline.problem
        solution, _ = self._fit(genotype, baseline.alternatives.adjusted.shape[1])
        residuals = problem.whiten(problem.residuals(solution.predictor.eta))
        scores = baseline.sample.clusters.sum(scale_rows(baseline.tested.basis, residuals))
        return adjusted(scores, baseline.background)

    def estimate(self, genotype: Floats) -> tuple[Floats, Floats, Floats] | None:
        """Return coefficients, their information and the subjects' scores. None if infinite."""
        solution, added = self._fit(genotype, self.baseline.lines.shape[1])
        working = solution.working
        eta = solution.predictor.eta
        coefficients = solution.predictor.parameters.slopes[: added.shape[1]]
        is_identity = working.sample.family.is_identity
        if not solution.converged or _is_separated(is_identity, added @ coefficients):
            return None
        columns = replace(working, eta=eta).with_nuisance(self._nuisance).project(added.T).T
        residuals = working.whiten(working.residuals(eta))
        scores = working.sample.clusters.sum(scale_rows(columns, residuals))
        return coefficients, columns.T @ columns, scores


def _is_separated(is_identity: bool, effects: Floats) -> bool:
    """Tell whether the fit only stopped because some carriers' means had all but vanished."""
    return not is_identity and bool(np.quantile(np.abs(effects), 0.999) > 10)

"""Fit a variant whose effect is too large for one step from the model without it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fvicm_sm._engine.algebra.linalg import combine, join, orthonormal, scale_rows
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.guard import affordable_columns, polynomial_guard
from fvicm_sm._engine.estimation.moments import WorkingCovariance
from fvicm_sm._engine.estimation.newton import Solution, minimise
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Term
from fvicm_sm._scan.screen.baseline import Baseline, adjusted
from fvicm_sm._typing import Bools, Floats

# In SDs of the outcome, where one step is exact and only the residuals are too large, and
# otherwise on the link's scale.
_LARGE = {True: 0.15, False: 0.05}


@dataclass(frozen=True)
class LargeEffects:
    """GEEs that add a variant to the `baseline`. `term` holds the exposures that it multiplies."""

    baseline: Baseline
    term: Term

    def is_large(self, coefficients: Floats) -> Bools:
        """Judge an allele's effect, (V, j) on the first estimated columns, over the rows."""
        size = np.linalg.norm(coefficients, axis=1) * abs(self.baseline.lines[0, 0])
        return size > _LARGE[self.baseline.sample.family.is_identity]

    @cached_property
    def _nuisance(self) -> Floats:
        sample = self.baseline.sample
        terms = [self.term, *sample.terms]
        guard = polynomial_guard(terms, len(sample.clusters), affordable_columns(sample))
        return orthonormal(join(Predictor(sample, self.baseline.parameters).jacobian(), guard))

    def _fit(self, genotype: Floats, n_columns: int) -> tuple[Solution, Floats]:
        """Return the fit with the genotype times the first estimated columns, and those."""
        sample = self.baseline.sample
        added = scale_rows(self.baseline.lines[:, :n_columns], sample.clusters.expand(genotype))
        linear = join(added, self._nuisance)
        flat = replace(sample, terms=(), linear=linear, offset=self.baseline.problem.eta)
        start = Parameters((), np.zeros(linear.shape[1]))
        return minimise(
            Predictor(flat, start), partial(WorkingCovariance.of, flat), 0.0, 25, 1e-4
        ), added

    def scores_given_main(self, genotype: Floats) -> Floats:
        """Return the tested columns' scores, (N, c), once the variant's main effect is fitted."""
        baseline, weighting = self.baseline, self.baseline.problem.weighting
        residuals = weighting.root(weighting.residuals(self._fit(genotype, 1)[0].predictor.eta))
        scores = baseline.sample.clusters.sum(scale_rows(baseline.tested.basis, residuals))
        return adjusted(scores, baseline.background)

    def estimate(self, genotype: Floats) -> tuple[Floats, Floats, Floats] | None:
        """Return coefficients, their information and the subjects' scores. None if infinite."""
        solution, added = self._fit(genotype, self.baseline.lines.shape[1])
        sample, eta = solution.weighting.sample, solution.predictor.eta
        coefficients = solution.predictor.parameters.slopes[: added.shape[1]]
        if not solution.converged or _is_separated(sample.family.is_identity, added @ coefficients):
            return None
        problem = WorkingProblem.at(solution.weighting, eta)
        nuisance, columns = orthonormal(problem.transform(self._nuisance)), problem.transform(added)
        columns = columns - combine(nuisance, nuisance.T @ columns)
        residuals = solution.weighting.root(solution.weighting.residuals(eta))
        scores = sample.clusters.sum(scale_rows(columns, residuals))
        return coefficients, columns.T @ columns, scores


def _is_separated(is_identity: bool, effects: Floats) -> bool:
    """Tell whether the fit only stopped because some carriers' means had all but vanished."""
    return not is_identity and bool(np.quantile(np.abs(effects), 0.999) > 10)

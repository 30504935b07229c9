"""Fit a model that lacks the tested columns, and find the subjects' scores under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fvicm_sm._engine.algebra.linalg import combine, join, long_product, orthonormal, scale_rows
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.moments import WorkingCovariance
from fvicm_sm._engine.estimation.newton import minimise
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._typing import Floats

# In squared standard errors. Projecting out the Jacobian takes the last step.
_NEAR_ENOUGH = 1.0
# Taylor's coefficients of (1 - h)^(-1/2). Unlike the function, they stay finite at h = 1.
_INVERSE_ROOT = (1 / 2, 3 / 8, 5 / 16)


@dataclass(frozen=True)
class NullModel:
    """Whitened `residuals`, (n,), that are orthogonal to the orthonormal `nuisance`, (n, m)."""

    problem: WorkingProblem
    parameters: Parameters
    nuisance: Floats
    residuals: Floats

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor, *guard: Floats) -> "NullModel":
        """Project out the fit's Jacobian, and any `guard` columns of the linear predictor."""
        weighting = WorkingCovariance.of(sample, predictor)
        problem = WorkingProblem.at(weighting, predictor.eta)
        nuisance = orthonormal(problem.transform(join(predictor.jacobian(), *guard)))
        residuals = weighting.root(weighting.residuals(predictor.eta))
        residuals = residuals - nuisance @ (residuals @ nuisance)
        return cls(problem, predictor.parameters, nuisance, residuals)

    @classmethod
    def fit(cls, start: WorkingProblem, columns: Floats) -> "NullModel":
        """Fit the GEE that has only these linear `columns`."""
        sample = replace(start.weighting.sample, terms=(), linear=columns)
        predictor = start.on(sample).fit_curves([], [], "quantile")
        if not sample.family.is_identity:
            reweigh = partial(WorkingCovariance.of, sample)
            predictor = minimise(predictor, reweigh, 0.0, 50, _NEAR_ENOUGH).predictor
        return cls.of(sample, predictor)

    @property
    def sample(self) -> Sample:
        return self.problem.weighting.sample

    def centred(self, modifier: Floats, others: Sequence[Floats] = ()) -> Floats:
        """Centre a modifier on the `others`, so that no other curve's misfit leaks in."""
        slope = self.problem.slope
        basis = orthonormal(scale_rows(join(np.ones(len(slope)), *others), slope))
        return modifier - basis @ ((slope * modifier) @ basis) / slope

    def unshrunk(self) -> "NullModel":
        """Undo the fit's shrinkage of each subject's residuals: (I - H_i)^(-1/2) r_i.

        H_i is its block of the hat matrix (Bell and McCaffrey 2002).
        """
        clusters, total, power = self.sample.clusters, self.residuals, self.residuals
        for coefficient in _INVERSE_ROOT:
            scores = clusters.sum(scale_rows(self.nuisance, power))
            power = np.einsum("nm,nm->n", self.nuisance, clusters.expand(scores))
            total = total + coefficient * power
        return replace(self, residuals=total)

    def totals(self, columns: Floats) -> Floats:
        """Return the score of each of the linear predictor's columns: (n, T) to (T,)."""
        return self._row_scores @ columns

    def scores(self, columns: Floats) -> Floats:
        """Return each subject's score for what the columns add to the nuisance: (n, T) to (N, T).

        With C the whitened columns and Q the nuisance, that is C_i' r_i - (Q'C)' Q_i' r_i. It is
        zero for a column that adds nothing.
        """
        whole = self.sample.clusters.sum(scale_rows(columns, self._row_scores))
        overlap = long_product(self._unwhitened_nuisance.T, columns)
        scores = whole - combine(self._nuisance_scores, overlap)
        before, after = (np.einsum("it,it->t", each, each) for each in (whole, scores))
        scores[:, after <= 1e-12 * before] = 0
        return scores

    def information(self, columns: Floats) -> Floats:
        """Return the variance of those scores under the working model: (t, D, n) to (D, t, t)."""
        whitened = self.problem.transform(columns.reshape(-1, columns.shape[2]).T).T
        added = (whitened - whitened @ self.nuisance @ self.nuisance.T).reshape(columns.shape)
        return added.transpose(1, 0, 2) @ added.transpose(1, 2, 0)

    def _unwhitened(self, values: Floats) -> Floats:
        """Apply the transpose of `problem.transform`, which spares whitening the many columns."""
        weighting = self.problem.weighting
        assert isinstance(weighting, WorkingCovariance)
        return scale_rows(weighting.correlation.whiten_transposed(values), self.problem.slope)

    @cached_property
    def _row_scores(self) -> Floats:
        return self._unwhitened(self.residuals)

    @cached_property
    def _unwhitened_nuisance(self) -> Floats:
        return self._unwhitened(self.nuisance)

    @cached_property
    def _nuisance_scores(self) -> Floats:
        return self.sample.clusters.sum(scale_rows(self.nuisance, self.residuals))

"""Covariance matrices of the free parameters, from each subject's pull on the estimate."""

from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.clusters import Clusters
from fvicm_sm._engine.guard import GuardedWeighting
from fvicm_sm._engine.linalg import combine, inverse, join, long_product, scale_rows
from fvicm_sm._engine.newton import Expansion, ridge
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.stage import Estimate
from fvicm_sm._engine.weighting import Moments
from fvicm_sm._typing import Floats

_CHUNK_ELEMENTS = 4_000_000


@dataclass(frozen=True)
class Influence:
    """Each subject's `pulls` on the estimate, (N, k), and `leverage` on its own fit, (N,)."""

    pulls: Floats
    leverage: Floats


@dataclass(frozen=True)
class Linearisation:
    """An estimate as a linear function of its `residuals`, (n,).

    `jacobian` and `influence`, each residual's effect on the estimate, are (n, k). Under a
    guard they have the guard's columns too, after the estimate's own.
    """

    estimate: Estimate
    jacobian: Floats
    influence: Floats
    residuals: Floats

    @classmethod
    def of(cls, estimate: Estimate) -> "Linearisation":
        predictor, weighting = estimate.solution.predictor, estimate.solution.weighting
        jacobian = predictor.jacobian(weighting.slope(predictor.eta))
        weighed, residuals = weighting.weigh(jacobian), weighting.residuals(predictor.eta)
        shrinkage = ridge(weighting.sample, predictor.parameters, estimate.penalty)
        information = long_product(jacobian.T, weighed)
        influence = combine(weighed, inverse(information + np.diag(shrinkage)))
        if isinstance(working := estimate.working, GuardedWeighting):
            jacobian = join(working.remainder(jacobian), working.guard)
            influence = join(influence, combine(working.weighed, working.precision))
            residuals = working.remainder(residuals)
        return cls(estimate, jacobian, influence, residuals)

    @property
    def leverage(self) -> Floats:
        """The trace of each subject's block of the hat matrix, without the guard's part: (N,)."""
        own, clusters = len(self.estimate.parameters.vector), self.estimate.working.sample.clusters
        return clusters.sum(np.einsum("nk,nk->n", self.jacobian[:, :own], self.influence[:, :own]))

    def pulls(self, options: Options) -> Floats:
        """Return each subject's effect on the estimate, (N, k). Their squares sum to a sandwich.

        By default they are corrected for leverage and, in a QIF, for estimating C.
        """
        weighting, size = self.estimate.solution.weighting, len(self.estimate.parameters.vector)
        clusters, influence = weighting.sample.clusters, self.influence[:, :size]
        if options.cov_type == "asymptotic":
            return clusters.sum(scale_rows(influence, self.residuals))
        pulls = self._left_out(clusters)
        if not isinstance(weighting, Moments):
            return pulls[:, :size]

        # Windmeijer: F = sum of P G_i (g_i' v) + P g_i (v' G_i), with v = C^-1 g.
        weighed = weighting.weigh(self.residuals)
        alignment = clusters.expand(clusters.sum(weighed * self.residuals))
        feedback = long_product(scale_rows(influence, alignment).T, self.jacobian)
        scores = clusters.sum(scale_rows(influence, self.residuals))
        feedback += scores.T @ clusters.sum(scale_rows(self.jacobian, weighed))
        # The guard's error moves C too, but C does not move the guard.
        own = feedback[:, :size]
        if options.method == "iterated":
            return pulls[:, :size] + pulls @ np.linalg.solve(np.eye(size) - own, feedback).T
        # Two steps do not reach the fixed point, and the inverse explodes where there is none.
        return pulls[:, :size] + pulls @ (feedback + own @ feedback).T

    def _left_out(self, clusters: Clusters) -> Floats:
        """Return Mancl and DeRouen's (I - P G_i)^-1 P g_i for each subject: (N, columns)."""
        width, pulls = self.jacobian.shape[1], []
        for rows, chunk in clusters.chunks(max(_CHUNK_ELEMENTS // width**2, 1)):
            for subjects, block, size in chunk.blocks:
                shape = (subjects.stop - subjects.start, size, -1)
                jacobian, influence, residuals = (
                    each[rows][block].reshape(shape)
                    for each in (self.jacobian, self.influence, self.residuals)
                )
                influence = influence.transpose(0, 2, 1)
                # The same vector comes from a system in the rows or in the parameters.
                if size < width:
                    pulls.append(influence @ _deleverage(jacobian @ influence, residuals))
                else:
                    pulls.append(_deleverage(influence @ jacobian, influence @ residuals))
        return np.concatenate(pulls)[..., 0]


def _deleverage(leverage: Floats, values: Floats) -> Floats:
    # The margin keeps the matrix regular when one subject alone fixes a parameter.
    return np.linalg.solve((1 + 1e-9) * np.eye(leverage.shape[1]) - leverage, values)


def joint_covariance(estimate: Estimate, options: Options) -> tuple[Floats, Influence]:
    """Return the sandwich, or for an "asymptotic" QIF Theorem 2's (G' C^-1 G)^-1."""
    predictor, weighting = estimate.solution.predictor, estimate.solution.weighting
    linearised = Linearisation.of(estimate)
    influence = Influence(linearised.pulls(options), linearised.leverage)
    if options.cov_type == "asymptotic" and isinstance(weighting, Moments):
        information = Expansion.of(predictor, Moments.of(weighting.sample, predictor)).information
        # The theorem ignores the penalty. A trace of it identifies knots that the data do not.
        trace = 1e-9 * ridge(weighting.sample, predictor.parameters, estimate.penalty)
        return inverse(information + np.diag(trace)), influence
    return influence.pulls.T @ influence.pulls, influence

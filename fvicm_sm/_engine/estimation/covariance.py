"""Covariance matrices of the free parameters, from each subject's pull on the estimate."""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import (
    combine,
    inverse,
    join,
    less_combination,
    long_product,
    scale_rows,
)
from fvicm_sm._engine.estimation.guard import GuardedWeighting
from fvicm_sm._engine.estimation.moments import Moments, WorkingCovariance
from fvicm_sm._engine.estimation.newton import Expansion, ridge
from fvicm_sm._engine.estimation.squares import WiderModel, square_directions, squares
from fvicm_sm._engine.estimation.stage import Estimate
from fvicm_sm._engine.options import Options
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
    guard they have the guard's columns too, after the `size` that are the estimate's own.
    """

    estimate: Estimate
    size: int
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
        return cls(estimate, len(shrinkage), jacobian, influence, residuals)

    def on_residuals_scale(self, columns: Floats) -> Floats:
        solution = self.estimate.solution
        return scale_rows(columns, solution.weighting.slope(solution.predictor.eta))

    def shifted(self, offset: Floats) -> tuple["Linearisation", Floats]:
        """Take an `offset`, (n,), from the residuals. Return the estimate's step too."""
        step = -offset @ self.influence
        residuals = self.residuals - offset - self.jacobian @ step
        return replace(self, residuals=residuals), step[: self.size]

    def widened(self, columns: Floats, instruments: Floats) -> tuple["Linearisation", Floats]:
        """Estimate q more `columns` of the linear predictor too. Return the step, (size + q,).

        With Z the columns, P the influence and J the Jacobian, the estimate took up B = P'Z of
        them. Their coefficients d come from the rest, Z - J B, and the estimate moves by -B d.
        """
        working, size = self.estimate.working, self.size
        assert isinstance(working, WorkingCovariance | GuardedWeighting)
        if not columns.size:
            return self, np.zeros(size)
        columns, instruments = map(self.on_residuals_scale, (columns, instruments))
        taken_up = self.influence.T @ columns
        rest = less_combination(columns, self.jacobian, taken_up)
        values, vectors = np.linalg.eigh(rest.T @ rest)
        independent = vectors[:, values > 1e-10 * np.sum(columns**2)]

        weighed = working.correlation.solve(instruments) @ independent
        weighed = less_combination(weighed, self.influence, self.jacobian.T @ weighed)
        own = weighed @ np.linalg.pinv(independent.T @ rest.T @ weighed) @ independent.T
        others, coefficients = (
            less_combination(self.influence, own, taken_up.T),
            self.residuals @ own,
        )
        wider = Linearisation(
            self.estimate,
            size + len(coefficients),
            join(self.jacobian[:, :size], columns, self.jacobian[:, size:]),
            join(others[:, :size], own, others[:, size:]),
            self.residuals - rest @ coefficients,
        )
        return wider, np.concatenate([-taken_up[:size] @ coefficients, coefficients])

    @property
    def leverage(self) -> Floats:
        """The trace of each subject's block of the hat matrix, without the guard's part: (N,)."""
        own, clusters = self.size, self.estimate.working.sample.clusters
        return clusters.sum(np.einsum("nk,nk->n", self.jacobian[:, :own], self.influence[:, :own]))

    def pulls(self, options: Options) -> Floats:
        """Return each subject's effect on the estimate, (N, k). Their squares sum to a sandwich.

        By default they are corrected for leverage and, in a QIF, for estimating C.
        """
        weighting, size = self.estimate.solution.weighting, self.size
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


@dataclass(frozen=True)
class Uncertainty:
    """An estimate's `covariance`, the subjects' `influence`, and the `wider` model of any lines."""

    covariance: Floats
    influence: Influence
    wider: WiderModel | None


def joint_uncertainty(estimate: Estimate, options: Options) -> Uncertainty:
    """Take the sandwich, or for an "asymptotic" QIF Theorem 2's (G' C^-1 G)^-1."""
    predictor, weighting = estimate.solution.predictor, estimate.solution.weighting
    linearised, terms = Linearisation.of(estimate), weighting.sample.terms
    influence = Influence(linearised.pulls(options), linearised.leverage)
    covariance: Floats = influence.pulls.T @ influence.pulls
    wider = None
    if options.cov_type == "asymptotic" and isinstance(weighting, Moments):
        information = Expansion.of(predictor, Moments.of(weighting.sample, predictor)).information
        # The theorem ignores the penalty. A trace of it identifies knots that the data do not.
        trace = 1e-9 * ridge(weighting.sample, predictor.parameters, estimate.penalty)
        covariance = inverse(information + np.diag(trace))
    directions = square_directions(terms, predictor.parameters, options)
    if (columns := squares(terms, directions)).size:
        widened, step = linearised.widened(columns, columns)
        pulls = widened.pulls(options)
        wider = WiderModel(directions, step, pulls.T @ pulls)
    return Uncertainty(covariance, influence, wider)

"""Statistics at restricted fits, with variances that are sums over subjects."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from fvicm_sm._inference.loadings.climb import Landscape, Points
from fvicm_sm._inference.loadings.gains import batches, fit_splines, ridged
from fvicm_sm._inference.loadings.problem import IndexProblem
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Linearised:
    """B fits: their `residuals`, (B, n), and an orthonormal `basis`, (B, k, n), of each Jacobian.

    The response's products with the basis times `effects`, (B, k, p), move the loadings.
    `normals`, (B, p, p), are the engine's directions in which each loading rises fastest.
    """

    problem: IndexProblem
    residuals: Floats
    basis: Floats
    effects: Floats
    normals: Floats

    @classmethod
    def at(cls, problem: IndexProblem, landscape: Landscape, loadings: Floats) -> "Linearised":
        directions, size = landscape.directions(loadings), loadings.shape[1]
        columns, residuals, slopes = fit_splines(problem, directions @ problem.exposures.T)
        tangents = np.linalg.svd(directions[:, None])[2][:, 1:]
        turning = problem.transform(tangents @ problem.exposures.T * slopes[:, None])
        jacobian = np.concatenate([turning, columns], axis=1)
        root = np.linalg.inv(np.linalg.cholesky(ridged(jacobian @ jacobian.swapaxes(1, 2))))
        stretch = np.linalg.norm(directions @ landscape.rotation.T, axis=1)[:, None, None]
        moves = tangents @ landscape.rotation.T / stretch
        moves -= moves @ loadings[:, :, None] * loadings[:, None]
        effects, normals = root[:, :, : size - 1] @ moves, moves.swapaxes(1, 2) @ tangents
        return cls(problem, residuals, root @ jacobian, effects, normals)

    def without(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Split each basis into the unit column with these coordinates, and the rest."""
        column = (coordinates[:, None] @ self.basis)[:, 0]
        return column, self.basis - coordinates[:, :, None] * column[:, None]

    def variance(self, columns: Floats, residuals: Floats, fitted: Floats, power: int) -> Floats:
        """Return the variance of each column's score, where `fitted` spans what residuals lack.

        Each subject's square is divided by this `power` of one less its leverage on the score.
        """
        problem, tiny = self.problem, 1e-300
        scores = problem.by_subject(columns * residuals)
        overlap = problem.clusters.cross(columns.T, problem.nuisance)
        lost = np.einsum("nbq,nbq->bn", overlap, overlap)
        lost += np.sum(problem.by_subject(fitted * columns[:, None]) ** 2, axis=1)
        leverage = lost / (problem.by_subject(columns**2) + tiny)
        scores /= np.maximum(1 - leverage, 1e-3) ** (power / 2)
        if problem.inherited is not None:
            scores -= columns @ problem.inherited.jacobian @ problem.inherited.pulls.T
        return np.einsum("bn,bn->b", scores, scores) + tiny

    def z(self, columns: Floats, fitted: Floats) -> tuple[Floats, Floats]:
        """Test `columns`, with `fitted` as nuisance. Return z, and the score's SD."""
        columns, residuals = (
            each - ((fitted @ each[..., None]).swapaxes(1, 2) @ fitted)[:, 0]
            for each in (columns, self.residuals)
        )
        deviation = np.sqrt(self.variance(columns, residuals, fitted, 1))
        return np.einsum("bn,bn->b", columns, residuals) / deviation, deviation

    @property
    def signal(self) -> float:
        """How much better this one fit is than a flat curve."""
        return float(self.advantage(self.problem.response[None])[0])

    def advantage(self, others: Floats) -> Floats:
        """Return how much better this one fit is than those with the residuals `others`, (B, n).

        It is the fall in the sum of squares, reduced where few or noisy subjects make it.
        """
        gaps = others - self.residuals
        fall = np.einsum("bn,bn->b", gaps, others + self.residuals)
        excess = self.variance(gaps, self.residuals, self.basis, 2) / (
            np.sum(gaps**2, axis=1) + 1e-12
        )
        return np.maximum(fall, 0) / np.maximum(excess, 1)


def restricted_statistics(
    problem: IndexProblem, landscape: Landscape, points: Points, best: Linearised
) -> Floats:
    """Return, for each point, the columns of `Restricted` after its first, and then an SE."""
    count, size = points.loadings.shape
    table = np.zeros((count, 6))
    # No bend can pull z further than a test of the whole direction would allow for.
    most_bias = stats.chi.median(size - 1) - stats.chi.median(1)
    for some in batches(count, (problem.n_columns + size) * len(problem.response)):
        part = points.take(some)
        fits, rows = Linearised.at(problem, landscape, part.loadings), np.arange(len(part.held))
        effect = fits.effects[rows, :, part.held]
        model_se = np.linalg.norm(effect, axis=1) + 1e-300
        tested = effect / model_se[:, None]
        column, rest = fits.without(tested)
        z, deviation = fits.z(column, rest)
        line = problem.transform(fits.normals[rows, part.held] @ problem.exposures.T)

        # The restriction is a cone, and noise in the other loadings pulls towards its outside.
        others = fits.effects - tested[:, :, None] * (tested[:, None] @ fits.effects)
        bias = part.loadings[rows, part.held] * np.sum(others**2, axis=(1, 2)) / model_se
        bias = np.clip(bias * deviation, -most_bias, most_bias)
        deficit, straight = best.advantage(fits.residuals), fits.z(line, rest)[0]
        columns = (z, bias, straight, np.maximum(part.gains, 0), deficit)
        table[some] = np.column_stack([*columns, deviation * model_se])
    return table

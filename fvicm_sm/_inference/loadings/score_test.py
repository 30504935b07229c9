"""The restricted score test of "loading j is c", with variances that are sums over subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import TINY, ridged, row_dots, unit
from fvicm_sm._engine.directions.bound import NOISE_LEVEL, search_pvalue
from fvicm_sm._engine.directions.reduction import SplineReduction
from fvicm_sm._fitted.findings import Profile, between_nodes
from fvicm_sm._typing import Floats, Ints

# The most of alpha that the two lesser tests get. Any shares give a valid test.
_DEFICIT_SHARE = 0.1
_STRAIGHT_SHARE = 0.4


@dataclass(frozen=True)
class Restricted:
    """Fits with loadings number `held` at some `values`. Each field is (m,).

    `z` is the score statistic, which the restriction's bend can lower by as much as `bias`.
    `straight` tests a straight line in the same direction. `reduction` is the chi-squared by which
    a fit beats a flat curve, and `deficit` the root of that by which the best fit beats it.
    """

    held: Ints
    values: Floats
    z: Floats
    bias: Floats
    straight: Floats
    reduction: Floats
    deficit: Floats

    @classmethod
    def joined(cls, parts: Sequence["Restricted"]) -> "Restricted":
        fields = [vars(each) for each in parts]
        return cls(**{name: np.concatenate([each[name] for each in fields]) for name in fields[0]})

    def pvalues(self, n_exposures: int, n_columns: int) -> Floats:
        """Return each value's p-value, from three tests that share alpha (Bonferroni).

        The score is zero at the worst direction too, which the deficit rejects. It has no power if
        the restricted curve is only noise, as when one exposure is the whole index, so the straight
        line is tested. But that also rejects any misfit of a clear curve. So once the curve's
        p-value P is under 5%, the line's share shrinks as sqrt(P / 5%), and goes back to the score.
        """
        corrected = self.z + self.bias
        z = np.where(self.z * corrected > 0, np.minimum(np.abs(self.z), np.abs(corrected)), 0)
        score, line = 2 * special.ndtr([-z, np.abs(self.bias) - np.abs(self.straight)])
        as_noise = search_pvalue(self.reduction, n_exposures - 1, n_columns) / NOISE_LEVEL
        share = _STRAIGHT_SHARE * np.sqrt(np.clip(as_noise, TINY, 1))
        deficit = search_pvalue(self.deficit**2, n_exposures, n_columns)
        tests = [score / (1 - _DEFICIT_SHARE - share), line / share, deficit / _DEFICIT_SHARE]
        return np.minimum(np.min(tests, axis=0), 1)

    def profile(self, held: int, limits: Floats, n_exposures: int, n_columns: int) -> Profile:
        """Interpolate one loading's statistics between its values, and out to its two `limits`."""
        own = {name: column[self.held == held] for name, column in vars(self).items()}
        dense = replace(self, **between_nodes(limits, **own))
        return Profile.of(dense.values, dense.pvalues(n_exposures, n_columns))


@dataclass(frozen=True)
class DirectionFits:
    """A `problem`'s fits in B directions: `residuals`, (B, n), and reported `loadings`, (B, p).

    `basis`, (B, k, n), is an orthonormal one of each Jacobian. The errors' products with it times
    `effects`, (B, k, p), move the loadings. `normals`, (B, p, p), are the directions in which each
    loading rises fastest.
    """

    problem: SplineReduction
    residuals: Floats
    loadings: Floats
    basis: Floats
    effects: Floats
    normals: Floats

    @classmethod
    def along(
        cls, problem: SplineReduction, rotation: Floats, directions: Floats
    ) -> "DirectionFits":
        columns, residuals, slopes = problem.fit(directions)
        tangents = np.linalg.svd(directions[:, None])[2][:, 1:]
        turning = problem.model.project(tangents @ problem.term.exposures.T * slopes[:, None])
        jacobian = np.concatenate([turning, columns], axis=1)
        root = np.linalg.inv(np.linalg.cholesky(ridged(jacobian @ jacobian.swapaxes(1, 2))))
        # The loadings are l = R b / |R b|, so a turn t moves them by (I - l l') R t / |R b|.
        unnormalised = directions @ rotation.T
        loadings = unit(unnormalised)
        moves = tangents @ rotation.T / row_dots(unnormalised, loadings)[:, None, None]
        moves -= moves @ loadings[:, :, None] * loadings[:, None]
        effects = root[:, :, : tangents.shape[1]] @ moves
        normals = moves.swapaxes(1, 2) @ tangents
        return cls(
            problem=problem,
            residuals=residuals,
            loadings=loadings,
            basis=root @ jacobian,
            effects=effects,
            normals=normals,
        )

    def standard_errors(self) -> Floats:
        """Return the standard errors, (p,), of a single fit's loadings."""
        columns = self.effects[0].T @ self.basis[0]
        return np.sqrt(self.problem.model.variance(columns, self.residuals, self.basis, 1))

    @property
    def signal(self) -> float:
        """How much better this one fit is than a flat curve."""
        return float(self.advantage(self.problem.model.errors[None])[0])

    def advantage(self, others: Floats) -> Floats:
        """Return how much better this one fit is than those with the residuals `others`, (B, n).

        It is the decrease in the sum of squares, divided by the design effect (the sandwich
        variance over the model's) if that is above 1. So a few noisy subjects cannot make it.
        """
        gaps = others - self.residuals
        variance = self.problem.model.variance(gaps, self.residuals, self.basis, 2)
        ratio = variance / (row_dots(gaps, gaps) + TINY)
        return np.maximum(row_dots(gaps, others + self.residuals), 0) / np.maximum(ratio, 1)

    def test(self, held: Ints, values: Floats, best: "DirectionFits") -> Restricted:
        """Test the column of each Jacobian that moves its `held` loading, given the rest."""
        rows = np.arange(len(held))
        model = self.problem.model
        term = self.problem.term
        effect = self.effects[rows, :, held]
        model_se = np.linalg.norm(effect, axis=1) + TINY
        tested = effect / model_se[:, None]
        column = (tested[:, None] @ self.basis)[:, 0]
        rest = self.basis - tested[:, :, None] * column[:, None]

        def less_the_rest(columns: Floats) -> Floats:
            return columns - (row_dots(rest, columns[:, None])[:, None] @ rest)[:, 0]

        index = self.normals[rows, held] @ term.exposures.T
        line = less_the_rest(model.project(index, term.multiplier))
        residuals = less_the_rest(self.residuals)
        of_score, of_line = (np.sqrt(model.variance(c, residuals, rest, 1)) for c in (column, line))
        # The restriction is a cone, and noise in the other loadings draws the score to its outside:
        # by c times their total variance over the held one's standard error, but no further than a
        # test of the whole direction would allow for.
        others = self.effects - tested[:, :, None] * (tested[:, None] @ self.effects)
        bias = values * np.sum(others**2, axis=(1, 2)) / model_se * of_score
        most = np.diff(np.sqrt(special.chdtri([1, term.size - 1], 0.5)))
        return Restricted(
            held=held,
            values=values,
            z=row_dots(column, residuals) / of_score,
            bias=np.clip(bias, -most, most),
            straight=row_dots(line, residuals) / of_line,
            reduction=np.maximum((model.errors - self.residuals) @ model.errors, 0),
            deficit=np.sqrt(best.advantage(self.residuals)),
        )

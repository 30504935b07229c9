"""Score tests for a block of variants, from one fit of the model without G.

The tested columns are g times a fixed polynomial F in the exposures. A genotype is
constant within its subject, so each sum over rows is a product of the genotypes with
sums that were formed once.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fvicm_sm._engine.fit import Fit, fit
from fvicm_sm._engine.guard import polynomial_guard
from fvicm_sm._engine.linalg import join, orthonormal, orthonormal_remainder, scale_rows
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.polynomials import richest_polynomial
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._inference.null_model import NullModel, bounded
from fvicm_sm._typing import Floats

P_COLUMNS = ["p_main", "p_effect", "p_interaction"]


def fit_null(sample: Sample) -> Fit:
    return fit(replace(sample, terms=sample.terms[:1]), Options.automatic(1, "gee"))


@dataclass(frozen=True)
class Screen:
    """Per-subject sums for the c columns of the whitened F, whose first is the constant f.

    `scores` is F'r and `overlaps` is F'f, both (N, c). `coupling`, (N, c m), is F'Q for
    the nuisance Q. `squares` holds the lower triangles of s s', s h' + h s' and h h' for
    these scores s and overlaps h. `background`, (N, b), is an orthonormal basis of the
    predictors that are fixed within subjects, and `n_linear` counts F's straight lines.
    """

    scores: Floats
    overlaps: Floats
    coupling: Floats
    squares: tuple[Floats, Floats, Floats]
    background: Floats
    n_linear: int

    @classmethod
    def of(cls, sample: Sample, null_fit: Fit) -> "Screen":
        clusters, (main, term) = sample.clusters, sample.terms
        reduced = replace(sample, terms=(main,))
        guard = polynomial_guard([term, main], len(clusters))
        null = NullModel.of(reduced, Predictor(reduced, null_fit.parameters), guard)

        n_exposures = term.exposures.shape[1]
        powers = null.problem.transform(
            richest_polynomial(bounded(term.exposures), 10 if n_exposures <= 3 else 21)
        )
        basis = orthonormal(powers[:, :1])
        for more in np.split(powers[:, 1:], [n_exposures], axis=1):
            basis = join(basis, orthonormal_remainder(more, basis))
        s, h = (clusters.sum(scale_rows(basis, each)) for each in (null.residuals, basis[:, 0]))
        background = _fixed_within_subjects(
            join(sample.linear, main.exposures, term.exposures), sample
        )
        # An adjusted genotype is blind to this part of the scores, so it adds no variance.
        s = s - background @ (background.T @ s)
        spread = s * np.sqrt(len(s) / (len(s) - background.shape[1]))
        a, b = np.tril_indices(basis.shape[1])
        mixed = spread[:, a] * h[:, b] + h[:, a] * spread[:, b]
        squares = (spread[:, a] * spread[:, b], mixed, h[:, a] * h[:, b])
        coupling = clusters.cross(basis, null.nuisance).reshape(len(clusters), -1)
        return cls(s, h, coupling, squares, background, n_exposures)

    def adjust(self, genotypes: Floats) -> Floats:
        """Remove from each variant, (V, N), its mean and what ancestry and the like explain."""
        explained = np.dot(genotypes @ self.background, self.background.T)
        return np.subtract(genotypes, explained, out=explained)

    def pvalues(self, adjusted: Floats) -> Floats:
        """Return P_COLUMNS for each adjusted variant: (V, 3)."""
        count, width = len(adjusted), self.scores.shape[1]
        power = adjusted * adjusted  # raised in place below: fresh blocks are slow to allocate
        score = adjusted @ self.scores
        # Each variant's own squares weigh the subjects, so a variance that grows with G is met.
        variance = power @ self.squares[0]
        effect = _nested_pvalues(score, _symmetric(variance, width), [1, 1 + self.n_linear, width])

        # For the interaction, fit the variant's main effect and take it out of the residuals.
        coupling = (adjusted @ self.coupling).reshape(count, width, -1)
        information = power @ self.overlaps - np.einsum("vcm,vm->vc", coupling, coupling[:, 0])
        main = score[:, :1] / information[:, :1]
        variance -= main * (np.multiply(power, adjusted, out=power) @ self.squares[1])
        variance += main**2 * (np.multiply(power, adjusted, out=power) @ self.squares[2])
        contrast = np.tile(np.eye(width)[1:], (count, 1, 1))
        contrast[:, :, 0] = -information[:, 1:] / information[:, :1]
        interaction = _nested_pvalues(
            np.einsum("vac,vc->va", contrast, score),
            contrast @ _symmetric(variance, width) @ contrast.transpose(0, 2, 1),
            [self.n_linear, width - 1],
        )
        return np.column_stack([effect[:, 0], _cauchy(effect), _cauchy(interaction)])


def _fixed_within_subjects(predictors: Floats, sample: Sample) -> Floats:
    """Return a basis, (N, b), of the constant and the combinations with no change in a subject."""
    predictors = orthonormal(predictors)
    means = sample.clusters.mean(predictors)
    changes = predictors - sample.clusters.expand(means)
    values, vectors = np.linalg.eigh(changes.T @ changes)
    constant = np.full((len(means), 1), len(means) ** -0.5)
    return join(constant, orthonormal_remainder(means @ vectors[:, values < 1e-12], constant))


def _symmetric(triangles: Floats, size: int) -> Floats:
    rows, columns = np.tril_indices(size)
    matrices = np.empty((len(triangles), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    return matrices


def _nested_pvalues(scores: Floats, variances: Floats, sizes: list[int]) -> Floats:
    """Return the chi-squared p-value of the leading scores, for each number in `sizes`."""
    ridge = 1e-10 * np.einsum("vcc->v", variances)[:, None, None] * np.eye(scores.shape[1])
    steps = np.linalg.solve(np.linalg.cholesky(variances + ridge), scores[..., None])[..., 0]
    df = np.unique(sizes)
    return special.chdtrc(df, np.cumsum(steps**2, axis=1)[:, df - 1])


def _cauchy(pvalues: Floats) -> Floats:
    """Combine dependent p-values in each row (Liu and Xie 2020)."""
    # A p-value next to 1 would otherwise cancel a tiny one.
    quantiles = 1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.999))
    return np.arctan2(1, quantiles.mean(axis=1)) / np.pi

"""The fall in the residual sum of squares that a curve gains in each of many directions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import comb

import numpy as np

from fvicm_sm._engine.algebra.linalg import scale_rows
from fvicm_sm._engine.algebra.polynomials import Monomials, monomials
from fvicm_sm._inference.loadings.problem import IndexProblem
from fvicm_sm._typing import Floats

# Unit directions, (B, p), to their gains, (B,), and the gains' gradients, (B, p).
Gains = Callable[[Floats], tuple[Floats, Floats]]

_MAX_MONOMIALS = 700
_BATCH_ELEMENTS = 2**18


def gains_of(problem: IndexProblem) -> Gains:
    """Return the quicker of two ways to the same numbers."""
    n_exposures, (degree, n_knots) = problem.exposures.shape[1], problem.spline.shape
    if n_knots or comb(n_exposures + degree, degree) > _MAX_MONOMIALS:
        return partial(gains_from_rows, problem)
    return MonomialGains.of(problem)


def batches(count: int, elements_each: int) -> Iterator[slice]:
    """Split work so that its arrays stay near the processor's cache."""
    size = max(_BATCH_ELEMENTS // elements_each, 1)
    return (slice(first, first + size) for first in range(0, count, size))


def ridged(grams: Floats) -> Floats:
    """Keep Gram matrices, (B, k, k), regular when the exposures take few distinct values."""
    diagonal = np.einsum("bkk->bk", grams)
    return grams + (1e-10 * np.abs(diagonal) + 1e-9)[:, None] * np.eye(diagonal.shape[1])


def fit_splines(problem: IndexProblem, indices: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each index's transformed basis, (B, K, n), and residuals and curve's slope, (B, n)."""
    columns = problem.transform(problem.basis(indices)).transpose(1, 0, 2)
    grams = ridged(columns @ columns.transpose(0, 2, 1))
    coefficients = np.linalg.solve(grams, (columns @ problem.response)[..., None]).transpose(
        0, 2, 1
    )
    slopes = coefficients @ problem.basis(indices, 1).transpose(1, 0, 2)
    return columns, problem.response - (coefficients @ columns)[:, 0], slopes[:, 0]


def gains_from_rows(problem: IndexProblem, directions: Floats) -> tuple[Floats, Floats]:
    gains, gradients = np.empty(len(directions)), np.empty(directions.shape)
    for some in batches(len(directions), problem.n_columns * len(problem.response)):
        _, residuals, slopes = fit_splines(problem, directions[some] @ problem.exposures.T)
        gains[some] = (problem.response - residuals) @ problem.response
        pull = (
            problem.model.correlation.whiten_transposed(residuals.T, problem.clusters).T
            * slopes
            * problem.weights
        )
        gradients[some] = 2 * pull @ problem.exposures
    return gains, gradients


@dataclass(frozen=True)
class MonomialGains:
    """A polynomial of an index is a sum of monomials, so no direction needs the rows.

    `gram`, (M, M), and `cross`, (M,), are the transformed monomials' products with each
    other and with the response.
    """

    basis: Monomials
    gram: Floats
    cross: Floats

    @classmethod
    def of(cls, problem: IndexProblem) -> "MonomialGains":
        basis = monomials(problem.exposures.shape[1], problem.spline.degree)
        gram, overlap, cross = np.zeros(()), np.zeros(()), np.zeros(())
        for block in problem.clusters.blocks:
            rows = block.rows
            powers = scale_rows(basis(problem.exposures[rows]), problem.weights[rows])
            columns = problem.model.correlation.whiten(powers, block)
            gram = gram + columns.T @ columns
            overlap = overlap + columns.T @ problem.nuisance[rows]
            cross = cross + problem.response[rows] @ columns
        return cls(basis, gram - overlap @ overlap.T, cross)

    def __call__(self, directions: Floats) -> tuple[Floats, Floats]:
        basis, blocks = self.basis, self.basis.blocks
        weights = basis(directions) * basis.multiplicities
        products = np.stack([weights[:, block] @ self.gram[block] for block in blocks], axis=1)
        starts = [block.start for block in blocks]
        grams = np.add.reduceat(products * weights[:, None], starts, axis=2)
        scores = np.add.reduceat(weights * self.cross, starts, axis=1)
        coefficients = np.linalg.solve(ridged(grams), scores[..., None])[..., 0]
        pull = self.cross - (coefficients[:, None] @ products)[:, 0]
        for power, block in enumerate(blocks, start=1):
            pull[:, block] *= 2 * power * coefficients[:, power - 1, None]
        gradients = weights[:, None, : len(basis.raised)] @ pull[:, basis.raised]
        return np.einsum("bk,bk->b", scores, coefficients), gradients[:, 0]

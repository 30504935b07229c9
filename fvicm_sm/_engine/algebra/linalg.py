"""Linear algebra for tall, thin matrices that may be singular."""

from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import blas, lapack

from fvicm_sm._typing import Floats, Ints

# Against rounding error. A direction counts as zero if its square is this share of the largest,
# or the second share of what it is the remainder of.
_SINGULAR = 1e-13
NOTHING_LEFT = 1e-10
# Keeps a divisor from zero.
TINY = 1e-300
# The trace of a correlation matrix's inverse. Under this, no eigenvalue is near _SINGULAR.
_SAFELY_REGULAR = 1e7
_SMALL_PRODUCT = 1e6
_TILE = 512


def inverse_root(gram: Floats, tolerance: float = _SINGULAR) -> Floats:
    """Return W, (k, rank), such that W' gram W = I, leaving out the null space.

    The matrix is scaled to a unit diagonal first, so the rank does not depend on units.
    """
    diagonal = gram.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scaled = gram * scale * scale[:, None]
    if len(gram):
        # Cholesky is several times quicker, and will do where no eigenvalue can be small.
        factor, failed = lapack.dpotrf(scaled)
        if not failed:
            root = lapack.dtrtri(factor)[0]
            if np.vdot(root, root) < _SAFELY_REGULAR:
                return scale[:, None] * root
    values, vectors = np.linalg.eigh(scaled)
    keep = values > tolerance * values.max(initial=0.0)
    return scale[:, None] * vectors[:, keep] / np.sqrt(values[keep])


def rotation_above(gram: Floats, size: float) -> Floats:
    """Return W with W' gram W = I, for residual columns whose squared length was once `size`.

    Directions that are negligible beside that size are left out.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = values > NOTHING_LEFT * size
    return vectors[:, keep] / np.sqrt(values[keep])


def inverse(gram: Floats) -> Floats:
    """Return a generalised inverse of a positive semi-definite matrix."""
    root = inverse_root(gram)
    return root @ root.T


def symmetric_root(covariance: Floats) -> Floats:
    """Return the square root that does not depend on the choice of eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def ridged(grams: Floats, share: float | Floats = NOTHING_LEFT) -> Floats:
    """Keep Gram matrices, (B, k, k), regular, as when the exposures take few values. In place."""
    diagonal = np.einsum("bkk->bk", grams)  # a view
    diagonal += share * np.abs(diagonal) + 1e-9
    return grams


def long_product(left: Floats, right: Floats) -> Floats:
    """Return left @ right, (a, n) by (n, b) or (n,), where n is far the largest.

    BLAS is twice as quick on a small product, so a large one is summed from tiles.
    """
    count = len(right) // _TILE
    if right.ndim == 1 or count < 2 or len(left) * right.size <= _SMALL_PRODUCT:
        return left @ right
    whole = count * _TILE
    tiles = left[:, :whole].reshape(len(left), count, _TILE).transpose(1, 0, 2)
    total = (tiles @ right[:whole].reshape(count, _TILE, right.shape[1])).sum(axis=0)
    return total + left[:, whole:] @ right[whole:]


def products(columns: Floats) -> Floats:
    """Return X'X. NumPy's symmetric product is the quicker only if X is wide."""
    if _TILE * columns.shape[1] ** 2 > _SMALL_PRODUCT:
        return columns.T @ columns
    if columns.size * columns.shape[1] > _SMALL_PRODUCT or not columns.size:
        return long_product(columns.T, columns.copy("K"))
    return blas.dgemm(1.0, columns, columns, trans_a=True)


def combine(columns: Floats, coefficients: Floats) -> Floats:
    """Return columns @ coefficients in column-major order."""
    return (coefficients.T @ columns.T).T


def join(*blocks: Floats) -> Floats:
    """Put vectors and matrices side by side, in column-major order."""
    pieces = [block.T if block.ndim == 2 else block[None] for block in blocks]
    joined = np.empty((sum(map(len, pieces)), pieces[0].shape[1]))
    return np.concatenate(pieces, out=joined).T


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """Return the places of blocks that are side by side."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def scale_rows(values: Floats, factors: Floats) -> Floats:
    """Multiply each row of a vector or matrix by its factor."""
    return (values.T * factors).T


def take_rows(values: Floats, rows: Ints) -> Floats:
    """Return some rows of a vector or matrix, in column-major order."""
    return values.T.take(rows, axis=-1).T


def row_dots(left: Floats, right: Floats) -> Floats:
    """Return the dot product of each pair of rows."""
    return np.einsum("...k,...k->...", left, right)


def unit(vectors: Floats) -> Floats:
    """Give each row a length of 1."""
    return vectors / np.sqrt(row_dots(vectors, vectors))[..., None]


def orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis, (n, rank), of the span of `columns`."""
    # The second pass restores the digits that forming a Gram matrix loses.
    for _ in range(2):
        columns = combine(columns, inverse_root(columns.T @ columns))
    return columns


def orthonormal_remainder(columns: Floats, basis: Floats) -> Floats:
    """Return an orthonormal basis of what `columns` add to the orthonormal `basis`."""
    size = row_dots(columns.T, columns.T).max(initial=0.0)
    rest = columns - combine(basis, basis.T @ columns)
    return combine(rest, rotation_above(rest.T @ rest, size))

"""Linear algebra for tall, thin matrices that may be singular."""

from functools import cache

import numpy as np
from scipy.linalg import blas, lapack

from fvicm_sm._typing import Floats

_SAFELY_REGULAR = 1e7
_SMALL_PRODUCT = 1e6
_TILE = 512


@cache
def keep_freed_memory() -> None:
    """Spare glibc's allocator from returning each temporary array to the system.

    It keeps freed blocks up to the size of the largest that it has seen freed. This one is
    never written to, so it takes no memory.
    """
    np.empty(2**25 - 2**16, dtype=np.uint8)


def inverse_root(gram: Floats, tolerance: float = 1e-13) -> Floats:
    """Return W, (k, rank), such that W' gram W = I, leaving out the null space.

    The matrix is scaled to a unit diagonal first, so the rank does not depend on units.
    """
    diagonal = gram.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scaled = gram * scale * scale[:, None]
    if len(gram):
        # Cholesky is several times quicker, and will do where no eigenvalue can be small.
        factor, failed = lapack.dpotrf(scaled)
        if not failed and np.vdot(root := lapack.dtrtri(factor)[0], root) < _SAFELY_REGULAR:
            return scale[:, None] * root
    values, vectors = np.linalg.eigh(scaled)
    keep = values > tolerance * values.max(initial=0.0)
    return scale[:, None] * vectors[:, keep] / np.sqrt(values[keep])


def inverse(gram: Floats) -> Floats:
    """Return a generalised inverse of a positive semi-definite matrix."""
    root = inverse_root(gram)
    return root @ root.T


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
    """Return columns' columns. For thin ones, NumPy's symmetric product is the slower."""
    width = columns.shape[1]
    if not columns.flags.f_contiguous or not 0 < _TILE * width**2 <= _SMALL_PRODUCT:
        return columns.T @ columns
    if columns.size * width <= _SMALL_PRODUCT:
        return blas.dgemm(1.0, columns, columns, trans_a=True)
    gram = np.empty((width, width))
    gram[:, 1:] = long_product(columns.T, columns[:, 1:])
    gram[0, 0], gram[1:, 0] = columns[:, 0] @ columns[:, 0], gram[0, 1:]
    return gram


def combine(columns: Floats, weights: Floats) -> Floats:
    """Return columns @ weights in column-major order."""
    return (weights.T @ columns.T).T


def less_combination(values: Floats, columns: Floats, weights: Floats) -> Floats:
    """Return values - columns @ weights in column-major order, with no temporary array."""
    if values.ndim == 1 or not weights.size:
        return values - combine(columns, weights)
    if columns.flags.f_contiguous:
        return blas.dgemm(-1.0, columns, weights, 1.0, values)
    return blas.dgemm(-1.0, columns.T, weights, 1.0, values, trans_a=True)


def join(*blocks: Floats) -> Floats:
    """Put vectors and matrices side by side, in column-major order."""
    pieces = [block.T if block.ndim == 2 else block[None] for block in blocks]
    joined = np.empty((sum(map(len, pieces)), pieces[0].shape[1]))
    return np.concatenate(pieces, out=joined).T


def scale_rows(values: Floats, weights: Floats) -> Floats:
    """Multiply each row of a vector or matrix by its weight."""
    return (values.T * weights).T


def row_dots(left: Floats, right: Floats) -> Floats:
    """Return the dot product of each pair of rows."""
    return np.matmul(left[:, None, :], right[:, :, None])[:, 0, 0]


def orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis, (n, rank), of the span of `columns`."""
    # The second pass restores the digits that forming a Gram matrix loses.
    for _ in range(2):
        columns = combine(columns, inverse_root(products(columns), 1e-12))
    return columns


def orthonormal_remainder(columns: Floats, basis: Floats) -> Floats:
    """Return an orthonormal basis of what `columns` add to the orthonormal `basis`."""
    size = np.einsum("ij,ij->j", columns, columns).max(initial=0.0)
    rest = less_combination(columns, basis, long_product(basis.T, columns))
    values, vectors = np.linalg.eigh(products(rest))
    keep = values > 1e-10 * size
    return combine(rest, vectors[:, keep] / np.sqrt(values[keep]))

"""Hold symmetric matrices as their lower triangles, so that one product sums many of them."""

from functools import cache
from math import isqrt

import numpy as np

from fvicm_sm._typing import Floats, Ints


@cache
def _places(size: int) -> tuple[Ints, Ints, Ints]:
    """Return the rows and columns of a triangle, and the place in it of each entry."""
    rows, columns = np.tril_indices(size)
    places = np.empty((size, size), dtype=int)
    places[rows, columns] = np.arange(len(rows))
    places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def pack(matrices: Floats) -> Floats:
    """(N, k, k) to (N, k (k + 1) / 2). The triangle of a leading block comes first."""
    rows, columns, _ = _places(matrices.shape[1])
    return matrices[:, rows, columns]


def squares(vectors: Floats) -> Floats:
    """Return the packed outer product of each row with itself."""
    rows, columns, _ = _places(vectors.shape[1])
    return np.ascontiguousarray(vectors[:, rows] * vectors[:, columns])


def multiplicities(size: int) -> Ints:
    """Count how often each entry of a triangle stands in its matrix."""
    return np.bincount(_places(size)[2].ravel())


def unpack(triangles: Floats) -> Floats:
    """Undo `pack`, with a ridge that keeps sums in single precision positive definite."""
    size = isqrt(2 * triangles.shape[1])
    matrices = triangles[:, _places(size)[2]].astype(float)
    ridge = np.finfo(triangles.dtype).eps * np.einsum("vcc->v", matrices) * 4 + 1e-12
    return matrices + ridge[:, None, None] * np.eye(size)


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve (V, k, k) systems for (V, k) right-hand sides."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def whitener(covariance: Floats) -> Floats:
    """Return the upper triangular W with W' covariance W = I. It keeps nested tests nested."""
    ridge = 1e-12 * np.einsum("...cc", covariance)[..., None, None] * np.eye(covariance.shape[-1])
    return np.linalg.inv(np.linalg.cholesky(covariance + ridge)).swapaxes(-1, -2)

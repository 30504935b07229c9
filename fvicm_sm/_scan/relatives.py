"""A mixed model for the subjects' scores: each column has the covariance h K + (1 - h) I.

Relatives share their responses to exposures as well as their levels, so every column gets its
own h. Multiplying it by the inverse covariance, once, leaves a variant's cost as it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._scan.baseline import Columns, adjusted
from fvicm_sm._typing import Floats

N_PROBES = 384
_LARGEST_SHARE = 0.95


@dataclass(frozen=True)
class Scores:
    """The subjects' scores along the orthogonal `axes`, (c, c), made ready for related genotypes.

    A genotype of variance 1 times `values`, (N, c), has the `covariance`, (c, c), if it runs in
    families as the kinship does. `weights`, (probes, c), measure how far one does not.
    """

    axes: Floats
    values: Floats
    covariance: Floats
    weights: Floats

    def ratios(self, probed: Floats) -> Floats:
        """Return each variant's information over the usual, (V, c), from its probes."""
        if not len(self.weights):
            return np.ones((len(probed), len(self.axes)))
        squares = np.square(probed, dtype=float)
        return squares @ self.weights / squares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Relatives:
    """Unrelated subjects, and the base of the others. `probes` is (N, probes)."""

    probes: Floats

    def scores(self, columns: Columns) -> Scores:
        values = columns.scores
        return Scores(np.eye(values.shape[1]), values, values.T @ values, values[:0])


def relatives(kinship: Any, background: Floats) -> Relatives:
    """Choose the model for a dense or sparse kinship, (N, N), or for None."""
    if kinship is None:
        return Relatives(background[:, :0])
    if isinstance(kinship, np.ndarray):
        return DenseRelatives.of(kinship, background)
    return SparseRelatives.of(kinship, background)


def _principal_axes(excess: Floats, groups: Sequence[slice]) -> Floats:
    """Turn each group of columns toward the directions that relatives share most and least."""
    axes = np.zeros_like(excess)
    for group in groups:
        axes[group, group] = np.linalg.eigh(excess[group, group])[1]
    return axes


@dataclass(frozen=True)
class DenseRelatives(Relatives):
    """The eigen`values` and `vectors` of K outside the background, largest first.

    A probe is one vector, or a sum of neighbouring ones with random signs. `strata` has
    the first vector of each.
    """

    values: Floats
    vectors: Floats
    strata: Any

    @classmethod
    def of(cls, kinship: Floats, background: Floats) -> "DenseRelatives":
        kinship = adjusted(adjusted(kinship, background).T, background)
        kinship -= (np.trace(kinship) * background) @ background.T  # puts it last
        count = len(kinship) - background.shape[1]
        values, vectors = (each[..., ::-1][..., :count] for each in np.linalg.eigh(kinship))
        values = np.maximum(values, 0)

        alone = N_PROBES // 3
        strata = np.r_[:alone, np.linspace(alone, count, N_PROBES - alone + 1)[:-1].astype(int)]
        strata = np.arange(count) if count <= N_PROBES else strata
        # These signs do not depend on those that the solver happened to give.
        signs = np.sign(np.random.RandomState(0).standard_normal(len(vectors)) @ vectors)
        vectors = vectors * signs
        return cls(
            np.add.reduceat(vectors, strata, axis=1), values / values.mean(), vectors, strata
        )

    def scores(self, columns: Columns) -> Scores:
        rotated = self.vectors.T @ columns.scores
        axes = _principal_axes(rotated.T * (self.values - 1) @ rotated, columns.groups)
        rotated = rotated @ axes
        precisions = self._likeliest_precisions(rotated)
        precisions /= self.values @ precisions / len(precisions)
        weighed = rotated * precisions
        covariance = weighed.T * self.values @ weighed
        # The model's own variance is the same as this, unless h is at a bound.
        floor = np.einsum("nc,nc->c", weighed, rotated) / covariance.diagonal()
        covariance *= np.outer(*[np.sqrt(np.maximum(floor, 1))] * 2)
        widths = np.diff(self.strata, append=len(precisions))[:, None]
        weights = np.add.reduceat(precisions, self.strata) / widths
        return Scores(axes, self.vectors @ weighed, covariance, weights)

    def _likeliest_precisions(self, rotated: Floats) -> Floats:
        """Return the inverse variances, (N - b, c), at each column's h by restricted likelihood."""
        precisions = 1 / (1 + np.outer(self.values - 1, np.linspace(0, _LARGEST_SHARE, 191)))
        misfit = np.log(rotated.T**2 @ precisions) - np.log(precisions).mean(axis=0)
        return precisions[:, misfit.argmin(axis=1)]


@dataclass(frozen=True)
class SparseRelatives(Relatives):
    """A sparse K, which is only ever multiplied. h is by moments, and at most `largest_share`.

    The covariance of the totals is that under random genotypes, so it holds for any h.
    """

    kinship: Any
    background: Floats
    largest_share: float

    @classmethod
    def of(cls, kinship: Any, background: Floats) -> "SparseRelatives":
        from scipy import sparse
        from scipy.sparse.linalg import eigsh

        count, n_fixed = background.shape
        trace = kinship.diagonal().sum() - np.vdot(background, kinship @ background)
        kinship = kinship * ((count - n_fixed) / trace)
        # Setting small entries to zero can leave negative eigenvalues.
        start, flipped = np.cos(np.arange(count)), 2 * sparse.identity(count) - kinship
        lowest = 2 - eigsh(flipped, 1, which="LA", v0=start, tol=0.01)[0][0]
        largest = _LARGEST_SHARE / (1 - min(np.floor(10 * lowest + 0.01) / 10, 0))
        return cls(background[:, :0], kinship, background, largest)

    def scores(self, columns: Columns) -> Scores:
        diagonal, values = self.kinship.diagonal(), columns.scores
        shared = values.T @ (self.kinship @ values - diagonal[:, None] * values)
        axes = _principal_axes(shared, columns.groups)
        values, links = values @ axes, self.kinship.power(2).sum() - diagonal @ diagonal
        shares = np.diag(axes.T @ shared @ axes) / (links * np.mean(values**2, axis=0))
        pairs = zip(values.T, np.clip(shares, 0, self.largest_share), strict=True)
        weighed = adjusted(np.column_stack([self._weigh(*pair) for pair in pairs]), self.background)
        return Scores(axes, weighed, weighed.T @ (self.kinship @ weighed), weighed[:0])

    def _weigh(self, column: Floats, share: float) -> Floats:
        """Divide by the covariance, and by the mean factor that this puts on a genotype."""
        from scipy import sparse
        from scipy.sparse.linalg import cg

        count = len(column)
        covariance = share * self.kinship + (1 - share) * sparse.identity(count)
        noise = np.random.RandomState(0).choice([-1.0, 1.0], (1 + 20_000 // count, count))
        solved, *probes = (cg(covariance, each, atol=0.0)[0] for each in (column, *noise))
        spread = (self.kinship @ noise.T).T
        return solved * np.vdot(noise, spread) / np.vdot(probes, spread)

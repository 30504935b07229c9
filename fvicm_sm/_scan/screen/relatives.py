"""A mixed model for the subjects' scores: each column has the covariance h K + (1 - h) I.

Relatives share their responses to exposures as well as their levels, so every column gets its
own h. Multiplying it by the inverse covariance, once, leaves a variant's cost as it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.linalg import TINY, row_dots
from fvicm_sm._scan.screen.baseline import Functions, adjusted
from fvicm_sm._scan.subjects.families import in_indefinite_family
from fvicm_sm._typing import Floats, Ints

# A variant is multiplied by about this many vectors, in place of all N eigenvectors.
N_PROBES = 384
# Eigenvalues within this factor share a band, since they give a score much the same variance.
_BAND_RATIO = 1.5
# Of the variance that kinship explains. At 1, a direction whose eigenvalue is 0 would have none.
_LARGEST_SHARE = 0.95


@dataclass(frozen=True)
class TotalsVariance:
    """The information and covariance of the total scores of V genotypes of variance 1.

    `ratios`, (V, c), are their information over the usual. Their `covariance` is (V, c, c), or
    (1, c, c) if all have the same.
    """

    ratios: Floats
    covariance: Floats

    def take(self, variants: Any) -> "TotalsVariance":
        is_shared = len(self.covariance) == 1
        return TotalsVariance(
            self.ratios[variants], self.covariance[[0] if is_shared else variants]
        )


@dataclass(frozen=True)
class SubjectScores:
    """The subjects' scores along the orthogonal `axes`, (c, c), made ready for related genotypes.

    Genotypes times the `values`, (N, c), are the totals. `information`, (bands, c), and
    `covariances`, (bands, c, c), are the totals', for each unit of a genotype's mean square in a
    band of the kinship's spectrum. Close relatives may add an `excess`.
    """

    axes: Floats
    values: Floats
    information: Floats
    covariances: Floats
    excess: Floats | None = None

    @classmethod
    def in_one_band(cls, axes: Floats, values: Floats, covariance: Floats) -> "SubjectScores":
        return cls(axes, values, np.ones((1, len(axes))), covariance[None])

    def spread(self, spectra: Floats) -> TotalsVariance:
        """`spectra`, (V, bands), holds each genotype's mean square in each band."""
        is_shared = len(self.information) == 1
        covariance = self.covariances if is_shared else np.tensordot(spectra, self.covariances, 1)
        if self.excess is not None:
            # It can be negative, and must not take most of an unusual variant's variance.
            has_room = np.linalg.eigvalsh(covariance + 2 * self.excess)[:, :1, None] > 0
            covariance = covariance + np.where(has_room, self.excess, _positive_part(self.excess))
        return TotalsVariance(spectra @ self.information, covariance)


@dataclass(frozen=True)
class Probes:
    """Genotypes times `vectors`, (N, probes), measure their spectra.

    `bands` has the first probe of each band, and `shares` its part of all the dimensions.
    """

    vectors: Floats
    bands: Any = (0,)
    shares: Any = 1.0

    def spectra(self, probed: Floats) -> Floats:
        if not probed.shape[1]:
            return np.ones((len(probed), 1))
        squares = np.add.reduceat(np.square(probed), self.bands, axis=1)
        return squares / squares.sum(axis=1, keepdims=True) / self.shares


@dataclass(frozen=True)
class Relatives:
    """Unrelated subjects, and the base of the others."""

    probes: Probes

    def scores(self, columns: Functions) -> SubjectScores:
        values = columns.scores
        return SubjectScores.in_one_band(np.eye(values.shape[1]), values, values.T @ values)


def relatives(kinship: Any, background: Floats, left_out: Floats | None = None) -> Relatives:
    """Choose the model for a dense or sparse kinship, (N, N), or for None.

    `left_out` is the kinship of the variants to be tested, if they are not in the other.
    """
    if isinstance(kinship, np.ndarray):
        return DenseRelatives.of(kinship, background, left_out)
    if kinship is None or kinship.count_nonzero() == len(background):
        return Relatives(Probes(background[:, :0]))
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

    A variant need not follow K, least of all one that K leaves out. So its totals' covariance is
    that of a genotype pointing anywhere within each band of like eigenvalues. `bands` has the
    first vector of each. But close relatives share a chromosome that was left out as well, and the
    `excess`, (N, N), is what the bands miss of that.
    """

    values: Floats
    vectors: Floats
    bands: Ints
    excess: Floats | None = None

    @classmethod
    def of(
        cls, whole: Floats, background: Floats, left_out: Floats | None = None
    ) -> "DenseRelatives":
        kinship = _outside(whole, background)
        kinship -= (np.trace(kinship) * background) @ background.T  # puts it last
        count = len(kinship) - background.shape[1]
        values, vectors = (each[..., ::-1][..., :count] for each in np.linalg.eigh(kinship))
        values = np.maximum(values, 0) / np.maximum(values, 0).mean()
        # These signs do not depend on those that the solver happened to give.
        vectors = vectors * np.sign(
            np.random.RandomState(0).standard_normal(len(vectors)) @ vectors
        )

        levels = np.floor(np.log(values + 0.2) / np.log(_BAND_RATIO))
        bands = np.flatnonzero(np.diff(levels, prepend=np.inf))
        # A probe is one vector, or a sum of neighbours whose random signs keep them apart.
        alone = min(N_PROBES // 3, count)
        firsts = np.unique(np.r_[:alone, np.linspace(0, count - 1, N_PROBES).astype(int), bands])
        probes = Probes(
            np.add.reduceat(vectors, firsts, axis=1),
            np.searchsorted(firsts, bands),
            np.diff(bands, append=count) / count,
        )
        if left_out is None:
            return cls(probes, values, vectors, bands)
        close = _beyond_bands(_close_links(whole, background), vectors, bands)
        # The slope of the tested variants' own products, at a variance of 1, on these links.
        slope = np.vdot(left_out, close) / (np.vdot(close, close) + TINY)
        scale = np.trace(left_out) - np.vdot(background, left_out @ background)
        return cls(probes, values, vectors, bands, close * (max(slope, 0) * count / scale))

    def scores(self, columns: Functions) -> SubjectScores:
        rotated = self.vectors.T @ columns.scores
        axes = _principal_axes(rotated.T * (self.values - 1) @ rotated, columns.groups)
        rotated = rotated @ axes
        precisions = self._likeliest_precisions(rotated)
        precisions /= self.values @ precisions / len(precisions)
        solved = rotated * precisions
        values = self.vectors @ solved
        covariances = np.array([band.T @ band for band in np.split(solved, self.bands[1:])])
        excess = None if self.excess is None else values.T @ (self.excess @ values)
        information = np.add.reduceat(precisions, self.bands) / len(precisions)
        return SubjectScores(axes, values, information, covariances, excess)

    def _likeliest_precisions(self, rotated: Floats) -> Floats:
        """Return the inverse variances, (N - b, c), at each column's h by restricted likelihood."""
        precisions = 1 / (1 + np.outer(self.values - 1, np.linspace(0, _LARGEST_SHARE, 191)))
        misfit = np.log(rotated.T**2 @ precisions) - np.log(precisions).mean(axis=0)
        return precisions[:, misfit.argmin(axis=1)]


def _positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.T


def _outside(matrix: Floats, background: Floats) -> Floats:
    return adjusted(adjusted(matrix, background).T, background)


def _close_links(kinship: Floats, background: Floats) -> Floats:
    """Return the cubed links, which keeps close relatives' and all but erases the others'."""
    links = kinship * kinship * kinship
    np.fill_diagonal(links, 0)
    return _outside(links, background)


def _beyond_bands(matrix: Floats, vectors: Floats, bands: Ints) -> Floats:
    """Take from a matrix the part that is the same in all directions of each band. In place."""
    sizes = np.diff(bands, append=vectors.shape[1])
    means = np.add.reduceat(row_dots(vectors.T @ matrix, vectors.T), bands) / sizes
    matrix -= vectors * np.repeat(means, sizes) @ vectors.T
    return matrix


@dataclass(frozen=True)
class SparseRelatives(Relatives):
    """A sparse K, which is only ever multiplied. h is by moments.

    The covariance of the totals is that under random genotypes, so it holds for any h. But no
    genotypes can follow an indefinite matrix, as a wrong link or a threshold can make it. The
    links of such families, `indefinite`, enter no score, and count only where they add variance.
    """

    kinship: Any
    indefinite: Any
    background: Floats

    @classmethod
    def of(cls, kinship: Any, background: Floats) -> "SparseRelatives":
        from scipy import sparse

        count, n_fixed = background.shape
        trace = kinship.diagonal().sum() - np.vdot(background, kinship @ background)
        kinship = kinship * ((count - n_fixed) / trace)
        links = kinship - sparse.diags(kinship.diagonal())
        indefinite = sparse.diags(1.0 * in_indefinite_family(kinship)) @ links
        return cls(Probes(background[:, :0]), kinship - indefinite, indefinite, background)

    def scores(self, columns: Functions) -> SubjectScores:
        diagonal = self.kinship.diagonal()
        values = columns.scores
        shared = values.T @ (self.kinship @ values - diagonal[:, None] * values)
        axes = _principal_axes(shared, columns.groups)
        values = values @ axes
        links = self.kinship.power(2).sum() - diagonal @ diagonal
        shares = np.diag(axes.T @ shared @ axes) / (max(links, 1e-6) * np.mean(values**2, axis=0))
        pairs = zip(values.T, np.clip(shares, 0, _LARGEST_SHARE), strict=True)
        solved = adjusted(np.column_stack([self._solve(*pair) for pair in pairs]), self.background)
        covariance = solved.T @ (self.kinship @ solved)
        more = _positive_part(solved.T @ (self.indefinite @ solved))
        return SubjectScores.in_one_band(axes, solved, covariance + more)

    def _solve(self, column: Floats, share: float) -> Floats:
        """Multiply by the inverse covariance, by conjugate gradients.

        The result is divided by the mean factor that this puts on a genotype, which Hutchinson's
        trace estimator gives.
        """
        from scipy import sparse
        from scipy.sparse.linalg import cg

        count = len(column)
        covariance = share * self.kinship + (1 - share) * sparse.identity(count)
        noise = np.random.RandomState(0).choice([-1.0, 1.0], (1 + 20_000 // count, count))
        solved, *probes = (cg(covariance, each, atol=0.0)[0] for each in (column, *noise))
        spread = (self.kinship @ noise.T).T
        return solved * np.vdot(noise, spread) / np.vdot(probes, spread)

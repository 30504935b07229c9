"""Average the alternatives' likelihood ratios into one statistic.

An alternative with k columns has a score statistic T, which is chi-squared under the null. If its
coefficients are normal with g times their sampling variance, its likelihood ratio is

    (1 + g)^(-k / 2) exp(T g / (1 + g) / 2).

No test has more power, on average over the alternatives, than their mean ratio (Andrews and
Ploberger 1994). Resampling calibrates it, so g and the shares affect only the power.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import NOTHING_LEFT
from fvicm_sm._typing import Floats, Ints

# g is tuned to the effects that studies are planned for: a 5% test has 80% power against them.
_LEVEL = 0.05
_MISSED = 0.2


class NothingToTestError(ValueError):
    """The null model already spans the tested columns."""


@dataclass(frozen=True)
class RotatedScores:
    """The subjects' scores U for D alternatives of t columns, `rotated` so that U'U = I.

    `rotated` is (t, D, N) and `rotation` (D, t, t). `ranks`, (D,), count the columns that are
    not redundant; the rest are zero.
    """

    rotated: Floats
    rotation: Floats
    ranks: Ints

    @classmethod
    def of(cls, scores: Floats, count: int) -> "RotatedScores":
        """`scores`, (N, t D), are for `count` alternatives."""
        by_alternative = scores.T.reshape(-1, count, len(scores)).transpose(1, 0, 2)
        rotation = inverse_roots(by_alternative @ by_alternative.transpose(0, 2, 1))
        rotated = (rotation.transpose(0, 2, 1) @ by_alternative).transpose(1, 0, 2)
        return cls(rotated, rotation, rotation.any(axis=1).sum(axis=1))

    def chi_squared(self, totals: Floats) -> Floats:
        """Return each alternative's statistic, (D,), from its `totals`, (t, D)."""
        return np.sum(np.einsum("td,dts->ds", totals, self.rotation) ** 2, axis=1)


def inverse_roots(grams: Floats) -> Floats:
    """Return each W with W' gram W = I, but for zero columns in the place of the null space."""
    diagonal = np.einsum("dtt->dt", grams)
    scale = np.where(diagonal > 0, diagonal, np.inf)[:, :, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * grams * scale.transpose(0, 2, 1))
    # An eigenvector's sign differs between processors, and the draws of a large sample follow it.
    # No symmetry of the columns makes one orthogonal to the powers of pi.
    vectors *= np.copysign(1, np.pi ** -np.arange(len(diagonal.T)) @ vectors)[:, None]
    return scale * vectors * np.where(values > NOTHING_LEFT, values, np.inf)[:, None] ** -0.5


@cache
def _shrinkage(rank: int) -> float:
    """Return g / (1 + g)."""
    noncentrality = special.chndtrinc(special.chdtri(rank, _LEVEL), rank, _MISSED) if rank else 0.0
    return float(noncentrality / (max(rank, 1) + noncentrality))


@dataclass(frozen=True)
class Mixture:
    """Each of A alternatives adds exp(`offsets` + `slopes` T) to the mean likelihood ratio."""

    offsets: Floats
    slopes: Floats

    @classmethod
    def of(cls, shares: Floats, kinds: Sequence[int], ranks: Sequence[Ints]) -> "Mixture":
        """Divide each kind's share among its alternatives, which come in batches of `ranks`."""
        kind = np.repeat(kinds, [len(each) for each in ranks])
        rank = np.concatenate(ranks)
        priors = shares[kind] * (rank > 0) / np.maximum(np.bincount(kind, rank > 0)[kind], 1)
        if not priors.any():
            raise NothingToTestError(
                "There is nothing to test: the exposures take so few distinct values that the null "
                "model already fits every shape of the curve."
            )
        return cls.weighted(priors / priors.sum(), rank)

    @classmethod
    def weighted(cls, priors: Floats, ranks: Ints) -> "Mixture":
        shrinkage = np.array([_shrinkage(k) for k in ranks.tolist()])
        with np.errstate(divide="ignore"):
            return cls(np.log(priors) + ranks / 2 * np.log1p(-shrinkage), shrinkage / 2)

    def log_ratio(self, statistics: Floats) -> float:
        return float(np.logaddexp.reduce(self.offsets + self.slopes * statistics))

    def count_reaching(self, statistics: Floats, log_ratio: float) -> int:
        """Count the draws, (A, draws) in single precision, whose ratio is at least as large."""
        offsets, slopes = np.array([self.offsets - log_ratio, self.slopes], np.float32)[..., None]
        # The bounds spare the processor its slow numbers near zero and infinity.
        terms = np.exp(np.clip(offsets + slopes * statistics, -60, 1))
        return int(np.count_nonzero(terms.sum(axis=0) >= 1 - 1e-5))  # a tie, but for rounding

    def as_chi_squared(self, statistics: Floats) -> float:
        """Return the T that, in every alternative, would give the same mean ratio."""
        goal = self.log_ratio(statistics)
        common = float(statistics.max())
        for _ in range(50):  # Newton's method, on a convex function and from above
            terms = self.offsets + self.slopes * common
            reached = np.logaddexp.reduce(terms)
            common -= (reached - goal) / (np.exp(terms - reached) @ self.slopes)
            if reached - goal < 1e-12:
                break
        return float(common)


def pvalue_bound(prior: float, ranks: Ints, statistics: Floats) -> float:
    """Bound the p-value by flipping signs, from only some alternatives, each of this `prior`.

    Flipped signs have lighter tails than normal ones, so the mean ratio averages at most 1.
    By Markov's inequality, the p-value is then at most its inverse.
    """
    log_ratio = Mixture.weighted(prior * (ranks > 0), ranks).log_ratio(statistics)
    return float(np.exp(-max(log_ratio, 0)))

"""Score exposures by their quantiles, so that no outlier holds their leverage."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fvicm_sm._design.weights import quantiles
from fvicm_sm._typing import Floats

# Beyond this many, a saved fit keeps only some of the values, evenly spaced in their scores.
_MOST_VALUES = 1_000


@dataclass(frozen=True)
class Ranking:
    """Ascending `values` with their normal `scores`, or else the breaks between quantile groups.

    Either way a score is a function of the value, so ties share one.
    """

    values: Floats
    scores: Floats | None = None

    @classmethod
    def of(cls, column: Floats, kind: int | str, weights: Floats | None) -> "Ranking":
        """A normal score is the quantile of the weight below a value, plus half its own."""
        if isinstance(kind, int):
            return cls(_breaks(column, kind, weights))
        values, places = np.unique(column, return_inverse=True)
        masses = np.bincount(places, weights)
        scores = special.ndtri((np.cumsum(masses) - masses / 2) / masses.sum())
        if len(values) > _MOST_VALUES:
            above = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_VALUES // 2))
            kept = np.unique(np.clip([above - 1, above], 0, len(values) - 1))
            values = values[kept]
            scores = scores[kept]
        return cls(values, scores)

    def __call__(self, column: Floats) -> Floats:
        """A value on a break is in the lower group. One beyond those learnt has the end's score."""
        if self.scores is None:
            return np.searchsorted(self.values, column).astype(float)
        return np.interp(column, self.values, self.scores)


def _breaks(column: Floats, n_groups: int, weights: Floats | None) -> Floats:
    """Take the distinct quantiles strictly between the extremes, as qgcomp and gWQS do.

    If a heap at the minimum leaves none, it is one group and the other values are another.
    """
    found = np.unique(quantiles(column, np.arange(1, n_groups) / n_groups, weights))
    inner = found[(column.min() < found) & (found < column.max())]
    return inner if len(inner) else found[:1]


Rankings = tuple[Ranking | None, ...]


def learn_rankings(
    exposures: Floats, scalars: dict[str, bool], kind: int | str | None, weights: Floats | None
) -> Rankings:
    """Rank each exposure that `scalars` marks as one column of numbers, unless it is binary."""
    if kind is None:
        return ()
    found: list[Ranking | None] = []
    for (name, is_scalar), column in zip(scalars.items(), exposures.T, strict=True):
        is_ranked = is_scalar and not np.isin(column, [column.min(), column.max()]).all()
        found.append(ranking := Ranking.of(column, kind, weights) if is_ranked else None)
        if ranking and not np.ptp(ranking(column)):
            share = np.mean(column == column.max())
            raise ValueError(
                f"The exposure '{name}' has its highest value in {share:.0%} of the rows, so all "
                f"fall in one of {kind} groups. Pass quantiles='normal'."
            )
    return tuple(found)


def scored(exposures: Floats, rankings: Rankings) -> Floats:
    if not rankings:
        return exposures
    pairs = zip(rankings, exposures.T, strict=True)
    return np.array([ranking(column) if ranking else column for ranking, column in pairs]).T

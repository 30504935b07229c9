"""The alternatives that a test averages over, and the prior probability (share) of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.polynomials import directions
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.splines import CUBIC, OUTLYING
from fvicm_sm._typing import Floats, Ints

# The lowest power of the index that each null hypothesis rules out.
_LOWEST_POWER = {"zero": 0, "constant": 1, "linear": 2}
# At a correlation of a half, as is usual in a mixture, acting together is as likely as not.
TOGETHER = 2
# A threshold in the top 5% of an index then has room to show.
_TAIL = 0.01
# Directions about 15 and 30 degrees apart for two and three exposures, and then what time allows.
_FEW_DIRECTIONS = {1: 1, 2: 12, 3: 24}
_DIRECTIONS_EACH = 16
_MOST_DIRECTIONS = 128


@dataclass(frozen=True)
class Alternatives:
    """`count` alternatives that divide a `share` of a test between them.

    `columns` gives the t functions of the exposures that span each of D of them: (n, t D).
    """

    share: float
    count: int
    columns: Callable[[Ints], Columns]

    @classmethod
    def single(cls, share: float, columns: Columns) -> "Alternatives":
        return cls(share, 1, lambda _: columns)


def alternatives(sample: Sample, term: Term, null: str, trend: Floats | None) -> list[Alternatives]:
    """List what a curve may be if it is not "zero", "constant" or "linear".

    It may be a cubic in any direction. But correlated exposures tend to act together, along their
    first principal component, whose share grows with their correlation. And a line is likeliest
    to bend along its own `trend`, (p,).
    """
    lowest = _LOWEST_POWER[null]
    n_rows, size = term.exposures.shape

    def polynomials(share: float, along: Floats, degree: int) -> Alternatives:
        def columns(which: Ints) -> Columns:
            indices = winsorised(along[which % len(along)] @ term.exposures.T)
            return Columns.apply(sample.clusters, partial(_powers, lowest, degree), indices.T)

        return Alternatives(share, len(along), columns)

    def simplest_first(share: float, direction: Floats) -> list[Alternatives]:
        """Each further power halves the share."""
        degrees = enumerate(range(max(lowest, 1), CUBIC + 1))
        return [polynomials(share / 2**extra, direction[None], degree) for extra, degree in degrees]

    component, correlation = term.principal_component
    count = _FEW_DIRECTIONS.get(size, min(_DIRECTIONS_EACH * size, _MOST_DIRECTIONS))
    found = [] if trend is None else simplest_first(1, trend)
    found.append(polynomials(1, directions(size, count), CUBIC))
    found += simplest_first(TOGETHER * correlation, component)
    n_constants = 1 if null == "zero" else 0
    level = sample.columns(np.ones((n_rows, n_constants)))
    if null != "linear":
        found.append(Alternatives.single(1, level.beside(term.exposures)))
    if null == "zero":
        found.append(Alternatives.single(1, level))
    return found


def _powers(lowest: int, degree: int, indices: Floats) -> Floats:
    columns = np.empty((degree + 1, *indices.T.shape))
    columns[0] = 1
    for exponent in range(1, degree + 1):
        np.multiply(columns[exponent - 1], indices.T, out=columns[exponent])
    return columns[lowest:].reshape(-1, len(indices)).T


def winsorised(standardised: Floats) -> Floats:
    """Winsorise each row at its 1st and 99th percentiles, or two SDs if that is further out.

    Any function of the exposures gives a valid test, but powers of an outlier let a few rows,
    where the null model fits worst, decide it. A fixed bound would hide a skewed index's tail.
    """
    place = int(_TAIL * standardised.shape[1])

    def bound(row: Floats) -> float:
        tail = np.sort(row[row > OUTLYING])
        return tail[-1 - place] if len(tail) > place else OUTLYING

    ends = np.array([(-bound(-row), bound(row)) for row in standardised]).reshape(-1, 2)
    return np.clip(standardised, ends[:, :1], ends[:, 1:])

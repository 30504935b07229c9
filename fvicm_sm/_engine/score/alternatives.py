"""The alternatives that a test averages over, and the prior probability (share) of each."""

from collections.abc import Callable, Sequence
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


@dataclass(frozen=True)
class Batch:
    """The numbers, `which`, of some alternatives of one `kind`, for each of the tested `curves`."""

    kind: int
    curves: Sequence[Alternatives]
    which: Ints

    @property
    def count(self) -> int:
        return len(self.which)

    def columns(self) -> list[Columns]:
        return [each.columns(self.which) for each in self.curves]


def alternatives(sample: Sample, term: Term, null: str, trend: Floats | None) -> list[Alternatives]:
    """List what a curve may be if it is not "zero", "constant" or "linear".

    It may be a cubic in any direction. But correlated exposures tend to act together, along their
    first principal component, whose share grows with their correlation. And a line is likeliest
    to bend along its own `trend`, (p,).
    """
    lowest = _LOWEST_POWER[null]
    n_rows, size = term.exposures.shape
    for_bounds = term.take(sample.thinned.rows).exposures if sample.is_large else term.exposures

    def polynomials(share: float, along: Floats, degree: int) -> Alternatives:
        def columns(which: Ints) -> Columns:
            some = along[which % len(along)]
            powers = partial(_powers, lowest, degree, some, _bounds(some @ for_bounds.T))
            return Columns.apply(sample.clusters, powers, term.exposures)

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


def lines(sample: Sample, term: Term) -> list[Alternatives]:
    """List the straight ones alone: along the first principal component, and in any direction."""
    component, correlation = term.principal_component
    together = sample.columns(term.exposures @ component)
    return [
        Alternatives.single(TOGETHER * correlation, together),
        Alternatives.single(1, sample.columns(term.exposures)),
    ]


def _powers(lowest: int, degree: int, along: Floats, bounds: Floats, exposures: Floats) -> Floats:
    """Return the powers of the winsorised indices `along` D directions: (n, t D)."""
    columns = np.empty((degree + 1, len(along), len(exposures)))
    indices = np.matmul(along, exposures.T, out=columns[1])
    np.maximum(indices, bounds[:, :1], out=indices)
    np.minimum(indices, bounds[:, 1:], out=indices)
    columns[lowest:1] = 1
    for exponent in range(2, degree + 1):
        np.multiply(columns[exponent - 1], indices, out=columns[exponent])
    return columns[lowest:].reshape(-1, len(exposures)).T


def winsorised(standardised: Floats) -> Floats:
    """Winsorise each row at its 1st and 99th percentiles, or two SDs if that is further out.

    Any function of the exposures gives a valid test, but powers of an outlier let a few rows,
    where the null model fits worst, decide it. A fixed bound would hide a skewed index's tail.
    """
    ends = _bounds(standardised)
    return np.clip(standardised, ends[:, :1], ends[:, 1:])


def _bounds(standardised: Floats) -> Floats:
    """Return the two values at which each row is winsorised."""
    place = int(_TAIL * standardised.shape[1])

    def bound(tail: Floats) -> float:
        return np.partition(tail, -1 - place)[-1 - place] if len(tail) > place else OUTLYING

    ends = [(-bound(-row[row < -OUTLYING]), bound(row[row > OUTLYING])) for row in standardised]
    return np.array(ends).reshape(-1, 2)

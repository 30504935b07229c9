"""The shapes that a test looks for, and the share of its attention that each gets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fvicm_sm._engine.algebra.linalg import join
from fvicm_sm._engine.algebra.polynomials import directions
from fvicm_sm._engine.sample import Term
from fvicm_sm._typing import Floats, Ints

# The lowest power of the index that each null hypothesis rules out.
_LOWEST_POWER = {"zero": 0, "constant": 1, "linear": 2}
# At a correlation of a half, as is usual in a mixture, acting together is as likely as not.
_TOGETHER = 2
# A threshold in the top 5% of an index then has room to show.
_TAIL = 0.01


@dataclass(frozen=True)
class Alternatives:
    """`count` alternatives that divide a `share` of a test between them.

    `columns` gives the t functions of the exposures that span each of D of them: (t, D, n).
    """

    share: float
    count: int
    columns: Callable[[Ints], Floats]

    @classmethod
    def single(cls, share: float, columns: Floats) -> "Alternatives":
        """One alternative, spanned by `columns`, (n, t)."""
        return cls(share, 1, lambda _: columns.T[:, None])

    @classmethod
    def polynomials(cls, share: float, term: Term, along: Floats, powers: range) -> "Alternatives":
        """These `powers` of the index `along` each of some directions, (D, p)."""
        return cls(share, len(along), partial(_powers, term.exposures, along, powers))


def alternatives(term: Term, null: str, trend: Floats | None = None) -> list[Alternatives]:
    """List what a curve may be if it is not "zero", "constant" or "linear".

    It may be a cubic in any direction. But correlated exposures tend to act together, along their
    first principal component, whose share grows with their correlation. And a line is likeliest
    to bend along its own `trend`, (p,).
    """
    lowest, (n_rows, size) = _LOWEST_POWER[null], term.exposures.shape
    component, correlation = term.principal_component
    grid = directions(size, {1: 1, 2: 12, 3: 24}.get(size, min(16 * size, 128)))
    found = [] if trend is None else _simplest_first(1, term, trend, lowest)
    found.append(Alternatives.polynomials(1, term, grid, range(lowest, 4)))
    found += _simplest_first(_TOGETHER * correlation, term, component, lowest)
    level = np.ones((n_rows, int(null == "zero")))
    if null != "linear":
        found.append(Alternatives.single(1, join(level, term.exposures)))
    if null == "zero":
        found.append(Alternatives.single(1, level))
    return found


def _simplest_first(share: float, term: Term, direction: Floats, lowest: int) -> list[Alternatives]:
    """Return a polynomial of each degree up to 3. Each further power halves the share."""
    return [
        Alternatives.polynomials(share / 2**extra, term, direction[None], range(lowest, degree + 1))
        for extra, degree in enumerate(range(max(lowest, 1), 4))
    ]


def _powers(exposures: Floats, along: Floats, powers: range, which: Ints) -> Floats:
    index = winsorised(along[which % len(along)] @ exposures.T)
    columns = np.empty((powers.stop, *index.shape))
    columns[0] = 1
    for exponent in range(1, powers.stop):
        np.multiply(columns[exponent - 1], index, out=columns[exponent])
    return columns[powers.start :]


def winsorised(standardised: Floats) -> Floats:
    """Hold each row within its 1st and 99th percentiles, or two SDs if that is further out.

    Any function of the exposures gives a valid test, but powers of an outlier let a few rows,
    where the null model fits worst, decide it. A fixed bound would hide a skewed index's tail.
    """
    place = int(_TAIL * standardised.shape[1])

    def bound(row: Floats) -> float:
        tail = np.sort(row[row > 2])
        return tail[-1 - place] if len(tail) > place else 2.0

    ends = np.array([(-bound(-row), bound(row)) for row in standardised]).reshape(-1, 2)
    return np.clip(standardised, ends[:, :1], ends[:, 1:])

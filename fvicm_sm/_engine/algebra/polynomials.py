"""Monomials of the exposures, and directions in their space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import special

from fvicm_sm._engine.algebra.linalg import join, unit
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Monomials:
    """The M monomials of p variables, from the first degree up to some other.

    `exponents` is (M, p). `raised[m, j]` is monomial m times variable j, for each m of less than
    the top degree.
    """

    exponents: Ints
    raised: Ints

    @cached_property
    def degrees(self) -> Ints:
        return self.exponents.sum(axis=1)

    @cached_property
    def _multinomials(self) -> Floats:
        return special.factorial(self.degrees) / special.factorial(self.exponents).prod(axis=1)

    @cached_property
    def _recipe(self) -> list[tuple[Ints, Ints]]:
        """For each degree above 1, the lower monomial and the variable that make each."""
        pairs = np.unravel_index(np.unique(self.raised, return_index=True)[1], self.raised.shape)
        edges = np.flatnonzero(np.diff(self.degrees[self.exponents.shape[1] :])) + 1
        return list(zip(*(np.split(each, edges) for each in pairs), strict=True))

    def __call__(self, values: Floats) -> Floats:
        """Evaluate at each row: (n, p) to (n, M)."""
        rows = np.empty((len(self.exponents), len(values)))
        first = values.shape[1]
        rows[:first] = values.T
        for lower, variables in self._recipe:
            np.multiply(rows[lower], rows[variables], out=rows[first : first + len(lower)])
            first += len(lower)
        return rows.T

    def of_powers(self, directions: Floats) -> Floats:
        """Return each monomial's coefficient, (B, M), in the expansion of (b'x)^its degree."""
        return self(directions) * self._multinomials

    def of_slope(self, expansions: Floats, coefficients: Floats) -> Floats:
        """Return each monomial's coefficient in m'(u) times each variable: (B, p, M).

        m has the `coefficients`, (B, degree), of u, u^2, ..., whose `expansions` are `of_powers`.
        """
        lower = self.degrees[: len(self.raised)]
        variables = np.arange(self.exponents.shape[1])
        slope = expansions[:, : len(lower)] * coefficients[:, lower] * (lower + 1)
        found = np.zeros((len(expansions), len(variables), len(self.exponents)))
        found[:, variables, variables] = coefficients[:, :1]
        found[:, variables, self.raised] = slope[..., None]
        return found


@cache
def monomials(n_variables: int, degree: int) -> Monomials:
    variables = range(n_variables)
    factors = [f for k in range(degree) for f in combinations_with_replacement(variables, k + 1)]
    place = {each: position for position, each in enumerate(factors)}
    raised = [place[tuple(sorted((*f, j)))] for f in factors if len(f) < degree for j in variables]
    exponents = [np.bincount(each, minlength=n_variables) for each in factors]
    return Monomials(np.array(exponents), np.array(raised, int).reshape(-1, n_variables))


def polynomial_within_budget(n_exposures: int, max_columns: float) -> Callable[[Floats], Floats]:
    """Return the largest polynomial within the budget, 1 and the exposures first.

    In order: the full cubic, the full quadratic, squares alone, and no powers.
    """
    degree = next((q for q in (3, 2) if comb(n_exposures + q, q) <= max_columns), 1)
    adds_squares = degree == 1 and 1 + 2 * n_exposures <= max_columns

    def polynomial(x: Floats) -> Floats:
        parts = [np.ones(len(x)), monomials(n_exposures, degree)(x)]
        if adds_squares:
            parts.append(x**2)
        return join(*parts)

    return polynomial


@cache
def directions(n_exposures: int, count: int) -> Floats:
    """Return a fixed set of unit vectors spread over the half sphere: (count, p).

    This is farthest-point sampling: each is the one in a large pool that lies furthest from those
    before it.
    """
    # RandomState, because NumPy promises never to change its stream.
    pool = unit(np.random.RandomState(0).standard_normal((40 * count, n_exposures)))
    closeness = np.zeros(len(pool))
    chosen = []
    for _ in range(count):
        chosen.append(pool[closeness.argmin()])
        closeness = np.maximum(closeness, np.abs(pool @ chosen[-1]))
    return np.array(chosen)

"""Monomials of the exposures, and directions in their space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, pairwise
from math import comb, factorial

import numpy as np

from fvicm_sm._engine.algebra.linalg import join, scale_rows
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Monomials:
    """The M monomials of p variables up to some degree, lowest degree first.

    `exponents` is (M, p). `lowered[m, j]` is the monomial that is left when m is
    divided by variable j. `multiplicities` are the multinomial coefficients.
    """

    exponents: Ints
    lowered: Ints
    multiplicities: Floats

    @cached_property
    def blocks(self) -> list[slice]:
        """The monomials of each degree from 1 up."""
        degrees = self.exponents.sum(axis=1)
        edges = np.searchsorted(degrees, np.arange(1, degrees[-1] + 2))
        return [slice(*ends) for ends in pairwise(edges)]

    @cached_property
    def raised(self) -> Ints:
        """`raised[m, j]` is monomial m, of less than the top degree, times variable j."""
        raised = np.empty_like(self.lowered[: self.blocks[-1].start])
        products, variables = np.nonzero(self.exponents)
        raised[self.lowered[products, variables], variables] = products
        return raised

    @cached_property
    def _steps(self) -> list[tuple[slice, Ints, Ints]]:
        """For each degree: its monomials, and the lower monomial and variable that make each."""
        variable = self.exponents.argmax(axis=1)
        parents = self.lowered[np.arange(len(variable)), variable]
        return [(block, parents[block], variable[block]) for block in self.blocks]

    def __call__(self, values: Floats) -> Floats:
        """Evaluate at each row: (n, p) to (n, M)."""
        rows = np.empty((len(self.exponents), len(values)))
        rows[0] = 1
        for these, parents, variables in self._steps:
            np.multiply(rows.take(parents, 0), values.T.take(variables, 0), out=rows[these])
        return rows.T


@cache
def monomials(n_variables: int, degree: int) -> Monomials:
    exponents = [
        tuple(factors.count(variable) for variable in range(n_variables))
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(n_variables), order)
    ]
    position = {powers: at for at, powers in enumerate(exponents)}
    lowered = [
        [position.get((*a[:j], a[j] - 1, *a[j + 1 :]), 0) for j in range(n_variables)]
        for a in exponents
    ]
    counts = [factorial(sum(a)) / np.prod([factorial(power) for power in a]) for a in exponents]
    return Monomials(np.array(exponents), np.array(lowered), np.array(counts))


def richest_polynomial(n_exposures: int, max_columns: float) -> Callable[[Floats], Floats]:
    """Return the richest polynomial within the budget, 1 and the exposures first.

    In order: the full cubic, the full quadratic, squares alone, and no powers.
    """
    for degree in (3, 2):
        if comb(n_exposures + degree, degree) <= max_columns:
            return monomials(n_exposures, degree)
    lines = monomials(n_exposures, 1)
    return lines if 1 + 2 * n_exposures > max_columns else lambda x: join(lines(x), x**2)


@cache
def directions(n_exposures: int, count: int) -> Floats:
    """Return a fixed set of unit vectors spread over the half sphere: (count, p).

    Each is the one from a large pool that lies furthest from those before it.
    """
    # RandomState, because NumPy promises never to change its stream.
    pool = np.random.RandomState(0).standard_normal((40 * count, n_exposures))
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    closeness, chosen = np.zeros(len(pool)), []
    for _ in range(count):
        chosen.append(pool[closeness.argmin()])
        closeness = np.maximum(closeness, np.abs(pool @ chosen[-1]))
    return np.array(chosen)


def bending_directions(exposures: Floats, residuals: Floats) -> Floats:
    """Return the principal Hessian directions (Li 1992), strongest first: (p, p), in rows.

    They find the curves that have no trend.
    """
    bends, axes = np.linalg.eigh(exposures.T @ scale_rows(exposures, residuals))
    return axes.T[np.argsort(-np.abs(bends))]

"""A deterministic search for the loadings, from many starts at once.

With cubic curves the least-squares objective depends on the data only through one
Gram matrix of monomials, so the cost of a start does not grow with the rows.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse, join, row_dots
from fvicm_sm._engine.algebra.polynomials import (
    Monomials,
    bending_directions,
    directions,
    monomials,
)
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._typing import Floats, Ints

_DEGREE = 3
_N_STARTS = 32
_MAX_DIMENSION = 8
_MAX_STEPS = 25
# Optima within this chi-squared distance of the best may win with another spline.
_RIVAL_MARGIN = 15.0
_MAX_RIVALS = 3


def trends(problem: Linearised) -> list[Floats]:
    return [_direction(slopes) for slopes in _straight_lines(problem)[0]]


def _direction(slopes: Floats) -> Floats:
    return slopes / np.linalg.norm(slopes) if slopes.any() else np.eye(len(slopes))[0]


def _straight_lines(problem: Linearised) -> tuple[list[Floats], Floats]:
    """Fit every term as a line. Return each one's slopes, and the residuals."""
    sample = problem.sample
    lines = sample.straight_lines(sample.terms)
    columns = sample.columns(*lines, sample.linear)
    gram, cross = problem.normal_equations(columns)
    slopes = inverse(gram) @ cross
    blocks = np.split(slopes, np.cumsum([each.width for each in lines]))[:-1]
    return [block[1:] for block in blocks], problem.response - problem.weights * (columns @ slopes)


def best_directions(problem: Linearised) -> list[list[Floats]]:
    """Return the best few local optima, best first: one vector of loadings for each term."""
    terms = problem.sample.terms
    if all(term.exposures.shape[1] == 1 for term in terms):
        return [[np.ones(1) for _ in terms]]
    spaces = [_search_space(problem, at) for at in range(len(terms))]
    cubic = _CubicModel.of(problem, spaces)
    values, loadings = _descend(cubic, cubic.starts())

    # An optimum is left out if every one of its indices is nearly that of a better one.
    is_same = np.all([np.abs(b @ b.T) >= 0.95 for b in loadings], axis=0)
    left, rivals = np.argsort(values), list[int]()
    left = left[values[left] <= values.min() + _RIVAL_MARGIN]
    while len(left) and len(rivals) < _MAX_RIVALS:
        rivals.append(left[0])
        left = left[1:][~is_same[left[0], left[1:]]]
    return [
        [space @ b[start] for space, b in zip(spaces, loadings, strict=True)] for start in rivals
    ]


def _search_space(problem: Linearised, at: int) -> Floats:
    """Return orthonormal axes to search along: all, or the most promising of many."""
    term = problem.sample.terms[at]
    if term.exposures.shape[1] <= _MAX_DIMENSION:
        return np.eye(term.exposures.shape[1])
    slopes, residuals = _straight_lines(problem)
    pull = problem.weigh(residuals) * problem.weights * term.multiplier
    axes = bending_directions(term.exposures, pull)
    return np.linalg.qr(join(slopes[at], axes[: _MAX_DIMENSION - 1].T))[0]


@dataclass(frozen=True)
class _CubicModel:
    """Least squares on monomials, with the constants and linear columns profiled out.

    `gram`, (M, M), `cross`, (M,), and `total` are the products of the monomials and
    the response. `blocks` gives each term's monomials, its constant left out.
    """

    gram: Floats
    cross: Floats
    total: float
    bases: list[Monomials]
    blocks: list[slice]

    @classmethod
    def of(cls, problem: Linearised, spaces: list[Floats]) -> "_CubicModel":
        sample = problem.sample
        bases = [monomials(space.shape[1], _DEGREE) for space in spaces]
        edges = np.cumsum([0, *(len(basis.exponents) - 1 for basis in bases)])
        powers = [
            (sample.columns(term.exposures) @ space).map(partial(_powers, basis)) * term.multiplier
            for term, basis, space in zip(sample.terms, bases, spaces, strict=True)
        ]
        problem = problem.given(*(term.multiplier for term in sample.terms), sample.linear)
        gram, cross = problem.normal_equations(sample.columns(*powers))
        blocks = [slice(low, high) for low, high in zip(edges, edges[1:], strict=False)]
        return cls(gram, cross, float(problem.errors @ problem.errors), bases, blocks)

    def starts(self) -> list[Floats]:
        """Return each term's starting loadings, (starts, p). The first is the linear fit."""
        sizes = [basis.exponents.shape[1] for basis in self.bases]
        linear = np.concatenate(
            [block.start + np.arange(size) for block, size in zip(self.blocks, sizes, strict=True)]
        )
        slopes = inverse(self.gram[np.ix_(linear, linear)]) @ self.cross[linear]
        starts = []
        for at, slope in enumerate(np.split(slopes, np.cumsum(sizes)[:-1])):
            # An odd stride pairs each direction of one term with another of the next.
            spread = directions(len(slope), _N_STARTS)[
                np.arange(_N_STARTS) * (10 * at + 1) % _N_STARTS
            ]
            if slope.any():
                spread[0] = slope / np.linalg.norm(slope)
            starts.append(spread)
        return starts

    @cached_property
    def _layout(self) -> list[tuple[Ints, Ints, Ints, Floats]]:
        """For each term's monomials: their power's row, their column, and their derivatives."""
        return [
            (
                _DEGREE * at + basis.exponents[1:].sum(axis=1) - 1,
                np.arange(block.start, block.stop),
                basis.lowered[1:].T,
                basis.exponents[1:].T * basis.multiplicities[1:],
            )
            for at, (basis, block) in enumerate(zip(self.bases, self.blocks, strict=True))
        ]

    def evaluate(self, loadings: list[Floats]) -> tuple[Floats, list[Floats]]:
        """Return each start's residual sum of squares, and its Gauss-Newton turn."""
        count, n_powers = len(loadings[0]), _DEGREE * len(loadings)
        edges = list(accumulate((b.shape[1] for b in loadings), initial=n_powers))
        turns = [slice(*ends) for ends in pairwise(edges)]
        # Each row holds the monomial coefficients of one column of the Jacobian.
        rows = np.zeros((count, edges[-1], len(self.cross)))
        values = [basis(b) for basis, b in zip(self.bases, loadings, strict=True)]
        for at, (power, columns, _, _) in enumerate(self._layout):
            rows[:, power, columns] = (values[at] * self.bases[at].multiplicities)[:, 1:]
        powers = rows[:, :n_powers]
        score = powers @ self.cross
        coefficients = _solve(self._products(powers), score, 1e-10)
        squares = self.total - (score * coefficients).sum(axis=1)

        for at, (power, _, lowered, factors) in enumerate(self._layout):
            slopes = values[at].take(lowered, axis=1) * factors * coefficients[:, None, power]
            radial = loadings[at][:, :, None] * (loadings[at][:, None] @ slopes)
            rows[:, turns[at], self.blocks[at]] = slopes - radial
        products = self._products(rows)
        score = rows @ self.cross - (products[:, :, :n_powers] @ coefficients[:, :, None])[..., 0]
        step = _solve(products, score, np.where(np.arange(edges[-1]) < n_powers, 1e-10, 1e-4))
        return squares, [step[:, turn] for turn in turns]

    def _products(self, rows: Floats) -> Floats:
        weighted = (rows.reshape(-1, len(self.gram)) @ self.gram).reshape(rows.shape)
        return weighted @ rows.transpose(0, 2, 1)


def _powers(basis: Monomials, exposures: Floats, _: object) -> Floats:
    return basis(exposures)[:, 1:]


def _solve(matrices: Floats, vectors: Floats, ridge: float | Floats) -> Floats:
    """Solve each system, after adding a relative `ridge` to its matrix in place."""
    diagonal = np.einsum("skk->sk", matrices)  # a view
    diagonal += np.abs(diagonal) * ridge + 1e-9
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(row_dots(vectors, vectors))[:, None]


def _descend(cubic: _CubicModel, loadings: list[Floats]) -> tuple[Floats, list[Floats]]:
    """Run Gauss-Newton from every start, shortening the turns that fail."""
    values, turns = cubic.evaluate(loadings)
    active = np.arange(_N_STARTS)
    for step in range(_MAX_STEPS):
        tried = [turn.take(active, axis=0) for turn in turns]
        tried = [turn / np.maximum(_lengths(turn), 1) for turn in tried]
        moved = [b.take(active, axis=0) + turn for b, turn in zip(loadings, tried, strict=True)]
        trials: list[Floats] = [each / _lengths(each) for each in moved]
        trial_values, trial_turns = cubic.evaluate(trials)
        gain = values[active] - trial_values
        better = gain > 0
        values[improved := active[better]] = trial_values[better]
        for at, trial in enumerate(trials):
            loadings[at][improved] = trial[better]
            turns[at][active] = np.where(better[:, None], trial_turns[at], tried[at] / 3)
        # Stop a start that has settled, or that could not catch up at its present pace.
        pace = np.abs(gain) * (_MAX_STEPS - step)
        in_reach = values[active] - 3 * pace < values.min() + _RIVAL_MARGIN
        active = active[(np.abs(gain) > 0.02) & (in_reach | (step < 3))]
        if not len(active):
            break
    return values, loadings

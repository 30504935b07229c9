"""Profile one curve's directions: its local optima, and the fits with each loading restricted."""

from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.linalg import unit
from fvicm_sm._engine.algebra.polynomials import directions
from fvicm_sm._engine.directions import search
from fvicm_sm._engine.directions.bound import NOISE_LEVEL, search_quantile
from fvicm_sm._engine.directions.starts import cubic_optima, likely_directions
from fvicm_sm._fitted.findings import CurveStrength, Profile
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.loadings.problem import curve_problem
from fvicm_sm._inference.loadings.restriction import Restrictions
from fvicm_sm._inference.loadings.score_test import DirectionFits, Restricted
from fvicm_sm._typing import Floats, Ints

# A fit is the best of a few starts. A p-value's has twice as many and is exact, unlike a node's.
_N_STARTS = 2
_EXACT = 1e-9
# The nodes, as angles whose sines are the loading: a grid, and standard errors from a sharp peak.
_GRID = np.radians([-88, -72, -56, -42, -28, -14, 14, 28, 42, 56, 72, 88])
_NEAR = np.array([-4, -2, 0, 2, 4])
# In standard errors: Vuong's (1989) test at the 5% level.
_VUONG = 2
# An optimum that is above noise but has under this share of the best's reduction fails that test.
_FAR_BEHIND = 0.25


class Profiler:
    """The profile of one curve's fit over its directions.

    It works in the engine's order of the exposures and sign of the index, on which the knots lie.
    Only the public methods give loadings as they are reported.
    """

    def __init__(self, fitted: Fitted, curve_number: int) -> None:
        order = fitted.design.scaling.terms[curve_number].order
        curve = fitted.curves[curve_number]
        self._as_written = np.argsort(order)
        self._sign = np.sign(curve.stretch)
        problem = curve_problem(fitted, curve_number)
        self.problem = problem
        self.rotation = curve.rotation[order]
        self.objective = problem.quickest()
        self.alignment = unit(np.linalg.solve(self.rotation.T, problem.toward))
        self.size = len(order)
        self.n_columns = problem.n_columns
        found = cubic_optima(problem.model, [problem.term], np.inf)
        others = [b for value, (b,) in found if value >= _FAR_BEHIND * found[0][0]]
        space = search.Spheres((self.size,))
        starts = np.array([problem.toward, *others])
        values, points = search.ascend(search.bfgs_steps(self.objective, space), space, starts)
        optima = points[search.local_optima(space, values, points)]
        self.optima = optima * problem.signs(optima)
        self.best = self._fits(self.optima[:1])

    def _fits(self, directions: Floats) -> DirectionFits:
        return DirectionFits.along(self.problem, self.rotation, directions)

    def strength(self) -> CurveStrength:
        """Measure the signal, and find the other optima that the data cannot rank lower."""
        elsewhere = self.optima[np.abs(self.optima @ self.problem.toward) < search.SAME_INDEX]
        others = list(filter(self._competes, map(self._fits, elsewhere[:, None])))
        loadings = np.reshape([self._sign * each.loadings for each in others], (-1, self.size))
        errors = np.reshape([each.standard_errors() for each in others], (-1, self.size))
        written = self._as_written
        return CurveStrength(
            self.best.signal, self.n_columns, loadings[:, written], errors[:, written]
        )

    def _competes(self, other: DirectionFits) -> bool:
        """Tell whether another optimum beats noise, and is not worse by Vuong's test."""
        clusters = self.problem.model.sample.clusters
        losses = clusters.sum(other.residuals[0] ** 2 - self.best.residuals[0] ** 2)
        is_close = losses.mean() <= _VUONG * losses.std() / np.sqrt(len(losses))
        return is_close and other.signal > search_quantile(NOISE_LEVEL, self.size, self.n_columns)

    def pvalues(self) -> Floats:
        """Test that each loading is zero."""
        return self._at_zero.pvalues(self.size, self.n_columns)[self._as_written]

    @cached_property
    def _at_zero(self) -> Restricted:
        held = np.arange(self.size)
        starts = np.vstack([self._starts, directions(self.size, 16)])
        return self._test(held, np.zeros(self.size), starts, 2 * _N_STARTS, _EXACT)

    def profiles(self) -> tuple[Profile, ...]:
        """Test a grid of values for each loading, and then the ends of its 95% interval."""
        # The least and greatest value that each loading has among the aligned ones.
        reach = np.sqrt(np.maximum(1 - self.alignment**2, 0))[:, None]
        limits = np.where(self.alignment[:, None] * [-1, 1] >= 0, 1, reach) * [-1, 1]
        wanted = list(map(_nodes, self.best.loadings[0], self.best.standard_errors()))
        done = self._at_zero
        for _ in range(2):
            wanted = [_new(v, done.values[done.held == j], limits[j]) for j, v in enumerate(wanted)]
            held = np.repeat(np.arange(self.size), list(map(len, wanted)))
            if len(held):
                more = self._test(
                    held, np.concatenate(wanted), self._starts, _N_STARTS, search.ROUGH
                )
                done = Restricted.joined([done, more])
            profiles = [done.profile(j, e, self.size, self.n_columns) for j, e in enumerate(limits)]
            wanted = [each.ends(0.05) for each in profiles]
        return tuple(profiles[j] if self._sign > 0 else -profiles[j] for j in self._as_written)

    @cached_property
    def _starts(self) -> Floats:
        """The likeliest directions and the optima, with both signs, which a restriction splits."""
        likely = likely_directions(self.problem.model, [self.problem.term])[0]
        starts = np.vstack([likely[:3], self.optima])
        return np.vstack([starts, -starts])

    def _test(
        self, held: Ints, values: Floats, starts: Floats, count: int, tolerance: float
    ) -> Restricted:
        """Ascend from each restriction's `count` best starts, and test the highest point."""
        space = Restrictions((self.size,), self.rotation, self.alignment, held, values)
        owners = np.repeat(np.arange(len(held)), len(starts))
        points = space.retract(owners, np.tile(starts, (len(held), 1)))
        best = _best_of_each(self.objective(points)[0], len(held), count)
        space = space.take(owners[best])
        propose = search.bfgs_steps(self.objective, space)
        heights, points = search.ascend(propose, space, points[best], tolerance)
        points = points[_best_of_each(heights, len(held), 1)]
        points *= self.problem.signs(points)
        batches = self.problem.batches(len(held), self.size + self.n_columns)
        tests = [self._fits(points[b]).test(held[b], values[b], self.best) for b in batches]
        return Restricted.joined(tests)


def _best_of_each(heights: Floats, n_runs: int, count: int) -> Ints:
    """Return the places of each run's `count` highest points. Of near ties, the first wins."""
    order = np.argsort(-heights.reshape(n_runs, -1).round(6), kind="stable")
    return (order[:, :count] + order.shape[1] * np.arange(n_runs)[:, None]).ravel()


def _nodes(peak: float, se: float) -> Floats:
    """Add values around a peak that the grid is too coarse for."""
    angle = np.arcsin(np.clip(peak, -0.9999, 0.9999))
    width = se / np.cos(angle)
    return np.sin(np.append(_GRID, angle + _NEAR * width if 2 * width < min(abs(_GRID)) else []))


def _new(values: Floats, done: Floats, limits: Floats) -> Floats:
    """Keep the values in range that are not, to rounding error, `done` already."""
    values = np.unique(values[(values > limits[0]) & (values < limits[1])])
    return values[np.abs(values[:, None] - np.append(done, limits)).min(axis=1) > _EXACT]

"""Survey one curve's directions: its optima, and the fits with each loading restricted."""

from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.polynomials import bending_directions, directions
from fvicm_sm._engine.directions.bound import search_quantile
from fvicm_sm._fitted.curves import UserCurve
from fvicm_sm._fitted.evidence import Evidence, Profile
from fvicm_sm._inference.loadings.climb import Landscape, Points, unit
from fvicm_sm._inference.loadings.gains import gains_of
from fvicm_sm._inference.loadings.inversion import Restricted
from fvicm_sm._inference.loadings.problem import IndexProblem
from fvicm_sm._inference.loadings.statistics import Linearised, restricted_statistics
from fvicm_sm._typing import Floats, Ints

# In units of chi-squared. A p-value is exact; a profile's nodes are only interpolated.
_EXACT, _ROUGH = 1e-12, 1e-2
_SAME_LOADINGS = 0.9
_CLOSE_FIT = 6.0
_GRID = np.radians([-88, -72, -56, -42, -28, -14, 14, 28, 42, 56, 72, 88])
_NEAR = np.array([-4, -2, 0, 2, 4])


class Survey:
    """The `problem` is that of a `curve`, whose loadings are the estimate.

    The work is done with the engine's order of the exposures and its sign of the index, on which
    the knots lie. Only the public methods give loadings as they are reported.
    """

    def __init__(self, problem: IndexProblem, curve: UserCurve) -> None:
        order = curve.design.scaling.terms[curve.at].arranged
        self._as_written, self._sign = np.argsort(order), np.sign(curve.stretch)
        rotation = curve.rotation[order]
        self.estimate = unit(rotation @ curve.parameters.curves[curve.at].loadings)
        self.problem, self.size = problem, len(order)
        self.landscape = landscape = Landscape(gains_of(problem), rotation, self.estimate)
        self._guesses = landscape.loadings(_guess_directions(problem))
        spread = landscape.loadings(directions(self.size, 24))
        peaks = landscape.peaks(np.vstack([self.estimate, self._guesses, spread]), 8, _EXACT)
        self.peaks = peaks.take(_distinct(peaks))
        self.best = Linearised.at(problem, landscape, self.peaks.loadings[:1])

    def evidence(self) -> Evidence:
        """Measure the signal, and find the rivals of the estimate."""
        rivals, errors = [], []
        for at, loadings in enumerate(self.peaks.loadings):
            if abs(loadings @ self.estimate) >= _SAME_LOADINGS:
                continue
            other = Linearised.at(self.problem, self.landscape, loadings[None])
            is_real = self._is_real_rival(other)
            if is_real or self.best.advantage(other.residuals)[0] <= _CLOSE_FIT:
                rivals.append(loadings)
                errors.append(self._standard_errors(at) if is_real else np.zeros(self.size))
        others, their_se = (
            np.reshape(each, (-1, self.size))[:, self._as_written] for each in (rivals, errors)
        )
        return Evidence(self.best.signal, self.problem.n_columns, self._sign * others, their_se)

    def _is_real_rival(self, other: Linearised) -> bool:
        """Ask for a curve that noise would not give, and that Vuong's test cannot rank lower."""
        losses = self.problem.by_subject(other.residuals[0] ** 2 - self.best.residuals[0] ** 2)
        is_close = losses.mean() <= 2 * losses.std() / np.sqrt(len(losses))
        return is_close and other.signal > search_quantile(0.05, self.size, self.problem.n_columns)

    def pvalues(self) -> Floats:
        """Test that each loading is zero."""
        return Restricted(*self._at_zero[self._as_written].T).pvalues(
            self.size, self.problem.n_columns
        )

    @cached_property
    def _at_zero(self) -> Floats:
        """The p-values rest on these fits, so search thoroughly."""
        starts = np.vstack([self._starts, self.landscape.loadings(directions(self.size, 16))])
        return self._test(np.arange(self.size), np.zeros(self.size), starts, 4, _EXACT)

    def profiles(self) -> tuple[Profile, ...]:
        """Test a grid of values for each loading, and then the ends of its 95% interval."""
        tables, limits = [row[None] for row in self._at_zero], self.landscape.limits
        peak = np.clip(self.peaks.loadings[0], -0.9999, 0.9999)
        widths = self._standard_errors(0) / np.sqrt(1 - peak**2)
        wanted = [
            np.sin(np.append(_GRID, np.arcsin(centre) + _NEAR * width if width < 0.12 else []))
            for centre, width in zip(peak, widths, strict=True)
        ]
        for _ in range(2):
            wanted = list(map(_new_values, wanted, tables, limits))
            held = np.repeat(np.arange(self.size), [len(each) for each in wanted])
            if len(held):
                rows = self._test(held, np.concatenate(wanted), self._starts, 2, _ROUGH)
                tables = [np.vstack([table, rows[held == at]]) for at, table in enumerate(tables)]
            profiles = tuple(map(self._profile, tables, limits))
            wanted = [each.ends(0.05) for each in profiles]
        return tuple(profiles[at] if self._sign > 0 else -profiles[at] for at in self._as_written)

    def _profile(self, table: Floats, limits: Floats) -> Profile:
        restricted = Restricted(*table[np.argsort(table[:, 0])].T)
        return restricted.profile(limits, self.size, self.problem.n_columns)

    @cached_property
    def _starts(self) -> Floats:
        """The likely directions, and their opposites, which a restriction tells apart."""
        likely = np.vstack([self._guesses, self.peaks.loadings[:3]])
        return np.vstack([likely, -likely])

    def _test(
        self, held: Ints, values: Floats, starts: Floats, count: int, tolerance: float
    ) -> Floats:
        points = self.landscape.restricted(held, values, starts, count, tolerance)
        table = restricted_statistics(self.problem, self.landscape, points, self.best)
        return np.column_stack([values, table[:, :-1]])

    def _standard_errors(self, peak: int) -> Floats:
        same = self.peaks.take(np.full(self.size, peak))
        points = Points(np.arange(self.size), same.loadings, same.gains)
        return restricted_statistics(self.problem, self.landscape, points, self.best)[:, -1]


def _guess_directions(problem: IndexProblem) -> Floats:
    """Return the direction of the linear trend, and the two principal Hessian directions."""
    exposures = problem.exposures
    lines = problem.transform(exposures.T)
    trend = np.linalg.lstsq(lines @ lines.T, lines @ problem.response, rcond=1e-12)[0]
    pull = problem.model.correlation.whiten_transposed(
        problem.response - trend @ lines, problem.clusters
    )
    return np.vstack([trend + 1e-300, bending_directions(exposures, pull * problem.weights)[:2]])


def _distinct(peaks: Points) -> Ints:
    """Return the positions of the different peaks, highest first."""
    kept: list[int] = []
    for at in np.argsort(-peaks.gains.round(6), kind="stable"):
        if np.all(np.abs(peaks.loadings[kept] @ peaks.loadings[at]) < 0.9999):
            kept.append(at)
    return np.array(kept)


def _new_values(values: Floats, table: Floats, limits: Floats) -> Floats:
    """Keep the values in range that are not, to rounding error, in the `table` already."""
    values = np.unique(values[(values > limits[0] + 1e-9) & (values < limits[1] - 1e-9)])
    return values[np.abs(values[:, None] - table[:, 0]).min(axis=1) > 1e-9]

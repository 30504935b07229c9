"""The guarded fit's first stage: the modifiers' curves, with the guard in the place of m0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._engine.directions.starts import best_directions, trends
from fvicm_sm._engine.estimation.gee import NEAR_ENOUGH
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.moments import Instrumented, Moments
from fvicm_sm._engine.estimation.newton import Solution, minimise
from fvicm_sm._engine.estimation.stage import Estimate, Shapes, Stage
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.selection.penalty import choose_penalty
from fvicm_sm._typing import Floats

# The most that a row's predictor moves between two linearisations of a link: a factor of 7 in odds.
_LARGEST_MOVE = 2.0


class AbsorbedModifierError(ValueError):
    """The guard can mimic the straight lines of curve `at`, so it leaves nothing to estimate."""

    def __init__(self, at: int) -> None:
        super().__init__(at)
        self.at = at


@dataclass(frozen=True)
class GuardedStage(Stage):
    """The `problem` has the centred modifiers' terms, and the `guard` for its nuisance.

    The residuals hold the modifiers themselves, and the instruments the adjusted ones.
    The curves are then right if either the guard or the adjustment is.
    """

    guard: Guard

    @classmethod
    def of(cls, guard: Guard, start: Sequence[Floats] | None, options: Options) -> "GuardedStage":
        sample, n_params = guard.centred.effects, guard.sample.linear.shape[1]
        for at, lines in enumerate(sample.straight_lines(sample.terms), start=1):
            if lines.orthonormal().beyond(guard.basis).width < lines.width:
                raise AbsorbedModifierError(at)
            n_params += lines.width
        problem = Linearised.at(sample, guard.lines.eta, n_params).given(guard.basis)
        return cls(problem, start, options, guard)

    def _starts(self, shapes: Shapes) -> list[list[Floats]]:
        from fvicm_sm._engine.splines import LINE

        if self.given is not None:
            return [list(self.given)]
        return [trends(self._search)] if max(shapes) <= LINE else self._optima

    @property
    def _search(self) -> Linearised:
        return replace(self.guard.lines, sample=self.problem.sample).given(self.guard.basis)

    @cached_property
    def _optima(self) -> list[list[Floats]]:
        return best_directions(self._search)

    def reweigh(self, working: Linearised, predictor: Predictor) -> Linearised:
        """The guard is large, so the weights are held while the curves move."""
        return working

    def moments(self, working: Linearised, predictor: Predictor) -> Moments:
        return Moments.of(working, predictor, self.guard.adjusted)

    def settle(self, rough: Solution, penalty: float, moves: bool = True) -> Solution:
        """Linearise a link afresh until the fit stays put."""
        if self.problem.sample.family.is_identity:
            return replace(rough, converged=True)
        for _ in range(self.options.maxiter):
            held, working = rough.weighting.working, self._relinearised(rough, self.guard.basis)
            if np.sum(((working.eta - held.eta) * held.weights) ** 2) < NEAR_ENOUGH:
                return replace(rough, converged=True)
            rough = (
                minimise(rough.predictor, partial(self.reweigh, working), penalty, 1)
                if moves
                else replace(rough, weighting=working)
            )
        return replace(rough, converged=False)

    def _relinearised(self, solution: Solution, guard: Columns) -> Linearised:
        """Move to where the curves and the guard's best fit put each row."""
        working, curves = solution.weighting.working, solution.predictor
        move = curves.eta + working.explained(working.residuals(curves.eta)) - working.eta
        if not working.sample.family.is_identity:
            move = np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
        n_params = guard.width + len(curves.parameters.vector)
        return Linearised.at(working.sample, working.eta + move, n_params).given(guard)

    def estimate(self, shapes: Shapes) -> Estimate:
        rough = self.rough(shapes)
        working = self._relinearised(rough, self.guard.extended(rough.predictor))
        start = self._refit_splines(working, rough, shapes)
        moments = self._spare_moments(working, start)
        penalty = self.options.penalty or (choose_penalty(start, moments or working),) * len(shapes)
        if moments:
            solution = self._minimise_qif(start, moments, penalty)
        else:
            equations = self._gee_equations(working, start)
            solution = minimise(start, lambda _: equations, penalty, self.options.maxiter)
        solution = replace(solution, converged=solution.converged and rough.converged)
        return Estimate(**vars(solution), working=working, penalty=penalty)

    def _gee_equations(self, working: Linearised, predictor: Predictor) -> Instrumented:
        """Return one equation for each parameter, on the scale of the GEE's own form."""
        columns = working.remainder(predictor.jacobian(working.weights, self.guard.adjusted))
        weighed = working.solve(columns).stored()
        return Instrumented(working, weighed, inverse_root(columns.dot(weighed)))

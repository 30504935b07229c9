"""The guarded fit's first stage: the modifiers' curves, with the guard in the place of m0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fvicm_sm._engine.algebra.linalg import inverse_root, join, orthonormal, orthonormal_remainder
from fvicm_sm._engine.directions.starts import Starts
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.guard import Guard, GuardedWeighting
from fvicm_sm._engine.estimation.moments import Instrumented, Moments, Weighting, qif_instruments
from fvicm_sm._engine.estimation.newton import Penalty, Solution, minimise
from fvicm_sm._engine.estimation.stage import Estimate, Stage
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.selection.penalty import choose_penalty
from fvicm_sm._engine.splines import Shape
from fvicm_sm._typing import Floats

# The most that a row's linear predictor moves between two linearisations of a link.
_LARGEST_MOVE = 2.0
# In squared standard errors, over all rows. The final weights come from one move more.
_SETTLED = 1.0


class AbsorbedModifierError(ValueError):
    """The guard can mimic the straight lines of curve `at`, so it leaves nothing to estimate."""

    def __init__(self, at: int) -> None:
        super().__init__(at)
        self.at = at


@dataclass(frozen=True)
class GuardedStage(Stage):
    """`sample` has the centred modifiers' terms, and the guard for its linear columns.

    The residuals hold the modifiers themselves, and the instruments the `adjusted` ones.
    The curves are then right if either the guard or the adjustment is.
    """

    sample: Sample
    adjusted: tuple[Term, ...]

    @classmethod
    def of(cls, guard: Guard, options: Options, start: Sequence[Floats] | None) -> "GuardedStage":
        lines, modifiers = guard.lines, guard.centred.terms[1:]
        sample = replace(guard.centred, terms=modifiers, linear=guard.basis)
        _refuse_absorbed(modifiers, guard.basis)
        n_params = guard.sample.linear.shape[1] + sum(1 + t.exposures.shape[1] for t in modifiers)
        problem = WorkingProblem.at(GuardedWeighting.at(sample, lines.eta, n_params), lines.eta)
        return cls(problem, Starts(lines.on(sample), start), options, sample, guard.adjusted)

    def reweigh(self, working: Weighting, predictor: Predictor) -> Weighting:
        return working

    def moments(self, working: Weighting, predictor: Predictor) -> Moments:
        assert isinstance(working, GuardedWeighting)
        sample, residuals = working.sample, working.remainder(working.residuals(predictor.eta))
        # Curves pass through an outlying row, whose moments would then seem to have no variance.
        lost = working.leverage_with(predictor) * np.mean(residuals**2)
        instruments = working.blind(qif_instruments(sample, self._instruments(working, predictor)))
        return Moments.at(sample, working.deviation, instruments, residuals, lost)

    def rough(self, shapes: Sequence[Shape]) -> Solution:
        solution, penalty = self._best_start(shapes)
        if self.sample.family.is_identity:
            return replace(solution, converged=True)
        return self._settle_link(solution, penalty, moves_curves=True)

    def estimate(self, shapes: Sequence[Shape]) -> Estimate:
        rough = self.rough(shapes)
        working = self._final_weights(rough)
        predictor = self._refit_curves(working, rough.predictor, shapes)
        moments = self._spare_moments(working, predictor)
        penalty = self.options.penalty or (
            (choose_penalty(predictor, moments or working),) * len(shapes)
        )
        if moments is not None:
            solution = self._minimise_qif(predictor, working, moments, penalty)
        else:
            equations = self._gee_equations(working, predictor)
            solution = minimise(predictor, lambda _: equations, penalty, self.options.maxiter)
        converged = solution.converged and rough.converged
        return Estimate(replace(solution, converged=converged), working, penalty)

    def weights_at(self, parameters: Parameters) -> GuardedWeighting:
        """Return the weights and guard that go with curves already fitted."""
        working = self.problem.weighting
        solution = Solution(Predictor(working.sample, parameters), working, True, 0)
        if not self.sample.family.is_identity:
            solution = self._settle_link(solution, 0.0, moves_curves=False)
        return self._final_weights(solution)

    def _instruments(self, working: Weighting, predictor: Predictor) -> Floats:
        """Return the Jacobian that the curves would have with the adjusted modifiers."""
        return predictor.jacobian(1 / working.deviation, [t.multiplier for t in self.adjusted])

    def _gee_equations(self, working: GuardedWeighting, predictor: Predictor) -> Instrumented:
        """Return one equation for each parameter, on the scale of the GEE's own form."""
        columns = self._instruments(working, predictor)
        weighed = working.weigh(columns)
        rotation = inverse_root(working.remainder(columns).T @ weighed)
        return Instrumented(working.sample, working.deviation, weighed, rotation)

    def _settle_link(self, solution: Solution, penalty: Penalty, moves_curves: bool) -> Solution:
        """Linearise the link afresh until the fit stays put."""
        n_params = self.sample.linear.shape[1] + len(solution.predictor.parameters.vector)
        for _ in range(self.options.maxiter):
            eta, distance = self._next_point(solution)
            if distance < _SETTLED:
                return replace(solution, converged=True)
            working = GuardedWeighting.at(self.sample, eta, n_params)
            solution = replace(solution, weighting=working)
            if moves_curves:
                solution = minimise(solution.predictor, partial(self.reweigh, working), penalty, 1)
        return replace(solution, converged=False)

    def _next_point(self, solution: Solution) -> tuple[Floats, float]:
        """Return where to linearise next, and the squared distance to it in standard errors."""
        working = solution.weighting
        assert isinstance(working, GuardedWeighting)
        move = working.full_predictor(solution.predictor.eta) - working.point
        if not self.sample.family.is_identity:
            move = np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
        return working.point + move, float(np.sum((move / working.deviation) ** 2))

    def _final_weights(self, rough: Solution) -> GuardedWeighting:
        """Weigh at the rough fit, and add its splines to the guard: centring moves them there."""
        guard, predictor = self.sample.linear, rough.predictor
        guard = join(guard, orthonormal_remainder(join(*predictor.bases), guard))
        n_params = guard.shape[1] + len(predictor.parameters.vector)
        eta = self._next_point(rough)[0]
        return GuardedWeighting.at(replace(self.sample, linear=guard), eta, n_params)


def _refuse_absorbed(modifiers: Sequence[Term], guard: Floats) -> None:
    for at, term in enumerate(modifiers, start=1):
        lines = orthonormal(term.straight_lines())
        rest = orthonormal_remainder(lines, guard)
        if rest.shape[1] <= term.exposures.shape[1]:
            raise AbsorbedModifierError(at)

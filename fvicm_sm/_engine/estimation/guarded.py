"""A stage of the guarded fit: some modifiers' curves, with the guard in the place of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from fvicm_sm._engine.algebra.linalg import inverse_root
from fvicm_sm._engine.estimation.forms import Expansion, Instrumented, Moments
from fvicm_sm._engine.estimation.gee import scoring_step
from fvicm_sm._engine.estimation.guard import Guard, TierGuard
from fvicm_sm._engine.estimation.newton import Solution, minimise
from fvicm_sm._engine.estimation.stage import Shapes, Stage, Start
from fvicm_sm._engine.estimation.tiers import Tier
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.selection.penalty import choose_penalty
from fvicm_sm._typing import Floats


class AbsorbedModifierError(ValueError):
    """The guard can mimic the straight lines of a curve, so it leaves nothing to estimate."""

    def __init__(self, curve_number: int) -> None:
        super().__init__(curve_number)
        self.curve_number = curve_number


@dataclass(frozen=True)
class GuardedStage(Stage):
    """The `problem` has the centred modifiers' terms, and the `guard` for its nuisance.

    The residuals hold the modifiers themselves, and the instruments the adjusted ones.
    The curves are then right if either the guard or the adjustment is.
    """

    guard: TierGuard

    @classmethod
    def of(
        cls, whole: Guard, tier: Tier, offset: Floats, start: Start | None, options: Options
    ) -> "GuardedStage":
        """Set a tier's stage up, with the earlier tiers' linear predictor for its `offset`."""
        guard = TierGuard(whole, tier, offset)
        sample = guard.centred
        n_params = whole.sample.linear.shape[1]
        for curve, lines in zip(tier.curves, sample.straight_lines(sample.terms), strict=True):
            if lines.orthonormal().beyond(guard.basis).width < lines.width:
                raise AbsorbedModifierError(curve)
            n_params += lines.width
        crossed = sample.columns(sample.linear)
        if crossed.width and crossed.beyond(guard.basis).width < crossed.width:
            raise AbsorbedModifierError(tier.curves[0])
        problem = Linearised.from_eta(sample, whole.lines.eta, n_params).with_nuisance(guard.basis)
        return cls(problem, start, options, guard)

    @property
    def search(self) -> tuple[Linearised, Sequence[Term]]:
        sample = self.problem.sample
        lines = replace(self.guard.whole.lines, sample=sample)
        levels = (term.multiplier for term in sample.terms)
        return lines.with_nuisance(self.guard.basis, *levels, sample.linear), sample.terms

    def update_working_model(self, working: Linearised, predictor: Predictor) -> Linearised:
        """Keep the working model as it is, since refitting the large guard would be slow."""
        return working

    def moments(self, working: Linearised, predictor: Predictor) -> Moments:
        return Moments.of(working, predictor, self.guard.instruments)

    def rough(self, shapes: Shapes) -> Solution:
        """Under a link, alternate Fisher scoring for the guard with steps for the curves."""
        rough = super().rough(shapes)
        for _ in range(self.options.maxiter):
            if self.problem.sample.family.is_identity:
                return replace(rough, converged=True)
            working, has_converged = _rescored(rough)
            if has_converged:
                return replace(rough, converged=True)
            rough = minimise(
                rough.predictor,
                partial(self.update_working_model, working),
                rough.penalty,
                maxiter=1,
            )
        return replace(rough, converged=False)

    def pilot(self, rough: Solution) -> tuple[Solution, Moments | None]:
        """The rough fit is a QIF's pilot. With no moments to spare, solve a GEE from there."""
        guard = self.guard.extended(rough.predictor)
        size = len(rough.parameters.vector)
        working = Linearised.from_eta(
            rough.working.sample, _rescored(rough)[0].eta, guard.width + size
        )
        working = working.with_nuisance(guard)
        options = self.options
        start = self.refit_splines(replace(rough, weighting=working), rough.parameters.shapes)
        moments = self.spare_moments(working, start)
        penalty = options.penalty or rough.penalty
        if start.parameters.is_knot.any() and not options.penalty:
            penalty = choose_penalty(Expansion.of(start, moments or working))
        if moments:
            return Solution(start, working, penalty, rough.converged, 0), moments
        adjusted = start.jacobian(working.root_weights, self.guard.instruments)
        columns = working.remainder(adjusted).stored()
        instruments = working.solve(columns).stored()
        # One equation for each parameter, on the scale of the GEE's own form.
        equations = Instrumented(working, instruments, inverse_root(columns.dot(instruments)))
        solution = minimise(start, lambda _: equations, penalty, options.maxiter)
        return replace(solution, converged=solution.converged and rough.converged), None


def _rescored(solution: Solution) -> tuple[Linearised, bool]:
    return scoring_step(solution.working, solution.predictor.eta, len(solution.parameters.vector))

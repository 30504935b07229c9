"""The paper's estimator, which solves for all of a sample's curves and covariates at once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from fvicm_sm._engine.directions.starts import Starts
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.moments import Moments, Weighting, WorkingCovariance
from fvicm_sm._engine.estimation.newton import Solution, minimise
from fvicm_sm._engine.estimation.stage import Estimate, Stage
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.selection.penalty import choose_penalty
from fvicm_sm._engine.splines import Shape
from fvicm_sm._typing import Floats


class JointStage(Stage):
    """A penalized GEE, which is the pilot of a QIF unless the method is "gee"."""

    @classmethod
    def of(
        cls, problem: WorkingProblem, options: Options, start: Sequence[Floats] | None
    ) -> "JointStage":
        return cls(problem, Starts(problem, start), options)

    def rough(self, shapes: Sequence[Shape]) -> Solution:
        return self._best_start(shapes)[0]

    def reweigh(self, working: Weighting, predictor: Predictor) -> Weighting:
        return WorkingCovariance.of(working.sample, predictor)

    def moments(self, working: Weighting, predictor: Predictor) -> Moments:
        return Moments.of(working.sample, predictor)

    def estimate(self, shapes: Sequence[Shape]) -> Estimate:
        rough = self.rough(shapes)
        reweigh, start = partial(self.reweigh, rough.weighting), rough.predictor
        penalty = self.options.penalty or (0.0,) * len(shapes)
        if start.parameters.is_knot.any():
            # The knots settle at the rough fit's indices.
            start = self._refit_curves(rough.weighting, rough.predictor, shapes)
            if self.options.penalty is None:
                weighting = self._spare_moments(rough.weighting, start) or rough.weighting
                penalty = (choose_penalty(start, weighting),) * len(shapes)

        pilot = minimise(start, reweigh, penalty, self.options.maxiter)
        working = reweigh(pilot.predictor)
        moments = self._spare_moments(working, pilot.predictor)
        if moments is None:
            return Estimate(pilot, working, penalty)
        solution = self._minimise_qif(pilot.predictor, working, moments, penalty)
        if self.options.method == "two-step" and not pilot.converged:
            solution = replace(solution, converged=False)
        return Estimate(solution, working, penalty)

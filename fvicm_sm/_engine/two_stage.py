"""Join the guarded fit's two stages into one estimate of the whole model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.covariance import Influence, Linearisation
from fvicm_sm._engine.guard import GuardedWeighting
from fvicm_sm._engine.newton import Solution
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.stage import Estimate
from fvicm_sm._engine.weighting import WorkingCovariance
from fvicm_sm._engine.working import WorkingProblem
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class FirstStage:
    """The modifiers' curves, estimated for the `sample`'s modifiers centred and times `factors`."""

    sample: Sample
    estimate: Estimate
    factors: Sequence[float]

    def remaining(self) -> WorkingProblem:
        """Leave m0 and the covariates to the second stage, which starts where this one ended."""
        sample = replace(self.sample, terms=self.sample.terms[:1], offset=self._effects().eta)
        working = self.estimate.working
        assert isinstance(working, GuardedWeighting)
        return WorkingProblem.at(WorkingCovariance.at(sample, working.point, 0), working.point)

    def joined(self, second: Estimate) -> Estimate:
        """Return the whole model's estimate."""
        first = self.estimate
        predictor = Predictor(self.sample, self._whole(first.parameters, second.parameters))
        richest = None
        if first.richest or second.richest:
            richest = self._whole(*(each.richest or each.parameters for each in (first, second)))
        return Estimate(
            Solution(
                predictor,
                replace(second.working, sample=self.sample),
                first.solution.converged and second.solution.converged,
                first.solution.iterations + second.solution.iterations,
            ),
            second.working,
            second.penalty + first.penalty,
            (*second.candidates, *(replace(row, curve=row.curve + 1) for row in first.candidates)),
            richest,
        )

    def covariance(self, second: Estimate, options: Options) -> tuple[Floats, Influence]:
        """Stack both stages' equations: a subject moves m0 itself, and through the other curves."""
        effects, main = self._effects(), Linearisation.of(second)
        first = Linearisation.of(self.estimate)
        pulls = first.pulls(options)
        for factor, (_, spline) in zip(self.factors, effects.parameters.layout, strict=True):
            pulls[:, spline] *= factor
        slope = second.solution.weighting.slope(second.solution.predictor.eta)
        main_pulls = main.pulls(options) - pulls @ (effects.jacobian(slope).T @ main.influence)
        curve, slopes = np.split(main_pulls, [second.parameters.slope_coordinates.start], axis=1)
        pulls = np.hstack([curve, pulls, slopes])
        return pulls.T @ pulls, Influence(pulls, first.leverage + main.leverage)

    def _effects(self) -> Predictor:
        sample = replace(self.sample, terms=self.sample.terms[1:], linear=self.sample.linear[:, :0])
        return Predictor(sample, self._rescaled(self.estimate.parameters))

    def _rescaled(self, first: Parameters) -> Parameters:
        pairs = zip(first.curves, self.factors, strict=True)
        curves = (
            replace(curve, coefficients=factor * curve.coefficients) for curve, factor in pairs
        )
        return Parameters(tuple(curves), first.slopes)

    def _whole(self, first: Parameters, second: Parameters) -> Parameters:
        return Parameters(second.curves + self._rescaled(first).curves, second.slopes)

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
from fvicm_sm._engine.selection import Candidate
from fvicm_sm._engine.stage import Estimate
from fvicm_sm._engine.weighting import WorkingCovariance
from fvicm_sm._engine.working import WorkingProblem
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class FirstStage:
    """What the second stage needs of the first: its matrices are too big to keep.

    `effects` and `richest` are the modifiers' curves, and `influence` the subjects' on them, all
    for the `sample`'s modifiers as given. `point`, (n,), is the whole linear predictor.
    """

    sample: Sample
    effects: Parameters
    richest: Parameters | None
    influence: Influence
    point: Floats
    penalty: tuple[float, ...]
    candidates: tuple[Candidate, ...]
    converged: bool
    iterations: int

    @classmethod
    def of(
        cls, sample: Sample, estimate: Estimate, factors: Sequence[float], options: Options
    ) -> "FirstStage":
        """`estimate` is for the modifiers centred and times `factors`."""
        assert isinstance(estimate.working, GuardedWeighting)
        linearised = Linearisation.of(estimate)
        pulls = linearised.pulls(options)
        for factor, (_, spline) in zip(factors, estimate.parameters.layout, strict=True):
            pulls[:, spline] *= factor
        return cls(
            sample,
            _rescaled(estimate.parameters, factors),
            estimate.richest and _rescaled(estimate.richest, factors),
            Influence(pulls, linearised.leverage),
            estimate.working.point,
            estimate.penalty,
            tuple(replace(row, curve=row.curve + 1) for row in estimate.candidates),
            estimate.solution.converged,
            estimate.solution.iterations,
        )

    def remaining(self) -> WorkingProblem:
        """Leave m0 and the covariates to the second stage, which starts where this one ended."""
        sample = replace(self.sample, terms=self.sample.terms[:1], offset=self._predictor().eta)
        return WorkingProblem.at(WorkingCovariance.at(sample, self.point, 0), self.point)

    def joined(self, second: Estimate) -> Estimate:
        """Return the whole model's estimate."""
        richest = None
        if self.richest or second.richest:
            richest = _whole(second.richest or second.parameters, self.richest or self.effects)
        return Estimate(
            Solution(
                Predictor(self.sample, _whole(second.parameters, self.effects)),
                replace(second.working, sample=self.sample),
                self.converged and second.solution.converged,
                self.iterations + second.solution.iterations,
            ),
            second.working,
            second.penalty + self.penalty,
            second.candidates + self.candidates,
            richest,
        )

    def covariance(self, second: Estimate, options: Options) -> tuple[Floats, Influence]:
        """Stack both stages' equations: a subject moves m0 itself, and through the other curves."""
        main, first = Linearisation.of(second), self.influence
        slope = second.solution.weighting.slope(second.solution.predictor.eta)
        passed_on = self._predictor().jacobian(slope).T @ main.influence
        main_pulls = main.pulls(options) - first.pulls @ passed_on
        curve, slopes = np.split(main_pulls, [second.parameters.slope_coordinates.start], axis=1)
        pulls = np.hstack([curve, first.pulls, slopes])
        return pulls.T @ pulls, Influence(pulls, first.leverage + main.leverage)

    def _predictor(self) -> Predictor:
        sample = replace(self.sample, terms=self.sample.terms[1:], linear=self.sample.linear[:, :0])
        return Predictor(sample, self.effects)


def _rescaled(effects: Parameters, factors: Sequence[float]) -> Parameters:
    pairs = zip(effects.curves, factors, strict=True)
    curves = (replace(curve, coefficients=factor * curve.coefficients) for curve, factor in pairs)
    return Parameters(tuple(curves), effects.slopes)


def _whole(main: Parameters, effects: Parameters) -> Parameters:
    return Parameters(main.curves + effects.curves, main.slopes)

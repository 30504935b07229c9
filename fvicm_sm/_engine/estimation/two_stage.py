"""Join the guarded fit's two stages into one estimate of the whole model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import join
from fvicm_sm._engine.estimation.covariance import Influence, Linearisation, Uncertainty
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.guard import Guard, GuardedWeighting
from fvicm_sm._engine.estimation.moments import WorkingCovariance
from fvicm_sm._engine.estimation.newton import Solution
from fvicm_sm._engine.estimation.squares import WiderModel, square_directions, squares
from fvicm_sm._engine.estimation.stage import Estimate
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection.bic import Candidate
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class FirstStage:
    """What the second stage needs of the first: its matrices are too big to keep.

    `effects` and `richest` are the modifiers' curves, and `influence` the subjects' on them, all
    for the `sample`'s modifiers as given. `point`, (n,), is the whole linear predictor. With
    squares along `directions`, they would take the `wider_step`, with `wider_pulls`.
    """

    sample: Sample
    effects: Parameters
    richest: Parameters | None
    influence: Influence
    directions: tuple[Floats, ...]
    wider_step: Floats
    wider_pulls: Floats
    point: Floats
    penalty: tuple[float, ...]
    candidates: tuple[Candidate, ...]
    converged: bool
    iterations: int

    @classmethod
    def of(cls, guard: Guard, estimate: Estimate, options: Options) -> "FirstStage":
        """`estimate` and `options` are for the guard's centred modifiers."""
        assert isinstance(estimate.working, GuardedWeighting)
        linearised, terms = Linearisation.of(estimate), guard.centred.terms[1:]
        directions = square_directions(terms, estimate.parameters, options)
        wider, step = linearised.widened(*(squares(t, directions) for t in (terms, guard.adjusted)))
        pulls, units = linearised.pulls(options), np.ones(linearised.size)
        for factor, (_, spline) in zip(guard.factors, estimate.parameters.layout, strict=True):
            units[spline] = factor
        wider_units = np.append(units, np.repeat(guard.factors, [len(d) for d in directions]))
        return cls(
            guard.sample,
            _rescaled(estimate.parameters, guard.factors),
            estimate.richest and _rescaled(estimate.richest, guard.factors),
            Influence(pulls * units, linearised.leverage),
            directions,
            step * wider_units,
            (pulls if wider is linearised else wider.pulls(options)) * wider_units,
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

    def uncertainty(self, second: Estimate, options: Options) -> Uncertainty:
        """Stack both stages' equations: a subject moves m0 itself, and through the other curves."""
        main, first = Linearisation.of(second), self.influence
        jacobian = main.on_residuals_scale(self._predictor().jacobian())
        main_pulls = main.pulls(options) - first.pulls @ (jacobian.T @ main.influence)
        pulls = self._in_order(second, main_pulls, first.pulls)
        influence = Influence(pulls, first.leverage + main.leverage)
        return Uncertainty(pulls.T @ pulls, influence, self._wider(main, jacobian, options))

    def _wider(self, main: Linearisation, jacobian: Floats, options: Options) -> WiderModel | None:
        """Do the same with the squares. `jacobian` is the first stage's, scaled as residuals."""
        second, terms = main.estimate, self.sample.terms
        own = square_directions(terms[:1], second.parameters, options)
        if not any(map(len, own + self.directions)):
            return None
        earlier = join(jacobian, main.on_residuals_scale(squares(terms[1:], self.directions)))
        shifted, shift = main.shifted(earlier @ self.wider_step)
        wider, step = shifted.widened(*[squares(terms[:1], own)] * 2)
        step[: main.size] += shift
        pulls: Floats = wider.pulls(options) - self.wider_pulls @ (earlier.T @ wider.influence)
        pulls = self._in_order(second, pulls, self.wider_pulls)
        steps = self._in_order(second, step, self.wider_step)
        return WiderModel(own + self.directions, steps, pulls.T @ pulls)

    def _in_order(self, second: Estimate, main: Floats, first: Floats) -> Floats:
        """Merge the stages' last axes as m0, the other curves, the covariates, and any squares."""
        curve, rest = np.split(main, [second.parameters.slope_coordinates.start], axis=-1)
        curves, their_squares = np.split(first, [len(self.effects.vector)], axis=-1)
        return np.concatenate([curve, curves, rest, their_squares], axis=-1)

    def _predictor(self) -> Predictor:
        sample = replace(self.sample, terms=self.sample.terms[1:], linear=self.sample.linear[:, :0])
        return Predictor(sample, self.effects)


def _rescaled(effects: Parameters, factors: Sequence[float]) -> Parameters:
    pairs = zip(effects.curves, factors, strict=True)
    curves = (replace(curve, coefficients=factor * curve.coefficients) for curve, factor in pairs)
    return Parameters(tuple(curves), effects.slopes)


def _whole(main: Parameters, effects: Parameters) -> Parameters:
    return Parameters(main.curves + effects.curves, main.slopes)

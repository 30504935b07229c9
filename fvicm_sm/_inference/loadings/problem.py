"""Each curve of a fit as whitened least squares, in which only its direction is nonlinear."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.linalg import join, orthonormal
from fvicm_sm._engine.estimation.guard import Guard
from fvicm_sm._engine.estimation.guarded import GuardedStage
from fvicm_sm._engine.estimation.newton import Solution
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import LINE, Spline
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Inherited:
    """An earlier stage's error: its whitened `jacobian`, (n, k), and subjects' `pulls`, (N, k)."""

    jacobian: Floats
    pulls: Floats


@dataclass(frozen=True)
class IndexProblem:
    """Regress `response`, (n,), on `weights` times a `spline` of the `exposures`' index.

    The response is whitened by the `correlation`, and is orthogonal to the orthonormal
    `nuisance`, (n, q), which spans the rest of the model and the curve's constant.
    Methods take a batch of B directions or columns in their rows.
    """

    exposures: Floats
    weights: Floats
    spline: Spline
    model: Linearised
    nuisance: Floats
    response: Floats
    inherited: Inherited | None = None

    @property
    def clusters(self) -> Clusters:
        return self.model.sample.clusters

    @property
    def n_columns(self) -> int:
        return self.spline.shape.n_coefficients - 1

    def basis(self, indices: Floats, derivative: int = 0) -> Floats:
        """Return the spline's basis without its constant: (B, n) to (K, B, n)."""
        return self.spline.basis(indices.ravel(), derivative).T[1:].reshape(-1, *indices.shape)

    def transform(self, columns: Floats) -> Floats:
        """Weigh and whiten columns, (..., n), and project the nuisance out of them."""
        flat = (columns * self.weights).reshape(-1, columns.shape[-1])
        whitened = self.model.whiten(flat.T).T
        whitened -= (whitened @ self.nuisance) @ self.nuisance.T
        return whitened.reshape(columns.shape)

    def by_subject(self, values: Floats) -> Floats:
        """Add up each subject's rows: (..., n) to (..., N)."""
        totals = self.clusters.sum(values.reshape(-1, values.shape[-1]).T).T
        return totals.reshape(*values.shape[:-1], -1)


class IndexProblems:
    """Builds a fit's problems. A guarded fit's first stage is set up only once."""

    def __init__(self, sample: Sample, fit: Fit) -> None:
        self.sample, self.fit = sample, fit

    def __getitem__(self, at: int) -> IndexProblem:
        if not self.fit.options.guard:
            return self._joint(at)
        return self._guarded(at) if at else self._main()

    def _joint(self, at: int) -> IndexProblem:
        predictor = Predictor(self.sample, self.fit.parameters)
        working = Linearised.of(self.sample, predictor)
        slope, residuals = working.slope(predictor.eta), working.residuals(predictor.eta)
        return _isolate(predictor, at, slope, residuals, working)

    @cached_property
    def _first_stage(self) -> tuple[Linearised, Predictor, Predictor]:
        """The weights, and the curves with centred and with adjusted modifiers."""
        guard = Guard.of(self.sample)
        parameters = self.fit.parameters.effects.times([1 / each for each in guard.factors])
        stage = GuardedStage.of(guard, None, self.fit.options)
        fit = Solution(Predictor(stage.problem.sample, parameters), stage.problem, True, 0)
        working = stage._relinearised(stage.settle(fit, 0.0, False), guard.extended(fit.predictor))
        adjusted = Predictor(replace(working.sample, terms=guard.adjusted), parameters)
        return working, Predictor(working.sample, parameters), adjusted

    def _guarded(self, at: int) -> IndexProblem:
        """Let the adjusted modifier carry the curve. The estimate accounts for the rest of G."""
        working, effects, adjusted = self._first_stage
        slope, residuals = working.weights, working.residuals(effects.eta)
        return _isolate(adjusted, at - 1, slope, residuals, working, working.hat_factors[0].array())

    def _main(self) -> IndexProblem:
        """Give m0 the second stage's problem, with the error of the first."""
        sample, parameters, influence = self.sample, self.fit.parameters, self.fit.influence
        assert influence is not None
        whole = Predictor(sample, parameters)
        working = Linearised.of(sample, whole)
        slope, residuals = working.slope(whole.eta), working.residuals(whole.eta)
        main = Predictor(
            replace(sample, terms=sample.terms[:1]),
            replace(parameters, curves=parameters.curves[:1]),
        )
        first = slice(parameters.layout[0][1].stop, parameters.slope_coordinates.start)
        inherited = Inherited(
            working.root(whole.jacobian(slope).array()[:, first]), influence.dfbeta[:, first]
        )
        return replace(_isolate(main, 0, slope, residuals, working), inherited=inherited)


def _isolate(
    predictor: Predictor,
    at: int,
    slope: Floats,
    residuals: Floats,
    model: Linearised,
    *guard: Floats,
) -> IndexProblem:
    """Add curve `at` back to the residuals, and make a nuisance of all the other parameters."""
    term, curve = predictor.data.terms[at], predictor.parameters.curves[at]
    tangent, coefficients = predictor.parameters.layout[at]
    weights = slope * term.multiplier
    others = np.delete(
        predictor.jacobian(slope).array(), slice(tangent.start, coefficients.stop), axis=1
    )
    nuisance = orthonormal(model.whiten(join(weights, others, *guard)))
    nuisance = np.ascontiguousarray(nuisance)  # for `Clusters.cross`
    response = model.whiten(residuals + weights * curve(predictor.indices[at]))
    response = response - nuisance @ (response @ nuisance)
    # BIC may have dropped a second bend, and a restricted fit must be free to find it.
    spline = curve.spline
    if spline.shape != LINE:
        spline = Spline(max(spline.degree, 3), spline.knots)
    return IndexProblem(term.exposures, weights, spline, model, nuisance, response)

"""Each curve of a fit as whitened least squares, in which only its direction is nonlinear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fvicm_sm._engine.clusters import Clusters
from fvicm_sm._engine.correlation import Correlation
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.guard import GuardedWeighting
from fvicm_sm._engine.guarded import GuardedStage
from fvicm_sm._engine.linalg import combine, inverse_root, join, orthonormal, scale_rows
from fvicm_sm._engine.modifiers import centre_modifiers
from fvicm_sm._engine.polynomials import richest_polynomial
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.splines import Spline
from fvicm_sm._engine.weighting import WorkingCovariance
from fvicm_sm._typing import Floats

_CARRIERS_PER_COLUMN = 15
_MAX_COLUMNS = 40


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
    correlation: Correlation
    nuisance: Floats
    response: Floats
    inherited: Inherited | None = None

    @property
    def clusters(self) -> Clusters:
        return self.correlation.clusters

    @property
    def n_columns(self) -> int:
        return self.spline.shape.n_coefficients - 1

    def basis(self, indices: Floats, derivative: int = 0) -> Floats:
        """Return the spline's basis without its constant: (B, n) to (K, B, n)."""
        return self.spline.basis(indices.ravel(), derivative).T[1:].reshape(-1, *indices.shape)

    def transform(self, columns: Floats) -> Floats:
        """Weigh and whiten columns, (..., n), and project the nuisance out of them."""
        flat = (columns * self.weights).reshape(-1, columns.shape[-1])
        whitened = self.correlation.whiten(flat.T).T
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
        working = WorkingCovariance.of(self.sample, predictor)
        slope, residuals = working.slope(predictor.eta), working.residuals(predictor.eta)
        detail = [] if at else self._detail(self.sample.terms[1:])
        guard = (scale_rows(columns, slope) for columns in detail)
        return _isolate(predictor, at, slope, residuals, working.correlation, *guard)

    def _detail(self, terms: Sequence[Term]) -> list[Floats]:
        """Return each modifier times a polynomial in its exposures.

        A weak curve may have followed noise, or lost a bend to BIC, and left its true shape to m0.
        """
        budget = min(min(self.fit.support.carriers) / _CARRIERS_PER_COLUMN, _MAX_COLUMNS)
        return [scale_rows(richest_polynomial(t.exposures, budget), t.multiplier) for t in terms]

    @cached_property
    def _first_stage(self) -> tuple[GuardedWeighting, Predictor, Predictor, list[float]]:
        """The weights, the curves with centred and with adjusted modifiers, and the factors."""
        centred, factors = centre_modifiers(self.sample)
        curves = tuple(
            replace(curve, coefficients=curve.coefficients / factor)
            for curve, factor in zip(self.fit.parameters.curves[1:], factors, strict=True)
        )
        parameters, start = Parameters(curves, np.empty(0)), [curve.loadings for curve in curves]
        stage = GuardedStage.of(centred, self.fit.options.for_curves(slice(1, None)), start)
        working = stage.weights_at(parameters)
        adjusted = Predictor(replace(working.sample, terms=stage.adjusted), parameters)
        return working, Predictor(working.sample, parameters), adjusted, factors

    def _guarded(self, at: int) -> IndexProblem:
        """Let the adjusted modifier carry the curve. The estimate accounts for the rest of G."""
        working, effects, adjusted, _ = self._first_stage
        slope, residuals = 1 / working.deviation, working.residuals(effects.eta)
        return _isolate(adjusted, at - 1, slope, residuals, working.correlation, working.guard)

    def _main(self) -> IndexProblem:
        """Give m0 the second stage's problem, with the error of the first."""
        whole = Predictor(self.sample, self.fit.parameters)
        working = WorkingCovariance.of(self.sample, whole)
        slope, residuals = working.slope(whole.eta), working.residuals(whole.eta)
        columns, step, pulls = self._free_effects()
        columns = scale_rows(columns, slope)
        main = Predictor(
            replace(self.sample, terms=self.sample.terms[:1]),
            replace(self.fit.parameters, curves=self.fit.parameters.curves[:1]),
        )
        problem = _isolate(main, 0, slope, residuals - columns @ step, working.correlation)
        return replace(problem, inherited=Inherited(working.root(columns), pulls))

    def _free_effects(self) -> tuple[Floats, Floats, Floats]:
        """Refit the first stage by one step, with more detail in each modifier's effect.

        Return the columns with the modifiers as given, their coefficients, and the subjects' pulls.
        """
        working, effects, adjusted, factors = self._first_stage

        def columns(terms: tuple[Term, ...]) -> Floats:
            jacobian = effects.jacobian(None, [term.multiplier for term in terms])
            return join(jacobian, *self._detail(terms))

        pairs = zip(self.sample.terms[1:], factors, strict=True)
        given = tuple(Term(term.exposures, factor * term.multiplier) for term, factor in pairs)
        instruments, jacobian = (
            working.remainder(scale_rows(columns(each.data.terms), 1 / working.deviation))
            for each in (adjusted, effects)
        )
        weighed = working.correlation.solve(instruments)
        rotation = inverse_root(instruments.T @ weighed, 1e-9)
        weighed, jacobian = combine(weighed, rotation), combine(jacobian, rotation)
        influence = combine(weighed, np.linalg.pinv(jacobian.T @ weighed))
        residuals = working.remainder(working.residuals(effects.eta))
        step = residuals @ influence
        pulls = working.sample.clusters.sum(scale_rows(influence, residuals - jacobian @ step))
        return combine(columns(given), rotation), step, pulls


def _isolate(
    predictor: Predictor,
    at: int,
    slope: Floats,
    residuals: Floats,
    correlation: Correlation,
    *guard: Floats,
) -> IndexProblem:
    """Add curve `at` back to the residuals, and make a nuisance of all the other parameters."""
    term, curve = predictor.data.terms[at], predictor.parameters.curves[at]
    tangent, spline = predictor.parameters.layout[at]
    weights = slope * term.multiplier
    others = np.delete(predictor.jacobian(slope), slice(tangent.start, spline.stop), axis=1)
    nuisance = orthonormal(correlation.whiten(join(weights, others, *guard)))
    nuisance = np.ascontiguousarray(nuisance)  # for `Clusters.cross`
    response = correlation.whiten(residuals + weights * curve(predictor.indices[at]))
    response = response - nuisance @ (response @ nuisance)
    # BIC may have dropped a bend that is there, and a restricted fit must be free to find it.
    at_least_cubic = Spline(max(curve.spline.degree, 3), curve.spline.knots)
    return IndexProblem(term.exposures, weights, at_least_cubic, correlation, nuisance, response)

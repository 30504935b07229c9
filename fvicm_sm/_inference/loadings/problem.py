"""Each curve of a fit as least squares, in which only its direction is nonlinear."""

from dataclasses import replace

import numpy as np

from fvicm_sm._engine.directions.reduction import SplineReduction
from fvicm_sm._engine.estimation.gee import fit_nuisance
from fvicm_sm._engine.linearised import Inherited, Linearised
from fvicm_sm._engine.predictor import Predictor
from fvicm_sm._engine.splines import CUBIC, LINE, Spline
from fvicm_sm._fitted.state import Fitted


def curve_problem(fitted: Fitted, at: int) -> SplineReduction:
    """Add a curve back to the residuals, and make a nuisance of the rest of its stage."""
    stage = _first_stage if at else _second_stage
    model, predictor = stage(fitted) if fitted.fit.options.guard else _whole(fitted)
    at -= bool(at and fitted.fit.options.guard)
    term, curve = predictor.data.terms[at], predictor.parameters.curves[at]
    tangent, coefficients = predictor.parameters.layout[at]
    own = slice(tangent.start, coefficients.stop)
    others = predictor.jacobian().map(lambda columns, _: np.delete(columns, own, axis=1))
    model = model.given(others.beside(term.multiplier).orthonormal().stored())
    offset = model.eta - term.multiplier * (predictor.bases[at] @ curve.coefficients)
    # BIC may have dropped a second bend, and a restricted fit must be free to find it.
    spline = curve.spline
    if spline.shape != LINE:
        spline = Spline(max(spline.degree, CUBIC), spline.knots)
    model = replace(model, sample=replace(model.sample, offset=offset))
    return SplineReduction(model, term, spline, curve.loadings)


def _whole(fitted: Fitted) -> tuple[Linearised, Predictor]:
    return Linearised.of(fitted.design.sample, predictor := fitted.predictor()), predictor


def _first_stage(fitted: Fitted) -> tuple[Linearised, Predictor]:
    """Let the adjusted modifiers carry the curves. The estimate accounts for the rest of G."""
    guard, sample = fitted.guard, fitted.guard.centred.effects
    curves = fitted.fit.parameters.effects.times([1 / factor for factor in guard.factors])
    effects = Predictor(sample, curves)
    start = replace(guard.lines, sample=replace(sample, offset=effects.eta))
    adjusted = Predictor(replace(sample, terms=guard.adjusted), curves)
    return fit_nuisance(start, guard.extended(effects)), adjusted


def _second_stage(fitted: Fitted) -> tuple[Linearised, Predictor]:
    """m0 inherits the error of the other curves."""
    sample, parameters = fitted.design.sample, fitted.fit.parameters
    assert fitted.fit.influence is not None
    first = slice(parameters.layout[0][1].stop, parameters.slope_coordinates.start)
    columns = Predictor(sample.effects, parameters.effects).jacobian().stored()
    inherited = Inherited(columns, fitted.fit.influence.dfbeta[:, first])
    model = replace(_whole(fitted)[0], inherited=inherited)
    main = replace(parameters, curves=parameters.curves[:1])
    return model, Predictor(replace(sample, terms=sample.terms[:1]), main)

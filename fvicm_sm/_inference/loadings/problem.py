"""Each curve of a fit as least squares, in which only its direction is nonlinear."""

from dataclasses import replace

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.polynomials import monomials
from fvicm_sm._engine.directions.reduction import MAX_MONOMIALS, SplineReduction
from fvicm_sm._engine.estimation.gee import fit_nuisance
from fvicm_sm._engine.estimation.guard import TierGuard
from fvicm_sm._engine.linearised import Inherited, Linearised
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.splines import CUBIC, LINE, Spline
from fvicm_sm._engine.subsample import subsample_for
from fvicm_sm._fitted.state import Fitted


def curve_problem(fitted: Fitted, curve_number: int) -> SplineReduction:
    """Add a curve back to the residuals, and make a nuisance of the rest of its stage."""
    if fitted.fit.options.guard:
        model, predictor, curve_number = _own_stage(fitted, curve_number)
    else:
        predictor = fitted.predictor()
        model = Linearised.of(fitted.design.sample, predictor)
    term = predictor.data.terms[curve_number]
    curve = predictor.parameters.curves[curve_number]
    tangent, coefficients = predictor.parameters.layout[curve_number]
    own = slice(tangent.start, coefficients.stop)
    others = predictor.jacobian().map(lambda columns, _: np.delete(columns, own, axis=1))
    model = model.with_nuisance(others.beside(term.multiplier).stored_basis())
    offset = model.eta - term.multiplier * (predictor.bases[curve_number] @ curve.coefficients)
    # BIC may have dropped a second bend, and a restricted fit must be free to find it.
    spline = curve.spline
    if spline.shape != LINE:
        spline = Spline(max(spline.degree, CUBIC), spline.knots)
    model = replace(model, sample=replace(model.sample, offset=offset))
    problem = SplineReduction(model, term, spline, curve.loadings)
    is_reducible = model.sample.is_large and problem.n_monomials <= MAX_MONOMIALS
    return _on_subsample(problem, predictor, own) if is_reducible else problem


def _on_subsample(problem: SplineReduction, predictor: Predictor, own: slice) -> SplineReduction:
    """Return a small problem with the same total scores, for every polynomial of every index.

    For the knots, whose columns no polynomial spans, that holds near the fit's own direction.
    """
    term = problem.term
    clusters = predictor.data.clusters
    powers = Columns.apply(clusters, monomials(term.size, problem.spline.degree), term.exposures)
    columns = powers * term.multiplier
    if len(problem.spline.knots):
        columns = columns.beside(predictor.jacobian().map(lambda values, _: values[:, own]))
    subsample = subsample_for(problem.model, [term])
    model = subsample.calibrated(columns)
    return replace(problem, model=model, term=term.take(subsample.selection.rows))


def _own_stage(fitted: Fitted, curve: int) -> tuple[Linearised, Predictor, int]:
    """Return the model and the predictor of a curve's stage, and the curve's place among its own.

    The stage inherits the error of the earlier ones.
    """
    sample = fitted.design.sample
    parameters = fitted.fit.parameters
    tiers = fitted.guard.tiers
    number = next(number for number, tier in enumerate(tiers) if curve in tier.curves)
    tier = tiers[number]
    offset = sample.offset
    columns = []
    for earlier in tiers[:number]:
        predictor = Predictor(earlier.sample(sample, offset), earlier.parameters(parameters))
        offset = predictor.eta
        columns.append(predictor.jacobian())

    if curve == 0:
        model = Linearised.of(sample, fitted.predictor())
        predictor = Predictor(tier.sample(sample, offset), tier.parameters(parameters))
    else:
        model, predictor = _under_guard(TierGuard(fitted.guard, tier, offset), parameters)
    if columns:
        assert fitted.fit.influence is not None
        embedding = np.hstack([earlier.embedding(parameters) for earlier in tiers[:number]])
        dfbeta = fitted.fit.influence.dfbeta @ embedding
        model = replace(model, inherited=Inherited(sample.columns(*columns).stored(), dfbeta))
    return model, predictor, tier.curves.index(curve)


def _under_guard(guard: TierGuard, whole: Parameters) -> tuple[Linearised, Predictor]:
    """Let the adjusted modifiers carry the curves. The estimate accounts for the rest of G."""
    curves = guard.tier.parameters(whole).times([1 / factor for factor in guard.factors])
    effects = Predictor(guard.centred, curves)
    start = replace(guard.whole.lines, sample=replace(guard.centred, offset=effects.eta))
    return fit_nuisance(start, guard.extended(effects)), Predictor(guard.instruments, curves)

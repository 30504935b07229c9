"""Set up the test that curves are "zero", "constant" or "linear", or free of some exposures."""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import join, scale_rows, unit
from fvicm_sm._engine.estimation.gee import fit_nuisance
from fvicm_sm._engine.estimation.guard import Guard, modifier_guard
from fvicm_sm._engine.predictor import Curve, Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.score.alternatives import alternatives, lines
from fvicm_sm._engine.score.problem import ScoreProblem
from fvicm_sm._engine.splines import CUBIC, LINE, Shape, Spline
from fvicm_sm._typing import Bools, Floats

# The smallest spline that follows a hinge closely.
_HINGE = Shape(CUBIC, 2)


def score_problem(
    guard: Guard, curves: Sequence[int], null: str, effects: Parameters
) -> ScoreProblem:
    """Test modifiers' curves under the guard, or m0 given the directions and splines of `effects`.

    No fit enters the former, so neither do its options.
    """
    sample, nuisance = _rest_of_model(guard, curves, effects)
    terms = [sample.terms[number] for number in curves]
    allowed = [_allowed(sample, number, null) for number in curves]
    nuisance += [each * term.multiplier for each, term in zip(allowed, terms, strict=True)]
    model = fit_nuisance(guard.lines, *nuisance)
    trend = None
    # The trend is a fair guess, as its columns are projected out of those tested. A factor's
    # trends would depend on its reference level.
    if null == "linear" and len(curves) == 1:
        slopes = model.coefficients(model.response)[-terms[0].size :]
        trend = unit(slopes) if slopes.any() else None
    kinds = zip(*(alternatives(sample, term, null, trend) for term in terms), strict=True)
    return ScoreProblem(
        sample=sample,
        covariates=guard.covariates,
        null=model,
        curves=curves,
        allowed=allowed,
        kinds=list(kinds),
    )


def cluster_problem(
    guard: Guard, number: int, is_tested: Bools, fitted: Curve, effects: Parameters
) -> ScoreProblem:
    """Test that the curve of this `number` does not depend on some of its exposures.

    The null curve may bend along the others, even if the `fitted` one is straight: a bend that went
    undetected would pass for a slope of the tested ones. Alternatives bend only if the fit does.
    """
    sample, nuisance = _rest_of_model(guard, [number], effects)
    term = sample.terms[number]
    tested, _ = term.part(is_tested)
    others, axes = term.part(~is_tested)
    allowed = _allowed(sample, number, "constant").beside(others.exposures)
    if fitted.spline.degree:
        nearest = axes.T @ fitted.loadings
        allowed = allowed.beside(_bends(fitted, nearest, others)).stored_basis()
    is_bent = fitted.spline.shape > LINE
    kinds = alternatives(sample, tested, "constant", None) if is_bent else lines(sample, tested)
    return ScoreProblem(
        sample=sample,
        covariates=guard.covariates,
        null=fit_nuisance(guard.lines, *nuisance, allowed * term.multiplier),
        curves=[number],
        allowed=[allowed],
        kinds=[[each] for each in kinds],
    )


def _bends(fitted: Curve, loadings: Floats, term: Term) -> Floats:
    """Span bends along an index, and along any that is near its shrunken form.

    Among correlated exposures the fitted `loadings` are mostly noise, and a bend along them alone
    leaves much of the true one. The shrunken index weighs each exposure by its correlation with the
    fitted one, as partial least squares does.
    """
    assert term.rotation is not None
    loadings = unit(loadings) if loadings.any() else np.eye(term.size)[0]
    shrunken = term.exposures @ unit(np.linalg.solve(term.rotation.T @ term.rotation, loadings))
    return join(
        Spline.place(_HINGE, shrunken, "quantile").basis(shrunken),
        Spline(CUBIC, fitted.spline.knots).basis(term.exposures @ loadings),
        scale_rows(term.exposures, shrunken),
    )


def _rest_of_model(
    guard: Guard, curves: Sequence[int], effects: Parameters
) -> tuple[Sample, list[Columns]]:
    """Return the sample that tests these curves, and columns that span all else in the model."""
    if 0 in curves:
        sample = guard.sample
        jacobian = Predictor(sample.effects, effects).jacobian()
        return sample, [sample.columns(sample.linear), jacobian.stored_basis()]
    sample = guard.centred
    others = [term for number, term in enumerate(sample.terms) if number not in (0, *curves)]
    nuisance = [guard.basis, *(modifier_guard(sample, term) for term in others)]
    if sample.crossed:
        nuisance.append(sample.columns(sample.linear[:, sample.crossed.columns]))
    return sample, nuisance


def _allowed(sample: Sample, curve: int, null: str) -> Columns:
    """Return what the null hypothesis lets a curve's modifier multiply. The exposures come last."""
    n_constants = 0 if null == "zero" else 1
    parts: list[Floats] = [np.ones((len(sample.outcome), n_constants))]
    if curve and sample.crossed:
        parts.append(sample.crossed.partners_of(curve))
    if null == "linear":
        parts.append(sample.terms[curve].exposures)
    return sample.columns(*parts)

"""Set up the test that some curves are "zero", "constant" or "linear"."""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import unit
from fvicm_sm._engine.estimation.gee import fit_nuisance
from fvicm_sm._engine.estimation.guard import Guard, affordable_columns, polynomial_guard
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.score.alternatives import alternatives
from fvicm_sm._engine.score.problem import ScoreProblem


def score_problem(
    guard: Guard, curves: Sequence[int], null: str, effects: Parameters
) -> ScoreProblem:
    """Test modifiers' curves under the guard, or m0 given the directions and splines of `effects`.

    No fit enters the former, so neither do its options.
    """
    sample = guard.sample if 0 in curves else guard.centred
    if 0 in curves:
        jacobian = Predictor(sample.effects, effects).jacobian()
        nuisance = [sample.columns(sample.linear), jacobian.orthonormal().stored()]
    else:
        others = [term for at, term in enumerate(sample.terms) if at and at not in curves]
        nuisance = [guard.basis, *(_flexible(sample, term) for term in others)]
    terms = [sample.terms[at] for at in curves]
    allowed = [_allowed(sample, term, null) for term in terms]
    nuisance += [each * term.multiplier for each, term in zip(allowed, terms, strict=True)]
    model, trend = fit_nuisance(guard.lines, *nuisance), None
    # The trend is a fair guess, as its columns are projected out of those tested. A factor's
    # trends would depend on its reference level.
    if null == "linear" and len(curves) == 1:
        slopes = model.coefficients(model.response)[-terms[0].size :]
        trend = unit(slopes) if slopes.any() else None
    kinds = zip(*(alternatives(sample, term, null, trend) for term in terms), strict=True)
    return ScoreProblem(sample, model, curves, allowed, list(kinds))


def _allowed(sample: Sample, term: Term, null: str) -> Columns:
    """Return the functions of the exposures that the null hypothesis leaves in a curve."""
    level = np.ones((len(term.exposures), int(null != "zero")))
    return sample.columns(level, term.exposures) if null == "linear" else sample.columns(level)


def _flexible(sample: Sample, term: Term) -> Columns:
    """Return a modifier times a polynomial, with its part of the columns that it can carry."""
    carriers, share = sample.clusters.count(term.is_unusual), 1 / len(sample.terms)
    most = share * affordable_columns(sample)
    polynomial = polynomial_guard(sample, [term], share * carriers, most)
    return (polynomial * term.multiplier).orthonormal()

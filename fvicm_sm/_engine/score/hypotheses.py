"""Set up the test that some curves are "zero", "constant" or "linear"."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fvicm_sm._engine.algebra.linalg import join, scale_rows
from fvicm_sm._engine.estimation.gee import WorkingProblem
from fvicm_sm._engine.estimation.guard import Guard, affordable_columns, polynomial_guard
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample, Term
from fvicm_sm._engine.score.alternatives import alternatives
from fvicm_sm._engine.score.null_model import NullModel
from fvicm_sm._engine.score.problem import ScoreProblem, Tested
from fvicm_sm._engine.selection.support import commonest
from fvicm_sm._typing import Floats


def modifiers_problem(guard: Guard, curves: Sequence[int], null: str) -> ScoreProblem:
    """Test modifiers' curves under the guard. No fit enters, so neither do its options."""
    sample = guard.centred
    others = [term for at, term in enumerate(sample.terms) if at and at not in curves]
    nuisance = join(guard.basis, *(_flexible(sample, term) for term in others))
    return _problem(sample, guard.lines, nuisance, curves, null)


def main_problem(guard: Guard, effects: Parameters, null: str) -> ScoreProblem:
    """Test m0, given the directions and splines of the modifiers' curves."""
    sample = guard.sample
    rest = replace(sample, terms=sample.terms[1:], linear=sample.linear[:, :0])
    nuisance = join(sample.linear, Predictor(rest, effects).jacobian())
    return _problem(sample, guard.lines, nuisance, [0], null)


def _problem(
    sample: Sample, start: WorkingProblem, nuisance: Floats, curves: Sequence[int], null: str
) -> ScoreProblem:
    terms = [sample.terms[at] for at in curves]
    allowed = [_allowed(term, null) for term in terms]
    kept = [scale_rows(each, term.multiplier) for each, term in zip(allowed, terms, strict=True)]
    model, trend = NullModel.fit(start, join(nuisance, *kept)), None
    # The trend is a fair guess, as its columns are projected out of those tested. A factor's
    # trends would depend on its reference level.
    if null == "linear" and len(curves) == 1:
        slopes = model.parameters.slopes[-terms[0].exposures.shape[1] :]
        trend = slopes / np.linalg.norm(slopes) if slopes.any() else None
    tested = [
        Tested(at, held, alternatives(term, null, trend))
        for at, term, held in zip(curves, terms, allowed, strict=True)
    ]
    return ScoreProblem(sample, model, tested)


def _allowed(term: Term, null: str) -> Floats:
    """Return the functions of the exposures that the null hypothesis leaves in a curve."""
    level = np.ones((len(term.exposures), int(null != "zero")))
    return join(level, term.exposures) if null == "linear" else level


def _flexible(sample: Sample, term: Term) -> Floats:
    """Return a modifier times a polynomial, with its part of the columns that it can carry."""
    carriers = sample.clusters.count(term.multiplier != commonest(term.multiplier))
    share = 1 / len(sample.terms)
    polynomial = polynomial_guard([term], share * carriers, share * affordable_columns(sample))
    return scale_rows(polynomial, term.multiplier)

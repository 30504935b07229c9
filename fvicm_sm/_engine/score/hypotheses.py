"""Set up the test that some curves are "zero", "constant" or "linear"."""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import unit
from fvicm_sm._engine.estimation.gee import fit_nuisance
from fvicm_sm._engine.estimation.guard import Guard, modifier_guard
from fvicm_sm._engine.predictor import Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.score.alternatives import alternatives
from fvicm_sm._engine.score.problem import ScoreProblem
from fvicm_sm._typing import Floats


def score_problem(
    guard: Guard, curves: Sequence[int], null: str, effects: Parameters
) -> ScoreProblem:
    """Test modifiers' curves under the guard, or m0 given the directions and splines of `effects`.

    No fit enters the former, so neither do its options.
    """
    sample = guard.sample if 0 in curves else guard.centred
    if 0 in curves:
        jacobian = Predictor(sample.effects, effects).jacobian()
        nuisance = [sample.columns(sample.linear), jacobian.stored_basis()]
    else:
        others = [term for number, term in enumerate(sample.terms) if number not in (0, *curves)]
        nuisance = [guard.basis, *(modifier_guard(sample, term) for term in others)]
        if sample.crossed:
            nuisance.append(sample.columns(sample.linear[:, sample.crossed.columns]))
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


def _allowed(sample: Sample, curve: int, null: str) -> Columns:
    """Return what the null hypothesis lets a curve's modifier multiply. The exposures come last."""
    n_constants = 0 if null == "zero" else 1
    parts: list[Floats] = [np.ones((len(sample.outcome), n_constants))]
    if curve and sample.crossed:
        parts.append(sample.crossed.partners_of(curve))
    if null == "linear":
        parts.append(sample.terms[curve].exposures)
    return sample.columns(*parts)

"""Where some terms' directions may lie. The model's nuisance must span all but their exposures."""

from collections.abc import Sequence

import numpy as np

from fvicm_sm._engine.algebra.linalg import combine, consecutive, inverse, unit
from fvicm_sm._engine.algebra.polynomials import directions
from fvicm_sm._engine.directions.reduction import PolynomialReduction
from fvicm_sm._engine.directions.search import ROUGH, Spheres, ascend, local_optima
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.sample import Term
from fvicm_sm._engine.splines import CUBIC
from fvicm_sm._typing import Floats

# These bound the work: a fit goes on from where the search stops.
_N_STARTS = 32
_MAX_STEPS = 25
# A cubic in 8 exposures has 164 monomials, and their cost grows with the sixth power of more.
_MAX_DIMENSION = 8
# Another spline may rank a cubic's optima otherwise, so a few go on. A fit takes those within this
# chi-squared of the best, which is about what a search finds in noise.
_MAX_OPTIMA = 3
WITHIN_REACH = 15.0


def likely_directions(model: Linearised, terms: Sequence[Term]) -> list[Floats]:
    """Return each term's linear trend, and then its principal Hessian directions: (1 + p, p).

    Those are the eigenvectors of the sum of e x x', strongest first, for what the trends leave of
    each row's score, e. They find the curves that have no trend (Li 1992).
    """
    sample = model.sample
    lines = sample.columns(*(sample.columns(term.exposures) * term.multiplier for term in terms))
    gram, cross = model.normal_equations(lines)
    slopes = inverse(gram) @ cross
    scores = (
        model.apply_weight_matrix(model.response - model.root_weights * (lines @ slopes))
        * model.root_weights
    )
    found = []
    for term, trend in zip(terms, _unit_parts(terms, slopes), strict=True):
        hessian = (term.exposures.T * (scores * term.multiplier)) @ term.exposures
        bends, axes = np.linalg.eigh(hessian)
        found.append(np.vstack([trend, axes.T[np.argsort(-np.abs(bends))]]))
    return found


def cubic_optima(
    model: Linearised, terms: Sequence[Term], margin: float
) -> list[tuple[float, list[Floats]]]:
    """Return the best few local optima of cubic curves: the reduction, and each term's direction.

    All are within a `margin` of the best. With many exposures, the search keeps to the span of the
    likeliest directions.
    """
    spans = [np.eye(term.size) for term in terms]
    if max(map(len, spans)) > _MAX_DIMENSION:
        for position, likely in enumerate(likely_directions(model, terms)):
            if len(spans[position]) > _MAX_DIMENSION:
                spans[position] = np.linalg.qr(likely[:_MAX_DIMENSION].T)[0]
        pairs = zip(terms, spans, strict=True)
        terms = [Term(combine(term.exposures, span), term.multiplier) for term, span in pairs]
    cubic = PolynomialReduction.of(model, terms, CUBIC)
    space = Spheres(tuple(t.size for t in terms))
    # An odd stride pairs each direction of one term with another of the next.
    orders = np.arange(_N_STARTS) * (10 * np.arange(len(terms))[:, None] + 1) % _N_STARTS
    starts = np.hstack(
        [directions(t.size, _N_STARTS)[o] for t, o in zip(terms, orders, strict=True)]
    )
    starts[0] = np.concatenate(_unit_parts(terms, cubic.trend()))
    values, points = ascend(
        cubic.gauss_newton,
        space=space,
        starts=starts,
        tolerance=ROUGH,
        max_steps=_MAX_STEPS,
        margin=margin,
    )
    return [
        (values[position], list(map(np.dot, spans, _unit_parts(terms, points[position]))))
        for position in local_optima(space, values, points)[:_MAX_OPTIMA]
        if values[position] >= values.max() - margin
    ]


def _unit_parts(terms: Sequence[Term], vector: Floats) -> list[Floats]:
    parts = (vector[own] for own in consecutive(term.size for term in terms))
    return [unit(part) if part.any() else np.eye(len(part))[0] for part in parts]

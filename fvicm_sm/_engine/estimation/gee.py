"""Fits in which no direction moves, so that all parameters enter the predictor linearly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import inverse
from fvicm_sm._engine.estimation.newton import minimise
from fvicm_sm._engine.family import Family
from fvicm_sm._engine.linearised import Linearised
from fvicm_sm._engine.predictor import Curve, Parameters, Predictor
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.splines import Shape, Spline
from fvicm_sm._typing import Floats

# In squared standard errors. Whatever uses such a fit takes the last step itself.
_NEAR_ENOUGH = 1.0
# These steer only the path. A linearised link holds for no more than a factor of 7 in the odds.
_LARGEST_MOVE = 2.0
_MAX_STEPS = 25
# These shape only a start. A slight ridge tames knots that few rows reach.
_RIDGE = 1e-3
_FAR_WORSE = 10


def scoring_step(model: Linearised, rest: Floats, n_params: int) -> tuple[Linearised, bool]:
    """Take one Fisher scoring step for the nuisance, with the `rest` of the predictor, (n,), fixed.

    Return the model linearised at the new point, and whether the step was negligible.
    """
    assert model.nuisance
    move = rest + model.nuisance @ model.coefficients(model.residuals(rest)) - model.eta
    if not model.sample.family.is_identity:
        move = np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
    moved = Linearised.from_eta(model.sample, model.eta + move, model.nuisance.width + n_params)
    return moved.with_nuisance(model.nuisance), bool(
        np.sum((move * model.root_weights) ** 2) < _NEAR_ENOUGH
    )


def fit_nuisance(start: Linearised, *columns: Floats | Columns) -> Linearised:
    """Fit the GEE of these columns alone by Fisher scoring, and keep them for the nuisance."""
    model = start.with_nuisance(*columns)
    for step in range(_MAX_STEPS):
        moved, is_near = scoring_step(model, model.sample.offset, 0)
        is_identity = model.sample.family.is_identity
        if is_near and model.sample.is_large and not is_identity and step:
            break  # the weights would not change, and their Gram matrix is costly
        model = moved
        if is_near or is_identity:
            break
    return model


def fit_straight_lines(sample: Sample) -> Linearised:
    """Linearise at the GEE in which every curve is a straight line."""
    columns = sample.columns(*sample.straight_lines(sample.terms), sample.linear).array()
    flat = replace(sample, terms=(), linear=columns)
    eta = (
        sample.offset
        if sample.family.is_survival
        else sample.family.starting_predictor(sample.outcome)
    )
    start = Parameters((), inverse(columns.T @ columns) @ ((eta - sample.offset) @ columns))
    fit = minimise(
        Predictor(flat, start),
        partial(Linearised.of, flat),
        penalty=(),
        maxiter=5,
        tolerance=_NEAR_ENOUGH,
    )
    return replace(fit.working, sample=sample, eta=fit.predictor.eta)


def fit_splines(
    problem: Linearised, loadings: Sequence[Floats], shapes: Sequence[Shape], placement: str
) -> Predictor:
    """Place the knots for these loadings, and solve for all the other parameters."""
    sample = problem.sample
    curves = []
    for term, direction, shape in zip(sample.terms, loadings, shapes, strict=True):
        spline = Spline.place(shape, term.exposures @ direction, placement)
        curves.append(Curve(direction, spline, np.zeros(shape.n_coefficients)))
    zero = Parameters(tuple(curves), np.zeros(sample.linear.shape[1]))
    pairs = zip(Predictor(sample, zero).bases, sample.terms, strict=True)
    design = sample.columns(*(basis * term.multiplier for basis, term in pairs), sample.linear)
    gram, cross = problem.normal_equations(design)
    free = np.eye(len(zero.vector))[:, ~zero.is_tangent]
    solution = free @ inverse(gram + np.diag(_RIDGE * zero.is_knot @ free))
    start = Predictor(sample, zero.moved(solution @ cross))
    if problem.nuisance or sample.family.is_identity:
        return start

    # A linearised link can throw a spline far past an event in a thin tail. The dispersion then
    # explodes, and every step looks small. So fall back toward the present predictor.
    limit = _FAR_WORSE * _pearson(sample, problem.eta)
    for share in 0.5 ** np.arange(1, 12):
        if _pearson(sample, start.eta) <= limit:
            break
        present = problem.apply_weight_matrix(problem.root_weights * (problem.eta - sample.offset))
        blend = share * cross + (1 - share) * design.dot(problem.root_weights * present)
        start = Predictor(sample, zero.moved(solution @ blend))
    return start


def _pearson(sample: Sample, eta: Floats) -> float:
    mean = sample.family.mean(eta)
    return float(np.sum(((sample.outcome - mean) / sample.deviation(mean)) ** 2))


def lines_in_family(sample: Sample, family: Family) -> tuple[Floats, Floats]:
    """Fit straight lines in another family. Return their means and squared Pearson residuals."""
    sample = replace(sample, family=family)
    mean = family.mean(fit_straight_lines(sample).eta)
    return mean, ((sample.outcome - mean) / sample.deviation(mean)) ** 2
